"""From a study's file, or its tree, to the checked study and its variants."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from spotflow.errors import Fault, InputError
from spotflow.names import as_text
from spotflow.reading.encodings import decode, reading
from spotflow.study import limits
from spotflow.study.checked import (
    CheckedStudy,
    EvaluationSpec,
    PlacementSpec,
    SensorType,
    StudyNetwork,
    incidents_of,
)
from spotflow.study.counts import count_placements, count_stars
from spotflow.study.sections.conditions import count_conditions, fit_designs, read_conditions
from spotflow.study.sections.customers import read_customers
from spotflow.study.sections.ensembles import measuring, nodes_and_units, read_ensembles
from spotflow.study.sections.impacts import (
    check_measure,
    read_files,
    read_measures,
    read_response_time,
    units_of,
)
from spotflow.study.sections.likelihood import warn_of_replaced_weights
from spotflow.study.sections.network import read_model
from spotflow.study.sections.outputs import find_shown, record_shown
from spotflow.study.sections.placements import read_evaluation, read_placements
from spotflow.study.sections.sensor_types import read_lifetime, read_sensor_types, with_type_limits
from spotflow.study.sections.sites import read_site_list
from spotflow.study.sections.terms import Terms
from spotflow.study.sections.zones import read_zones
from spotflow.study.yaml.changes import Changes, changed
from spotflow.study.yaml.fields import Abandon, Field, Reading
from spotflow.study.yaml.parse import parse_yaml
from spotflow.study.yaml.schema import check
from spotflow.study.yaml.tree import Node

_NAME_BYTES = 200
_WHERE = re.compile(r" \(in (variant|condition) '.*'\)$")
_OWN_NAME = re.compile(r"^\w+\.\S+(?= )|(?<= in )\w+\.\S+$")
"""The dotted key that a fault is about. An alias or a `*` gives one written value many."""


@dataclass(frozen=True)
class Document:
    """A study as it was written."""

    root: Node
    folder: Path
    """Where its paths count from."""
    stem: str = "study"
    faults: tuple[Fault, ...] = ()
    models: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """The .inp text of each network that was handed over in Python, by the file name that stands for it."""

    @classmethod
    def read(cls, path: Path) -> Document:
        with reading(path) as file:
            data = file.read(limits.STUDY_BYTES + 1)
        if len(data) > limits.STUDY_BYTES:
            cause = f"the study file is larger than {limits.STUDY_BYTES:,} bytes, the limit"
            raise InputError(Fault(cause, path, hint="Move long lists into files of their own."))
        root, faults = parse_yaml(decode(data, path).text, str(path))
        if not isinstance(root.value, dict):
            hint = "A study is a YAML file that starts with 'spotflow: 1'. 'spotflow init' writes one."
            raise InputError(
                Fault("this is not a study" if root.value else "the file is empty", path, hint=hint)
            )
        return cls(root, path.parent, as_text(path.stem) if path.stem.strip(".") else "study", tuple(faults))

    def with_settings(self, settings: Iterable[tuple[str, Node]]) -> Document:
        root, faults = changed(self.root, list(settings))
        return replace(self, root=root, faults=(*self.faults, *faults))


def load(document: Document) -> list[CheckedStudy]:
    """The study and then each variant. Every fault of them all is raised at once."""
    memo: dict[Any, Any] = {("model", name): text for name, text in document.models.items()}
    count_stars(document.root)
    root = _checked(document, memo)
    variants = root["variants"].items()
    if len(variants) > limits.VARIANTS:
        root["variants"].fault(f"there are {len(variants):,} variants, and the limit is {limits.VARIANTS}")
        variants = []
    _check_names([(name, field) for name, field in variants])
    room = limits.STUDY_CONDITIONS // (1 + len(variants))
    with root.guard():
        _check_size(root, 1 + len(variants))
    studies = [_with_conditions(document, root, None, room)]
    for name, field in variants:
        with field.guard():
            changes = field.value if isinstance(field.value, dict) else {}
            for key in (key for key in changes if key.lower().partition(".")[0] in ("variants", "spotflow")):
                field[key].fault(f"a variant cannot change '{key}'")
            variant = _changed(document, root, list(changes.items()))
            studies.append(_with_conditions(document, variant, name, room))
            _pass_on(variant, root, f"variant '{name}'")
    if faults := _once_each(root.reading.faults):
        own = document.root.place.file
        faults.sort(key=lambda fault: (fault.line or 0) if fault.file == own else 1 << 30)
        if memo.get("cut short"):
            cause = "as the study is large, not every variant and condition was checked"
            faults.append(Fault(cause, own, hint="Mend the faults above, and check it again."))
        raise InputError(*faults)
    assert all(studies)
    return [study for study in studies if study]


def _once_each(faults: Iterable[Fault]) -> list[Fault]:
    """One for each thing that is written wrongly, however many keys, variants and conditions use it."""
    alike: dict[Fault, tuple[Fault, set[str]]] = {}
    for fault in faults:
        cause = _WHERE.sub("", fault.cause)
        key = replace(fault, cause=_OWN_NAME.sub("", cause) if fault.file else cause, hint="")
        _, places = alike.setdefault(key, (fault, set()))
        places.add(fault.cause[len(cause) :])
    return [
        replace(first, cause=f"{first.cause[:-1]} and {len(places) - 1:,} more)")
        if len(places) > 1 and "" not in places
        else first
        for first, places in alike.values()
    ]


def _size(root: Field) -> int:
    """How many values are read again for each variant and condition."""
    return sum(at.node.size for key, at in root.items() if at.node and key not in ("variants", "conditions"))


def _check_size(root: Field, studies: int) -> None:
    readings = studies * count_conditions(root["conditions"])
    if _size(root) * readings > limits.ALL_VALUES:
        cause = (
            f"the study's {_size(root):,} values would be read for {readings:,} variants and conditions, "
            f"and the limit is {limits.ALL_VALUES:,} values in all"
        )
        hint = "Move long lists into files: tsg, costs, weights or locations."
        (root["variants"] or root["conditions"]).fault(cause, hint)


def _checked(document: Document, memo: dict[Any, Any]) -> Field:
    count_placements(document.root)
    root, faults, broken = check(document.root, sound=memo.setdefault("sound", {}))
    return Field(Reading(document.folder, broken, [*document.faults, *faults], memo), (), root, root.place)


def _changed(document: Document, root: Field, changes: Changes) -> Field:
    """Once the study has a fault, only a little more is read, so that the refusal comes soon."""
    assert root.node
    memo = root.reading.memo
    if root.reading.faults:
        memo.setdefault("spare", limits.VALUES_AFTER_A_FAULT)
    if "spare" in memo and memo["spare"] < _size(root):
        memo["cut short"] = True
        raise Abandon
    document = replace(document, root=root.node).with_settings(changes)
    varied = _checked(replace(document, root=_one_network(root.node, document.root)), memo)
    if "spare" in memo:
        memo["spare"] -= _size(varied)
    return varied


def _one_network(before: Node, after: Node) -> Node:
    """A network that is newly named, by `file` or `builtin`, takes the place of the other."""

    def named(root: Node) -> set[str]:
        sections = root.value.items() if isinstance(root.value, dict) else ()
        networks = (node.value for key, node in sections if key.lower() == "network")
        keys = (key.lower() for keys in networks if isinstance(keys, dict) for key in keys)
        return {"file", "builtin"}.intersection(keys)

    if len(old := named(before)) == 1 and len(named(after)) == 2:
        return changed(after, [(f"network.{old.pop()}", Node("", after.place))])[0]
    return after


def _pass_on(changed: Field, root: Field, where: str) -> None:
    root.reading.faults += [replace(f, cause=f"{f.cause} (in {where})") for f in changed.reading.faults]


def _with_conditions(document: Document, root: Field, variant: str | None, room: int) -> CheckedStudy | None:
    """None if there are faults. `room` is how many conditions it may have."""
    section, reading = root["conditions"], root.reading
    if (count := section.attempt(count_conditions) or 0) > room:
        section.fault(f"a study and its variants may have {limits.STUDY_CONDITIONS:,} conditions in all")
    study = _study(root, document.stem, variant)
    if study is None or not (count or any(p.across not in (None, "zones") for p in study.placements)):
        return study

    def vary(name: str, changes: Changes) -> CheckedStudy | None:
        changed = _changed(document, root, changes)
        varied = _study(changed, document.stem, variant, study.measures)
        _pass_on(changed, root, f"condition '{name}'")
        return varied

    with section.guard():
        full = replace(study, conditions=read_conditions(section, study, vary))
        full = replace(full, placements=fit_designs(root, full), **_gathered(reading))
    return None if reading.faults else full


def _gathered(reading: Reading) -> dict[str, Any]:
    return {
        "settings": dict(sorted(reading.settings.items())),
        "inputs": dict(sorted(reading.inputs.items())),
        "stamps": dict(reading.stamps),
        "warnings": tuple(dict.fromkeys(reading.warnings)),
    }


def _study(root: Field, stem: str, variant: str | None, measures: Sequence[str] = ()) -> CheckedStudy | None:
    """None if there are faults. A condition is given the study's `measures`, and has no designs."""
    reading, impacts = root.reading, root["impacts"]
    is_condition = bool(measures)
    name = root["name"].attempt(lambda field: str(field.value)) or stem
    simulated = _check_sections(root)
    model = root["network"].attempt(lambda field: read_model(field, simulated))
    ensembles = root["ensembles"].attempt(lambda field: read_ensembles(field, model)) or ()
    given = impacts.attempt(lambda field: read_files(field, model)) if impacts["files"] else None
    customers = read_customers(impacts, ensembles, model)
    warn_of_replaced_weights(root, ensembles)

    nodes, metric = None, None
    if source := (model.network if model else ensembles[0].source if ensembles else None):
        nodes, metric = nodes_and_units(source)
    if units := impacts["units"].attempt(Field.text):
        if metric not in (None, units == "SI"):
            impacts["units"].fault(f"the network's units are not {units}")
        metric = units == "SI"
    count = sum(len(ensemble.incidents) for ensemble in ensembles) or None
    if given:
        nodes, count, response_time = given.nodes, given.incident_count, 60 * given.files.response_time
    else:
        response_time = read_response_time(impacts["response_time"], ensembles)

    types = root["sensor_types"].attempt(read_sensor_types) if root["sensor_types"] else ()
    _check_names(root["sensor_types"].items())
    if types and impacts["files"]:
        cause = "impact files hold one kind of sensor, so they cannot go with sensor_types"
        root["sensor_types"].fault(cause, "Start the study from a network and ensembles, or from a TSO.")
    elif types:
        ensembles = with_type_limits(root, ensembles) if ensembles else ()
    terms = Terms(nodes, count, known_types=types) if measures else _terms(root, nodes, count, model, types)
    placements, evaluations = ((), ()) if measures else _designs(root, terms)
    for measure in measures:
        check_measure(root["conditions"], measure, root)
    measures = measures or read_measures(root, ensembles, [name for p in placements for name in p.measures])
    writes_impacts = root["outputs"]["impact_files"].attempt(Field.flag) is not False
    writes_tso = bool(root["outputs"]["tso"].attempt(Field.flag))
    if writes_tso and not simulated:
        root["outputs"]["tso"].fault("no TSO can be written, as nothing is simulated")
    shown = None
    if nodes and count and not is_condition:  # the report plays only the study as written
        shown = root["outputs"]["incidents"].attempt(
            lambda field: find_shown(
                field, count, nodes, given.files.incidents if given else incidents_of(ensembles)
            )
        )
    root["outputs"]["incidents"].attempt(record_shown)
    _check_names([(name, root["name"])])
    if reading.faults:
        return None
    assert nodes and count
    return CheckedStudy(
        name=name,
        variant=variant,
        model=model,
        ensembles=measuring(ensembles, measures),
        files=given.files if given else None,
        nodes=nodes,
        incident_count=count,
        units=units_of(measures, metric),
        response_time=response_time,
        placements=placements,
        evaluations=evaluations,
        writes_impacts=writes_impacts,
        writes_tso=writes_tso,
        sites={node: site.name for node, site in terms.sites.items()},
        sensor_types=terms.types,
        zones=terms.zones,
        annuity=terms.annuity,
        shown=tuple(shown or ()),
        customers=customers,
        **_gathered(reading),
    )


def _terms(
    root: Field,
    nodes: tuple[str, ...] | None,
    incident_count: int | None,
    model: StudyNetwork | None,
    types: tuple[SensorType, ...] | None,
) -> Terms:
    """Read what all designs share. A part that has a fault is None."""
    sites = (
        root["sites"].attempt(lambda field: read_site_list(field, nodes, model, types))
        if root["sites"]
        else {}
    )
    zones = None
    with root["zones"].guard():
        zones = read_zones(root, nodes, model, sites or {})
    annuity = (root["lifetime"].attempt(read_lifetime) or 0.0) if root["lifetime"] else None
    customers = [name for name, _ in root["impacts"]["customers"].items()]
    terms = Terms(
        nodes, incident_count, sites, types, zones if sites is not None else None, annuity, customers
    )
    with root.guard():
        if annuity and terms.yearly_costs() is None and all(each.yearly is None for each in terms.types):
            root.reading.warnings.append(
                "lifetime has no effect, as no sensor type or site has a yearly cost"
            )
    return terms


def _check_sections(root: Field) -> bool:
    """Note which sections are missing or clash. Returns whether anything is simulated."""
    ensembles, files = root["ensembles"], root["impacts"]["files"]
    misspelt = any(len(path) == 1 for path in root.reading.broken)
    if ensembles and files:
        files.fault("a study starts from ensembles or from impact files, not both")
    elif not ensembles and not files and not misspelt:
        root.fault(
            "the study has no incidents", "Add 'ensembles:', or name impact files under 'impacts: files:'."
        )
    simulated = any(not field["tso"] for _, field in ensembles.items()) or not (ensembles.items() or files)
    if simulated and ensembles and not root["network"] and not misspelt:
        ensembles.fault("the study has no network to simulate", "Add 'network:' with 'file:' or 'builtin:'.")
    _check_names(ensembles.items())
    return simulated


def _designs(root: Field, terms: Terms) -> tuple[tuple[PlacementSpec, ...], tuple[EvaluationSpec, ...]]:
    section = root["placements"]
    check = functools.partial(check_measure, root=root)
    placements = section.attempt(lambda field: read_placements(field, terms, check)) or []
    fields = dict(section.items())
    names: list[tuple[str, Field]] = []
    for p in {(p.key, p.name): p for p in placements}.values():
        suffixes = [f"-p{point + 1}" for point in range(p.points)] if p.pareto else [""]
        names += [(p.name + suffix, fields[p.key]) for suffix in suffixes]
    _check_names(names)
    evaluations: list[EvaluationSpec] = []
    names = []
    for name, field in root["evaluations"].items():
        designs = field.attempt(lambda field: read_evaluation(name, field, terms)) or []  # noqa: B023
        evaluations += designs
        names += [(design.name, field) for design in designs]
    _check_names(names)
    return tuple(placements), tuple(evaluations)


def _check_names(names: Sequence[tuple[str, Field]]) -> None:
    """Names become file names, and many disks do not tell letter cases apart."""
    seen: dict[str, Field] = {}
    for name, field in names:
        first = seen.setdefault(name.casefold(), field)
        if first is not field:
            field.fault(f"{field.name} and {first.name} would both be written as '{name}'", "Rename one.")
        if len(name.encode()) > _NAME_BYTES or "\n" in name:
            field.fault(f"'{name}' cannot be part of a file name", "Give it a shorter name on one line.")
