"""From a batch's tally to its traces, also for engines that give one incident at a time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import LANES, Floats, Ints, index_type
from spotflow.data.arrivals import Arrivals
from spotflow.data.incidents import Incidents
from spotflow.impacts.confidence import confirmed
from spotflow.impacts.exposure import NO_HEALTH, Exposure
from spotflow.impacts.habits import with_habits
from spotflow.impacts.tally import CURVES, Sample, Tally, new_tally, observe
from spotflow.impacts.traces import Traces, Views
from spotflow.kernels.decorators import tight
from spotflow.kernels.lanes import lowest_bit, set_bit


@tight
def _sort_rows(lanes: Ints, first_step: Ints, steps: int, ends: Ints, nodes: Ints, step: Ints) -> None:
    """A counting sort by lane, step and node. `ends[lane * steps + step]` becomes where that group ends."""
    for placing in range(2):
        for node in range(len(lanes)):
            bits = lanes[node]
            while bits:
                lane = lowest_bit(bits)
                bits &= bits - 1
                group = lane * steps + first_step[node, lane]
                if placing:
                    nodes[ends[group]], step[ends[group]] = node, first_step[node, lane]
                ends[group + 1 - placing] += 1
        if not placing:
            for group in range(1, len(ends)):
                ends[group] += ends[group - 1]


def collect(
    exposure: Exposure, sample: Sample, tally: Tally, incidents: Incidents, report_step: int
) -> list[Traces]:
    """The traces of a finished batch, by view. The sample and the tally are left ready for the next."""
    count, (steps, node_count), views = len(incidents), exposure.litres.shape, len(tally.yardsticks)
    released = ((sample.released >> np.arange(count)) & 1 == 1) | (sample.consumed[0, :count] > 0)
    by_step, traces = tally.curves.reshape(steps, views, len(CURVES), LANES), []
    for view, yardstick in enumerate(tally.yardsticks):
        health = yardstick["health"] != NO_HEALTH
        asked = {"pe": health, "pd": health, "tec": yardstick["timed_extent"]}
        names = [name for name in CURVES if asked.get(name, True)]
        curves = {name: by_step[:, view, CURVES.index(name), :count].T.copy() for name in names}
        if yardstick["at_zero"]:
            curves["pe"] += yardstick["at_zero"] * exposure.people[yardstick["health"]].sum()
        lanes = tally.state["witnessed"][:, view].copy()
        if not yardstick["source_is_measured"]:
            _witness_sources(lanes, tally.first_step[view], incidents, report_step, steps)
        rows = _rows(lanes, tally.first_step[view], count, steps)
        reached = _rows(tally.state["reached"][:, view].copy(), tally.reached_step[view], count, steps)
        traces.append(Traces(*rows, curves, released & (tally.scale[view, :count] > 0), reached))
        if yardstick["confidence"] > 1:
            traces[-1] = confirmed(traces[-1], incidents, int(yardstick["confidence"]), node_count)

    if len(tally.dose):
        drank = np.flatnonzero(np.unpackbits(sample.touched.view(np.uint8), bitorder="little"))
        for rows_of_lanes in (tally.dose, tally.responding):
            rows_of_lanes.reshape(views, node_count, LANES)[:, drank] = 0
    for state in (
        sample.touched,
        sample.released,
        sample.consumed,
        tally.counted,
        tally.totals,
        tally.curves,
    ):
        state.fill(0)
    tally.state.view(np.int64).fill(0)
    return traces


def _witness_sources(
    lanes: Ints, first_step: Ints, incidents: Incidents, report_step: int, steps: int
) -> None:
    """Make a source's own node a witness from the start, whatever the detection limit, as TEVA-SPOT does."""
    at, lane = incidents.node, incidents.owner
    unseen = (lanes[at] >> lane) & 1 == 0
    first_step[at[unseen], lane[unseen]] = steps - 1
    np.minimum.at(first_step, (at, lane), np.minimum(incidents.start // report_step, steps - 1))
    np.bitwise_or.at(lanes, at, 1 << lane)


def _rows(lanes: Ints, first_step: Ints, count: int, steps: int) -> Arrivals:
    """Turn each node's bits and steps into a list of nodes for each of the `count` incidents."""
    ends = np.zeros(count * steps + 1, np.int64)
    nodes, step = np.empty((2, int(np.bitwise_count(lanes.view(np.uint64)).sum())), np.int32)
    _sort_rows(lanes, first_step, steps, ends, nodes, step)
    indptr = np.append(0, ends[steps - 1 :: steps][:count])
    return Arrivals(indptr, nodes.astype(index_type(len(lanes))), step.astype(index_type(steps)))


class Series(NamedTuple):
    """One incident at the nodes that it reaches, by [node, report step]. See `Sample` for the sums."""

    nodes: Ints
    concentration: Floats
    mass: Floats | None = None
    sips: Floats | None = None
    """An engine that does not count these gets TEVA-SPOT's arithmetic: the products of a step's means."""


@tight
def _observe_series(exposure: Exposure, sample: Sample, tally: Tally, nodes: Ints, series: Floats) -> None:
    """Take in one incident's concentrations, masses and sips, by [step, node, kind], in the first lane."""
    for step in range(len(series)):
        for at in range(len(nodes)):
            concentration, mass, sips = series[step, at, 0], series[step, at, 1], series[step, at, 2]
            if concentration > 0 or mass > 0 or sips > 0:
                set_bit(sample.touched, nodes[at])
                sample.concentration[nodes[at], 0] = concentration
                sample.consumed[0, 0] += mass
                if len(sample.mass):
                    sample.mass[nodes[at], 0] = mass
                if len(sample.sips):
                    sample.sips[nodes[at], 0] = sips
        observe(exposure, sample, tally, step)


def trace_series(
    exposure: Exposure,
    views: Views,
    incidents: Incidents,
    report_step: int,
    series: Iterable[Series | tuple[Ints, Floats]],
) -> list[Traces]:
    """The traces of incidents whose concentrations come one at a time, by view."""
    (sample, tally), parts = new_tally(exposure, views.yardstick, np.float64), []
    for index, item in enumerate(series):
        nodes, values, mass, sips = Series(*item)
        if mass is None or sips is None:
            mass, sips = values * exposure.litres[:, nodes].T, values * exposure.drinks
        stacked = np.ascontiguousarray(np.array([values, mass, sips], float).T)
        tally.scale[:, 0] = views.scale[:, index]
        _observe_series(exposure, sample, tally, np.array(nodes, np.int64), stacked)
        traces = collect(exposure, sample, tally, incidents.take(np.array([index])), report_step)
        own = views._replace(scale=views.scale[:, index, None])
        parts.append(with_habits(traces, exposure, own, [(nodes, values)]))
    return [Traces.concatenate(of_view) for of_view in zip(*parts, strict=True)]
