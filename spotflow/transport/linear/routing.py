"""One step of EPANET 2.2's routing, with no merging of parcels, written down as plan rows."""

from __future__ import annotations

from typing import NamedTuple

from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.kernels.decorators import inlined, tight
from spotflow.kernels.lanes import prefetch
from spotflow.network.network import NEGLIGIBLE, STAGNANT, NodeKind
from spotflow.transport.linear.order import Graph
from spotflow.transport.linear.parcels import (
    INNER,
    NONE,
    OBSERVED,
    OUTLET,
    Ledger,
    add_parcel_term,
    add_term,
    close_row,
    draw,
    push,
    release,
)
from spotflow.transport.linear.tanks import Exchange, mix

ROWS_OF_A_TANK = 5
"""Its inflow, up to two zones, its contents and its outflow. Other nodes have one row a step."""
_LINKS_AHEAD = 8


class Nodes(NamedTuple):
    kind: Ints
    mixing: Ints
    mixing_zone: Floats
    latest: Ints
    """The slot of each node's last outflow, which the node holds."""
    departs: Bools
    """Whether EPANET 2.2 gains or loses mass at the node in some step, where the plan does not."""


class Period(NamedTuple):
    """One hydraulic solution, in cfs."""

    order: Ints
    draining: Ints
    """The links, by the `order` of the nodes that they feed."""
    flow: Floats
    """By link, without its sign."""
    leaving: Floats
    """By node: what leaves the network there."""
    downstream: Ints
    """By link: the side at which its water leaves, 0 at its start node or 1 at its end node."""
    front: Ints
    """By link: the end of its queue that leaves first."""
    rate: Floats
    """By queue: the first-order reaction rate, per second."""
    reacting: bool


@inlined
def _react(ledger: Ledger, period: Period, seconds: float) -> None:
    for index in range(ledger.counts[0].parcels):
        parcel = ledger.parcels[index]
        parcel.share *= max(0.0, 1.0 + period.rate[parcel.queue] * seconds)


@inlined
def _adjoining_parcels(ledger: Ledger, graph: Graph, period: Period, node: int) -> float:
    """Add the parcels that touch a node as terms, and return their count."""
    count = 0.0
    for at in range(graph.first[node], graph.first[node + 1]):
        link = graph.link[at]
        inflow = period.downstream[link] == graph.side[at]
        parcel = ledger.ends[link, period.front[link] if inflow else 1 - period.front[link]]
        if parcel != NONE:
            add_parcel_term(ledger, parcel, 1.0)
            count += 1
    return count


@inlined
def _through_tank(ledger: Ledger, nodes: Nodes, node: int, volume_in: float, volume_out: float) -> None:
    """Mix the inflow, whose terms are added, and leave the term of the outflow."""
    last = ledger.counts[0].rows + ROWS_OF_A_TANK - 1
    inflow = close_row(ledger, node, INNER, volume_in)
    queue = len(ledger.ends) - len(nodes.kind) + node
    tank = Exchange(node, queue, inflow, volume_in, volume_out, nodes.departs)
    total = mix(ledger, tank, nodes.mixing[node], nodes.mixing_zone[node])
    contents = close_row(ledger, node, OBSERVED, total)
    while ledger.counts[0].rows < last:
        release(ledger, close_row(ledger, node, INNER, 1.0))
    add_term(ledger, contents, 1.0)
    release(ledger, inflow)
    release(ledger, contents)


@inlined
def _fetch_ahead(ledger: Ledger, period: Period, done: int) -> None:
    """Start to load the parcels and slots that the links some way past the `done` first will give up."""
    link = period.draining[min(done + 2 * _LINKS_AHEAD, len(period.draining) - 1)]
    prefetch(ledger.parcels, ledger.ends[link, period.front[link]])
    # Links are filled in much the same order, and a little before they are drained.
    filled = period.draining[min(done + 4 * _LINKS_AHEAD, len(period.draining) - 1)]
    prefetch(ledger.parcels, ledger.ends[filled, 1 - period.front[filled]])
    link = period.draining[min(done + _LINKS_AHEAD, len(period.draining) - 1)]
    parcel = ledger.parcels[ledger.ends[link, period.front[link]]]
    prefetch(ledger.slots, parcel.slot)
    prefetch(ledger.parcels, parcel.next[1 - period.front[link]])


@tight
def route(ledger: Ledger, graph: Graph, nodes: Nodes, period: Period, seconds: float) -> None:
    """Move the water on by one step: each node drains its inflowing links and fills the others."""
    if period.reacting:
        _react(ledger, period, seconds)
    drained = 0
    for node in period.order:
        volume_in = flow_in = flow_out = 0.0
        for at in range(graph.first[node], graph.first[node + 1]):
            link = graph.link[at]
            if period.downstream[link] == graph.side[at]:
                _fetch_ahead(ledger, period, drained)
                drained += 1
                flow_in += period.flow[link]
                volume_in += draw(ledger, link, period.front[link], period.flow[link] * seconds, False)
            else:
                flow_out += period.flow[link]

        if flow_in > STAGNANT and volume_in < (1 - NEGLIGIBLE) * flow_in * seconds:
            # In a cycle of short links, one is drained before it is filled. What it lacks is clean water.
            volume_in = flow_in * seconds
        volume_in -= min(0.0, period.leaving[node]) * seconds

        role, total = OBSERVED | OUTLET, 1.0
        if nodes.kind[node] == NodeKind.TANK:
            _through_tank(
                ledger, nodes, node, volume_in, (flow_out + max(0.0, period.leaving[node])) * seconds
            )
            role = OUTLET
        elif nodes.kind[node] == NodeKind.RESERVOIR:
            ledger.counts[0].terms = ledger.counts[0].first_term  # what flows in is gone
        elif volume_in > 0:
            total = volume_in
        elif period.reacting:
            total = _adjoining_parcels(ledger, graph, period, node)
        else:
            add_term(ledger, nodes.latest[node], 1.0)
        release(ledger, nodes.latest[node])
        slot = nodes.latest[node] = close_row(ledger, node, role, total)

        for at in range(graph.first[node], graph.first[node + 1]):
            link = graph.link[at]
            if period.downstream[link] != graph.side[at] and period.flow[link] > 0:
                push(ledger, link, 1 - period.front[link], period.flow[link] * seconds, slot)
