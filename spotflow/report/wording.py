"""Numbers, goals and designs in the words that the report uses."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from spotflow.data.measures import MEASURES
from spotflow.placement.problem import BUDGETS, Goal

Entry = Mapping[str, Any]
"""A placement or an evaluation, as it stands in `results.json`."""
Units = Mapping[str, str]

MISSING = "\N{EN DASH}"
STATISTIC_HEADINGS = {
    "mean": "Mean",
    "median": "Median",
    "var": "VaR",
    "tce": "TCE",
    "cvar": "CVaR",
    "worst": "Worst",
}
STATUSES = {
    "optimal": "proved best",
    "feasible": "not proved best",
    "bound_only": "bound only",
    "infeasible": "impossible",
    "not_found": "none found",
}
_GOAL_PHRASES = {
    "mean": "mean {}",
    "median": "median {}",
    "var": "value at risk (VaR) of {}",
    "tce": "tail mean (TCE) of {}",
    "cvar": "tail mean (CVaR) of {}",
    "worst": "worst-case {}",
}


def number(value: float | None, digits: int = 4) -> str:
    """At least `digits` significant digits, and every digit before the point."""
    if value is None:
        return MISSING
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def percent(share: float | None, decimals: int = 1) -> str:
    """Nearly all is never rounded to 100%, nor nearly none to 0%."""
    if share is None:
        return MISSING
    step, points = 10.0**-decimals, round(100 * share, 10)
    if 0 < points < step:
        return f"<{step:g}%"
    if 100 - step < points < 100:
        return f">{100 - step:g}%"
    text = f"{points + 0.0:,.{decimals}f}"
    return (text.rstrip("0").rstrip(".") if decimals else text) + "%"


def gap_percent(gap: float | None) -> str:
    """Rounded up, as a gap is a guarantee."""
    return MISSING if gap is None else f"{math.ceil(round(max(gap, 0) * 1e4, 6)) / 100:g}%"


def count(how_many: float, noun: str) -> str:
    return f"{number(how_many)} {noun}{'' if how_many == 1 else 's'}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return MISSING
    if seconds < 0.01:
        return "<0.01 s"
    return f"{number(seconds, 2)} s" if seconds < 120 else f"{number(seconds / 60, 3)} min"


def clock(seconds: int) -> str:
    """Hours and minutes from the start of the simulation."""
    return f"{seconds // 3600}:{seconds // 60 % 60:02}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def measure_title(measure: str) -> str:
    return MEASURES[measure].title.replace(", if detected", " (0 if undetected)")


def goal_title(goal: Goal) -> str:
    if goal.is_budget:
        return "number of sensors" if goal.measure == "ns" else "cost"
    if goal == Goal("nfd", "mean"):
        return "share of incidents not detected"
    return _GOAL_PHRASES[goal.statistic].format(measure_title(goal.measure))


def unit(measure: str, units: Units) -> str:
    """Empty where there is none to print after a number."""
    return "" if measure in BUDGETS or measure == "nfd" else units.get(measure, "")


def figure(value: float | None, measure: str, digits: int = 4) -> str:
    """A measure's value without its unit."""
    return percent(value, digits - 3) if measure == "nfd" else number(value, digits)


def amount(value: float | None, measure: str, units: Units, digits: int = 4) -> str:
    """A measure's value with its unit."""
    if value is None:
        return MISSING
    if measure == "ns":
        return count(value, "sensor")
    return f"{figure(value, measure, digits)} {unit(measure, units)}".rstrip()


def axis_title(goal: Goal, units: Units) -> str:
    suffix = unit(goal.measure, units)
    return capital(goal_title(goal)) + (f" ({suffix})" if suffix else "")


def limit(name: str, bound: float, units: Units) -> str:
    goal = Goal.parse(name)
    most = f"at most {amount(bound, goal.measure, units, 7)}"
    return most if name == "ns" else f"a {goal_title(goal)} of {most}"


def limits(bounds: Mapping[str, float], units: Units) -> str:
    return " and ".join(limit(name, bound, units) for name, bound in bounds.items())


def label(entry: Entry) -> str:
    return f"{entry['name']} ({entry['solver']})" if "solver" in entry else entry["name"]
