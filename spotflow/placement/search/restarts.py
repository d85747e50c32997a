"""GRASP's search: randomised greedy starts, swaps, and path relinking between the best placements."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from spotflow.placement.problem import NS, STEPPED, part_bounds
from spotflow.placement.search.covering import is_cover, is_plain_cover, lower_worst
from spotflow.placement.search.local import Blend, Search, Term
from spotflow.placement.state.instance import SensorSet
from spotflow.placement.state.solver_run import SolverRun

_ELITE = 8
_COVERING_STEPS = 3000


def default_starts(run: SolverRun) -> int:
    """Many on a small table, where they are nearly free. The clock has no say, so results repeat."""
    least, most, rows = (3, 32, 12_000_000) if run.plain else (4, 64, 48_000_000)
    return min(most, max(least, rows // (run.rows + 1)))


class Grasp:
    """Turns a run's goals into a search.

    Bounds on impacts become penalties, which rise until they are met. An objective that most moves
    leave level (a count, a cost, a quantile) becomes a bound just under the best value so far.
    """

    def __init__(self, run: SolverRun) -> None:
        self.run = run
        self.rng = np.random.default_rng(run.options.seed)
        instance, goal = run.instance, run.objective
        self._penalties = [Term(instance, part, bound) for part, bound in part_bounds(run.side_bounds)]
        self._penalties += [Blend(instance, each, bound) for each, bound in run.side_bounds if each.is_blend]
        self._leads = [] if goal.is_budget else [Term(instance, part, None) for part in goal.parts]
        self._stepped = goal.statistic in STEPPED
        self.search = Search(run, self._leads + self._penalties)
        self._floor = run.instance.floor(run.objective)
        self._elite: list[SensorSet] = []
        self._polished: set[frozenset[int]] = set()

    @property
    def _done(self) -> bool:
        return self.run.closed or self.run.value <= self._floor or not self.search.terms

    def explore(self, starts: int) -> None:
        run, search, rng = self.run, self.search, self.rng
        run.offer(search.empty)
        if run.objective.statistic in STEPPED and not self._done:
            # A good mean brings the first target near, which saves many small steps toward it.
            Grasp(run.variant(replace(run.objective, statistic="mean"), run.bounds)).explore(1)
        if run.objective.is_level and run.best and is_cover(run, (*run.side_bounds, (run.objective, 0.0))):
            lower_worst(run, _COVERING_STEPS * min(starts, 4))
            if is_plain_cover(run):
                return
        for start in range(starts):
            if self._done:
                return
            self._aim()
            self._set_prices(10 ** rng.uniform(-1, 1))
            cost_exponent = (rng.uniform(0, 1.2) if start else 1.0) if run.deciding_costs else 0.0
            found = self._settle(search.build(self._seed(start), rng if start else None, cost_exponent))
            others = [other for other in self._elite if len(other.key ^ found.key) >= 4]
            self._remember(found)
            if others and not self._done:
                guide = others[rng.integers(len(others))]
                self._remember(self._settle(search.relink(search.repair(found), guide)))

    def polish(self, placement: SensorSet) -> None:
        """Search from a placement that was found some other way."""
        if not self._done and placement.key not in self._polished:
            self._polished.add(placement.key)
            self._aim()
            self._set_prices(1.0)
            self._settle(placement)

    def greedy(self, cost_exponent: float) -> None:
        self._set_prices(1.0)
        self.search.build(self.search.empty, cost_exponent=cost_exponent)

    def _seed(self, start: int) -> SensorSet:
        """What a start builds on: nothing, or every other time about half of a good placement."""
        if start % 2 or not self._elite:
            return self.search.empty
        elite = self._elite[int(len(self._elite) * self.rng.random() ** 2)]
        movable = self.search.movable(elite)
        return self.search.repair(elite.changed(drop=movable[self.rng.random(len(movable)) < 0.5].tolist()))

    def _aim(self) -> None:
        """Ask for better than the best so far, where the objective is pursued as a bound."""
        run = self.run
        if run.best is None or self._done:
            for lead in self._leads if run.best is None else ():
                lead.ceiling = run.instance.floor(lead.goal)
        elif run.objective.is_budget:
            less = run.value - 1 if run.objective == NS else max(self._floor, run.value * (1 - 1e-9))
            self.search.budgets = run.budgets.with_limit(run.objective, less)
        else:
            for lead, (factor, shift) in zip(self._leads, run.objective.scaling, strict=True):
                target = run.best.value(lead.goal) if run.objective.summed else (run.value - shift) / factor
                lead.ceiling = (
                    math.nextafter(target, -math.inf) if run.objective.is_level else target * (1 - 1e-12)
                )

    def _set_prices(self, strictness: float) -> None:
        """Put the terms on one scale, with each penalty at about `strictness` times the objective."""
        run = self.run
        if self._leads and not self._stepped:
            size = abs((run.best or self.search.empty).value(run.objective)) or 1.0
            for lead, (factor, shift) in zip(self._leads, run.objective.scaling, strict=True):
                lead.price, lead.shift = factor / size, shift / size
                lead.rival = len(self._leads) > 1 and not run.objective.summed
        for term in self._penalties:
            size = 1.0 if term.stepped else abs(term.ceiling) or abs(term.score(self.search.empty)) or 1.0
            term.price = strictness * self.rng.uniform(0.5, 2) / size

    def _settle(self, placement: SensorSet) -> SensorSet:
        """Descend, raising the price of unmet bounds, and again for as long as the target moves."""
        run, search = self.run, self.search
        while not self._done:
            self._aim()
            aimed_at = run.value
            placement = search.descend(search.repair(placement))
            for _ in range(5 if len(search.terms) > 1 and self._penalties else 0):
                unmet = [term for term in self._penalties if term.merit(placement) > 0]
                if not unmet:
                    break
                for term in unmet:
                    term.price *= 6
                placement = search.descend(placement)
            # This takes as long as dozens of descents, so only a new best placement gets it.
            if run.instance.confirmations > 1 and (run.value < aimed_at or run.best is None):
                placement = search.regroup(placement)
            if run.value == aimed_at or (self._leads and not self._stepped):
                break
        return placement

    def _remember(self, placement: SensorSet) -> None:
        if all(placement.key != other.key for other in self._elite):
            self._elite.append(placement)
        self._elite.sort(key=self._standing)
        del self._elite[_ELITE:]

    def _standing(self, placement: SensorSet) -> tuple[float, float]:
        excess = sum(term.merit(placement) for term in self._penalties)
        if self._stepped:
            return excess, sum(lead.score(placement) for lead in self._leads)
        return excess, placement.value(self.run.objective)
