"""A model in Pyomo's terms. Run as a program, this solves a saved model with one of Pyomo's solvers."""

from __future__ import annotations

import json
import logging
import math
import sys
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyomo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.opt import TerminationCondition

from spotflow.data.arrays import Floats, Ints
from spotflow.placement.backends.program import LinearProgram

_WRITING = threading.Lock()  # Pyomo's writers keep global state


def build(model: LinearProgram, sensors: list[int]) -> tuple[Any, list[Any]]:
    """The Pyomo model and its variables in column order. The first columns are named after `sensors`."""
    built = pyomo.ConcreteModel(name="placement")
    built.sensor = pyomo.Var(sensors)
    built.x = pyomo.Var(range(len(model.cost) - len(sensors)))
    built.zero = pyomo.Var(bounds=(0, 0))  # stands in an empty sum, which the writers refuse
    variables = [*built.sensor.values(), *built.x.values()]
    columns = zip(variables, model.lower.tolist(), model.upper.tolist(), model.integer.tolist(), strict=True)
    for variable, lower, upper, integer in columns:
        variable.domain = pyomo.Integers if integer else pyomo.Reals
        variable.bounds = (lower, upper if math.isfinite(upper) else None)

    def total(column: Ints, value: Floats) -> Any:
        pairs = zip(column.tolist(), value.tolist(), strict=True)
        terms = [MonomialTermExpression((each, variables[i])) for i, each in pairs]
        return LinearExpression(terms) if terms else built.zero

    used = np.flatnonzero(model.cost)
    built.objective = pyomo.Objective(expr=total(used, model.cost[used]))
    built.row = pyomo.ConstraintList()
    for rows in model.rows:
        for start, end, lower in zip(rows.start, rows.start[1:], rows.lower.tolist(), strict=False):
            built.row.add(total(rows.column[start:end], rows.value[start:end]) >= lower)
    if not model.rows:
        built.row.add(built.zero >= 0)
    return built, variables


def write(model: LinearProgram, sensors: list[int], path: Path) -> None:
    """Write an LP or MPS file, as the suffix says."""
    options = {"symbolic_solver_labels": True}
    if path.suffix == ".mps":
        options["skip_objective_sense"] = True  # minimising is the default, and GLPK cannot read the section
    with _WRITING:
        build(model, sensors)[0].write(str(path), io_options=options)


def solver_version(name: str) -> str:
    """Give the version that an installed solver reports, or "unknown"."""
    solver = pyomo.SolverFactory(name)
    parts = solver.version() if hasattr(solver, "version") else None
    return ".".join(map(str, parts)) if parts else "unknown"


def is_installed(name: str) -> bool:
    log = logging.getLogger("pyomo")
    level = log.level
    log.setLevel(logging.CRITICAL)  # it logs a traceback for a name that it does not know
    try:
        return bool(pyomo.SolverFactory(name).available(exception_flag=False))
    finally:
        log.setLevel(level)


def _solve_saved(folder: Path) -> None:
    request = json.loads((folder / "request.json").read_text())
    model = LinearProgram.load(folder / "model.npz")
    if request["relax"]:
        model.integer[:] = False
    built, variables = build(model, [])
    options = request["options"]
    seconds = math.inf
    if "deadline" in request:  # early enough to hand back what it has
        seconds = max(1, int(0.9 * (request["deadline"] - time.time())) - 3)
        options[request["time_option"]] = seconds
    begun = time.monotonic()
    results = pyomo.SolverFactory(request["solver"]).solve(
        built, options=options, load_solutions=False, tee=True
    )
    ending = results.solver.termination_condition
    infeasible = ending in (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded)
    answer: dict[str, Any] = {
        "infeasible": infeasible,
        "solved": ending == TerminationCondition.optimal,
        "timed_out": ending == TerminationCondition.maxTimeLimit or time.monotonic() - begun >= seconds,
    }
    if not infeasible and len(results.solution):
        results.solver.status = pyomo.SolverStatus.ok  # a stop at the time limit still has a solution
        built.solutions.load_from(results)
        values = [variable.value for variable in variables]
        answer["point"] = [
            low if value is None else value for value, low in zip(values, model.lower, strict=True)
        ]
    if isinstance(results.problem.lower_bound, float | int):
        answer["bound"] = results.problem.lower_bound
    (folder / "answer.json").write_text(json.dumps(answer))


if __name__ == "__main__":
    _solve_saved(Path(sys.argv[1]))
