"""Proofs that hand the whole model to a MIP solver."""

from __future__ import annotations

import numpy as np

from spotflow.placement.backends.formulation import Formulation
from spotflow.placement.backends.highs import Highs
from spotflow.placement.backends.program import Backend
from spotflow.placement.problem import PROVED, STEPPED
from spotflow.placement.search.restarts import Grasp
from spotflow.placement.state.solver_run import SolverRun

_BUILDING = 20_000
"""The effort of making a model, for each row of the table."""


def needs_whole_model(run: SolverRun) -> bool:
    """For another backend, for rules alone, and for a small problem of logic with a `worst` that can rise.

    HiGHS is far quicker at that than the loop. It is given no impacts, as it has proved false bounds from
    those that differ by many orders of magnitude.
    """
    instance, goals = run.instance, [run.objective, *(goal for goal, _ in run.bounds)]
    if run.options.backend != "highs" or (run.objective.is_budget and not run.side_bounds):
        return True
    return (
        (instance.detection is None and len(instance.tables) == 1 and not run.objective.is_share)
        and run.objective.statistic not in STEPPED
        and all(goal.is_budget or goal.statistic in STEPPED or goal.measure == "nfd" for goal in goals)
        and any(part.statistic == "worst" and instance.ranked(part).harmful for part in run.parts)
        and not run.large
    )


def prove_whole(run: SolverRun, grasp: Grasp) -> None:
    while not run.closed and run.effort.affords(_BUILDING * run.rows):
        form = Formulation(run)
        if not len(form.nodes):
            run.offer(run.fixed_only)
            run.prove(np.inf)
            return
        backend = _backend(run, form)
        if run.options.bound_only or run.effort.left < np.inf:  # the effort may not reach to the branching
            run.prove(form.bound(form.checked(backend.relax()).bound))
        if run.options.bound_only or run.closed:
            return
        _solve(run, form, backend, grasp)
        if not form.outgrown:
            return


def _backend(run: SolverRun, form: Formulation) -> Backend:
    if run.options.backend == "highs":
        return Highs(form.model, run.watch, run.effort)
    from spotflow.placement.backends.external import External

    return External(form.model, run.watch, run.options.backend)


def _solve(run: SolverRun, form: Formulation, backend: Backend, grasp: Grasp) -> None:
    # Where the model stays below the truth, placements are ruled out one by one: all, if there are few.
    gap = min(1e30, max(0.99 * run.options.gap, PROVED / 10))
    for _ in range(1 + (2 ** len(form.nodes) if len(form.nodes) <= 10 else 10)):
        start = None if run.best is None else np.isin(form.nodes, run.best.sensors) * 1.0
        answer = form.checked(backend.solve(gap, start))
        found = [form.placement(point) for point in answer.points]
        for placement in found:
            run.offer(placement)
        run.prove(form.bound(answer.bound))
        if run.closed or answer.status == "infeasible":
            return
        run.watch.halted |= answer.status == "timed_out"
        run.watch.check()
        if answer.status != "solved":
            return
        grasp.polish(found[-1])
        if run.closed or form.outgrown:
            return
        form.exclude(found[-1])
