"""What a set of sensors achieves on an impact table, in all and sensor by sensor."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from spotflow.data.strata import Stratum
from spotflow.data.table import ImpactTable
from spotflow.placement.detections import first_detections, first_shares
from spotflow.placement.evaluate import (
    detected_share,
    evaluate,
    goal_values,
    greedy_order,
    incident_weights,
)
from spotflow.placement.problem import Goal, Problem

Figure = Annotated[float, "NaN where there is none, which JSON has as null"]
Statistics = Mapping[str, Mapping[str, Figure]]
"""By measure and then by statistic."""


@dataclass(frozen=True)
class Achievement:
    statistics: Statistics
    detected: float


@dataclass(frozen=True)
class Substitute:
    node: int
    value: float


@dataclass(frozen=True)
class SensorScore:
    node: int
    mean: float
    """The mean impact once this sensor and those before it are in place."""
    gain: float
    without: float
    first: float
    alternatives: tuple[Substitute, ...]
    over_budget: Substitute | None


@dataclass(frozen=True)
class Score:
    """Values are of the reporting problem's objective, and only `score_in_full` gives them."""

    achieved: Achievement | None
    """None when there is no placement."""
    no_sensors: Statistics
    today: Achievement | None
    """None when no sensor is installed."""
    weighted_incidents: int
    value: float | None = None
    today_value: float | None = None
    by_sensor: tuple[SensorScore, ...] = ()


def reporting_problem(problem: Problem, measure: str, front: Sequence[Goal] = ()) -> Problem:
    """Copy a problem for reporting, with no reductions and the first impact that it names as objective."""
    goals = (goal for goal in (*front, *problem.goals) if not goal.is_budget)
    return replace(problem, objective=next(goals, Goal(measure, "mean")), aggregation={}, reduce=None)


def sensing(problem: Problem) -> dict[str, Any]:
    """Give the evaluator's arguments that say how incidents weigh and how the alarm is raised."""
    return {
        "weights": problem.weights,
        "detection": problem.detection,
        "confirmations": problem.confirmations,
    }


def score(
    table: ImpactTable,
    sensors: Sequence[int] | None,
    problem: Problem,
    measure: str,
    installed: Sequence[int] = (),
    strata: Sequence[Stratum] = (),
) -> Score:
    """Score sensors under the problem's weights and detection, with the witnesses of `measure`."""
    table = table.select_nodes([*(sensors or ()), *installed])
    how = sensing(problem)
    strata = strata if problem.weights is None else ()  # Other weights make it no sample of the whole.

    def achievement(chosen: Sequence[int]) -> Achievement:
        return Achievement(
            evaluate(table, chosen, gamma=problem.gamma, strata=strata, **how),
            detected_share(table.for_measure(measure), chosen, **how),
        )

    return Score(
        achieved=None if sensors is None else achievement(sensors),
        no_sensors=achievement(()).statistics,
        today=achievement(installed) if installed else None,
        weighted_incidents=int(np.count_nonzero(incident_weights(table, problem.weights))),
    )


def score_in_full(
    tables: Sequence[ImpactTable],
    sensors: Sequence[int] | None,
    problem: Problem,
    measure: str,
    installed: Sequence[int] = (),
    strata: Sequence[Stratum] = (),
    earlier: Sequence[Sequence[int]] = (),
    memory: float = math.inf,
) -> Score:
    """Score sensors, and give each one's part in the greedy order of `measure`.

    The installed sensors come first, and then each group of `earlier`. `problem` is a reporting problem.
    """
    small = [table.select_nodes([*(sensors or ()), *installed]) for table in tables]
    unbounded = replace(problem, bounds=())

    def value(chosen: Sequence[int]) -> float:
        return goal_values(small, unbounded, chosen)[problem.objective]

    whole = score(small[0], sensors, problem, measure, installed, strata)
    whole = replace(whole, today_value=value(installed) if installed else None)
    if sensors is None:
        return whole
    from spotflow.placement.alternatives import Substitutes, alternatives

    steps = greedy_order(small[0], measure, sensors, earlier=[installed, *earlier], **sensing(problem))
    order = [node for node, _ in steps]
    so_far = [value(order[:count]) for count in range(len(order) + 1)]
    found = first_detections(small[0].for_measure(measure), order, problem.detection, problem.confirmations)
    first = first_shares(found, incident_weights(small[0], problem.weights), len(small[0].nodes))
    movable = set(order) - set(problem.fixed)
    others = alternatives(tables, problem, order, memory) if movable else {}

    def part(at: int, node: int, mean: float) -> SensorScore:
        rest = order[:at] + order[at + 1 :]
        best, dearer = others.get(node, Substitutes([], None))

        return SensorScore(
            node,
            mean,
            gain=so_far[at] - so_far[at + 1],
            without=value(rest),
            first=float(first[node]),
            alternatives=tuple(Substitute(*each) for each in best),
            over_budget=Substitute(*dearer) if dearer else None,
        )

    by_sensor = tuple(part(at, node, mean) for at, (node, mean) in enumerate(steps))
    return replace(whole, value=so_far[-1], by_sensor=by_sensor)
