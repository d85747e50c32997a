"""Closing the gap of any goal: which proof serves which problem."""

from __future__ import annotations

import math

from spotflow.placement.problem import NS, STEPPED, Bounds, allowance
from spotflow.placement.proofs.cover import prove_cover
from spotflow.placement.proofs.mean import bound_at_root, prove_by_branching
from spotflow.placement.proofs.tail import prove_by_starts, tail_limits
from spotflow.placement.proofs.whole import needs_whole_model, prove_whole
from spotflow.placement.search.covering import is_cover
from spotflow.placement.search.restarts import Grasp
from spotflow.placement.state.solver_run import SolverRun

_NEAR = 0.009


def prove_near(run: SolverRun, grasp: Grasp) -> bool:
    """On a large table, first prove a gap under 1%, so that a solve which is cut short has a useful bound."""
    if not run.large or run.options.gap >= _NEAR or run.options.backend != "highs" or run.closed:
        return False
    with run.aiming_at(_NEAR / 2 if run.plain else _NEAR):
        prove(run, grasp)
        return run.closed


def prove(run: SolverRun, grasp: Grasp) -> None:
    """Close the gap, unless the effort runs out first."""
    goal = run.objective
    if goal.statistic in STEPPED and goal.is_level and run.instance.detection is None:
        _bisect(run)
        return
    if run.best is None and goal != NS and not run.options.bound_only:
        # Any placement at all comes first: its value gives the relaxation a scale.
        if _find_any(run, run.bounds).lower == math.inf:
            run.prove(math.inf)
        if run.best is None:
            return
    _close(run, grasp)


def _close(run: SolverRun, grasp: Grasp) -> None:
    if run.closed or run.effort.spent:
        return
    if needs_whole_model(run):
        prove_whole(run, grasp)
    elif run.objective.is_budget and is_cover(run, run.side_bounds):
        prove_cover(run)
    elif tail_limits(run):
        prove_by_starts(run, grasp)
    elif run.options.bound_only:
        bound_at_root(run, grasp)
    else:
        prove_by_branching(run, grasp)


def _find_any(run: SolverRun, bounds: Bounds) -> SolverRun:
    """Find a placement that meets these bounds, or prove that none does."""
    step = run.variant(NS, bounds, gap=math.inf)
    step.prove_floors()
    _close(step, Grasp(step))
    return step


def _bisect(run: SolverRun) -> None:
    """A quantile is one of the table's impacts: find the least at which a bound on it can be met."""
    goal, around = run.objective, run.instance.levels_around
    ceiling, eager = math.inf, True
    while not run.closed and not run.effort.spent:
        low = around(goal, math.nextafter(run.lower, -math.inf))[1]
        high = around(goal, math.nextafter(min(run.cutoff, ceiling), -math.inf))[0]
        if low > high:
            run.prove(low)
            return
        # The placement in hand is often good enough, which one step just under it proves.
        level, eager = high if eager else around(goal, (low + high) / 2)[0], not eager
        with run.effort.at_most(0.5):
            step = _find_any(run, (*run.bounds, (goal, level)))
        if step.lower == math.inf:
            run.prove(around(goal, allowance(level))[1])
        else:
            ceiling = level
