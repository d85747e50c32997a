"""The greedy baseline: add the sensor that lowers the mean most, until the budget is spent."""

from __future__ import annotations

from spotflow.placement.search.restarts import Grasp
from spotflow.placement.state.solver_run import SolverRun


def solve(run: SolverRun) -> None:
    Grasp(run).greedy(cost_exponent=0.0)
    if run.deciding_costs:
        # Either rule alone can be arbitrarily bad under a cost budget; the better of the two cannot.
        Grasp(run).greedy(cost_exponent=1.0)
