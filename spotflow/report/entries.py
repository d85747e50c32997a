"""Questions about the entries of `results.json`, among them which one the report opens on."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

from spotflow.data.measures import MEASURES
from spotflow.placement.problem import COST, LIFETIME_COST, YEARLY_COST, Goal, allowance
from spotflow.placement.score import Statistics
from spotflow.reading.encodings import quote
from spotflow.report.wording import Units, count, goal_title, limits, site
from spotflow.results.model import (
    AtOnce,
    ConditionResult,
    DesignResult,
    PlacementResult,
    StudyResults,
    Today,
)

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    """Groups and their members keep the order of `items`."""
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def achieved(entry: DesignResult, goal: Goal) -> float:
    if goal.is_budget:
        costs = {COST: entry.cost, YEARLY_COST: entry.yearly_cost, LIFETIME_COST: entry.lifetime_cost or 0.0}
        return costs.get(goal, len(entry.sensors))
    return value_of(entry.statistics, goal)


def value_of(statistics: Statistics, goal: Goal) -> float:
    return statistics[goal.measure][goal.statistic]


def ordered_sensors(entry: DesignResult) -> list[str]:
    """In greedy order, where there is one."""
    order = entry.greedy_order
    return [step.sensor for step in order.steps] if order else list(entry.sensors)


def typed_sensors(design: DesignResult | Today | AtOnce) -> list[tuple[str, str | None]]:
    """Give each sensor's node and type. Two sensors are the same only if both agree."""
    return [(node, (design.sensor_types or {}).get(node)) for node in design.sensors]


def site_labels(entry: DesignResult) -> dict[str, str]:
    """Each sensor as it is shown, by its id: with its site's name first, where it has one."""
    names = {sensor.node: sensor.name for sensor in entry.by_sensor}
    return {node: site(node, names.get(node), sensor_type) for node, sensor_type in typed_sensors(entry)}


def site_list(nodes: Sequence[str], labels: Mapping[str, str]) -> str:
    """Bare ids stand as the old commands take them."""
    named = [labels.get(node, node) for node in nodes]
    return " ".join(map(quote, nodes)) if named == list(nodes) else "; ".join(named)


def ordered_labels(entry: DesignResult) -> list[str]:
    labels = site_labels(entry)
    return [labels[node] for node in ordered_sensors(entry)]


def changed_today(entry: DesignResult) -> Today | None:
    """Give today's figures if the design is not just the installed sensors. Gains then count from them."""
    return (
        entry.today if entry.today and set(typed_sensors(entry.today)) != set(typed_sensors(entry)) else None
    )


def reduction(entry: DesignResult | ConditionResult, goal: Goal, from_today: bool = False) -> float | None:
    """Give the share of the impact with no sensors, or with today's, that is avoided.

    None where that means nothing.
    """
    before = value_of(entry.today.statistics if from_today and entry.today else entry.no_sensors, goal)
    after = value_of(entry.statistics, goal)
    if MEASURES[goal.measure].detected or before <= 0 or not 0 <= after <= allowance(before):
        return None
    return max(0.0, 1 - after / before)


def impact_goal(entry: DesignResult, fallback: Goal) -> Goal:
    """The impact that a design is judged by: its objective, or else the first that it bounds."""
    if not isinstance(entry, PlacementResult):
        return fallback
    goals = map(
        Goal.named, [*(entry.pareto.objectives if entry.pareto else ()), entry.objective, *entry.bounds]
    )
    return next((goal for goal in goals if not goal.is_budget), fallback)


def problem_key(entry: PlacementResult) -> tuple[str, str]:
    """Equal for answers to the same problem. Each solver spaces a front's points in its own way."""
    return entry.name, entry.solver if entry.pareto else ""


def rivals(entry: PlacementResult, placements: Sequence[PlacementResult]) -> list[PlacementResult]:
    """Every solver's answer to this entry's problem."""
    return [other for other in placements if problem_key(other) == problem_key(entry)]


def best_proof(entry: PlacementResult, placements: Sequence[PlacementResult]) -> PlacementResult | None:
    """Give the answer with the highest lower bound, which holds whichever solver proved it."""
    if entry.value is None:
        return None
    proofs = [
        other
        for other in (entry, *rivals(entry, placements))
        if other.lower_bound is not None and other.lower_bound <= allowance(entry.value)
    ]
    return max(proofs, key=lambda other: other.lower_bound or 0.0, default=None)


def gap_from(entry: PlacementResult, bound: float) -> float:
    """Give the share of its value by which an answer is above a bound. A robust value is a share already."""
    value = entry.value or 0.0
    return max(0.0, value - bound) / (1.0 if entry.short_in else abs(value) or abs(bound) or 1.0)


def best_of(entries: Sequence[PlacementResult], goal: Goal | None = None) -> PlacementResult:
    """The least by this goal, or by value. Ties go to fewer sensors, a better proof, and then the first."""

    def value(entry: PlacementResult) -> float:
        return achieved(entry, goal) if goal else entry.value or 0.0

    placed = [entry for entry in entries if entry.is_placed]
    if not placed:
        return min(entries, key=lambda entry: entry.status != "infeasible")
    least = allowance(min(map(value, placed)))
    return min(
        (entry for entry in placed if value(entry) <= least),
        key=lambda e: (
            len(e.sensors),
            e.status != "optimal",
            math.inf if e.gap is None else e.gap,
        ),
    )


def family_of(entry: PlacementResult) -> str:
    """The name that the study gave it, before a sweep or a front was spread out."""
    point = entry.sweep or entry.pareto
    return point.of if point else entry.name


def pick(family: Sequence[PlacementResult]) -> tuple[PlacementResult, Goal]:
    """The answer that stands for one placement of the study, and the goal by which its points were ranked."""
    goal = Goal.named(family[0].objective)
    # The cheap end of a front, or of a sweep over an impact's bound, has no sensors at all.
    spread = (member for member in family if member.pareto or member.sweep)
    goal = next((impact_goal(member, goal) for member in spread), goal)
    entry = best_of(family, goal)
    if family[0].across and family[0].sweep and entry.is_placed:
        # Such points are not chosen for base, where a looser one may well do worse.
        placed = [member for member in family if member.is_placed]
        entry = min(placed, key=lambda member: _over_all(member, goal))
    return (entry if entry.pareto else best_of(rivals(entry, family))), goal


def _over_all(entry: PlacementResult, goal: Goal) -> tuple[float, int]:
    """The sum over the conditions of the share of the impact that is left."""
    shares = (
        value_of(there.statistics, goal) / (value_of(there.no_sensors, goal) or 1)
        for there in (() if goal.is_budget else entry.conditions.values())
    )
    return sum(shares), len(entry.sensors)


def featured(placements: Sequence[PlacementResult], units: Units) -> tuple[int, str]:
    """The position of the placement that the report opens on, and why it is that one."""
    name = family_of(placements[0])
    family = [entry for entry in placements if family_of(entry) == name]
    entry, goal = pick(family)
    why = f"Shown first because \u201c{name}\u201d is the first placement of this run."
    objective = goal_title(goal, entry.gamma)
    points = len({tuple(member.sweep.bounds.items()) for member in family if member.sweep})
    if entry.is_placed and entry.sweep and points > 1:
        point = limits(entry.sweep.bounds, units, entry.gamma)
        why += f" Of its sweep's {points} points, this one ({point}) has the lowest {objective}"
        why += " over the conditions." if entry.across else "."
    if entry.is_placed and entry.pareto:
        why += (
            f" This is the point of its Pareto front with the lowest {objective};"
            " \u201cTrade-offs\u201d shows the whole front."
        )
    solvers = len({member.solver for member in family})
    if entry.is_placed and solvers > 1:
        why += f" None of its {count(solvers, 'solver')} did better."
    return next(index for index, other in enumerate(placements) if other is entry), why


def leading(results: StudyResults) -> DesignResult | None:
    """The design that the report opens on, if there is one and it has a placement."""
    placements = results.placements
    first = featured(placements, results.units)[0] if placements else 0
    return next((entry for entry in results.designs[first : first + 1] if entry.is_placed), None)
