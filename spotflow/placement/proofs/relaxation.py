"""The one loop: Kelley's cutting planes, over the few nodes that are worth a column.

The LP only suggests multipliers. The bound is worked out from them and the cuts, as a Lagrangian over all
nodes, so no tolerance or fault of the LP solver can make it false.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints, offsets
from spotflow.placement.backends.highs import GrowingLp
from spotflow.placement.backends.program import FAILED
from spotflow.placement.proofs.cut import Misses
from spotflow.placement.proofs.incremental import cutter
from spotflow.placement.proofs.planes import Planes
from spotflow.placement.proofs.rows import Row
from spotflow.placement.state.solver_run import SolverRun

_TYPICAL = 100.0
"""What a row's size and a group's sum come to in the LP, far above the solver's absolute tolerances."""
_PENALTY = 1e3
"""On passing a bound, which keeps the LP feasible with few columns."""
_IDLE_ROUNDS = 6
_NEW_COLUMNS = 30
_OBJECTIVE, _EXCESS = 0, 1
"""The first columns. The groups' sums come next, and then the sensors."""


class Bound(NamedTuple):
    value: float
    """Infinite if no placement can meet the bounds."""
    sensors: Floats | None = None
    """By node, the LP's fraction of a sensor."""
    rise: Floats | None = None
    """By node: if positive, how much higher the bound is with a sensor there; if negative, without one."""


class _Pool:
    """These are the cuts in the LP, with their gains at every node.

    A quota joins them once the LP breaks it, in a last group of its own whose sum is 0.
    """

    def __init__(self, nodes: int) -> None:
        self.group, self.idle, self.length, self.node = np.zeros((4, 0), np.int64)
        self.constant, self.gain = np.zeros((2, 0))
        self._wanted = np.arange(nodes)

    def narrow(self, possible: Bools) -> None:
        """Keep gains only at these nodes from now on."""
        self._wanted, entries = np.flatnonzero(possible), possible[self.node]
        self.length = np.diff(offsets(entries)[offsets(self.length)])
        self.node, self.gain = self.node[entries], self.gain[entries]

    def add(self, group: Ints, constant: Floats, gain: Floats) -> None:
        cut, column = np.nonzero(gain[:, self._wanted])
        node = self._wanted[column]
        self.group, self.constant = np.append(self.group, group), np.append(self.constant, constant)
        self.idle = np.append(self.idle, np.zeros(len(group), np.int64))
        self.length = np.append(self.length, np.bincount(cut, minlength=len(group)))
        self.node, self.gain = np.append(self.node, node), np.append(self.gain, gain[cut, node])

    def keep(self, cuts: Bools) -> None:
        entries = np.repeat(cuts, self.length)
        self.node, self.gain = self.node[entries], self.gain[entries]
        self.group, self.constant = self.group[cuts], self.constant[cuts]
        self.idle, self.length = self.idle[cuts], self.length[cuts]


class Relaxation:
    """The least that the greatest `objective` row can be, within the constraints and no bound above 0."""

    def __init__(self, run: SolverRun, objective: Sequence[Row], bounds: Sequence[Row]) -> None:
        self.run, instance, self._objectives = run, run.instance, len(objective)
        self.size = objective[0].size
        rows = [*objective, *bounds]
        self._max_count = run.budgets.max_count
        for cost in run.budgets.costs:
            if limit := run.budgets.limits[cost]:
                rows.append(Row(-limit, (), instance.amounts[cost], limit))
        rows = [row.scaled(_TYPICAL / row.size) for row in rows]
        terms = [(at, *term) for at, row in enumerate(rows) for term in row.terms if len(term[1].members)]
        fewest = 48 if instance.confirmations == 1 else 256  # those cuts have more corners to find
        wanted = max(4, round(min(max(2 * self._max_count, fewest), 400) / math.sqrt(len(terms) or 1)))
        groups = [min(wanted, len(total.members)) for _, _, total in terms]
        self._row = np.repeat(np.array([at for at, _, _ in terms], np.int64), groups)
        self._share = np.repeat([1 / count for count in groups], groups)
        self._constant = np.array([row.constant for row in rows])
        self._per_sensor = np.array(
            [np.zeros(instance.node_count) if r.per_sensor is None else r.per_sensor for r in rows]
        )
        chance = np.ones(instance.node_count) if instance.detection is None else instance.detection
        self._misses = Misses.of(chance, instance.allowed, min(1e-4, run.gap / 100))
        # In the LP, each row holds the mean of its groups' columns, so that those are of the row's own size.
        self._sums = [
            (total, cutter(run, total, self._misses, count), count, factor * count)
            for (_, factor, total), count in zip(terms, groups, strict=True)
        ]
        self._pool, self._nodes = _Pool(instance.node_count), np.zeros(0, np.int64)
        self._lp = self._first_lp()
        self.planes = Planes(self._max_count, run.effort)

    def _first_lp(self) -> GrowingLp:
        """Its rows are ours, one for the count of sensors, and then the cuts."""
        rows, groups, lp = len(self._constant), len(self._row), GrowingLp(self.run.effort)
        lp.add_columns(
            np.array([1.0, _PENALTY, *[0.0] * groups]), np.array([-np.inf, *[0.0] * (1 + groups)]), np.inf
        )
        matrix = np.zeros((rows + 1, 2 + groups))
        matrix[: self._objectives, _OBJECTIVE] = matrix[self._objectives : rows, _EXCESS] = 1
        matrix[self._row, 2 + np.arange(groups)] = -self._share
        lp.add_rows(np.append(self._constant, -self._max_count), matrix)
        return lp

    def solve(self, placed: Bools, possible: Bools, cutoff: float, near: Floats | None = None) -> Bound:
        """Cut until the bound reaches `cutoff`, or plainly will not.

        With a point that is `near` the answer, cuts are also made at a running mean of the LP's points,
        which saves most of the rounds that a first solve would take.
        """
        self._add_columns(
            np.setdiff1d(np.flatnonzero(placed if near is None else placed | (near > 0.3)), self._nodes)
        )
        self._lp.confine(placed[self._nodes], possible[self._nodes])
        if near is not None:
            self._cut(near, None)
        best, scale = Bound(-math.inf), self.size / _TYPICAL
        for round_ in itertools.count():
            self.run.watch.check()
            if (solved := self._lp.solve()) is None:
                self.run.note(FAILED)
                break
            objective, point, duals = solved
            sensors = np.zeros(len(placed))
            sensors[self._nodes] = point[2 + len(self._row) :].clip(0, 1)
            bound, rise = self._lagrangian(duals, placed, possible, self._objectives)
            if point[_EXCESS] > 1e-7 and self._lagrangian(duals, placed, possible, 0)[0] > 0:
                return Bound(math.inf)
            best = (
                Bound(bound * scale, sensors, rise * scale)
                if bound * scale >= best.value
                else best._replace(sensors=sensors)
            )
            if best.value >= cutoff or self.run.effort.spent or round_ > 500:
                break
            self._retire(duals)
            entering = self._price(duals, possible)
            cuts = len(self._pool.group)
            if near is not None:
                near = 0.6 * near + 0.4 * sensors
                self._cut(near, point)
            truth = self._cut(
                sensors, point, add=near is None or len(self._pool.group) == cuts or round_ % 3 == 2
            )
            broken = self._add_quotas(sensors, point[_EXCESS])
            self._add_columns(entering)
            room = min(cutoff / scale - objective, _TYPICAL) if cutoff / scale > objective else 0.0
            converged = max(truth, objective) - best.value / scale <= (0.1 if near is None else 0.03) * room
            if (converged and not broken) or (len(self._pool.group) == cuts and not len(entering)):
                break
        return best

    def narrow(self, possible: Bools) -> None:
        """Save the work on all other nodes. No later solve may have a sensor at one of them."""
        self._pool.narrow(possible)

    def value_at(self, row: Row, sensors: Floats) -> float:
        """Of a row with no `per_sensor`."""
        sums = (factor * total.cuts(sensors, self._misses, 1)[0].value[0] for factor, total in row.terms)
        return row.constant + float(sum(sums))

    def _cut(self, sensors: Floats, point: Floats | None, *, add: bool = True) -> float:
        """Add the cuts at `sensors` that the LP's `point` violates. Returns the exact objective there."""
        values, first = np.zeros(len(self._row)), 0
        for total, cuts_at, count, factor in self._sums:
            cuts, rows = cuts_at(sensors)
            self.run.effort.spend(20_000 + 6 * rows + 40 * len(total.members) + 2 * cuts.gain.size)
            group = np.arange(first, first := first + count)
            values[group], constant, gain = (
                factor * cuts.value,
                factor * cuts.constant,
                factor * cuts.gain[:, self._nodes],
            )
            new = np.full(count, add)
            if point is not None:
                new &= constant - (gain * point[2 + len(values) :]).sum(axis=1) > point[2 + group] + 2e-7
            if new.any():
                matrix = np.zeros((new.sum(), 2 + len(values)))
                matrix[np.arange(len(matrix)), 2 + group[new]] = 1
                self._lp.add_rows(constant[new], np.hstack([matrix, gain[new]]))
                self._pool.add(group[new], constant[new], factor * cuts.gain[new])
        rows = self._constant + np.bincount(self._row, values * self._share, len(self._constant))
        rows = rows + (self._per_sensor * sensors).sum(axis=1)
        # A bound that is only just passed says little, so it is charged less than in the LP.
        return float(rows[: self._objectives].max() + 10 * rows[self._objectives :].max(initial=0))

    def _add_quotas(self, sensors: Floats, excess: float) -> bool:
        """Add the quotas that these fractions break by more than the LP knows, and say if there are any."""
        quotas = self.run.instance.quotas
        if not len(quotas):
            return False
        rows = np.flatnonzero(_TYPICAL * quotas.excess(sensors) > excess + 1e-5)
        if len(rows):
            constant, gain = -_TYPICAL * quotas.limit[rows], -_TYPICAL * quotas.dense(rows)
            matrix = np.zeros((len(rows), 2 + len(self._row)))
            matrix[:, _EXCESS] = 1
            self._lp.add_rows(constant, np.hstack([matrix, gain[:, self._nodes]]))
            self._pool.add(np.full(len(rows), len(self._row)), constant, gain)
        self.run.effort.spend(4 * len(quotas.column))
        return bool(len(rows))

    def _reduced_costs(self, rows: Floats, cuts: Floats) -> Floats:
        """By node, leaving out the count of sensors."""
        pool = self._pool
        gains = np.bincount(pool.node, pool.gain * np.repeat(cuts, pool.length), self._per_sensor.shape[1])
        self.run.effort.spend(10_000 + 6 * len(pool.node))
        return (rows[:, None] * self._per_sensor).sum(axis=0) - gains

    def _lagrangian(
        self, duals: Floats, placed: Bools, possible: Bools, objectives: int
    ) -> tuple[float, Floats]:
        """The bound from any multipliers, and each node's rise. Without `objectives`, it passes 0
        only if no placement meets the bounds.
        """
        pool, count = self._pool, len(self._constant)
        rows, cuts = duals[:count].clip(0), duals[count + 1 :].clip(0)
        rows[: self._objectives] += not rows[: self._objectives].any()
        rows[: self._objectives] *= bool(objectives) / rows[: self._objectives].sum()
        # A group's cuts may carry no more than its own price. A quota may carry any.
        price = np.append(rows[self._row] * self._share, np.inf)
        carried = np.bincount(pool.group, cuts, len(price))
        cuts = cuts * np.divide(price, carried, out=np.ones(len(price)), where=carried > price)[pool.group]
        reduced = self._reduced_costs(rows, cuts)

        free, room = np.flatnonzero(possible & ~placed), self._max_count - int(placed.sum())
        ranked = np.append(np.sort(reduced[free]).clip(max=0), np.zeros(room + 1))
        rise = np.zeros(len(placed))
        last_in, first_out = ranked[room - 1] if room else -np.inf, ranked[room]
        rise[free] = np.where(reduced[free] < first_out, reduced[free] - first_out, reduced[free] - last_in)
        parts = [rows * self._constant, cuts * pool.constant, reduced[placed], ranked[:room]]
        total = np.concatenate(parts)
        if objectives > 1:
            self.planes.add(np.concatenate(parts[:2]), reduced, self.size / _TYPICAL)
        return float(total.sum() - 1e-12 * np.abs(total).sum()), rise

    def _price(self, duals: Floats, possible: Bools) -> Ints:
        """The nodes without a column that would lower the LP most."""
        count = len(self._constant)
        cuts = duals[count + 1 :][self._kept]
        reduced = np.where(possible, self._reduced_costs(duals[:count], cuts) + duals[count], 0)
        reduced[self._nodes] = 0
        best = np.argsort(reduced, kind="stable")[: max(_NEW_COLUMNS, min(self.run.likely_count, 300))]
        return best[reduced[best] < -1e-7]

    def _retire(self, duals: Floats) -> None:
        """Drop the cuts that have long had no part in the bound, once there are enough of them."""
        pool, first = self._pool, len(self._constant) + 1
        pool.idle = np.where(duals[first:] != 0, 0, pool.idle + 1)
        self._kept = pool.idle <= _IDLE_ROUNDS
        if (~self._kept).sum() * 4 > len(pool.idle) > 3 * len(self._row):
            self._lp.delete_rows(first + np.flatnonzero(~self._kept))
            pool.keep(self._kept)
        else:
            self._kept[:] = True

    def _add_columns(self, nodes: Ints) -> None:
        if not len(nodes):
            return
        pool, first = self._pool, len(self._constant) + 1
        column = np.full(self._per_sensor.shape[1], -1)
        column[nodes] = np.arange(len(nodes))
        matrix = np.zeros((len(nodes), first + len(pool.group)))
        matrix[:, : first - 1], matrix[:, first - 1] = -self._per_sensor[:, nodes].T, -1
        at = np.flatnonzero(column[pool.node] >= 0)
        matrix[column[pool.node[at]], first + np.searchsorted(offsets(pool.length), at, "right") - 1] = (
            pool.gain[at]
        )
        self._lp.add_columns(np.zeros(len(nodes)), 0.0, 1.0, matrix)
        self._nodes = np.append(self._nodes, nodes)
