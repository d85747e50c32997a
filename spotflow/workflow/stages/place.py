"""The `place` stage. Independent placements are solved side by side, in threads."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from spotflow.data.table import ImpactTable
from spotflow.errors import InputError
from spotflow.placement.evaluate import already_zero
from spotflow.placement.pareto import pareto_front
from spotflow.placement.problem import Size, Solution, Unmet
from spotflow.placement.state.stopping import OnProgress
from spotflow.study.checked import PlacementSpec
from spotflow.workflow.cache.keys import key_of
from spotflow.workflow.session import Session, Stage
from spotflow.workflow.stages.impacts import CachedImpacts

_NOT_STARTED = Solution("not_found", finished=False, notes=("Stopped before it began.",))


@dataclass
class Solved:
    placement: PlacementSpec
    key: str
    solutions: list[Solution] = field(default_factory=list)
    """One, or a Pareto front's."""
    seconds: float = 0.0
    """What the solve took when it was done, perhaps in an earlier run."""

    @property
    def finished(self) -> bool:
        return all(solution.finished for solution in self.solutions)

    def restore(self, facts: dict[str, Any]) -> None:
        self.solutions, self.seconds = (
            [_solution(**stored) for stored in facts["solutions"]],
            facts["seconds"],
        )


def _solution(sensors: list[int], unmet: list[Any], size: Any, notes: list[str], **rest: Any) -> Solution:
    unmet_bounds = tuple(Unmet(**bound) for bound in unmet)
    return Solution(
        sensors=tuple(sensors), unmet=unmet_bounds, size=size and Size(**size), notes=tuple(notes), **rest
    )


def solve_placement(
    table: ImpactTable,
    placement: PlacementSpec,
    progress: OnProgress | None = None,
    stop: threading.Event | None = None,
) -> list[Solution]:
    from spotflow.placement.solve import solve

    p = placement
    # Only the measures in the key, so that no other can change the result.
    used = p.measures or table.measures
    table = replace(
        table, values={m: table.values[m] for m in used}, undetected={m: table.undetected[m] for m in used}
    )
    if p.pareto:
        return pareto_front(
            table, p.problem, p.pareto, p.points, p.solver, p.options, progress=progress, stop=stop
        )
    solution = solve(table, p.problem, p.solver, p.options, progress=progress, stop=stop)
    if solution.status == "optimal" and (why := already_zero(table, p.problem)):
        solution = replace(solution, status="feasible", lower_bound=None, notes=(*solution.notes, f"{why}."))
    return [solution]


def nothing_to_lower(table: ImpactTable, placement: PlacementSpec) -> str:
    why = already_zero(table, placement.problem)
    return why and f"placements.{placement.key}: {why}"


def place(
    session: Session, impacts: CachedImpacts, placements: Sequence[PlacementSpec], wanted: set[str]
) -> list[Solved]:
    """A placement that is not `wanted` is kept if it is cached, and else left out."""
    results: list[Solved] = []
    due: dict[str, tuple[Stage, list[Solved]]] = {}
    for p in placements:
        key = key_of("place", impacts.key(p.measures), p.problem, p.solver, p.options, p.pareto, p.points)
        if not {p.name, p.key} & wanted and not session.store.keep(f"place/{key}"):
            continue
        stage, entry = session.look_up("place", f"{p.name}.{p.solver}", key, f"placements.{p.key}")
        results.append(Solved(p, key))
        if entry:
            results[-1].restore(entry.facts)
        elif not session.options.dry_run:
            stage.cached = key in due
            due.setdefault(key, (stage, []))[1].append(results[-1])
    if due:
        session.announce_compiling("place")
        _solve_all(session, impacts.table, list(due.values()))
    return results


def _solve_all(session: Session, table: ImpactTable, due: list[tuple[Stage, list[Solved]]]) -> None:
    """The first Ctrl-C asks each solver for its best so far. A second one ends the run at once."""
    from multiprocessing.pool import ThreadPool

    stop = threading.Event()

    def work(stage: Stage, alike: list[Solved]) -> None:
        solutions = [_NOT_STARTED]
        if not stop.is_set():
            with session.running([stage]) as task:
                try:
                    solutions = solve_placement(table, alike[0].placement, task.best, stop)
                except InputError as error:  # what only the impacts could show
                    raise InputError(
                        *(replace(f, cause=f"{stage.section}: {f.cause}") for f in error.faults)
                    ) from None
        for solved in alike:
            solved.solutions, solved.seconds = solutions, round(stage.seconds, 3)
        if alike[0].finished:
            facts = {"solutions": [asdict(solution) for solution in solutions], "seconds": alike[0].seconds}
            session.store.put(stage.entry_name, facts)

    with ThreadPool(min(session.jobs, len(due))) as pool, contextlib.ExitStack() as leaving:
        leaving.callback(stop.set)
        outcome = pool.starmap_async(work, due, chunksize=1, error_callback=lambda _: stop.set())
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
