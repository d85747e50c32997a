"""What a design achieves on a table, in the plain form in which the `evaluate` stage caches it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spotflow.data.table import ImpactTable
from spotflow.placement.detections import first_detections, first_shares
from spotflow.placement.evaluate import (
    detected_share,
    evaluate,
    goal_values,
    greedy_order,
    incident_weights,
    total_cost,
)
from spotflow.placement.problem import Goal, Problem, Solution
from spotflow.study.checked import EvaluationSpec

Scores = dict[str, Any]


def placed(solution: Solution) -> list[int] | None:
    return list(solution.sensors) if solution.status in ("optimal", "feasible") else None


def judged(problem: Problem, measure: str, front: Sequence[Goal] = ()) -> Problem:
    """With the impact that its answers are judged by as its objective: the first that it names."""
    goals = (goal for goal in (*front, *problem.goals) if not goal.is_budget)
    return replace(problem, objective=next(goals, Goal(measure, "mean")), aggregation={}, reduce=None)


def as_problem(e: EvaluationSpec, measure: str) -> Problem:
    """What a given design is judged by, and where its sensors could be moved."""
    infeasible = tuple(sorted(set(e.infeasible) - set(e.sensors)))
    fixed = tuple(node for node in e.fixed if node in e.sensors)
    return Problem(Goal(measure, "mean"), (), e.gamma, fixed, infeasible, None, e.weights, e.detection)


def score(
    table: ImpactTable,
    sensors: Sequence[int] | None,
    problem: Problem,
    measure: str,
    installed: Sequence[int] = (),
) -> Scores:
    """Under the problem's weights and detection, with the witnesses of `measure`. None is no placement."""
    setting: dict[str, Any] = {"weights": problem.weights, "detection": problem.detection}
    table = table.at([*(sensors or ()), *installed])

    def achieved(chosen: Sequence[int]) -> Scores:
        return {
            "detected": detected_share(table.of(measure), chosen, **setting),
            "statistics": evaluate(table, chosen, gamma=problem.gamma, **setting),
        }

    return ({"detected": None, "statistics": {}} if sensors is None else achieved(sensors)) | {
        "baseline": evaluate(table, (), gamma=problem.gamma, **setting),
        "today": achieved(installed) if installed else None,
        "weighted_incidents": int(np.count_nonzero(incident_weights(table, problem.weights))),
    }


def score_in_full(
    tables: Sequence[ImpactTable],
    sensors: Sequence[int] | None,
    problem: Problem,
    measure: str,
    memory: float = math.inf,
    earlier: Sequence[Sequence[int]] = ((),),
) -> Scores:
    """With each sensor's part, in the greedy order of `measure`. `problem` is as `judged` gives it.

    `earlier` holds the installed sensors, and then the other groups that come before the new ones.
    """
    installed = earlier[0]
    small = [table.at([*(sensors or ()), *installed]) for table in tables]
    unbounded = replace(problem, bounds=())

    def value(chosen: Sequence[int]) -> float:
        return goal_values(small, unbounded, chosen)[problem.objective]

    scores = score(small[0], sensors, problem, measure, installed)
    scores["today_value"] = value(installed) if installed else None
    if sensors is None:
        return scores | {"order": None, "by_sensor": []}
    from spotflow.placement.alternatives import Substitutes, alternatives

    steps = greedy_order(
        small[0], measure, sensors, weights=problem.weights, detection=problem.detection, earlier=earlier
    )
    order = [node for node, _ in steps]
    so_far = [value(order[:count]) for count in range(len(order) + 1)]
    found = first_detections(small[0].of(measure), order, problem.detection)
    first = first_shares(found, incident_weights(small[0], problem.weights), len(small[0].nodes))
    movable = set(order) - set(problem.fixed)
    others = alternatives(tables, problem, order, memory) if movable else {}
    by_sensor = []
    for at, node in enumerate(order):
        rest = order[:at] + order[at + 1 :]
        best, dearer = others.get(node, Substitutes([], None))
        by_sensor.append(
            {
                "node": node,
                "gain": so_far[at] - so_far[at + 1],
                "without": value(rest),
                "first": float(first[node]),
                "alternatives": best,
                "over_budget": dearer and [*dearer, total_cost([*rest, dearer[0]], problem.costs)],
            }
        )
    return scores | {"order": [measure, steps], "judged_value": so_far[-1], "by_sensor": by_sensor}
