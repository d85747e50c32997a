"""A table made ready for one problem, and sets of sensors on it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.table import ImpactTable
from spotflow.placement.evaluate import incident_weights, total_cost
from spotflow.placement.problem import COST, NS, Bounds, Goal, Problem, allowance
from spotflow.placement.state.ranking import (
    Columns,
    Placed,
    Ranking,
    extremes,
    place,
    rank,
    restrict,
    transpose,
)
from spotflow.placement.statistics import statistic, tce_tail


class Instance:
    """A table with a problem's weights, costs and locations. Measures are ranked on first use."""

    def __init__(self, table: ImpactTable, problem: Problem) -> None:
        self.table = table
        self.gamma = problem.gamma
        self.detection = problem.detection
        self.weights = incident_weights(table, problem.weights)
        self.shares = self.weights / self.weights.sum()
        self.node_count = len(table.nodes)
        self.costs = np.zeros(self.node_count) if problem.costs is None else np.array(problem.costs, float)
        self.fixed = np.array(sorted(set(problem.fixed)), dtype=np.int64)
        self.allowed = np.ones(self.node_count, dtype=bool)
        self.allowed[list(problem.infeasible)] = False
        self._rankings: dict[str, Ranking] = {}
        self._columns: dict[str, Columns] = {}
        self._extremes: dict[str, tuple[Floats, Floats]] = {}
        self._floors: dict[Goal, float] = {}

    def ranking(self, measure: str) -> Ranking:
        if measure not in self._rankings:
            self._rankings[measure] = rank(self.table, measure, self.allowed, self.detection)
        return self._rankings[measure]

    def columns(self, measure: str) -> Columns:
        if measure not in self._columns:
            self._columns[measure] = transpose(self.ranking(measure))
        return self._columns[measure]

    def extremes(self, measure: str) -> tuple[Floats, Floats]:
        if measure not in self._extremes:
            self._extremes[measure] = extremes(self.ranking(measure))
        return self._extremes[measure]

    def levels(self, goal: Goal) -> Floats:
        """Every value that an incident can take."""
        ranking = self.ranking(goal.measure)
        return np.unique(np.append(ranking.impact, ranking.undetected))

    def converted(self, measure: str, convert: Callable[[Floats], Floats]) -> Instance:
        """With one measure, whose impacts have been through a function that keeps their order."""
        ranking = self.ranking(measure)
        ranking = ranking._replace(impact=convert(ranking.impact), undetected=convert(ranking.undetected))
        other = copy.copy(self)
        other._rankings = {measure: restrict(ranking, self.allowed, trim=True)}
        other._columns, other._extremes, other._floors = {}, {}, {}
        return other

    def tail(self, goal: Goal) -> float:
        """The gamma of the `cvar` that stands for this tail mean, and is never above it."""
        return tce_tail(self.weights, self.gamma) if goal.statistic == "tce" else self.gamma

    def floor(self, goal: Goal) -> float:
        """A value that no placement gets below."""
        if goal not in self._floors:
            self._floors[goal] = self._floor(goal)
        return self._floors[goal]

    def _floor(self, goal: Goal) -> float:
        if goal.is_budget:
            return SensorSet(self, self.fixed).value(goal)
        least = self.extremes(goal.measure)[0]
        if goal.statistic == "tce":  # with unequal weights it can rise as a value falls
            return statistic("cvar", least, self.weights, self.tail(goal))
        return statistic(goal.statistic, least, self.weights, self.gamma)


class SensorSet:
    """A set of sensors, which remembers what has been worked out about it."""

    def __init__(self, instance: Instance, sensors: Iterable[int]) -> None:
        self.instance = instance
        self.key = frozenset(sensors.tolist() if isinstance(sensors, np.ndarray) else sensors)
        self.sensors: Ints = np.array(sorted(self.key), dtype=np.int64)
        self._outcomes: dict[str, tuple[Placed, Floats]] = {}
        self._values: dict[Goal, float] = {NS: float(len(self.key))}

    def changed(self, *, add: Iterable[int] = (), drop: Iterable[int] = ()) -> SensorSet:
        return SensorSet(self.instance, self.key.difference(drop).union(add))

    def outcome(self, measure: str) -> tuple[Placed, Floats]:
        """Its rows in the measure's ranking, and each incident's value."""
        if measure not in self._outcomes:
            ranking, columns = self.instance.ranking(measure), self.instance.columns(measure)
            self._outcomes[measure] = place(ranking, columns, self.sensors)
        return self._outcomes[measure]

    def value(self, goal: Goal) -> float:
        if goal not in self._values:
            instance = self.instance
            self._values[goal] = (
                total_cost(self.key, instance.costs)
                if goal == COST
                else statistic(
                    goal.statistic, self.outcome(goal.measure)[1], instance.weights, instance.gamma
                )
            )
        return self._values[goal]

    def meets(self, bounds: Bounds) -> bool:
        return all(self.value(goal) <= allowance(bound) for goal, bound in bounds)
