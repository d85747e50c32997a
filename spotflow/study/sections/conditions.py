"""The `conditions` section: the study again, with other guesses in the keys that shape its impact table."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from pathlib import PurePath

import numpy as np

from spotflow.digest import content_label
from spotflow.errors import listed
from spotflow.network.network import DemandChange
from spotflow.reading.records import positions_of
from spotflow.study import limits
from spotflow.study.checked import CheckedStudy, Condition, PlacementSpec
from spotflow.study.yaml.changes import Changes
from spotflow.study.yaml.fields import Abandon, Field
from spotflow.study.yaml.tree import Node

BASE = "base"
Vary = Callable[[str, Changes], CheckedStudy | None]
"""The study with these changes, for the condition of this name. None if that has faults, which are noted."""

_OWN_KEYS = ("weight", "samples", "hold_out")
_SHAPING = {"network": ("crs",), "ensembles": (), "impacts": ("measures", "units"), "sensor_types": ()}
"""The sections that shape the table, each with its keys that do not."""
_NOISY = ("network.demand", "network.roughness")
_USUAL = {f"{section}.{key}": value for section in _NOISY for key, value in asdict(DemandChange()).items()}
_HELD_OUT_SEEDS = 1_000_000
"""Added to a hold-out's seeds, so that they are not those that the placements were fitted to."""


def count_conditions(section: Field) -> int:
    """With `base` and every sample. It refuses too many before any is read."""
    count = 1
    for name, field in section.items():
        samples = field["samples"].attempt(Field.integer) or 1
        if samples > limits.SAMPLES:
            raise field["samples"].fault(
                f"{field.name} has {samples:,} samples, and the limit is {limits.SAMPLES}"
            )
        count += samples * (name.lower() != BASE)
    if count > limits.CONDITIONS:
        raise section.fault(
            f"there are {count:,} conditions with their samples, and the limit is {limits.CONDITIONS}"
        )
    return count


def read_conditions(section: Field, base: CheckedStudy, vary: Vary) -> tuple[Condition, ...]:
    conditions = [Condition(BASE, BASE, 1.0, False, replace(base, placements=(), evaluations=()))]
    seen: dict[str, str] = {}
    for name, field in section.items():
        with field.guard():
            weight, hold_out = field["weight"].get(Field.number, 1), field["hold_out"].get(Field.flag, False)
            if hold_out and field["weight"]:
                field["weight"].fault(f"{field.name} is held out, so its weight has no effect", "Remove it.")
            changes = list(_changes(field))
            if name.lower() == BASE:
                if changes or field["samples"] or hold_out:
                    hint = "Give this condition another name. Only 'weight' can be set for base."
                    raise field.fault("the study as it is written is the condition 'base'", hint)
                conditions[0] = replace(conditions[0], weight=float(weight))
                continue
            studies = dict(_samples(name, field, changes, vary, hold_out))
            for label, study in studies.items():
                _check(field, base, study)
                changed = _record(section[label], base, study)
                if changed and (twin := seen.setdefault(repr(changed), label)) != label:
                    field.reading.warnings.append(f"{section[label].name} is the same as {twin}")
                conditions.append(Condition(label, name, weight / len(studies), hold_out, study))
        if (count := sum(each.study.incident_count for each in conditions)) > limits.CONDITION_INCIDENTS:
            raise field.fault(
                f"the conditions have {count:,} incidents; the limit is {limits.CONDITION_INCIDENTS:,}"
            )
    names = [each.name.casefold() for each in conditions]
    for each in (each for at, each in enumerate(conditions) if names[at] in names[:at]):
        section[each.key].fault(f"two conditions would both be called '{each.name}'", "Rename one.")
    if not any(each.weight for each in conditions if not each.hold_out):
        section.fault("every condition has weight 0", "Give one of them a weight above 0.")
    return tuple(sorted(conditions, key=lambda each: each.hold_out))


def _changes(field: Field) -> Iterator[tuple[str, Node]]:
    assert isinstance(field.value, dict)
    for key, node in field.value.items():
        section, _, rest = key.lower().partition(".")
        inner = [rest.partition(".")[0]] if rest else [name.lower() for name, _ in field[key].items()]
        if key in _OWN_KEYS:
            continue
        if section not in _SHAPING or set(inner) & set(_SHAPING[section]):
            hint = (
                "It changes what shapes the impacts: network, ensembles, impacts.response_time, "
                "impacts.files or a sensor type's detection_limit. It also takes weight, samples and "
                "hold_out. For anything else, use a variant."
            )
            raise replace(field[key], place=node.key_place or node.place).fault(
                f"a condition cannot change '{key}'", hint
            )
        yield key, node


def _samples(
    name: str, field: Field, changes: Changes, vary: Vary, hold_out: bool
) -> Iterator[tuple[str, CheckedStudy]]:
    if (study := vary(name, changes)) is None:
        raise Abandon
    if not field["samples"]:
        yield name, study
        return
    seeds = {
        f"{key}.seed": study.settings[f"{key}.seed"] for key in _NOISY if study.settings.get(f"{key}.noise")
    }
    if not seeds:
        hint = "Set network.demand.noise or network.roughness.noise in it."
        raise field["samples"].fault(f"{field.name} has samples, but nothing is random", hint)
    for sample in range(1, field["samples"].integer() + 1):
        shift = sample + _HELD_OUT_SEEDS * hold_out
        reseeded = [(key, Node(str((seed + shift) % 2**31), field.place)) for key, seed in seeds.items()]
        if (sampled := vary(name, [*changes, *reseeded])) is None:
            raise Abandon
        yield f"{name}-{sample}", sampled


def _check(field: Field, base: CheckedStudy, study: CheckedStudy) -> None:
    if unshared := sorted(base.customers.keys() ^ study.customers.keys()):
        cause = f"{field.name} and the study do not both have the customers '{unshared[0]}'"
        raise field.fault(cause, "A condition may change their values, but not add or remove a name.")
    if unlike := [measure for measure, unit in base.units.items() if study.units[measure] != unit]:
        theirs, ours = (each.units[unlike[0]] or "no unit" for each in (study, base))
        cause = f"{field.name} gives {unlike[0]} in {theirs}, and the study in {ours}"
        raise field.fault(cause, "Use networks with the same system of units.")
    if study.sensor_types != base.sensor_types:
        cause = f"{field.name} changes more of sensor_types than a detection_limit"
        raise field.fault(cause, "For other types, costs or probabilities, use a variant.")
    if not set(base.nodes) & set(study.nodes):
        raise field.fault(f"{field.name} has no node id in common with the study", "Nodes are matched by id.")


def _record(field: Field, base: CheckedStudy, study: CheckedStudy) -> dict[str, object]:
    """What a condition changes, as settings of the study, with its inputs and its own warnings."""
    reading, skipped = (
        field.reading,
        (
            "placements.",
            "evaluations.",
            "conditions.",
            "outputs.",
            "sites",
            "zones",
            "lifetime",
            "impacts.measures",
        ),
    )
    keys = sorted(key for key in base.settings.keys() | study.settings.keys() if not key.startswith(skipped))
    before = {**_USUAL, **base.settings}
    changed = {key: study.settings.get(key) for key in keys if study.settings.get(key) != before.get(key)}
    if study.files and base.files and study.files.digests != base.files.digests:
        names = ", ".join(path.name for path in study.files.paths.values())
        changed["impacts.files"] = f"{names} ({content_label(study.files.digests)})"
    if study.model and (content := changed.get("network.file")):
        changed["network.file"] = f"{PurePath(study.model.network.inp.name).name} ({content})"
    if changed.keys() >= (ways := {"network.file", "network.builtin"}):
        changed = {key: value for key, value in changed.items() if key not in ways or value is not None}
    for key in _NOISY:
        if not study.settings.get(f"{key}.noise"):
            changed.pop(f"{key}.seed", None)
    for key, value in changed.items():
        reading.settings[f"{field.name}.{key}"] = "(not set)" if value is None else value
    reading.inputs |= study.inputs
    reading.stamps |= study.stamps
    known = set(base.warnings)
    reading.warnings += [f"in {field.name}, {text}" for text in study.warnings if text not in known]
    if not changed:
        reading.warnings.append(f"{field.name} changes nothing, so it is the same as {BASE}")
    return changed


def _same_sources(one: CheckedStudy, other: CheckedStudy) -> bool:
    """Whether each incident number stands for the same nodes in both, as far as is known."""
    ours, theirs = one.incidents, other.incidents
    if one.incident_count != other.incident_count or ours is None or theirs is None:
        return one.incident_count == other.incident_count
    position = positions_of(one.nodes)
    moved = np.array([position.get(id, -1) for id in other.nodes])
    return np.array_equal(ours.node, moved[theirs.node])


def fit_designs(root: Field, study: CheckedStudy) -> tuple[PlacementSpec, ...]:
    """The placements, with only those candidates that every condition which shapes them has."""
    conditions, nodes = study.conditions, study.nodes
    lacking = {
        each.name: set(nodes) - set(each.study.nodes) for each in conditions if each.study.nodes != nodes
    }
    shaping = set().union(*(lacking.get(each.name, ()) for each in conditions if not each.hold_out))
    absent = {node for node, id in enumerate(nodes) if id in shaping}
    if absent and study.placements:
        names = listed([nodes[node] for node in sorted(absent)])
        cause = (
            f"{len(absent):,} of the {len(nodes):,} nodes are left out as sites, as a condition lacks them"
        )
        root.reading.warnings.append(f"{cause}: {names}")
    for name, ids in lacking.items() if study.placements else ():
        if blind := [id for id in nodes if id in ids and id not in shaping]:
            text = f"held-out condition {name} has no node {listed(blind)}, so a sensor there is lost in it"
            root.reading.warnings.append(text)
    for e in study.evaluations:
        for name, ids in lacking.items():
            if blind := [id for id in map(study.candidates.id, e.sensors) if id in ids]:
                text = f"condition {name} has no node {listed(blind)}, so {e.key} has no sensor there"
                root.reading.warnings.append(text)

    weighted = [("placements", p.key) for p in study.placements if p.problem.weights is not None]
    weighted += [("evaluations", e.key) for e in study.evaluations if e.problem.weights is not None]
    other = next((each for each in conditions if weighted and not _same_sources(each.study, study)), None)
    for section, key in dict.fromkeys(weighted) if other else ():
        assert other
        cause = (
            f"weights go by incident number, but condition {other.name} has other incidents than the study"
        )
        root[section][key]["weights"].fault(cause, "Weight the ensembles instead.")
    if (solves := sum(p.points for p in study.placements) * len(conditions)) > limits.CONDITION_SOLVES:
        root["conditions"].fault(
            f"there are {solves:,} solves x conditions, and the limit is {limits.CONDITION_SOLVES:,}"
        )

    placements = []
    for p in study.placements:
        field = root["placements"][p.key]
        if p.across not in (None, "zones") and len(conditions) == 1:
            root.reading.warnings.append(
                f"{field.name} is across the conditions, but the study has only {BASE}"
            )
        if lost := sorted(absent & set(p.fixed_sites)):
            field.fault(f"{field.name} fixes a sensor at '{nodes[lost[0]]}', which not every condition has")
        infeasible = tuple(sorted({*p.problem.infeasible, *study.candidates.columns(absent)}))
        placements.append(replace(p, problem=replace(p.problem, infeasible=infeasible)))
    return tuple(placements)
