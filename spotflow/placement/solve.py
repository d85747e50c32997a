"""What surrounds every solver: reduction, tie-breaking, pruning, and the evaluator's last word.

Importing this loads Numba.
"""

from __future__ import annotations

import importlib
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from spotflow.data.table import ImpactTable
from spotflow.errors import Fault, InputError
from spotflow.placement.clashes import explain_clash
from spotflow.placement.evaluate import Tables, broken_rules, goal_values, require_measures, total_cost
from spotflow.placement.problem import (
    PROVED,
    Problem,
    Size,
    Solution,
    SolveOptions,
    Status,
    Unmet,
    allowance,
)
from spotflow.placement.proofs.mean import bound_at_root
from spotflow.placement.proofs.rules import meet_rules
from spotflow.placement.prune import ideal, prune
from spotflow.placement.reduce import reduced
from spotflow.placement.search.restarts import Grasp
from spotflow.placement.solvers.catalogue import SOLVERS, refusals
from spotflow.placement.state.instance import Instance, SensorSet
from spotflow.placement.state.solver_run import SolverRun
from spotflow.placement.state.stopping import STOPPED, TIMED_OUT, OnProgress, Watch
from spotflow.placement.unmet_bounds import diagnose


def solve(
    table: Tables,
    problem: Problem,
    solver: str = "auto",
    options: SolveOptions = SolveOptions(),  # noqa: B008 (frozen)
    *,
    progress: OnProgress | None = None,
    stop: threading.Event | None = None,
    memory: float = math.inf,
    known: Iterable[Sequence[int]] = (),
    lower: float = -math.inf,
) -> Solution:
    """Solve a placement problem.

    `progress` is called with the best value and the lower bound when either changes. The time limit,
    `stop` and KeyboardInterrupt each end the solve with the best placement so far, marked unfinished.
    It may start from `known` placements and a `lower` bound. `memory` is the bytes that its index may take.
    """
    if faults := refusals(problem, solver, options):
        raise InputError(*faults)
    watch = Watch(options.time_limit, stop)
    tables = [table] if isinstance(table, ImpactTable) else table
    for each in tables:
        check_table(each, problem)
    run = SolverRun(
        Instance(tables, problem, memory), problem.objective, problem.bounds, options, watch, progress
    )
    size: Size | None = None
    unmet: tuple[Unmet, ...] = ()
    with watch.guard():
        for sensors in (run.instance.fixed, *known):
            run.offer(SensorSet(run.instance, sensors))
        run.prove(lower)
        small, size = reduced(tables[0], problem)
        if small is tables[0] or not _solve_reduced(run, small, problem, solver):
            apply(solver, run)
    if run.best is None and (run.lower == math.inf or not options.bound_only):
        clashing = run.lower == math.inf and explain_clash(run, problem)
        unmet = () if clashing else diagnose(run, lambda other: apply(solver, other))
    if watch.halted:
        run.note(STOPPED if watch.stopped else TIMED_OUT)
    solution = _conclude(run, problem, SOLVERS[solver].proves)
    return replace(solution, finished=not watch.halted, unmet=unmet, size=size, notes=tuple(run.notes))


def check_table(table: ImpactTable, problem: Problem) -> None:
    """Refuse a problem that was not made for this table."""
    require_measures(table, problem.measures)
    count = len(table.nodes)
    ruled = (node for rule in problem.rules for node in rule.columns)
    faults = [
        Fault(f"there is no node at position {node}: the table has {count}")
        for node in dict.fromkeys([*problem.fixed, *problem.infeasible, *ruled])
        if not 0 <= node < count
    ]
    arrays = {
        "costs": problem.costs,
        "yearly costs": problem.yearly_costs,
        "lifetime costs": problem.lifetime_costs,
        "detection probabilities": problem.detection,
        "sites": problem.sites,
    }
    for name, by_node in arrays.items():
        if by_node is not None and len(by_node) != count:
            faults.append(Fault(f"there are {len(by_node)} {name} for {count} nodes"))
    for measure in problem.measures:
        if not math.isfinite(
            table.for_measure(measure).values[measure].sum() + table.undetected[measure].sum()
        ):
            faults.append(Fault(f"an impact of {measure} is not a finite number"))
    if faults:
        raise InputError(*faults)


def apply(solver: str, run: SolverRun) -> None:
    """Run a solver, and then break a tie between equally cheap placements."""
    method = importlib.import_module(f"spotflow.placement.solvers.{solver}").solve
    _attempt(method, run)
    if run.objective.is_budget and run.side_bounds and run.best is not None and not run.options.bound_only:
        (goal, _), *others = run.side_bounds
        budgets = [bound for bound in run.bounds if bound[0].is_budget]
        # The placement in hand meets the first bound, so any better one does too.
        _attempt(method, run.variant(goal, (*others, *budgets, (run.objective, run.value))))


def _attempt(method: Callable[[SolverRun], None], run: SolverRun) -> None:
    run.offer(SensorSet(run.instance, run.instance.fixed))
    run.prove_floors()
    meet_rules(run)
    if not run.closed and (placement := ideal(run)) is not None:
        run.offer(placement)
    if not run.closed:
        method(run)


def _solve_reduced(run: SolverRun, small: ImpactTable, problem: Problem, solver: str) -> bool:
    """Solve on the reduced table. Returns whether that gave a placement that holds on the whole one."""
    instance = Instance([small], replace(problem, weights=None))
    inner = SolverRun(instance, run.objective, run.bounds, run.options, run.watch)
    with run.watch.guard():
        apply(solver, inner)
    whole = None if inner.best is None else SensorSet(run.instance, inner.best.sensors)
    if whole is not None:
        run.offer(whole)
    run.prove_floors()
    run.watch.check()
    if whole is None or not whole.meets(run.bounds):
        run.note(
            "The reduced table gave no placement that meets the bounds on the whole one, so that was solved."
        )
        return False
    run.note(f"Solved on the reduced table, where {run.objective.name} is {inner.value:.8g}.")
    if SOLVERS[solver].proves and run.objective.statistic == "mean" and not run.closed:
        # On a copy, since a placement that this comes across is not the reduced table's.
        alone = SolverRun(run.instance, run.objective, run.bounds, run.options, run.watch)
        alone.offer(whole)
        bound_at_root(alone, Grasp(alone))
        run.prove(alone.lower)
    return True


def _conclude(run: SolverRun, problem: Problem, proves: bool) -> Solution:
    if run.lower == math.inf and run.best is None:
        return Solution("infeasible")
    lower = run.lower if math.isfinite(run.lower) else None
    if run.options.bound_only:
        if lower is not None and run.best is not None and _meets(run, lower, run.value):
            lower = run.value
        return Solution("not_found" if lower is None else "bound_only", lower_bound=lower)
    if run.best is None:
        return Solution("not_found", lower_bound=lower if proves else None)
    sensors = tuple(prune(run, run.best).sensors.tolist())
    values = goal_values(run.instance.tables, problem, sensors)
    if broken := [goal.name for goal, bound in problem.bounds if values[goal] > allowance(bound)]:
        raise RuntimeError(f"the solver's placement breaks the bound on {broken[0]}")
    if rules := broken_rules(problem, sensors):
        raise RuntimeError(f"the solver's placement breaks the rule '{rules[0].name}'")
    value = values[problem.objective]
    if lower is not None and lower > value + PROVED * run.objective.size(value):
        raise RuntimeError(f"the lower bound {lower} is above a placement's value {value}")
    status: Status = "optimal" if lower is not None and _meets(run, lower, value) else "feasible"
    lower = value if status == "optimal" else lower if proves else None
    return Solution(
        status, sensors, value, lower, total_cost(sensors, problem.costs), is_share=run.objective.is_share
    )


def _meets(run: SolverRun, lower: float, value: float) -> bool:
    return lower >= value - PROVED * run.objective.size(value)
