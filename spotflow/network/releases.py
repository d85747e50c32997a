"""What differs between EPANET's releases, and a model's lines in the words of the one that runs it."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import NamedTuple

from spotflow.data.steps import LITRES_A_SECOND, is_metric
from spotflow.errors import InputError
from spotflow.network.inp import Inp, Line
from spotflow.network.libraries import HOW_TO_GET_2_3, Release, find_library, usual_release

_SINCE_2_2 = (("DEMAND", "MODEL"), ("MINI",), ("REQ",), ("PRESSURE", "EXP"), ("HEADERROR",), ("FLOWCHANGE",))
_METRIC = (*filter(is_metric, LITRES_A_SECOND), "SI")
# What a foot of water is in each unit of pressure, by EPANET's own constants.
_PER_FOOT = {"PSI": 0.4333, "KPA": 0.4333 * 6.895, "BAR": 0.4333 * 0.068948, "METERS": 0.3048, "FEET": 1.0}
_SYMBOLS = {"PSI": "psi", "KPA": "kPa", "BAR": "bar", "METERS": "m", "FEET": "ft"}


def for_its_library(inp: Inp, wanted: Release | None = None) -> Inp:
    """With the release that will run it, and in words that this release reads as they were meant."""
    needs = _needing_2_3(inp)
    if needs and wanted == "2.2":
        causes = ((line, f"{what} needs EPANET 2.3, and network.epanet is 2.2") for line, what in needs)
        raise InputError(*(inp.fault(line, cause, 'Set it to "2.3".') for line, cause in causes))
    if needs and not find_library("2.3"):
        causes = ((line, f"{what} needs EPANET 2.3, which is not installed") for line, what in needs)
        raise InputError(*(inp.fault(line, cause, HOW_TO_GET_2_3) for line, cause in causes))
    release = "2.3" if needs else wanted or usual_release()
    inp, disabled = _with_pressures(inp, _written_for(inp), release), _disabled(inp)
    inp = inp.without(lambda line: line.number in disabled)
    return replace(inp if needs else _without_2_3(inp), release=release)


def for_quality(inp: Inp) -> Inp:
    """For a quality run on saved hydraulics, where what needs 2.3 has no part left to play."""
    if inp.release == usual_release():
        return inp
    inp = _without_2_3(inp).without(lambda line: _pressure_unit(line) is not None)
    inp = inp.editing("VALVES", lambda line: (*line.words[:4], "TCV", "0") if _is_pcv(line) else line.words)
    inp = inp.editing("OPTIONS", lambda line: ("Units", "LPS") if line.starts("UNIT", "CMS") else line.words)
    return replace(inp, release=usual_release())


def for_legacy(inp: Inp) -> Inp:
    """Without the later releases' options, provided that none of them is in use."""
    newer = [line for line in inp.section("OPTIONS") if any(line.starts(*key) for key in _SINCE_2_2)]
    used = [
        line
        for line in newer
        if line.starts("DEMAND", "MODEL", "PDA")
        or ((line.starts("HEADERROR") or line.starts("FLOWCHANGE")) and not _all_zero(line.words[1:]))
    ]
    used += [line for line in inp.section("TANKS") if line.words[8:9] and line.words[8].upper() == "YES"]
    if used := used + [line for line, _ in _needing_2_3(inp)]:
        cause = "the legacy engine is EPANET 2.0, which does not have this feature"
        raise InputError(*(inp.fault(line, cause, "Use engine: auto.") for line in used))
    inp = inp.without(newer.__contains__)
    inp = inp.editing("TANKS", lambda line: line.words[: 7 if line.words[7:8] == ("*",) else 8])
    return replace(inp, release="2.0")


def pressure_warnings(inp: Inp) -> list[str]:
    """Of a file that the two releases read differently, where nothing shows which one it was written for."""
    ours, theirs = _pressure_scale(inp, "2.2"), _pressure_scale(inp, "2.3")
    if _written_for(inp) == "2.3" or ours.unit == theirs.unit or not _reads_a_pressure(inp):
        return []
    line = [line for line in inp.section("OPTIONS") if _pressure_unit(line)][-1]
    used, named = _SYMBOLS[ours.unit], _SYMBOLS[theirs.unit]
    return [
        f"line {line.number} of the model says '{' '.join(line.words)}'. With these flow units EPANET 2.2 "
        f"ignores that and reads pressures in {used}, as spotflow does here. EPANET 2.3 reads them in "
        f"{named} (1 {named} is {ours.setting / theirs.setting:.4g} {used}). To keep {used}, remove "
        f"the line. For {named}, add 2.3's line 'Backflow Allowed Yes' under [OPTIONS]."
    ]


def _written_for(inp: Inp) -> Release:
    """EPANET 2.3 marks every file that it saves."""
    marked = "LEAKAGE" in inp.headings or _needing_2_3(inp) or _disabled(inp)
    options = inp.section("OPTIONS")
    newer = any(_is_backflow(line) or _pressure_unit(line) in ("BAR", "FEET") for line in options)
    return "2.3" if marked or newer else "2.2"


def _needing_2_3(inp: Inp) -> list[tuple[Line, str]]:
    """The features that are in use, and so cannot be left out, each with its first line."""
    options, emitters = inp.section("OPTIONS"), inp.section("EMITTERS")
    emitting = any(not _all_zero(line.words[1:]) for line in emitters)
    features = {
        "pipe leakage": [line for line in inp.section("LEAKAGE") if not _all_zero(line.words[1:])],
        "a positional control valve (PCV)": [line for line in inp.section("VALVES") if _is_pcv(line)],
        "Units CMS": [line for line in options if line.starts("UNIT", "CMS")],
        "forbidding backflow through emitters": [
            line for line in options if emitting and _is_backflow(line) and line.words[-1].upper() == "NO"
        ],
    }
    return [(lines[0], what) for what, lines in features.items() if lines]


def _without_2_3(inp: Inp) -> Inp:
    return inp.without(lambda line: line.section == "LEAKAGE" or _is_backflow(line))


def _is_pcv(line: Line) -> bool:
    return line.starts("", "", "", "", "PCV")


def _is_backflow(line: Line) -> bool:
    return line.section == "OPTIONS" and (line.starts("BACKFLOW") or line.starts("EMIT", "BACK"))


def _all_zero(words: tuple[str, ...]) -> bool:
    try:
        return not any(float(word) for word in words)
    except ValueError:
        return False


def _disabled(inp: Inp) -> set[int | None]:
    """The lines of controls and rules that EPANET 2.3 marks as disabled. EPANET 2.2 would apply some."""
    groups = [[line] for line in inp.section("CONTROLS")]
    for index, line in enumerate(inp.section("RULES")):
        if index == 0 or line.starts("RULE"):
            groups.append([])
        groups[-1].append(line)
    return {line.number for group in groups if group[-1].words[-1].upper() == "DISABLED" for line in group}


class _Scale(NamedTuple):
    """What a foot of head is in a model's pressures, and in the pressure of its emitters' law."""

    unit: str
    setting: float
    emitter: float


def _pressure_unit(line: Line) -> str | None:
    named = (unit for unit in _PER_FOOT if line.section == "OPTIONS" and line.starts("PRES", unit))
    return next(named, None)


def _option(inp: Inp, key: str, default: float) -> float:
    for line in reversed(inp.section("OPTIONS")):
        with contextlib.suppress(ValueError):  # EPANET will name the line
            if line.starts(key) and float(line.words[-1]) > 0:
                return float(line.words[-1])
    return default


def _is_metric(inp: Inp) -> bool:
    units = [line for line in inp.section("OPTIONS") if line.starts("UNIT")]
    return bool(units) and any(units[-1].starts("UNIT", name) for name in _METRIC)


def _pressure_scale(inp: Inp, release: Release) -> _Scale:
    metric, gravity = _is_metric(inp), _option(inp, "SPEC", 1.0)
    usual = "METERS" if metric else "PSI"
    unit = [usual, *filter(None, map(_pressure_unit, inp.section("OPTIONS")))][-1]
    if release == "2.2":
        unit = "KPA" if metric and unit == "KPA" else usual
        return _Scale(unit, _PER_FOOT[unit] * gravity, _PER_FOOT[unit] * gravity)
    # In 2.3 a head does not depend on the fluid's weight, and an emitter's law ignores the option.
    setting, emitter = (_PER_FOOT[u] * (1 if u in ("METERS", "FEET") else gravity) for u in (unit, usual))
    return _Scale(unit, setting, emitter)


def _with_pressures(inp: Inp, written_for: Release, release: Release) -> Inp:
    """EPANET scales every pressure that it reads by the specific gravity, which moves no water otherwise.

    So that one option converts the valves, controls, rules and pressure-driven demands together.
    """
    meant = _pressure_scale(inp, written_for)
    if _pressure_scale(inp, release) == meant:
        return inp
    unit = "KPA" if _is_metric(inp) else "PSI"
    inp = inp.without(lambda line: bool(_pressure_unit(line)) or line.is_in("OPTIONS", "SPEC"))
    inp = inp.adding("OPTIONS", f"Pressure {unit}", f"Specific Gravity {meant.setting / _PER_FOOT[unit]!r}")
    factor = (meant.emitter / _pressure_scale(inp, release).emitter) ** _option(inp, "EMIT", 0.5)

    def scaled(line: Line) -> tuple[str, ...]:
        with contextlib.suppress(IndexError, ValueError):
            return line.words[0], repr(float(line.words[1]) * factor)
        return line.words

    return inp.editing("EMITTERS", scaled)


def _reads_a_pressure(inp: Inp) -> bool:
    junctions = {line.words[0] for line in inp.section("JUNCTIONS")}
    return (
        any(
            line.starts("", "", "", "", kind)
            for line in inp.section("VALVES")
            for kind in ("PRV", "PSV", "PBV")
        )
        or any(
            line.starts("", "", "", "IF") and junctions & {*line.words[5:6]}
            for line in inp.section("CONTROLS")
        )
        or any(line.starts("", "", "", "PRESSURE") for line in inp.section("RULES"))
        or any(line.starts("DEMAND", "MODEL", "PDA") for line in inp.section("OPTIONS"))
    )
