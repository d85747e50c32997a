"""A rough sketch of where each node's water goes, so that like incidents can share a batch.

A batch costs as much as the union of its footprints. No result depends on the sketch.
"""

from __future__ import annotations

import numpy as np

from spotflow.data.arrays import LANES, Floats, Ints
from spotflow.kernels.decorators import tight
from spotflow.network.hydraulics import Hydraulics
from spotflow.network.network import STAGNANT, Network
from spotflow.transport.linear.order import Graph, build_graph, upstream_first

_FRAMES = 48
_LANDMARKS = 256
_CANDIDATES = 320


def footprint_ranks(network: Network, hydraulics: Hydraulics, node: Ints, onset: int) -> Ints:
    """For incidents at these nodes: the node's place in an order in which neighbours reach much the same."""
    sources, inverse = np.unique(node, return_inverse=True)
    lead, upstream_rank = (by_node[sources] for by_node in _sketch(network, hydraulics, onset))
    reached = lead > 0
    commonest_first = np.packbits(reached[:, np.argsort(-reached.sum(axis=0), kind="stable")], 1)
    order: Ints = np.lexsort((upstream_rank, *commonest_first.T[::-1]))[::-1]
    if (size := LANES * len(sources) // len(node)) > 1:
        order = _gather(order, lead, size)
    return np.argsort(order)[inverse]


def _gather(order: Ints, lead: Ints, size: int) -> Ints:
    """Follow the first source with those nearby that fill its batch best, and so on with the rest."""
    order, extent = order.copy(), lead.sum(axis=1)
    for first in range(0, len(order), size):
        near = order[first + 1 : first + _CANDIDATES]
        added = np.maximum(lead[near] - lead[order[first]], 0).sum(axis=1)
        chosen = np.argsort(2 * added - extent[near], kind="stable")[: size - 1]
        near[:] = np.concatenate([near[chosen], np.delete(near, chosen)])
    return order


def _sketch(network: Network, hydraulics: Hydraulics, onset: int) -> tuple[Ints, Ints]:
    """By [node, landmark], in how many frames water can set out and still arrive; and a rank by flow."""
    graph, count = build_graph(network), len(network.nodes)
    seconds = (network.times.duration - onset) / _FRAMES
    middles = onset + (np.arange(_FRAMES) + 0.5) * seconds
    flow = hydraulics.flow[np.searchsorted(hydraulics.times, middles, "right") - 1]
    landmarks = np.zeros((count, _LANDMARKS), bool)
    landmarks[np.arange(_LANDMARKS) * count // _LANDMARKS, np.arange(_LANDMARKS)] = True
    reach = np.empty((_FRAMES + 1, count, _LANDMARKS // 64), np.uint64)
    reach[-1] = np.packbits(landmarks, axis=1).view(np.uint64)
    lead = landmarks.astype(np.int16)
    volume, moved, random = network.pipe_volume, flow * seconds, np.random.default_rng(0)
    for frame in reversed(range(_FRAMES)):
        direction = np.where(np.abs(flow[frame]) < STAGNANT, 0, np.sign(flow[frame])).astype(np.int64)
        order = upstream_first(graph, direction)
        # Water sets out at a random time in the frame, or a chain of short pipes would take no time.
        ahead = volume + np.abs(moved[frame]) * random.random(len(volume))
        reach[frame] = reach[frame + 1]
        _look_ahead(graph, order[::-1].copy(), direction, ahead, moved[frame:], reach[frame:])
        lead += np.unpackbits(reach[frame].view(np.uint8), axis=1)
    return lead, np.argsort(order)


@tight
def _look_ahead(
    graph: Graph, nodes: Ints, direction: Ints, ahead: Floats, moved: Floats, reach: Ints
) -> None:
    """Give each node in frame 0 the landmarks of the nodes that its water gets to, as of its arrival.

    `moved` is the volume by [frame, link], and `ahead` is how much must move before the water is through.
    """
    for node in nodes:
        for at in range(graph.first[node], graph.first[node + 1]):
            link = graph.link[at]
            if direction[link] != 1 - 2 * graph.side[at]:
                continue
            left = ahead[link]
            for frame in range(len(moved)):
                left -= moved[frame, link] * direction[link]
                if left <= 0:
                    for word in range(reach.shape[2]):
                        reach[0, node, word] |= reach[frame, graph.other[at], word]
                    break
