"""A count or a cost under bounds on `worst` alone is a set cover. Its needs are added as they fail."""

from __future__ import annotations

import math

import numpy as np

from spotflow.data.arrays import Bools, Floats
from spotflow.placement.backends.formulation import add_quotas
from spotflow.placement.backends.highs import Highs
from spotflow.placement.backends.program import FAILED, FALSELY_INFEASIBLE, Answer, LinearProgram
from spotflow.placement.problem import NS
from spotflow.placement.search.covering import Cover, room_left
from spotflow.placement.state.instance import SensorSet
from spotflow.placement.state.solver_run import SolverRun

_STEPS = 3000
_ADDED = 50


def prove_cover(run: SolverRun) -> None:
    if (cover := Cover.of(run, run.side_bounds)) is None:
        run.prove(math.inf)
        return
    if not len(cover.weights):
        run.offer(run.fixed_only)
        return
    _search(run, cover, run.hint)
    # The needs that the search found hardest are most of those that a proof takes.
    active = _worst_met(cover, np.zeros(len(cover.nodes)), np.zeros(len(cover.weights), bool))
    whole = False
    while not run.closed and not run.effort.spent:
        answer, sensors = _solve(run, cover, active, whole)
        if answer.status != "solved":
            return
        if (unmet := _worst_met(cover, sensors, active)).any():
            active |= unmet
            if whole:
                _search(run, cover, cover.nodes[sensors > 0.5])
        elif whole:
            run.offer(
                SensorSet(run.instance, [*run.instance.fixed.tolist(), *cover.nodes[sensors > 0.5].tolist()])
            )
            return
        elif run.options.bound_only:
            return
        else:
            whole = True


def _search(run: SolverRun, cover: Cover, start: np.ndarray) -> None:
    """For a cover that beats the best so far, for as long as that succeeds."""
    while not run.closed:
        (count, money), before = room_left(run), run.best
        better = run.value * (1 - 1e-9) - run.fixed_only.value(run.objective)
        count, money = (
            (min(count, math.floor(min(better, count))), money)
            if run.objective == NS
            else (count, min(money, better))
        )
        if min(count, money) >= 0 and (found := cover.search(run, start, count, money, _STEPS)):
            run.offer(found)
            start = found.sensors
        if run.best is before:
            return


def _worst_met(cover: Cover, sensors: Floats, active: Bools) -> Bools:
    """Some of the needs that these fractions of sensors leave uncovered, the hardest first."""
    covered = np.bincount(cover.needs.owner, sensors[cover.needs.item], len(active))
    order = np.lexsort((cover.needs.sizes, -cover.weights * (1 - covered)))
    unmet = order[(covered[order] < 1 - 1e-6) & ~active[order]]
    return np.isin(np.arange(len(active)), unmet[: max(_ADDED, len(active) // 8)])


def _solve(run: SolverRun, cover: Cover, active: Bools, whole: bool) -> tuple[Answer, Floats]:
    """Cover the active needs alone, which bounds the run. Returns the sensors by the cover's sites."""
    needs = cover.needs.take(np.flatnonzero(active))
    part = Cover(needs, np.arange(len(cover.nodes)), cover.costs, cover.wanted)
    nodes, fixed = cover.nodes[part.nodes], run.instance.fixed
    model = LinearProgram()
    columns = model.add_columns(len(part.nodes), 0, 1, integer=True)
    unit = 1.0 if run.objective == NS else float(part.costs.max(initial=0)) / 100 or 1.0
    model.cost[:] = 1 if run.objective == NS else part.costs / unit
    model.add_rows(np.ones(len(part.weights)), (part.needs.owner, part.needs.item, 1.0))
    for budget in run.budgets.limits:
        amounts, left = run.budgets.amounts[budget][nodes], run.budgets.left(budget, fixed)
        if most := amounts.max(initial=0):
            model.add_rows(-left / most * (1 if budget == NS else 1 + 1e-9), (0, columns, -amounts / most))
    add_quotas(model, run.instance.quotas, nodes, fixed)
    highs = Highs(model, run.watch, run.effort)
    answer = highs.solve(min(1e30, 0.99 * run.options.gap), None) if whole else highs.relax()
    if answer.status == "failed":
        run.note(FAILED)
    if answer.status == "infeasible" and run.best is not None:
        run.note(FALSELY_INFEASIBLE)
        return answer, np.zeros(0)
    run.prove(run.fixed_only.value(run.objective) + (answer.bound - 1e-9) * unit)
    sensors = np.zeros(len(cover.nodes))
    sensors[part.nodes] = answer.points[-1] if answer.points else 0
    return answer, sensors
