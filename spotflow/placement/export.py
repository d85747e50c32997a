"""A placement problem as an LP or MPS file, for any MIP solver."""

from __future__ import annotations

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from spotflow.data.table import ImpactTable
from spotflow.errors import Fault, InputError
from spotflow.files import replacing
from spotflow.placement.evaluate import Tables, incident_weights
from spotflow.placement.problem import Problem, SolveOptions
from spotflow.placement.solvers.catalogue import problem_faults

FORMATS = (".lp", ".mps")


def export_refusals(problem: Problem, path: Path) -> list[Fault]:
    """The reasons not to export that need no table."""
    faults = list(problem_faults(problem))
    if path.suffix.lower() not in FORMATS:
        faults.append(Fault("a model can be exported only as .lp or .mps", file=path))
    if problem.detection is not None:
        faults.append(Fault("a problem with imperfect sensors is not linear, so it cannot be exported"))
    return faults


def export(table: Tables, problem: Problem, path: Path) -> None:
    """Write the whole model, after the problem's reductions.

    The objective is in the goal's own units, and `sensor(i)` is 1 for a sensor at the node whose
    index, counted from 1, is `i`. With a table for each condition, the goals are `Across` goals.
    """
    path = Path(path)
    faults = export_refusals(problem, path)
    tables = [table] if isinstance(table, ImpactTable) else table
    tails = [part for goal in problem.goals if goal.statistic == "tce" for part in goal.parts]
    weights = [incident_weights(tables[part.condition], problem.weights) for part in tails]
    merged = problem.reduce is not None and problem.reduce.aggregate_incidents
    if any(merged or each[each > 0].min() < each.max() for each in weights):
        faults.append(
            Fault("tce under unequal weights is not linear, so it cannot be exported", hint="Use cvar.")
        )
    if faults:
        raise InputError(*faults)
    from spotflow.placement.backends.formulation import Formulation
    from spotflow.placement.backends.pyomo import write
    from spotflow.placement.reduce import reduced
    from spotflow.placement.solve import check_table
    from spotflow.placement.state.instance import Instance
    from spotflow.placement.state.solver_run import SolverRun
    from spotflow.placement.state.stopping import Watch

    for each in tables:
        check_table(each, problem)
    small, _ = reduced(tables[0], problem)
    whole = small is tables[0]
    instance = Instance(tables, problem) if whole else Instance([small], replace(problem, weights=None))
    run = SolverRun(instance, problem.objective, problem.bounds, SolveOptions(), Watch())
    form = Formulation(run, exact=True)
    form.model.cost *= form.unit
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / f"model{path.suffix.lower()}"
        write(form.model, (form.nodes + 1).tolist(), draft)
        with draft.open("rb") as source, replacing(path) as target:
            shutil.copyfileobj(source, target)
