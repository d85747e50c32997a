"""The exact solver: a quick placement, a Lagrangian bound that rules out most nodes, then Benders cuts."""

from __future__ import annotations

import heapq
import math

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.placement.problem import NS, Bounds, Goal, allowance
from spotflow.placement.solvers.benders import Benders
from spotflow.placement.solvers.cuts import fractional_values
from spotflow.placement.solvers.dual import Dual
from spotflow.placement.solvers.estimates import Range, estimate
from spotflow.placement.solvers.formulation import Threshold
from spotflow.placement.solvers.grasp import Grasp, default_starts
from spotflow.placement.solvers.highs import Effort
from spotflow.placement.solvers.lagrangian import tighten
from spotflow.placement.solvers.run import Run
from spotflow.placement.solvers.search import STEPPED, TAILS
from spotflow.placement.statistics import mean


def solve(run: Run) -> None:
    grasp = Grasp(run)
    grasp.explore(1 if run.plain else default_starts(run) // 4)
    dual = None
    # Pricing a bound takes many rounds, which on a small table cost more than the LP does.
    worthwhile = run.options.backend == "highs" and (run.plain or run.large)
    if run.objective.statistic == "mean" and worthwhile and not run.closed:
        dual = tighten(run, grasp, patience=3)
    prove(run, grasp, dual, Effort())


def prove(run: Run, grasp: Grasp, dual: Dual | None, effort: Effort) -> None:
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


def _find_any(run: Run, bounds: Bounds, effort: Effort) -> Run:
    """Find a placement that meets these bounds, or prove that none does. Counting sensors guides the LP."""
    step = run.variant(NS, bounds, gap=math.inf)
    step.prove_floors()
    _search(step, Grasp(step), None, effort, [])
    return step


def _levels(run: Run, goal: Goal) -> Floats:
    """Every value that an incident can take."""
    ranking = run.instance.ranking(goal.measure)
    return np.unique(np.append(ranking.impact, ranking.undetected))


def _bisect(run: Run, effort: Effort) -> None:
    """A quantile is one of the table's impacts: find the least at which a bound on it can be met."""
    levels = _levels(run, run.objective)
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


def _search(run: Run, grasp: Grasp, dual: Dual | None, effort: Effort, ranges: list[Range]) -> None:
    goals = [(run.objective, run.value), *run.side_bounds]
    tail = next((pair for pair in goals if pair[0].statistic in TAILS), None)
    if tail and run.options.backend == "highs" and not run.options.bound_only:
        _split_tail(run, grasp, dual, effort, *tail, ranges)
    elif not run.closed and effort.left > 0:
        _finish(Benders(run, grasp, dual, effort))


def _finish(benders: Benders) -> None:
    while benders.branch():
        benders = benders.rescaled()


def _split_tail(
    run: Run, grasp: Grasp, dual: Dual | None, effort: Effort, goal: Goal, limit: float, ranges: list[Range]
) -> None:
    """Branch on where a tail starts, before any sensor.

    The LP averages an incident's impacts before it takes the part above the tail's start, which makes
    it weak. Once the start is known to lie in a narrow range, it is as strong as that of a mean.
    """
    levels = _levels(run, goal)
    waiting: list[tuple[float, int, int]] = []
    for lower, low, high in ranges or [(run.lower, -math.inf, allowance(allowance(limit)))]:
        first, last = int(levels.searchsorted(low)), int(levels.searchsorted(high, side="right")) - 1
        if first <= last:
            heapq.heappush(waiting, (lower, first, last))
    done = math.inf
    run.prove(waiting[0][0] if waiting else math.inf)
    while waiting and not run.closed and effort.left > 0:
        lower, first, last = heapq.heappop(waiting)
        low, high = float(levels[first]), float(levels[last])
        part = run.variant(run.objective, run.bounds)
        part.prove(lower)
        try:
            benders = Benders(part, grasp, dual, effort, Threshold(goal, low, high))
            if not part.closed and _worth_splitting(benders, Threshold(goal, low, high), limit):
                middle = min(last, int(levels.searchsorted((low + high) / 2, side="right")))
                heapq.heappush(waiting, (part.lower, first, middle - 1))
                heapq.heappush(waiting, (part.lower, middle, last))
            else:
                _finish(benders)
                done = min(done, part.lower)
        finally:
            run.prove(min(done, part.lower, waiting[0][0] if waiting else math.inf))


def _worth_splitting(benders: Benders, threshold: Threshold, limit: float) -> bool:
    """Whether the range's width, and not the fractions of sensors, is what holds the LP down."""
    run, (goal, low, high) = benders.run, threshold
    if goal == run.objective:
        return high - low > min((run.value - run.lower) / 4, 0.05 * abs(limit))
    if high - low <= 0.01 * abs(limit):
        return False
    ranking, weights = run.instance.ranking(goal.measure), run.instance.weights
    for start in np.linspace(low, high, 5):
        over = ranking._replace(
            impact=(ranking.impact - start).clip(0), undetected=(ranking.undetected - start).clip(0)
        )
        excess = fractional_values(over, benders.sensors, np.zeros(len(weights)))[0]
        if start + mean(excess, weights) / run.instance.tail(goal) <= limit:
            return False
    return True
