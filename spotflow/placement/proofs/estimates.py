"""Lower bounds for the goals that are not means, each from the Lagrangian bounds of several means.

They need no LP, so they serve large tables and imperfect sensors.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.placement.problem import NS, Bounds, Goal, allowance
from spotflow.placement.proofs.mean import tighten
from spotflow.placement.search.local import STEPPED, TAILS
from spotflow.placement.search.restarts import Grasp
from spotflow.placement.state.instance import Instance, SensorSet
from spotflow.placement.state.solver_run import SolverRun
from spotflow.placement.statistics import quantile_share

_MEANS = 8
"""How many means one estimate bounds."""

Range = tuple[float, float, float]
"""A lower bound on the placements whose tail starts from the second value up to the third."""


def estimate(run: SolverRun) -> list[Range]:
    """Raise the run's lower bound. For a tail, also say what holds wherever it may start."""
    goal = run.objective
    if run.best is None or run.closed or goal.statistic == "mean":
        return []
    if run.instance.detection is not None and not goal.is_budget:
        if goal.statistic in (*TAILS, "worst"):  # never below the mean of all
            run.prove(_least_mean(run, run.instance, goal.measure, run.bounds))
        return []
    if goal.statistic in TAILS:
        return _tail_ranges(run)
    _bisect(run)
    return []


def _least_mean(
    run: SolverRun, instance: Instance, measure: str, bounds: Bounds, enough: float = -math.inf
) -> float:
    """A lower bound on a mean within the budgets. None is sought once a placement reaches `enough`."""
    budgets = tuple(pair for pair in bounds if pair[0].is_budget)
    inner = SolverRun(instance, Goal(measure, "mean"), budgets, replace(run.options, gap=0.005), run.watch)
    inner.prove_floors()
    if inner.lower == math.inf:
        return math.inf
    grasp = Grasp(inner)
    grasp.polish(SensorSet(instance, run.best.sensors if run.best else instance.fixed))
    if inner.value > enough and not inner.closed:
        tighten(inner, grasp, patience=1)
    if inner.best is not None:
        run.offer(SensorSet(run.instance, inner.best.sensors))
    return inner.lower


def _converted_mean(
    run: SolverRun,
    measure: str,
    convert: Callable[[Floats], Floats],
    bounds: Bounds,
    enough: float = -math.inf,
) -> float:
    return _least_mean(run, run.instance.converted(measure, convert), measure, bounds, enough)


def _tail_ranges(run: SolverRun) -> list[Range]:
    """A tail that starts in a range has a mean of at least its low end plus the excess over its high end."""
    goal, instance = run.objective, run.instance

    def excess(start: float) -> float:
        least = _converted_mean(run, goal.measure, lambda x: (x - start).clip(0), run.bounds)
        return least / instance.tail(goal)

    low = float(instance.extremes(goal.measure)[0].min())
    waiting = [(max(run.lower, low), low, allowance(run.value), 0.0)]
    for _ in range(_MEANS):
        if run.closed:
            break
        bound, low, high, above = heapq.heappop(waiting)
        middle = (low + high) / 2
        more = max(above, excess(middle))
        heapq.heappush(waiting, (max(bound, low + more), low, middle, more))
        heapq.heappush(waiting, (max(bound, middle + above), middle, high, above))
        run.prove(waiting[0][0])
    return [(bound, low, high) for bound, low, high, _ in waiting]


def _bisect(run: SolverRun) -> None:
    """Find a high value of a count, a cost or a quantile that is out of reach."""
    high = run.value
    for step in range(_MEANS):
        high = min(high, run.value)
        if run.closed or run.lower >= high:
            return
        value = (run.lower + high) / 2
        if run.objective == NS:
            value = math.floor(value) if step else high - 1
        bounds = (*run.bounds, (run.objective, value))
        goals = run.side_bounds if run.objective.is_budget else bounds[-1:]
        if any(_out_of_reach(run, goal, bound, bounds) for goal, bound in goals):
            run.prove(value + (run.objective == NS))
        else:
            high = value


def _out_of_reach(run: SolverRun, goal: Goal, bound: float, bounds: Bounds) -> bool:
    instance, limit = run.instance, allowance(bound)
    if goal.statistic not in STEPPED:  # a tail's mean is never below the mean of all
        return _least_mean(run, instance, goal.measure, bounds, limit) > allowance(limit)
    if instance.detection is not None:
        return False
    spare = 0.0 if goal.statistic == "worst" else 1 - quantile_share(goal.statistic, instance.gamma)
    above = _converted_mean(run, goal.measure, lambda x: (x > limit).astype(np.float64), bounds, spare)
    return above > spare + 1e-9
