"""A run's goals as rows that are linear in the sensors and in charged sums, and never above the truth."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.placement.problem import NS, STEPPED, TAILS, Goal, allowance
from spotflow.placement.proofs.cut import ChargedSum
from spotflow.placement.state.instance import Instance
from spotflow.placement.state.ranking import Charge
from spotflow.placement.state.solver_run import SolverRun
from spotflow.placement.statistics import spare_share

Starts = Mapping[Goal, tuple[float, float]]
"""For some tail goals, the range of impacts in which the tail is taken to start."""


class Row(NamedTuple):
    """`constant + the terms' factors x their sums + per_sensor @ sensors`."""

    constant: float
    terms: tuple[tuple[float, ChargedSum], ...] = ()
    per_sensor: Floats | None = None
    size: float = 1.0
    """What counts as a large change in it."""

    def scaled(self, factor: float, shift: float = 0.0) -> Row:
        terms = tuple((factor * each, total) for each, total in self.terms if factor)
        per_sensor = None if self.per_sensor is None else factor * self.per_sensor
        return Row(factor * self.constant + shift, terms, per_sensor, factor * self.size)


def tail_row(instance: Instance, part: Goal, low: float, high: float) -> Row:
    """For a tail that starts in this range: all above `high` is in it, and the rest is at least `low`."""
    ranked = instance.ranked(part)
    return Row(
        low, ((1 / instance.tail(part), ChargedSum(ranked, ranked.shares, Charge(high, 1.0, high - low))),)
    )


def _value_row(instance: Instance, part: Goal, starts: Starts) -> Row:
    if part.is_budget:
        return Row(0.0, (), np.ones(instance.node_count) if part == NS else instance.costs)
    if part in starts:
        return tail_row(instance, part, *starts[part])
    if part.statistic not in ("mean", "worst", *TAILS):  # these are never below the mean
        return Row(instance.floor(part))
    ranked = instance.ranked(part)
    lowest = min(0.0, float(ranked.least.min()))
    return Row(lowest, ((1.0, ChargedSum(ranked, ranked.shares, Charge(lowest, 1.0, 0.0))),))


def _focused(row: Row, limit: float, size: float) -> Row:
    """For a row whose values above `limit` are of no interest."""
    for factor, total in row.terms:
        if 0 < limit - row.constant < math.inf:
            total.cap = 2 * (limit - row.constant) / factor
    return row._replace(size=size)


def objective_rows(run: SolverRun, starts: Starts) -> list[Row]:
    """The objective is at least each of these."""
    instance, goal = run.instance, run.objective
    rows = [
        _value_row(instance, part, starts).scaled(*by)
        for part, by in zip(goal.parts, goal.scaling, strict=True)
    ]
    if goal.summed and len(rows) > 1:
        rows = [Row(sum(row.constant for row in rows), tuple(term for row in rows for term in row.terms))]
    known = run.value if run.best else run.unguarded.value(goal)
    size = goal.size(known) or float(instance.costs.max() if goal.is_budget and goal != NS else 0) or 1.0
    return [_focused(row, run.value, size) for row in rows or [Row(0.0)]]


def bound_rows(run: SolverRun, starts: Starts) -> Iterator[Row]:
    """None of these may be above 0."""
    instance = run.instance
    for goal, bound in run.side_bounds:
        for part in goal.parts:
            ranked, limit = instance.ranked(part), allowance(bound)
            if part.statistic in STEPPED and instance.detection is None:
                count = len(ranked.shares)
                shares = np.full(count, 1 / count) if part.statistic == "worst" else ranked.shares
                spare = spare_share(part.statistic, instance.gamma)
                above = ChargedSum(ranked, shares, Charge(limit, 0.0, 1.0))
                yield Row(-spare * (1 + 1e-9), ((1.0, above),), size=spare or 1 / count)
            else:
                row = _value_row(instance, part, starts)
                size = abs(limit) or abs(run.unguarded.value(part)) / len(ranked.shares) or 1.0
                yield _focused(row, limit, size).scaled(1.0, -limit)
