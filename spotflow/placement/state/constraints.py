"""What a placement may hold, whatever it detects, as the rows of `A x <= b`.

A budget is a dense row: what each column spends of it. A quota is a sparse row of ones: a site, or a
rule's `at_most`; or of minus ones: a rule's `at_least`. The row of a fixed or an infeasible column has one
entry, so it is kept as that column's bound.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints, offsets, ranges
from spotflow.placement.problem import NS, Bounds, Goal, Problem, allowance


class Quotas:
    """In each of these rows, `sign` times the number of its columns with a sensor is at most `limit`."""

    def __init__(self, problem: Problem, node_count: int) -> None:
        rows: list[tuple[Ints, int, int]] = []
        for rule in problem.rules:
            columns = np.unique(np.array(rule.columns, dtype=np.int64))
            if rule.at_least > 0:
                rows.append((columns, -1, -rule.at_least))
            if rule.at_most is not None and rule.at_most < len(columns):
                rows.append((columns, 1, rule.at_most))
        if problem.sites is not None:
            order = np.argsort(problem.sites, kind="stable")
            by_site = np.split(order, np.flatnonzero(np.diff(np.asarray(problem.sites)[order])) + 1)
            rows += [(columns, 1, 1) for columns in by_site if len(columns) > 1]
        self.sign = np.array([sign for _, sign, _ in rows], dtype=np.int64)
        self.limit = np.array([limit for _, _, limit in rows], dtype=np.int64)
        self._start = offsets([len(columns) for columns, _, _ in rows])
        self.row = np.repeat(np.arange(len(rows)), np.diff(self._start))
        self.column = np.concatenate([np.empty(0, np.int64), *(columns for columns, _, _ in rows)])
        self._column_start = offsets(np.bincount(self.column, minlength=node_count))
        self._column_rows = self.row[np.argsort(self.column, kind="stable")]
        self.wanted = np.isin(np.arange(node_count), self.column[self.sign[self.row] < 0])
        """These columns count toward an `at_least`, and so may be needed although they detect nothing."""

    def __len__(self) -> int:
        return len(self.limit)

    def columns_of(self, row: int) -> Ints:
        return self.column[self._start[row] : self._start[row + 1]]

    def rows_of(self, column: int) -> Ints:
        return self._column_rows[self._column_start[column] : self._column_start[column + 1]]

    def _count(self, sensors: Ints) -> Ints:
        first = self._column_start[sensors]
        rows = self._column_rows[ranges(first, self._column_start[sensors + 1] - first)]
        return np.bincount(rows, minlength=len(self))

    def slack(self, sensors: Ints) -> Ints:
        """Return `b - A x` for these sensors. A row with less than 0 is broken."""
        return self.limit - self.sign * self._count(sensors) if len(self) else self.limit.copy()

    def excess(self, fractions: Floats) -> Floats:
        """Return `A x - b` for these fractions of a sensor, which are by column."""
        return self.sign * np.bincount(self.row, fractions[self.column], len(self)) - self.limit

    def dense(self, rows: Ints) -> Floats:
        """Return these rows of `A` in full."""
        matrix = np.zeros((len(rows), len(self.wanted)))
        for line, row in zip(matrix, rows, strict=True):
            line[self.columns_of(row)] = self.sign[row]
        return matrix

    def breach(self, sensors: Ints) -> int:
        """Count the sensors that are missing or too many, over all the rows."""
        return -int(self.slack(sensors).clip(max=0).sum()) if len(self) else 0

    def breach_changes(self, sensors: Ints, leaving: Ints, entering: Ints) -> Ints:
        """Return what each move adds to the breach, laid out as `Swaps.changes`."""
        slack = self.slack(sensors)
        steps = _breach_steps(slack, self.sign)
        by_column = np.zeros(len(self.wanted) + 1, np.int32)  # the last is for none
        for row in np.flatnonzero(steps).tolist():
            by_column[self.columns_of(row)] += steps[row]
        entering = np.append(entering, -1)
        changes = np.empty((len(leaving) + 1, len(entering)), np.int32)
        changes[-1] = by_column[entering]
        for at, sensor in enumerate(leaving.tolist()):
            rows = self.rows_of(sensor)
            sign = self.sign[rows]
            after = by_column + int(_breach_steps(slack[rows], -sign).sum())
            for row, change in zip(rows, _breach_steps(slack[rows] + sign, sign) - steps[rows], strict=True):
                if change:
                    after[self.columns_of(row)] += change
            changes[at] = after[entering]
        return changes

    def propagate(self, placed: Bools, possible: Bools) -> tuple[Bools, Bools] | None:
        """Decide the free columns of each row that leaves no choice. Return None if a row cannot hold."""
        if not len(self):
            return placed, possible
        free = possible & ~placed
        slack = self.slack(np.flatnonzero(placed)) + (self.sign < 0) * self._count(np.flatnonzero(free))
        decided = (slack == 0)[self.row] & free[self.column]
        placed, possible = placed.copy(), possible.copy()
        placed[self.column[decided & (self.sign < 0)[self.row]]] = True
        possible[self.column[decided & (self.sign > 0)[self.row]]] = False
        return None if slack.min() < 0 or (placed & ~possible).any() else (placed, possible)


def _breach_steps(slack: Ints, rise: Ints) -> Ints:
    """Return what each row adds to the breach when its left side rises by 1 or -1."""
    return np.maximum(rise - slack, 0) - np.maximum(-slack, 0)


@dataclass(frozen=True, eq=False)
class Budgets:
    """In each of these rows, the sum of `amounts` at the sensors is at most the limit."""

    amounts: Mapping[Goal, Floats]
    """This holds every budget, by column, whether or not it is limited."""
    limits: Mapping[Goal, float]
    """The count always has one, which comes first. A cost's allows for rounding."""

    @classmethod
    def of(cls, amounts: Mapping[Goal, Floats], bounds: Bounds) -> Budgets:
        limits = {NS: float(len(amounts[NS]))}
        for goal, bound in bounds:
            if goal.is_budget:
                limits[goal] = min(limits.get(goal, math.inf), allowance(bound))
        return cls(amounts, limits | {NS: math.floor(limits[NS])})

    def with_limit(self, budget: Goal, limit: float) -> Budgets:
        return replace(self, limits={**self.limits, budget: limit})

    @property
    def max_count(self) -> int:
        return int(self.limits[NS])

    @property
    def costs(self) -> list[Goal]:
        """These are the costs that have a limit."""
        return [budget for budget in self.limits if budget != NS]

    @property
    def affordable(self) -> Bools:
        """This marks the columns whose sensor alone passes no limit on a cost."""
        within = [self.amounts[cost] <= self.limits[cost] for cost in self.costs]
        return np.all([np.ones(len(self.amounts[NS]), bool), *within], axis=0)

    def left(self, budget: Goal, sensors: Ints) -> float:
        """Return what these sensors leave of a budget."""
        return self.limits.get(budget, math.inf) - math.fsum(self.amounts[budget][sensors])

    def passed(self, sensors: Ints) -> list[Goal]:
        """Return the budgets that these sensors overspend."""
        return [budget for budget in self.limits if self.left(budget, sensors) < 0]
