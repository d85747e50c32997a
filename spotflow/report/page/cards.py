"""The first screen's cards: the harm, the incidents detected, and the proof."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from spotflow.data.measures import MEASURES
from spotflow.placement.problem import Goal
from spotflow.report import wording
from spotflow.report.conditions import bests_are_proved
from spotflow.report.entries import (
    achieved,
    best_proof,
    changed_today,
    gap_from,
    reduction,
    value_of,
)
from spotflow.report.headline import aim, as_written, bound_sentence, reduced_by
from spotflow.report.wording import (
    Units,
    amount,
    count,
    gap_percent,
    goal_title,
    percent,
)
from spotflow.results.model import (
    DesignResult,
    PlacementResult,
)


@dataclass(frozen=True)
class Card:
    title: str
    figure: str
    detail: str
    bar: float | None = None
    """The share of a bar to fill."""
    tone: str = ""


def impact_card(entry: DesignResult, goal: Goal, units: Units) -> Card:
    heading = wording.capital(goal_title(goal, entry.gamma)) + as_written(entry)
    value = amount(achieved(entry, goal), goal.measure, units)
    if MEASURES[goal.measure].detected:
        return Card(heading, value, "A missed incident counts as 0, so read this with the share detected.")
    before = amount(entry.baseline[goal.measure][goal.statistic], goal.measure, units)
    share = reduction(entry, goal)
    detail = f"{'Down from' if share else 'Against'} {before} with no sensors."
    if today := changed_today(entry):
        share = reduction(entry, goal, from_today=True)
        now = amount(value_of(today.statistics, goal), goal.measure, units)
        detail = f"{'Down from' if share else 'Against'} {now} today, and {before} with no sensors."
    elif not entry.sensors:
        detail = "With no sensors in place."
    if MEASURES[goal.measure].is_time:
        detail += " A missed incident counts until the simulation ends."
    elif MEASURES[goal.measure].curve and not wording.unit(goal.measure, units):
        detail += " In the impact file's own unit."
    return Card(heading, value, detail, None if share is None else 1 - share, "impact")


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
    return Card("Incidents detected" + as_written(entry), percent(share), detail, share)


def reconciled(entry: DesignResult, goal: Goal, harm_detected: float, missed: str, units: Units) -> str:
    """Why the reduction and the share detected differ.

    `harm_detected` is the detected incidents' share of the unchecked harm, and `missed` the others' mean.
    """
    by = reduced_by(entry, Goal(goal.measure, "mean"), units)
    share = entry.detected or 0.0
    if not by or not 0 < share < 1:
        return ""
    start = ", from no sensors," * bool(changed_today(entry))
    size = "the smaller ones" if harm_detected > share else "not the smaller ones"
    return (
        f"A reduction of {by} in the mean{start} goes with {percent(share)} detected because the "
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
    proviso, robust = f" without a higher {second}" if front else "", entry.short_in
    if entry.status == "optimal":
        better = f"comes nearer the best in every {robust}" if robust else f"has a lower {aim(entry)}"
        detail = f"No placement within the limits {better}{proviso}."
        return Card(heading, "Proved best", detail, tone="good")
    value = entry.value or 0.0
    if value == 0 and entry.lower_bound is None:
        return Card(heading, "Nothing to lower", "This says nothing of where sensors belong.", tone="warn")
    if robust and not entry.finished and not bests_are_proved(entry):
        detail = f"The best of each {robust}, which it is measured against, is not proved."
        return Card(heading, "Not proved", detail, tone="warn")
    proof = best_proof(entry, placements)
    if not proof or proof.lower_bound is None:
        return Card(
            heading, "Not proved", "No lower bound is known: a better placement may exist.", tone="warn"
        )
    bound = proof.lower_bound
    gap = gap_from(entry, bound)
    detail = f"{bound_sentence(entry, bound, units)}{proviso}."
    if unsure := robust and not bests_are_proved(entry):
        detail += " That is against the best found in each."
    if gap <= 1e-12:
        return Card(heading, "Matches the bound", detail, tone="" if unsure else "good")
    tone = "warn" if gap > 0.01 else ""
    return Card(heading, f"Within {gap_percent(gap)}", f"{detail} A better one may exist.", tone=tone)
