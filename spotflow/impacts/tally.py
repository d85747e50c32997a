"""The measures, accumulated a report step at a time for a batch of incidents.

Every engine hands its concentrations to `observe`, so a measure is computed in this one place.
One simulation can be tallied in several *views*, each by its own yardstick and at its own strengths.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spotflow.data.arrays import LANES, Floats, Ints, Structs
from spotflow.impacts.exposure import NO_HEALTH, Exposure
from spotflow.impacts.response import respond
from spotflow.kernels.decorators import inlined
from spotflow.kernels.lanes import above, lane_rows, load, lowest_bit, store, where, widened, zeros

CURVES = ("mc", "vc", "ec", "pe", "pd", "tec")
_MC, _VC, _EC, _PE, _PD, _TEC = range(len(CURVES))
_CURVES = len(CURVES)
STATE = np.dtype([(name, "i8") for name in ("witnessed", "reached", "spread")])
"""A bit for each lane: whether the node has detected it, has passed the harm threshold, and has all of its
pipes in `ec`."""


class Sample(NamedTuple):
    """The sums of one report step by [node, lane], which an engine fills and `observe` clears."""

    concentration: Floats
    mass: Floats
    """The mg that consumers draw. Empty unless some people drink by demand."""
    sips: Floats
    """The concentration at each drink. Empty unless some people have five a day."""
    consumed: Floats
    """One row: the mg that all consumers have drawn since the start."""
    touched: Ints
    """A bit for each node: set by the engine, once, if its concentration may be above 0."""
    released: Ints
    """One word, with a bit for each lane that has reached any node."""


class Tally(NamedTuple):
    """The running state of one batch. Rows of lanes go by view first."""

    yardsticks: Structs
    """By view."""
    scale: Floats
    """[view, lane]: what the sample's values are multiplied by."""
    state: Structs
    """[node, view]."""
    counted: Ints
    """[link, view]: a bit for each lane in which `ec` has its length."""
    first_step: Ints
    """[view, node, lane], valid where `witnessed`."""
    reached_step: Ints
    """The same, valid where `reached`."""
    dose: Floats
    responding: Floats
    """[view and node, lane]: the response to `dose`. Both are empty with no health model."""
    totals: Floats
    """[view and curve, lane], so far."""
    curves: Floats
    """[step and view and curve, lane]."""


def new_tally(exposure: Exposure, yardsticks: Ints, number: type[np.floating[Any]]) -> tuple[Sample, Tally]:
    """With a view for each of these yardsticks. `number` is the precision of the engine."""
    (steps, nodes), views, chosen = exposure.litres.shape, len(yardsticks), exposure.yardsticks[yardsticks]
    sips = chosen["sip"][chosen["health"] != NO_HEALTH]
    sample = Sample(
        concentration=lane_rows(nodes, number),
        mass=lane_rows(nodes * bool((sips == 0).any())),
        sips=lane_rows(nodes * bool(sips.any())),
        consumed=lane_rows(1),
        touched=np.zeros(-(-nodes // 64), np.int64),
        released=np.zeros(1, np.int64),
    )
    return sample, Tally(
        yardsticks=chosen,
        scale=lane_rows(views),
        state=np.zeros((nodes, views), STATE),
        counted=np.zeros((len(exposure.length), views), np.int64),
        first_step=np.empty((views, nodes, LANES), np.int32),
        reached_step=np.empty((views, nodes, LANES), np.int32),
        dose=lane_rows(views * nodes * bool(len(sips))),
        responding=lane_rows(views * nodes * bool(len(sips))),
        totals=lane_rows(views * _CURVES),
        curves=lane_rows(steps * views * _CURVES),
    )


@inlined
def add_to(rows: Floats, row: int, value: Any) -> None:
    store(rows, row, load(rows, row) + value)


@inlined
def _drink(exposure: Exposure, sample: Sample, tally: Tally, view: int, node: int) -> None:
    """Add a step's drinking to the doses at a node, and what that changes to `pe` and `pd`."""
    yardstick = tally.yardsticks[view]
    people, row = exposure.people[yardstick.health, node], view * len(sample.concentration) + node
    if not people:
        return
    if yardstick.sip:
        drunk = load(sample.sips, node) * yardstick.sip
    else:
        drunk = load(sample.mass, node) * exposure.dose_per_mg[yardstick.health, node]
    lanes = above(drunk, 0.0)
    if not lanes:
        return
    before = load(tally.dose, row)
    dose = before + drunk * load(tally.scale, view)
    store(tally.dose, row, dose)
    crossed = above(dose, yardstick.dose_threshold) & ~above(before, yardstick.dose_threshold)
    add_to(tally.totals, view * _CURVES + _PD, where(crossed, people))
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        rise = respond(exposure.responses, yardstick.health, tally.dose[row, lane]) - yardstick.at_zero
        tally.totals[view * _CURVES + _PE, lane] += people * (rise - tally.responding[row, lane])
        tally.responding[row, lane] = rise


@inlined
def _spread(exposure: Exposure, tally: Tally, view: int, step: int, node: int, contaminated: int) -> None:
    """Add to `ec` the pipes that a contaminated node feeds for the first time."""
    everywhere = -1
    for at in range(exposure.first_pipe[node], exposure.first_pipe[node + 1]):
        pipe = exposure.pipes[at]
        lanes = contaminated & ~tally.counted[pipe, view]
        if lanes and exposure.upstream[step, pipe] == node:
            tally.counted[pipe, view] |= lanes
            add_to(tally.totals, view * _CURVES + _EC, where(lanes, exposure.length[pipe]))
        everywhere &= tally.counted[pipe, view]
    tally.state[node, view].spread = everywhere


@inlined
def _length_fed(exposure: Exposure, step: int, node: int) -> float:
    length = 0.0
    for at in range(exposure.first_pipe[node], exposure.first_pipe[node + 1]):
        if exposure.upstream[step, exposure.pipes[at]] == node:
            length += exposure.length[exposure.pipes[at]]
    return length


@inlined
def _judge(exposure: Exposure, tally: Tally, view: int, step: int, node: int, concentration: Any) -> None:
    yardstick, state = tally.yardsticks[view], tally.state[node, view]
    lanes = above(concentration, yardstick.detection_limit) & ~state.witnessed
    state.witnessed |= lanes
    while lanes:
        tally.first_step[view, node, lowest_bit(lanes)] = step
        lanes &= lanes - 1
    contaminated = above(concentration, yardstick.harm_threshold)
    lanes = contaminated & ~state.reached
    state.reached |= lanes
    while lanes:
        tally.reached_step[view, node, lowest_bit(lanes)] = step
        lanes &= lanes - 1
    if contaminated & ~state.spread:
        _spread(exposure, tally, view, step, node, contaminated)
    if yardstick.timed_extent and contaminated:
        add_to(tally.totals, view * _CURVES + _TEC, where(contaminated, _length_fed(exposure, step, node)))
    if contaminated and exposure.litres[step, node]:
        volume = exposure.litres[step, node] / exposure.volume_unit
        add_to(tally.totals, view * _CURVES + _VC, where(contaminated, volume))


@inlined
def _observe_node(exposure: Exposure, sample: Sample, tally: Tally, step: int, node: int) -> None:
    if len(tally.dose):
        for view in range(len(tally.yardsticks)):
            if tally.yardsticks[view].health != NO_HEALTH:
                _drink(exposure, sample, tally, view, node)
        if len(sample.mass):
            store(sample.mass, node, zeros(sample.mass))
        if len(sample.sips):
            store(sample.sips, node, zeros(sample.sips))
    concentration = load(sample.concentration, node)
    present = above(concentration, 0.0)
    if present:
        sample.released[0] |= present
        store(sample.concentration, node, zeros(sample.concentration))
        for view in range(len(tally.yardsticks)):
            _judge(exposure, tally, view, step, node, widened(concentration) * load(tally.scale, view))


@inlined
def observe(exposure: Exposure, sample: Sample, tally: Tally, step: int) -> None:
    """Take in one report step. Nodes go in order, so sums do not vary."""
    for word in range(len(sample.touched)):
        nodes = sample.touched[word]
        while nodes:
            _observe_node(exposure, sample, tally, step, 64 * word + lowest_bit(nodes))
            nodes &= nodes - 1
    for view in range(len(tally.yardsticks)):
        store(tally.totals, view * _CURVES + _MC, load(sample.consumed, 0) * load(tally.scale, view))
    for row in range(len(tally.totals)):
        store(tally.curves, step * len(tally.totals) + row, load(tally.totals, row))
