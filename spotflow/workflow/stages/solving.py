"""Calls of the solvers: each is cached, and independent ones run side by side, in threads."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

from spotflow.data.table import ImpactTable
from spotflow.digest import digest
from spotflow.errors import InputError
from spotflow.placement.evaluate import already_zero
from spotflow.placement.pareto import pareto_front
from spotflow.placement.problem import Size, Solution, Unmet
from spotflow.placement.state.stopping import OnProgress
from spotflow.study.checked import PlacementSpec
from spotflow.workflow.session import Session, Stage
from spotflow.workflow.stages.impacts import CachedImpacts

_NOT_STARTED = Solution("not_found", finished=False, notes=("Stopped before it began.",))


@dataclass(eq=False)
class Solve:
    """Its `key` is known before any solve. Its problem may be completed later, from others' answers."""

    spec: PlacementSpec
    impacts: Sequence[CachedImpacts]
    key: str
    name: str
    condition: str = ""
    known: Sequence[Sequence[int]] = ()
    lower: float = -math.inf
    foregone: Solution | None = None
    """Its answer, where what it keeps leaves nothing to solve. It is cached like any other."""
    provisional: bool = False
    """Whether it builds on a solve that was stopped early."""
    solutions: list[Solution] = field(default_factory=list)
    """One, or a Pareto front's."""
    seconds: float = 0.0
    """What the solve took when it was done, perhaps in an earlier run."""
    time_limit: float | None = None
    """Its part of the placement's. Only a finished solve is cached, so the key leaves this out."""

    @property
    def finished(self) -> bool:
        """With all that it builds on. Otherwise another run may differ, and it is not cached."""
        return not self.provisional and all(solution.finished for solution in self.solutions)

    @property
    def asked(self) -> str:
        return digest(self.spec.problem, [list(sensors) for sensors in self.known])


def _solution(sensors: list[int], unmet: list[Any], size: Any, notes: list[str], **rest: Any) -> Solution:
    unmet_bounds = tuple(Unmet(**bound) for bound in unmet)
    return Solution(
        sensors=tuple(sensors), unmet=unmet_bounds, size=size and Size(**size), notes=tuple(notes), **rest
    )


def solve_placement(
    tables: Sequence[ImpactTable],
    placement: PlacementSpec,
    progress: OnProgress | None = None,
    stop: threading.Event | None = None,
    memory: float = math.inf,
    **start: Any,
) -> list[Solution]:
    from spotflow.placement.solve import solve

    p = placement
    # Only the measures in the key, so that no other can change the result.
    tables = [table.only(p.measures or table.measures) for table in tables]
    how: dict[str, Any] = {"progress": progress, "stop": stop, "memory": memory}
    if p.pareto:
        return pareto_front(tables[0], p.problem, p.pareto, p.points, p.solver, p.options, **how)
    solution = solve(tables, p.problem, p.solver, p.options, **how, **start)
    if solution.status == "optimal" and (why := already_zero(tables, p.problem)):
        solution = replace(solution, status="feasible", lower_bound=None, notes=(*solution.notes, f"{why}."))
    return [solution]


def solve_all(session: Session, solves: Sequence[Solve]) -> None:
    """Give each its solutions, unless this is a dry run."""
    alike: dict[str, list[Solve]] = {}
    for solve in solves:
        alike.setdefault(solve.key, []).append(solve)
    due = []
    for group in alike.values():
        first, section = group[0], f"placements.{group[0].spec.key}"
        stage, entry = session.look_up("place", first.name, first.key, section, first.condition)
        for other in (other for other in group[1:] if not other.condition):
            session.look_up("place", other.name, other.key, f"placements.{other.spec.key}")[0].cached = True
        if session.options.dry_run:
            continue
        if entry and entry.facts["asked"] == first.asked:
            for solve in group:
                solve.solutions = [_solution(**stored) for stored in entry.facts["solutions"]]
                solve.seconds = entry.facts["seconds"]
        else:
            stage.cached = False
            due.append((stage, group))
    if due:
        session.announce_compiling("place")
        _in_threads(session, due)


def _work(session: Session, stage: Stage, alike: list[Solve], stop: threading.Event, memory: float) -> None:
    first = alike[0]
    solutions = [first.foregone or _NOT_STARTED]
    if not first.foregone and (first.known or not stop.is_set()):  # once stopped, it takes the best known
        with session.running([stage]) as task:
            tables, start = (
                [each.table for each in first.impacts],
                {"known": first.known, "lower": first.lower},
            )
            spec = replace(first.spec, options=replace(first.spec.options, time_limit=first.time_limit))
            is_share = first.spec.problem.objective.is_share
            try:
                solutions = solve_placement(
                    tables, spec, partial(task.best, is_share=is_share), stop, memory, **start
                )
            except InputError as error:  # what only the impacts could show
                raise InputError(
                    *(replace(f, cause=f"{stage.section}: {f.cause}") for f in error.faults)
                ) from None
    for solve in alike:
        solve.solutions, solve.seconds = solutions, round(stage.seconds, 3)
    if first.finished:
        facts = {"solutions": list(map(asdict, solutions)), "seconds": first.seconds, "asked": first.asked}
        session.store.put(stage.entry_name, facts)


def _in_threads(session: Session, due: list[tuple[Stage, list[Solve]]]) -> None:
    """The first Ctrl-C asks each solver for its best so far. A second one ends the run at once."""
    from multiprocessing.pool import ThreadPool

    stop, threads = threading.Event(), min(session.jobs, len(due))
    if session.interrupted:
        stop.set()
    tasks = [(session, stage, alike, stop, session.options.memory / threads) for stage, alike in due]
    with ThreadPool(threads) as pool, contextlib.ExitStack() as leaving:
        leaving.callback(stop.set)
        outcome = pool.starmap_async(_work, tasks, chunksize=1, error_callback=lambda _: stop.set())
        while not outcome.ready():
            try:
                outcome.wait(0.2)
            except KeyboardInterrupt:
                if stop.is_set():
                    raise
                stop.set()
                session.interrupted = True
                session.progress.say("Stopping with the best placements so far. Press Ctrl-C again to quit.")
        outcome.get()
