"""The way back within the constraints, for a placement that no single move brings nearer to them."""

from __future__ import annotations

import numpy as np

from spotflow.placement.backends.formulation import Formulation
from spotflow.placement.backends.highs import Highs
from spotflow.placement.problem import NS
from spotflow.placement.state.constraints import Budgets
from spotflow.placement.state.instance import SensorSet
from spotflow.placement.state.solver_run import SolverRun
from spotflow.placement.state.stopping import Effort

_EFFORT = 1e10
_GAP = 0.3


def nearest_within(run: SolverRun, budgets: Budgets, placement: SensorSet) -> SensorSet | None:
    """Look for a placement that meets the rules and these budgets, and differs little from this one."""
    bounds = tuple(budgets.limits.items())
    form = Formulation(SolverRun(run.instance, NS, bounds, run.options, run.watch), exact=True)
    form.model.cost[np.isin(form.nodes, placement.sensors)] = -2
    effort = Effort()
    with effort.of(_EFFORT):
        points = Highs(form.model, run.watch, effort).solve(_GAP, None).points
    return form.placement(points[-1]) if points else None
