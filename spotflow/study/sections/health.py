"""An ensemble's `health`: a TAI file, parameters, or a file with some of its parameters changed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from spotflow.data.health import HealthModel, Probit, Sigmoid
from spotflow.formats.population import read_population
from spotflow.formats.tai import read_tai
from spotflow.names import relative_path
from spotflow.reading.records import positions_of
from spotflow.study.yaml.fields import Abandon, Field

_RANDOM = "random"
_NUMBERS = ("body_mass", "fatality_rate", "dose_threshold")


def read_health(section: Field, nodes: Sequence[str] | None) -> HealthModel:
    faults = len(section.reading.faults)
    inline: dict[str, Any] = {key: section[key].attempt(Field.number) for key in _NUMBERS} | {
        "population": section["population"].attempt(lambda field: _population(field, nodes)),
        "ingestion_rate": section["ingestion_rate"].attempt(_rate),
        "ingestion": section["ingestion_type"].attempt(Field.text),
        "response": section["response"].attempt(_response),
    }
    values = vars(_from_file(section["tai"], nodes)) if section["tai"] else {"ingestion": "demand"}
    values = values | {key: value for key, value in inline.items() if value is not None}
    if len(section.reading.faults) > faults or not {"population", "ingestion_rate", "response"} <= set(
        values
    ):
        raise Abandon
    health = HealthModel(**values | ({"ingestion_rate": None} if inline["ingestion_rate"] == _RANDOM else {}))
    if health.ingestion_rate is None and health.ingestion == "demand":
        hint = "Set ingestion_type to atus or fixed5, or give ingestion_rate in litres."
        raise (section["ingestion_rate"] or section["ingestion_type"]).fault(
            "random volumes cannot go with drinking by demand", hint
        )
    _record(section, health)
    return health


def _rate(field: Field) -> float | str:
    return _RANDOM if str(field.value).lower() == _RANDOM else field.number()


def _from_file(field: Field, nodes: Sequence[str] | None) -> HealthModel:
    named: list[Path] = []
    health = field.read_file(lambda path: read_tai(path, nodes, named))
    for path in named:
        field.reading.uses(relative_path(path, field.reading.folder), path)
    return health


def _population(section: Field, nodes: Sequence[str] | None) -> float | Mapping[str, float]:
    if section["demand"]:
        return section["demand"].number()
    if section["file"]:
        return section.table(lambda source: read_population(source, nodes))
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


def _record(section: Field, health: HealthModel) -> None:
    """Under the inline keys, wherever each value came from."""
    if isinstance(health.population, Mapping):
        section["population"].record_content(health.population)
    else:
        section["population"]["demand"].record(health.population)
    section["ingestion_type"].record(health.ingestion)
    section["ingestion_rate"].record(health.ingestion_rate or _RANDOM)
    for key in _NUMBERS:
        if (value := getattr(health, key)) is not None:
            section[key].record(value)
    for key, value in asdict(health.response).items():
        section["response"][type(health.response).__name__.lower()][key].record(value)
