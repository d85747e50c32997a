"""Closing the gap of any goal. A stepped one is bisected, and a tail is split by where it starts."""

from __future__ import annotations

import math

from spotflow.placement.backends.highs import Effort
from spotflow.placement.problem import NS, Bounds, allowance
from spotflow.placement.proofs.benders import Benders
from spotflow.placement.proofs.dual import Dual
from spotflow.placement.proofs.estimates import Range, estimate
from spotflow.placement.proofs.tail import split_tail
from spotflow.placement.search.local import STEPPED, TAILS
from spotflow.placement.search.restarts import Grasp
from spotflow.placement.state.solver_run import SolverRun


def prove(run: SolverRun, grasp: Grasp, dual: Dual | None, effort: Effort) -> None:
    """Close the gap, unless the effort runs out first."""
    ranges = estimate(run) if run.large and run.options.backend == "highs" else []
    if run.objective.statistic in STEPPED:
        _bisect(run, effort)
        return
    if run.best is None and run.objective != NS and not run.options.bound_only:
        # Any placement at all comes first: the model needs its value to scale the objective well.
        if _find_any(run, run.bounds, effort).lower == math.inf:
            run.prove(math.inf)
        if run.best is None:
            return
    _search(run, grasp, dual, effort, ranges)


def _find_any(run: SolverRun, bounds: Bounds, effort: Effort) -> SolverRun:
    """Find a placement that meets these bounds, or prove that none does. Counting sensors guides the LP."""
    step = run.variant(NS, bounds, gap=math.inf)
    step.prove_floors()
    _search(step, Grasp(step), None, effort, [])
    return step


def _bisect(run: SolverRun, effort: Effort) -> None:
    """A quantile is one of the table's impacts: find the least at which a bound on it can be met."""
    levels = run.instance.levels(run.objective)
    ceiling, eager = math.inf, True
    while not run.closed and effort.left > 0:
        low, high = levels.searchsorted([run.lower, min(run.cutoff, ceiling)])
        if low >= high:
            run.prove(levels[low] if low < len(levels) else math.inf)
            return
        # The placement in hand is often the best, which one step just under it proves.
        at = high - 1 if eager else (low + high - 1) // 2
        eager = not eager
        step = _find_any(run, (*run.bounds, (run.objective, float(levels[at]))), effort)
        if step.lower == math.inf:
            above = levels.searchsorted(allowance(levels[at]), side="right")
            run.prove(levels[above] if above < len(levels) else math.inf)
        else:
            ceiling = levels[at]


def _search(run: SolverRun, grasp: Grasp, dual: Dual | None, effort: Effort, ranges: list[Range]) -> None:
    goals = [(run.objective, run.value), *run.side_bounds]
    tail = next((pair for pair in goals if pair[0].statistic in TAILS), None)
    if tail and run.options.backend == "highs" and not run.options.bound_only:
        split_tail(run, grasp, dual, effort, *tail, ranges)
    elif not run.closed and effort.left > 0:
        Benders(run, grasp, dual, effort).finish()
