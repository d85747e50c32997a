"""A batch of incidents goes through the plan together, one in each lane."""

from __future__ import annotations

from typing import NamedTuple

from spotflow.compiled import inlined, tight
from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.impacts.tally import Exposure, Tally, observe
from spotflow.lanes import above, load, store, zeros
from spotflow.transport.linear.order import Graph
from spotflow.transport.linear.parcels import NONE, OBSERVED, OUTLET
from spotflow.transport.linear.plan import Steps, Window

# How far the batch has got with a node. Nothing can arrive at a FAR node, so its rows are skipped.
FAR, NEAR, REACHED = range(3)


class Sources(NamedTuple):
    first: Ints
    """By node: its first source, or NONE."""
    next: Ints
    """By source: the next at the same node, or NONE."""
    lane: Ints
    setpoint: Bools
    level: Floats
    """[step, source]: the concentration that it adds, or that a setpoint raises the water to."""


class Water(NamedTuple):
    values: Floats
    """[slot, lane], in mass per litre; valid only where `wet`."""
    wet: Bools
    """By slot: whether any lane is above 0."""
    progress: Ints
    """By node: FAR, NEAR or REACHED."""


@inlined
def _inject(sources: Sources, step: int, node: int, values: Floats) -> None:
    source = sources.first[node]
    while source != NONE:
        lane, level = sources.lane[source], sources.level[step, source]
        values[lane] = max(values[lane], level) if sources.setpoint[source] else values[lane] + level
        source = sources.next[source]


@inlined
def _reach(graph: Graph, water: Water, node: int) -> None:
    water.progress[node] = REACHED
    for at in range(graph.first[node], graph.first[node + 1]):
        if water.progress[graph.other[at]] == FAR:
            water.progress[graph.other[at]] = NEAR


@inlined
def _substitute(
    window: Window, step: int, weight: float, graph: Graph, sources: Sources, water: Water, tally: Tally
) -> None:
    """Evaluate one step's rows, and add `weight` times the nodes' values to the report step's mean."""
    for index in range(window.bounds[step - window.first_step], window.bounds[step - window.first_step + 1]):
        row = window.rows[index]
        node, slot = row.node, row.slot
        if water.progress[node] == FAR:
            continue
        value, wet = zeros(), False
        for at in range(window.rows[index - 1].end, row.end):
            term = window.terms[at]
            if water.wet[term.slot]:
                value, wet = value + load(water.values, term.slot) * term.weight, True
        if sources.first[node] != NONE and row.role & OUTLET:
            store(water.values, slot, value)
            _inject(sources, step, node, water.values[slot])
            value = load(water.values, slot)
            wet = above(value, 0.0) != 0
        water.wet[slot] = wet
        if wet:
            store(water.values, slot, value)
            if water.progress[node] == NEAR:
                _reach(graph, water, node)
            if weight > 0 and row.role & OBSERVED:
                store(tally.concentration, node, load(tally.concentration, node) + value * weight)
                tally.touched[node] = True


@tight
def sweep(
    window: Window,
    span: tuple[int, int],
    steps: Steps,
    graph: Graph,
    sources: Sources,
    water: Water,
    exposure: Exposure,
    tally: Tally,
    observing: bool,
) -> None:
    """Take the window's steps that lie in `span`. If not `observing`, the caller clears the tally."""
    last = window.first_step + len(window.bounds) - 1
    for step in range(max(span[0], window.first_step), min(span[1], last)):
        _substitute(window, step, steps.weight[step], graph, sources, water, tally)
        if observing and steps.report[step]:
            observe(exposure, tally, steps.report[step])
