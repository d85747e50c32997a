"""Smaller or coarser impact tables: merged witnesses, merged incidents, filtering and rescaling."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from spotflow.data.arrays import Floats, Ints, offsets, ranges
from spotflow.data.measures import MEASURES
from spotflow.data.table import ImpactTable


def _incident_of_rows(table: ImpactTable) -> Ints:
    return np.repeat(np.arange(table.incident_count, dtype=np.int32), np.diff(table.indptr))


def _by_impact(table: ImpactTable, values: Floats) -> Ints:
    """The rows of each incident from the lowest impact up."""
    incident = _incident_of_rows(table)
    if ((values[1:] >= values[:-1]) | (incident[1:] != incident[:-1])).all():
        return np.arange(len(values))
    return np.lexsort((values, incident))


def aggregate_witnesses(
    table: ImpactTable,
    measure: str,
    *,
    threshold: float | None = None,
    percent: float | None = None,
    ratio: float | None = None,
    distinguish_detection: bool = False,
) -> ImpactTable:
    """Group each incident's witnesses by impact, and charge each group its highest witness.

    Going down from the undetected value, a witness joins the open group when it is at most `threshold`
    below the group's first value and at least `ratio` times it. `percent` (0 to 1) gives the threshold
    as a share of the widest range of impacts in any incident. A ratio alone has no threshold.
    With `distinguish_detection`, and for detected measures, no witness joins the undetected value.
    """
    if threshold is not None and percent is not None:
        raise ValueError("give a threshold or a percent, not both")
    if threshold is not None and not threshold >= 0:
        raise ValueError("the threshold must not be negative")
    if not all(0 <= share <= 1 for share in (percent or 0, ratio or 0)):
        raise ValueError("the percent and the ratio must be from 0 to 1")
    values = np.asarray(table.values[measure], dtype=np.float64)
    order = _by_impact(table, values)
    ranked = values[order]
    starts = np.asarray(table.indptr, dtype=np.int64)
    incidents = np.flatnonzero(np.diff(starts))
    lowest, at = starts[incidents], starts[incidents + 1] - 1
    first = np.asarray(table.undetected[measure], dtype=np.float64)[incidents]
    if percent is not None:
        threshold = percent * float((np.maximum(first, ranked[at]) - ranked[lowest]).max(initial=0.0))
    elif threshold is None:
        threshold = math.inf if ratio else 0.0
    charge = ranked[at]
    apart = distinguish_detection or (measure in MEASURES and MEASURES[measure].detected)
    first = charge if apart else np.maximum(first, charge)
    charged = np.empty_like(values)
    while len(at):  # one step down in every incident at once
        own = ranked[at]
        joins = (first - own <= threshold) & ((own >= ratio * first) if ratio else True)
        first, charge = np.where(joins, first, own), np.where(joins, charge, own)
        charged[order[at]] = charge
        more = at > lowest
        at, lowest, first, charge = at[more] - 1, lowest[more], first[more], charge[more]
    return replace(table, values={**table.values, measure: charged})


def witness_groups(table: ImpactTable, measure: str) -> int:
    """The number of rows when an incident's witnesses of equal impact count as one."""
    values = np.asarray(table.values[measure])
    ranked, incident = values[_by_impact(table, values)], _incident_of_rows(table)
    return len(ranked) - int(((ranked[1:] == ranked[:-1]) & (incident[1:] == incident[:-1])).sum())


def _sequences(table: ImpactTable) -> list[bytes]:
    """Each incident's witnesses. Big-endian bytes sort as the sequences of nodes do."""
    return [
        table.witness[start:end].astype(">u4").tobytes()
        for start, end in zip(table.indptr[:-1].tolist(), table.indptr[1:].tolist(), strict=True)
    ]


def _leaders(table: ImpactTable) -> Ints:
    """For each incident, the one whose witnesses it will share."""
    keys = _sequences(table)
    leaders = np.arange(len(keys))
    order = sorted(range(len(keys)), key=keys.__getitem__)
    # A key is a prefix of others exactly when it is a prefix of the next in sorted order.
    for incident, following in zip(order[-2::-1], order[:0:-1], strict=True):
        if keys[following].startswith(keys[incident]):
            leaders[incident] = leaders[following]
    for own in (_sequences(table.for_measure(measure)) for measure in table.apart):
        alone = [
            incident for incident, leader in enumerate(leaders) if not own[leader].startswith(own[incident])
        ]
        leaders[alone] = alone
    return leaders


def _sums(groups: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


def aggregate_incidents(table: ImpactTable) -> ImpactTable:
    """Merge each incident into one whose witnesses begin with its own, in the same order.

    Of the lists that extend an incident's and that nothing extends, it joins the first by node
    position. Weights add. Impacts are averaged by position and weight, a shorter member giving its
    undetected value past its end. Groups keep the order of their first members.
    """
    leaders = _leaders(table)
    parts = [table.select_measures([measure]) for measure in table.measures] if table.apart else [table]
    return ImpactTable.join(_merged(part, leaders) for part in parts)


def _merged(table: ImpactTable, leaders: Ints) -> ImpactTable:
    leaders, firsts, group = np.unique(leaders, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    leaders, group = leaders[order], np.argsort(order)[group]
    weights = _sums(group, table.weights, len(leaders))
    weightless = weights[group] == 0
    shares = np.where(weightless, 1.0, table.weights)
    shares /= np.bincount(group, shares)[group]

    counts = np.diff(table.indptr).astype(np.int64)
    indptr = offsets(counts[leaders])
    own = ranges(indptr[group], counts)
    lacking = counts[leaders][group] - counts
    past = ranges(indptr[group] + counts, lacking)

    def averaged(rows: Floats | Ints, ends: Floats | Ints) -> Floats:
        inside = _sums(own, rows * np.repeat(shares, counts), indptr[-1])
        return inside + _sums(past, np.repeat(ends * shares, lacking), indptr[-1])

    rows = ranges(table.indptr[leaders], counts[leaders])
    return ImpactTable(
        nodes=table.nodes,
        indptr=indptr,
        witness=table.witness[rows],
        # The longest member's times, which keep the rows in order.
        seconds=table.seconds[rows],
        values={name: averaged(table.values[name], table.undetected[name]) for name in table.measures},
        undetected={
            name: _sums(group, table.undetected[name] * shares, len(leaders)) for name in table.measures
        },
        end=table.end[leaders],
        weights=weights,
    )


def filter_incidents(
    table: ImpactTable,
    measure: str,
    *,
    count: int | None = None,
    percent: float | None = None,
    threshold: float | None = None,
) -> ImpactTable:
    """Keep, in their order, the incidents with the largest undetected impact.

    Give one of: a count, a percentage of the incidents (rounded up), or the least impact to keep.
    Of equal impacts the earlier is kept. A detected measure's undetected impact is always 0, so its
    incidents are ranked by their highest witness.
    """
    if sum(rule is not None for rule in (count, percent, threshold)) != 1:
        raise ValueError("give one of count, percent and threshold")
    if count is not None and count < 0:
        raise ValueError("the count must not be negative")
    if percent is not None and not 0 <= percent <= 100:
        raise ValueError("the percent must be from 0 to 100")
    sizes = np.array(table.undetected[measure], dtype=np.float64)
    if measure in MEASURES and MEASURES[measure].detected:
        own = table.for_measure(measure)
        np.maximum.at(sizes, _incident_of_rows(own), own.values[measure])
    if threshold is not None:
        return table.select_incidents(np.flatnonzero(sizes >= threshold))
    if percent is not None:
        count = math.ceil(round(percent * table.incident_count / 100, 9))
    return table.select_incidents(np.sort(np.argsort(-sizes, kind="stable")[:count]))


def rescale(table: ImpactTable, *, rounded: bool = False) -> ImpactTable:
    """Put every impact on the scale `sign(x) log10(|x| + 1)`, to the nearest whole number if `rounded`."""

    def scaled(values: Floats) -> Floats:
        size = np.log10(np.abs(np.asarray(values, dtype=np.float64)) + 1)
        return np.sign(values) * (np.floor(size + 0.5) if rounded else size)

    return replace(
        table,
        values={name: scaled(values) for name, values in table.values.items()},
        undetected={name: scaled(values) for name, values in table.undetected.items()},
    )
