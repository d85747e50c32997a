"""The one mixed-integer formulation, which HiGHS, other solvers and the exported files all get."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.placement.backends.program import Answer, LinearProgram
from spotflow.placement.problem import NS, Goal, allowance
from spotflow.placement.proofs.cuts import Values
from spotflow.placement.search.local import STEPPED, TAILS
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


class Threshold(NamedTuple):
    """The range in which a tail goal's tail is taken to start."""

    goal: Goal
    low: float
    high: float


_ANYWHERE = Threshold(NS, -math.inf, math.inf)


class Formulation:
    """A run's problem on the allowed nodes.

    It is a relaxation until every cut is in, and for `tce` under unequal weights. With `exact`, no
    impact is cut down for the solver's sake.
    """

    def __init__(
        self, run: SolverRun, allowed: Bools, *, exact: bool = False, threshold: Threshold | None = None
    ) -> None:
        self.run, self.instance, self._exact, self.threshold = run, run.instance, exact, threshold
        instance = run.instance
        self._allowed = allowed & instance.allowed & (instance.costs <= run.max_cost)
        self._allowed[instance.fixed] = True
        self.nodes = np.flatnonzero(self._allowed)
        self.model = model = LinearProgram()
        self._sensors = model.add_columns(
            len(self.nodes), np.isin(self.nodes, instance.fixed), 1, integer=True
        )
        self._values: list[Values] = []
        self._excluded: set[frozenset[int]] = set()
        self.size = 1.0
        """The objective's expected magnitude. The solver's errors are in proportion to it."""

        goal = self._objective()
        model.cost[goal.column] = goal.coefficient
        self.unit = goal.unit
        for bounded, bound in run.bounds:
            self._bound(bounded, bound)
        if any(len(values.harmful_rows) for values in self._values):
            unseen = model.add_columns(len(instance.shares), 0, 1)
            for values in self._values:
                values.unseen = unseen

    def _objective(self) -> _Sum:
        run, goal = self.run, self.run.objective
        if goal.is_budget:
            known = run.value if run.best else float(self.instance.costs.max())
        else:
            known = run.value if run.best else SensorSet(self.instance, self.instance.fixed).value(goal)
        self.size = 1.0 if goal == NS else self._size(goal, known)
        if goal.statistic in STEPPED:
            return self._least_level(goal)
        return self._sum(goal, self.size, run.value)

    def _size(self, goal: Goal, limit: float) -> float:
        if size := max(abs(limit), abs(self.instance.floor(goal))):
            return size
        if goal.is_budget:
            amounts = self.instance.costs
        else:
            ranking = self.instance.ranking(goal.measure)
            amounts = np.abs(np.append(ranking.impact, ranking.undetected))
        return float(amounts[amounts > 0].min()) if amounts.any() else 1.0

    def _bound(self, goal: Goal, bound: float) -> None:
        if goal.statistic in STEPPED:
            total, bound = self._share_above(goal, bound)
        else:
            total = self._sum(goal, self._size(goal, bound), bound)
        limit = allowance(bound) / total.unit
        if goal == NS:
            limit = self.run.max_count
        elif not self._exact and goal.statistic not in STEPPED:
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
            costs = np.minimum(instance.costs[self.nodes], min(widest, 2 * limit + size))
            return _Sum(self._sensors, costs / unit, unit)
        # One incident above its cap puts the mean, and so any tail's mean, past the limit.
        least, shares = instance.extremes(goal.measure)[0], instance.shares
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
        _, low, high = self.threshold if self.threshold and self.threshold.goal == goal else _ANYWHERE
        values = self._add_values(goal, lambda impacts, of: np.minimum(impacts, caps[of]).clip(low) / unit)
        level = model.add_columns(1, values.least.min(), min(values.most.max(), high / unit))
        count = len(caps)
        excess, each = model.add_columns(count, 0, np.inf), np.arange(count)
        model.add_rows(np.zeros(count), (each, excess, 1.0), (each, level, 1.0), (each, values.columns, -1.0))
        if low < high < math.inf:  # this adds nothing for whole sensors, but much for fractions
            over = self._add_values(goal, lambda x, of: (np.minimum(x, caps[of]) - high).clip(0) / unit)
            model.add_rows(np.zeros(count), (each, excess, 1.0), (each, over.columns, -1.0))
        gamma = instance.tail(goal)
        return _Sum(np.append(level, excess), np.append(gamma, instance.shares) * count, unit / count / gamma)

    def _share_above(self, goal: Goal, bound: float) -> tuple[_Sum, float]:
        """A bound on a quantile limits the weight of the incidents above it; one on `worst` allows none."""
        values = self._add_values(goal, lambda impacts, _: (impacts > allowance(bound)).astype(np.float64))
        weights, spare = self._spare(goal)
        return _Sum(values.columns, weights, 1.0), spare

    def _spare(self, goal: Goal) -> tuple[Floats, float]:
        """The incidents' weights, averaging 1, and how much of them may lie above the statistic."""
        shares = self.instance.shares
        if goal.statistic == "worst":
            return np.ones(len(shares)), 0.0
        if (1 - (share := quantile_share(goal.statistic, self.instance.gamma))) >= 1:
            return np.ones(len(shares)), len(shares) - 1.0  # the very first value, whatever its weight
        return shares * len(shares), (1 - share) * len(shares)

    def _least_level(self, goal: Goal) -> _Sum:
        """The least level that few enough incidents pass. For export: solving bisects on a bound instead."""
        model, unit = self.model, self.size / _TYPICAL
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
        ranking = restrict(self.instance.ranking(goal.measure), self._allowed)
        each = np.arange(len(ranking.undetected))
        ranking = ranking._replace(
            node=(self._allowed.cumsum() - 1).astype(np.uint32)[ranking.node],
            impact=convert(ranking.impact, np.repeat(each, np.diff(ranking.start))),
            undetected=convert(ranking.undetected, each),
            chance=np.ones(len(self.nodes)),
        )
        self._values.append(Values(self.model, ranking))
        return self._values[-1]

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

    def by_node(self, point: Floats | Bools) -> Floats:
        sensors = np.zeros(self.instance.node_count)
        sensors[self.nodes] = point[self._sensors]
        return sensors

    def cut(self, point: Floats) -> int:
        """Add the cuts that this solution of the model violates, and count them."""
        return sum(values.cut(point) for values in self._values)

    def anticipate(self, sensors: Floats) -> None:
        """Add the cuts that are tight at these fractions of a sensor, given by node."""
        point = np.zeros(len(self.model.cost))
        point[self._sensors] = sensors[self.nodes]
        for values in self._values:
            values.cut(point, violated=False)

    def complete(self) -> None:
        for values in self._values:
            values.complete()

    def exclude(self, placement: SensorSet) -> None:
        """Rule out exactly this placement."""
        self._excluded.add(placement.key)
        placed = np.isin(self.nodes, placement.sensors)
        self.model.add_rows(1 - placed.sum(), (0, self._sensors, np.where(placed, -1.0, 1.0)))

    def checked(self, answer: Answer, placed: Bools | None = None, possible: Bools | None = None) -> Answer:
        """Solvers do call a feasible model infeasible. That proves nothing if a solution is at hand.

        `placed` and `possible` are the bounds on the sensor columns, if they are not the model's.
        """
        if answer.status != "infeasible":
            return answer
        run, least = (
            self.run,
            frozenset((self.instance.fixed if placed is None else self.nodes[placed]).tolist()),
        )
        most = frozenset((self.nodes if possible is None else self.nodes[possible]).tolist())
        # A range for the start of a bounded tail may leave out a placement that meets the bound.
        narrowed = self.threshold is not None and self.threshold.goal in dict(run.bounds)
        for known in filter(None, (run.best, SensorSet(self.instance, least))):
            if (
                not narrowed
                and least <= known.key <= most
                and known.key not in self._excluded
                and known.meets(run.bounds)
            ):
                run.note("The MIP backend wrongly called a model infeasible, which proves nothing.")
                return Answer("unfinished", -math.inf, [])
        return answer

    def placement(self, point: Floats) -> SensorSet:
        return SensorSet(self.instance, self.nodes[point[self._sensors] > 0.5])
