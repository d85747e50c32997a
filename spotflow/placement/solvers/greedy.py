"""The greedy baseline: add the sensor that lowers the mean most, until the budget is spent."""

from __future__ import annotations

import math

from spotflow.placement.search.local import Search, Term
from spotflow.placement.state.solver_run import SolverRun


def solve(run: SolverRun) -> None:
    search = Search(run, [Term(run.instance, run.objective, None)])
    search.build(search.empty)
    if run.max_cost < math.inf:
        # Either rule alone can be arbitrarily bad under a cost budget; the better of the two cannot.
        search.build(search.empty, thrift=1.0)
