"""The Lagrangian solver: a lower bound, and placements rounded from it and polished by swaps."""

from __future__ import annotations

from spotflow.placement.proofs.mean import bound_at_root
from spotflow.placement.search.restarts import Grasp
from spotflow.placement.state.solver_run import SolverRun


def solve(run: SolverRun) -> None:
    grasp = Grasp(run)
    grasp.explore(1)
    if not run.closed:
        bound_at_root(run, grasp)
