"""GRASP's search: randomised greedy starts, swaps, and path relinking between the best placements."""

from __future__ import annotations

import math

import numpy as np

from spotflow.placement.problem import COST, NS, Goal
from spotflow.placement.search.local import STEPPED, Search, Term
from spotflow.placement.state.instance import SensorSet
from spotflow.placement.state.solver_run import SolverRun

_ELITE = 8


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
        self._penalties = [Term(run.instance, goal, bound) for goal, bound in run.side_bounds]
        self._lead = None if run.objective.is_budget else Term(run.instance, run.objective, None)
        self.search = Search(run, ([self._lead] if self._lead else []) + self._penalties)
        self._floor = run.instance.floor(run.objective)
        self._elite: list[SensorSet] = []

    @property
    def _done(self) -> bool:
        return self.run.closed or self.run.value <= self._floor

    def explore(self, starts: int) -> None:
        run, search, rng = self.run, self.search, self.rng
        run.offer(search.empty)
        if run.objective.statistic in STEPPED and not self._done:
            # A good mean brings the first target near, which saves many small steps toward it.
            Grasp(run.variant(Goal(run.objective.measure, "mean"), run.bounds)).explore(1)
        costly = run.objective == COST or run.max_cost < math.inf
        for start in range(starts):
            if self._done:
                return
            self._aim()
            self._set_prices(10 ** rng.uniform(-1, 1))
            thrift = (rng.uniform(0, 1.2) if start else 1.0) if costly else 0.0
            found = self._settle(search.build(self._seed(start), rng if start else None, thrift))
            others = [other for other in self._elite if len(other.key ^ found.key) >= 4]
            self._remember(found)
            if others and not self._done:
                guide = others[rng.integers(len(others))]
                self._remember(self._settle(search.relink(search.shrink(found), guide)))

    def polish(self, placement: SensorSet, part: SolverRun | None = None) -> None:
        """Search from a placement that was found some other way, and tell `part` of the best so far."""
        if not self._done:
            self._aim()
            self._set_prices(1.0)
            self._settle(placement)
        if part is not None and self.run.best is not None:
            part.offer(self.run.best)

    def _seed(self, start: int) -> SensorSet:
        """What a start builds on: nothing, or every other time about half of a good placement."""
        if start % 2 or not self._elite:
            return self.search.empty
        elite = self._elite[int(len(self._elite) * self.rng.random() ** 2)]
        movable = self.search.movable(elite)
        return self.search.shrink(elite.changed(drop=movable[self.rng.random(len(movable)) < 0.5].tolist()))

    def _aim(self) -> None:
        """Ask for better than the best so far, where the objective is pursued as a bound."""
        run = self.run
        if run.best is None or self._done:
            if self._lead is not None and run.best is None:
                self._lead.ceiling = self._floor
        elif run.objective == NS:
            self.search.max_count = int(run.value) - 1
        elif run.objective == COST:
            self.search.max_cost = max(self._floor, run.value * (1 - 1e-9))
        elif self._lead is not None:
            self._lead.ceiling = math.nextafter(run.value, -math.inf)

    def _set_prices(self, strictness: float) -> None:
        """Put the terms on one scale, with each penalty at about `strictness` times the objective."""
        run = self.run
        if self._lead is not None and not self._lead.stepped:
            self._lead.price = 1 / (abs((run.best or self.search.empty).value(run.objective)) or 1.0)
        for term in self._penalties:
            size = 1.0 if term.stepped else abs(term.ceiling) or abs(term.score(self.search.empty)) or 1.0
            term.price = strictness * self.rng.uniform(0.5, 2) / size

    def _settle(self, placement: SensorSet) -> SensorSet:
        """Descend, raising the price of unmet bounds, and again for as long as the target moves."""
        run, search = self.run, self.search
        while not self._done:
            self._aim()
            aimed_at = run.value
            placement = search.descend(search.shrink(placement))
            for _ in range(5 if len(search.terms) > 1 else 0):
                unmet = [term for term in self._penalties if term.merit(placement) > 0]
                if not unmet:
                    break
                for term in unmet:
                    term.price *= 6
                placement = search.descend(placement)
            if run.value == aimed_at or (self._lead is not None and not self._lead.stepped):
                break
        return placement

    def _remember(self, placement: SensorSet) -> None:
        if all(placement.key != other.key for other in self._elite):
            self._elite.append(placement)
        self._elite.sort(key=self._standing)
        del self._elite[_ELITE:]

    def _standing(self, placement: SensorSet) -> tuple[float, float]:
        excess = sum(term.merit(placement) for term in self._penalties)
        return excess, self._lead.score(placement) if self._lead else placement.value(self.run.objective)
