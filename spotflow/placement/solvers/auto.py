"""The default solver: a search for a placement, and then as much proof as is practical."""

from __future__ import annotations

from spotflow.placement.proofs.exact import prove, prove_near
from spotflow.placement.search.restarts import Grasp, default_starts
from spotflow.placement.state.solver_run import SolverRun

_EFFORT = 8e9
"""What goes into a proof when neither a gap nor a time limit says when to stop."""
_LAST_PERCENT = 1.5e9
"""On a large table, what goes into the rest of it once the gap is under 1%."""


def solve(run: SolverRun) -> None:
    options, grasp = run.options, Grasp(run)
    limited = not options.gap and options.time_limit is None
    # On a large table, a placement that is rounded from the relaxation is worth many random starts.
    grasp.explore(options.starts or (1 if run.large and run.relaxes else default_starts(run)))
    with run.effort.of(_EFFORT if limited else None):
        if prove_near(run, grasp) and limited:
            run.effort.left = _LAST_PERCENT
        prove(run, grasp)
        spent = run.effort.spent
    if spent and not run.closed:
        run.note(
            f"The default effort did not prove the least {run.objective.name}. "
            "Set a gap or a time limit to go on."
        )
