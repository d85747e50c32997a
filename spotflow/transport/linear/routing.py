"""EPANET 2.2's routing, with no merging of parcels, written down as plan rows."""

from __future__ import annotations

from typing import NamedTuple

from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.kernels.decorators import inlined, tight
from spotflow.kernels.lanes import prefetch_lines
from spotflow.network.network import NEGLIGIBLE, STAGNANT, NodeKind
from spotflow.transport.linear.blocks import Block, Turns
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
    end_block,
    overwrite,
    push,
    release,
)
from spotflow.transport.linear.tanks import Exchange, mix

ROWS_OF_A_TANK = 5
"""Its inflow, up to two zones, its contents and its outflow. Other nodes have one row a step."""


class Nodes(NamedTuple):
    kind: Ints
    mixing: Ints
    mixing_zone: Floats
    latest: Ints
    """The slot of each node's last outflow, which the node holds."""
    departs: Bools
    """Whether EPANET 2.2 gains or loses mass at the node in some step, where the plan does not."""


@inlined
def _adjoining_parcels(ledger: Ledger, graph: Graph, downstream: Ints, front: Ints, node: int) -> float:
    """Add the parcels that touch a node as terms, and return their count."""
    count = 0.0
    for at in range(graph.first[node], graph.first[node + 1]):
        link = graph.link[at]
        parcel = ledger.ends[link, front[link] if downstream[link] == graph.side[at] else 1 - front[link]]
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
def _route_node(ledger: Ledger, graph: Graph, nodes: Nodes, block: Block, node: int, step: int) -> None:
    """The node drains its inflowing links and fills the others."""
    solutions, solution, seconds = block.solutions, block.solution[step], block.seconds[step]
    flow, downstream, front = (
        solutions.flow[solution],
        solutions.downstream[solution],
        solutions.front[solution],
    )
    leaving, volume_in, flow_in, flow_out = solutions.leaving[solution, node], 0.0, 0.0, 0.0
    for at in range(graph.first[node], graph.first[node + 1]):
        link = graph.link[at]
        if downstream[link] == graph.side[at]:
            flow_in += flow[link]
            volume_in += draw(ledger, link, front[link], flow[link] * seconds, False)
        else:
            flow_out += flow[link]

    if flow_in > STAGNANT and volume_in < (1 - NEGLIGIBLE) * flow_in * seconds:
        # In a cycle of short links, one is drained before it is filled. What it lacks is clean water.
        volume_in = flow_in * seconds
    volume_in -= min(0.0, leaving) * seconds

    role, total = OBSERVED | OUTLET, 1.0
    if nodes.kind[node] == NodeKind.TANK:
        _through_tank(ledger, nodes, node, volume_in, (flow_out + max(0.0, leaving)) * seconds)
        role = OUTLET
    elif nodes.kind[node] == NodeKind.RESERVOIR:
        ledger.counts[0].terms = ledger.counts[0].first_term  # what flows in is gone
    elif volume_in > 0:
        total = volume_in
    elif len(ledger.kept):
        total = _adjoining_parcels(ledger, graph, downstream, front, node)
    else:
        add_term(ledger, nodes.latest[node], 1.0)
    overwrite(ledger, nodes.latest[node])
    slot = nodes.latest[node] = close_row(ledger, node, role, total)

    for at in range(graph.first[node], graph.first[node + 1]):
        link = graph.link[at]
        if downstream[link] != graph.side[at] and flow[link] > 0:
            push(ledger, link, 1 - front[link], flow[link] * seconds, slot)


@inlined
def _fetch_ahead(ledger: Ledger, graph: Graph, block: Block, soon: int, later: int) -> None:
    """Start to load the records of two nodes whose turns are coming."""
    downstream, front = block.solutions.downstream[0], block.solutions.front[0]
    parcels, slots = ledger.parcels.records, ledger.slots.records
    prefetch_lines(slots, ledger.slots.spare[later, 0], 2)
    for at in range(graph.first[later], graph.first[later + 1]):
        link = graph.link[at]
        inflow = downstream[link] == graph.side[at]
        prefetch_lines(
            parcels, ledger.ends[link, front[link]] if inflow else ledger.parcels.spare[link, 0], 5
        )
    for at in range(graph.first[soon], graph.first[soon + 1]):
        link = graph.link[at]
        prefetch_lines(slots, parcels[ledger.ends[link, front[link]]].slot, 2)


@tight
def route(ledger: Ledger, graph: Graph, nodes: Nodes, block: Block, turns: Turns) -> None:
    """Move the water on by one block."""
    last, length = len(turns.node) - 1, len(block.seconds)
    for turn in range(len(turns.node)):
        if turns.step[turn] == 0:
            soon, later = turns.node[min(turn + length, last)], turns.node[min(turn + 2 * length, last)]
            _fetch_ahead(ledger, graph, block, soon, later)
        ledger.counts[0].step = turns.step[turn]
        _route_node(ledger, graph, nodes, block, turns.node[turn], turns.step[turn])
    end_block(ledger)
