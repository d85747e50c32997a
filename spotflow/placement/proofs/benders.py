"""One model's solve: the LP with the cuts that it needs, and then branching."""

from __future__ import annotations

import math

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.placement.backends.highs import Effort, Highs
from spotflow.placement.backends.program import Answer, Backend
from spotflow.placement.problem import PROVED
from spotflow.placement.proofs.branching import Tree
from spotflow.placement.proofs.dual import Dual
from spotflow.placement.proofs.formulation import Formulation, Threshold
from spotflow.placement.proofs.mean import round_off
from spotflow.placement.search.local import STEPPED
from spotflow.placement.search.restarts import Grasp
from spotflow.placement.state.solver_run import SolverRun

_BUILDING = 10
"""The effort of making a model, for each row of the table."""


class Benders:
    """Making one solves the LP, and so bounds the run."""

    def __init__(
        self,
        run: SolverRun,
        grasp: Grasp,
        dual: Dual | None,
        effort: Effort,
        threshold: Threshold | None = None,
    ) -> None:
        self.run, self.grasp, self._dual, self._effort = run, grasp, dual, effort
        allowed = (run.instance if dual is None else dual).allowed.copy()
        self.beyond = math.inf if dual is None else dual.beyond
        """A lower bound on the placements that use a node which was ruled out."""
        if run.best is not None:
            allowed[run.best.sensors] = True
        effort.left -= _BUILDING * run.rows
        self.form = form = Formulation(run, allowed, threshold=threshold)
        self.sensors: Floats = np.zeros(run.instance.node_count)
        """By node, the LP's fraction of a sensor."""
        self.backend: Backend
        if run.options.backend == "highs":
            if dual is not None:
                form.anticipate(dual.sensors)
            if run.best is not None:
                form.anticipate(form.by_node(np.isin(form.nodes, run.best.sensors)))
            self.backend = Highs(form.model, run.watch, effort)
        else:
            from spotflow.placement.backends.external import External

            form.complete()
            self.backend = External(form.model, run.watch, run.options.backend)
        if not len(form.nodes):
            run.offer(grasp.search.empty)
            run.prove(self.beyond)
        elif run.options.bound_only or run.options.backend == "highs":
            self._relax()

    def finish(self) -> None:
        benders = self
        while benders.branch():
            benders = Benders(self.run, self.grasp, self._dual, self._effort, self.form.threshold)

    def branch(self) -> bool:
        """Returns whether to start again, because the best value has fallen far below the model's scale."""
        run, form = self.run, self.form
        if not run.closed and not run.options.bound_only and len(form.nodes) and self._effort.left > 0:
            covering = all(g.is_budget or g.statistic in STEPPED for g in (run.objective, *dict(run.bounds)))
            if isinstance(self.backend, Highs) and not covering:
                Tree(form, self.backend, self.grasp, self.beyond).search()
            else:
                self._solve_whole()
        return form.outgrown and not run.closed and self._effort.left > 0

    def _record(self, answer: Answer) -> None:
        self.run.prove(min(self.form.bound(answer.bound), self.beyond))

    def _relax(self) -> None:
        run, form = self.run, self.form
        while True:
            answer = form.checked(self.backend.relax())
            self._record(answer)
            if run.closed or answer.status != "solved":
                return
            if not form.cut(answer.points[-1]):
                break
        self.sensors = form.by_node(answer.points[-1])
        self.grasp.polish(round_off(run, self.sensors), run)

    def _solve_whole(self) -> None:
        """Leave the branching to the backend, which suits a cover or a model with all its cuts."""
        run, form = self.run, self.form
        form.anticipate(np.zeros(run.instance.node_count))  # a cover has no other cut
        # Where the model stays below the truth, placements are ruled out one by one: all, if there are few.
        exclusions = 2 ** len(form.nodes) if len(form.nodes) <= 10 else 10
        gap = min(1e30, max(0.99 * run.options.gap, PROVED / 10))
        while True:
            start: Floats | None = None if run.best is None else np.isin(form.nodes, run.best.sensors) * 1.0
            answer = form.checked(self.backend.solve(gap, start))
            found = [form.placement(point) for point in answer.points]
            for placement in found:
                run.offer(placement)
            self._record(answer)
            if run.closed or answer.status == "infeasible":
                return
            run.watch.check()
            if answer.status != "solved":
                return
            self.grasp.polish(found[-1], run)
            if run.closed or form.outgrown:
                return
            if not form.cut(answer.points[-1]):
                if not exclusions:
                    return
                exclusions -= 1
                form.exclude(found[-1])
