"""One problem being solved: the best placement so far, and the lower bound."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from spotflow.data.arrays import Ints
from spotflow.placement.problem import COST, NS, PROVED, Bounds, Goal, SolveOptions, allowance
from spotflow.placement.state.constraints import Budgets
from spotflow.placement.state.instance import Instance, SensorSet
from spotflow.placement.state.stopping import Effort, OnProgress, Watch

_LARGE = 200_000
_FEW = 24


class SolverRun:
    """One problem being solved. Solvers offer placements and prove bounds; this keeps the best of each."""

    def __init__(
        self,
        instance: Instance,
        objective: Goal,
        bounds: Bounds,
        options: SolveOptions,
        watch: Watch,
        progress: OnProgress | None = None,
    ) -> None:
        self.instance, self.objective, self.bounds = instance, objective, bounds
        self.options, self.watch, self._progress = options, watch, progress
        self.side_bounds = tuple((goal, bound) for goal, bound in bounds if not goal.is_budget)
        self.budgets = Budgets.of(instance.amounts, bounds)
        self.best: SensorSet | None = None
        self.lower = -math.inf
        """Infinite once the bounds are proved impossible."""
        self.notes: list[str] = []
        self.effort = Effort()
        self.fixed_only = SensorSet(instance, instance.fixed)
        """The fixed sensors alone."""
        self._parent: SolverRun | None = None

    def variant(self, objective: Goal, bounds: Bounds, *, gap: float | None = None) -> SolverRun:
        """Another problem on the same table. What it finds is offered here too."""
        options = self.options if gap is None else replace(self.options, gap=gap)
        run = SolverRun(self.instance, objective, bounds, options, self.watch)
        if self.best is not None:
            run.offer(self.best)
        run._parent, run.notes, run.effort = self, self.notes, self.effort
        return run

    @property
    def parts(self) -> tuple[Goal, ...]:
        """Of the objective and the bounded goals, but for budgets."""
        goals = [self.objective, *(goal for goal, _ in self.bounds)]
        return tuple(dict.fromkeys(part for goal in goals if not goal.is_budget for part in goal.parts))

    @property
    def deciding_costs(self) -> list[Goal]:
        """These are the costs that are minimised or limited, with the objective first."""
        minimised = [self.objective] if self.objective.is_budget and self.objective != NS else []
        return list(dict.fromkeys([*minimised, *self.budgets.costs]))

    @property
    def rows(self) -> int:
        return sum(len(ranked.ranking.node) for ranked in {self.instance.ranked(part) for part in self.parts})

    @property
    def large(self) -> bool:
        """Whether a start of the search costs much more than a relaxation."""
        return self.rows > _LARGE

    @property
    def plain(self) -> bool:
        """Whether this is a mean under budgets alone."""
        return self.objective.statistic == "mean" and not self.side_bounds

    @property
    def relaxes(self) -> bool:
        """Whether the cut gives every goal a strong bound."""
        simple = all(part.statistic == "mean" for part in self.parts)
        single = self.instance.detection is None and self.objective.parts == (self.objective,)
        return (simple or single) and not any(self.instance.ranked(part).harmful for part in self.parts)

    @property
    def hint(self) -> Ints:
        """The sensors of the best placement so far, of this problem or of the one that it serves."""
        return self.best.sensors if self.best else self._parent.hint if self._parent else self.instance.fixed

    @property
    def likely_count(self) -> int:
        """This many sensors are expected in the answer, which sets the size of the relaxation.

        Under a cost alone the limit on the count is every node, which makes the LP far larger than it need
        be. A problem with no quota, upkeep or confirmations still goes by it, so that its answer stays put.
        """
        instance, most = self.instance, self.budgets.max_count
        if not len(instance.quotas) and instance.confirmations == 1 and set(self.deciding_costs) <= {COST}:
            return most
        return min(most, max(len(self.hint), _FEW))

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.best.value(self.objective)

    @property
    def closed(self) -> bool:
        """Whether the lower bound leaves nothing worth looking for."""
        return self.lower >= self.cutoff

    @property
    def gap(self) -> float:
        return max(self.options.gap, PROVED)

    @contextmanager
    def aiming_at(self, gap: float) -> Iterator[None]:
        options, self.options = self.options, replace(self.options, gap=gap)
        try:
            yield
        finally:
            self.options = options

    @property
    def cutoff(self) -> float:
        """The lower bound that would end the solve."""
        if self.best is None:
            return math.inf
        if self.options.gap == math.inf:  # any placement will do
            return -math.inf
        return self.value - self.gap * self.objective.size(self.value)

    def order(self, placement: SensorSet) -> tuple[float, float]:
        """Less is better. Of equally cheap placements, the one with less of the first bounded impact."""
        value = placement.value(self.objective)
        if self.objective.is_budget and self.side_bounds:
            return float(f"{value:.12g}"), placement.value(self.side_bounds[0][0])
        return value, 0.0

    def offer(self, placement: SensorSet) -> None:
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
