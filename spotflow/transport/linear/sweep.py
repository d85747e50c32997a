"""A batch of incidents goes through the plan together, one in each lane.

An incident reaches few of the nodes. So a sweep visits only the rows of the nodes that the batch has
reached and of their neighbours.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints, Structs, offsets
from spotflow.impacts.exposure import Exposure
from spotflow.impacts.tally import Sample, Tally, add_to, observe
from spotflow.kernels.decorators import inlined, tight
from spotflow.kernels.lanes import (
    above,
    at_least,
    lane_rows,
    load,
    lowest_bit,
    prefetch,
    prefetch_row,
    set_bit,
    short_loop,
    store,
    widened,
    zeros,
)
from spotflow.transport.linear.parcels import NONE, OBSERVED, OUTLET
from spotflow.transport.linear.plan import Layout, Window
from spotflow.transport.schedule import Steps

# How far the batch has got with a node. Nothing can arrive at a FAR node, so its rows are skipped.
FAR, NEAR, REACHED = range(3)
# How many visits ahead the plan is fetched. It is too scattered for the processor to foresee.
_ROWS_AHEAD, _TERMS_AHEAD, _VALUES_AHEAD = 20, 11, 4
UNIT = 2.0**40
"""The strength at which each incident is swept. It puts the values well inside single precision's range."""
_LEAST_VALUE = 2.0**-60
"""A trace is raised to this. So it is never lost, and times any weight it is no subnormal, which is slow."""

COUNTS = np.dtype([(name, "i8") for name in ("nodes", "visits", "solution")])


class Sources(NamedTuple):
    first: Ints
    """By node: its first source, or NONE."""
    next: Ints
    """By source: the next at the same node, or NONE."""
    lane: Ints
    setpoint: Bools
    strength: Floats
    """[source, quality step]."""
    unit: Floats
    """[source, solution]: the concentration that it adds at strength 1, or raises the water to."""


class Water(NamedTuple):
    counts: Structs
    """One record: how much of each array is in use, and the hydraulic solution that `visits` is for."""
    values: Floats
    """[slot, lane], in mass per litre, at a strength of `UNIT`; all 0 for a node that is not REACHED."""
    first_slot: Ints
    slots: Ints
    """`slots[first_slot[n]:first_slot[n + 1]]` are node `n`'s."""
    progress: Ints
    """By node: FAR, NEAR or REACHED."""
    nodes: Ints
    """Those that are not FAR."""
    visits: Ints
    """Their rows within a step, in order."""
    marks: Ints
    """A bit for each row of a step, to sort with."""


@inlined
def _list_visits(layout: Layout, water: Water, solution: int) -> None:
    """Each hydraulic solution has its own order of rows."""
    counts = water.counts[0]
    for index in range(counts.nodes):
        node = water.nodes[index]
        for extra in range(layout.row_count[node]):
            set_bit(water.marks, layout.first_row[solution, node] + extra)
    visits = 0
    for word in range(len(water.marks)):
        bits, water.marks[word] = water.marks[word], 0
        while bits:
            water.visits[visits] = 64 * word + lowest_bit(bits)
            visits += 1
            bits &= bits - 1
    counts.visits, counts.solution = visits, solution


@inlined
def _reach(layout: Layout, water: Water, node: int, visit: int) -> int:
    """Start to visit a node's neighbours. Returns where the current `visit` has moved to in the list."""
    counts, graph = water.counts[0], layout.graph
    water.progress[node] = REACHED
    for at in range(graph.first[node], graph.first[node + 1]):
        other = graph.other[at]
        if water.progress[other] != FAR:
            continue
        water.progress[other], water.nodes[counts.nodes] = NEAR, other
        counts.nodes += 1
        first, count, gap = layout.first_row[counts.solution, other], layout.row_count[other], counts.visits
        while gap > 0 and water.visits[gap - 1] > first:
            gap -= 1
            water.visits[gap + count] = water.visits[gap]
        for extra in range(count):
            water.visits[gap + extra] = first + extra
        counts.visits += count
        if gap <= visit:
            visit += count
    return visit


@inlined
def _inject(sources: Sources, steps: Steps, step: int, node: int, values: Floats, slot: int) -> None:
    source = sources.first[node]
    while source != NONE:
        level = (
            sources.strength[source, steps.quality_step[step]] * sources.unit[source, steps.solution[step]]
        )
        lane = sources.lane[source]
        value = values[slot, lane]
        values[slot, lane] = max(value, level) if sources.setpoint[source] else value + level
        source = sources.next[source]


@inlined
def _row_of(water: Water, visit: int) -> Any:
    return water.visits[np.uint64(visit)]  # unsigned, or Numba would test for a negative index


@inlined
def _fetch_ahead(rows: Structs, terms: Structs, water: Water, sample: Sample, visit: int) -> None:
    """Start to load what later visits need. Each stage reads what the one before it has fetched."""
    prefetch(rows, _row_of(water, visit + _ROWS_AHEAD))
    prefetch(terms, rows[_row_of(water, visit + _TERMS_AHEAD)].first)
    row = rows[_row_of(water, visit + _VALUES_AHEAD)]
    for at in range(row.first, row.end):
        short_loop()
        prefetch_row(water.values, terms[at].slot)
    prefetch_row(water.values, row.slot)
    prefetch_row(sample.concentration, row.node)


@inlined
def _substitute(
    window: Window, steps: Steps, step: int, layout: Layout, sources: Sources, water: Water, sample: Sample
) -> None:
    """Evaluate one step's rows, and add the nodes' values to the report step's sums."""
    counts, rows, terms = water.counts[0], window.rows[step - window.first_step], window.terms
    drawn, litres, weight = layout.drawn[steps.solution[step]], steps.litres[step], steps.weight[step]
    drinks = steps.drinks[step] * (len(sample.sips) > 0)
    visit, consumed = -1, zeros(sample.consumed)
    while visit + 1 < counts.visits:
        visit += 1
        _fetch_ahead(rows, terms, water, sample, visit)
        row = rows[_row_of(water, visit)]
        node, value = row.node, zeros(water.values)
        for at in range(row.first, row.end):
            short_loop()
            value = value + load(water.values, terms[at].slot) * terms[at].weight
        if sources.first[node] != NONE and row.role & OUTLET:
            store(water.values, row.slot, value)
            _inject(sources, steps, step, node, water.values, row.slot)
            value = load(water.values, row.slot)
        if water.progress[node] == NEAR:
            if not above(value, 0.0):
                continue
            visit = _reach(layout, water, node, visit)
            set_bit(sample.touched, node)
        value = at_least(value, _LEAST_VALUE)
        store(water.values, row.slot, value)
        if not row.role & OBSERVED:
            continue
        if weight:
            add_to(sample.concentration, node, value * weight)
        if drawn[node]:
            mass = widened(value) * (drawn[node] * litres)
            consumed = consumed + mass
            if len(sample.mass):
                add_to(sample.mass, node, mass)
        if drinks:
            add_to(sample.sips, node, widened(value) * drinks)
    add_to(sample.consumed, 0, consumed)


@tight
def sweep(
    window: Window,
    span: tuple[int, int],
    steps: Steps,
    layout: Layout,
    sources: Sources,
    water: Water,
    exposure: Exposure,
    sample: Sample,
    tally: Tally,
    observing: bool,
) -> None:
    """Take the window's steps that lie in `span`. If not `observing`, the caller clears the sample."""
    for step in range(max(span[0], window.first_step), min(span[1], window.first_step + len(window.rows))):
        if steps.solution[step] != water.counts[0].solution:
            _list_visits(layout, water, steps.solution[step])
        _substitute(window, steps, step, layout, sources, water, sample)
        if observing and steps.report[step]:
            observe(exposure, sample, tally, steps.report[step])


def new_water(layout: Layout, slot_node: Ints) -> Water:
    nodes, rows = len(layout.row_count), int(layout.row_count.sum())
    return Water(
        counts=np.zeros(1, COUNTS),
        values=lane_rows(len(slot_node), np.float32),
        first_slot=offsets(np.bincount(slot_node, minlength=nodes)),
        slots=np.argsort(slot_node).astype(np.uint32),
        progress=np.zeros(nodes, np.int8),
        nodes=np.zeros(nodes, np.uint32),
        visits=np.zeros(rows + _ROWS_AHEAD, np.uint32),
        marks=np.zeros(-(-rows // 64), np.int64),
    )


@tight
def flush(water: Water, source_nodes: Ints) -> None:
    """Clean the water that the last batch reached, for one with sources at these distinct nodes."""
    counts = water.counts[0]
    for index in range(counts.nodes):
        node = water.nodes[index]
        if water.progress[node] == REACHED:
            for at in range(water.first_slot[node], water.first_slot[node + 1]):
                store(water.values, water.slots[at], zeros(water.values))
        water.progress[node] = FAR
    for index in range(len(source_nodes)):
        water.progress[source_nodes[index]], water.nodes[index] = NEAR, source_nodes[index]
    counts.nodes, counts.solution = len(source_nodes), NONE
