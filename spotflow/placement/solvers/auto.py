"""The default solver: GRASP for a placement, then the strongest proof that the problem allows."""

from __future__ import annotations

import math
from itertools import accumulate, chain, combinations

import numpy as np

from spotflow.placement.backends.highs import Effort
from spotflow.placement.proofs.estimates import estimate
from spotflow.placement.proofs.exact import prove
from spotflow.placement.proofs.mean import tighten
from spotflow.placement.search.restarts import Grasp, default_starts
from spotflow.placement.state.instance import SensorSet
from spotflow.placement.state.solver_run import SolverRun

_FEW = 5000
_EFFORT = 1e9
"""What goes into a proof when neither a gap nor a time limit says when to stop."""


def solve(run: SolverRun) -> None:
    options = run.options
    grasp, dual = Grasp(run), None
    if run.objective.statistic == "mean":
        grasp.explore(1)
        if not run.closed:
            dual = tighten(run, grasp, patience=3)
    grasp.explore(options.starts or default_starts(run))
    if run.closed:
        return
    if run.instance.detection is not None:
        if not _try_all(run):
            estimate(run)
        return
    limited = not options.gap and options.time_limit is None
    effort = Effort(_EFFORT) if limited else Effort()
    prove(run, grasp, dual, effort)
    if effort.left <= 0 and not run.closed:
        run.note(
            f"The default effort did not prove the least {run.objective.name}. "
            "Set a gap or a time limit, or use mip, to go on."
        )


def _try_all(run: SolverRun) -> bool:
    """Settle a problem that has only a few placements. Returns whether it had."""
    instance, fixed = run.instance, run.instance.fixed.tolist()
    free = np.setdiff1d(np.flatnonzero(instance.allowed), fixed).tolist()
    sizes = range(min(run.max_count - len(fixed), len(free)) + 1)
    counts = accumulate(math.comb(len(free), size) for size in sizes)
    if run.large or any(count > _FEW for count in counts):
        return False
    for added in chain.from_iterable(combinations(free, size) for size in sizes):
        run.watch.check()
        run.offer(SensorSet(instance, (*fixed, *added)))
    run.prove(math.inf)
    return True
