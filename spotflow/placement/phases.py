"""Installing in phases: a later placement keeps the sensors of an earlier one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from spotflow.placement.evaluate import goal_values
from spotflow.placement.problem import Problem, Solution
from spotflow.placement.robust import ConditionTables, Solutions, pose_across
from spotflow.placement.solvers.catalogue import problem_faults


@dataclass(frozen=True)
class PhaseComparison:
    """The objective's value after the earlier phase, after this one, and with everything chosen at once."""

    kept: float
    phased: float | None
    at_once: float | None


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


def compare_phases(
    conditions: ConditionTables,
    problem: Problem,
    kept: Sequence[int],
    phased: Solution,
    at_once: Solution | None,
) -> PhaseComparison:
    """Value the phases by the objective of `problem`."""

    def value(sensors: Sequence[int]) -> float:
        return goal_values(conditions.tables, replace(problem, bounds=()), sensors)[problem.objective]

    return PhaseComparison(
        kept=value(kept),
        phased=value(phased.sensors) if phased.is_placed else None,
        at_once=value(at_once.sensors) if at_once and at_once.is_placed and phased.is_placed else None,
    )


def common_objective(conditions: ConditionTables, phased: Solutions, at_once: Solutions) -> Problem:
    """Pose the robust problem by which both ways are valued. Its optima owe nothing to what is kept."""
    return pose_across(conditions, at_once, "robust", [at_once, phased])
