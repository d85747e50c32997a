"""The default solver: GRASP for a placement, then the strongest proof that the problem allows."""

from __future__ import annotations

import numpy as np

from spotflow.data.arrays import Bools
from spotflow.placement.problem import Goal
from spotflow.placement.solvers import mip
from spotflow.placement.solvers.grasp import Grasp, default_starts
from spotflow.placement.solvers.highs import Effort
from spotflow.placement.solvers.lagrangian import tighten
from spotflow.placement.solvers.run import Run

# With neither a gap nor a time limit to say when to stop, effort is limited by these, never by the clock.
_EXACT_ROWS = 150_000
_EFFORT = 1e9


def solve(run: Run) -> None:
    options, perfect = run.options, run.instance.detection is None
    starts = options.starts or default_starts(run)
    grasp, dual = Grasp(run), None
    if run.objective.statistic == "mean":
        grasp.explore(1)
        if not run.closed:
            dual = tighten(run, grasp, patience=3)
    grasp.explore(starts)
    if run.closed:
        return
    limited = not options.gap and options.time_limit is None and not options.bound_only
    rows = run.rows if dual is None else _rows_left(run, dual.allowed)
    exact = perfect and not (limited and rows > _EXACT_ROWS)
    if run.objective.statistic in ("cvar", "tce", "worst") and (not perfect or rows > _EXACT_ROWS):
        _bound_by_mean(run)
    if exact:
        mip.prove(run, grasp, dual, Effort(_EFFORT) if limited else Effort())
    if perfect and limited and not run.closed:
        run.note(
            "Not proved optimal within the default effort. Set a gap or a time limit, or use mip, to go on."
        )


def _rows_left(run: Run, allowed: Bools) -> int:
    return sum(int(np.diff(run.instance.columns(measure).start)[allowed].sum()) for measure in run.measures)


def _bound_by_mean(run: Run) -> None:
    """A tail's mean is never below the mean of all."""
    relaxed = run.variant(Goal(run.objective.measure, "mean"), run.bounds, gap=0.01)
    grasp = Grasp(relaxed)
    grasp.explore(1)
    tighten(relaxed, grasp, patience=2)
    run.prove(relaxed.lower)
