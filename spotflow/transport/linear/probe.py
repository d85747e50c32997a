"""The linear engine, asked for the concentrations at chosen nodes and report steps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import LANES, Floats, Ints
from spotflow.data.incidents import Incidents, SourceType
from spotflow.impacts.tally import new_tally
from spotflow.transport.linear.backward import (
    Influence,
    Spans,
    Targets,
    new_influence,
    pass_back,
    sum_injections,
)
from spotflow.transport.linear.engine import LinearEngine
from spotflow.transport.linear.plan import Window
from spotflow.transport.linear.sweep import sweep

_PASS_BYTES = 256 << 20
"""One backward pass takes as many readings as fit in this."""
_MOST_LANES = 32


class Injection(NamedTuple):
    """A source of strength 1 at any one of some nodes. Its duration is in seconds."""

    type: SourceType
    duration: int
    nodes: Ints


class Response(NamedTuple):
    """What some readings would be under one injection. Those of the sources that it leaves out are 0."""

    injection: int
    sources: Ints
    """Positions in the injection's nodes."""
    readings: Ints
    concentration: Floats
    """[source, start, reading], in mg/L."""


class ProbeEngine(LinearEngine):
    """It runs backward for many sources and few readings, and forward for few sources and every node."""

    def responses(
        self, nodes: Ints, reports: Ints, injections: Sequence[Injection], starts: Ints
    ) -> Iterator[Response]:
        """Give the readings at `nodes` in `reports` for every injection, source and start.

        `starts` rise, and each is a second at which a quality step begins. A SETPOINT source is taken as
        FLOWPACED, which gives too much if its own contaminant flows back to it.
        """
        units = [self._units(each) for each in injections]
        for readings, influence in self._passes(nodes, reports):
            _, step_count, lanes = influence.of_outflow.shape
            for number, injection in enumerate(injections):
                sources = np.flatnonzero(influence.is_upstream[injection.nodes])
                spans = self._spans(starts, injection.duration, step_count)
                sums = np.empty((len(sources), len(starts), lanes))
                unit = units[number][sources]
                sum_injections(
                    influence.of_outflow, injection.nodes[sources], unit, self.plan.steps, spans, sums
                )
                yield Response(number, sources, readings, sums[:, :, : len(readings)])

    def snapshots(self, incidents: Incidents, reports: Sequence[int]) -> Iterator[tuple[slice, int, Floats]]:
        """Give some incidents, one of the rising `reports`, and their mg/L in it by [incident, node]."""
        plan = self.plan
        sample, tally = new_tally(self._no_harm, np.zeros(0, np.int64), np.float32)
        state = (self.water, self._no_harm, sample, tally)
        ends = self._blocks_through(np.array([(report - 1, report) for report in reports])).tolist()
        for number, (batch, sources, scale, first) in enumerate(self._batches(incidents)):
            which = slice(number * LANES, number * LANES + len(batch))
            for report, own_ends in zip(reports, ends, strict=True):
                for end in own_ends:
                    sample.concentration[:] = 0
                    for window in self._windows(first, end):
                        sweep(window, (first, end), plan.steps, plan.layout, sources, *state, False)
                    first = max(first, end)
                yield which, report, (sample.concentration[:, : len(batch)] * scale).T

    def _windows(self, first: int, end: int) -> Iterator[Window]:
        """Give those that hold a block from `first` to before `end`."""
        return takewhile(lambda each: max(first, each.first_block) < end, self.plan.windows(first))

    def _blocks_through(self, reports: Ints) -> Ints:
        """Count the blocks up to the end of each of these report steps."""
        first_steps = self.plan.layout.first_step[:-1]
        of_block = self._quality_steps.report[self.plan.steps.quality_step[first_steps]]
        return np.searchsorted(of_block, reports, "right")

    def _passes(self, nodes: Ints, reports: Ints) -> Iterator[tuple[Ints, Influence]]:
        """Run the backward pass for a few readings at a time. Each pass reuses the arrays of the last."""
        plan = self.plan
        node_count = len(self.network.nodes)
        first_step = plan.layout.first_step
        ends = self._blocks_through(reports)
        step_count = max(1, int(first_step[ends.max()]))
        lane_bytes = 8 * (node_count * step_count + plan.slot_count)
        lanes = max(1, min(_PASS_BYTES // lane_bytes, _MOST_LANES, len(nodes)))
        influence = new_influence(node_count, step_count, plan.slot_count, lanes)
        of_step = self._quality_steps.report[plan.steps.quality_step]
        windows = list(self._windows(0, int(ends.max())))
        # Readings at one node have the same nodes upstream, so a pass of them skips the most.
        order = np.lexsort((reports, nodes))
        for readings in np.split(order, range(lanes, len(order), lanes)):
            is_read = np.bincount(nodes[readings], minlength=node_count) > 0
            targets = Targets(nodes[readings], reports[readings], is_read)
            end = int(ends[readings].max())
            for window in reversed(windows):
                pass_back(window, end, first_step, plan.steps, of_step, targets, influence)
            yield readings, influence
            influence.of_outflow[influence.is_upstream] = 0
            influence.is_upstream[:] = False

    def _units(self, injection: Injection) -> Floats:
        """Give the mg/L that the injection adds to each node's outflow, by [source, solution]."""
        sources = [[(node, injection.type, 1.0, 0, 0)] for node in injection.nodes.tolist()]
        return self._outlets.yields(Incidents.of(sources))

    def _spans(self, starts: Ints, duration: int, step_count: int) -> Spans:
        """Cut the injections off where the backward pass began, as nothing later is read."""
        quality = self._quality_steps
        count = int(self.plan.steps.quality_step[step_count - 1]) + 1
        stops = starts + duration
        end = np.searchsorted(quality.end[:count], stops, "right")
        last = np.minimum(end, count - 1)
        part = (stops - quality.start[last]) / (quality.end[last] - quality.start[last])
        return Spans(np.searchsorted(quality.start[:count], starts), end, part * (end < count))
