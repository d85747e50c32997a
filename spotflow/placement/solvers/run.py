"""The state that solvers share: the prepared table, the best placement and the lower bound."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.table import ImpactTable
from spotflow.placement.evaluate import incident_weights, total_cost
from spotflow.placement.problem import COST, NS, PROVED, Bounds, Goal, Problem, SolveOptions, allowance
from spotflow.placement.solvers.ranking import (
    Columns,
    Placed,
    Ranking,
    extremes,
    place,
    rank,
    restrict,
    transpose,
)
from spotflow.placement.solvers.watch import Progress, Watch
from spotflow.placement.statistics import statistic, tce_tail

_LARGE = 200_000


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
            return Placement(self, self.fixed).value(goal)
        least = self.extremes(goal.measure)[0]
        if goal.statistic == "tce":  # with unequal weights it can rise as a value falls
            return statistic("cvar", least, self.weights, self.tail(goal))
        return statistic(goal.statistic, least, self.weights, self.gamma)


class Placement:
    """A set of sensors, which remembers what has been worked out about it."""

    def __init__(self, instance: Instance, sensors: Iterable[int]) -> None:
        self.instance = instance
        self.key = frozenset(sensors.tolist() if isinstance(sensors, np.ndarray) else sensors)
        self.sensors: Ints = np.array(sorted(self.key), dtype=np.int64)
        self._outcomes: dict[str, tuple[Placed, Floats]] = {}
        self._values: dict[Goal, float] = {NS: float(len(self.key))}

    def changed(self, *, add: Iterable[int] = (), drop: Iterable[int] = ()) -> Placement:
        return Placement(self.instance, self.key.difference(drop).union(add))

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


class Run:
    """One problem being solved. Solvers offer placements and prove bounds; this keeps the best of each."""

    def __init__(
        self,
        instance: Instance,
        objective: Goal,
        bounds: Bounds,
        options: SolveOptions,
        watch: Watch,
        progress: Progress | None = None,
    ) -> None:
        self.instance, self.objective, self.bounds = instance, objective, bounds
        self.options, self.watch, self._progress = options, watch, progress
        self.side_bounds = tuple((goal, bound) for goal, bound in bounds if not goal.is_budget)
        most = min([instance.node_count, *(bound for goal, bound in bounds if goal == NS)])
        self.max_count = int(allowance(most))
        self.max_cost = allowance(min([math.inf, *(bound for goal, bound in bounds if goal == COST)]))
        self.best: Placement | None = None
        self.lower = -math.inf
        """Infinite once the bounds are proved impossible."""
        self.notes: list[str] = []
        self._parent: Run | None = None

    def variant(self, objective: Goal, bounds: Bounds, *, gap: float | None = None) -> Run:
        """Another problem on the same table. What it finds is offered here too."""
        options = self.options if gap is None else replace(self.options, gap=gap)
        run = Run(self.instance, objective, bounds, options, self.watch)
        if self.best is not None:
            run.offer(self.best)
        run._parent, run.notes = self, self.notes
        return run

    @property
    def measures(self) -> tuple[str, ...]:
        goals = [self.objective, *(goal for goal, _ in self.bounds)]
        return tuple(dict.fromkeys(goal.measure for goal in goals if not goal.is_budget))

    @property
    def rows(self) -> int:
        return sum(len(self.instance.ranking(measure).node) for measure in self.measures)

    @property
    def large(self) -> bool:
        """Whether an LP, or a start of the search, costs much more than a Lagrangian bound."""
        return self.rows > _LARGE

    @property
    def plain(self) -> bool:
        """Whether this is a mean under budgets alone."""
        return self.objective.statistic == "mean" and not self.side_bounds

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.best.value(self.objective)

    @property
    def closed(self) -> bool:
        """Whether the lower bound leaves nothing worth looking for."""
        return self.lower >= self.cutoff

    @property
    def cutoff(self) -> float:
        """The lower bound that would end the solve."""
        if self.best is None:
            return math.inf
        if self.options.gap == math.inf:  # any placement will do
            return -math.inf
        return self.value - max(self.options.gap, PROVED) * abs(self.value)

    def order(self, placement: Placement) -> tuple[float, float]:
        """Less is better. Of equally cheap placements, the one with less of the first bounded impact."""
        value = placement.value(self.objective)
        if self.objective.is_budget and self.side_bounds:
            return float(f"{value:.12g}"), placement.value(self.side_bounds[0][0])
        return value, 0.0

    def offer(self, placement: Placement) -> None:
        """Keep this placement if it meets every bound and is the best so far."""
        if self._parent is not None:
            self._parent.offer(placement)
        if self.best is not None and placement.value(self.objective) > allowance(self.value):
            return
        if placement.meets(self.bounds) and (
            self.best is None or self.order(placement) < self.order(self.best)
        ):
            self.best = placement
            self._report()

    def prove(self, lower: float) -> None:
        """Record that no placement is better than both `lower` and the best so far."""
        if self.objective == NS and math.isfinite(lower):
            lower = math.ceil(lower - 1e-6)
        lower = float(min(lower, self.value))
        if lower > self.lower:
            self.lower = lower
            self._report()

    def prove_floors(self) -> None:
        """What follows from giving every incident its least value at once."""
        impossible = any(self.instance.floor(goal) > allowance(allowance(b)) for goal, b in self.bounds)
        self.prove(math.inf if impossible else self.instance.floor(self.objective))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _report(self) -> None:
        if self._progress is not None:
            value, lower = self.value, min(self.lower, self.value)
            self._progress(value if math.isfinite(value) else None, lower if math.isfinite(lower) else None)
