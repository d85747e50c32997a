"""The solvers. Importing this is cheap: Numba, HiGHS and Pyomo load when a solve needs them."""

from __future__ import annotations

import threading

from spotflow.data.table import ImpactTable
from spotflow.errors import InputError
from spotflow.placement.problem import Problem, Solution, SolveOptions
from spotflow.placement.solvers.catalogue import SOLVERS, refusals
from spotflow.placement.solvers.watch import Progress, Watch

__all__ = ["SOLVERS", "Progress", "refusals", "solve"]


def solve(
    table: ImpactTable,
    problem: Problem,
    solver: str = "auto",
    options: SolveOptions = SolveOptions(),  # noqa: B008 (frozen)
    *,
    progress: Progress | None = None,
    stop: threading.Event | None = None,
) -> Solution:
    """Solve a placement problem.

    `progress` is called with the best value and the lower bound when either changes. The time limit,
    `stop` and KeyboardInterrupt each end the solve with the best placement so far, marked unfinished.
    """
    if faults := refusals(problem, solver, options):
        raise InputError(*faults)
    from spotflow.placement.solvers.driver import drive

    return drive(table, problem, solver, options, Watch(options.time_limit, stop), progress)
