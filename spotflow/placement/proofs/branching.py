"""Branch and cut over the sensors. The evaluator, and not a tolerance, says what a placement is worth."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.placement.problem import NS
from spotflow.placement.proofs.relaxation import Bound, Relaxation
from spotflow.placement.proofs.rows import Starts, bound_rows, objective_rows
from spotflow.placement.search.restarts import Grasp
from spotflow.placement.state.instance import SensorSet
from spotflow.placement.state.solver_run import SolverRun

_WHOLE = 1e-6
"""A fraction of a sensor this near to 0 or 1 is whole."""
_MISJUDGED = 2000
"""How many nodes to branch on although their LP gave a placement, which the relaxation then misjudges."""


class _Branch(NamedTuple):
    bound: float
    number: int
    placed: Bools
    possible: Bools
    parent: tuple[int, int, float] | None = None
    """The node branched on, the side taken, and how far that moved it."""


class Tree:
    """Making one solves its root. It then takes the branch with the least bound, and dives by placing.

    A run for which any placement will do lowers the greatest share by which a bound is passed.
    """

    def __init__(self, run: SolverRun, grasp: Grasp, starts: Starts, near: Floats | None = None) -> None:
        self.run, self.grasp, instance = run, grasp, run.instance
        bounds = list(bound_rows(run, starts))
        self._seeking = run.options.gap == math.inf and bool(bounds)
        if self._seeking:
            self.relaxation = Relaxation(run, [row.scaled(1 / row.size) for row in bounds], [])
        else:
            self.relaxation = Relaxation(run, objective_rows(run, starts), bounds)
        placed = np.isin(np.arange(instance.node_count), instance.fixed)
        possible = placed | (instance.allowed & grasp.search.useful & run.budgets.affordable)
        if near is None:
            near = np.maximum(placed, possible * min(1, run.likely_count / max(1, possible.sum())) / 2)
            near[run.best.sensors if run.best else []] += 0.5
        self._numbers = itertools.count(1)
        self._rises, self._trials = np.zeros((2, 2, instance.node_count))
        self._closed = math.inf
        """A lower bound on all that lies outside the waiting branches."""
        self.misjudged: list[Ints] = []
        """Placements that the LP gave and took for better than they are."""
        self._visits = 0
        root = _Branch(-math.inf if self._seeking else run.lower, 0, placed, possible)
        self.root = self._relax(root, near.clip(0, 1))
        self._waiting = [root._replace(bound=self.root.value)]
        if self.root.sensors is not None and self.root.value < run.cutoff and not run.closed:
            grasp.polish(round_off(run, self.root.sensors))

    @property
    def lower(self) -> float:
        return min(self._closed, self._waiting[0].bound if self._waiting else math.inf)

    def report(self, report: Callable[[float], None]) -> None:
        """Tell of the lower bound. While seeking, a finite one says nothing of the run's objective."""
        if not self._seeking or self.lower == math.inf:
            report(self.lower)

    @property
    def outgrown(self) -> bool:
        """Whether the best value has fallen so far below the LP's scale that its errors matter."""
        run = self.run
        return (
            not self._seeking
            and run.objective != NS
            and 0 < run.objective.size(run.value) < self.relaxation.size / 20
        )

    def search(self, report: Callable[[float], None], hopeless: Callable[[], object] = bool) -> bool:
        """Returns whether to start again: when outgrown, or once going on is `hopeless`."""
        run = self.run
        while self._waiting and not run.closed and not run.effort.spent:
            if self.outgrown or hopeless():
                return True
            branch: _Branch | None = heapq.heappop(self._waiting)
            while branch is not None:
                branch = self._visit(branch)
            self.report(report)
        return False

    def _relax(self, branch: _Branch, near: Floats | None = None) -> Bound:
        run = self.run
        cutoff = 1e-9 if self._seeking else run.value - 0.999 if run.objective == NS else run.cutoff
        bound = self.relaxation.solve(branch.placed, branch.possible, cutoff, near)
        if branch.parent and math.isfinite(bound.value) and math.isfinite(branch.bound):
            node, side, moved = branch.parent
            if moved > _WHOLE:
                self._rises[side, node] += max(min(bound.value, cutoff) - branch.bound, 0.0) / moved
                self._trials[side, node] += 1
        return bound._replace(
            value=max(self._proved(bound.value), branch.bound), rise=self._rise(bound, branch)
        )

    def _proved(self, value: float) -> float:
        """What a value of the relaxation says of the run's objective."""
        if self._seeking:
            return math.inf if value > 0 else value
        return math.ceil(value - 1e-6) if self.run.objective == NS and math.isfinite(value) else value

    def _rise(self, bound: Bound, branch: _Branch) -> Floats | None:
        """Signed as in `Bound`, but only where the other choice is ruled out, which this notes."""
        if bound.rise is None or not math.isfinite(bound.value):
            return None
        other, run = bound.value + np.abs(bound.rise), self.run
        out = (
            other > 0
            if self._seeking
            else other > run.value - 1 + 1e-6
            if run.objective == NS
            else other >= run.cutoff
        )
        out &= (bound.rise != 0) & branch.possible & ~branch.placed
        self._closed = min(self._closed, self._proved(float(other[out].min(initial=math.inf))))
        return np.where(out, bound.rise, 0)

    def _settled(self, bound: float) -> bool:
        """Close a branch with this bound, if searching it could not raise the bound of the whole."""
        if settled := bound >= min(self.run.cutoff, self._closed):
            self._closed = min(self._closed, bound)
        return settled

    def _screen(self, branch: _Branch) -> Bools:
        """Return the branch's possible nodes, less those that earlier branches' bounds rule out."""
        free, possible = branch.possible & ~branch.placed, branch.possible.copy()
        floors = self.relaxation.planes.floors(branch.placed, free)
        out = floors > 0 if self._seeking else floors >= self.run.cutoff
        self._closed = min(self._closed, self._proved(float(floors[out].min(initial=math.inf))))
        possible[free] = ~out
        return possible

    def _visit(self, branch: _Branch) -> _Branch | None:
        """Close the branch or split it. Returns the half to visit next."""
        run, max_count = self.run, self.run.budgets.max_count
        run.watch.check()
        run.effort.spend(100_000)
        if self._settled(branch.bound):
            return None
        if (decided := run.instance.quotas.propagate(branch.placed, self._screen(branch))) is None:
            return None
        branch = branch._replace(placed=decided[0], possible=decided[1])
        placed = SensorSet(run.instance, np.flatnonzero(branch.placed))
        if run.budgets.passed(placed.sensors):
            return None
        if len(placed.key) == max_count or (branch.placed == branch.possible).all():
            run.offer(placed)
            return None
        bound, sensors, rise = self._relax(branch)
        if self._settled(bound):
            return None
        sensors = branch.placed * 1.0 if sensors is None else sensors
        if (whole := self._offer(sensors)) and bound < run.cutoff:
            self.misjudged.append(np.flatnonzero(sensors > 0.5))
        if self._settled(bound) or (whole and len(self.misjudged) > _MISJUDGED) or run.effort.spent:
            self._closed = min(self._closed, bound)
            return None
        if rise is not None:
            branch = branch._replace(
                placed=branch.placed | (rise < 0), possible=branch.possible & ~(rise > 0)
            )
            if not self._waiting:  # every later branch is a part of this one
                self.relaxation.narrow(branch.possible)
        free = branch.possible & ~branch.placed
        if not free.any() or branch.placed.sum() >= max_count:
            return branch._replace(bound=bound, parent=None)
        node = int(np.where(free, sensors if whole else self._promise(sensors), -1).argmax())
        with_it, possible = branch.placed.copy(), branch.possible.copy()
        with_it[node], possible[node] = True, False
        without = _Branch(bound, next(self._numbers), branch.placed, possible, (node, 0, sensors[node]))
        heapq.heappush(self._waiting, without)
        return _Branch(bound, next(self._numbers), with_it, branch.possible, (node, 1, 1 - sensors[node]))

    def _offer(self, sensors: Floats) -> bool:
        """Offer the nearest placement, and at times search from it. Returns whether it is the LP's own."""
        run, placement = self.run, round_off(self.run, sensors)
        run.offer(placement)
        self._visits += 1
        if (run.best is placement or self._visits.bit_count() == 1) and self._visits > 1 and not run.closed:
            self.grasp.polish(placement)
        return bool((np.minimum(sensors, 1 - sensors) <= _WHOLE).all())

    def _promise(self, sensors: Floats) -> Floats:
        """The product of the rises that the two branches are expected to give, going by earlier ones."""
        usual = self._rises.sum(axis=1) / np.maximum(self._trials.sum(axis=1), 1)
        usual = np.where(usual > 0, usual, usual.max() or 1.0)[:, None]
        rates = (self._rises + 0.5 * usual) / (self._trials + 0.5) / usual
        return np.maximum(rates[0] * sensors * rates[1] * (1 - sensors), 0)


def round_off(run: SolverRun, sensors: Floats) -> SensorSet:
    """Take the nodes with the largest fractions of a sensor that fit, and first those that a rule lacks."""
    fixed, quotas, budgets = run.instance.fixed, run.instance.quotas, run.budgets
    chosen = set(fixed.tolist())
    slack = quotas.slack(fixed)
    spent = {budget: budgets.amounts[budget][fixed].sum() for budget in budgets.limits}
    order = np.argsort(-sensors, kind="stable")[: np.count_nonzero(sensors > 0.01)].tolist()
    for must_mend, node in itertools.product((True, False) if (slack < 0).any() else (False,), order):
        rows = quotas.rows_of(node)
        if node in chosen or (must_mend and (slack[rows] >= 0).all()):
            continue
        after = {budget: total + budgets.amounts[budget][node] for budget, total in spent.items()}
        is_full = len(rows) and ((slack[rows] <= 0) & (quotas.sign[rows] > 0)).any()
        if not is_full and all(after[budget] <= limit for budget, limit in budgets.limits.items()):
            chosen.add(node)
            slack[rows] -= quotas.sign[rows]
            spent = after
    return SensorSet(run.instance, chosen)
