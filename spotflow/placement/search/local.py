"""Local search over placements, for any goal."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.placement.problem import NS, STEPPED, TAILS, Goal, allowance
from spotflow.placement.search.repair import nearest_within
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
        self.estimated = goal.statistic in TAILS
        """Whether `merits` may be wrong about a move."""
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

    def changes(self, placement: SensorSet, leaving: Ints, entering: Ints, hopeful: bool) -> Floats:
        """Return what each move adds to the score. For a tail mean, the tail's start is held still."""
        if self.stepped:
            charge = Charge(self.ceiling, 0.0, 1.0)
        elif self.goal.statistic == "mean":
            charge = Charge(self._lowest, 1.0, 0.0)
        else:
            gamma, values = self.instance.gamma, placement.outcome(self.ranked)[1]
            start = statistic("var", values, self.weights, min(1.0, 1.25 * gamma))
            charge = Charge(start, 1 / gamma, 0.0)
        self.swaps.move_to(placement, charge, removals=len(leaving) > 0)
        return self.swaps.changes(leaving, entering, hopeful=hopeful)

    def merits(self, placement: SensorSet, leaving: Ints, entering: Ints, hopeful: bool) -> Floats:
        """Return the merit after each move."""
        scores = self.changes(placement, leaving, entering, hopeful)
        scores += self.score(placement) - (self.limit or 0.0)
        if self.limit is not None:
            np.maximum(scores, 0.0, out=scores)
        scores *= self.price
        scores += self.shift
        return scores


class Blend(Term):
    """This is the term for a bound on a mean over conditions. A quantile is guided by its measure's mean."""

    def __init__(self, instance: Instance, goal: Goal, bound: float) -> None:
        guides = [
            replace(part, statistic="mean") if part.statistic in STEPPED else part for part in goal.parts
        ]
        super().__init__(instance, guides[0], bound)
        self.goal = goal
        self.estimated = goal.statistic != "mean"
        self.parts = [Term(instance, guide, None) for guide in guides]

    def changes(self, placement: SensorSet, leaving: Ints, entering: Ints, hopeful: bool) -> Floats:
        changes = np.zeros((len(leaving) + 1, len(entering) + 1))
        for part, (factor, _) in zip(self.parts, self.goal.scaling, strict=True):
            changes += factor * part.changes(placement, leaving, entering, hopeful)
        return changes


class Search:
    """This lowers the sum of its terms' merits within the constraints, and offers the run all it reaches."""

    def __init__(self, run: SolverRun, terms: list[Term]) -> None:
        self.run, self.terms, self.instance = run, terms, run.instance
        self.budgets = run.budgets
        self.empty = run.fixed_only
        self._fixed = np.zeros(run.instance.node_count, dtype=bool)
        self._fixed[run.instance.fixed] = True
        self.useful = run.instance.quotas.wanted & run.instance.allowed
        """This marks the nodes that witness something, or that a rule may need."""
        for part in run.parts:
            self.useful |= np.diff(run.instance.ranked(part).columns.start) > 0
        self._estimated = any(term.estimated for term in terms)
        self._beyond_repair: list[object] = []
        """No placement was found within these limits, so they are not tried again."""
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

    def _merits(
        self, placement: SensorSet, leaving: Ints, entering: Ints, *, hopeful: bool = False
    ) -> Floats:
        """Return the merit after each move, laid out as `Swaps.changes`."""
        self.run.watch.check()
        merits: Floats = self._total(
            term.merits(placement, leaving, entering, hopeful) for term in self.terms
        )
        merits[-1, -1] = np.inf
        return merits

    def _within_quotas(self, merits: Floats, placement: SensorSet, leaving: Ints, entering: Ints) -> Floats:
        """Make the merit infinite for each move that would break the quotas further."""
        if len(quotas := self.instance.quotas):
            merits[quotas.breach_changes(placement.sensors, leaving, entering) > 0] = np.inf
        return merits

    def _allowed_merits(
        self, placement: SensorSet, leaving: Ints, entering: Ints, *, hopeful: bool = False
    ) -> Floats:
        """Return the merit after each move, or infinity where a constraint forbids it."""
        merits = self._merits(placement, leaving, entering, hopeful=hopeful)
        for budget, limit in self.budgets.limits.items():
            amounts = self.budgets.amounts[budget]
            room = limit - placement.value(budget) + np.append(amounts[leaving], 0.0)
            needed = np.append(amounts[entering], 0.0)
            for row in np.flatnonzero(room < needed.max()).tolist():
                merits[row, needed > room[row]] = np.inf
        return self._within_quotas(merits, placement, leaving, entering)

    def _moves(
        self, placement: SensorSet, leaving: Ints, entering: Ints
    ) -> Iterator[tuple[float, SensorSet]]:
        """The placements one move away, the most promising first, each with its expected merit."""
        merits = self._allowed_merits(placement, leaving, entering)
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
                if self._fits(other) and (lower := self.merit(other)) < merit:
                    self.run.offer(other)
                    placement, merit = other, lower
        return placement

    def _fits(self, placement: SensorSet) -> bool:
        return placement.obeys and not self.budgets.passed(placement.sensors)

    def _charges(self, cost_exponent: float) -> Floats:
        """Raise each node's cost to `cost_exponent`. Several costs add up as shares of their limits."""
        amounts, deciding = self.budgets.amounts, self.run.deciding_costs
        costs = amounts[deciding[0] if deciding else NS]
        if len(deciding) > 1:
            costs = np.sum(
                [
                    amounts[cost] / (self.budgets.limits.get(cost) or amounts[cost].max() or 1)
                    for cost in deciding
                ],
                axis=0,
            )
        return np.maximum(costs, 1e-12 * costs.max() or 1.0) ** cost_exponent

    def build(
        self, placement: SensorSet, rng: np.random.Generator | None = None, cost_exponent: float = 0.0
    ) -> SensorSet:
        """Meet the rules, and add sensors while they help: the best, or with `rng` the best of a random few.

        Best means the greatest gain over cost to the power of `cost_exponent`.
        """
        charges = self._charges(cost_exponent)
        if not placement.obeys:
            placement = self.repair(self._obey(placement, rng, charges))
        while len(placement.key) < self.budgets.max_count:
            entering, merit = self.vacant(placement), self.merit(placement)
            gains = merit - self._allowed_merits(placement, self._none, entering, hopeful=True)[0, :-1]
            helpful = np.flatnonzero(gains > 1e-12 * abs(merit))
            if not len(helpful):
                break
            drawn = _sample(helpful, rng)
            worth = gains[drawn] / charges[entering[drawn]]
            chosen = drawn[np.argmax(worth >= worth.max() * (1 - 1e-12))]
            placement = placement.changed(add=[int(entering[chosen])])
            self.run.offer(placement)
        return placement

    def repair(self, placement: SensorSet) -> SensorSet:
        """Meet the rules, and then the budgets. What cannot be repaired is returned as far as it got."""
        if not placement.obeys:
            placement = self._obey(placement, None, self._charges(1.0))
        placement = self._shrink(placement)
        if self._fits(placement) or self.budgets.limits in self._beyond_repair:
            return placement
        nearest = nearest_within(self.run, self.budgets, placement)
        if nearest is None or not self._fits(nearest):
            self._beyond_repair.append(self.budgets.limits)
            return placement
        return nearest

    def _obey(self, placement: SensorSet, rng: np.random.Generator | None, charges: Floats) -> SensorSet:
        """Make the best of the moves that mend the quotas most, whether or not it gains anything."""
        quotas = self.instance.quotas
        while not placement.obeys:
            entering = self.vacant(placement)
            for leaving in (self._none, self.movable(placement)):
                changes = quotas.breach_changes(placement.sensors, leaving, entering)
                if changes.min() < 0:
                    break
            else:
                break
            out, into = np.divmod(_sample(np.flatnonzero(changes == changes.min()), rng), changes.shape[1])
            gains = (
                self.merit(placement) - self._merits(placement, leaving, entering, hopeful=True)[out, into]
            )
            paid = np.append(charges[entering], charges.min())[into]
            best = np.lexsort((paid, -gains / paid))[0]
            placement = placement.changed(
                add=entering[into[best] :][:1].tolist(), drop=leaving[out[best] :][:1].tolist()
            )
        return placement

    def _shrink(self, placement: SensorSet) -> SensorSet:
        """Drop the sensors that are missed least until the budgets are met, or the rules need the rest."""
        while passed := self.budgets.passed(placement.sensors):
            leaving = self.movable(placement)
            merits = self._within_quotas(
                self._merits(placement, leaving, self._none), placement, leaving, self._none
            )
            loss = merits[:-1, 0] - self.merit(placement)
            saved = self.budgets.amounts[passed[0]][leaving]
            loss = np.divide(loss, saved, out=np.full(len(loss), np.inf), where=saved > 0)
            if loss.min(initial=np.inf) == np.inf:
                break
            placement = placement.changed(drop=[int(leaving[loss.argmin()])])
        return placement

    def regroup(self, placement: SensorSet) -> SensorSet:
        """Move sensors that confirm one another together, as no single swap can.

        Each sensor in turn is dropped with those that are then missed least, and the rest is built anew.
        """
        needed = self.instance.confirmations
        for count, sensor in itertools.product((needed, 3 * needed), self.movable(placement).tolist()):
            if sensor not in placement.key:
                continue
            trial = placement.changed(drop=[sensor])
            for _ in range(min(count - 1, len(self.movable(trial)))):
                leaving = self.movable(trial)
                merits = self._merits(trial, leaving, self._none)[:-1, 0]
                trial = trial.changed(drop=[int(leaving[merits.argmin()])])
            for cost_exponent in (0.0, 1.0) if self.run.deciding_costs else (0.0,):
                found = self.descend(self.build(trial, cost_exponent=cost_exponent))
                if self._fits(found) and self.merit(found) < self.merit(placement):
                    placement = found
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


def _sample(choices: Ints, rng: np.random.Generator | None) -> Ints:
    return choices if rng is None else rng.choice(choices, max(2, int(math.log2(len(choices)))))
