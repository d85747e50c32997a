"""The greedy baseline: add the sensor that lowers the mean most, until the budget is spent."""

from __future__ import annotations

import math

from spotflow.placement.solvers.run import Run
from spotflow.placement.solvers.search import Search, Term


def solve(run: Run) -> None:
    search = Search(run, [Term(run.instance, run.objective, None)])
    search.build(search.empty)
    if run.max_cost < math.inf:
        # Either rule alone can be arbitrarily bad under a cost budget; the better of the two cannot.
        search.build(search.empty, thrift=1.0)
