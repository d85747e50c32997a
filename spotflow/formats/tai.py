"""`.tai` files: the parameters of the health model, a keyword a line."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from spotflow.data.health import HealthModel, Ingestion, Probit, Sigmoid
from spotflow.errors import InputError, did_you_mean
from spotflow.formats.population import read_population
from spotflow.reading.encodings import spell
from spotflow.reading.paths import named_by
from spotflow.reading.records import Record, Records

T = TypeVar("T")

_SIGMOID = ("DR:A", "DR:M", "DR:N", "DR:TAU")
_PROBIT = ("DR:BETA", "DR:LD50")
_USED = (
    *("POPULATION", "INGESTIONRATE", "INGESTIONTYPE", "DOSETYPE", "DR:TYPE", *_SIGMOID, *_PROBIT),
    *("NORMALIZE", "BODYMASS", "FATALITYRATE", "DOSE_THRESHOLDS"),
)
_NO_EFFECT = (
    *("LATENCYTIME", "FATALITYTIME", "THRESHOLD", "DOSE_BINDATA", "MAXLOC", "SPECIES_NAME"),
    *("TSONAME", "TAONAME", "SAPNAME", "SAPVARS"),
)
_INGESTION: dict[str, Ingestion] = {
    "DEMAND": "demand",
    "FIXED5 MEAN": "fixed5",
    "FIXED5 RANDOM": "fixed5",
    "ATUS MEAN": "atus",
    "ATUS RANDOM": "atus",
}


def read_tai(path: Path, nodes: Sequence[str] | None = None, named: list[Path] | None = None) -> HealthModel:
    """The health model, with its population file read and added to `named`. `nodes` check that file's ids."""
    tai = _Tai(path)
    population = tai.attempt(lambda: tai.population(nodes, [] if named is None else named))
    ingestion = tai.attempt(lambda: tai.choice("INGESTIONTYPE", *_INGESTION)) or ""
    rate = None
    if ingestion.endswith("RANDOM"):
        tai.warn_of_rate()
    else:
        rate = tai.attempt(lambda: tai.above("INGESTIONRATE", 0))
    response = tai.attempt(tai.response)
    body_mass = tai.attempt(tai.body_mass)
    fatality_rate = tai.attempt(lambda: tai.number("FATALITYRATE", 0, 1), given="FATALITYRATE")
    threshold = tai.attempt(tai.dose_threshold, given="DOSE_THRESHOLDS")
    tai.attempt(lambda: tai.choice("DOSETYPE", "TOTAL"), given="DOSETYPE")
    tai.records.finish()
    assert population is not None and response
    return HealthModel(population, rate, _INGESTION[ingestion], response, body_mass, fatality_rate, threshold)


class _Tai:
    """A TAI's lines by keyword. Each method reads one parameter, or notes a fault and abandons it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.records = records = Records.read(path)
        self.lines: dict[str, Record] = {}
        records.finish(needs="keywords")
        for record in records:
            keyword = record.fields[0].upper()
            if keyword in _NO_EFFECT:
                continue
            if keyword not in _USED:
                hint = did_you_mean(keyword, _USED + _NO_EFFECT)
                records.fault(record, f"unknown keyword '{record.fields[0]}'", hint)
            elif (first := self.lines.setdefault(keyword, record)).fields[1:] != record.fields[1:]:
                records.fault(
                    record, f"{keyword} has another value on line {first.line}", "Keep one of the two."
                )

    def attempt(self, read: Callable[[], T], given: str = "") -> T | None:
        """What `read` gives, or None after a fault or when the keyword `given` is absent."""
        with self.records:
            if not given or given in self.lines:
                return read()
        return None

    def line(self, keyword: str) -> Record:
        if keyword not in self.lines:
            raise self.records.fault(None, f"{keyword} is missing")
        if len(self.lines[keyword].fields) < 2:
            raise self.records.fault(self.lines[keyword], f"{keyword} has no value")
        return self.lines[keyword]

    def number(self, keyword: str, low: float = -math.inf, high: float = math.inf, at: int = 1) -> float:
        record = self.line(keyword)
        if (count := len(record.fields) - at) != 1:
            cause = f"{' '.join(record.fields[:at])} takes one number, found {count} fields"
            raise self.records.fault(record, cause, "Leave units out, and start a comment with ;")
        return self.records.number(record, at, keyword, low, high)

    def above(self, keyword: str, low: float, at: int = 1) -> float:
        if (value := self.number(keyword, at=at)) <= low:
            raise self.records.fault(self.line(keyword), f"{keyword} must be above {low}, not {spell(value)}")
        return value

    def choice(self, keyword: str, *choices: str) -> str:
        record = self.line(keyword)
        typed = " ".join(record.fields[1:])
        if typed.upper() not in choices:
            cause = f"{keyword} must be {' or '.join(choices)}, not '{typed}'"
            raise self.records.fault(record, cause, did_you_mean(typed, choices))
        return typed.upper()

    def population(
        self, nodes: Sequence[str] | None, named: list[Path]
    ) -> float | Mapping[str, float] | None:
        record = self.line("POPULATION")
        kind = record.fields[1].upper()
        if kind == "DEMAND":
            return self.above("POPULATION", 0, at=2)
        if kind != "FILE" or len(record.fields) < 3:
            cause = "expected POPULATION DEMAND and a number, or POPULATION FILE and a path"
            raise self.records.fault(record, cause)
        name = " ".join(record.fields[2:])
        path = named_by(self.path, name)
        named.append(path)
        try:
            return read_population(path, nodes)
        except InputError as error:
            if not os.path.lexists(path):
                hint = error.faults[0].hint or "The path counts from the TAI file's folder."
                raise self.records.fault(record, f"there is no population file {path}", hint) from None
            self.records.faults += error.faults
            return None

    def warn_of_rate(self) -> None:
        if record := self.lines.get("INGESTIONRATE"):
            self.records.warn(record, "INGESTIONRATE has no effect: RANDOM takes each volume from a survey")

    def response(self) -> Sigmoid | Probit | None:
        sigmoid, probit = (any(key in self.lines for key in keys) for keys in (_SIGMOID, _PROBIT))
        if "DR:TYPE" in self.lines or sigmoid == probit:
            probit = self.choice("DR:TYPE", "OLD", "PROBIT") == "PROBIT"
        if probit:
            beta = self.attempt(lambda: self.above("DR:BETA", 0))
            ld50 = self.attempt(lambda: self.above("DR:LD50", 0))
            return Probit(beta, ld50) if beta and ld50 else None
        a = self.attempt(lambda: self.number("DR:A", 0, 1))
        m = self.attempt(lambda: self.number("DR:M", -1))
        n = self.attempt(lambda: self.above("DR:N", -1))
        tau = self.attempt(lambda: self.above("DR:TAU", 0))
        if a is None or m is None or n is None or tau is None:
            return None
        if m > n:
            cause = "DR:M must not exceed DR:N, or the response falls as the dose rises"
            raise self.records.fault(self.line("DR:M"), cause)
        return Sigmoid(a, m, n, tau)

    def body_mass(self) -> float | None:
        normalized = "NORMALIZE" in self.lines and self.choice("NORMALIZE", "YES", "NO") == "YES"
        return self.above("BODYMASS", 0) if normalized else None

    def dose_threshold(self) -> float:
        record = self.line("DOSE_THRESHOLDS")
        doses = [
            self.records.number(record, at, "a dose threshold", 0) for at in range(1, len(record.fields))
        ]
        return doses[0]
