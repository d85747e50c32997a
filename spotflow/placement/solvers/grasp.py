"""GRASP: randomised greedy starts, swap search, and path relinking between the best placements."""

from __future__ import annotations

from spotflow.placement.proofs.mean import bound_at_root
from spotflow.placement.search.restarts import Grasp, default_starts
from spotflow.placement.state.solver_run import SolverRun


def solve(run: SolverRun) -> None:
    grasp = Grasp(run)
    grasp.explore(run.options.starts or default_starts(run))
    if run.objective.statistic == "mean" and run.large and run.relaxes and not run.closed:
        # A large table allows few starts, and one rounded from the relaxation is worth many random ones.
        guided = run.variant(run.objective, run.bounds, gap=0.002)
        bound_at_root(guided, Grasp(guided))
