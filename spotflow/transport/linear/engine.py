"""The linear engine: batches of incidents, swept through one shared plan."""

from __future__ import annotations

import functools
import threading
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import LANES, Floats, Ints, offsets
from spotflow.data.incidents import Incidents, SourceType
from spotflow.impacts.collect import collect
from spotflow.impacts.exposure import Exposure, build_exposure
from spotflow.impacts.habits import with_habits
from spotflow.impacts.tally import new_tally
from spotflow.impacts.traces import Traces, Views
from spotflow.network.hydraulics import Hydraulics, report_steps
from spotflow.network.network import Network
from spotflow.transport.injection import Outlets, source_strengths
from spotflow.transport.linear.parcels import NONE
from spotflow.transport.linear.plan import Plan
from spotflow.transport.linear.sweep import UNIT, Sources, Water, flush, new_water, sweep
from spotflow.transport.schedule import quality_steps

_PREPARED = 4 * LANES
"""How many incidents' sources are worked out together, which takes little longer than for one batch."""


class _Batch(NamedTuple):
    incidents: Incidents
    sources: Sources
    scale: Floats
    """By lane: the factor from the values that are swept to the incident's own."""
    first_block: int


class LinearEngine:
    """Threads may share one: each has its own water and tally."""

    def __init__(self, network: Network, hydraulics: Hydraulics, plan: Plan) -> None:
        self.network, self.hydraulics, self.plan = network, hydraulics, plan
        self._quality_steps = quality_steps(network.times)
        self._outlets = Outlets.of(network, hydraulics)
        self._local = threading.local()

    def close(self) -> None:
        self.plan.close()

    def trace(self, incidents: Incidents, exposure: Exposure, views: Views) -> list[Traces]:
        plan, (sample, tally), parts = self.plan, new_tally(exposure, views.yardstick, np.float32), []
        for number, (batch, sources, scale, first) in enumerate(self._batches(incidents)):
            tally.scale[:, : len(batch)] = views.scale[:, number * LANES :][:, :LANES] * scale
            span = (first, len(plan.layout.first_step))
            for window in plan.windows(first):
                sweep(
                    window, span, plan.steps, plan.layout, sources, self.water, exposure, sample, tally, True
                )
            parts.append(collect(exposure, sample, tally, batch, self.network.times.report_step))
        traces = [Traces.concatenate(of_view) for of_view in zip(*parts, strict=True)]
        return with_habits(traces, exposure, views, self.series(incidents))

    def series(self, incidents: Incidents) -> Iterator[tuple[Ints, Floats]]:
        for batch in self._batches(incidents):
            # A batch reaches far more nodes than any one incident, so only what is above 0 is kept.
            reports, found = [], []
            for report, nodes, values in self._means(batch):
                reports.append(report)
                found.append(_by_lane(nodes, values))
            for of_lane in zip(*found, strict=True):
                reached, means = zip(*of_lane, strict=True)
                at = np.concatenate(reached)
                wet = np.bincount(at) > 0
                dense = np.zeros((wet.sum(), len(self._no_harm.litres)))
                steps = np.repeat(reports, [len(each) for each in reached])
                dense[(np.cumsum(wet) - 1)[at], steps] = np.concatenate(means)
                yield np.flatnonzero(wet), dense

    @functools.cached_property
    def _no_harm(self) -> Exposure:
        return build_exposure(report_steps(self.network, self.hydraulics), [])

    def _means(self, batch: _Batch) -> Iterator[tuple[int, Ints, Floats]]:
        """Each report step, the nodes reached by then, and their concentrations by [node, lane]."""
        steps, layout, water, exposure = self.plan.steps, self.plan.layout, self.water, self._no_harm
        sample, tally = new_tally(exposure, np.zeros(0, np.int64), np.float32)
        _, sources, scale, first = batch
        report = steps.report[layout.first_step[1:] - 1]
        reports = np.flatnonzero(report) + 1
        for window in self.plan.windows(first):
            last = window.first_block + len(window.group)
            for end in np.union1d(reports[(reports > first) & (reports < last)], last).tolist():
                sweep(window, (first, end), steps, layout, sources, water, exposure, sample, tally, False)
                first = end
                if report[end - 1]:
                    nodes = np.flatnonzero(water.reached)
                    yield report[end - 1], nodes, sample.concentration[nodes, : len(scale)] * scale
                    sample.concentration[nodes] = 0

    @property
    def water(self) -> Water:
        """This thread's, as its last batch left it."""
        if not hasattr(self._local, "water"):
            self._local.water = new_water(len(self.network.nodes), self.plan.slot_count)
        water: Water = self._local.water
        return water

    def _batches(self, incidents: Incidents) -> Iterator[_Batch]:
        """Each comes with clean water."""
        for start in range(0, len(incidents), _PREPARED):
            part, scale = incidents.take(
                np.arange(start, min(start + _PREPARED, len(incidents)))
            ).normalised()
            strength, unit = UNIT * source_strengths(part, self._quality_steps), self._outlets.yields(part)
            lane, setpoint = part.owner % LANES, part.type == SourceType.SETPOINT
            for first in range(0, len(part), LANES):
                batch = part.take(np.arange(first, min(first + LANES, len(part))))
                own = slice(part.indptr[first], part.indptr[first + len(batch)])
                sources = Sources(
                    *self._chain(batch.node), lane[own], setpoint[own], strength[own], unit[own]
                )
                flush(self.water, batch.node.astype(np.int64))
                yield _Batch(batch, sources, scale[first : first + LANES] / UNIT, self._first_block(batch))

    def _chain(self, nodes: Ints) -> tuple[Ints, Ints]:
        """The first two arrays of `Sources`."""
        first, following = np.full(len(self.network.nodes), NONE, np.int32), np.zeros(len(nodes), np.int32)
        for source, node in reversed(list(enumerate(nodes.tolist()))):
            following[source], first[node] = first[node], source
        return first, following

    def _first_block(self, batch: Incidents) -> int:
        quality_step = max(0, batch.start.min()) // self.network.times.quality_step
        step = np.searchsorted(self.plan.steps.quality_step, quality_step)
        return int(np.searchsorted(self.plan.layout.first_step, step, "right")) - 1


def _by_lane(nodes: Ints, values: Floats) -> list[tuple[Ints, Floats]]:
    """The nodes at which each lane is above 0, and its values there."""
    present = values.T > 0
    at, kept = np.broadcast_to(nodes.astype(np.int32), present.shape)[present], values.T[present]
    spans = pairwise(offsets(present.sum(axis=1)).tolist())
    return [(at[start:stop], kept[start:stop]) for start, stop in spans]
