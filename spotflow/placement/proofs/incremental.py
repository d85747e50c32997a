"""The cut for perfect sensors, kept up to date from one point to the next.

An incident's critical row is the first at which the fractions of sensors add up to one. With `c` the charge
there, its Benders cut is `c - sum over earlier rows of (c - their charge) * their sensor`, which holds for
any `c`. Few critical charges move between two points, and only those incidents are added again.

Charges are rounded down to whole numbers of a tiny unit. So the sums are exact however often they change,
and rounding down can only lower a cut's bound.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.kernels.decorators import inlined, tight
from spotflow.placement.proofs.cut import ChargedSum, Cuts, Misses
from spotflow.placement.state.ranking import Charge, Columns, Ranking, charged
from spotflow.placement.state.solver_run import SolverRun

_FEW_SENSORS = 24
_ONE = 1 - 1e-9
_BITS = 61
"""A group's greatest sum is under 2 to this power, in its own unit."""


class _State(NamedTuple):
    members: Ints
    group: Ints
    """This gives each member's group."""
    weight: Floats
    """This is each member's share, over its group's unit."""
    top: Floats
    """This is each member's charge if it goes undetected."""
    depth: Ints
    """For each incident, this many rows stand before the critical one. It is -1 before the first cut."""
    constant: Ints
    gain: Ints
    """This is by group and node. Like `constant`, it is in the group's unit."""


def cutter(
    run: SolverRun, total: ChargedSum, misses: Misses, groups: int
) -> Callable[[Floats], tuple[Cuts, int]]:
    """Choose how to make this sum's cuts at one point after another.

    Keeping them pays for a mean with few sensors. With many, the plain cut stops early in each incident,
    and a tail takes many short relaxations.
    """
    ranked = total.ranked
    pays = run.plain and run.likely_count <= _FEW_SENSORS
    if pays and misses.perfect and ranked.confirmations == 1 and not ranked.harmful:
        return IncrementalCuts(total, groups).at
    return partial(total.cuts, misses=misses, groups=groups)


class IncrementalCuts:
    """These are the cuts of a charged sum whose sensors are perfect and can do no harm."""

    def __init__(self, total: ChargedSum, groups: int) -> None:
        self._ranked, self._charge = total.ranked, total.charge
        ranking, members, charge = total.ranked.by_impact, total.members, total.charge
        shares = total.shares[members]
        top = charge.step + charge.slope * (ranking.undetected[members] - charge.level)
        top = np.minimum(top, total.cap / shares)
        group = np.arange(len(members)) * groups // len(members)
        exponent = np.frexp(np.bincount(group, shares * top, groups))[1]
        self._unit = np.ldexp(1.0, np.maximum(exponent - _BITS, -900))
        self._state = _State(
            members,
            group,
            shares / self._unit[group],
            top,
            np.full(len(ranking.undetected), -1),
            np.zeros(groups, np.int64),
            np.zeros((groups, len(ranking.chance)), np.int64),
        )

    def at(self, sensors: Floats) -> tuple[Cuts, int]:
        """Return the cuts at these fractions of a sensor, and the work in rows of a plain cut."""
        ranked, state = self._ranked, self._state
        lengths = np.diff(ranked.columns.start)
        # The first points have the same small fraction nearly everywhere, which need not be added by node.
        everywhere = float(sensors[lengths > 0].min(initial=1.0))
        support = np.flatnonzero(sensors > everywhere)
        entries = int(lengths[support].sum())
        # The columns are of the rows in time order, if those differ.
        resume = ranked.by_impact is ranked.ranking and entries < state.depth[state.members].sum()
        before = resume * everywhere * state.depth
        if resume:
            _sum_before(ranked.columns, support, sensors - everywhere, state.depth, before)
        rows = _move(ranked.by_impact, self._charge, sensors, resume, before, state)
        constant = state.constant * self._unit
        gain = state.gain * self._unit[:, None]
        value = constant - (gain * sensors).sum(axis=1)
        return Cuts(value, constant, gain), (rows + resume * entries) // 3


@tight
def _sum_before(columns: Columns, support: Ints, sensors: Floats, depth: Ints, before: Floats) -> None:
    """Add up the fractions of sensors before each incident's critical row."""
    for node in support:
        fraction = sensors[node]
        for entry in range(np.uint64(columns.start[node]), np.uint64(columns.start[node + 1])):
            a = columns.incident[entry]
            before[a] += fraction * (columns.depth[entry] < depth[a])


@inlined
def _units(charge: Charge, impact: float, top: float, weight: float) -> int:
    return int(min(charged(charge, impact), top) * weight)


@tight
def _move(
    ranking: Ranking, charge: Charge, sensors: Floats, resume: bool, before: Floats, state: _State
) -> int:
    """Find each critical row, from the last one if `resume`, and mend the sums. Return the rows visited."""
    node, impact, rows = ranking.node, ranking.impact, 0
    for index in range(len(state.members)):
        a, top, weight = state.members[index], state.top[index], state.weight[index]
        first, end = ranking.start[a], ranking.start[a + 1]
        old = first + state.depth[a]
        new = begin = old if resume else first
        held = before[a]
        while new < end and held < _ONE:
            held += sensors[node[np.uint64(new)]]
            new += 1
        while new > first and held >= _ONE:
            new -= 1
            held -= sensors[node[np.uint64(new)]]
        rows += abs(new - begin)
        if new == old:
            continue
        state.depth[a] = new - first
        was = (
            0 if old < first else _units(charge, impact[old], top, weight) if old < end else int(top * weight)
        )
        now = _units(charge, impact[new], top, weight) if new < end else int(top * weight)
        if now == was:  # a tie, or both are at the cap
            continue
        state.constant[state.group[index]] += now - was
        gain, low, high = state.gain[state.group[index]], max(min(old, new), first), max(old, new)
        for row in range(np.uint64(first), np.uint64(low)):
            gain[node[row]] += now - was
        sign = 1 if now > was else -1
        for row in range(np.uint64(low), np.uint64(high)):
            gain[node[row]] += sign * (max(now, was) - _units(charge, impact[row], top, weight))
        rows += high - first
    return rows
