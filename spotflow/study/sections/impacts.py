"""The `impacts` section: which measures there are, and the files that a study may start from."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from spotflow.data.health import HealthModel
from spotflow.data.measures import MEASURES, Measure
from spotflow.digest import digest
from spotflow.errors import Fault, InputError, did_you_mean
from spotflow.formats.impact.file import prob_path, read_impact_info
from spotflow.formats.nodemap import read_nodemap
from spotflow.formats.scenariomap import read_scenariomap
from spotflow.reading.encodings import spell
from spotflow.study.checked import Ensemble, ImpactFiles, StudyNetwork
from spotflow.study.yaml.fields import Abandon, Field
from spotflow.study.yaml.times import spell_time

USUAL_MEASURES = ("ec", "mc", "vc", "td", "nfd")
_TOGETHER = "Files that are used together must come from the same simulation."


class GivenImpacts(NamedTuple):
    files: ImpactFiles
    nodes: tuple[str, ...]
    incident_count: int


def measure_of(path: Path) -> str:
    """From a name such as `town_ec.impact`."""
    measure = path.stem.rpartition("_")[2].lower()
    if measure not in MEASURES:
        raise InputError(Fault("cannot tell this file's measure", path, hint="Name it like town_ec.impact."))
    return measure


def read_files(section: Field, model: StudyNetwork | None) -> GivenImpacts:
    """Only the files' first and last lines are read here."""
    minutes = section["response_time"].attempt(lambda field: field.seconds() / 60)
    paths = {name: path for name, field in section["files"].items() if (path := field.attempt(Field.file))}
    infos = {name: section.attempt(lambda _: read_impact_info(paths[name])) for name in paths}  # noqa: B023
    nodes = section["nodemap"].attempt(lambda field: field.read_file(read_nodemap))
    sound = {name: info for name, info in infos.items() if info}
    if not sound or len(sound) < len(section["files"].items()) or (section["nodemap"] and not nodes):
        raise Abandon
    first, (node_count, incident_count, times) = next(iter(sound.items()))
    asked, minutes = minutes is not None, times[0] if minutes is None else minutes
    for name, info in sound.items():
        field = section["files"][name]
        if info[:2] != (node_count, incident_count):
            cause = (
                f"{paths[name]} has {info.incident_count} incidents at {info.node_count} nodes, "
                f"but {paths[first]} has {incident_count} at {node_count}"
            )
            field.fault(cause, _TOGETHER)
        if minutes not in info.response_times:
            held = " and ".join(map(spell, info.response_times))
            cause = f"{paths[name]} holds impacts for a response time of {held} min, not {spell(minutes)} min"
            if asked:
                section["response_time"].fault(cause, "Another response time needs a network and ensembles.")
            else:
                field.fault(f"{cause} like {paths[first]}", "A study has one response time.")
    nodes = _nodes(section, nodes, model, node_count)
    incidents = section["scenariomap"].attempt(
        lambda field: field.read_file(lambda path: read_scenariomap(path, nodes, incident_count))
    )
    reading, typed = section.reading, {name: str(section["files"][name].value) for name in paths}
    digests = {name: digest(reading.inputs[typed[name]], minutes) for name in paths}
    weighted = [name for name, path in paths.items() if reading.watch(prob_path(path))]
    weights = {reading.uses(f"{typed[name]}.prob", prob_path(paths[name])) for name in weighted}
    if 0 < len(weighted) < len(paths):
        reading.warnings.append(f"the weights beside the {weighted[0]} impact file apply to every measure")
    section["response_time"].record(spell_time(60 * minutes))
    files = ImpactFiles(paths, digests, digest(sorted(weights)), minutes, incidents)
    return GivenImpacts(files, nodes, incident_count)


def _nodes(
    section: Field, mapped: tuple[str, ...] | None, model: StudyNetwork | None, count: int
) -> tuple[str, ...]:
    if mapped:
        section["nodemap"].record_content(mapped)
    if mapped and model and mapped != model.network.nodes:
        raise section["nodemap"].fault(
            "the nodemap does not list the network's nodes in its order", _TOGETHER
        )
    nodes = mapped or (model.network.nodes if model else tuple(map(str, range(1, count + 1))))
    if len(nodes) != count:
        source = "nodemap" if mapped else "network"
        cause = f"the {source} has {len(nodes)} nodes, but the impact files have {count}"
        raise InputError(Fault(cause, section["nodemap"].file() if mapped else None, hint=_TOGETHER))
    if not mapped and not model:
        section.reading.warnings.append(
            "there is no nodemap, so nodes are named by their index, not their id"
        )
    return nodes


def check_measure(field: Field, measure: str, root: Field) -> None:
    """Note a fault at `field` unless the study can give this measure."""
    if given := [name for name, _ in root["impacts"]["files"].items()]:
        if measure not in given:
            field.fault(f"there is no impact file for {measure}", f"impacts.files has {', '.join(given)}.")
        return
    if measure not in MEASURES:
        customers = [name for name, _ in root["impacts"]["customers"].items()]
        if measure not in customers:
            known = [*MEASURES, *customers]
            hint = did_you_mean(measure, known) or f"The measures are {', '.join(known)}."
            field.fault(f"'{measure}' is not a measure", hint)
        return
    for _, ensemble in root["ensembles"].items() if MEASURES[measure].counts_people else ():
        health = ensemble["health"]
        if not health and not MEASURES[measure].health:
            hint = "Add 'health: {population: {file: people.csv}}' there, or 'demand' in place of 'file'."
            field.fault(f"{measure} needs a population, and {ensemble.name} has none", hint)
        elif not health:
            field.fault(
                f"{measure} needs a health model, and {ensemble.name} has none", "Add 'health:' there."
            )
        elif lacking := [key for key in _needs(MEASURES[measure]) if _lacks(health, key)]:
            names = " and ".join(f"a {key.replace('_', ' ')}" for key in lacking).replace("a ing", "an ing")
            field.fault(
                f"{measure} needs {names}, and {health.name} has none", f"Add {' and '.join(lacking)} there."
            )


def _needs(measure: Measure) -> list[str]:
    """List the keys of `health` that a measure needs, beside the population."""
    of_curve = {"pe": ["ingestion_rate", "response"], "pd": ["ingestion_rate"]}.get(measure.curve or "", [])
    return [*of_curve, measure.needs] if measure.needs else of_curve


def _lacks(health: Field, key: str) -> bool:
    if health[key]:
        return False
    if not health["tai"]:
        return bool(health.items())
    # A TAI file has a rate and a response. Its other values are settings, unless it could not be read.
    settings = health.reading.settings
    return (
        key != "response" and health["ingestion_type"].name in settings and health[key].name not in settings
    )


def read_response_time(field: Field, ensembles: Sequence[Ensemble]) -> int:
    seconds = field.attempt(Field.time) or 0
    if not seconds:
        field.record(spell_time(0))
    for ensemble in ensembles:
        if seconds % (step := ensemble.report_step):
            rounded = spell_time(-(-seconds // step) * step)
            field.reading.warnings.append(
                f"the response time counts as {rounded}, a whole number of {spell_time(step)} report steps"
            )
    return seconds


def health_measures(models: Sequence[HealthModel | None]) -> list[str]:
    """Those that every one of these models can give."""
    if not models or not all(models):
        return []
    return [
        each.name
        for each in MEASURES.values()
        if each.health and not each.detected
        if not each.needs or all(getattr(model, each.needs) is not None for model in models)
        if each.curve != "pe" or all(model and model.response for model in models)
    ]


def read_measures(root: Field, ensembles: Sequence[Ensemble], named: Sequence[str]) -> tuple[str, ...]:
    """Those that are listed, then those that placements name, and then the customers."""

    customers = [name for name, _ in root["impacts"]["customers"].items()]
    spelling = {name.casefold(): name for name in customers}

    def measure(field: Field) -> str:
        name = field.record(spelling.get(field.text().casefold(), field.text()))
        check_measure(field, name, root)
        return name

    field = root["impacts"]["measures"]
    given = [name for name, _ in root["impacts"]["files"].items() if name in MEASURES]
    usual = given or [*USUAL_MEASURES, *health_measures([ensemble.health for ensemble in ensembles])]
    listed = field.get(lambda field: field.distinct(measure), usual)
    return tuple(field.record(list(dict.fromkeys([*listed, *named, *customers]))))


def units_of(measures: Sequence[str], metric: bool | None) -> dict[str, str]:
    """An impact file does not say whether it is metric, and no unit is better than a wrong one."""
    units = {
        name: {MEASURES[name].unit(choice) for choice in (False, True) if metric in (None, choice)}
        for name in measures
    }
    return {name: choices.pop() if len(choices) == 1 else "" for name, choices in units.items()}
