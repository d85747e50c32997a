"""Hydraulics in which no node passes on water that it does not have.

EPANET's solutions can: a junction behind a closed pipe still meets its demand, an empty tank may go on
supplying, and a flow under 0.005 gpm is routed from its link's start to its end whatever its sign. The
contaminant in such water would come from nowhere. Flows are in cfs.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.errors import listed
from spotflow.network.network import NEGLIGIBLE, STAGNANT, Network, NodeKind
from spotflow.network.prepare import clock

_CLOCK_ERROR = 2
"""Seconds. EPANET rounds the moment at which a tank fills or empties."""
_EMPTY = (
    "is empty at {} and goes on supplying water, so the flows after that cannot be real. EPANET does this "
    "when nothing else can meet the demand, or when the tank's pipe is very short and wide"
)
_FULL = "is full at {} and goes on filling, so the flows after that cannot be real"
_SPILLS = "overflows by {}, and the contaminant in the spilt water is lost"


def routed(network: Network, flow: Floats) -> tuple[Ints, Floats, Floats]:
    """For one solution: each link's upstream node, what links bring to each node, and what they take."""
    upstream = np.where(flow > -STAGNANT, network.link_from, network.link_to)
    ends = network.link_from + network.link_to - upstream, upstream
    brought, taken = (np.bincount(end, np.abs(flow), len(network.nodes)).astype(float) for end in ends)
    return upstream, brought, taken


def mend_supply(
    network: Network, times: Ints, demand: Floats, leaving: Floats, flow: Floats
) -> tuple[str, ...]:
    """Mend the arrays of a `Hydraulics` in place, and return warnings about its tanks."""
    count, tanks = network.junction_count, _Tanks(network)
    usual = np.zeros(count)
    for at, seconds in enumerate(np.diff(times, append=times[-1]).tolist()):
        net = _ration(network, flow[at], leaving[at, :count], usual)
        np.minimum(demand[at, :count], leaving[at, :count].clip(0), out=demand[at, :count])
        leaving[at, count:] = 0
        if seconds:
            leaving[at, tanks.nodes] = tanks.advance(net, demand[at], int(times[at]), seconds)
    return tuple(tanks.warnings())


def _ration(network: Network, flow: Floats, leaving: Floats, usual: Floats) -> Floats:
    """Cut what each junction gives to what it gets: its demand first, and then its links' flows.

    `usual` keeps each junction's latest inflow that was not stagnant. Its contaminant came with that flow,
    so round-off that is negligible beside it is left as EPANET has it. Returns each node's net inflow.
    """
    count, own = network.junction_count, -leaving.clip(max=0)
    while True:
        upstream, brought, taken = routed(network, flow)
        inflow, given = brought[:count] + own, taken[:count]
        latest = np.where(inflow > STAGNANT, inflow, np.maximum(usual, STAGNANT))
        short = given + leaving.clip(0) - inflow > NEGLIGIBLE * latest
        leaving[short] = np.minimum(leaving, (inflow - given).clip(0))[short]
        rationed = np.flatnonzero(given - inflow > NEGLIGIBLE * latest)
        if not len(rationed):
            usual[:] = latest
            return brought - taken
        share = np.ones(len(brought))
        share[rationed] = inflow[rationed] / given[rationed]
        links = np.flatnonzero((share[upstream] < 1) & (flow != 0))
        flow[links] *= share[upstream[links]]
        flow[links[flow[links] == 0]] = -0.0  # still open


class _Tanks:
    """Follows the tanks' volumes, in cubic feet."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.nodes = np.flatnonzero(network.node_kind == NodeKind.TANK)
        self.held = network.tank_volume[self.nodes]
        """As the transport has it."""
        self.stored = self.held.copy()
        """As the hydraulics have it, which keep it between the tank's limits."""
        self._first: dict[str, dict[str, int]] = {}

    def advance(self, routed_net: Floats, net: Floats, start: int, seconds: int) -> Floats:
        """The flow that overflows each tank in one period; negative where clean water must make it up."""
        network, nodes = self.network, self.nodes
        least, most, rate = network.tank_least[nodes], network.tank_most[nodes], net[nodes].astype(float)
        stored, slack = self.stored + rate * seconds, _CLOCK_ERROR * np.abs(rate) + STAGNANT * seconds
        for at in np.flatnonzero((stored < least - slack) | (stored > most + slack)).tolist():
            limit = least[at] if rate[at] < 0 else most[at]
            self._note(int(nodes[at]), rate[at] < 0, start + round((limit - self.stored[at]) / rate[at]))
        self.stored = stored.clip(least, most)

        held = self.held + routed_net[nodes] * seconds
        excess = held - held.clip(0, np.where(network.overflows[nodes], most, np.inf))
        excess[np.abs(excess) <= slack] = 0
        self.held = np.maximum(held - excess, 0)
        # Not quite all: EPANET 2.2 loses the inflow of a layered tank whose volume does not change.
        return excess / seconds * (1 - 1e-6)

    def _note(self, node: int, empty: bool, second: int) -> None:
        kind = _EMPTY if empty else _SPILLS if self.network.overflows[node] else _FULL
        self._first.setdefault(kind, {}).setdefault(self.network.nodes[node], second)

    def warnings(self) -> Iterator[str]:
        for kind, seconds in self._first.items():
            (first, second), *others = seconds.items()
            also = (
                f". The same goes for {listed([f'{id} ({clock(at)})' for id, at in others])}"
                if others
                else ""
            )
            yield f"tank {first} {kind.format(clock(second))}{also}"
