"""The measures, accumulated a report step at a time for a batch of incidents.

Every engine hands its concentrations to `observe`, so a measure is computed in this one place.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from spotflow.compiled import inlined, tight
from spotflow.data.arrays import Bools, Floats, Ints, index_type, offsets
from spotflow.data.health import HealthModel
from spotflow.data.incidents import Incidents
from spotflow.data.steps import LITRES_A_SECOND, ReportSteps, litres_per_volume_unit
from spotflow.impacts.health import intake, population, response, response_table
from spotflow.impacts.traces import Traces
from spotflow.lanes import LANES, above, lane_rows, load, lowest_lane, store, where, zeros

CURVES = ("mc", "vc", "ec", "pe", "pd")
_MC, _VC, _EC, _PE, _PD = range(len(CURVES))
_NEVER = np.iinfo(np.int32).max


class Exposure(NamedTuple):
    """What turns a concentration into harm. It is the same for all incidents of an ensemble."""

    detection_limit: float
    litres: Floats
    """Drawn by consumers, by [step, node]."""
    volume_unit: float
    """Litres in the unit of `vc`."""
    first_pipe: Ints
    pipes: Ints
    """`pipes[first_pipe[n]:first_pipe[n + 1]]` meet at node `n`."""
    upstream: Ints
    """Each link's upstream node, by [step, link]; -1 with no flow."""
    length: Floats
    people: Floats
    """By node; all 0 without a health model."""
    intake: Floats
    """Litres that one person drinks, by [step, node]."""
    response: Floats
    response_shift: int
    """See `response_table`."""
    response_at_zero: float
    dose_threshold: float


class Tally(NamedTuple):
    """The running state of one batch. An integer by node or link holds a bit for each lane."""

    concentration: Floats
    """[node, lane], for the step being observed. The engine fills it and `observe` clears it."""
    touched: Bools
    """By node: whether the engine wrote to its concentration."""
    reached: Ints
    witnessed: Ints
    counted: Ints
    """By link: whether `ec` has its length."""
    first_step: Ints
    """[node, lane], valid where `witnessed`."""
    dose: Floats
    responding: Floats
    """[node, lane]: the response to `dose`."""
    totals: Floats
    """[curve, lane], so far."""
    curves: Floats
    """[step * len(CURVES) + curve, lane]."""


def build_exposure(steps: ReportSteps, detection_limit: float, health: HealthModel | None) -> Exposure:
    litres = np.maximum(steps.demand, 0, dtype=float) * np.diff(steps.ends, prepend=0)[:, None]
    litres *= LITRES_A_SECOND[steps.flow_units]
    litres[:, steps.junction_count :] = 0
    pipes = np.flatnonzero(steps.length > 0)
    ends = np.concatenate([steps.link_from[pipes], steps.link_to[pipes]])
    start, end = steps.link_from.astype(np.int32), steps.link_to.astype(np.int32)
    table, shift = response_table(health.response, health.body_mass or 1) if health else (np.zeros((1, 1)), 0)
    return Exposure(
        detection_limit=float(detection_limit),
        litres=litres,
        volume_unit=litres_per_volume_unit(steps.flow_units),
        first_pipe=offsets(np.bincount(ends, minlength=len(steps.nodes))),
        pipes=np.tile(pipes, 2)[np.argsort(ends, kind="stable")],
        upstream=np.where(steps.flow > 0, start, np.where(steps.flow < 0, end, np.int32(-1))),
        length=np.array(steps.length, float),
        people=population(health, steps) if health else np.zeros(len(steps.nodes)),
        intake=intake(health, steps) if health else np.zeros((1, 1)),
        response=table,
        response_shift=shift,
        response_at_zero=float(response(health.response, np.zeros(1))[0]) if health else 0.0,
        dose_threshold=np.inf
        if not health or health.dose_threshold is None
        else float(health.dose_threshold),
    )


def new_tally(exposure: Exposure) -> Tally:
    steps, nodes = exposure.litres.shape
    return Tally(
        concentration=lane_rows(nodes),
        touched=np.zeros(nodes, bool),
        reached=np.zeros(nodes, np.int64),
        witnessed=np.zeros(nodes, np.int64),
        counted=np.zeros(len(exposure.length), np.int64),
        first_step=np.zeros((nodes, LANES), np.int32),
        dose=lane_rows(nodes),
        responding=lane_rows(nodes),
        totals=lane_rows(len(CURVES)),
        curves=lane_rows(steps * len(CURVES)),
    )


@inlined
def _respond(exposure: Exposure, dose: float) -> float:
    """Evaluate the response table at a dose."""
    bits = np.float64(dose).view(np.int64)
    piece = min(bits >> exposure.response_shift, len(exposure.response) - 1)
    half = 1 << (exposure.response_shift - 1)
    x = ((bits & (2 * half - 1)) - half) * (1.0 / half)
    c, x2 = exposure.response[piece], x * x
    # Estrin's scheme: the four pairs do not wait for each other.
    high = (c[0] * x + c[1]) * x2 + (c[2] * x + c[3])
    low = (c[4] * x + c[5]) * x2 + (c[6] * x + c[7])
    return max(high * (x2 * x2) + low, 0.0)


@inlined
def _drink(exposure: Exposure, tally: Tally, step: int, node: int, concentration: Any) -> None:
    """Add a step's drinking to the doses at a node, and what that changes to `pe` and `pd`."""
    people, before = exposure.people[node], load(tally.dose, node)
    drunk = concentration * exposure.intake[step, node]
    dose = before + drunk
    store(tally.dose, node, dose)
    crossed = above(dose, exposure.dose_threshold) & ~above(before, exposure.dose_threshold)
    store(tally.totals, _PD, load(tally.totals, _PD) + where(crossed, people))
    lanes = above(drunk, 0.0)
    while lanes:
        lane = lowest_lane(lanes)
        lanes &= lanes - 1
        rise = _respond(exposure, tally.dose[node, lane]) - exposure.response_at_zero
        tally.totals[_PE, lane] += people * (rise - tally.responding[node, lane])
        tally.responding[node, lane] = rise


@inlined
def _spread(exposure: Exposure, tally: Tally, step: int, node: int, contaminated: int) -> None:
    """Add to `ec` the pipes that a contaminated node feeds for the first time."""
    for at in range(exposure.first_pipe[node], exposure.first_pipe[node + 1]):
        pipe = exposure.pipes[at]
        lanes = contaminated & ~tally.counted[pipe]
        if lanes and exposure.upstream[step, pipe] == node:
            tally.counted[pipe] |= lanes
            store(tally.totals, _EC, load(tally.totals, _EC) + where(lanes, exposure.length[pipe]))


@inlined
def _witness(tally: Tally, step: int, node: int, detected: int) -> None:
    lanes = detected & ~tally.witnessed[node]
    tally.witnessed[node] |= lanes
    while lanes:
        tally.first_step[node, lowest_lane(lanes)] = step
        lanes &= lanes - 1


@inlined
def observe(exposure: Exposure, tally: Tally, step: int) -> None:
    """Take in the concentrations of one report step. Nodes go in order, so sums do not vary."""
    for node in range(len(tally.touched)):
        if not tally.touched[node]:
            continue
        tally.touched[node] = False
        concentration = load(tally.concentration, node)
        store(tally.concentration, node, zeros())
        contaminated = above(concentration, 0.0)
        tally.reached[node] |= contaminated
        _witness(tally, step, node, above(concentration, exposure.detection_limit))
        _spread(exposure, tally, step, node, contaminated)
        litres = exposure.litres[step, node]
        if litres > 0:
            store(tally.totals, _MC, load(tally.totals, _MC) + concentration * litres)
            store(
                tally.totals,
                _VC,
                load(tally.totals, _VC) + where(contaminated, litres / exposure.volume_unit),
            )
        if exposure.people[node] > 0:
            _drink(exposure, tally, step, node, concentration)
    for curve in range(len(tally.totals)):
        store(tally.curves, step * len(tally.totals) + curve, load(tally.totals, curve))


@tight
def _observe_series(exposure: Exposure, tally: Tally, nodes: Ints, series: Floats) -> None:
    """Take in one incident's concentrations, given by [node, step], in the first lane."""
    for step in range(1, series.shape[1]):
        for at in range(len(nodes)):
            if series[at, step] > 0:
                tally.concentration[nodes[at], 0] = series[at, step]
                tally.touched[nodes[at]] = True
        observe(exposure, tally, step)


def collect(exposure: Exposure, tally: Tally, incidents: Incidents, report_step: int) -> Traces:
    """The traces of a finished batch. The tally is left ready for the next."""
    count, (steps, node_count) = len(incidents), exposure.litres.shape
    nodes = np.union1d(np.flatnonzero(tally.witnessed), incidents.node)
    witnessed = (tally.witnessed[nodes] >> np.arange(count)[:, None]) & 1
    first = np.where(witnessed, tally.first_step[nodes, :count].T, _NEVER)
    # A source's own node is a witness from the start, whatever the detection limit.
    at_source = (incidents.owner, np.searchsorted(nodes, incidents.node))
    np.minimum.at(first, at_source, np.minimum(incidents.start // report_step, steps - 1))
    lane, column = np.nonzero(first != _NEVER)
    step = first[lane, column]
    order = np.argsort((lane * steps + step).astype(index_type(count * steps)), kind="stable")

    by_step = tally.curves.reshape(steps, len(CURVES), LANES)
    names = CURVES if exposure.response_shift else CURVES[:_PE]
    curves = {name: by_step[:, index, :count].T.copy() for index, name in enumerate(names)}
    if exposure.response_at_zero:
        curves["pe"] += exposure.response_at_zero * exposure.people.sum()
    released = (np.bitwise_or.reduce(tally.reached) >> np.arange(count)) & 1 == 1

    if exposure.response_shift:
        drank = np.flatnonzero(tally.reached)
        tally.dose[drank] = tally.responding[drank] = 0
    for state in (tally.reached, tally.witnessed, tally.counted, tally.totals, tally.curves):
        state.fill(0)
    return Traces(
        offsets(np.bincount(lane, minlength=count)),
        nodes.astype(index_type(node_count))[column[order]],
        step[order].astype(index_type(steps)),
        curves,
        released,
    )


def trace_series(
    exposure: Exposure, incidents: Incidents, report_step: int, series: Iterable[tuple[Ints, Floats]]
) -> Traces:
    """The traces of incidents whose concentrations come one at a time, as (nodes, [node, step])."""
    tally, parts = new_tally(exposure), []
    for index, (nodes, values) in enumerate(series):
        _observe_series(exposure, tally, np.array(nodes, np.int64), np.array(values, float, order="C"))
        parts.append(collect(exposure, tally, incidents.take(np.array([index])), report_step))
    return Traces.concatenate(parts)
