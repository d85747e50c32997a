"""The measures, accumulated a report step at a time for a batch of incidents.

Every engine hands its concentrations to `observe`, so a measure is computed in this one place.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from spotflow.data.arrays import LANES, Floats, Ints, index_type, offsets
from spotflow.data.health import HealthModel
from spotflow.data.incidents import Incidents
from spotflow.data.steps import LITRES_A_SECOND, ReportSteps, litres_per_volume_unit
from spotflow.impacts.health import dose_per_mg, drinks, population, sip
from spotflow.impacts.response import NO_RESPONSE, Response, respond, tabulate
from spotflow.impacts.traces import Traces
from spotflow.kernels.decorators import inlined, tight
from spotflow.kernels.lanes import above, lane_rows, load, lowest_bit, set_bit, store, where, zeros

CURVES = ("mc", "vc", "ec", "pe", "pd")
_MC, _VC, _EC, _PE, _PD = range(len(CURVES))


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
    dose_per_mg: Floats
    """By node: one person's share of the mass that is drawn there. Empty unless people drink by demand."""
    sip: float
    """Litres in each of a day's five drinks; 0 unless people drink so."""
    drinks: Floats
    """How many of those fall in each step."""
    response: Response
    dose_threshold: float


class Tally(NamedTuple):
    """The running state of one batch. An integer by node or link holds a bit for each lane."""

    concentration: Floats
    """[node, lane], for the step being observed. The engine fills it and `observe` clears it."""
    mass: Floats
    """The same, of the mg that consumers draw. Empty unless people drink by demand."""
    sips: Floats
    """The same, of the concentration at each drink. Empty unless people have five a day."""
    touched: Ints
    """A bit for each node: set by the engine, once, if its concentration may be above 0."""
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
    by_demand = health and health.ingestion == "demand"
    return Exposure(
        detection_limit=float(detection_limit),
        litres=litres,
        volume_unit=litres_per_volume_unit(steps.flow_units),
        first_pipe=offsets(np.bincount(ends, minlength=len(steps.nodes))),
        pipes=np.tile(pipes, 2)[np.argsort(ends, kind="stable")],
        upstream=np.where(steps.flow > 0, start, np.where(steps.flow < 0, end, np.int32(-1))),
        length=np.array(steps.length, float),
        people=population(health, steps) if health else np.zeros(len(steps.nodes)),
        dose_per_mg=dose_per_mg(health, steps) if health and by_demand else np.zeros(0),
        sip=sip(health) if health and not by_demand else 0.0,
        drinks=drinks(steps.ends, steps.clock),
        response=tabulate(health.response, health.body_mass or 1) if health else NO_RESPONSE,
        dose_threshold=np.inf
        if not health or health.dose_threshold is None
        else float(health.dose_threshold),
    )


def _has_health(exposure: Exposure) -> bool:
    return len(exposure.response.pieces) > 0


def new_tally(exposure: Exposure) -> Tally:
    steps, nodes = exposure.litres.shape
    drinking = nodes if _has_health(exposure) else 0
    return Tally(
        concentration=lane_rows(nodes),
        mass=lane_rows(len(exposure.dose_per_mg)),
        sips=lane_rows(nodes if exposure.sip else 0),
        touched=np.zeros(-(-nodes // 64), np.int64),
        reached=np.zeros(nodes, np.int64),
        witnessed=np.zeros(nodes, np.int64),
        counted=np.zeros(len(exposure.length), np.int64),
        first_step=np.empty((nodes, LANES), np.int32),
        dose=lane_rows(drinking),
        responding=lane_rows(drinking),
        totals=lane_rows(len(CURVES)),
        curves=lane_rows(steps * len(CURVES)),
    )


@inlined
def sample(tally: Tally, node: int, concentration: Any, mass: Any, sips: Any) -> None:
    """Add an engine's step at a node to the sums of the report step."""
    store(tally.concentration, node, load(tally.concentration, node) + concentration)
    if len(tally.mass):
        store(tally.mass, node, load(tally.mass, node) + mass)
    if len(tally.sips):
        store(tally.sips, node, load(tally.sips, node) + sips)


@inlined
def add_consumed(tally: Tally, mass: Any) -> None:
    store(tally.totals, _MC, load(tally.totals, _MC) + mass)


@inlined
def _drink(exposure: Exposure, tally: Tally, node: int) -> None:
    """Add a step's drinking to the doses at a node, and what that changes to `pe` and `pd`."""
    people, before = exposure.people[node], load(tally.dose, node)
    if len(tally.mass):
        drunk = load(tally.mass, node) * exposure.dose_per_mg[node]
        store(tally.mass, node, zeros())
    else:
        drunk = load(tally.sips, node) * exposure.sip
        store(tally.sips, node, zeros())
    if not people or not above(drunk, 0.0):
        return
    dose = before + drunk
    store(tally.dose, node, dose)
    crossed = above(dose, exposure.dose_threshold) & ~above(before, exposure.dose_threshold)
    store(tally.totals, _PD, load(tally.totals, _PD) + where(crossed, people))
    lanes = above(drunk, 0.0)
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        rise = respond(exposure.response, tally.dose[node, lane]) - exposure.response.at_zero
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
        tally.first_step[node, lowest_bit(lanes)] = step
        lanes &= lanes - 1


@inlined
def _consume(exposure: Exposure, tally: Tally, step: int, node: int) -> None:
    if len(tally.dose):
        _drink(exposure, tally, node)
    concentration = load(tally.concentration, node)
    contaminated = above(concentration, 0.0)
    if not contaminated:
        return
    store(tally.concentration, node, zeros())
    tally.reached[node] |= contaminated
    _witness(tally, step, node, above(concentration, exposure.detection_limit))
    _spread(exposure, tally, step, node, contaminated)
    litres = exposure.litres[step, node]
    store(tally.totals, _VC, load(tally.totals, _VC) + where(contaminated, litres / exposure.volume_unit))


@inlined
def observe(exposure: Exposure, tally: Tally, step: int) -> None:
    """Take in the concentrations of one report step. Nodes go in order, so sums do not vary."""
    for word in range(len(tally.touched)):
        nodes = tally.touched[word]
        while nodes:
            _consume(exposure, tally, step, 64 * word + lowest_bit(nodes))
            nodes &= nodes - 1
    for curve in range(len(tally.totals)):
        store(tally.curves, step * len(tally.totals) + curve, load(tally.totals, curve))


@tight
def _observe_series(exposure: Exposure, tally: Tally, nodes: Ints, series: Floats) -> None:
    """Take in one incident's concentrations, masses and sips, by [step, node, kind], in the first lane."""
    for step in range(1, len(series)):
        for at in range(len(nodes)):
            concentration, mass, sips = series[step, at, 0], series[step, at, 1], series[step, at, 2]
            if concentration > 0 or mass > 0 or sips > 0:
                sample(tally, nodes[at], where(1, concentration), where(1, mass), where(1, sips))
                add_consumed(tally, where(1, mass))
                set_bit(tally.touched, nodes[at])
        observe(exposure, tally, step)


@tight
def _sort_witnesses(lanes: Ints, first_step: Ints, steps: int, ends: Ints, witness: Ints, step: Ints) -> None:
    """A counting sort by lane, step and node. `ends[lane * steps + step]` becomes where that group ends."""
    for placing in range(2):
        for node in range(len(lanes)):
            bits = lanes[node]
            while bits:
                lane = lowest_bit(bits)
                bits &= bits - 1
                group = lane * steps + first_step[node, lane]
                if placing:
                    witness[ends[group]], step[ends[group]] = node, first_step[node, lane]
                ends[group + 1 - placing] += 1
        if not placing:
            for group in range(1, len(ends)):
                ends[group] += ends[group - 1]


def collect(exposure: Exposure, tally: Tally, incidents: Incidents, report_step: int) -> Traces:
    """The traces of a finished batch. The tally is left ready for the next."""
    count, (steps, node_count) = len(incidents), exposure.litres.shape
    # A source's own node is a witness from the start, whatever the detection limit.
    at, lane = incidents.node, incidents.owner
    unseen = (tally.witnessed[at] >> lane) & 1 == 0
    tally.first_step[at[unseen], lane[unseen]] = steps - 1
    np.minimum.at(tally.first_step, (at, lane), np.minimum(incidents.start // report_step, steps - 1))
    np.bitwise_or.at(tally.witnessed, at, 1 << lane)
    starts = np.zeros(count * steps + 1, np.int64)
    witness, step = np.empty((2, int(np.bitwise_count(tally.witnessed.view(np.uint64)).sum())), np.int32)
    _sort_witnesses(tally.witnessed, tally.first_step, steps, starts, witness, step)

    by_step = tally.curves.reshape(steps, len(CURVES), LANES)
    names = CURVES if _has_health(exposure) else CURVES[:_PE]
    curves = {name: by_step[:, index, :count].T.copy() for index, name in enumerate(names)}
    if exposure.response.at_zero:
        curves["pe"] += exposure.response.at_zero * exposure.people.sum()
    released = (np.bitwise_or.reduce(tally.reached) >> np.arange(count)) & 1 == 1

    released |= curves["mc"][:, -1] > 0

    if _has_health(exposure):
        drank = np.flatnonzero(np.unpackbits(tally.touched.view(np.uint8), bitorder="little"))
        tally.dose[drank] = tally.responding[drank] = 0
    for state in (tally.touched, tally.reached, tally.witnessed, tally.counted, tally.totals, tally.curves):
        state.fill(0)
    indptr = np.append(0, starts[steps - 1 :: steps][:count])
    return Traces(
        indptr, witness.astype(index_type(node_count)), step.astype(index_type(steps)), curves, released
    )


class Series(NamedTuple):
    """One incident at the nodes that it reaches, by [node, report step]. See `Tally` for the sums."""

    nodes: Ints
    concentration: Floats
    mass: Floats | None = None
    sips: Floats | None = None
    """An engine that does not count these gets TEVA-SPOT's arithmetic: the products of a step's means."""


def trace_series(
    exposure: Exposure, incidents: Incidents, report_step: int, series: Iterable[Series | tuple[Ints, Floats]]
) -> Traces:
    """The traces of incidents whose concentrations come one at a time."""
    tally, parts = new_tally(exposure), []
    for index, item in enumerate(series):
        nodes, values, mass, sips = Series(*item)
        if mass is None or sips is None:
            mass, sips = values * exposure.litres[:, nodes].T, values * exposure.drinks
        stacked = np.ascontiguousarray(np.array([values, mass, sips], float).T)
        _observe_series(exposure, tally, np.array(nodes, np.int64), stacked)
        parts.append(collect(exposure, tally, incidents.take(np.array([index])), report_step))
    return Traces.concatenate(parts)
