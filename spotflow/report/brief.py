"""A design in a few plain sentences: what to buy, what it achieves, and how sure that is."""

from __future__ import annotations

from collections.abc import Sequence

from spotflow.data.measures import MEASURES
from spotflow.placement.problem import Goal
from spotflow.report import headline, wording
from spotflow.report.conditions import bests_are_proved
from spotflow.report.entries import achieved, best_proof, changed_today, gap_from, typed_sensors, value_of
from spotflow.report.wording import Units, amount, count, goal_title, percent
from spotflow.results.model import DesignResult, EvaluationResult, PlacementResult, SensorResult, StudyResults

_HOW_OFTEN = {"mean": "on average", "worst": "at worst"}


def to_buy(entry: DesignResult) -> list[SensorResult]:
    """List the sensors that are neither installed nor kept from an earlier phase."""
    kept = entry.keep.sensors if entry.keep else ()
    return [each for each in entry.by_sensor if not each.installed and each.node not in kept]


def purchase(entry: DesignResult) -> str:
    """Say how many sensors there are to buy, and for how much. The sentence is left open."""
    new = to_buy(entry)
    installed = sum(each.installed for each in entry.by_sensor)
    kept = len(entry.sensors) - len(new) - installed
    there = [f"the {installed} installed"] * bool(installed) + [f"the {kept} of the phase before"] * bool(
        kept
    )
    cost = sum(each.cost for each in new)
    price = f", for {wording.money(cost)}" if cost else ""
    if isinstance(entry, EvaluationResult):
        text = f"{count(len(entry.sensors), 'sensor')} as given{price}"
    elif not new:
        text = f"Add no sensors to {' and '.join(there)}" if there else "No sensor is needed"
    elif there:
        text = f"Add {count(len(new), 'sensor')} to {' and '.join(there)}{price}"
    else:
        text = f"Install {count(len(new), 'sensor')}{price}"
    if entry.today and (gone := set(typed_sensors(entry.today)) - set(typed_sensors(entry))):
        text += f", and give up {len(gone)} of today's"
    return text


def upkeep(entry: DesignResult, results: StudyResults) -> str:
    if not entry.yearly_cost:
        return ""
    text = f"Upkeep is {wording.money(entry.yearly_cost)} a year"
    if entry.lifetime_cost is not None:
        years = count(results.settings["lifetime.years"], "year")
        discounted = ", discounted" * bool(results.settings.get("lifetime.discount_rate"))
        text += (
            f". With the purchase, that makes {wording.money(entry.lifetime_cost)} over {years}{discounted}"
        )
    return f"{text}."


def harm(entry: DesignResult, goal: Goal, units: Units) -> str:
    """Give the harm with these sensors, against today's and against none."""
    traits = MEASURES[goal.measure]

    def told(value: float) -> str:
        return amount(value, goal.measure, units)

    value = told(achieved(entry, goal))
    if traits.effect and goal.statistic in _HOW_OFTEN and wording.unit(goal.measure, units):
        text = f"An incident then {traits.effect.format(value)} {_HOW_OFTEN[goal.statistic]}"
    else:
        text = f"The {goal_title(goal, entry.gamma)} is then {value}"
    if len(entry.conditions) > 1:
        text = f"As the study is written, {text[0].lower()}{text[1:]}"
    against = []
    if today := changed_today(entry):
        against.append(f"{told(value_of(today.statistics, goal))} today")
    if entry.sensors and not traits.detected:
        against.append(f"{told(value_of(entry.baseline, goal))} with no sensors")
    return f"{text}, against {' and '.join(against)}." if against else f"{text}."


def detection(entry: DesignResult, seconds: float | None) -> str:
    """`seconds` is the mean time to detection of the incidents that are detected."""
    if not entry.sensors:
        return ""
    text = f"The sensors detect {percent(entry.detected)} of incidents"
    if today := changed_today(entry):
        text += f" ({percent(today.detected)} today)"
    if seconds is not None:
        text += f", after {wording.span(seconds)} on average" if seconds else ", at once"
    return f"{text}."


def proof(entry: PlacementResult, placements: Sequence[PlacementResult]) -> tuple[bool, float | None]:
    """Tell whether it is proved best, and otherwise its gap from the best lower bound, if there is one."""
    if entry.status == "optimal":
        return True, 0.0
    best = best_proof(entry, placements)
    if not best or best.lower_bound is None:
        return False, None
    gap = gap_from(entry, best.lower_bound)
    if entry.short_in and not bests_are_proved(entry):
        return False, gap if entry.finished else None
    return gap <= 1e-12 and not entry.short_in, gap


def how_sure(entry: PlacementResult, results: StudyResults) -> str:
    is_proved, gap = proof(entry, results.placements)
    limits = wording.limits(entry.bounds, results.units, entry.gamma)
    within = " and ".join(filter(None, [limits and f"with {limits}", "under the rules" * bool(entry.rules)]))
    choice = f"choice {within}".strip()
    better = f"has a lower {headline.aim(entry)}"
    if entry.short_in:
        better = f"comes nearer the best for every {entry.short_in} at once"
    elif entry.pareto:
        better = "does better on both objectives"
    elif not entry.across and not Goal.named(entry.objective).is_budget:
        better = "does better" + " as the study is written" * (len(entry.conditions) > 1)
    if is_proved:
        return f"No other {choice} {better} (proved)."
    if gap is None:
        return f"It is not proved that no other {choice} {better}."
    return f"If another {choice} {better}, it is by at most {wording.gap_percent(gap)} (proved)."


def against_placement(entry: DesignResult, units: Units) -> str:
    """Grade an evaluation by the study's best placement of its size or cost."""
    if not isinstance(entry, EvaluationResult) or not (rival := entry.compared_with):
        return ""
    goal = Goal.named(rival.goal)
    own = achieved(entry, goal)
    cost = "no greater lifetime cost" if entry.yearly_cost and entry.lifetime_cost else "no greater cost"
    alike = count(len(entry.sensors), "sensor") if rival.alike_in == "ns" else cost
    best = amount(rival.value, goal.measure, units)
    text = f"The study's best placement of {alike}, {rival.name}, gives {best}"
    if rival.share is None:
        return f"{text}, against {amount(own, goal.measure, units)} here."
    before = value_of(entry.baseline, goal)
    avoided, most = (wording.difference(before - value, goal.measure, units) for value in (own, rival.value))
    verb = wording.avoid(goal.measure)
    return f"{text}. These {verb} {avoided} where it {verb}s {most}: {percent(rival.share)} as much."


def in_one_line(entry: DesignResult, goal: Goal, results: StudyResults, names_goal: bool) -> str:
    if not entry.is_placed:
        return headline.title(entry, goal, results.units)
    parts = [
        count(len(entry.sensors), "sensor") + (f" for {wording.money(entry.cost)}" if entry.cost else "")
    ]
    value = amount(achieved(entry, goal), goal.measure, results.units)
    parts.append(f"a {goal_title(goal, entry.gamma)} of {value}" if names_goal else value)
    parts.append(f"{percent(entry.detected)} detected")
    if isinstance(entry, PlacementResult):
        parts.append(short_proof(entry, results.placements))
    return ", ".join(parts)


def short_proof(entry: PlacementResult, placements: Sequence[PlacementResult]) -> str:
    if not entry.is_placed:
        return wording.STATUSES[entry.status]
    is_proved, gap = proof(entry, placements)
    text = (
        "proved best" if is_proved else "not proved" if gap is None else f"within {wording.gap_percent(gap)}"
    )
    if len(entry.conditions) > 1 and not entry.across and (is_proved or gap is not None):
        text += " as written"
    return text + ", stopped early" * (not entry.finished)
