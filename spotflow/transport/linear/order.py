"""The order in which nodes are visited: upstream first, and EPANET's own where that leaves a choice."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Ints, offsets
from spotflow.kernels.decorators import inlined, tight
from spotflow.network.network import Network

_OPEN = -1


class Graph(NamedTuple):
    """Entries `first[n]:first[n + 1]` are the links that meet at node `n`, the last in the file first."""

    first: Ints
    link: Ints
    other: Ints
    """The node at the link's far end."""
    side: Ints
    """0 where this node is the link's start, 1 where it is its end."""


def build_graph(network: Network) -> Graph:
    ends = np.stack([network.link_from, network.link_to], axis=1).astype(np.int64)
    link, side = np.divmod(np.arange(ends.size), 2)
    order = np.lexsort((-link, ends.ravel()))
    link, side = link[order], side[order]
    first = offsets(np.bincount(ends.ravel(), minlength=len(network.nodes)))
    # Narrow, so that the planner's pass over a city stays in the processor's cache.
    return Graph(first, link.astype(np.uint32), ends[link, 1 - side].astype(np.uint32), side.astype(np.int8))


def upstream_first(graph: Graph, direction: Ints) -> Ints:
    """`direction` is by link: 1 from its start to its end, -1 the other way, 0 for none."""
    order, waiting, stack = np.zeros((3, len(graph.first) - 1), np.int64)
    _sort(graph, direction.astype(np.int64), order, waiting, stack)
    return order


@inlined
def _enter_cycle(graph: Graph, done: Ints, waiting: Ints) -> int:
    """A node with inflows to wait for, next to the most recently visited node that has one."""
    for index in range(len(done) - 1, -1, -1):
        for at in range(graph.first[done[index]], graph.first[done[index] + 1]):
            if waiting[graph.other[at]] > 0:
                return int(graph.other[at])
    node = 0
    while waiting[node] == 0:
        node += 1
    return node


@tight
def _sort(graph: Graph, direction: Ints, order: Ints, waiting: Ints, stack: Ints) -> None:
    """Kahn's topological sort with a stack, so that a flow path stays together."""
    height = 0
    for node in range(len(order)):
        for at in range(graph.first[node], graph.first[node + 1]):
            waiting[node] += direction[graph.link[at]] == 2 * graph.side[at] - 1
        if waiting[node] == 0:
            stack[height] = node
            height += 1
    for count in range(len(order)):
        if height:
            height -= 1
            node = stack[height]
        else:
            node = _enter_cycle(graph, order[:count], waiting)
            waiting[node] = 0
        order[count] = node
        for at in range(graph.first[node], graph.first[node + 1]):
            other = graph.other[at]
            if direction[graph.link[at]] == 1 - 2 * graph.side[at] and waiting[other] > 0:
                waiting[other] -= 1
                if waiting[other] == 0:
                    stack[height] = other
                    height += 1


def components(graph: Graph, waits: Bools, roots: Ints) -> Ints:
    """Each node's strongly connected component, numbered so that none waits for a later one.

    `waits` says, for each entry of the graph, whether the node waits for the other. `roots` has every node,
    in the order to keep where there is a choice.
    """
    component = np.full(len(roots), _OPEN, np.int32)
    _search(graph, waits, roots, component, *np.zeros((5, len(roots)), np.int32))
    return component


@tight
def _search(
    graph: Graph,
    waits: Bools,
    roots: Ints,
    component: Ints,
    found: Ints,
    low: Ints,
    entry: Ints,
    path: Ints,
    stack: Ints,
) -> None:
    """Tarjan's algorithm, without recursion. `found` counts from 1, and `entry` is a node's next link."""
    seen = height = closed = 0
    for root in roots:
        depth, path[0] = -1 if found[root] else 0, root
        while depth >= 0:
            node = path[depth]
            if not found[node]:
                seen += 1
                found[node], low[node], entry[node], stack[height] = seen, seen, graph.first[node], node
                height += 1
            if entry[node] < graph.first[node + 1]:
                other = graph.other[entry[node]]
                if waits[entry[node]] and component[other] == _OPEN:
                    if not found[other]:
                        depth += 1
                        path[depth] = other
                        continue
                    low[node] = min(low[node], low[other])
                entry[node] += 1
                continue
            depth -= 1
            if low[node] == found[node]:
                while component[node] == _OPEN:
                    height -= 1
                    component[stack[height]] = closed
                closed += 1
