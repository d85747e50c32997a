"""A run's goals as rows that are linear in the sensors and in charged sums, and never above the truth."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.placement.problem import STEPPED, TAILS, Goal, allowance, part_bounds
from spotflow.placement.proofs.cut import ChargedSum
from spotflow.placement.state.instance import Instance
from spotflow.placement.state.ranking import Charge
from spotflow.placement.state.solver_run import SolverRun
from spotflow.placement.statistics import spare_share

_FINES = 0.5 ** np.arange(7)
"""As shares of the highest charge."""
_STEEPEST = 32
"""No fine is more than this many times its goal's size, or the LP's numbers would lie too far apart."""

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
        return Row(0.0, (), instance.amounts[part])
    if part in starts:
        return tail_row(instance, part, *starts[part])
    if part.statistic not in ("mean", "worst", *TAILS):  # these are never below the mean
        return Row(instance.floor(part))
    ranked = instance.ranked(part)
    lowest = min(0.0, float(ranked.least.min()))
    return Row(lowest, ((1.0, ChargedSum(ranked, ranked.shares, Charge(lowest, 1.0, 0.0))),))


def _with_fines(run: SolverRun, part: Goal, row: Row, size: float) -> Iterator[Row]:
    """The row; and if missing an incident can lower it, the same with fines for that, under a bound on `nfd`.

    Each gives back the most that its fines can come to, so it is never above the truth either. Without
    them, a small fraction of a sensor everywhere would seem to detect next to nothing.
    """
    yield row
    instance, missed = run.instance, Goal("nfd", "mean", part.condition)
    share = min([1.0, *(allowance(bound) for each, bound in part_bounds(run.side_bounds) if each == missed)])
    if share == 1 or not row.terms or not (ranked := instance.ranked(part)).harmful:
        return
    nfd = instance.ranked(missed)
    if instance.tables[part.condition].apart or nfd.ranking.undetected.min() < 1 or nfd.least.min() < 0:
        return  # from such impact files, nfd does not count this measure's misses
    ((factor, total),) = row.terms
    charge, harmless = total.charge, ranked.most <= ranked.ranking.undetected
    highest = charge.step + charge.slope * max(0.0, ranked.most.max() - charge.level)
    for fine in min(highest, _STEEPEST * size or highest) * _FINES:
        # Where a sensor does no harm, this measure's ranking may have left the witnesses out as idle.
        others = factor * fine, ChargedSum(nfd, nfd.shares * harmless, Charge(0.0, 1.0, 0.0))
        terms = (factor, ChargedSum(ranked, ranked.shares, charge, fine)), others
        if fine:
            yield row._replace(constant=row.constant - factor * fine * share, terms=terms)


def _focused(row: Row, limit: float, size: float) -> Row:
    """For a row whose values above `limit` are of no interest."""
    for factor, total in row.terms:
        if 0 < limit - row.constant < math.inf:
            total.cap = 2 * (limit - row.constant) / factor
    return row._replace(size=size)


def _goal_rows(run: SolverRun, goal: Goal, starts: Starts) -> list[Row]:
    """Return rows that the goal is never below."""
    instance = run.instance
    parts = []
    for part, by in zip(goal.parts, goal.scaling, strict=True):
        row, size = _value_row(instance, part, starts), abs((run.best or run.fixed_only).value(part))
        parts.append([each.scaled(*by) for each in _with_fines(run, part, row, size)])
    rows = [row for each in parts for row in each]
    if goal.is_blend:
        sums = ([each[min(at, len(each) - 1)] for each in parts] for at in range(max(map(len, parts))))
        rows = [Row(sum(row.constant for row in s), tuple(t for row in s for t in row.terms)) for s in sums]
    return rows or [Row(0.0)]


def objective_rows(run: SolverRun, starts: Starts) -> list[Row]:
    """The objective is at least each of these."""
    goal = run.objective
    known = run.value if run.best else run.fixed_only.value(goal)
    size = goal.size(known) or float(run.instance.amounts[goal].max() if goal.is_budget else 0) or 1.0
    return [_focused(row, run.value, size) for row in _goal_rows(run, goal, starts)]


def bound_rows(run: SolverRun, starts: Starts) -> Iterator[Row]:
    """None of these may be above 0."""
    instance = run.instance
    for part, bound in part_bounds(run.side_bounds):
        ranked, limit = instance.ranked(part), allowance(bound)
        if part.statistic in STEPPED and instance.detection is None:
            count = len(ranked.shares)
            shares = np.full(count, 1 / count) if part.statistic == "worst" else ranked.shares
            spare = spare_share(part.statistic, instance.gamma)
            above = ChargedSum(ranked, shares, Charge(limit, 0.0, 1.0))
            row = Row(-spare * (1 + 1e-9), ((1.0, above),), size=spare or 1 / count)
            yield from _with_fines(run, part, row, 1.0)
        else:
            size = abs(limit) or abs(run.fixed_only.value(part)) / len(ranked.shares) or 1.0
            for row in _with_fines(run, part, _value_row(instance, part, starts), size):
                yield _focused(row, limit, size).scaled(1.0, -limit)
    for goal, bound in run.side_bounds:
        limit = allowance(bound)
        for row in _goal_rows(run, goal, starts) if goal.is_blend else ():
            yield _focused(row, limit, abs(limit) or abs(run.fixed_only.value(goal)) or 1.0).scaled(
                1.0, -limit
            )
