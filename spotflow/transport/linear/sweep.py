"""A batch of incidents goes through the plan together, one in each lane.

An incident reaches few of the nodes. So a sweep visits only the groups of the nodes that the batch has
reached and of their neighbours, and there only the rows that some contaminant gets to.

It waits for memory more than it computes. A row reads and writes about half a kilobyte, and the values in a
city's pipes do not fit in the processor's cache. Hence the blocks, the single precision and the prefetching.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints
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
    prefetch_lines,
    prefetch_row,
    set_bit,
    short_loop,
    store,
    widened,
    zeros,
)
from spotflow.transport.linear.order import Graph
from spotflow.transport.linear.parcels import CLEAN, NONE, OBSERVED, OUTLET
from spotflow.transport.linear.plan import Layout, Window
from spotflow.transport.schedule import Steps

UNIT = 2.0**40
"""The strength at which each incident is swept. It puts the values well inside single precision's range."""
_LEAST_VALUE = 2.0**-60
"""A trace is raised to this. So it is never lost, and times any weight it is no subnormal, which is slow."""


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
    values: Floats
    """[slot, lane], in mass per litre, at a strength of `UNIT`."""
    tainted: Ints
    """By slot: 1 if some lane is above 0. If it is 0, so are all lanes, whatever `values` has."""
    reached: Bools
    """By node."""
    near: Ints
    """A bit for each node that has a source or is next to one that is reached."""
    due: Ints
    """A bit for each group of the block in hand that holds such a node."""


def new_water(nodes: int, slots: int) -> Water:
    near, due = np.zeros((2, nodes // 64 + 1), np.int64)
    return Water(lane_rows(slots, np.float32), np.zeros(slots, np.uint8), np.zeros(nodes, bool), near, due)


def flush(water: Water, source_nodes: Ints) -> None:
    """Clean the water, for a batch with sources at these nodes."""
    for state in (water.tainted, water.reached, water.near):
        state.fill(0)
    np.bitwise_or.at(water.near, source_nodes // 64, np.int64(1) << source_nodes % 64)


@inlined
def _list_due(water: Water, group: Ints) -> None:
    """The bit after the last node's is set too, to end every search."""
    for word in range(len(water.due)):
        water.due[word] = 0
    set_bit(water.due, len(group))
    for word in range(len(water.near)):
        nodes = water.near[word]
        while nodes:
            set_bit(water.due, group[64 * word + lowest_bit(nodes)])
            nodes &= nodes - 1


@inlined
def _next_due(water: Water, group: int) -> int:
    """The first after that one, or the count of nodes."""
    group = min(group + 1, len(water.reached))
    word = group >> 6
    bits = water.due[word] & (-1 << (group & 63))
    while not bits:
        word += 1
        bits = water.due[word]
    return int(64 * word + lowest_bit(bits))


@inlined
def _reach(graph: Graph, water: Water, group: Ints, node: int) -> None:
    """A neighbour whose group has had its turn in this block can get nothing before the next."""
    water.reached[node] = True
    for at in range(graph.first[node], graph.first[node + 1]):
        set_bit(water.near, graph.other[at])
        set_bit(water.due, group[graph.other[at]])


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
def _row(window: Window, row: int) -> Any:
    return window.rows[np.uint64(row)]  # unsigned, or Numba would test for a negative index


@inlined
def _fetch_values(window: Window, water: Water, row: int) -> None:
    """Start to load a later row's slots. Its last term is enough: a loop costs more than the rest gain."""
    last = window.terms[np.uint64(max(_row(window, row).end, 1) - 1)].slot
    prefetch(water.tainted, last)
    prefetch_row(water.values, last)
    prefetch_row(water.values, _row(window, row).slot)


@inlined
def _fetch_plan(
    window: Window, water: Water, sample: Sample, drawn: Floats, solution: int, first_row: Ints, group: int
) -> None:
    """Start to load what the two groups after this one need. Each stage reads what the other has fetched."""
    group = _next_due(water, group)
    node = _row(window, min(first_row[group], len(window.rows) - 1)).node
    prefetch_row(sample.concentration, node)
    prefetch(drawn, node * drawn.shape[1] + solution)
    prefetch_lines(window.terms, _row(window, first_row[group] - 1).end, 4)
    prefetch_lines(window.rows, first_row[_next_due(water, group)] - 1, 4)


@inlined
def _evaluate(window: Window, at: int, steps: Steps, step: Any, sources: Sources, water: Water) -> Any:
    """A row's value, which the caller stores, and whether it is tainted."""
    row, value, tainted = _row(window, at), zeros(water.values), False
    for term in range(_row(window, at - 1).end, row.end):
        short_loop()
        # Clean water is read from CLEAN, which is always in the cache. So there is no branch to mispredict.
        slot = window.terms[term].slot * water.tainted[window.terms[term].slot]
        value = value + load(water.values, slot) * window.terms[term].weight
        tainted |= slot != CLEAN
    if sources.first[row.node] != NONE and row.role & OUTLET:
        store(water.values, row.slot, value)
        _inject(sources, steps, step, row.node, water.values, row.slot)
        value = load(water.values, row.slot)
        tainted = above(value, 0.0) != 0
    water.tainted[row.slot] = tainted
    return value, tainted


@inlined
def _consume(sample: Sample, node: int, mass: Any) -> None:
    add_to(sample.consumed, 0, widened(mass))
    if len(sample.mass):
        add_to(sample.mass, node, widened(mass))


@inlined
def _substitute(
    window: Window, block: int, steps: Steps, layout: Layout, sources: Sources, water: Water, sample: Sample
) -> None:
    """Evaluate one block's rows, and add the nodes' values to the report step's sums.

    A node's consecutive rows add up their `mass` first, so that it is widened once for all of them.
    """
    groups, first_row = window.group[block - window.first_block], window.first_row[block - window.first_block]
    first_step, length = layout.first_step[block], layout.first_step[block + 1] - layout.first_step[block]
    _list_due(water, groups)
    group = _next_due(water, -1)
    while group < len(groups):
        following, end = _next_due(water, group), np.int64(first_row[group + 1])
        _fetch_plan(window, water, sample, layout.drawn, steps.solution[first_step], first_row, following)
        mass, drank = zeros(water.values), False
        for at in range(first_row[group], end):
            # One node ahead: the same step of the next node in this group, or else in the following one.
            ahead = at + length + (first_row[following] - end) * (at + length >= end)
            _fetch_values(window, water, min(ahead, len(window.rows) - 1))
            row = _row(window, at)
            node, step = row.node, np.uint64(first_step + row.step)
            value, tainted = _evaluate(window, at, steps, step, sources, water)
            if tainted:
                if not water.reached[node]:
                    _reach(layout.graph, water, groups, node)
                    set_bit(sample.touched, node)
                value = at_least(value, _LEAST_VALUE)
                store(water.values, row.slot, value)
            if tainted and row.role & OBSERVED:
                if steps.weight[step]:
                    add_to(sample.concentration, node, value * steps.weight[step])
                if steps.drinks[step] and len(sample.sips):
                    add_to(sample.sips, node, widened(value) * steps.drinks[step])
                drawn = layout.drawn[node, np.uint64(steps.solution[step])]
                if drawn:
                    mass, drank = mass + value * (drawn * steps.litres[step]), True
            if drank and (at + 1 == end or _row(window, at + 1).node != node):
                _consume(sample, node, mass)
                mass, drank = zeros(water.values), False
        group = _next_due(water, group)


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
    """Take the window's blocks that lie in `span`. If not `observing`, the caller clears the sample."""
    first, end = window.first_block, window.first_block + len(window.group)
    for block in range(max(span[0], first), min(span[1], end)):
        _substitute(window, block, steps, layout, sources, water, sample)
        report = steps.report[layout.first_step[block + 1] - 1]
        if observing and report:
            observe(exposure, sample, tally, report)
