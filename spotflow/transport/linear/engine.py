"""The linear engine: batches of incidents, swept through one shared plan."""

from __future__ import annotations

import threading
from collections.abc import Iterator

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import Incidents, SourceType
from spotflow.errors import Fault, InputError
from spotflow.impacts.tally import Exposure, build_exposure, collect, new_tally
from spotflow.impacts.traces import Traces
from spotflow.lanes import LANES, lane_rows
from spotflow.network.hydraulics import Hydraulics, report_steps
from spotflow.network.model import LITRES_PER_CUBIC_FOOT, STAGNANT, Network, NodeKind
from spotflow.transport.linear.parcels import NONE
from spotflow.transport.linear.plan import Plan
from spotflow.transport.linear.sweep import FAR, NEAR, Sources, Water, sweep
from spotflow.transport.schedule import quality_steps, source_strengths


class LinearEngine:
    """Threads may share one: each has its own water and tally."""

    def __init__(self, network: Network, hydraulics: Hydraulics, memory: int) -> None:
        if reason := network.reactions.nonlinear:
            hint = "Use engine: auto or epanet, or give the ensemble its own decay."
            raise InputError(Fault(f"the linear engine cannot run this model: {reason}", hint=hint))
        self.network, self.hydraulics = network, hydraulics
        self.plan = Plan(network, hydraulics, memory)
        self._quality_steps = quality_steps(network.times)
        self._local = threading.local()

    def close(self) -> None:
        self.plan.close()

    def trace(self, incidents: Incidents, exposure: Exposure) -> Traces:
        tally, parts = new_tally(exposure), []
        for batch in _batches(incidents):
            sources, water, first = self._begin(batch)
            span = (first, len(self.plan.steps.seconds))
            for window in self.plan.windows(first):
                sweep(window, span, self.plan.steps, self.plan.graph, sources, water, exposure, tally, True)
            parts.append(collect(exposure, tally, batch, self.network.times.report_step))
        return Traces.concatenate(parts)

    def series(self, incidents: Incidents) -> Iterator[tuple[Ints, Floats]]:
        exposure = build_exposure(report_steps(self.network, self.hydraulics), 0, None)
        tally, steps = new_tally(exposure), self.plan.steps
        reports = np.flatnonzero(steps.report) + 1
        for batch in _batches(incidents):
            sources, water, first = self._begin(batch)
            found = []
            for window in self.plan.windows(first):
                last = window.first_step + len(window.bounds) - 1
                for end in np.union1d(reports[(reports > first) & (reports < last)], last).tolist():
                    sweep(
                        window, (first, end), steps, self.plan.graph, sources, water, exposure, tally, False
                    )
                    first = end
                    if steps.report[end - 1]:
                        touched = np.flatnonzero(tally.touched)
                        found.append(
                            (steps.report[end - 1], touched, tally.concentration[touched, : len(batch)])
                        )
                        tally.concentration[touched], tally.touched[touched] = 0, False
            for lane in range(len(batch)):
                dense = np.zeros(exposure.litres.shape)
                for report, touched, values in found:
                    dense[report, touched] = values[:, lane]
                nodes = np.flatnonzero(dense.any(axis=0))
                yield nodes, dense[:, nodes].T

    @property
    def water(self) -> Water:
        """This thread's, as its last batch left it."""
        if not hasattr(self._local, "water"):
            slots, nodes = self.plan.slot_count, len(self.network.nodes)
            self._local.water = Water(lane_rows(slots), np.zeros(slots, bool), np.zeros(nodes, np.int8))
        water: Water = self._local.water
        return water

    def _begin(self, batch: Incidents) -> tuple[Sources, Water, int]:
        """The batch's sources, clean water, and the first step in which anything can happen."""
        first, following = (
            np.full(len(self.network.nodes), NONE, np.int32),
            np.zeros(len(batch.node), np.int32),
        )
        for source in reversed(range(len(batch.node))):
            following[source], first[batch.node[source]] = first[batch.node[source]], source
        level = self._levels(batch)
        water = self.water
        water.wet.fill(False)
        water.progress.fill(FAR)
        water.progress[batch.node] = NEAR
        sources = Sources(first, following, batch.owner, batch.type == SourceType.SETPOINT, level)
        return sources, water, int(level.any(axis=1).argmax())

    def _levels(self, batch: Incidents) -> Floats:
        """The concentration that each source adds to its node's outflow, by [step, source]."""
        steps = self.plan.steps
        strengths = source_strengths(batch, self._quality_steps)
        level = np.empty((len(steps.seconds), len(strengths)))
        for source, (node, kind) in enumerate(zip(batch.node.tolist(), batch.type.tolist(), strict=True)):
            level[:, source] = strengths[source, steps.quality_step] * self._yield(node, kind)[steps.solution]
        return level

    def _yield(self, node: int, kind: int) -> Floats:
        """The concentration that a source of strength 1 gives, in each hydraulic solution."""
        graph = self.plan.graph
        at = slice(graph.first[node], graph.first[node + 1])
        flow = self.hydraulics.flow[:, graph.link[at]].astype(float)
        outflow = (np.abs(flow) * ((flow > -STAGNANT) != graph.side[at])).sum(axis=1)
        junction = self.network.node_kind[node] == NodeKind.JUNCTION
        demand = self.hydraulics.demand[:, node].astype(float) * junction
        outflow += np.maximum(demand, 0)
        if kind == SourceType.MASS:
            share = 1 / (60 * LITRES_PER_CUBIC_FOOT * np.maximum(outflow, STAGNANT))
        elif kind == SourceType.CONCEN and junction:  # only in the water that enters the network here
            share = np.maximum(-demand, 0) / np.maximum(outflow, STAGNANT)
        else:
            share = np.ones(len(outflow))
        return np.where(outflow > STAGNANT, share, 0.0)


def _batches(incidents: Incidents) -> Iterator[Incidents]:
    for start in range(0, len(incidents), LANES):
        yield incidents.take(np.arange(start, min(start + LANES, len(incidents))))
