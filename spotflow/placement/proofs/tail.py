"""Proofs for `cvar` and `tce`."""

from __future__ import annotations

import heapq
import math

import numpy as np

from spotflow.placement.backends.highs import Effort
from spotflow.placement.problem import Goal, allowance
from spotflow.placement.proofs.benders import Benders
from spotflow.placement.proofs.cuts import fractional_values
from spotflow.placement.proofs.dual import Dual
from spotflow.placement.proofs.estimates import Range
from spotflow.placement.proofs.formulation import Threshold
from spotflow.placement.search.restarts import Grasp
from spotflow.placement.state.solver_run import SolverRun
from spotflow.placement.statistics import mean


def split_tail(
    run: SolverRun,
    grasp: Grasp,
    dual: Dual | None,
    effort: Effort,
    goal: Goal,
    limit: float,
    ranges: list[Range],
) -> None:
    """Branch on where a tail starts, before any sensor.

    The LP averages an incident's impacts before it takes the part above the tail's start, which makes
    it weak. Once the start is known to lie in a narrow range, it is as strong as that of a mean.
    """
    levels = run.instance.levels(goal)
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
                benders.finish()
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
