"""The exact solver: a quick placement, and then branch and cut until the gap is closed."""

from __future__ import annotations

from spotflow.placement.proofs.exact import prove, prove_near
from spotflow.placement.search.restarts import Grasp, default_starts
from spotflow.placement.state.solver_run import SolverRun


def solve(run: SolverRun) -> None:
    grasp = Grasp(run)
    grasp.explore(1 if run.plain or run.large else default_starts(run) // 4)
    prove_near(run, grasp)
    prove(run, grasp)
