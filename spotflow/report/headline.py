"""What a design achieves, in sentences that the page and the terminal share."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from spotflow.errors import listed
from spotflow.placement.problem import Goal, allowance
from spotflow.report import wording
from spotflow.report.conditions import (
    Standing,
    bests_are_proved,
    describe,
    furthest_from_best,
    standings,
    weakest,
)
from spotflow.report.entries import (
    achieved,
    changed_today,
    reduction,
    typed_sensors,
    value_of,
)
from spotflow.report.wording import (
    Units,
    amount,
    count,
    goal_title,
    over_conditions,
    percent,
)
from spotflow.results.model import (
    NO_ZONE,
    ConditionSummary,
    DesignResult,
    PlacementResult,
    SensorResult,
    StudyResults,
)


def _between(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def reduced_by(entry: DesignResult, goal: Goal, units: Units, from_today: bool = False) -> str:
    """Give the reduction in the study as written, as an amount and then a share. Empty if there is none."""
    if not (share := reduction(entry, goal, from_today)):
        return ""
    before = value_of(entry.today.statistics if from_today and entry.today else entry.baseline, goal)
    return f"{wording.difference(before - achieved(entry, goal), goal.measure, units)} ({percent(share)})"


def reduction_range(entry: DesignResult, goal: Goal, units: Units) -> str:
    """Give the least and the greatest reduction over the conditions. Empty where there is none."""
    if not (every := standings(entry, goal)):
        return reduced_by(entry, goal, units, bool(changed_today(entry)))
    shares = [each.reduction for each in every if each.reduction is not None]
    if any(each.is_worse for each in every) or not any(shares):
        return ""
    amounts = [each.avoided for each in every]
    low, high = (wording.difference(end(amounts), goal.measure, units) for end in (min, max))
    amount_range = low if low == high else f"between {low} and {high}"
    return f"{amount_range} ({_between(percent(min(shares)), percent(max(shares)))})"


def title(entry: DesignResult, goal: Goal, units: Units) -> str:
    """With conditions, a range over them all."""
    if isinstance(entry, PlacementResult) and not entry.is_placed:
        return {
            "infeasible": "No placement can meet these limits",
            "bound_only": "Only a lower bound was asked for",
        }.get(entry.status, "No placement was found that meets these limits")
    sensors, name, every = len(entry.sensors), goal_title(goal, entry.gamma), standings(entry, goal)
    today = changed_today(entry)
    if sensors and (by := reduction_range(entry, goal, units)):
        number, noun, start = sensors, "sensor", ""
        if today:
            start = " from today"
            if set(installed := typed_sensors(today)) <= set(typed_sensors(entry)):
                number, noun = sensors - len(installed), "new sensor"
        return f"{count(number, noun)} {'reduces' if number == 1 else 'reduce'} the {name} by {by}{start}"

    def over_all(values: Sequence[float]) -> str:
        return _between(*(amount(end(values), goal.measure, units) for end in (min, max)))

    value = over_all([each.value for each in every] or [achieved(entry, goal)])
    if today:
        before = [each.before for each in every] or [value_of(today.statistics, goal)]
        value += f", against {over_all(before)} today"
    return f"With {count(sensors, 'sensor') if sensors else 'no sensors'}, the {name} is {value}"


def against_today(entry: DesignResult, goal: Goal, units: Units) -> str:
    """What the installed sensors achieve already, and the whole design against no sensors."""
    if not entry.is_placed or not (today := changed_today(entry)):
        return ""
    value = amount(value_of(today.statistics, goal), goal.measure, units)
    text = (
        f"With today's {count(len(today.sensors), 'sensor')}{as_written(entry)}, it is {value} "
        f"and {percent(today.detected)} of incidents are detected."
    )
    if by := reduced_by(entry, goal, units):
        text += f" Against no sensors at all, the whole design reduces it by {by}."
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


def worst_case(
    entry: DesignResult, goal: Goal, conditions: Mapping[str, ConditionSummary], units: Units
) -> str:
    """Name the condition that leaves the most harm, and then the one furthest from its best reduction."""
    if not (every := standings(entry, goal)):
        return ""
    worst = weakest(every)
    left = amount(worst.value, goal.measure, units)
    if all(worst.value <= allowance(each.value) for each in every):
        text = f"All {len(every)} conditions leave the same harm: {left}."
    else:
        condition = conditions[worst.condition]
        about = describe(condition) + "; held out" * condition.hold_out
        before = amount(worst.before, goal.measure, units)
        text = (
            f"Of the {len(every)} conditions, the worst is \u201c{worst.condition}\u201d ({about}), which "
            f"leaves {left}, against {before} {'today' if changed_today(entry) else 'with no sensors'}."
        )
        if condition.hold_out and entry.across:
            fitted = weakest([each for each in every if not conditions[each.condition].hold_out])
            text += (
                f" The placement looks only at those that are not held out, where the worst is "
                f"\u201c{fitted.condition}\u201d, with {amount(fitted.value, goal.measure, units)}."
            )
    text += _against_bests(entry, every, conditions, goal.measure, units)
    if broken := [each.condition for each in every if not each.meets_bounds]:
        text += f" They do not meet the limits in {listed(broken)}."
    return text


def _against_bests(
    entry: DesignResult,
    every: Sequence[Standing],
    conditions: Mapping[str, ConditionSummary],
    measure: str,
    units: Units,
) -> str:
    if not (found := furthest_from_best(every)):
        return ""
    name, least = found
    best = "possible" if bests_are_proved(entry) else "that was found"
    given = f" with the sensors of {entry.keep.of}" if entry.keep else ""
    of_best = (
        f"of the best reduction {best} there{given}{', counted from no sensors' * bool(changed_today(entry))}"
    )
    among = "" if all(each.against_best for each in every) else " where the limits can be met"
    if (share := share_of_best(least.share)) == "100%":
        return f" In each{among}, the sensors give all {of_best}."
    avoided, most = (wording.difference(value, measure, units) for value in (least.avoided, least.best))
    verb = wording.avoid(measure)
    return (
        f" The sensors fall furthest short{among} in \u201c{name}\u201d ({describe(conditions[name])}). "
        f"They {verb} {avoided}, where the best sensors for it {verb} {most}: {share} {of_best}."
    )


def least_of_best(entry: DesignResult, goal: Goal, units: Units) -> str:
    """Name the condition in which a placement gives the least of the best reduction, in few words."""
    if not (found := furthest_from_best(standings(entry, goal))):
        return ""
    name, least = found
    if (share := share_of_best(least.share)) == "100%":
        return ""
    avoided, most = (wording.difference(value, goal.measure, units) for value in (least.avoided, least.best))
    verb = wording.avoid(goal.measure)
    return f"In \u201c{name}\u201d it {verb}s {avoided}, where the best {verb}s {most} ({share})."


def weakest_zone(entry: DesignResult) -> str:
    """Name the zone in which the largest share of the people is still reached."""
    zones = {name: zone for name, zone in entry.zones.items() if name != NO_ZONE}
    shares = {name: (zone.reached or 0.0) / zone.people for name, zone in zones.items() if zone.people}
    if len(shares) < 2 or not max(shares.values()):
        return ""
    name = max(shares, key=lambda name: shares[name])
    zone = entry.zones[name]
    reached, people, before = (
        wording.figure(value, "pr") for value in (zone.reached, zone.people, zone.baseline)
    )
    return (
        f"Of the zones, {name} has the largest share of its people reached: {reached} of {people} "
        f"on average, against {before} with no sensors."
    )


def share_of_best(share: float) -> str:
    """Round down, as the share is a guarantee."""
    return percent(math.floor(round(1000 * share, 6)) / 1000)


def in_brief(entry: DesignResult, results: StudyResults) -> list[str]:
    """The title, and what must be read with it."""
    goal = wording.judged_goal(entry)
    heading = f"{entry.name}: {title(entry, goal, results.units)}"
    more = [
        against_today(entry, goal, results.units),
        worst_case(entry, goal, results.conditions, results.units),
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
    if entry.short_in:
        wanted = f"to come near the best {goal_title(Goal.named(entry.objective), gamma)}"
        wanted += f" in every {entry.short_in}"
    elif entry.pareto:
        goals = (goal_title(Goal.named(name), gamma) for name in entry.pareto.objectives)
        wanted = f"a trade-off between {' and '.join(goals)}"
    elif not entry.across and len(entry.conditions) > 1:
        wanted += " in the study as written"
    within = f", with {wording.limits(entry.bounds, units, gamma)}" if entry.bounds else ""
    everywhere = (
        entry.across
        and entry.across != "zones"
        and not all(Goal.named(name).is_budget for name in entry.bounds)
    )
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
        return f"Dropping the rules would gain nothing{unproved}."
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
    if entry.short_in:
        text += " of the best reduction"
    elif whole.value > 0:
        text += f" ({percent(loss / whole.value)})"
    return f"Phasing loses {text} against choosing all at once{unproved}."


def over_budget(entry: DesignResult, sensor: SensorResult, units: Units) -> str:
    """Empty unless the budget bars the best site to take this sensor's place."""
    if not (other := sensor.over_budget):
        return ""
    site = wording.site(other.node, other.name, other.type)
    value = wording.judged_value(entry, other.value, units)
    if entry.short_in:
        value = f"a shortfall of {value}"
    cost = wording.costs(other)
    return f"The budget bars {site}, which would give {value} at a total cost of {cost}."


def as_written(entry: DesignResult) -> str:
    return ", as written" if len(entry.conditions) > 1 else ""


def bound_sentence(entry: PlacementResult, bound: float, units: Units) -> str:
    if entry.short_in:
        most = percent(math.ceil(round(1e4 * (1 - bound), 6)) / 1e4, 2)
        everywhere = f"in every {entry.short_in}"
        return f"No placement within the limits gives more than {most} of the best reduction {everywhere}"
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
        found.append(f"{bound_sentence(entry, entry.lower_bound, units)}.")
    for unmet in entry.unmet:
        text = f"Not met: {wording.limit(unmet.goal, unmet.bound, units, entry.gamma)}."
        if unmet.best is not None:
            best = amount(unmet.best, Goal.named(unmet.goal).measure, units, 7)
            text += f" The least that was found is {best}."
        found.append(text)
    return found
