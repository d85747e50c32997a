"""The Lagrangian bound on a mean, with placements rounded from it and polished by swaps."""

from __future__ import annotations

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.placement.proofs.dual import Dual
from spotflow.placement.search.restarts import Grasp
from spotflow.placement.state.instance import SensorSet
from spotflow.placement.state.solver_run import SolverRun

_STEPS = 50
_ROUNDS = 60


def tighten(run: SolverRun, grasp: Grasp | None, patience: int = 6) -> Dual:
    """Raise the bound until `patience` rounds in a row each close little of the gap. `grasp` polishes."""
    dual = Dual(run)
    prices = _Prices(dual)
    tried: set[frozenset[int]] = set()
    idle = 0
    for round_ in range(_ROUNDS):
        before, value = run.lower, run.value
        dual.ascend(_STEPS)
        if run.closed:
            break
        if grasp and round_ % 2 and (rounded := round_off(run, dual.sensors)).key not in tried:
            tried.add(rounded.key)
            grasp.polish(rounded)
        dual.narrow()
        gained = run.value < value or run.lower - before > 0.02 * (min(run.value, dual.ceiling) - run.lower)
        idle = 0 if gained or not prices.settled else idle + 1
        if idle >= patience or run.closed:
            break
        prices.adjust()
    return dual


def round_off(run: SolverRun, sensors: Floats) -> SensorSet:
    """The nodes with the largest fractions of a sensor that fit the budgets."""
    costs = run.instance.costs
    chosen = set(run.instance.fixed.tolist())
    spent = costs[run.instance.fixed].sum()
    for node in np.argsort(-sensors, kind="stable")[: np.count_nonzero(sensors > 0.01)].tolist():
        if node not in chosen and len(chosen) < run.max_count and spent + costs[node] <= run.max_cost:
            chosen.add(node)
            spent += costs[node]
    return SensorSet(run.instance, chosen)


class _Prices:
    """Raises the price of a bounded mean while the relaxation passes its bound, else lowers it."""

    def __init__(self, dual: Dual) -> None:
        self._dual = dual
        means = np.abs(dual.means())
        sizes = np.maximum(means, np.abs(dual.limits))[1:]
        self._usual = (means[0] or abs(dual.ceiling) or 1.0) / np.where(sizes > 0, sizes, 1.0)
        self._stride = np.ones(len(sizes))
        self._side = np.zeros(len(sizes))

    @property
    def settled(self) -> bool:
        return bool(((self._stride < 0.05) | ((self._dual.prices[1:] == 0) & (self._side < 0))).all())

    def adjust(self) -> None:
        if not len(self._usual):
            return
        prices = self._dual.prices[1:]
        side = np.where(self._dual.means()[1:] > self._dual.limits[1:], 1.0, -1.0)
        self._stride = np.minimum(1.0, self._stride * np.where(side * self._side < 0, 0.5, 1.1))
        self._side = side
        prices = np.where(prices > 0, prices * 2 ** (side * self._stride), (side > 0) * self._usual / 4)
        prices[prices < self._usual / 100] = 0
        self._dual.reprice(np.append(1.0, prices))
