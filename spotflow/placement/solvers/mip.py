"""The exact solver: a quick placement, a Lagrangian bound that rules out most nodes, then Benders cuts."""

from __future__ import annotations

import math

import numpy as np

from spotflow.data.arrays import Bools, Floats
from spotflow.placement.problem import NS, PROVED, ROUNDING, allowance
from spotflow.placement.solvers.dual import Dual
from spotflow.placement.solvers.formulation import Formulation
from spotflow.placement.solvers.grasp import Grasp, default_starts
from spotflow.placement.solvers.highs import Highs
from spotflow.placement.solvers.lagrangian import round_off, tighten
from spotflow.placement.solvers.model import Answer, Backend
from spotflow.placement.solvers.run import Run
from spotflow.placement.solvers.search import STEPPED

_SOLVER_ERROR = 1e-9
"""Taken off a backend's bound, as a share of the objective's expected size."""


def solve(run: Run) -> None:
    grasp = Grasp(run)
    easy = run.objective.statistic == "mean" and not run.side_bounds
    grasp.explore(1 if easy else default_starts(run) // 4)
    dual = None
    if run.objective.statistic == "mean" and run.options.backend == "highs" and not run.closed:
        dual = tighten(run, grasp, patience=3)
    prove(run, grasp, dual)


def prove(run: Run, grasp: Grasp, dual: Dual | None, node_limit: int | None = None) -> None:
    """Close the gap. With a `node_limit` for each branch and bound, it may stay open."""
    if run.objective.statistic in STEPPED:
        _bisect(run, node_limit)
        return
    while not run.closed and _Benders(run, grasp, dual, node_limit).work():
        pass


def _bisect(run: Run, node_limit: int | None) -> None:
    """A quantile is one of the table's impacts: find the least at which a bound on it can be met."""
    ranking = run.instance.ranking(run.objective.measure)
    levels = np.unique(np.append(ranking.impact, ranking.undetected))
    ceiling, eager = math.inf, True
    while not run.closed:
        low, high = levels.searchsorted([run.lower, min(run.cutoff, ceiling)])
        if low >= high:
            run.prove(levels[low] if low < len(levels) else math.inf)
            return
        # The placement in hand is often the best, which one step just under it proves.
        at = high - 1 if eager else (low + high - 1) // 2
        eager = not eager
        step = run.variant(NS, (*run.bounds, (run.objective, float(levels[at]))), gap=math.inf)
        step.prove_floors()
        if not step.closed:
            _Benders(step, Grasp(step), None, node_limit).work()
        if step.lower == math.inf:
            above = levels.searchsorted(allowance(levels[at]), side="right")
            run.prove(levels[above] if above < len(levels) else math.inf)
        else:
            ceiling = levels[at] - 2 * ROUNDING * abs(levels[at])
            ceiling = min(ceiling, levels[at])


class _Benders:
    """Solve, add the cuts that the solution violates, and solve again: first the LP, then the MIP."""

    def __init__(self, run: Run, grasp: Grasp, dual: Dual | None, node_limit: int | None) -> None:
        self.run, self.grasp = run, grasp
        allowed: Bools = run.instance.allowed.copy() if dual is None else dual.allowed.copy()
        self.beyond = math.inf if dual is None else dual.beyond
        """A lower bound on the placements that use a node which was ruled out."""
        if run.best is not None:
            allowed[run.best.sensors] = True
        self.form = form = Formulation(run, allowed)
        self.backend: Backend
        if run.options.backend == "highs":
            if dual is not None:
                form.anticipate(dual.sensors)
            if run.best is not None:
                form.anticipate(self._by_node(np.isin(form.nodes, run.best.sensors)))
            self.backend = Highs(form.model, run.watch, node_limit)
        else:
            from spotflow.placement.solvers.external import External

            form.complete()
            self.backend = External(form.model, run.watch, run.options.backend)

    def work(self) -> bool:
        """Returns whether to start again, because the best value has fallen far below the model's scale."""
        run = self.run
        if not len(self.form.nodes):
            run.offer(self.grasp.search.empty)
            run.prove(self.beyond)
            return False
        if run.options.bound_only or run.options.backend == "highs":
            self._relax()
        if not run.options.bound_only:
            self._branch()
        return self._outgrown

    @property
    def _outgrown(self) -> bool:
        run = self.run
        return (
            run.objective != NS
            and max(abs(run.value), abs(run.instance.floor(run.objective))) < self.form.size / 20
        )

    def _by_node(self, point: Floats | Bools) -> Floats:
        sensors = np.zeros(self.run.instance.node_count)
        sensors[self.form.nodes] = point[: len(self.form.nodes)]
        return sensors

    def _record(self, answer: Answer) -> float:
        bound = answer.bound * self.form.unit - _SOLVER_ERROR * self.form.size
        self.run.prove(min(bound, self.beyond))
        return bound

    def _relax(self) -> None:
        run, form = self.run, self.form
        while True:
            answer = self.backend.relax()
            bound = self._record(answer)
            if run.closed or answer.status != "solved":
                return
            if not form.cut(answer.points[-1]):
                break
        self.grasp.polish(round_off(run, self._by_node(answer.points[-1])))
        if answer.reduced_costs is not None and run.best is not None:
            count = len(form.nodes)
            bounds = bound + answer.reduced_costs[:count] * form.unit
            out = np.flatnonzero((bounds >= run.cutoff) & ~np.isin(form.nodes, run.best.sensors))
            self.beyond = min(self.beyond, float(bounds[out].min(initial=math.inf)))
            form.model.upper[out] = 0

    def _branch(self) -> None:
        run, form = self.run, self.form
        # Where the model stays below the truth, placements are ruled out one by one: all, if there are few.
        exclusions = 2 ** len(form.nodes) if len(form.nodes) <= 10 else 10
        gap = min(1e30, max(0.99 * run.options.gap, PROVED / 10))
        while not run.closed and not self._outgrown:
            start = None if run.best is None else np.isin(form.nodes, run.best.sensors).astype(np.float64)
            answer = self.backend.solve(gap, start)
            found = [form.placement(point) for point in answer.points]
            for placement in found:
                run.offer(placement)
            self._record(answer)
            if run.closed or answer.status == "infeasible":
                return
            run.watch.check()
            if answer.status != "solved":
                return
            self.grasp.polish(found[-1])
            if not sum(form.cut(point) for point in answer.points[::-1]):
                if not exclusions:
                    return
                exclusions -= 1
                form.exclude(found[-1])
