"""Installing in phases: a later placement keeps the sensors of an earlier one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from spotflow.placement.evaluate import goal_values
from spotflow.placement.problem import Problem, Solution
from spotflow.placement.robust import ConditionTables, Solutions, pose_across
from spotflow.placement.solvers.catalogue import problem_faults


@dataclass(frozen=True)
class Comparison:
    """One objective's values for a placement, and for a freer one that keeps nothing or has no rules."""

    kept: float
    """The value with the kept sensors alone."""
    own: float | None
    freer: float | None


def best_to_keep(solutions: Sequence[Solution]) -> int | None:
    """Pick the best of several solvers' solutions, by its position. None if none of them has a placement."""
    placed = [at for at, solution in enumerate(solutions) if solution.value is not None]
    return min(placed, key=lambda at: (solutions[at].value, len(solutions[at].sensors)), default=None)


def keeping(problem: Problem, kept: Sequence[int]) -> Problem:
    """Fix the kept sensors, even where the problem rules their sites out."""
    fixed = {*problem.fixed, *kept}
    return replace(
        problem, fixed=tuple(sorted(fixed)), infeasible=tuple(sorted(set(problem.infeasible) - fixed))
    )


def failure_to_keep(problem: Problem, kept: Sequence[int] | None, name: str) -> Solution | None:
    """Give the solution of a phase that needs no solver, because the placement `name` leaves it no way."""
    if kept is None:
        return Solution("not_found", notes=(f"{name} has no placement whose sensors could be kept.",))
    faults = set(problem_faults(keeping(problem, kept))) - set(problem_faults(problem))
    notes = sorted(f"With the sensors of {name}, {fault.cause}. Bounds are totals." for fault in faults)
    return Solution("infeasible", notes=tuple(notes)) if notes else None


def compare(
    conditions: ConditionTables, problem: Problem, kept: Sequence[int], own: Solution, freer: Solution | None
) -> Comparison:
    """Value a placement, its kept sensors and a freer placement by the objective of `problem`."""

    def value(sensors: Sequence[int]) -> float:
        return goal_values(conditions.tables, replace(problem, bounds=()), sensors)[problem.objective]

    return Comparison(
        kept=value(kept),
        own=value(own.sensors) if own.is_placed else None,
        freer=value(freer.sensors) if freer and freer.is_placed else None,
    )


def common_objective(conditions: ConditionTables, own: Solutions, freer: Solutions) -> Problem:
    """Pose the robust problem by which both are valued. Its optima are those of the freer one."""
    return pose_across(conditions, freer, "robust", [freer, own])
