"""The backward (adjoint) pass: what a reading owes to an injection at every node and step.

A sweep makes each row a weighted sum of earlier rows. Taking the rows in reverse, and handing each one's
influence on a reading back to its terms, gives the transpose of that map. Each lane follows one reading.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.kernels.decorators import helper, inlined, kernel, tight
from spotflow.transport.linear.parcels import OBSERVED, OUTLET
from spotflow.transport.linear.plan import Window
from spotflow.transport.schedule import Steps

_LEAST_INFLUENCE = 1e-150
"""A trace is raised to this, so that it is never lost. The forward sweep does the same."""


class Targets(NamedTuple):
    """The readings of one pass, by lane."""

    node: Ints
    report: Ints
    is_read: Bools
    """By node: whether some lane reads it."""


class Influence(NamedTuple):
    """The mg/L at each lane's reading for 1 mg/L somewhere else."""

    of_slot: Floats
    """[slot, lane]: for the value that the slot holds at this point of the plan."""
    is_live: Bools
    """By slot. If it is False, all of the slot's lanes are 0."""
    of_outflow: Floats
    """[node, step, lane]: for a concentration that is added to the node's outflow in that step."""
    is_upstream: Bools
    """By node. If it is False, all of the node's `of_outflow` is 0."""
    in_hand: Floats
    """By lane: for the row that is being taken."""


class Spans(NamedTuple):
    """Injections in quality steps, by rising start."""

    first: Ints
    end: Ints
    """The step after the last whole one."""
    part: Floats
    """The share of step `end` that the injection also covers."""


def new_influence(nodes: int, steps: int, slots: int, lanes: int) -> Influence:
    return Influence(
        np.zeros((slots, lanes)),
        np.zeros(slots, bool),
        np.zeros((nodes, steps, lanes)),
        np.zeros(nodes, bool),
        np.zeros(lanes),
    )


@inlined
def _seed(influence: Influence, targets: Targets, slot: int, node: int, report: int, weight: float) -> None:
    """Add the row's own part in the mean of a report step that is read."""
    for lane in range(len(targets.node)):
        if targets.node[lane] == node and targets.report[lane] == report:
            influence.of_slot[slot, lane] += weight
            influence.is_live[slot] = True


@inlined
def _take_in_hand(influence: Influence, slot: int) -> None:
    """Empty the slot, which held another row's value before this one's."""
    for lane in range(len(influence.in_hand)):
        value = influence.of_slot[slot, lane]
        influence.in_hand[lane] = max(value, _LEAST_INFLUENCE) if value > 0 else 0.0
        influence.of_slot[slot, lane] = 0.0
    influence.is_live[slot] = False


@inlined
def _hand_to_terms(influence: Influence, window: Window, row: int) -> None:
    for term in range(window.rows[row - 1].end, window.rows[row].end):
        slot = window.terms[term].slot
        weight = window.terms[term].weight
        influence.is_live[slot] = True
        for lane in range(len(influence.in_hand)):
            influence.of_slot[slot, lane] += weight * influence.in_hand[lane]


@inlined
def _note_outflow(influence: Influence, node: int, step: int) -> None:
    influence.is_upstream[node] = True
    for lane in range(len(influence.in_hand)):
        influence.of_outflow[node, step, lane] = influence.in_hand[lane]


@tight
def pass_back(
    window: Window,
    end: int,
    first_step: Ints,
    steps: Steps,
    reports: Ints,
    targets: Targets,
    influence: Influence,
) -> None:
    """Take the window's blocks before block `end`, the last first. `reports` has each step's report step."""
    for block in range(min(end - window.first_block, len(window.group)) - 1, -1, -1):
        bounds = window.first_row[block]
        for at in range(np.int64(bounds[len(bounds) - 1]) - 1, np.int64(bounds[0]) - 1, -1):
            row = window.rows[at]
            step = first_step[window.first_block + block] + row.step
            if targets.is_read[row.node] and row.role & OBSERVED and steps.weight[step]:
                _seed(influence, targets, row.slot, row.node, reports[step], steps.weight[step])
            if influence.is_live[row.slot]:
                _take_in_hand(influence, row.slot)
                _hand_to_terms(influence, window, at)
                if row.role & OUTLET:
                    _note_outflow(influence, row.node, step)


@helper
def _by_quality_step(of_outflow: Floats, unit: Floats, steps: Steps, pulses: Floats) -> None:
    """Fill `pulses[quality step, lane]` with the readings for a source of strength 1 in that step alone."""
    pulses[:] = 0.0
    for step in range(len(of_outflow)):
        level = unit[steps.solution[step]]
        quality_step = steps.quality_step[step]
        for lane in range(pulses.shape[1]):
            pulses[quality_step, lane] += level * of_outflow[step, lane]


@helper
def _sum_spans(pulses: Floats, spans: Spans, before: Floats, sums: Floats) -> None:
    """Fill `sums[span, lane]` with each span's sum of pulses.

    A difference of running totals would lose a faint trace beside a strong one. So a span is the sum of a
    part before a pivot and a part after it, and the pivot moves on only when the starts pass it.
    """
    after = np.zeros(pulses.shape[1])
    pivot = -1
    added = 0
    for span in range(len(spans.first)):
        first = spans.first[span]
        end = spans.end[span]
        if first > pivot:
            pivot = added = end
            after[:] = 0.0
            before[pivot] = 0.0
            for step in range(pivot - 1, first - 1, -1):
                for lane in range(len(after)):
                    before[step, lane] = before[step + 1, lane] + pulses[step, lane]
        for step in range(added, end):
            for lane in range(len(after)):
                after[lane] += pulses[step, lane]
        added = end
        for lane in range(len(after)):
            sums[span, lane] = before[first, lane] + after[lane] + spans.part[span] * pulses[end, lane]


@kernel
def sum_injections(
    of_outflow: Floats, nodes: Ints, unit: Floats, steps: Steps, spans: Spans, sums: Floats
) -> None:
    """Fill `sums[source, span, lane]` with the mg/L that is read, for a strength of 1 at each of `nodes`.

    `unit[source, solution]` is the mg/L that such a source adds to its node's outflow.
    """
    pulses = np.empty((steps.quality_step[of_outflow.shape[1] - 1] + 2, of_outflow.shape[2]))
    before = np.empty_like(pulses)
    for source in range(len(nodes)):
        _by_quality_step(of_outflow[nodes[source]], unit[source], steps, pulses)
        _sum_spans(pulses, spans, before, sums[source])
