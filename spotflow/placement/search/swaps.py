"""What every single addition, removal and swap of a sensor would change, kept up to date incrementally.

This is Resende and Werneck's fast swap search, widened to imperfect sensors, confirmations and tails. The
change from putting a sensor at node `i` in place of the one in `slot` is
`add[i] + drop[slot] + extra[slot, i]`. Each incident adds to those sums only at the rows before the second
sensor that would surely raise its alarm, and a move makes only the incidents whose first sensors changed
take their part back and add it afresh.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.kernels.decorators import inlined, tight
from spotflow.placement.state.instance import Ranked, SensorSet
from spotflow.placement.state.ranking import Charge, Placed, Ranking, charged

_FAINT = 1e-3
"""A swap is not followed further down an incident once it is this unlikely to get there undetected."""


class _Sums(NamedTuple):
    add: Floats
    confirmed: Floats
    """With confirmations, this is what `add` would be if other sensors confirmed the new one at once."""
    drop: Floats
    extra: Floats
    slot: Ints
    """By node: where its sensor stands in `drop` and `extra`."""
    weights: Floats
    rest: Floats
    """Work space: the incident's expected value from each of its sensors on."""
    removals: bool
    """Whether `drop` and `extra` are kept as well."""


@inlined
def _deciding(ranking: Ranking, placed: Placed, a: int) -> int:
    """How many of the incident's sensors matter to a single move: up to the second that never misses."""
    sure = 0
    for k in range(placed.start[a], placed.start[a + 1]):
        sure += ranking.chance[ranking.node[placed.row[k]]] == 1
        if sure == 2:
            return k + 1 - placed.start[a]
    return placed.start[a + 1] - placed.start[a]


@inlined
def _tally(ranking: Ranking, placed: Placed, a: int, weight: float, charge: Charge, sums: _Sums) -> None:
    """Add one incident's part to the sums, or with a negative weight take it back.

    Its sensors cut its rows into stretches. A new sensor in stretch `j` changes the value by
    (the chance that those before all miss) * (its own chance) * (its impact - `rest[j]`).
    """
    node, impact, chance, rest = ranking.node, ranking.impact, ranking.chance, sums.rest
    first, count = placed.start[a], _deciding(ranking, placed, a)
    rest[count] = ranking.undetected[a]
    for j in range(count - 1, -1, -1):
        row = placed.row[first + j]
        rest[j] = chance[node[row]] * impact[row] + (1 - chance[node[row]]) * rest[j + 1]
    value, now = rest[0], charged(charge, rest[0])
    reached, earlier = 1.0, 0.0
    for gone in range(-1, count if sums.removals else 0):  # -1 removes no sensor
        slot, without, loss, shift = 0, value, 0.0, 0.0
        if gone >= 0:
            if reached == 0:
                break
            row = placed.row[first + gone]
            slot, without = sums.slot[node[row]], earlier + reached * rest[gone + 1]
            loss, shift = charged(charge, without) - now, reached * (rest[gone + 1] - rest[gone])
            sums.drop[slot] += weight * loss
            earlier += reached * chance[node[row]] * impact[row]
            reached *= 1 - chance[node[row]]
        missed, missed_without, begin = 1.0, 1.0, ranking.start[a]
        for j in range(count + 1):
            end = placed.row[first + j] if j < count else ranking.start[a + 1]
            ahead = missed * rest[j]
            ahead_without = ahead + shift if j <= gone else missed_without * rest[j]
            for at in range(np.uint64(begin), np.uint64(end)):
                i = node[at]
                added = charged(charge, value + chance[i] * (missed * impact[at] - ahead)) - now
                if gone < 0:
                    sums.add[i] += weight * added
                else:
                    swapped = without + chance[i] * (missed_without * impact[at] - ahead_without)
                    sums.extra[slot, i] += weight * (charged(charge, swapped) - now - added - loss)
            if j == count:
                break
            missed *= 1 - chance[node[end]]
            if j != gone:
                missed_without *= 1 - chance[node[end]]
            if missed_without <= (0 if gone < 0 else _FAINT):
                break
            begin = end + 1


@tight
def _update(ranking: Ranking, old: Placed, new: Placed, fresh: bool, charge: Charge, sums: _Sums) -> None:
    """Bring the sums from the old placement to the new, or if `fresh` from zero."""
    for a in range(len(ranking.undetected)):
        if sums.weights[a] == 0:
            continue
        if not fresh:
            count = _deciding(ranking, old, a)
            same = count == _deciding(ranking, new, a)
            for j in range(count):
                same = same and old.row[old.start[a] + j] == new.row[new.start[a] + j]
            if same:
                continue
            _tally(ranking, old, a, -sums.weights[a], charge, sums)
        _tally(ranking, new, a, sums.weights[a], charge, sums)


@inlined
def _kth_impact(ranking: Ranking, placed: Placed, a: int, k: int) -> float:
    """Return the impact at the incident's `k`-th sensor, or infinity if it has fewer."""
    at = placed.start[a] + k - 1
    return ranking.impact[placed.row[at]] if at < placed.start[a + 1] else np.inf


@inlined
def _alarm(charge: Charge, impact: float, undetected: float) -> float:
    """Return the charge for an alarm at this impact, which is infinite if there is no alarm."""
    return charged(charge, impact if impact < np.inf else undetected)


@inlined
def _tally_confirmed(
    ranking: Ranking, placed: Placed, a: int, weight: float, charge: Charge, needed: int, sums: _Sums
) -> None:
    """Do as `_tally` does, for an alarm that takes `needed` perfect sensors.

    With a new sensor, the alarm comes at its impact, held between those of the last two sensors needed.
    """
    first, count = placed.start[a], placed.start[a + 1] - placed.start[a]
    before = _kth_impact(ranking, placed, a, needed - 1)
    alarm = _kth_impact(ranking, placed, a, needed)
    after = _kth_impact(ranking, placed, a, needed + 1)
    undetected = ranking.undetected[a]
    now = _alarm(charge, alarm, undetected)
    loss = _alarm(charge, after, undetected) - now
    for j in range(min(count, needed)):
        sums.drop[sums.slot[ranking.node[placed.row[first + j]]]] += weight * loss
    for at in range(ranking.start[a], placed.row[first + needed] if count > needed else ranking.start[a + 1]):
        i, impact = ranking.node[at], ranking.impact[at]
        added = _alarm(charge, max(before, min(impact, alarm)), undetected) - now
        sums.add[i] += weight * added
        sums.confirmed[i] += weight * (charged(charge, min(impact, alarm)) - now)
        for j in range(min(count, needed)):
            swapped = max(before if j == needed - 1 else alarm, min(impact, after))
            slot = sums.slot[ranking.node[placed.row[first + j]]]
            sums.extra[slot, i] += weight * (_alarm(charge, swapped, undetected) - now - added - loss)


@tight
def _update_confirmed(
    ranking: Ranking, old: Placed, new: Placed, fresh: bool, charge: Charge, needed: int, sums: _Sums
) -> None:
    """Do as `_update` does, for an alarm that takes `needed` perfect sensors."""
    for a in range(len(ranking.undetected)):
        if sums.weights[a] == 0:
            continue
        if not fresh:
            count = min(old.start[a + 1] - old.start[a], needed + 1)
            same = count == min(new.start[a + 1] - new.start[a], needed + 1)
            for j in range(count):
                same = same and old.row[old.start[a] + j] == new.row[new.start[a] + j]
            if same:
                continue
            _tally_confirmed(ranking, old, a, -sums.weights[a], charge, needed, sums)
        _tally_confirmed(ranking, new, a, sums.weights[a], charge, needed, sums)


class Swaps:
    """The sums for one measure. They carry rounding errors, so they propose moves and never judge them."""

    def __init__(self, ranked: Ranked, weights: Floats, node_count: int) -> None:
        self._ranked = ranked
        self._sums = _Sums(
            add=np.zeros(node_count),
            confirmed=np.zeros(node_count),
            drop=np.zeros(0),
            extra=np.zeros((0, node_count)),
            slot=np.zeros(node_count, dtype=np.int64),
            weights=weights,
            rest=np.zeros(node_count + 1),
            removals=True,
        )
        self._free: list[int] = []
        self._at: SensorSet | None = None
        self._charge: Charge | None = None
        self._largest = 0.0

    def move_to(self, placement: SensorSet, charge: Charge, *, removals: bool) -> None:
        # With imperfect sensors removals are most of the work, and a move changes most incidents.
        imperfect = placement.instance.detection is not None
        removals = removals or not imperfect
        old = self._at
        if old is placement and charge == self._charge and removals <= self._sums.removals:
            return
        placed, values = placement.outcome(self._ranked)
        size = float((np.abs(values) * self._sums.weights).sum())
        held = frozenset() if old is None else old.key
        arrived = sorted(placement.key - held)
        # Start afresh when that is less work, or when errors left by far larger values would swamp these.
        fresh = old is None or charge != self._charge or 4 * len(arrived) > len(held) + 8
        fresh = fresh or imperfect or size < 1e-6 * self._largest
        self._largest = size if fresh else max(size, self._largest)
        self._seat(arrived)
        self._sums = sums = self._sums._replace(removals=removals)
        if fresh:
            for each in (sums.add, sums.confirmed, sums.drop, sums.extra):
                each[:] = 0
        before = placed if old is None else old.outcome(self._ranked)[0]
        if (needed := int(self._ranked.confirmations)) > 1:
            _update_confirmed(self._ranked.ranking, before, placed, fresh, charge, needed, sums)
        else:
            _update(self._ranked.ranking, before, placed, fresh, charge, sums)
        for node in sorted(held - placement.key):
            slot = int(sums.slot[node])
            sums.drop[slot], sums.extra[slot] = 0, 0
            self._free.append(slot)
        self._at, self._charge = placement, charge

    def _seat(self, nodes: list[int]) -> None:
        sums = self._sums
        if len(nodes) > len(self._free):
            more = len(nodes) + len(sums.drop) // 2 + 4
            self._free += range(len(sums.drop), len(sums.drop) + more)
            extra = np.concatenate([sums.extra, np.zeros((more, len(sums.add)))])
            self._sums = sums._replace(drop=np.append(sums.drop, np.zeros(more)), extra=extra)
        for node in nodes:
            sums.slot[node] = self._free.pop()

    def changes(self, leaving: Ints, entering: Ints, *, hopeful: bool = False) -> Floats:
        """Return the change for each sensor leaving and node entering. The last row and column are for none.

        If `hopeful`, a new sensor also gets its share of what it would gain once others confirm it.
        """
        sums = self._sums
        slots = sums.slot[leaving]
        result = np.zeros((len(leaving) + 1, len(entering) + 1))
        result[:-1, :-1] = sums.extra[slots].take(entering, axis=1)
        result[:, :-1] += sums.add[entering]
        result[:-1] += sums.drop[slots, None]
        if hopeful and self._ranked.confirmations > 1:
            result[:, :-1] += (sums.confirmed - sums.add)[entering] / self._ranked.confirmations
        return result
