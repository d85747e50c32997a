"""The first screen: what a design achieves, in plain words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from spotflow.data.measures import MEASURES
from spotflow.placement.problem import Goal, allowance
from spotflow.report import wording
from spotflow.report.entries import achieved, is_placed, rivals
from spotflow.report.wording import Entry, Units, amount, count, gap_percent, goal_title, percent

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


def reduction(entry: Entry, goal: Goal) -> float | None:
    """The share of the impact with no sensors that is avoided; None where that means nothing."""
    before, after = entry["baseline"][goal.measure][goal.statistic], achieved(entry, goal)
    if MEASURES[goal.measure].detected or before <= 0 or not 0 <= after <= allowance(before):
        return None
    return max(0.0, 1 - after / before)


def title(entry: Entry, goal: Goal, units: Units) -> str:
    if not is_placed(entry):
        return {
            "infeasible": "No placement can meet these limits",
            "bound_only": "Only a lower bound was asked for",
        }.get(entry["status"], "No placement was found that meets these limits")
    sensors, cut = len(entry["sensors"]), reduction(entry, goal)
    if sensors and cut:
        verb = "cuts" if sensors == 1 else "cut"
        return f"{count(sensors, 'sensor')} {verb} the {goal_title(goal)} by {percent(cut)}"
    value = amount(achieved(entry, goal), goal.measure, units)
    return f"With {count(sensors, 'sensor') if sensors else 'no sensors'}, the {goal_title(goal)} is {value}"


def question(entry: Entry, units: Units) -> str:
    """What the solver was asked."""
    names = (entry.get("pareto") or {}).get("objectives", [entry["objective"]])
    goals = [goal_title(Goal.parse(name)) for name in names]
    aim = f"the lowest {goals[0]}" if len(goals) == 1 else f"a trade-off between {' and '.join(goals)}"
    return f"The aim: {aim}" + (
        f", with {wording.limits(entry['bounds'], units)}." if entry["bounds"] else "."
    )


def one_line(names: Sequence[str]) -> Sequence[str]:
    """As many of the first names as fit on a line."""
    widths = accumulate(len(name) + 3 for name in names)
    return names[: max(1, sum(width <= _LINE for width in widths))]


def impact_card(entry: Entry, goal: Goal, units: Units) -> Card:
    heading = wording.capital(goal_title(goal))
    value = amount(achieved(entry, goal), goal.measure, units)
    if MEASURES[goal.measure].detected:
        return Card(heading, value, "A missed incident counts as 0, so read this with the share detected.")
    before = amount(entry["baseline"][goal.measure][goal.statistic], goal.measure, units)
    cut = reduction(entry, goal)
    detail = f"{'Down from' if cut else 'Against'} {before} with no sensors."
    if not entry["sensors"]:
        detail = "With no sensors in place."
    if goal.measure == "td":
        detail += " A missed incident counts until the simulation ends."
    elif goal.measure != "nfd" and not wording.unit(goal.measure, units):
        detail += " In the impact file's own unit."
    return Card(heading, value, detail, None if cut is None else 1 - cut, "impact")


def detection_card(entry: Entry, incidents: int, missed: str, *, weighted: bool, imperfect: bool) -> Card:
    """`missed` is the mean impact of the missed incidents, where that says something."""
    share, simulated = entry["detected"], count(incidents, "simulated incident")
    if weighted or imperfect:
        detail = f"{'The expected share of' if imperfect else 'Of'} {simulated}"
        detail += ", counted by their weights." if weighted else "."
    else:
        detail = f"{round(share * incidents):,} of {simulated}."
    if missed:
        detail += f" The missed ones average {missed}."
    return Card("Incidents detected", percent(share), detail, share)


def proof_card(entry: Entry, placements: Sequence[Entry], units: Units) -> Card:
    heading = "How close to the best"
    if "solver" not in entry:
        return Card(heading, "Not optimised", "These sensors were given, and only evaluated.")
    objective = Goal.parse(entry["objective"])
    # What is proved of a Pareto point holds only among placements as good in the second objective.
    front = entry.get("pareto")
    proviso = f" without a higher {goal_title(Goal.parse(front['objectives'][1]))}" if front else ""
    if entry["status"] == "optimal":
        detail = f"No placement within the limits has a lower {goal_title(objective)}{proviso}."
        return Card(heading, "Proved best", detail, tone="good")
    value = entry["value"]
    if value == 0 and entry["lower_bound"] is None:
        return Card(heading, "Nothing to lower", "This says nothing of where sensors belong.", tone="warn")
    # A bound holds for the problem, whichever solver proved it.
    proofs = [
        other
        for other in (entry, *rivals(entry, placements))
        if other["lower_bound"] is not None and other["lower_bound"] <= allowance(value)
    ]
    if not proofs:
        return Card(
            heading, "Not proved", "No lower bound is known: a better placement may exist.", tone="warn"
        )
    proof = max(proofs, key=lambda other: other["lower_bound"])
    bound = proof["lower_bound"]
    gap = entry["gap"] if proof is entry else (value - bound) / (abs(value) or abs(bound) or 1.0)
    floor = amount(bound, objective.measure, units, 6)
    detail = f"No placement within the limits gets below {floor}{proviso}, as {proof['solver']} proved."
    if gap <= 1e-12:
        return Card(heading, "Matches the bound", detail, tone="good")
    tone = "warn" if gap > 0.01 else ""
    return Card(heading, f"Within {gap_percent(gap)}", f"{detail} A better one may exist.", tone=tone)


def alerts(entry: Entry, units: Units) -> list[str]:
    """What a reader must know before trusting the figures."""
    found = []
    if not entry.get("finished", True):
        outcome = "This is the best it had found." if is_placed(entry) else "More time may change the answer."
        found.append(f"The solver was stopped before it finished. {outcome}")
    if entry.get("status") == "not_found":
        found.append("It is not proved that none exists.")
    if not is_placed(entry) and entry["lower_bound"] is not None:
        goal = Goal.parse(entry["objective"])
        floor = amount(entry["lower_bound"], goal.measure, units, 6)
        found.append(f"No placement within the limits has a {goal_title(goal)} below {floor}.")
    for unmet in entry.get("unmet", ()):
        text = f"Not met: {wording.limit(unmet['goal'], unmet['bound'], units)}."
        if unmet["best"] is not None:
            best = amount(unmet["best"], Goal.parse(unmet["goal"]).measure, units, 7)
            text += f" The least that was found is {best}."
        found.append(text)
    return found
