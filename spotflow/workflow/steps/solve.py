"""One call of a solver. Its key is known from the start, and the solves before it complete its problem."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from spotflow.data.table import ImpactTable
from spotflow.digest import digest
from spotflow.errors import InputError
from spotflow.placement import phases, robust
from spotflow.placement.across import front_across
from spotflow.placement.evaluate import already_zero
from spotflow.placement.pareto import pareto_front
from spotflow.placement.problem import Goal, Problem, Solution
from spotflow.placement.state.stopping import OnProgress
from spotflow.results.json import from_json, to_json
from spotflow.study.checked import PlacementSpec
from spotflow.workflow.progress import Task
from spotflow.workflow.steps.impacts import TableStep
from spotflow.workflow.steps.step import Context, Step

_NOT_STARTED = Solution("not_found", finished=False, notes=("Stopped before it began.",))
Phases = tuple[tuple[int, ...], ...]
"""The sensors of each earlier phase, the first one first. Those of the last are the ones that are kept."""


@dataclass(frozen=True)
class Solved:
    """A solver's answer. Nothing changes it afterwards."""

    solutions: tuple[Solution, ...]
    """One, or those of a Pareto front."""
    seconds: float = 0.0
    """What the solve took when it was done, perhaps in an earlier run."""
    finished: bool = True
    """Whether it and all that it builds on ran to the end. If not, it is not cached."""
    phases: Phases = ()


@dataclass(frozen=True, eq=False)
class _SolveTask:
    problem: Problem
    phases: Phases
    builds_on_finished: bool
    preset_failure: Solution | None = None
    """The answer, where the kept sensors leave nothing to solve. It is cached like any other."""
    known: Sequence[Sequence[int]] = ()
    lower: float = -math.inf

    @property
    def problem_digest(self) -> str:
        return digest(self.problem, [list(sensors) for sensors in self.known])


@dataclass(frozen=True, eq=False, kw_only=True)
class SolveStep(Step[Solved]):
    kind = "place"
    is_stoppable = True

    spec: PlacementSpec
    tables: Sequence[TableStep]
    earlier: Sequence[Step[Solved]] = ()
    """Each solver's solve of the placement that it keeps."""
    per_condition: Sequence[SolveStep] = ()
    """For a solve across conditions, the same problem for each of them alone."""
    training_weights: Mapping[int, float] = field(default_factory=dict)
    # Only a finished solve is cached, so the key leaves out how the time limit is shared.
    least_time: float | None = None
    most_time: float | None = None
    timed_before: Sequence[SolveStep] = ()
    """The solves whose time is taken from `most_time`."""

    @property
    def needs(self) -> Sequence[Step[Any]]:
        return (*self.tables, *self.earlier, *self.per_condition, *self.timed_before)

    def why_else(self, changed: Sequence[Step[Any]]) -> str:
        if any(step in changed for step in self.earlier):
            return "the placement that it keeps may change"
        return "its impacts change" if changed else ""

    def load(self, context: Context) -> Solved | None:
        task = self._task(context)
        entry = context.store.get(self.id)
        if not entry or entry.facts["asked"] != task.problem_digest:
            return None
        stored = from_json(Solved, entry.facts)
        return Solved(stored.solutions, stored.seconds, task.builds_on_finished, task.phases)

    def run(self, context: Context, task: Task) -> Solved:
        asked = self._task(context)
        solutions = [asked.preset_failure or _NOT_STARTED]
        context.resources.announce_compiling("place")
        start = time.perf_counter()
        # Once the run is stopped, a solve still takes the best of the placements that it is given.
        if not asked.preset_failure and (asked.known or not context.resources.stop.is_set()):
            solutions = self._solve(asked, context, task)
        seconds = round(time.perf_counter() - start, 3)
        finished = asked.builds_on_finished and all(solution.finished for solution in solutions)
        if finished:
            facts = {"solutions": to_json(solutions), "seconds": seconds, "asked": asked.problem_digest}
            context.store.put(self.id, facts)
        return Solved(tuple(solutions), seconds, finished, asked.phases)

    def front(self, problem: Problem) -> tuple[Goal, Goal] | None:
        """Give the objectives of its Pareto front, if it has one, for its completed problem."""
        spec = self.spec
        if not (spec.pareto and spec.across):
            return spec.pareto
        return front_across(problem, spec.pareto, spec.across, self.training_weights)

    def _task(self, context: Context) -> _SolveTask:
        spec = self.spec
        earlier = [context[step] for step in self.earlier]
        bests = [context[step] for step in self.per_condition]
        task = _SolveTask(spec.problem, (), all(each.finished for each in (*earlier, *bests)))
        if earlier:
            best = phases.best_to_keep([each.solutions[0] for each in earlier])
            kept = None if best is None else earlier[best].solutions[0].sensors
            task = replace(
                task,
                problem=phases.keeping(spec.problem, kept or ()),
                phases=() if best is None else (*earlier[best].phases, kept or ()),
                preset_failure=phases.failure_to_keep(spec.problem, kept, spec.keep or ""),
            )
        if not spec.across:
            return task
        conditions = robust.ConditionTables([context[table] for table in self.tables], self.training_weights)
        found = robust.Solutions(task.problem, (), [each.solutions[0] for each in bests])
        task = replace(task, problem=robust.pose_across(conditions, found, spec.across))
        if not bests or spec.solver == "greedy":  # which is there to show what the plain rule gives
            return task
        return replace(
            task,
            known=robust.starting_placements(conditions, found),
            lower=robust.lower_bound(task.problem, found),
        )

    def _solve(self, asked: _SolveTask, context: Context, task: Task) -> list[Solution]:
        seconds = self.least_time
        if seconds and self.most_time:
            seconds = max(seconds, self.most_time - sum(context[step].seconds for step in self.timed_before))
        spec = replace(self.spec, problem=asked.problem, pareto=self.front(asked.problem))
        try:
            return solve_placement(
                [context[table] for table in self.tables],
                replace(spec, options=replace(spec.options, time_limit=seconds)),
                partial(task.best, is_share=asked.problem.objective.is_share),
                context.resources.stop,
                context.resources.memory,
                known=asked.known,
                lower=asked.lower,
            )
        except InputError as error:  # what only the impacts could show
            where = f"{self.section}: " if self.section else ""
            raise InputError(*(replace(fault, cause=where + fault.cause) for fault in error.faults)) from None


def solve_placement(
    tables: Sequence[ImpactTable],
    spec: PlacementSpec,
    progress: OnProgress | None,
    stop: threading.Event,
    memory: float,
    **start: Any,
) -> list[Solution]:
    from spotflow.placement.solve import solve

    # Only the measures in the key, so that no other can change the result.
    tables = [table.select_measures(spec.measures or table.measures) for table in tables]
    how: dict[str, Any] = {"progress": progress, "stop": stop, "memory": memory}
    if spec.pareto:
        return pareto_front(tables, spec.problem, spec.pareto, spec.points, spec.solver, spec.options, **how)
    solution = solve(tables, spec.problem, spec.solver, spec.options, **how, **start)
    if solution.status == "optimal" and (why := already_zero(tables, spec.problem)):
        solution = replace(solution, status="feasible", lower_bound=None, notes=(*solution.notes, f"{why}."))
    return [solution]


@dataclass(frozen=True, eq=False, kw_only=True)
class HarmCheck(Step[bool]):
    """Warn, before any solve, of the placements that have no harm to lower."""

    kind = "check"
    is_stored = False

    specs: Sequence[PlacementSpec]
    tables: Sequence[TableStep]

    @property
    def needs(self) -> Sequence[Step[Any]]:
        return self.tables

    def run(self, context: Context, task: Task) -> bool:
        return True

    def warnings(self, context: Context) -> Iterable[str]:
        for spec in self.specs:
            tables = [
                context[table]
                for table in (self.tables[:1] if spec.across in (None, "zones") else self.tables)
            ]
            if why := already_zero(tables, spec.problem):
                yield f"placements.{spec.key}: {why}"
