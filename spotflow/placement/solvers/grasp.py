"""GRASP: randomised greedy starts, swap search, and path relinking between the best placements."""

from __future__ import annotations

from spotflow.placement.proofs.mean import tighten
from spotflow.placement.search.restarts import Grasp, default_starts
from spotflow.placement.state.solver_run import SolverRun


def solve(run: SolverRun) -> None:
    Grasp(run).explore(run.options.starts or default_starts(run))
    if run.plain and run.large and run.instance.detection is None and not run.closed:
        # A large table allows few starts, and one rounded from the Lagrangian is worth many random ones.
        guided = run.variant(run.objective, run.bounds, gap=0.002)
        tighten(guided, Grasp(guided), patience=1)
