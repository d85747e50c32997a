"""An ensemble's `health`: a TAI file, parameters, or a file with some of its parameters changed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from spotflow.data.health import HealthModel, Population, Probit, Sigmoid
from spotflow.formats.population import POPULATION
from spotflow.formats.tai import read_tai
from spotflow.names import relative_path
from spotflow.reading.records import positions_of
from spotflow.study.checked import StudyNetwork
from spotflow.study.sections.node_values import read_placed
from spotflow.study.yaml.fields import Abandon, Field

_RANDOM = "random"
_NUMBERS = ("body_mass", "fatality_rate", "dose_threshold")


def read_health(
    section: Field, nodes: Sequence[str] | None, model: StudyNetwork | None
) -> tuple[Population, HealthModel | None]:
    """Give the population, and the health model if there is enough for a measure of doses."""
    faults = len(section.reading.faults)
    inline: dict[str, Any] = {key: section[key].attempt(Field.number) for key in _NUMBERS} | {
        "population": section["population"].attempt(lambda field: _population(field, nodes, model)),
        "ingestion_rate": section["ingestion_rate"].attempt(_rate),
        "ingestion": section["ingestion_type"].attempt(Field.text),
        "response": section["response"].attempt(_response),
    }
    values: dict[str, Any] = (
        vars(_from_file(section["tai"], nodes)) if section["tai"] else {"ingestion": "demand"}
    )
    values = values | {key: value for key, value in inline.items() if value is not None}
    if len(section.reading.faults) > faults or "population" not in values:
        raise Abandon
    if any(section[key] and value is None for key, value in inline.items()):
        raise Abandon  # The schema has refused that value.
    _record_population(section["population"], values["population"])
    if "response" not in values:
        _warn_of_unused(section, ("body_mass", "fatality_rate"), "response")
        if "dose_threshold" not in values:
            _warn_of_unused(section, ("ingestion_rate", "ingestion_type"), "response or dose_threshold")
            return values["population"], None
        values |= {"response": None, "body_mass": None, "fatality_rate": None}
    if "ingestion_rate" not in values:
        raise Abandon  # The schema asks for it.
    if inline["ingestion_rate"] == _RANDOM:
        values["ingestion_rate"] = None
    health = HealthModel(**values)
    if health.ingestion_rate is None and health.ingestion == "demand":
        hint = "Set ingestion_type to atus or fixed5, or give ingestion_rate in litres."
        raise (section["ingestion_rate"] or section["ingestion_type"]).fault(
            "random volumes cannot go with drinking by demand", hint
        )
    _record(section, health)
    return health.population, health


def _warn_of_unused(section: Field, keys: Sequence[str], lacking: str) -> None:
    section.reading.warnings += [
        f"{section[key].name} has no effect without a {lacking}" for key in keys if section[key]
    ]


def _rate(field: Field) -> float | str:
    return _RANDOM if str(field.value).lower() == _RANDOM else field.number()


def _from_file(field: Field, nodes: Sequence[str] | None) -> HealthModel:
    named: list[Path] = []
    health = field.read_file(lambda path: read_tai(path, nodes, named))
    for path in named:
        field.reading.uses(relative_path(path, field.reading.folder), path)
    return health


def _population(section: Field, nodes: Sequence[str] | None, model: StudyNetwork | None) -> Population:
    if section["demand"]:
        return section["demand"].number()
    if section["file"]:
        if nodes is None:
            raise Abandon  # The network has a fault, and points cannot be placed without it.
        return read_placed(section, nodes, model, POPULATION)
    positions = positions_of(nodes or ())
    for id, field in section["nodes"].items() if nodes else ():
        with field.guard():
            field.position(positions, id)
    return {id: section["nodes"][id].number() for id in map(str, section["nodes"].value)}


def _response(section: Field) -> Sigmoid | Probit:
    if section["probit"]:
        return Probit(*(section["probit"][key].number() for key in ("beta", "ld50")))
    curve = Sigmoid(*(section["sigmoid"][key].number() for key in ("a", "m", "n", "tau")))
    if curve.m > curve.n:
        raise section["sigmoid"]["m"].fault("m must not exceed n, or the response falls as the dose rises")
    return curve


def _record_population(field: Field, population: Population) -> None:
    if isinstance(population, Mapping):
        field.record_content(population)
    else:
        field["demand"].record(population)


def _record(section: Field, health: HealthModel) -> None:
    """Under the inline keys, wherever each value came from."""
    section["ingestion_type"].record(health.ingestion)
    section["ingestion_rate"].record(health.ingestion_rate or _RANDOM)
    for key in _NUMBERS:
        if (value := getattr(health, key)) is not None:
            section[key].record(value)
    for key, value in asdict(health.response).items() if health.response else ():
        section["response"][type(health.response).__name__.lower()][key].record(value)
