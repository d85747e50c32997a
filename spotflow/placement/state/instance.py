"""The tables made ready for one problem, and sets of sensors on them."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.table import ImpactTable
from spotflow.files import Room
from spotflow.placement.evaluate import incident_weights, total_cost
from spotflow.placement.problem import COSTS, NS, Bounds, Goal, Problem, allowance
from spotflow.placement.state import ranking as rankings
from spotflow.placement.state.constraints import Quotas
from spotflow.placement.state.ranking import Columns, Placed, Ranking
from spotflow.placement.statistics import statistic, tce_tail


class Ranked:
    """One measure in one condition. Each arrangement of its rows is made on first use."""

    def __init__(self, instance: Instance, table: ImpactTable, measure: str, weights: Floats | None) -> None:
        self._room, self._in_time_order = instance.room, instance.detection is not None
        self.ranking = rankings.rank(
            table.for_measure(measure), measure, instance.allowed, instance.detection, self._room
        )
        self.confirmations = instance.confirmations
        self.sites = instance.sites
        self.weights = incident_weights(table, weights)
        self.shares = self.weights / self.weights.sum()
        self.least, self.most = rankings.extremes(self.ranking)

    @functools.cached_property
    def columns(self) -> Columns:
        return rankings.transpose(self.ranking, self._room)

    @functools.cached_property
    def by_impact(self) -> Ranking:
        return rankings.by_impact(self.ranking, self._room) if self._in_time_order else self.ranking

    @functools.cached_property
    def neighbours(self) -> Ints:
        """The incidents, with those that have much the same witnesses side by side."""
        return rankings.neighbourly_order(self.ranking)

    @property
    def harmful(self) -> bool:
        """Whether a sensor can make an incident worse, as with a detected measure."""
        return bool((self.most > self.ranking.undetected).any())


class Instance:
    """A table for each condition, with a problem's weights, costs, locations and rules.

    What does not fit in `memory` bytes is mapped from temporary files.
    """

    def __init__(self, tables: Sequence[ImpactTable], problem: Problem, memory: float = math.inf) -> None:
        self.tables, self.room = tables, Room(memory)
        self.gamma, self.detection, self._weights = problem.gamma, problem.detection, problem.weights
        self.node_count = len(tables[0].nodes)
        self.confirmations = problem.confirmations
        self.amounts: dict[Goal, Floats] = {NS: np.ones(self.node_count)}
        """For each budget, this holds what a sensor at each node spends of it."""
        for cost in map(Goal.parse, COSTS):
            prices = problem.prices(cost)
            self.amounts[cost] = np.zeros(self.node_count) if prices is None else np.array(prices, float)
        self.quotas = Quotas(problem, self.node_count)
        sites = np.arange(self.node_count) if problem.sites is None else problem.sites
        self.sites: Ints = np.unique(sites, return_inverse=True)[1].astype(np.int64)
        """This gives each node's site, numbered from 0."""
        self.fixed = np.array(sorted(set(problem.fixed)), dtype=np.int64)
        self.allowed = np.ones(self.node_count, dtype=bool)
        self.allowed[list(problem.infeasible)] = False
        self._ranked: dict[tuple[str, int], Ranked] = {}
        self._floors: dict[Goal, float] = {}

    def ranked(self, part: Goal) -> Ranked:
        if (key := (part.measure, part.condition)) not in self._ranked:
            self._ranked[key] = Ranked(self, self.tables[part.condition], part.measure, self._weights)
        return self._ranked[key]

    def levels_around(self, goal: Goal, value: float) -> tuple[float, float]:
        """The greatest impact that is at most `value`, and the least that is above it; or infinities."""
        found = [rankings.levels_around(self.ranked(part).by_impact, value) for part in goal.parts]
        return max(below for below, _ in found), min(above for _, above in found)

    def tail(self, part: Goal) -> float:
        """The gamma of the `cvar` that stands for this tail mean, and is never above it."""
        return tce_tail(self.ranked(part).weights, self.gamma) if part.statistic == "tce" else self.gamma

    def floor(self, goal: Goal) -> float:
        """A value that no placement gets below."""
        if goal not in self._floors:
            self._floors[goal] = goal.combine([self._floor(part) for part in goal.parts])
        return self._floors[goal]

    def _floor(self, part: Goal) -> float:
        if part.is_budget:  # rules may ask for more, which `meet_rules` proves
            return SensorSet(self, self.fixed).value(part)
        ranked = self.ranked(part)
        if part.statistic == "tce":  # with unequal weights it can rise as a value falls
            return statistic("cvar", ranked.least, ranked.weights, self.tail(part))
        return statistic(part.statistic, ranked.least, ranked.weights, self.gamma)


class SensorSet:
    """A set of sensors, which remembers what has been worked out about it."""

    def __init__(self, instance: Instance, sensors: Iterable[int]) -> None:
        self.instance = instance
        self.key = frozenset(sensors.tolist() if isinstance(sensors, np.ndarray) else sensors)
        self.sensors: Ints = np.array(sorted(self.key), dtype=np.int64)
        self._outcomes: dict[Ranked, tuple[Placed, Floats]] = {}
        self._values: dict[Goal, float] = {NS: float(len(self.key))}

    def changed(self, *, add: Iterable[int] = (), drop: Iterable[int] = ()) -> SensorSet:
        return SensorSet(self.instance, self.key.difference(drop).union(add))

    def outcome(self, ranked: Ranked) -> tuple[Placed, Floats]:
        """Its rows in the ranking, and each incident's value."""
        if ranked not in self._outcomes:
            self._outcomes[ranked] = rankings.place(
                ranked.ranking, ranked.columns, self.sensors, ranked.confirmations
            )
        return self._outcomes[ranked]

    def value(self, goal: Goal) -> float:
        if goal not in self._values:
            self._values[goal] = self._value(goal)
        return self._values[goal]

    def _value(self, goal: Goal) -> float:
        if goal.is_budget:
            return total_cost(self.key, self.instance.amounts[goal])
        if goal.parts != (goal,):
            return goal.combine([self.value(part) for part in goal.parts])
        ranked = self.instance.ranked(goal)
        return statistic(goal.statistic, self.outcome(ranked)[1], ranked.weights, self.instance.gamma)

    @property
    def obeys(self) -> bool:
        """Whether it meets every rule, and has at most one sensor at each site."""
        return not self.instance.quotas.breach(self.sensors)

    def meets(self, bounds: Bounds) -> bool:
        """Say whether it meets these bounds, and the rules too."""
        return self.obeys and all(self.value(goal) <= allowance(bound) for goal, bound in bounds)
