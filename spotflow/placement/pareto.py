"""The trade-off between two goals, by solves that minimise one under a bound on the other."""

from __future__ import annotations

import heapq
import math
import threading
from dataclasses import dataclass, replace

from spotflow.errors import Fault, InputError
from spotflow.placement.evaluate import Tables, goal_values
from spotflow.placement.problem import (
    NS,
    Bounds,
    Goal,
    Problem,
    Solution,
    SolveOptions,
    Status,
    allowance,
)
from spotflow.placement.solvers.catalogue import refusals
from spotflow.placement.state.stopping import STOPPED, OnProgress, Watch

_RESOLUTION = 1e-5
"""Points closer than this share of the second objective count as one: a MIP solver cannot part them."""


def pareto_refusals(
    problem: Problem, objectives: tuple[Goal, Goal], points: int, solver: str, options: SolveOptions
) -> list[Fault]:
    """Every reason not to start on this front. It needs no table."""
    first, second = objectives
    faults = []
    if first == second:
        faults.append(Fault(f"a Pareto front needs two different objectives, not {first.name} twice"))
    if points < 2:
        faults.append(Fault("a Pareto front needs at least 2 points"))
    if options.bound_only:
        faults.append(Fault("a Pareto front is made of placements, so it cannot be bound_only"))
    for goal, other in (objectives, objectives[::-1]):
        bounded = replace(problem, objective=goal, bounds=(*_bounds(problem, objectives), (other, 1e300)))
        faults += refusals(bounded, solver, options)
    return list({fault.cause: fault for fault in faults}.values())


def _bounds(problem: Problem, objectives: tuple[Goal, Goal]) -> Bounds:
    """Trading a detected measure against `nfd` gives it meaning, as a bound on `nfd` does."""
    return (*problem.bounds, *((goal, 1.0) for goal in objectives if goal.measure == "nfd"))


def pareto_front(
    table: Tables,
    problem: Problem,
    objectives: tuple[Goal, Goal],
    points: int,
    solver: str = "auto",
    options: SolveOptions = SolveOptions(),  # noqa: B008 (frozen)
    *,
    progress: OnProgress | None = None,
    stop: threading.Event | None = None,
    memory: float = math.inf,
) -> list[Solution]:
    """Up to `points` non-dominated placements under the problem's bounds, by rising first objective.

    `objectives` takes the place of the problem's own, and each `value` is the first one's. The two
    ends come first, then the widest stretch of the second objective is split, so fewer than `points`
    means the whole front. The time limit is shared among the solves. With no placement at all, the
    list holds the one solution that says why.

    With a table for each condition, each objective that is not a budget is an `Across` goal.
    """
    if faults := pareto_refusals(problem, objectives, points, solver, options):
        raise InputError(*faults)
    front = _Front(table, problem, objectives, points, solver, options, progress, stop, memory)
    with front.watch.guard():
        front.trace()
    solutions = [point.solution for point in front.points] or [front.failure]
    return [replace(each, finished=front.finished and not front.watch.halted) for each in solutions]


@dataclass(frozen=True)
class _Point:
    first: float
    second: float
    solution: Solution

    def covers(self, other: _Point) -> bool:
        return self.first <= allowance(other.first) and self.second <= allowance(other.second)


@dataclass
class _Front:
    table: Tables
    problem: Problem
    objectives: tuple[Goal, Goal]
    wanted: int
    solver: str
    options: SolveOptions
    progress: OnProgress | None
    stop: threading.Event | None
    memory: float

    def __post_init__(self) -> None:
        self.watch = Watch(self.options.time_limit, self.stop)
        self.points: list[_Point] = []
        self.failure = Solution("not_found")
        self.finished = True

    def trace(self) -> None:
        first, second = self.objectives
        top = self._corner(first, second, ())
        bottom = None if top is None else self._corner(second, first, ())
        if top is None or bottom is None:
            return
        # Stretches of the second objective that may hide a point: widest first, and whether to halve.
        stretches = [(bottom.second - top.second, bottom.second, top.second, True)]
        while stretches and len(self.points) < self.wanted:
            _, low, high, halve = heapq.heappop(stretches)
            under = high - (1 if second == NS else _RESOLUTION * second.size(high or low))
            if under <= allowance(low):
                continue
            bound = min(under, (low + high) / 2) if halve else under
            point = self._corner(first, second, ((second, bound),))
            found = point is not None and point.second > allowance(low)
            if found and point is not None:
                heapq.heappush(stretches, (low - point.second, low, point.second, True))
            if bound < under:
                heapq.heappush(stretches, (bound - high, bound, high, found))

    def _corner(self, goal: Goal, other: Goal, bounds: Bounds) -> _Point | None:
        """Minimise `goal`, and then `other` without giving any of that up."""
        leading = self._solve(goal, bounds)
        if leading.value is None:
            self.failure = leading
            return None
        point = self._point(leading, "feasible", None)
        try:
            if any(known.covers(point) for known in self.points if known.solution.status == "optimal"):
                return next(known for known in self.points if known.covers(point))
            trailing = self._solve(other, (*bounds, (goal, leading.value)))
            if trailing.value is not None:
                proved = leading.status == trailing.status == "optimal"
                lower = (leading if goal == self.objectives[0] else trailing).lower_bound
                better = self._point(trailing, "optimal" if proved else "feasible", lower)
                point = better if better.covers(point) else point
            return point
        finally:
            self._keep(point)

    def _solve(self, goal: Goal, bounds: Bounds) -> Solution:
        from spotflow.placement.solve import solve

        self.watch.check()
        problem = replace(
            self.problem, objective=goal, bounds=(*_bounds(self.problem, self.objectives), *bounds)
        )
        rules = {name: rule for name, rule in problem.aggregation.items() if name in problem.measures}
        problem = replace(problem, aggregation=rules, reduce=problem.reduce if problem.measures else None)
        share = max(1e-3, self.watch.remaining / (2 * max(1, min(self.wanted - len(self.points), 10))))
        options = replace(self.options, time_limit=share if math.isfinite(share) else None)
        solution = solve(
            self.table,
            problem,
            self.solver,
            options,
            progress=self.progress,
            stop=self.stop,
            memory=self.memory,
        )
        self.finished &= solution.finished
        if STOPPED in solution.notes:
            self.watch.interrupt()
        return solution

    def _point(self, solution: Solution, status: Status, lower: float | None) -> _Point:
        first, second = self.objectives
        both = replace(self.problem, objective=first, bounds=((second, 0.0),))
        values = goal_values(self.table, both, solution.sensors)
        lower = values[first] if status == "optimal" else None if lower is None else min(lower, values[first])
        solution = replace(
            solution, status=status, value=values[first], lower_bound=lower, is_share=first.is_share
        )
        return _Point(values[first], values[second], solution)

    def _keep(self, point: _Point) -> None:
        if not any(known.covers(point) for known in self.points):
            kept = [known for known in self.points if not point.covers(known)]
            self.points = sorted([*kept, point], key=lambda each: each.first)
