"""One measure's witnesses, arranged for solving: by incident in order of precedence, and by node."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints, offsets, ranges
from spotflow.data.table import ImpactTable
from spotflow.files import Room
from spotflow.kernels.decorators import inlined, tight

_PIECE = 1 << 20
_LANDMARKS = (1 << 31, 400, 100, 25)


class Ranking(NamedTuple):
    """An incident's value is the impact of the first of its rows whose sensor detects it.

    With perfect sensors the rows are sorted by impact; with imperfect ones they stay in time order.
    The dtypes never vary, so that each kernel is compiled once.
    """

    start: Ints
    """int64: rows `start[a]:start[a + 1]` are incident `a`'s."""
    node: Ints
    """uint32; unsigned, as Numba then indexes without testing for a negative."""
    impact: Floats
    undetected: Floats
    chance: Floats
    """By node, the probability of detecting."""


class Columns(NamedTuple):
    """Entries `start[i]:start[i + 1]` are the rows that node `i` witnesses."""

    start: Ints
    incident: Ints
    depth: Ints
    """The row's position within its incident."""


class Placed(NamedTuple):
    """`row[start[a]:start[a + 1]]` are the rows of incident `a` that have a sensor, in order."""

    start: Ints
    row: Ints


class Charge(NamedTuple):
    """An incident with a value above `level` is charged `step + slope * (value - level)`."""

    level: float
    slope: float
    step: float


@inlined
def charged(charge: Charge, value: float) -> float:
    return charge.step + charge.slope * (value - charge.level) if value > charge.level else 0.0


def rank(table: ImpactTable, measure: str, allowed: Bools, detection: Floats | None, room: Room) -> Ranking:
    """The rows at allowed nodes that can change an incident's value."""
    undetected = np.array(table.undetected[measure], dtype=np.float64)
    impacts = table.values[measure]
    node, impact = room.array(table.row_count, np.uint32), room.array(table.row_count, np.float64)
    counts = np.zeros(table.incident_count, dtype=np.int64)
    edges = np.searchsorted(table.indptr, np.arange(0, table.row_count, _PIECE))
    edges = np.unique(np.append(edges, [0, table.incident_count])).tolist()
    chance = np.ones(len(allowed)) if detection is None else np.array(detection, dtype=np.float64)
    used = 0
    for first, last in itertools.pairwise(edges):
        rows = slice(table.indptr[first], table.indptr[last])
        piece = Ranking(
            np.array(table.indptr[first : last + 1], dtype=np.int64) - int(rows.start),
            np.array(table.witness[rows], dtype=np.uint32),
            np.array(impacts[rows], dtype=np.float64),
            undetected[first:last],
            chance,
        )
        if detection is None:
            _sort(piece)
        used += _keep(piece, allowed, detection is None, counts[first:last], node[used:], impact[used:])
    return Ranking(offsets(counts), node[:used], impact[:used], undetected, chance)


def by_impact(ranking: Ranking, room: Room) -> Ranking:
    """The ranking if its rows are sorted by impact, and otherwise a copy whose rows are."""
    if _is_sorted(ranking):
        return ranking
    node, impact = room.array(len(ranking.node), np.uint32), room.array(len(ranking.node), np.float64)
    node[:], impact[:] = ranking.node, ranking.impact
    _sort(copy := ranking._replace(node=node, impact=impact))
    return copy


@tight
def _is_sorted(ranking: Ranking) -> bool:
    for a in range(len(ranking.undetected)):
        for row in range(ranking.start[a] + 1, ranking.start[a + 1]):
            if ranking.impact[row] < ranking.impact[row - 1]:
                return False
    return True


def rows_within(ranking: Ranking, value: float) -> Ints:
    """For each incident of a sorted ranking, how many of its rows have an impact of at most `value`."""
    counts = np.empty(len(ranking.undetected), np.int64)
    _count_within(ranking, float(value), counts)
    return counts


@tight
def _count_within(ranking: Ranking, value: float, counts: Ints) -> None:
    for a in range(len(counts)):
        low, high = ranking.start[a], ranking.start[a + 1]
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if ranking.impact[middle] <= value else (low, middle)
        counts[a] = low - ranking.start[a]


def levels_around(ranking: Ranking, value: float) -> tuple[float, float]:
    """Of a sorted ranking: the greatest impact that is at most `value`, and the least that is above it."""
    after = ranking.start[:-1] + rows_within(ranking, value)
    near = [
        ranking.impact[after[after > ranking.start[:-1]] - 1],
        ranking.impact[after[after < ranking.start[1:]]],
    ]
    impacts = np.concatenate([*near, ranking.undetected])
    return float(impacts[impacts <= value].max(initial=-math.inf)), float(
        impacts[impacts > value].min(initial=math.inf)
    )


def neighbourly_order(ranking: Ranking) -> Ints:
    """By the first of a few landmark nodes to witness each incident, then by the first of more, and so on."""
    nodes = len(ranking.chance)
    shuffled = np.argsort(np.arange(nodes) * 0.6180339887 % 1).argsort()
    keys = np.full((len(_LANDMARKS), len(ranking.undetected)), -1)
    _first_landmarks(ranking, shuffled, np.array(_LANDMARKS), keys)
    return np.lexsort(keys)


@tight
def _first_landmarks(ranking: Ranking, shuffled: Ints, landmarks: Ints, keys: Ints) -> None:
    for a in range(len(ranking.undetected)):
        row = ranking.start[a]
        for level in range(len(landmarks)):
            while row < ranking.start[a + 1] and shuffled[ranking.node[row]] >= landmarks[level]:
                row += 1
            if row < ranking.start[a + 1]:
                keys[level, a] = ranking.node[row]


def _sort(ranking: Ranking) -> None:
    """Sort by impact in place. Most measures only grow with time, so there is seldom work to do."""
    falls = np.flatnonzero(ranking.impact[1:] < ranking.impact[:-1]) + 1
    incidents = np.searchsorted(ranking.start, falls, side="right") - 1
    incidents = np.unique(incidents[ranking.start[incidents] != falls])
    counts = np.diff(ranking.start)[incidents]
    rows = ranges(ranking.start[incidents], counts)
    order = rows[np.lexsort((ranking.impact[rows], np.repeat(incidents, counts)))]
    ranking.node[rows], ranking.impact[rows] = ranking.node[order], ranking.impact[order]


def restrict(ranking: Ranking, allowed: Bools) -> Ranking:
    """A copy with only the rows at these nodes."""
    node, impact = np.empty_like(ranking.node), np.empty_like(ranking.impact)
    counts = np.zeros(len(ranking.undetected), dtype=np.int64)
    used = _keep(ranking, allowed, False, counts, node, impact)
    return ranking._replace(start=offsets(counts), node=node[:used], impact=impact[:used])


@tight
def _keep(ranking: Ranking, allowed: Bools, trim: bool, counts: Ints, node: Ints, impact: Floats) -> int:
    """Copy the rows at allowed nodes. With `trim`, leave out last rows that equal the undetected value."""
    used = 0
    for a in range(len(counts)):
        first, last = ranking.start[a], ranking.start[a + 1]
        while trim and last > first and ranking.impact[last - 1] == ranking.undetected[a]:
            last -= 1
        before = used
        for row in range(first, last):
            if allowed[ranking.node[row]]:
                node[used] = ranking.node[row]
                impact[used] = ranking.impact[row]
                used += 1
        counts[a] = used - before
    return used


def extremes(ranking: Ranking) -> tuple[Floats, Floats]:
    """The least and the greatest value that each incident can take."""
    least, most = ranking.undetected.copy(), ranking.undetected.copy()
    seen = np.flatnonzero(np.diff(ranking.start))
    if len(seen):
        least[seen] = np.minimum(least[seen], np.minimum.reduceat(ranking.impact, ranking.start[seen]))
        most[seen] = np.maximum(most[seen], np.maximum.reduceat(ranking.impact, ranking.start[seen]))
    return least, most


def transpose(ranking: Ranking, room: Room) -> Columns:
    rows = len(ranking.node)
    columns = Columns(
        np.zeros(len(ranking.chance) + 1, dtype=np.int64),
        room.array(rows, np.uint32),
        room.array(rows, np.int32),
    )
    _fill_columns(ranking, columns)
    return columns


@tight
def _fill_columns(ranking: Ranking, columns: Columns) -> None:
    """A counting sort, filled from the back so that each end marker finishes as a start."""
    for node in ranking.node:
        columns.start[node] += 1
    for i in range(1, len(columns.start)):
        columns.start[i] += columns.start[i - 1]
    for a in range(len(ranking.undetected) - 1, -1, -1):
        for row in range(ranking.start[a], ranking.start[a + 1]):
            at = columns.start[ranking.node[row]] - 1
            columns.start[ranking.node[row]] = at
            columns.incident[at] = a
            columns.depth[at] = row - ranking.start[a]


def place(ranking: Ranking, columns: Columns, sensors: Ints, confirmations: int) -> tuple[Placed, Floats]:
    """A placement's rows and each incident's value, in time proportional to what its sensors witness."""
    size = int((columns.start[sensors + 1] - columns.start[sensors]).sum())
    placed = Placed(np.zeros(len(ranking.start), dtype=np.int64), np.empty(size, dtype=np.int64))
    values = np.empty(len(ranking.undetected))
    chosen = np.zeros(len(ranking.chance), np.bool_)
    _fill_placed(ranking, columns, sensors, int(confirmations), chosen, placed, values)
    return placed, values


@tight
def _fill_placed(
    ranking: Ranking,
    columns: Columns,
    sensors: Ints,
    confirmations: int,
    chosen: Bools,
    placed: Placed,
    values: Floats,
) -> None:
    start, rows = placed
    for node in sensors:
        chosen[node] = True
        for entry in range(columns.start[node], columns.start[node + 1]):
            start[columns.incident[entry]] += 1
    for a in range(1, len(start)):
        start[a] += start[a - 1]
    for node in sensors:
        for entry in range(columns.start[node], columns.start[node + 1]):
            incident = columns.incident[entry]
            start[incident] -= 1
            rows[start[incident]] = ranking.start[incident] + columns.depth[entry]
    for a in range(len(values)):
        if (start[a + 1] - start[a]) ** 2 > 4 * (ranking.start[a + 1] - ranking.start[a]):
            at = start[a]  # so many sensors see it that finding them again is less work than sorting them
            for row in range(ranking.start[a], ranking.start[a + 1]):
                if chosen[ranking.node[row]]:
                    rows[at] = row
                    at += 1
        for k in range(start[a] + 1, start[a + 1]):  # an insertion sort
            row, at = rows[k], k
            while at > start[a] and rows[at - 1] > row:
                rows[at] = rows[at - 1]
                at -= 1
            rows[at] = row
        # The same steps as the evaluator's, so that the two agree to the last bit.
        value, missed = 0.0, 1.0
        for k in range(start[a] + confirmations - 1, start[a + 1]):
            chance = ranking.chance[ranking.node[rows[k]]]
            value += missed * chance * ranking.impact[rows[k]]
            missed *= 1 - chance
            if missed == 0:
                break
        values[a] = value + missed * ranking.undetected[a]
