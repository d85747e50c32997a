"""The linear engine: batches of incidents, swept through one shared plan."""

from __future__ import annotations

import functools
import threading
from collections.abc import Iterator
from itertools import pairwise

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
from spotflow.transport.linear.sweep import REACHED, UNIT, Sources, Water, flush, new_water, sweep
from spotflow.transport.schedule import quality_steps


class LinearEngine:
    """Threads may share one: each has its own water and tally."""

    def __init__(self, network: Network, hydraulics: Hydraulics, memory: int) -> None:
        self.network, self.hydraulics = network, hydraulics
        self.plan = Plan(network, hydraulics, memory)
        self._quality_steps = quality_steps(network.times)
        self._outlets = Outlets.of(network, hydraulics)
        self._local = threading.local()

    def close(self) -> None:
        self.plan.close()

    def trace(self, incidents: Incidents, exposure: Exposure, views: Views) -> list[Traces]:
        plan, (sample, tally), parts = self.plan, new_tally(exposure, views.yardstick, np.float32), []
        for start, batch in _batches(incidents):
            sources, scale, first = self._begin(batch)
            tally.scale[:, : len(batch)] = views.scale[:, start : start + LANES] * scale
            span = (first, len(plan.steps.seconds))
            for window in plan.windows(first):
                sweep(
                    window, span, plan.steps, plan.layout, sources, self.water, exposure, sample, tally, True
                )
            parts.append(collect(exposure, sample, tally, batch, self.network.times.report_step))
        traces = [Traces.concatenate(of_view) for of_view in zip(*parts, strict=True)]
        return with_habits(traces, exposure, views, self.series(incidents))

    def series(self, incidents: Incidents) -> Iterator[tuple[Ints, Floats]]:
        for _, batch in _batches(incidents):
            # A batch reaches far more nodes than any one incident, so only what is above 0 is kept.
            reports, found = [], []
            for report, nodes, values in self.means(batch):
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

    def means(self, batch: Incidents) -> Iterator[tuple[int, Ints, Floats]]:
        """Each report step, the nodes reached by then, and their concentrations by [node, lane]."""
        steps, layout, water, exposure = self.plan.steps, self.plan.layout, self.water, self._no_harm
        sample, tally = new_tally(exposure, np.zeros(0, np.int64), np.float32)
        sources, scale, first = self._begin(batch)
        reports = np.flatnonzero(steps.report) + 1
        for window in self.plan.windows(first):
            last = window.first_step + len(window.rows)
            for end in np.union1d(reports[(reports > first) & (reports < last)], last).tolist():
                sweep(window, (first, end), steps, layout, sources, water, exposure, sample, tally, False)
                first = end
                if steps.report[end - 1]:
                    nodes = np.flatnonzero(water.progress == REACHED)
                    yield steps.report[end - 1], nodes, sample.concentration[nodes, : len(batch)] * scale
                    sample.concentration[nodes] = 0

    @property
    def water(self) -> Water:
        """This thread's, as its last batch left it."""
        if not hasattr(self._local, "water"):
            self._local.water = new_water(self.plan.layout, self.plan.slot_node)
        water: Water = self._local.water
        return water

    def _begin(self, batch: Incidents) -> tuple[Sources, Floats, int]:
        """Clean the water. Returns the sources, the factor to each lane's strength, and the first step."""
        batch, scale = batch.normalised()
        first = np.full(len(self.network.nodes), NONE, np.int32)
        following = np.zeros(len(batch.node), np.int32)
        for source, node in reversed(list(enumerate(batch.node.tolist()))):
            following[source], first[node] = first[node], source
        strength, unit = UNIT * source_strengths(batch, self._quality_steps), self._outlets.yields(batch)
        sources = Sources(first, following, batch.owner, batch.type == SourceType.SETPOINT, strength, unit)
        flush(self.water, np.unique(batch.node).astype(np.int64))
        quality_step = max(0, batch.start.min()) // self.network.times.quality_step
        return sources, scale / UNIT, int(np.searchsorted(self.plan.steps.quality_step, quality_step))


def _by_lane(nodes: Ints, values: Floats) -> list[tuple[Ints, Floats]]:
    """The nodes at which each lane is above 0, and its values there."""
    present = values.T > 0
    at, kept = np.broadcast_to(nodes.astype(np.int32), present.shape)[present], values.T[present]
    spans = pairwise(offsets(present.sum(axis=1)).tolist())
    return [(at[start:stop], kept[start:stop]) for start, stop in spans]


def _batches(incidents: Incidents) -> Iterator[tuple[int, Incidents]]:
    for start in range(0, len(incidents), LANES):
        yield start, incidents.take(np.arange(start, min(start + LANES, len(incidents))))
