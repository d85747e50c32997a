"""Branch and cut over the sensors.

HiGHS takes no cuts during its own search, and would have to start again after each one. Here it
solves only the LPs, and the evaluator, not a tolerance, says what a placement is worth.
"""

from __future__ import annotations

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats
from spotflow.placement.backends.highs import Highs
from spotflow.placement.backends.program import Answer
from spotflow.placement.proofs.formulation import Formulation
from spotflow.placement.search.restarts import Grasp

_WHOLE = 1e-6
"""A fraction of a sensor this near to 0 or 1 is whole."""
_CUT_ROUNDS = 2
_MISJUDGED = 2000
"""How many nodes to branch on although their LP gave a placement, which the model then misjudges."""


class _Node(NamedTuple):
    bound: float
    number: int
    placed: Bools
    open: Bools
    """The sensor columns that are placed or may be."""
    parent: tuple[int, int, float] | None
    """The column branched on, the side taken, and how far that moved it."""


class Tree:
    """Searches the node with the least bound, and dives from it by placing sensors."""

    def __init__(self, form: Formulation, highs: Highs, grasp: Grasp, beyond: float) -> None:
        self.form, self.highs, self.grasp, self.run = form, highs, grasp, form.run
        self._beyond = beyond
        """A lower bound on all that lies outside the waiting nodes."""
        self._count = count = len(form.nodes)
        self._numbers = itertools.count()
        root = _Node(self.run.lower, 0, form.model.lower[:count] > 0, form.model.upper[:count] > 0, None)
        self._waiting = [root]
        self._rises, self._trials = np.zeros((2, count)), np.zeros((2, count))
        self._misjudged = 0

    def search(self) -> None:
        run, waiting = self.run, self._waiting
        while waiting and not run.closed and not self.form.outgrown and not self.highs.spent:
            node: _Node | None = heapq.heappop(waiting)
            while node is not None:
                node = self._visit(node)
            run.prove(min(self._beyond, waiting[0].bound if waiting else math.inf))

    def _close(self, bound: float) -> None:
        self._beyond = min(self._beyond, bound)

    def _settled(self, bound: float) -> bool:
        """Close a node with this bound, if searching it could not raise the bound of the whole."""
        if settled := bound >= min(self.run.cutoff, self._beyond):
            self._close(bound)
        return settled

    def _visit(self, node: _Node) -> _Node | None:
        """Close the node or branch on it. Returns the child to visit next."""
        run, form = self.run, self.form
        if self._settled(node.bound):
            return None
        if node.placed.sum() >= run.max_count or (node.placed == node.open).all():
            run.offer(form.placement(node.placed.astype(np.float64)))
            return None
        answer, bound = self._relax(node)
        if self._settled(bound):
            return None
        if answer.status != "solved" or answer.reduced_costs is None:
            self._close(bound)
            return None
        sensors = answer.points[-1][: self._count]
        if whole := _is_whole(sensors):
            placement = form.placement(sensors)
            run.offer(placement)
            if run.best is placement:
                self.grasp.polish(placement, run)
            self._misjudged += bound < run.cutoff
            if self._settled(bound) or self._misjudged > _MISJUDGED:
                self._close(bound)
                return None
        node = self._fix(node._replace(bound=bound), answer.bound, answer.reduced_costs[: self._count])
        free = node.open & ~node.placed
        if not free.any():
            return node
        column = int(np.where(free, sensors if whole else self._promise(sensors), -1).argmax())
        placed, still_open = node.placed.copy(), node.open.copy()
        placed[column], still_open[column] = True, False
        without = _Node(bound, next(self._numbers), node.placed, still_open, (column, 0, sensors[column]))
        heapq.heappush(self._waiting, without)
        return _Node(bound, next(self._numbers), placed, node.open, (column, 1, 1 - sensors[column]))

    def _relax(self, node: _Node) -> tuple[Answer, float]:
        """The node's LP, with every cut that a placement needs and a few for a fractional point."""
        form, bound = self.form, node.bound
        self.highs.confine(node.placed, node.open)
        for round_ in itertools.count(1):
            answer = form.checked(self.highs.relax(), node.placed, node.open)
            bound = max(bound, form.bound(answer.bound))
            if answer.status != "solved" or bound >= self.run.cutoff:
                break
            point = answer.points[-1]
            if not form.cut(point) or (round_ >= _CUT_ROUNDS and not _is_whole(point[: self._count])):
                break
        if node.parent is not None and math.isfinite(rise := min(bound, self.run.value) - node.bound):
            column, side, moved = node.parent
            if moved > _WHOLE:
                self._rises[side, column] += max(rise, 0.0) / moved
                self._trials[side, column] += 1
        return answer, bound

    def _fix(self, node: _Node, value: float, reduced_costs: Floats) -> _Node:
        """Settle the sensors whose change would lift the LP to the best value so far."""
        bounds = self.form.bound(value + np.abs(reduced_costs))
        settled = node.open & ~node.placed & (bounds >= self.run.cutoff) & (reduced_costs != 0)
        self._close(float(bounds[settled].min(initial=math.inf)))
        placed = node.placed | (settled & (reduced_costs < 0))
        return node._replace(placed=placed, open=node.open & ~(settled & (reduced_costs > 0)), parent=None)

    def _promise(self, sensors: Floats) -> Floats:
        """The product of the rises that the two branches are expected to give, going by earlier ones."""
        usual = self._rises.sum(axis=1) / np.maximum(self._trials.sum(axis=1), 1)
        usual = np.where(usual > 0, usual, usual.max() or 1.0)[:, None]
        rates = (self._rises + 0.5 * usual) / (self._trials + 0.5) / usual
        return np.maximum(rates[0] * sensors * rates[1] * (1 - sensors), 0)


def _is_whole(sensors: Floats) -> bool:
    return bool((np.minimum(sensors, 1 - sensors) <= _WHOLE).all())
