"""Whether the rules can hold within the budgets. No impacts take part, so HiGHS solves the model whole."""

from __future__ import annotations

import math

from spotflow.placement.problem import NS, Goal, SolveOptions
from spotflow.placement.proofs.whole import prove_whole
from spotflow.placement.search.restarts import Grasp
from spotflow.placement.state.solver_run import SolverRun

_EFFORT = 3e10


def meet_rules(run: SolverRun) -> None:
    """Offer a placement that meets the rules, or prove that none does. The least spent is a lower bound."""
    goal = run.objective
    if run.closed or run.fixed_only.obeys or (run.best is not None and not goal.is_budget):
        return
    step = least_spending(run, goal if goal.is_budget else None)
    if goal.is_budget or step.lower == math.inf:
        run.prove(step.lower)


def least_spending(run: SolverRun, budget: Goal | None) -> SolverRun:
    """Minimise a budget under the run's rules and budgets alone. With None, any placement will do."""
    step = run.variant(budget or NS, tuple(pair for pair in run.bounds if pair[0].is_budget))
    step.options = SolveOptions(gap=0.0 if budget else math.inf)
    step.offer(step.fixed_only)
    step.prove_floors()
    with step.effort.of(_EFFORT):
        prove_whole(step, Grasp(step))
    return step
