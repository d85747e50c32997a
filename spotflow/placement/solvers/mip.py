"""The exact solver: a quick placement, a Lagrangian bound that rules out most nodes, then Benders cuts."""

from __future__ import annotations

from spotflow.placement.backends.highs import Effort
from spotflow.placement.proofs.exact import prove
from spotflow.placement.proofs.mean import tighten
from spotflow.placement.search.restarts import Grasp, default_starts
from spotflow.placement.state.solver_run import SolverRun


def solve(run: SolverRun) -> None:
    grasp = Grasp(run)
    grasp.explore(1 if run.plain else default_starts(run) // 4)
    dual = None
    # Pricing a bound takes many rounds, which on a small table cost more than the LP does.
    worthwhile = run.options.backend == "highs" and (run.plain or run.large)
    if run.objective.statistic == "mean" and worthwhile and not run.closed:
        dual = tighten(run, grasp, patience=3)
    prove(run, grasp, dual, Effort())
