"""Numbers, goals and designs in the words that the report uses."""

from __future__ import annotations

import math
from collections.abc import Mapping

from spotflow.data.measures import MEASURES
from spotflow.placement.across import REGRETS
from spotflow.placement.problem import BUDGETS, Goal
from spotflow.results.model import (
    DesignResult,
    OverBudget,
    PlacementResult,
    RuleResult,
    SensorResult,
)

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
_UNIT_NAMES = {
    "ft": "feet",
    "m": "metres",
    "mg": "milligrams",
    "gal": "US gallons",
    "L": "litres",
    "min": "minutes",
}
_NAME_SHOWN = 32
"""The characters of a site's name that stand in a crowded place."""
_GOAL_PHRASES = {
    "mean": "mean {}",
    "median": "median {}",
    "var": "value at risk (VaR) of {}",
    "tce": "tail mean (TCE) of {}",
    "cvar": "tail mean (CVaR) of {}",
    "worst": "worst-case {}",
}
_PLAIN_PHRASES = {
    "var": "{0} that only the worst {1} of incidents pass",
    "tce": "mean {0} in the worst {1} of incidents",
    "cvar": "mean {0} in the worst {1} of incidents",
}


def number(value: float | None, digits: int = 4) -> str:
    """At least `digits` significant digits, and every digit before the point."""
    if value is None or math.isnan(value):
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
    if share is None or math.isnan(share):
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
    traits = MEASURES[measure]
    if traits.is_time and not traits.detected:
        return f"{traits.title} (the rest of the run if undetected)"
    return traits.title.replace(", if detected", " (0 if undetected)")


def meaning(measure: str, units: Units) -> str:
    """Say in everyday words what a measure is, and in what unit."""
    known = MEASURES[measure]
    name = _UNIT_NAMES.get(unit(measure, units))
    text = f"{known.meaning}, in {name}" if name else known.meaning
    return f"{text}; a missed incident counts as 0" if known.detected else text


def definition(measure: str, units: Units) -> str:
    """Give the sentence that explains a measure. A share's title needs none."""
    title = MEASURES[MEASURES[measure].base].title
    return "" if is_share(measure) else f"{capital(title)} is {meaning(measure, units)}."


def goal_title(goal: Goal, gamma: float | None = None) -> str:
    """With `gamma`, a tail statistic is spelled out for a reader who does not know its name."""
    if goal.is_budget:
        return "number of sensors" if goal.measure == "ns" else goal.measure.replace("_", " ")
    if is_share(goal.measure) and goal.statistic == "mean":
        return "share of incidents not detected"
    if gamma is not None and goal.statistic in _PLAIN_PHRASES:
        return _PLAIN_PHRASES[goal.statistic].format(measure_title(goal.measure), percent(gamma, 4))
    return _GOAL_PHRASES[goal.statistic].format(measure_title(goal.measure))


def unit(measure: str, units: Units) -> str:
    """Empty where there is none to print after a number."""
    return "" if measure in BUDGETS or is_share(measure) else units.get(measure, "")


def counts_people(measure: str) -> bool:
    return measure in MEASURES and MEASURES[measure].counts_people


def is_share(measure: str) -> bool:
    return measure in MEASURES and MEASURES[measure].is_share


def figure(value: float | None, measure: str, digits: int = 4) -> str:
    """A measure's value without its unit. People are whole, except in a limit, which has 7 digits."""
    if value and math.isfinite(value) and counts_people(measure) and digits < 7:
        return "<1" if 0 < value < 0.5 else number(round(value))
    return percent(value, digits - 3) if is_share(measure) else number(value, digits)


def amount(value: float | None, measure: str, units: Units, digits: int = 4) -> str:
    """A measure's value with its unit."""
    if value is None:
        return MISSING
    if measure == "ns":
        return count(value, "sensor")
    text = f"{figure(value, measure, digits)} {unit(measure, units)}".rstrip()
    return text.replace("people", "person") if text in ("1 people", "<1 people") else text


def difference(value: float, measure: str, units: Units) -> str:
    """Give the difference of two values of a measure. That of two shares must not pass for a share of one."""
    text = amount(value, measure, units)
    return text.replace("%", " percentage point" if text == "1%" else " percentage points")


def avoid(measure: str) -> str:
    """Give the verb for what sensors do to an amount of harm."""
    return "spare" if counts_people(measure) else "avoid"


def objective_value(entry: PlacementResult, value: float | None, units: Units, digits: int = 4) -> str:
    """A placement's value, or a bound on it."""
    return _value(entry.objective, entry.across, value, units, digits)


def _value(goal: str, across: str | None, value: float | None, units: Units, digits: int = 4) -> str:
    if across in REGRETS:
        return percent(value, digits - 3)
    return amount(value, Goal.named(goal).measure, units, digits)


def over_conditions(title: str, across: str | None) -> str:
    """The name of a goal, as a placement takes it across the conditions."""
    phrases = {
        "mean": "{} averaged over the conditions",
        "worst": "{} in the worst condition",
    }
    for how, each in REGRETS.items():
        phrases[how] = f"largest shortfall, in any {each}, from the best reduction in the {{}}"
    return phrases.get(across or "", "{}").format(title)


def _judged_across(entry: DesignResult) -> str | None:
    """A placement that minimises its sensors or cost is judged by a bound, which holds in each condition."""
    if not isinstance(entry, PlacementResult):
        return None
    if entry.across and Goal.named(entry.objective).is_budget:
        return front_across(entry)[1] if entry.pareto else "worst"
    return entry.across


def front_across(entry: PlacementResult) -> tuple[str | None, str | None]:
    """Say how each objective of a Pareto front is taken across the conditions."""
    return entry.across, entry.across and ("mean" if entry.across == "mean" else "worst")


def judged_goal(entry: DesignResult) -> Goal:
    """Give the goal that `by_sensor` has values of. Only a design that is placed has one."""
    assert entry.judged_by
    return Goal.named(entry.judged_by.goal)


def judged_title(entry: DesignResult) -> str:
    """Of the goal that `by_sensor` gives values of."""
    title = goal_title(judged_goal(entry), entry.gamma)
    if across := _judged_across(entry):
        return over_conditions(title, across)
    return title + " in the study as written" * (len(entry.conditions) > 1)


def what_if_title(entry: DesignResult) -> str:
    """Name the amounts that the page gives for each sensor. A robust placement's own values have no unit."""
    if entry.short_in:
        return f"{goal_title(judged_goal(entry), entry.gamma)} in the study as written"
    return judged_title(entry)


def judged_unit(entry: DesignResult, units: Units) -> str:
    return (
        "share of the best reduction"
        if _judged_across(entry) in REGRETS
        else units[judged_goal(entry).measure]
    )


def judged_value(entry: DesignResult, value: float, units: Units) -> str:
    return _value(judged_goal(entry).name, _judged_across(entry), value, units)


def span(seconds: float) -> str:
    """A length of time, as a person would say it."""
    minutes = round(seconds / 60)
    if minutes < 1:
        return f"{number(seconds, 2)} s"
    parts = ((minutes // 60, "h"), (minutes % 60, "min"))
    return " ".join(f"{value:,} {name}" for value, name in parts if value)


def site(node: str, name: str | None, sensor_type: str | None = None) -> str:
    inside = ", ".join(filter(None, [name and node, sensor_type]))
    return f"{name or node} ({inside})" if inside else node


def short_site(node: str, name: str | None, sensor_type: str | None = None) -> str:
    """Give a site with a long name shortened, so that it leaves room for others. Its id stays whole."""
    if name and len(name) > _NAME_SHOWN:
        name = name[: _NAME_SHOWN - 1].rstrip() + "\N{HORIZONTAL ELLIPSIS}"
    return site(node, name, sensor_type)


def costs(priced: DesignResult | SensorResult | OverBudget) -> str:
    """Say what something costs to buy, to keep up and in all. Empty if it is free."""
    if not priced.yearly_cost:
        return money(priced.cost) if priced.cost else ""
    text = f"{money(priced.cost)} and {money(priced.yearly_cost)} a year"
    return (
        text
        if priced.lifetime_cost is None
        else f"{text}, or {money(priced.lifetime_cost)} over the lifetime"
    )


def money(value: float | None) -> str:
    """A study does not name its currency."""
    return number(value)


def rule_limits(rule: RuleResult) -> str:
    if rule.at_most is None:
        return f"at least {rule.at_least}"
    return _range(rule.at_least, rule.at_most) if rule.at_least else f"at most {rule.at_most}"


def _range(low: int, high: int) -> str:
    return f"exactly {low}" if low == high else f"{low} to {high}"


def axis_title(goal: Goal, units: Units) -> str:
    suffix = unit(goal.measure, units)
    return capital(goal_title(goal)) + (f" ({suffix})" if suffix else "")


def limit(name: str, bound: float, units: Units, gamma: float | None = None) -> str:
    goal = Goal.named(name)
    most = f"at most {amount(bound, goal.measure, units, 7)}"
    return most if name == "ns" else f"a {goal_title(goal, gamma)} of {most}"


def limits(bounds: Mapping[str, float], units: Units, gamma: float | None = None) -> str:
    return " and ".join(limit(name, bound, units, gamma) for name, bound in bounds.items())


def label(entry: DesignResult) -> str:
    return f"{entry.name} ({entry.solver})" if isinstance(entry, PlacementResult) else entry.name
