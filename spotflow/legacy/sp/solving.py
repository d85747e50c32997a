"""The work of `sp`: solving, and the files and lines that tell the result."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

import click

from spotflow.errors import InputError, SpotflowError
from spotflow.files import together, write_text
from spotflow.formats import config
from spotflow.formats.lag import write_lag
from spotflow.formats.sensors import SensorRecord, write_sensors
from spotflow.legacy.evalsensor.layouts import EvaluationText, labelled
from spotflow.legacy.impact_files import LoadedImpacts
from spotflow.legacy.options import Interrupted, check_outputs
from spotflow.legacy.sp.posing import pose, solve_options
from spotflow.legacy.sp.request import SOLVER_NAMES, Request
from spotflow.placement.problem import Aggregation, Problem, Solution, SolveOptions
from spotflow.placement.solve import solve
from spotflow.placement.solvers.catalogue import refusals
from spotflow.placement.state.stopping import STOPPED
from spotflow.terminal.command import one_line


class NoPlacement(SpotflowError):
    exit_status = 3


class SolverLog:
    """The lines of the log file, printed as they come if the user asked."""

    def __init__(self, shown: bool) -> None:
        self.lines: list[str] = []
        self._shown = shown
        self._start = time.monotonic()

    def add(self, line: str, *, show: bool = False) -> None:
        self.lines.append(line)
        if show or self._shown:
            click.echo(line)

    def progress(self, value: float | None, lower: float | None) -> None:
        best, bound = ("none" if number is None else f"{number:.10g}" for number in (value, lower))
        self.add(f"{time.monotonic() - self._start:8.2f} s  best {best}  bound {bound}")


def place(request: Request) -> None:
    solver, options = SOLVER_NAMES[request.solver], solve_options(request)
    impacts, problem = pose(request)
    if faults := refusals(problem, solver, options):
        raise InputError(*faults)
    paths = _outputs(request, impacts)
    table, log = impacts.table, SolverLog(request.print_log)
    solution = solve_logged(impacts, problem, solver, options, log)
    placement = SensorRecord(1, solution.sensors) if solution.value is not None else None
    evaluation = EvaluationText(impacts, problem.gamma, problem.costs, problem.detection)
    text = evaluation.text([placement], request.layout, ranked=True) if placement else ""

    with together() as batch:
        write_text(batch.draft(paths["log"]), "".join(f"{line}\n" for line in log.lines))
        config.write_config(batch.draft(paths["config"]), _config(impacts, problem))
        if "lag" in paths:
            write_lag(batch.draft(paths["lag"]), table, problem.measures[0])
        if placement:
            comments = [
                f"Solver: {solver}",
                *(" ".join(line.split()) for line in _outcome(problem, solution)),
            ]
            nodes = table.nodes if impacts.named else None
            write_sensors(batch.draft(paths["sensors"]), [placement], nodes, comments)
            if "summary" in paths:
                write_text(batch.draft(paths["summary"]), text)
        else:  # a script's next step must not take an earlier answer for this one
            for stale in paths.keys() & {"sensors", "summary"}:
                batch.remove(paths[stale])

    click.echo(text, nl=False)
    check_ending(solution, request.bound_only, paths.get("sensors"), "--solver=mip")
    click.echo("Done with sp")


def solve_logged(
    impacts: LoadedImpacts, problem: Problem, solver: str, options: SolveOptions, log: SolverLog
) -> Solution:
    table = impacts.table
    for path in impacts.files.values():
        log.add(f"read_impact_files: {one_line(path)}", show=True)
    log.add(f"Number of Nodes                : {len(table.nodes)}", show=True)
    log.add(f"Number of Contamination Impacts: {table.row_count + table.incident_count}", show=True)
    log.add(labelled("Solver:", solver), show=True)
    solution = solve(table, problem, solver, options, progress=log.progress)
    for line in _outcome(problem, solution):
        log.add(line, show=True)
    return solution


def check_ending(solution: Solution, bound_only: bool, written: Path | None, exact: str) -> None:
    """Fail, once the files are written, unless there is an answer. `exact` is how to ask for a proof."""
    if STOPPED in solution.notes:
        kept = (
            "no placement was found"
            if solution.value is None
            else f"the best placement so far is in {written}"
        )
        raise Interrupted("interrupted" if bound_only else f"interrupted; {kept}")
    if solution.status in ("infeasible", "not_found"):
        raise NoPlacement("\n    ".join(_failure(solution, bound_only, exact)))


def _outputs(request: Request, impacts: LoadedImpacts) -> dict[str, Path]:
    prefix = request.tmp_file or request.network
    kinds = ["log", "config", *(["lag"] if request.solver == "lagrangian" else [])]
    paths = {kind: Path(f"{prefix}.{kind}") for kind in kinds}
    if not request.bound_only:
        paths["sensors"] = request.output or Path(f"{request.network}.sensors")
    if request.summary:
        paths["summary"] = request.summary
    nodemap = request.impact_dir / f"{request.network}.nodemap"
    given = (request.locations, request.costs, request.costs_by_index, request.classes, request.junctions)
    check_outputs(paths.values(), (*impacts.files.values(), impacts.weights_file, nodemap, *given))
    return paths


def _outcome(problem: Problem, solution: Solution) -> Iterator[str]:
    yield labelled("Status:", solution.status)
    if solution.status == "bound_only":
        yield f"Objective lower bound: {solution.lower_bound:.12g}"
    elif solution.value is not None:
        yield labelled(f"Objective ({problem.objective.name}):", f"{solution.value:.12g}")
        if solution.status != "optimal" and solution.lower_bound is not None:
            yield labelled("Lower bound:", f"{solution.lower_bound:.12g}", f"(gap {solution.gap:.2%})")
    if size := solution.size:
        yield labelled("Witnesses after merging:", size.rows_after, "of", size.rows_before)
    yield from solution.notes


def _failure(solution: Solution, bound_only: bool, exact: str) -> Iterator[str]:
    if solution.status == "infeasible":
        yield "the problem is infeasible: no placement meets the bounds"
    elif bound_only:
        yield "no lower bound was found"
    else:
        yield f"no placement that meets the bounds was found; {exact} can tell whether there is one"
    for unmet in solution.unmet:
        if unmet.best is not None:
            least = "least possible" if unmet.proved else "least found"
            yield f"{unmet.goal} must be at most {unmet.bound:.10g}, but the {least} is {unmet.best:.10g}."


def _config(impacts: LoadedImpacts, problem: Problem) -> config.Config:
    asked = [(problem.objective, None), *problem.bounds]
    goals = []
    for name in dict.fromkeys(goal.measure for goal, _ in asked):
        rule = problem.aggregation.get(name, Aggregation())
        goals.append(
            config.GoalRecord(
                name,
                str(impacts.files[name]) if name in impacts.files else None,
                tuple((goal.statistic, bound) for goal, bound in asked if goal.measure == name),
                rule.threshold or 0.0,
                rule.percent or 0.0,
                rule.ratio or 0.0,
                rule.distinguish_detection,
            )
        )
    costs = {} if problem.costs is None else dict(enumerate(problem.costs.tolist()))
    nodes = len(impacts.table.nodes)
    return config.Config(nodes, impacts.minutes, tuple(goals), problem.fixed, problem.infeasible, costs)
