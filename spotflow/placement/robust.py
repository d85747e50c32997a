"""Placing across conditions: each condition's own optimum, and the minimax regret against those.

The problem is first solved for each condition alone. Those solutions scale the robust objective, start its
search and bound it from below.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from spotflow.data.table import ImpactTable
from spotflow.placement.across import REGRETS, ConditionOptimum, combine_conditions
from spotflow.placement.evaluate import already_zero, goal_values
from spotflow.placement.problem import Problem, Solution, SolveOptions, allowance

_FINER = 10
"""An error in a condition's best is magnified in `kept`, so a robust placement's bests get a smaller gap."""
_ROUNDING = 1e-12

Optima = Mapping[int, ConditionOptimum | None]
"""By condition. None where no placement is known to meet the bounds."""


@dataclass(frozen=True, eq=False)
class ConditionTables:
    """An impact table for each condition, all with the same nodes. The first is the study as written."""

    tables: Sequence[ImpactTable]
    training_weights: Mapping[int, float]
    """The weight of each condition that is not held out."""


@dataclass(frozen=True, eq=False)
class Solutions:
    """All that the solvers found for one problem, which is given as it stands in a single condition."""

    problem: Problem
    own: Sequence[Solution] = ()
    """The placement's own solution, or those of its Pareto front."""
    per_condition: Sequence[Solution] = ()


def per_condition_solver(solver: str, options: SolveOptions, across: str | None) -> tuple[str, SolveOptions]:
    """Choose a solver that proves for a condition's best, since a heuristic would flatter itself."""
    gap = options.gap / (_FINER if across in REGRETS else 1)
    return "mip" if solver == "mip" else "auto", SolveOptions(options.seed, options.time_limit, gap)


def starting_placements(conditions: ConditionTables, found: Solutions) -> list[tuple[int, ...]]:
    """List the distinct best placements of the conditions that are not held out."""
    bests = (found.per_condition[at] for at in conditions.training_weights if found.per_condition)
    return list(dict.fromkeys(best.sensors for best in bests if best.value is not None))


def lower_bound(problem: Problem, found: Solutions) -> float:
    """Bound the objective of a problem across conditions by each condition's own lower bound."""
    bounds = [found.per_condition[part.condition].lower_bound for part in problem.objective.parts]
    return problem.objective.combine([-math.inf if bound is None else bound for bound in bounds])


def condition_optimum(
    conditions: ConditionTables, at: int, found: Solutions, rivals: Sequence[Solutions] = ()
) -> ConditionOptimum | None:
    """Give the best that is known for one condition.

    Unless it is proved, every placement that was met on the way is tried too, and so are those of `rivals`,
    which answer the same problem.
    """
    problem = found.problem
    table = conditions.tables[at].select_measures(problem.measures)
    best = found.per_condition[at]
    baseline = goal_values(table, problem, ())[problem.objective]
    if best.status == "optimal" and best.value is not None:
        return ConditionOptimum(baseline, best.value, best.sensors)
    others = [solution for each in (found, *rivals) for solution in each.per_condition[at : at + 1]]
    others += [solution for each in rivals for solution in each.own]
    placements = [solution.sensors for solution in others if solution.value is not None]
    placements += [sensors for each in (found, *rivals) for sensors in starting_placements(conditions, each)]
    table = table.select_nodes({node for sensors in placements for node in sensors})
    feasible = []
    for sensors in dict.fromkeys(placements):
        values = goal_values(table, problem, sensors)
        if all(values[goal] <= allowance(bound) for goal, bound in problem.bounds):
            feasible.append(ConditionOptimum(baseline, values[problem.objective], sensors))
    return min(feasible, key=lambda each: each.best, default=None)


def optimum_is_proved(conditions: ConditionTables, at: int, found: Solutions) -> bool:
    """Tell whether a condition's best is proved. Where there is no harm, having no sensors is the best."""
    harmless = already_zero([conditions.tables[at]], found.problem)
    return found.per_condition[at].status == "optimal" or bool(harmless)


def across_problem(conditions: ConditionTables, problem: Problem, how: str | None, optima: Optima) -> Problem:
    """Pose the problem across the conditions. Where no optimum is known, a value of 0 stands in for it."""
    if how is None:
        return problem
    known = {
        at: optima[at]
        or ConditionOptimum(goal_values(conditions.tables[at], problem, ())[problem.objective], 0.0)
        for at in (conditions.training_weights if how in REGRETS else ())
    }
    return combine_conditions(problem, how, conditions.training_weights, known)


def pose_across(
    conditions: ConditionTables, found: Solutions, how: str | None, rivals: Sequence[Solutions] = ()
) -> Problem:
    """Pose the problem across the conditions, against the best that is known for each."""
    needed = conditions.training_weights if how in REGRETS else ()
    optima = {at: condition_optimum(conditions, at, found, rivals) for at in needed}
    return across_problem(conditions, found.problem, how, optima)


def robust_claim(
    conditions: ConditionTables, found: Solutions, optima: Optima, solution: Solution, how: str
) -> Solution:
    """Give what can be claimed of a robust solution.

    It is only as sure as the optima that it is measured against, which may since have fallen.
    """
    if solution.value is None:
        return solution
    if solution.value < _ROUNDING:
        solution = replace(solution, value=0.0, lower_bound=solution.lower_bound and 0.0)
    unproved = {
        at: found.per_condition[at]
        for at in conditions.training_weights
        if not optimum_is_proved(conditions, at, found)
    }
    if not unproved:
        return solution

    def regret(against: Optima) -> float:
        problem = replace(across_problem(conditions, found.problem, "robust", against), bounds=())
        return goal_values(conditions.tables, problem, solution.sensors)[problem.objective]

    note = f"The best placement is not proved in every {REGRETS[how]}, "
    note += "so this is measured against the best found."
    floors = {at: best.lower_bound for at, best in unproved.items() if best.lower_bound is not None}
    if len(floors) == len(unproved):
        ideal = {at: each and each._replace(best=floors.get(at, each.best)) for at, each in optima.items()}
        least = int(1000 * (1 - regret(ideal))) / 10
        note += f" Against the lower bounds, its share of the best reduction is at least {least:g}%."
    return replace(
        solution,
        status="feasible",
        value=regret(optima),
        finished=solution.finished and all(best.finished for best in unproved.values()),
        notes=(*solution.notes, note),
    )
