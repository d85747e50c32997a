"""The Lagrangian lower bound on a mean, raised by the volume method.

Give each incident any level up to its undetected value. A placement's mean is at least the mean
level, less each sensor's gain: what it saves below the levels, as if it were alone. So the mean
level less the largest gains that the budgets allow is a lower bound. The best levels make it the LP bound.
A bound on another mean joins the objective with a price, and its incidents get levels of their own.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.kernels.decorators import kernel
from spotflow.placement.problem import allowance
from spotflow.placement.proofs.cuts import fractional_values
from spotflow.placement.state.instance import SensorSet
from spotflow.placement.state.ranking import Columns, Ranking, by_impact, restrict, transpose
from spotflow.placement.state.solver_run import SolverRun
from spotflow.placement.statistics import mean


@kernel
def _add_gains(ranking: Ranking, levels: Floats, weights: Floats, gains: Floats, depth: Ints) -> None:
    """Add what each node saves below the levels, and note how many rows lie below each."""
    for a in range(len(levels)):
        level, weight = levels[a], weights[a]
        row, last = np.uint64(ranking.start[a]), np.uint64(ranking.start[a + 1])
        while row < last and ranking.impact[row] < level:
            gains[ranking.node[row]] += weight * (level - ranking.impact[row])
            row += np.uint64(1)
        depth[a] = np.int64(row) - ranking.start[a]


@kernel
def _take_cover(columns: Columns, depth: Ints, sensors: Floats, uncovered: Floats) -> None:
    """Subtract from each incident the sensors that lie below its level."""
    for node in range(len(sensors)):
        if sensors[node] > 0:
            for entry in range(columns.start[node], columns.start[node + 1]):
                incident = columns.incident[entry]
                uncovered[incident] -= sensors[node] * (columns.depth[entry] < depth[incident])


class _Relaxation(NamedTuple):
    """The relaxation at one set of levels."""

    levels: Floats
    bound: float
    sensors: Floats
    """By node, the fraction of a sensor that it chose."""
    slope: Floats
    """1 less the sensors below each level: where positive, raising the level raises the bound."""
    surcharge: Floats
    """By node, how much higher the bound is for placements that use it."""


class Dual:
    """The bound for one run. Rows of its arrays are the objective and then each bounded mean."""

    def __init__(self, run: SolverRun) -> None:
        self.run, instance = run, run.instance
        means = [(goal, bound) for goal, bound in run.side_bounds if goal.statistic == "mean"]
        measures = [run.objective.measure, *(goal.measure for goal, _ in means)]
        self.limits = np.array([0.0, *(allowance(bound) for _, bound in means)])
        self.prices = np.array([1.0, *(0.0 for _ in means)])
        self._rankings = [instance.ranking(measure) for measure in measures]
        if instance.detection is None:
            self._columns = [instance.columns(measure) for measure in measures]
        else:
            self._rankings = [by_impact(ranking) for ranking in self._rankings]
            self._columns = [transpose(ranking) for ranking in self._rankings]
        self._lowest = np.array([instance.extremes(measure)[0] for measure in measures])
        self._highest = np.array([ranking.undetected for ranking in self._rankings])
        self.ceiling = mean(instance.extremes(measures[0])[1], instance.weights)
        """No placement's objective is above this."""
        self.allowed: Bools = instance.allowed & (instance.costs <= run.max_cost)
        """The nodes that a placement better than `beyond` can use."""
        self.beyond = math.inf
        self._ranked = int(self.allowed.sum())
        self._set_free()
        start = run.best or SensorSet(instance, instance.fixed)
        levels = np.array([start.outcome(measure)[1] for measure in measures])
        self._best = self._at(np.minimum(levels, self._highest))
        self.sensors = self._best.sensors
        """A running mean of the choices, which tends to the LP's solution."""
        self._direction = self._best.slope
        self._pace = 0.1

    @property
    def bound(self) -> float:
        """At the present prices."""
        return self._best.bound

    def _set_free(self) -> None:
        free = self.allowed.copy()
        free[self.run.instance.fixed] = False
        self._free = np.flatnonzero(free)

    def _at(self, levels: Floats) -> _Relaxation:
        instance, chance = self.run.instance, self._rankings[0].chance
        weights = self.prices[:, None] * instance.shares
        gains, depth = np.zeros(instance.node_count), np.empty(levels.shape, dtype=np.int64)
        for j, ranking in enumerate(self._rankings):
            _add_gains(ranking, levels[j], weights[j], gains, depth[j])
        gains *= chance
        sensors, surcharge, most = self._choose(gains)
        slope = np.ones(levels.shape)
        for j, columns in enumerate(self._columns):
            _take_cover(columns, depth[j], sensors * chance, slope[j])
        charged, allowed = weights * levels, self.prices * self.limits
        rounding = 1e-12 * float(np.abs(charged).sum() + np.abs(allowed).sum() + most)
        return _Relaxation(
            levels, float(charged.sum() - allowed.sum() - most) - rounding, sensors, slope, surcharge
        )

    def _choose(self, gains: Floats) -> tuple[Floats, Floats, float]:
        """The fractions of sensors with the most gain within the budgets, the surcharges, and that gain."""
        run, free, fixed = self.run, self._free, self.run.instance.fixed
        count = run.max_count - len(fixed)
        money = run.max_cost - run.instance.costs[fixed].sum()
        offered, costs = gains[free], run.instance.costs[free]
        chosen, threshold = _top(offered, count)
        rate = 0.0
        if (spent := (chosen * costs).sum()) > money:
            # Find the rate per unit of cost at which the best choice just fits.
            low, rate = 0.0, 2 * float((offered[costs > 0] / costs[costs > 0]).max())
            dear, chosen, threshold = chosen, *_top(offered - rate * costs, count)
            for _ in range(30):
                middle = math.sqrt(low * rate) if low else rate / 16
                trial, cut = _top(offered - middle * costs, count)
                if (total := (trial * costs).sum()) > money:
                    low, dear, spent = middle, trial, total
                else:
                    rate, chosen, threshold = middle, trial, cut
            cheap = (chosen * costs).sum()
            chosen = chosen + (dear - chosen) * max(0.0, money - cheap) / ((spent - cheap) or 1.0)
        net = offered - rate * costs - threshold
        most = (
            gains[fixed].sum() + np.maximum(net, 0).sum() + threshold * count + (rate * money if rate else 0)
        )
        sensors, surcharge = np.zeros(len(gains)), np.zeros(len(gains))
        sensors[fixed], sensors[free], surcharge[free] = 1, chosen, np.maximum(-net, 0)
        return sensors, surcharge, float(most)

    def ascend(self, steps: int) -> None:
        """Step from the best levels along a running mean of the slopes, then record the bound."""
        run, weights = self.run, self.prices[:, None] * self.run.instance.shares
        for _ in range(steps):
            run.watch.check()
            best = self._best
            if min(best.bound, self.beyond) >= run.cutoff:
                break
            stuck = np.where(self._direction > 0, best.levels >= self._highest, best.levels <= self._lowest)
            # An incident's level moves in proportion to its size, as sizes differ by orders of magnitude.
            sizes = best.levels - self._lowest
            sizes += 0.2 * (weights * sizes).sum() / weights.sum() or 1e-3 * (self._highest - self._lowest)
            move = np.where(stuck, 0.0, self._direction) * sizes
            rise = float((weights * move * self._direction).sum())
            target = min(run.value, max(self.ceiling, best.bound))
            room = max(target - best.bound, 1e-3 * abs(target))
            step = self._pace * room / rise if rise > 0 else 0.0
            point = self._at(np.clip(best.levels + step * move, self._lowest, self._highest))
            if point.bound > best.bound:
                self._best = point
                if (weights * move * point.slope).sum() >= 0:
                    self._pace = min(2.0, self._pace * 1.1)
            else:
                self._pace *= 0.97
            blend = 0.05
            self._direction = self._direction + blend * (point.slope - self._direction)
            self.sensors = self.sensors + blend * (point.sensors - self.sensors)
        impossible = self.bound > allowance(self.ceiling)
        run.prove(min(math.inf if impossible else self.bound, self.beyond))

    def narrow(self) -> None:
        """Rule out the nodes whose use would lift the bound to the best value so far."""
        bounds = self.bound + self._best.surcharge
        out = self.allowed & (bounds >= self.run.cutoff) & (self._best.surcharge > 0)
        if self.run.best is not None:
            out[self.run.best.sensors] = False
        if not out.any():
            return
        self.beyond = min(self.beyond, float(bounds[out].min()))
        self.allowed &= ~out
        self._set_free()
        if self.allowed.sum() < 0.6 * self._ranked:
            self._ranked = int(self.allowed.sum())
            self._rankings = [restrict(ranking, self.allowed) for ranking in self._rankings]
            self._columns = [transpose(ranking) for ranking in self._rankings]

    def means(self) -> Floats:
        """The objective and each bounded mean at the averaged sensors."""
        instance, none = self.run.instance, np.zeros(len(self.run.instance.shares))
        values = (fractional_values(ranking, self.sensors, none)[0] for ranking in self._rankings)
        return np.array([mean(each, instance.weights) for each in values])

    def reprice(self, prices: Floats) -> None:
        self.prices = prices
        self._best = self._at(self._best.levels)
        self._pace = max(self._pace, 0.1)


def _top(gains: Floats, count: int) -> tuple[Floats, float]:
    """Mark up to `count` of the largest positive gains, the first of equals; give the best one left out."""
    left_out = max(0.0, float(np.partition(gains, -count - 1)[-count - 1])) if count < len(gains) else 0.0
    chosen = (gains > left_out).astype(np.float64)
    if left_out > 0:
        chosen[np.flatnonzero(gains == left_out)[: count - int(chosen.sum())]] = 1
    return chosen, left_out
