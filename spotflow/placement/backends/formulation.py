"""A whole problem as one mixed-integer program, for a backend or an exported file."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.placement.backends.chain import Values
from spotflow.placement.backends.program import FAILED, FALSELY_INFEASIBLE, Answer, LinearProgram
from spotflow.placement.problem import NS, STEPPED, TAILS, Goal, allowance, part_bounds
from spotflow.placement.state.constraints import Quotas
from spotflow.placement.state.instance import SensorSet
from spotflow.placement.state.ranking import restrict
from spotflow.placement.state.solver_run import SolverRun
from spotflow.placement.statistics import mean, quantile_share

_TYPICAL = 100.0
"""A goal's expected value in the model's units, far above the solvers' absolute tolerances."""
_SLACK = 1e-6
"""Bounds are this much wider in the model, or rounding can lose a placement that just meets one."""
_SOLVER_ERROR = 1e-9
"""Taken off a backend's bound, as a share of the objective's expected size."""
_WIDEST = 1e6
"""Impacts more than this many times the expected value are cut down to it, which only relaxes the model."""


class _Sum(NamedTuple):
    """A goal is `unit * sum(coefficient * x[column])`."""

    column: Ints
    coefficient: Floats
    unit: float


def add_quotas(model: LinearProgram, quotas: Quotas, nodes: Ints, beside: Ints) -> None:
    """Add the quotas to a model whose first columns are these nodes, with other sensors `beside` them."""
    column = np.full(len(quotas.wanted), -1)
    column[nodes] = np.arange(len(nodes))
    inside = column[quotas.column] >= 0
    row, slack = quotas.row[inside], quotas.slack(beside)
    can_break = slack < (quotas.sign > 0) * np.bincount(row, minlength=len(quotas))
    kept = can_break[row]
    entries = (
        (can_break.cumsum() - 1)[row[kept]],
        column[quotas.column[inside][kept]],
        -quotas.sign[row[kept]],
    )
    model.add_rows(-slack[can_break], entries)


class Formulation:
    """This is a run's problem, with perfect sensors.

    It is only a relaxation for `tce` under unequal weights. With `exact`, no impact is cut down for the
    solver's sake.
    """

    def __init__(self, run: SolverRun, *, exact: bool = False) -> None:
        self.run, self.instance, self._exact = run, run.instance, exact
        instance = run.instance
        self._allowed = instance.allowed & run.budgets.affordable
        self._allowed[instance.fixed] = True
        self.nodes = np.flatnonzero(self._allowed)
        self.model = model = LinearProgram()
        self._sensors = model.add_columns(
            len(self.nodes), np.isin(self.nodes, instance.fixed), 1, integer=True
        )
        self._values: dict[tuple[int, str], list[Values]] = {}
        """These are by condition, and by the first measure that has their witnesses."""
        self._excluded: set[frozenset[int]] = set()
        self.size = 1.0
        """The objective's expected magnitude. The solver's errors are in proportion to it."""

        goal = self._objective()
        model.cost[goal.column] = goal.coefficient
        self.unit = goal.unit
        for bounded, bound in (*part_bounds(run.bounds), *(pair for pair in run.bounds if pair[0].is_blend)):
            self._bound(bounded, bound)
        add_quotas(model, instance.quotas, self.nodes, self.nodes[:0])
        for alike in self._values.values():
            harmful = any(len(values.harmful_rows) for values in alike)
            count, whole = len(alike[0].columns), instance.confirmations > 1
            unseen = model.add_columns(count, 0, 1, integer=whole) if harmful else None
            for values in alike:
                values.complete(unseen)

    def _objective(self) -> _Sum:
        run, goal = self.run, self.run.objective
        if goal.is_budget:
            known = run.value if run.best else float(self.instance.amounts[goal].max())
        else:
            known = run.value if run.best else SensorSet(self.instance, self.instance.fixed).value(goal)
        self.size = 1.0 if goal == NS else self._size(goal, known)
        return self._value(goal, self.size, run.value)

    def _value(self, goal: Goal, size: float, limit: float) -> _Sum:
        """State any goal whose values above `limit` are of no interest."""
        if goal.scaling != ((1.0, 0.0),) or goal.is_share:
            return self._across(goal, size)
        (part,) = goal.parts
        return self._least_level(part, size) if part.statistic in STEPPED else self._sum(part, size, limit)

    def _across(self, goal: Goal, size: float) -> _Sum:
        """State the weighted sum of a goal's parts, or a level that none of them passes."""
        unit, terms = size / _TYPICAL, []
        for part, (factor, _) in zip(goal.parts, goal.scaling, strict=True):
            total = self._value(part, self._size(part, self.run.fixed_only.value(part)), math.inf)
            terms.append((total.column, total.coefficient * total.unit * factor / unit))
        if goal.summed:
            columns, coefficients = map(np.concatenate, zip(*terms, strict=True))
            return _Sum(columns, coefficients, unit)
        level = self.model.add_columns(1, self.instance.floor(goal) / unit, np.inf)
        for (columns, coefficients), (_, shift) in zip(terms, goal.scaling, strict=True):
            self.model.add_rows(shift / unit, (0, level, 1.0), (0, columns, -coefficients))
        return _Sum(level, np.ones(1), unit)

    def _size(self, goal: Goal, limit: float) -> float:
        if size := max(abs(limit), abs(self.instance.floor(goal))):
            return size
        if goal.is_share:
            return 1.0
        if goal.is_budget:
            amounts = self.instance.amounts[goal]
        else:
            ranking = self.instance.ranked(goal.parts[0]).ranking
            amounts = np.abs(np.append(ranking.impact, ranking.undetected))
        return float(amounts[amounts > 0].min()) if amounts.any() else 1.0

    def _bound(self, goal: Goal, bound: float) -> None:
        is_counted = goal.statistic in STEPPED and not goal.is_blend
        if is_counted:
            total, bound = self._share_above(goal, bound)
        else:
            total = self._value(goal, self._size(goal, bound), bound)
        limit = allowance(bound) / total.unit
        if goal == NS:
            limit = self.run.budgets.max_count
        elif not self._exact and not is_counted:
            limit += _SLACK * abs(limit)
        self.model.add_rows(-limit, (0, total.column, -total.coefficient))

    def _sum(self, goal: Goal, size: float, limit: float) -> _Sum:
        """A goal whose values above `limit` are of no interest."""
        instance = self.instance
        if goal == NS:
            return _Sum(self._sensors, np.ones(len(self.nodes)), 1.0)
        unit = size / _TYPICAL
        widest = math.inf if self._exact else _WIDEST * size
        if goal.is_budget:
            costs = np.minimum(instance.amounts[goal][self.nodes], min(widest, 2 * limit + size))
            return _Sum(self._sensors, costs / unit, unit)
        # One incident above its cap puts the mean, and so any tail's mean, past the limit.
        least, shares = instance.ranked(goal).least, instance.ranked(goal).shares
        room = 2 * max(0.0, limit - mean(least, shares)) + size
        caps = least + np.divide(room, shares, out=np.zeros(len(shares)), where=shares > 0)
        caps = np.where(shares > 0, np.minimum(caps, widest), np.minimum(least, 0))
        if goal.statistic in TAILS:
            return self._tail_mean(goal, caps, unit)
        values = self._add_values(goal, lambda impacts, of: np.minimum(impacts, caps[of]) / unit)
        count = len(shares)  # keeps the coefficients near 1
        return _Sum(values.columns, shares * count, unit / count)

    def _tail_mean(self, goal: Goal, caps: Floats, unit: float) -> _Sum:
        """A level, and each incident's excess over it."""
        instance, model = self.instance, self.model
        values = self._add_values(goal, lambda impacts, of: np.minimum(impacts, caps[of]) / unit)
        level = model.add_columns(1, values.least.min(), values.most.max())
        count = len(caps)
        excess, each = model.add_columns(count, 0, np.inf), np.arange(count)
        model.add_rows(np.zeros(count), (each, excess, 1.0), (each, level, 1.0), (each, values.columns, -1.0))
        gamma = instance.tail(goal)
        return _Sum(
            np.append(level, excess),
            np.append(gamma, instance.ranked(goal).shares) * count,
            unit / count / gamma,
        )

    def _share_above(self, goal: Goal, bound: float) -> tuple[_Sum, float]:
        """A bound on a quantile limits the weight of the incidents above it; one on `worst` allows none."""
        values = self._add_values(goal, lambda impacts, _: (impacts > allowance(bound)).astype(np.float64))
        weights, spare = self._spare(goal)
        return _Sum(values.columns, weights, 1.0), spare

    def _spare(self, goal: Goal) -> tuple[Floats, float]:
        """The incidents' weights, averaging 1, and how much of them may lie above the statistic."""
        shares = self.instance.ranked(goal).shares
        if goal.statistic == "worst":
            return np.ones(len(shares)), 0.0
        if (1 - (share := quantile_share(goal.statistic, self.instance.gamma))) >= 1:
            return np.ones(len(shares)), len(shares) - 1.0  # the very first value, whatever its weight
        return shares * len(shares), (1 - share) * len(shares)

    def _least_level(self, goal: Goal, size: float) -> _Sum:
        """The least level that few enough incidents pass. For export: solving bisects on a bound instead."""
        model, unit = self.model, size / _TYPICAL
        values = self._add_values(goal, lambda impacts, _: impacts / unit)
        weights, spare = self._spare(goal)
        lowest, each = self.instance.floor(goal) / unit, np.arange(len(weights))
        level = model.add_columns(1, lowest, np.inf)
        terms = [(each, level, np.ones(1)), (each, values.columns, -np.ones(1))]
        if spare:
            passes = model.add_columns(len(weights), 0, 1, integer=True)
            model.add_rows(-spare, (0, passes, -weights))
            terms.append((each, passes, np.maximum(values.most - lowest, 0)))
        model.add_rows(np.zeros(len(weights)), *terms)
        return _Sum(level, np.ones(1), unit)

    def _add_values(self, goal: Goal, convert: Callable[[Floats, Ints], Floats]) -> Values:
        """Columns for the incidents' values, after `convert(impacts, their incidents)`, which keeps order."""
        ranking = restrict(self.instance.ranked(goal).ranking, self._allowed)
        each = np.arange(len(ranking.undetected))
        ranking = ranking._replace(
            node=(self._allowed.cumsum() - 1).astype(np.uint32)[ranking.node],
            impact=convert(ranking.impact, np.repeat(each, np.diff(ranking.start))),
            undetected=convert(ranking.undetected, each),
            chance=np.ones(len(self.nodes)),
        )
        values = Values(self.model, ranking, self.instance.confirmations)
        self._values.setdefault((goal.condition, self._first_alike(goal)), []).append(values)
        return values

    def _first_alike(self, goal: Goal) -> str:
        """Only measures with the same witnesses agree on whether an incident is detected."""
        table = self.instance.tables[goal.condition]
        own = table.for_measure(goal.measure)
        return next(
            name
            for name, other in zip(table.measures, map(table.for_measure, table.measures), strict=True)
            if np.array_equal(own.indptr, other.indptr) and np.array_equal(own.witness, other.witness)
        )

    @property
    def outgrown(self) -> bool:
        """Whether the best value has fallen so far below the model's scale that its errors matter."""
        run = self.run
        return (
            run.objective != NS
            and max(abs(run.value), abs(self.instance.floor(run.objective))) < self.size / 20
        )

    def bound(self, objective: Any) -> Any:
        """What a value of the model's objective, or an array of them, proves in the goal's units."""
        if self.run.objective == NS:
            return np.ceil(objective - 1e-6)
        return objective * self.unit - _SOLVER_ERROR * self.size

    def exclude(self, placement: SensorSet) -> None:
        """Rule out exactly this placement."""
        self._excluded.add(placement.key)
        placed = np.isin(self.nodes, placement.sensors)
        self.model.add_rows(1 - placed.sum(), (0, self._sensors, np.where(placed, -1.0, 1.0)))

    def checked(self, answer: Answer) -> Answer:
        """Solvers do call a feasible model infeasible. That proves nothing if a solution is at hand."""
        run = self.run
        if answer.status == "failed":
            run.note(FAILED)
        known = (each for each in (run.best, run.fixed_only) if each and each.key not in self._excluded)
        if answer.status == "infeasible" and any(each.meets(run.bounds) for each in known):
            run.note(FALSELY_INFEASIBLE)
            return Answer("unfinished", -math.inf, [])
        return answer

    def placement(self, point: Floats) -> SensorSet:
        return SensorSet(self.instance, self.nodes[point[self._sensors] > 0.5])
