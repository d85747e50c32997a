"""Which sensor catches each incident and when, and which nodes the incident has reached by then."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints, ranges
from spotflow.data.table import ImpactTable

_PIECE = 1 << 21


class Detections(NamedTuple):
    """Each time that a sensor may be the first to detect an incident, by incident and then time."""

    incident: Ints
    node: Ints
    seconds: Ints
    chance: Floats
    """That it is the first: 1 for perfect sensors."""
    left: Floats
    """The chance that the incident is still undetected after it."""


def first_detections(table: ImpactTable, sensors: Sequence[int], detection: Floats | None) -> Detections:
    """Of sensors that witness an incident at the same time, the one listed first goes first."""
    rank = np.zeros(len(table.nodes), np.int64)
    rank[list(sensors)] = np.arange(len(sensors))
    rows = table.rows_at(sensors)
    incident = np.searchsorted(table.indptr, rows, side="right") - 1
    rows = rows[np.lexsort((rank[table.witness[rows]], table.seconds[rows], incident))]
    node, following = table.witness[rows], np.append(incident[1:], -1)
    notices = np.ones(len(rows)) if detection is None else np.asarray(detection, np.float64)[node]
    before = np.zeros(len(rows))
    at = np.flatnonzero(np.diff(incident, prepend=-1))
    before[at] = 1
    while len(at := at[(following[at] == incident[at]) & (notices[at] < 1)]):
        before[at + 1] = before[at] * (1 - notices[at])
        at = at + 1
    chance, left = before * notices, before * (1 - notices)
    at = np.flatnonzero(chance)
    return Detections(incident[at], node[at], table.seconds[rows[at]].astype(np.int64), chance[at], left[at])


def first_shares(found: Detections, weights: Floats, node_count: int) -> Floats:
    """By node, the weighted share of incidents that it is first to detect."""
    return np.bincount(found.node, found.chance * weights[found.incident], node_count) / weights.sum()


def exposure(table: ImpactTable, found: Detections, weights: Floats, response_time: float) -> Floats:
    """By node, the weighted share of incidents that it witnesses by the time of the response."""
    # Each detection ends a stretch of its incident's rows, and starts one that is less likely to happen.
    stops = _first_row_after(table, found.incident, found.seconds + response_time)
    owner = np.concatenate([np.arange(table.incident_count), found.incident])
    order = owner.argsort(kind="stable")
    owner, start = owner[order], np.concatenate([table.indptr[:-1], stops])[order]
    weight = np.concatenate([np.ones(table.incident_count), found.left])[order] * weights[owner]
    length = np.diff(start, append=table.row_count) * (weight > 0)
    total = np.zeros(len(table.nodes))
    pieces = 1 + np.flatnonzero(np.diff(length.cumsum() // _PIECE))  # the table may exceed the memory
    for piece in np.split(np.arange(len(start)), pieces):
        witness = table.witness[ranges(start[piece], length[piece])]
        total += np.bincount(witness, np.repeat(weight[piece], length[piece]), len(total))
    return np.minimum(total / weights.sum(), 1)


def _first_row_after(table: ImpactTable, incident: Ints, seconds: Floats | Ints) -> Ints:
    low, high = (table.indptr[incident + side].astype(np.int64) for side in (0, 1))
    while len(at := np.flatnonzero(low < high)):
        middle = (low[at] + high[at]) // 2
        later = table.seconds[middle] > seconds[at]
        high[at[later]], low[at[~later]] = middle[later], middle[~later] + 1
    return low
