"""The first screen: what a design achieves, in plain words."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

from spotflow.data.measures import MEASURES
from spotflow.errors import listed
from spotflow.placement.problem import Goal, allowance
from spotflow.report import wording
from spotflow.report.conditions import bests_are_proved, describe, standings, weakest
from spotflow.report.entries import achieved, changed_today, reduction, rivals, typed_sensors, value_of
from spotflow.report.wording import (
    Units,
    amount,
    count,
    gap_percent,
    goal_title,
    over_conditions,
    percent,
)
from spotflow.results.model import (
    ConditionSummary,
    DesignResult,
    PlacementResult,
    SensorResult,
    StudyResults,
)

_LINE = 100
"""Characters."""


@dataclass(frozen=True)
class Card:
    title: str
    figure: str
    detail: str
    bar: float | None = None
    """The share of a bar to fill."""
    tone: str = ""


def _between(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def cut_range(entry: DesignResult, goal: Goal) -> str:
    """From the least cut to the greatest, over the conditions. Empty where there is none."""
    if any(each.is_worse for each in standings(entry, goal)):
        return ""
    every = [each.cut for each in standings(entry, goal)] or [
        reduction(entry, goal, bool(changed_today(entry)))
    ]
    cuts = [cut for cut in every if cut is not None]
    return _between(percent(min(cuts)), percent(max(cuts))) if any(cuts) else ""


def title(entry: DesignResult, goal: Goal, units: Units) -> str:
    """With conditions, a range over them all."""
    if isinstance(entry, PlacementResult) and not entry.is_placed:
        return {
            "infeasible": "No placement can meet these limits",
            "bound_only": "Only a lower bound was asked for",
        }.get(entry.status, "No placement was found that meets these limits")
    sensors, name, every = len(entry.sensors), goal_title(goal, entry.gamma), standings(entry, goal)
    today = changed_today(entry)
    if sensors and (by := cut_range(entry, goal)):
        number, noun, start = sensors, "sensor", ""
        if today:
            start = " from today"
            if set(installed := typed_sensors(today)) <= set(typed_sensors(entry)):
                number, noun = sensors - len(installed), "new sensor"
        return f"{count(number, noun)} {'cuts' if number == 1 else 'cut'} the {name} by {by}{start}"

    def over_all(values: Sequence[float]) -> str:
        return _between(*(amount(end(values), goal.measure, units) for end in (min, max)))

    value = over_all([each.value for each in every] or [achieved(entry, goal)])
    if today:
        before = [each.today or 0.0 for each in every] or [value_of(today.statistics, goal)]
        value += f", against {over_all(before)} today"
    return f"With {count(sensors, 'sensor') if sensors else 'no sensors'}, the {name} is {value}"


def against_today(entry: DesignResult, goal: Goal, units: Units) -> str:
    """What the installed sensors achieve already, and the whole design against no sensors."""
    if not entry.is_placed or not (today := changed_today(entry)):
        return ""
    value = amount(value_of(today.statistics, goal), goal.measure, units)
    text = (
        f"With today's {count(len(today.sensors), 'sensor')}{_in_base(entry)}, it is {value} "
        f"and {percent(today.detected)} of incidents are detected."
    )
    if cut := reduction(entry, goal):
        text += f" Against no sensors at all, the whole design cuts it by {percent(cut)}."
    return text


def weighted_incidents(entry: DesignResult, incidents: int) -> str:
    """Empty unless some of the study's incidents count for nothing in the design's figures."""
    weighted = entry.weighted_incidents
    if weighted is None or weighted == incidents:
        return ""
    return (
        f"Only {weighted:,} of the {incidents:,} incidents {'carries' if weighted == 1 else 'carry'} weight. "
        "The means and the share detected say nothing of the others."
    )


def worst_case(entry: DesignResult, goal: Goal, conditions: Mapping[str, ConditionSummary]) -> str:
    """Which condition gives the poor end of the title's range."""
    if not (every := standings(entry, goal)):
        return ""
    name = weakest(every).condition
    about = describe(conditions[name]) + ("; held out" if conditions[name].hold_out else "")
    text = f"Of the {len(every)} conditions, the worst is \u201c{name}\u201d ({about})."
    if kept := [each for each in every if each.kept is not None]:
        least = min(kept, key=lambda each: each.kept or 0.0)
        share = percent(math.floor(round(1000 * (least.kept or 0.0), 6)) / 1000)
        where = "each" if len(kept) == len(every) else "each where the limits can be met"
        best = "possible" if bests_are_proved(entry) else "that was found"
        text += f" In {where}, they give {'all' if share == '100%' else f'at least {share}'} of the best cut"
        given = f" with the sensors of {entry.keep.of}" if entry.keep else ""
        start = ", counted from no sensors" * bool(changed_today(entry))
        text += f" {best} there{given}{start}."
    if broken := [each.condition for each in every if not each.meets_bounds]:
        text += f" They do not meet the limits in {listed(broken)}."
    return text


def in_brief(entry: DesignResult, results: StudyResults) -> list[str]:
    """The title, and what must be read with it."""
    goal = wording.judged_goal(entry)
    heading = f"{entry.name}: {title(entry, goal, results.units)}"
    more = [
        against_today(entry, goal, results.units),
        worst_case(entry, goal, results.conditions),
        weighted_incidents(entry, results.incidents),
        confirming(entry),
    ]
    return [heading, *filter(None, more)]


def aim(entry: PlacementResult) -> str:
    goal = Goal.named(entry.objective)
    return over_conditions(goal_title(goal, entry.gamma), None if goal.is_budget else entry.across)


def question(entry: PlacementResult, units: Units) -> str:
    """What the solver was asked."""
    gamma, wanted = entry.gamma, f"the lowest {aim(entry)}"
    if entry.across == "robust":
        wanted = f"to come near the best {goal_title(Goal.named(entry.objective), gamma)} in every condition"
    elif entry.pareto:
        goals = (goal_title(Goal.named(name), gamma) for name in entry.pareto.objectives)
        wanted = f"a trade-off between {' and '.join(goals)}"
    elif not entry.across and len(entry.conditions) > 1:
        wanted += " in the study as written"
    within = f", with {wording.limits(entry.bounds, units, gamma)}" if entry.bounds else ""
    everywhere = entry.across and not all(Goal.named(name).is_budget for name in entry.bounds)
    rules = f", under {count(len(entry.rules), 'rule')}" if entry.rules else ""
    return f"The aim: {wanted}{within}{' in every condition' if everywhere else ''}{rules}."


def confirming(entry: DesignResult) -> str:
    return (
        f"No alarm is raised until {entry.confirmations} sensors have detected."
        if entry.confirmations
        else ""
    )


def cost_of_rules(entry: DesignResult, units: Units) -> str:
    """Set the best value with no rules beside the value with them."""
    if not isinstance(entry, PlacementResult) or not (free := entry.without_rules):
        return ""
    without = wording.objective_value(entry, free.value, units)
    unproved = "" if free.status == "optimal" and entry.status != "feasible" else ", as far as was found"
    if free.with_rules is None:
        return f"With no rules, the {aim(entry)} would be {without}{unproved}."
    if free.with_rules <= allowance(free.value):
        return f"The rules lose nothing against a placement with none{unproved}."
    value = wording.objective_value(entry, free.with_rules, units)
    return f"With the rules, the {aim(entry)} is {value}. With none it would be {without}{unproved}."


def phasing(entry: PlacementResult, units: Units) -> str:
    """What keeping an earlier phase's sensors loses."""
    keep = entry.keep
    if not keep or keep.phased is None or not (whole := keep.at_once):
        return ""
    unproved = "" if whole.status == "optimal" == entry.status else ", as far as was found"
    if keep.phased <= allowance(whole.value):
        return f"Phasing loses nothing against choosing all at once{unproved}."
    loss = keep.phased - whole.value
    text = wording.objective_value(entry, loss, units)
    if entry.across == "robust":
        text += " of the best cut"
    elif whole.value > 0:
        text += f" ({percent(loss / whole.value)})"
    return f"Phasing loses {text} against choosing all at once{unproved}."


def over_budget(entry: DesignResult, sensor: SensorResult, units: Units) -> str:
    """Empty unless the budget bars the best site to take this sensor's place."""
    if not (other := sensor.over_budget):
        return ""
    site = wording.site(other.node, other.name, other.type)
    value = wording.judged_value(entry, other.value, units)
    cost = wording.costs(other)
    return f"The budget bars {site}, which would give {value} at a total cost of {cost}."


def one_line(names: Sequence[str]) -> Sequence[str]:
    """As many of the first names as fit on a line."""
    widths = accumulate(len(name) + 3 for name in names)
    return names[: max(1, sum(width <= _LINE for width in widths))]


def _in_base(entry: DesignResult) -> str:
    return ", as written" if len(entry.conditions) > 1 else ""


def impact_card(entry: DesignResult, goal: Goal, units: Units) -> Card:
    heading = wording.capital(goal_title(goal, entry.gamma)) + _in_base(entry)
    value = amount(achieved(entry, goal), goal.measure, units)
    if MEASURES[goal.measure].detected:
        return Card(heading, value, "A missed incident counts as 0, so read this with the share detected.")
    before = amount(entry.baseline[goal.measure][goal.statistic], goal.measure, units)
    cut = reduction(entry, goal)
    detail = f"{'Down from' if cut else 'Against'} {before} with no sensors."
    if today := changed_today(entry):
        cut = reduction(entry, goal, from_today=True)
        now = amount(value_of(today.statistics, goal), goal.measure, units)
        detail = f"{'Down from' if cut else 'Against'} {now} today, and {before} with no sensors."
    elif not entry.sensors:
        detail = "With no sensors in place."
    if MEASURES[goal.measure].is_time:
        detail += " A missed incident counts until the simulation ends."
    elif MEASURES[goal.measure].curve and not wording.unit(goal.measure, units):
        detail += " In the impact file's own unit."
    return Card(heading, value, detail, None if cut is None else 1 - cut, "impact")


def detection_card(
    entry: DesignResult, incidents: int, delay: tuple[float, float] | None, *, weighted: bool, imperfect: bool
) -> Card:
    """`delay` is the median and mean time to detection of the detected incidents."""
    share = entry.detected or 0.0
    simulated = count(incidents, "simulated incident")
    if entry.weighted_incidents and entry.weighted_incidents < incidents:
        simulated = f"the {count(entry.weighted_incidents, 'incident')} with any weight"
    if weighted or imperfect:
        detail = f"{'The expected share of' if imperfect else 'Of'} {simulated}"
        detail += ", counted by their weights." if weighted else "."
    else:
        detail = f"{round(share * incidents):,} of {simulated}."
    if today := changed_today(entry):
        detail += f" Today it is {percent(today.detected)}."
    if delay:
        soon = f"within {wording.span(delay[0])} of their start" if delay[0] else "at once"
        detail += f" Half of those are caught {soon}; the mean time is {wording.span(delay[1])}."
    return Card("Incidents detected" + _in_base(entry), percent(share), detail, share)


def reconciled(entry: DesignResult, goal: Goal, harm_detected: float, missed: str) -> str:
    """Why the cut and the share detected differ.

    `harm_detected` is the detected incidents' share of the unchecked harm, and `missed` the others' mean.
    """
    cut = reduction(entry, Goal(goal.measure, "mean"))
    share = entry.detected or 0.0
    if not cut or not 0 < share < 1:
        return ""
    start = ", from no sensors," * bool(changed_today(entry))
    size = "the smaller ones" if harm_detected > share else "not the smaller ones"
    return (
        f"A cut of {percent(cut)} in the mean{start} goes with {percent(share)} detected because the "
        f"detected incidents would do {percent(harm_detected)} of all the harm. The missed ones are {size}: "
        f"they average {missed}."
    )


def proof_card(entry: DesignResult, placements: Sequence[PlacementResult], units: Units) -> Card:
    heading = "How close to the best"
    if not isinstance(entry, PlacementResult):
        return Card(heading, "Not optimised", "These sensors were given, and only evaluated.")
    # What is proved of a Pareto point holds only among placements as good in the second objective.
    front = entry.pareto
    second = front and goal_title(Goal.named(front.objectives[1]), entry.gamma)
    proviso, robust = f" without a higher {second}" if front else "", entry.across == "robust"
    if entry.status == "optimal":
        better = "comes nearer the best in every condition" if robust else f"has a lower {aim(entry)}"
        detail = f"No placement within the limits {better}{proviso}."
        return Card(heading, "Proved best", detail, tone="good")
    value = entry.value or 0.0
    if value == 0 and entry.lower_bound is None:
        return Card(heading, "Nothing to lower", "This says nothing of where sensors belong.", tone="warn")
    if robust and not entry.finished and not bests_are_proved(entry):
        detail = "The best of each condition, which it is measured against, is not proved."
        return Card(heading, "Not proved", detail, tone="warn")
    # A bound holds for the problem, whichever solver proved it.
    proofs = [
        other.lower_bound
        for other in (entry, *rivals(entry, placements))
        if other.lower_bound is not None and other.lower_bound <= allowance(value)
    ]
    if not proofs:
        return Card(
            heading, "Not proved", "No lower bound is known: a better placement may exist.", tone="warn"
        )
    bound = max(proofs)
    gap = (value - bound) / (1.0 if robust else abs(value) or abs(bound) or 1.0)
    detail = f"{_floor(entry, bound, units)}{proviso}."
    if unsure := robust and not bests_are_proved(entry):
        detail += " That is against the best found in each."
    if gap <= 1e-12:
        return Card(heading, "Matches the bound", detail, tone="" if unsure else "good")
    tone = "warn" if gap > 0.01 else ""
    return Card(heading, f"Within {gap_percent(gap)}", f"{detail} A better one may exist.", tone=tone)


def _floor(entry: PlacementResult, bound: float, units: Units) -> str:
    if entry.across == "robust":
        most = percent(math.ceil(round(1e4 * (1 - bound), 6)) / 1e4, 2)
        return f"No placement within the limits gives more than {most} of the best cut in every condition"
    floor = wording.objective_value(entry, bound, units, 6)
    return f"No placement within the limits has a {aim(entry)} below {floor}"


def alerts(entry: DesignResult, units: Units) -> list[str]:
    """What a reader must know before trusting the figures."""
    if not isinstance(entry, PlacementResult):
        return []
    found = []
    if not entry.finished:
        outcome = "This is the best it had found." if entry.is_placed else "More time may change the answer."
        found.append(f"The solver was stopped before it finished. {outcome}")
    if entry.status == "not_found":
        found.append("It is not proved that none exists.")
    if not entry.is_placed and entry.lower_bound is not None:
        found.append(f"{_floor(entry, entry.lower_bound, units)}.")
    for unmet in entry.unmet:
        text = f"Not met: {wording.limit(unmet.goal, unmet.bound, units, entry.gamma)}."
        if unmet.best is not None:
            best = amount(unmet.best, Goal.named(unmet.goal).measure, units, 7)
            text += f" The least that was found is {best}."
        found.append(text)
    return found
