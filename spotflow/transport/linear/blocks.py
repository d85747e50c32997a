"""Blocks of steps, through which the nodes go one at a time.

Taking every node through one step before the next would touch a city's whole memory in each step. But a
node needs only what lies upstream. So it can go through all the steps of a block while its pipes are in
the processor's cache, and the result is the same. Nodes that need each other within the block form a
*group*, which goes step by step.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints, offsets
from spotflow.kernels.decorators import tight
from spotflow.network.hydraulics import Period
from spotflow.network.network import STAGNANT, Network
from spotflow.transport.linear.order import Graph, components, upstream_first
from spotflow.transport.schedule import quality_steps, step_bounds

MOST_STEPS = 24
"""In a block. Each takes a slot for every node, and a sweep sums over them in single precision."""
_MARGIN = 0.99
"""The share of a pipe's volume that is counted on, whatever round-off has done to its parcels."""


class Solutions(NamedTuple):
    """The hydraulic solutions of one block, by [solution, node or link], in cfs."""

    order: Ints
    """The nodes, as a step takes them."""
    flow: Floats
    """Without its sign."""
    leaving: Floats
    """What leaves the network at a node."""
    downstream: Ints
    """The side at which a link's water leaves, 0 at its start node or 1 at its end node."""
    front: Ints
    """The end of a link's queue that leaves first."""


class Block(NamedTuple):
    seconds: Floats
    solution: Ints
    """Both are by step. Steps and solutions count from the block's first."""
    solutions: Solutions


class Turns(NamedTuple):
    """Each node in each step of a block, in the order in which they are routed."""

    node: Ints
    step: Ints


def cut_blocks(network: Network, graph: Graph, periods: Iterable[Period], departs: Bools) -> Iterator[Block]:
    """Each as soon as its periods have come. None spans two report steps. See `Nodes` for `departs`."""
    quality, coming = quality_steps(network.times), _solutions(network, graph, periods, departs)
    known: list[tuple[Period, Solutions]] = []
    start = 0
    for ends in np.split(quality.end, np.flatnonzero(np.diff(quality.report)) + 1):
        known = known[-1:]
        while not known or known[-1][0].time + known[-1][0].seconds < ends[-1]:
            if (arrived := next(coming, None)) is None:
                raise EOFError("the hydraulics end too soon")
            known.append(arrived)
        cuts, solution = step_bounds(ends, start, np.array([period.time for period, _ in known]))
        seconds, start = np.diff(cuts).astype(float), int(ends[-1])
        for steps in np.array_split(np.arange(len(seconds)), -(-len(seconds) // MOST_STEPS)):
            first, last = solution[steps[[0, -1]]]
            own = zip(*(each for _, each in known[first : last + 1]), strict=True)
            yield Block(seconds[steps], solution[steps] - first, Solutions(*map(np.array, own)))


def _solutions(
    network: Network, graph: Graph, periods: Iterable[Period], departs: Bools
) -> Iterator[tuple[Period, Solutions]]:
    direction = front = np.zeros(len(network.links), np.int8)
    for period in periods:
        flow = np.abs(period.flow, dtype=float)
        before, direction = direction, np.where(flow < STAGNANT, 0, np.sign(period.flow)).astype(np.int8)
        # As in EPANET, parcels keep their order when the flow turns by way of a stagnant period.
        front = front ^ (before * direction < 0)
        order = _order(network, graph, flow, direction, departs).astype(np.uint32)
        sides = (direction >= 0).astype(np.uint8), front.astype(np.uint8)
        yield period, Solutions(order, flow, period.leaving.astype(float), *sides)


def _order(network: Network, graph: Graph, flow: Floats, direction: Ints, departs: Bools) -> Ints:
    """EPANET's, unless that enters a cycle by a link which holds less than a step's flow."""
    order, rank = upstream_first(graph, direction), np.empty(len(network.nodes), np.int64)
    rank[order] = np.arange(len(order))
    short = flow * network.times.quality_step > network.pipe_volume
    early = short & (direction * (rank[network.link_to] - rank[network.link_from]) < 0)
    if not early.any():
        return order
    departs[np.where(direction > 0, network.link_to, network.link_from)[early]] = True
    return upstream_first(graph, direction * short)  # a longer link need not be filled first


def find_groups(network: Network, graph: Graph, block: Block) -> Ints:
    """Each node's group. A group needs nothing, within the block, from a later one."""
    start_waits, end_waits = _waits(network, block)
    waits = np.where(graph.side, end_waits.take(graph.link), start_waits.take(graph.link))
    return components(graph, waits, block.solutions.order[0])


def _waits(network: Network, block: Block) -> tuple[Bools, Bools]:
    """By link: whether its start node must wait for its end node, and the other way round."""
    order, flow, _, downstream, front = block.solutions
    moving, forward, start, end = flow > 0, downstream == 1, network.link_from, network.link_to
    # In a longer link, what happens at one end does not get to the other within the block.
    moved = (np.bincount(block.solution, block.seconds)[:, None] * flow).sum(axis=0)
    enough = _MARGIN * network.pipe_volume
    short = moved > enough

    rank = np.empty_like(order)
    np.put_along_axis(rank, order, np.arange(order.shape[1]), axis=1)
    # A link that a step drains before it is filled must not be filled sooner, unless it holds enough anyway.
    drained_first = forward == (rank.take(end, axis=1) < rank.take(start, axis=1))
    tied = (drained_first & (flow * block.seconds.max() > enough)).any(axis=0)
    # The nodes change ends of the queue if the flow turns by way of a stagnant period.
    side = front ^ downstream
    tied |= (moved > 0) & (side != side[0]).any(axis=0)
    if network.reactions.active:  # a node with no inflow then takes the mean of the parcels that touch it
        fed = np.where(forward, end, start)
        inflow = np.min([np.bincount(*pair, order.shape[1]) for pair in zip(fed, flow, strict=True)], axis=0)
        tied |= short & (np.minimum(inflow[start], inflow[end]) <= STAGNANT)
    return tied | short & (moving & ~forward).any(axis=0), tied | short & (moving & forward).any(axis=0)


def take_turns(block: Block, group: Ints) -> Turns:
    steps = len(block.seconds)
    turns = Turns(np.empty(steps * len(group), np.uint32), np.empty(steps * len(group), np.uint8))
    _sort_turns(block, group, steps * offsets(np.bincount(group)), turns)
    return turns


@tight
def _sort_turns(block: Block, group: Ints, places: Ints, turns: Turns) -> None:
    """A counting sort by group, which keeps the order of the steps and each step's order of the nodes."""
    for step in range(len(block.solution)):
        for node in block.solutions.order[block.solution[step]]:
            place = places[group[node]]
            turns.node[place], turns.step[place] = node, step
            places[group[node]] += 1
