"""The easy placement before a solve, and the removal of idle sensors after one."""

from __future__ import annotations

import math

import numpy as np

from spotflow.data.arrays import Ints
from spotflow.placement.problem import COST
from spotflow.placement.state.instance import SensorSet
from spotflow.placement.state.solver_run import SolverRun


def ideal(run: SolverRun) -> SensorSet | None:
    """Every incident's best witness, when the budgets allow them all and nothing else is asked."""
    instance = run.instance
    if (
        run.objective.is_budget
        or instance.detection is not None
        or instance.confirmations > 1
        or len({instance.ranked(p) for p in run.parts}) != 1
    ):
        return None
    ranking = instance.ranked(run.parts[0]).ranking
    seen = np.flatnonzero(np.diff(ranking.start))
    first = ranking.start[seen]
    nodes = np.union1d(ranking.node[first[ranking.impact[first] < ranking.undetected[seen]]], instance.fixed)
    return None if run.budgets.passed(nodes) else SensorSet(instance, nodes)


def prune(run: SolverRun, placement: SensorSet) -> SensorSet:
    """Drop each sensor that is not fixed and whose loss harms no objective, bound or rule."""
    costs = run.instance.amounts[next(iter(run.deciding_costs), COST)]
    while True:
        before = placement
        spare = np.setdiff1d(placement.sensors, np.append(run.instance.fixed, _needed(run, placement)))
        for node in spare[np.argsort(-costs[spare], kind="stable")].tolist():
            if run.watch.due and len(spare) * len(placement.key) > 10_000:
                run.watch.halted = True
                return placement
            without = placement.changed(drop=[node])
            if _no_worse(run, without, placement) and without.meets(run.bounds):
                placement = without
        if placement is before:
            return placement


def _no_worse(run: SolverRun, placement: SensorSet, before: SensorSet) -> bool:
    # A tail's sum depends on the order of its terms, so an idle sensor can seem to help in the last bit.
    new, old = run.order(placement), run.order(before)
    noise = 1e-14 * run.objective.is_share
    return new <= old or all(
        math.isclose(a, b, rel_tol=1e-14, abs_tol=noise) for a, b in zip(new, old, strict=True)
    )


def _needed(run: SolverRun, placement: SensorSet) -> Ints:
    """The sensors that plainly lower a mean objective, which spares trying each of them."""
    goal = run.objective
    first_decides = run.instance.detection is None and run.instance.confirmations == 1
    if goal.statistic != "mean" or goal.parts != (goal,) or not first_decides:
        return np.empty(0, dtype=np.int64)
    ranked = run.instance.ranked(goal)
    ranking, (placed, values) = ranked.ranking, placement.outcome(ranked)
    counts = np.diff(placed.start)
    fallback = ranking.undetected.copy()
    fallback[counts > 1] = ranking.impact[placed.row[placed.start[:-1][counts > 1] + 1]]
    best = ranking.node[placed.row[placed.start[:-1][counts > 0]]]
    loss = np.bincount(best, ((fallback - values) * ranked.shares)[counts > 0])
    return np.flatnonzero(loss > 1e-9 * abs(placement.value(run.objective)))
