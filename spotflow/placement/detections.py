"""Which sensor catches each incident and when, and which nodes the incident has reached by then."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints, ranges
from spotflow.data.arrivals import ArrivalPiece
from spotflow.data.table import ImpactTable
from spotflow.errors import InputError
from spotflow.placement.evaluate import confirmation_faults


class Detections(NamedTuple):
    """Each time that a sensor may be the first to detect an incident, by incident and then time."""

    incident: Ints
    node: Ints
    seconds: Ints
    chance: Floats
    """That it is the first: 1 for perfect sensors."""
    left: Floats
    """The chance that the incident is still undetected after it."""


def first_detections(
    table: ImpactTable, sensors: Sequence[int], detection: Floats | None, confirmations: int = 1
) -> Detections:
    """Find the sensor that raises each incident's alarm, which with K `confirmations` is the K-th to detect.

    Of sensors that witness an incident at the same time, the one listed first goes first.
    """
    if faults := list(confirmation_faults(confirmations, detection)):
        raise InputError(*faults)
    rank = np.zeros(len(table.nodes), np.int64)
    rank[list(sensors)] = np.arange(len(sensors))
    rows = table.rows_at(sensors)
    incident = np.searchsorted(table.indptr, rows, side="right") - 1
    rows = rows[np.lexsort((rank[table.witness[rows]], table.seconds[rows], incident))]
    can_alarm = np.arange(len(rows)) - incident.searchsorted(incident) >= confirmations - 1
    rows, incident = rows[can_alarm], incident[can_alarm]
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


class _Stretches(NamedTuple):
    """Each detection ends a stretch of its incident, and starts one that is less likely to happen."""

    indptr: Ints
    """By incident."""
    after: Floats
    until: Floats
    """In seconds."""
    share: Floats
    """The incident's share of the weight, times the chance that nothing has stopped it before."""


def _stretches(found: Detections, weights: Floats, response_time: float) -> _Stretches:
    count = len(weights)
    owner = np.concatenate([np.arange(count), found.incident])
    order = owner.argsort(kind="stable")
    owner = owner[order]
    after = np.concatenate([np.full(count, -np.inf), found.seconds + response_time])[order]
    until = np.where(np.diff(owner, append=count), np.inf, np.roll(after, -1))
    share = np.concatenate([np.ones(count), found.left])[order] * weights[owner] / weights.sum()
    kept = share > 0
    return _Stretches(owner[kept].searchsorted(np.arange(count + 1)), after[kept], until[kept], share[kept])


def exposures(
    pieces: Iterable[ArrivalPiece],
    designs: Sequence[tuple[Detections, Floats]],
    response_time: float,
    node_count: int,
) -> Floats:
    """By design and node, the weighted share of incidents that reach the node by the time of the response.

    A design is given by its detections and its incident weights.
    """
    total = np.zeros((len(designs), node_count))
    stretches = [_stretches(found, weights, response_time) for found, weights in designs]
    for arrivals, chosen, position, seconds in pieces:
        # Rows are in the order of this key, so one search finds where a stretch starts or ends.
        key = np.repeat(np.arange(len(arrivals.indptr) - 1) * len(seconds), np.diff(arrivals.indptr))
        key += arrivals.step
        for shares, own in zip(total, stretches, strict=True):
            counts = own.indptr[position + 1] - own.indptr[position]
            at = ranges(own.indptr[position], counts)
            first_key = np.repeat(chosen, counts) * len(seconds)
            start = key.searchsorted(first_key + seconds.searchsorted(own.after[at], "right"))
            stop = key.searchsorted(first_key + seconds.searchsorted(own.until[at], "right"))
            nodes = arrivals.node[ranges(start, stop - start)]
            # Sums of such multiples are exact, so the way that the cache split the incidents cannot show.
            share = np.rint(own.share[at] * 2**52) / 2**52
            shares += np.bincount(nodes, np.repeat(share, stop - start), node_count)
    return np.minimum(total, 1)
