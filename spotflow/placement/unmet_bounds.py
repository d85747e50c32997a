"""Why a problem has no placement: which bound is in the way, and how near one can come to it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from spotflow.data.measures import MEASURES
from spotflow.placement.problem import Bounds, Goal, Unmet, allowance
from spotflow.placement.state.solver_run import SolverRun


def diagnose(run: SolverRun, solve: Callable[[SolverRun], None]) -> tuple[Unmet, ...]:
    """The bounds that cannot be met within the budgets; if each can alone, those that conflict."""

    def least(goal: Goal, bound: float, others: Bounds) -> Unmet:
        other = run.variant(goal, others)
        other.options = replace(run.options, bound_only=False)
        with run.watch.guard():
            run.watch.check()
            solve(other)
        best = None if other.best is None else other.value
        return Unmet(goal.name, float(bound), best, proved=other.lower > allowance(bound))

    alone = [least(goal, bound, _essentials(run, goal)) for goal, bound in run.side_bounds]
    unmet = [each for each in alone if each.best is not None and each.best > allowance(each.bound)]
    if not unmet and len(alone) > 1 and run.best is None and not run.watch.halted:
        run.note("No bound is out of reach alone. Each best value is under all of the other bounds.")
        unmet = [
            least(goal, bound, tuple(other for other in run.bounds if other != (goal, bound)))
            for goal, bound in run.side_bounds
        ]
        if run.lower == math.inf:
            unmet = [replace(each, proved=True) for each in unmet]
    if run.best is not None:  # the search for a reason found a placement after all
        return ()
    if any(each.proved for each in unmet):
        run.prove(math.inf)
    return tuple(unmet or (each for each in alone if each.best is None))


def _essentials(run: SolverRun, goal: Goal) -> Bounds:
    """The budgets, and for a detected measure the bound on `nfd` that gives it meaning."""
    detected = goal.measure in MEASURES and MEASURES[goal.measure].detected
    return tuple(pair for pair in run.bounds if pair[0].is_budget or (detected and pair[0].measure == "nfd"))
