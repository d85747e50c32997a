"""The default solver: a search for a placement, and then as much proof as is practical."""

from __future__ import annotations

from spotflow.placement.proofs.exact import prove, prove_near
from spotflow.placement.search.restarts import Grasp, default_starts
from spotflow.placement.state.solver_run import SolverRun

_EFFORT = 8e9
"""What goes into a proof when neither a gap nor a time limit says when to stop."""
_LAST_PERCENT = 1.5e9
"""On a large table, what goes into the rest of it once the gap is under 1%."""
_FEW_SENSORS = 8


def solve(run: SolverRun) -> None:
    options, grasp = run.options, Grasp(run)
    limited = not options.gap and options.time_limit is None
    # On a large table, a placement that is rounded from the relaxation is worth many random starts.
    grasp.explore(options.starts or (1 if run.large and run.relaxes else default_starts(run)))
    if limited and _is_soon_proved(run):
        with run.effort.of(_LAST_PERCENT):
            prove(run, grasp)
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


def _is_soon_proved(run: SolverRun) -> bool:
    """Tell whether the whole proof is likely to be so short that a first one to 1% would only double it."""
    perfect = run.instance.detection is None and run.instance.confirmations == 1
    branches = run.options.backend == "highs" and not run.options.bound_only
    few = run.budgets.max_count <= _FEW_SENSORS
    return few and perfect and branches and run.plain and run.large and run.relaxes
