"""The easy placement before a solve, and the removal of idle sensors after one."""

from __future__ import annotations

import math

import numpy as np

from spotflow.data.arrays import Ints
from spotflow.placement.state.instance import SensorSet
from spotflow.placement.state.solver_run import SolverRun


def ideal(run: SolverRun) -> SensorSet | None:
    """Every incident's best witness, when the budgets allow them all and nothing else is asked."""
    instance = run.instance
    if (
        run.objective.is_budget
        or instance.detection is not None
        or len({instance.ranked(p) for p in run.parts}) != 1
    ):
        return None
    ranking = instance.ranked(run.parts[0]).ranking
    seen = np.flatnonzero(np.diff(ranking.start))
    first = ranking.start[seen]
    nodes = np.union1d(ranking.node[first[ranking.impact[first] < ranking.undetected[seen]]], instance.fixed)
    if len(nodes) > run.max_count or instance.costs[nodes].sum() > run.max_cost:
        return None
    return SensorSet(instance, nodes)


def prune(run: SolverRun, placement: SensorSet) -> SensorSet:
    """Drop each sensor that is not fixed and whose loss harms neither the objective nor a bound."""
    while True:
        before = placement
        spare = np.setdiff1d(placement.sensors, np.append(run.instance.fixed, _needed(run, placement)))
        for node in spare[np.argsort(-run.instance.costs[spare], kind="stable")].tolist():
            if run.watch.due and len(spare) * len(placement.key) > 10_000:
                run.watch.halted = True
                return placement
            without = placement.changed(drop=[node])
            if _no_worse(run.order(without), run.order(placement)) and without.meets(run.bounds):
                placement = without
        if placement is before:
            return placement


def _no_worse(new: tuple[float, float], old: tuple[float, float]) -> bool:
    # A tail's sum depends on the order of its terms, so an idle sensor can seem to help in the last bit.
    return new <= old or all(math.isclose(a, b, rel_tol=1e-14) for a, b in zip(new, old, strict=True))


def _needed(run: SolverRun, placement: SensorSet) -> Ints:
    """The sensors that plainly lower a mean objective, which spares trying each of them."""
    goal = run.objective
    if goal.statistic != "mean" or goal.parts != (goal,) or run.instance.detection is not None:
        return np.empty(0, dtype=np.int64)
    ranked = run.instance.ranked(goal)
    ranking, (placed, values) = ranked.ranking, placement.outcome(ranked)
    counts = np.diff(placed.start)
    fallback = ranking.undetected.copy()
    fallback[counts > 1] = ranking.impact[placed.row[placed.start[:-1][counts > 1] + 1]]
    best = ranking.node[placed.row[placed.start[:-1][counts > 0]]]
    loss = np.bincount(best, ((fallback - values) * ranked.shares)[counts > 0])
    return np.flatnonzero(loss > 1e-9 * abs(placement.value(run.objective)))
