"""Local search over placements, for any goal."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.placement.problem import COST, STEPPED, TAILS, Goal, allowance
from spotflow.placement.search.swaps import Swaps
from spotflow.placement.state.instance import Instance, SensorSet
from spotflow.placement.state.ranking import Charge
from spotflow.placement.state.solver_run import SolverRun
from spotflow.placement.statistics import spare_share, statistic

_ALSO_RAN = 0.01


class Term:
    """One goal's part in what the search lowers: `price` times its score, or its score's excess.

    A mean or a tail mean is its own score. For the stepped statistics the score is the weight of the
    incidents above `ceiling`, which shows progress where the statistic itself would not.
    """

    def __init__(self, instance: Instance, goal: Goal, ceiling: float | None) -> None:
        self.instance, self.goal, self.ranked = instance, goal, instance.ranked(goal)
        self.stepped = goal.statistic in STEPPED
        count = len(self.ranked.shares)
        self.weights = np.full(count, 1 / count) if goal.statistic == "worst" else self.ranked.shares
        self.swaps = Swaps(self.ranked, self.weights, instance.node_count)
        self.ceiling = math.inf if ceiling is None else allowance(ceiling)
        self.price, self.shift = 1.0, 0.0
        self.rival = False
        """Of the terms that are rivals, the greatest counts, and the others next to nothing."""
        self.limit: float | None = None if ceiling is None else self.ceiling
        """The score at which the bound is met; None for the objective."""
        if self.stepped and ceiling is not None:
            self.limit = spare_share(goal.statistic, instance.gamma)
        self._lowest = min(0.0, float(self.ranked.least.min()))

    def score(self, placement: SensorSet) -> float:
        if self.stepped:
            return float(self.weights[placement.outcome(self.ranked)[1] > self.ceiling].sum())
        return placement.value(self.goal)

    def merit(self, placement: SensorSet) -> float:
        score = self.score(placement)
        return self.shift + self.price * (score if self.limit is None else max(score - self.limit, 0.0))

    def merits(self, placement: SensorSet, leaving: Ints, entering: Ints) -> Floats:
        """The merit after each move. For a tail mean it is an estimate, with the tail's start held still."""
        if self.stepped:
            charge = Charge(self.ceiling, 0.0, 1.0)
        elif self.goal.statistic == "mean":
            charge = Charge(self._lowest, 1.0, 0.0)
        else:
            gamma, values = self.instance.gamma, placement.outcome(self.ranked)[1]
            start = statistic("var", values, self.weights, min(1.0, 1.25 * gamma))
            charge = Charge(start, 1 / gamma, 0.0)
        self.swaps.move_to(placement, charge, removals=len(leaving) > 0)
        scores = self.swaps.changes(leaving, entering)
        scores += self.score(placement) - (self.limit or 0.0)
        if self.limit is not None:
            np.maximum(scores, 0.0, out=scores)
        scores *= self.price
        scores += self.shift
        return scores


class Search:
    """Lowers the sum of its terms' merits within the budgets, and offers the run all that it reaches."""

    def __init__(self, run: SolverRun, terms: list[Term]) -> None:
        self.run, self.terms, self.instance = run, terms, run.instance
        self.max_count, self.max_cost = run.max_count, run.max_cost
        self.empty = run.unguarded
        self._fixed = np.zeros(run.instance.node_count, dtype=bool)
        self._fixed[run.instance.fixed] = True
        self.useful = np.zeros(run.instance.node_count, dtype=bool)
        for term in terms:
            self.useful |= np.diff(term.ranked.columns.start) > 0
        self._estimated = any(term.goal.statistic in TAILS for term in terms)
        self._none = np.empty(0, dtype=np.int64)

    def merit(self, placement: SensorSet) -> float:
        return float(self._total(term.merit(placement) for term in self.terms))

    def _total(self, merits: Iterable[Any]) -> Any:
        """Of a number, or an array of them, for each term."""
        total, greatest = 0.0, None
        for term, merit in zip(self.terms, merits, strict=True):
            if term.rival:
                greatest = merit if greatest is None else np.maximum(greatest, merit)
            total = total + (merit * _ALSO_RAN / len(self.terms) if term.rival else merit)
        return total if greatest is None else total + greatest

    def movable(self, placement: SensorSet) -> Ints:
        return placement.sensors[~self._fixed[placement.sensors]]

    def vacant(self, placement: SensorSet) -> Ints:
        vacant = self.useful.copy()
        vacant[placement.sensors] = False
        return np.flatnonzero(vacant)

    def _merits(self, placement: SensorSet, leaving: Ints, entering: Ints, *, budgets: bool = True) -> Floats:
        """The merit after each move, laid out as `Swaps.changes`; infinite where a budget forbids it."""
        self.run.watch.check()
        merits: Floats = self._total(term.merits(placement, leaving, entering) for term in self.terms)
        if budgets and len(placement.key) >= self.max_count:
            merits[-1] = np.inf
        if budgets and self.max_cost < math.inf:
            costs = self.instance.costs
            room = self.max_cost - placement.value(COST) + np.append(costs[leaving], 0.0)
            merits[np.append(costs[entering], 0.0) > room[:, None]] = np.inf
        merits[-1, -1] = np.inf
        return merits

    def _moves(
        self, placement: SensorSet, leaving: Ints, entering: Ints
    ) -> Iterator[tuple[float, SensorSet]]:
        """The placements one move away, the most promising first, each with its expected merit."""
        merits = self._merits(placement, leaving, entering)
        while True:
            out, into = divmod(int(merits.argmin()), merits.shape[1])
            expected = float(merits[out, into])
            if expected == math.inf:
                return
            merits[out, into] = np.inf
            drop, add = leaving[out : out + 1].tolist(), entering[into : into + 1].tolist()
            yield expected, placement.changed(add=add, drop=drop)

    def descend(self, placement: SensorSet) -> SensorSet:
        """Add, drop or swap one sensor at a time, until no such move helps."""
        self.run.offer(placement)
        while (better := self._improve(placement)) is not None:
            placement = better
        return placement

    def _improve(self, placement: SensorSet) -> SensorSet | None:
        merit = self.merit(placement)
        if merit == 0 and all(term.limit is not None for term in self.terms):
            return None
        target = merit - 1e-12 * abs(merit)
        moves = self._moves(placement, self.movable(placement), self.vacant(placement))
        for _, (expected, moved) in zip(range(16), moves, strict=False):
            if expected >= target and not self._estimated:
                break
            self.run.offer(moved)
            if self.merit(moved) < target:
                return (
                    moved if self.instance.detection is None else self._go_on(placement, moved, moves, target)
                )
        return None

    def _go_on(
        self, origin: SensorSet, placement: SensorSet, moves: Iterator[tuple[float, SensorSet]], target: float
    ) -> SensorSet:
        """Also make the other moves from `origin` that still help: trying one costs less than new sums."""
        merit, tried = self.merit(placement), set(origin.key - placement.key)
        for _, (expected, moved) in zip(range(50 * len(origin.key)), moves, strict=False):
            drop, add = origin.key - moved.key, moved.key - origin.key
            if expected >= target:
                break
            if drop and not drop & tried and not add & placement.key:
                tried |= drop
                other = placement.changed(add=add, drop=drop)
                if other.value(COST) <= self.max_cost and (lower := self.merit(other)) < merit:
                    self.run.offer(other)
                    placement, merit = other, lower
        return placement

    def build(
        self, placement: SensorSet, rng: np.random.Generator | None = None, thrift: float = 0.0
    ) -> SensorSet:
        """Add sensors while they help: each time the best, or with `rng` the best of a random few.

        Best means the greatest gain over cost to the power of `thrift`.
        """
        costs = self.instance.costs
        charges = np.maximum(costs, 1e-12 * costs.max() or 1.0) ** thrift
        while len(placement.key) < self.max_count:
            entering, merit = self.vacant(placement), self.merit(placement)
            gains = merit - self._merits(placement, self._none, entering)[0, :-1]
            helpful = np.flatnonzero(gains > 1e-12 * abs(merit))
            if not len(helpful):
                break
            if rng is not None:
                helpful = rng.choice(helpful, max(2, int(math.log2(len(helpful)))))
            worth = gains[helpful] / charges[entering[helpful]]
            chosen = helpful[np.argmax(worth >= worth.max() * (1 - 1e-12))]
            placement = placement.changed(add=[int(entering[chosen])])
            self.run.offer(placement)
        return placement

    def shrink(self, placement: SensorSet) -> SensorSet:
        """Drop the sensors that are missed least until the budgets are met."""
        while len(placement.key) > self.max_count or placement.value(COST) > self.max_cost:
            leaving = self.movable(placement)
            loss = self._merits(placement, leaving, self._none, budgets=False)[:-1, 0] - self.merit(placement)
            if len(placement.key) <= self.max_count:
                costs = self.instance.costs[leaving]
                loss = np.divide(loss, costs, out=np.full(len(loss), np.inf), where=costs > 0)
            placement = placement.changed(drop=[int(leaving[loss.argmin()])])
        return placement

    def relink(self, placement: SensorSet, guide: SensorSet) -> SensorSet:
        """Go half of the way to `guide` by the best swaps, where neither's own search has been."""
        for _ in range(len(placement.key ^ guide.key) // 4):
            leaving = np.array(sorted(placement.key - guide.key), dtype=np.int64)
            entering = np.array(sorted(guide.key - placement.key), dtype=np.int64)
            step = next(self._moves(placement, leaving, entering), None)
            if step is None:
                break
            placement = step[1]
        return placement
