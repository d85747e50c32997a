"""Hydraulics in which no node passes on water that it does not have.

EPANET's solutions can: a junction behind a closed pipe still meets its demand, an empty tank may go on
supplying, and a flow under 0.005 gpm is routed from its link's start to its end whatever its sign. The
contaminant in such water would come from nowhere. Flows are in cfs.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterator

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.errors import listed
from spotflow.network.network import NEGLIGIBLE, STAGNANT, Network, NodeKind
from spotflow.network.prepare import clock

_TURNS = 1000
"""A shortage in a pump's loop shrinks a little in each turn. Round-off in a loop might never end."""
_CLOCK_ERROR = 2
"""Seconds. EPANET rounds the moment at which a tank fills or empties."""
_EMPTY = (
    "is empty at {} and goes on supplying water, so the flows after that cannot be real. EPANET does this "
    "when nothing else can meet the demand, or when the tank's pipe is very short and wide"
)
_FULL = "is full at {} and goes on filling, so the flows after that cannot be real"
_SPILLS = "overflows by {}, and the contaminant in the spilt water is lost"


class Supply:
    """Mends a network's solutions, one after the other."""

    def __init__(self, network: Network) -> None:
        self._count, self._junctions, self._tanks = (
            network.junction_count,
            _Junctions(network),
            _Tanks(network),
        )

    def mend(self, time: int, seconds: int, demand: Floats, leaving: Floats, flow: Floats) -> None:
        """In place. The arguments are the fields of a `Period`."""
        count = self._count
        net = self._junctions.ration(flow, leaving[:count])
        np.minimum(demand[:count], leaving[:count].clip(0), out=demand[:count])
        leaving[count:] = 0
        if seconds:
            leaving[self._tanks.nodes] = self._tanks.advance(net, demand, time, seconds)

    def warnings(self) -> tuple[str, ...]:
        return tuple(self._tanks.warnings())


class _Junctions:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.usual = np.full(network.junction_count, STAGNANT)
        """Each one's latest inflow that was not stagnant. Its contaminant came with that flow, so round-off
        that is negligible beside it is left as EPANET has it."""
        self._ends = network.link_from.tolist(), network.link_to.tolist()
        self._links: list[list[int]] = [[] for _ in network.nodes]
        for link, pair in enumerate(zip(*self._ends, strict=True)):
            for node in pair:
                self._links[node].append(link)

    def ration(self, flow: Floats, leaving: Floats) -> Floats:
        """Cut what each junction gives to what it gets: its demand first, and then its links' flows.

        Returns what links then bring to each node, less what they take.
        """
        network, count = self.network, len(leaving)
        upstream = np.where(flow > -STAGNANT, network.link_from, network.link_to)
        ends = network.link_from + network.link_to - upstream, upstream
        brought, taken = (np.bincount(end, np.abs(flow), len(network.nodes)).astype(float) for end in ends)
        own = -leaving.clip(max=0)
        inflow = brought[:count] + own
        lacking = taken[:count] - inflow > NEGLIGIBLE * self._latest(inflow)
        waiting, turns = deque(np.flatnonzero(lacking).tolist()), Counter[int]()
        while waiting:
            node = waiting.popleft()
            if node >= count or turns[node] == _TURNS:
                continue
            gets = max(brought[node] + own[node], 0)
            if taken[node] - gets > NEGLIGIBLE * (gets if gets > STAGNANT else self.usual[node]):
                turns[node] += 1
                waiting += self._cut(node, gets / taken[node], flow, brought, taken)

        self.usual = self._latest(brought[:count] + own)  # only now, since an inflow that was cut never came
        spare = (brought - taken)[:count]
        short = leaving - spare > NEGLIGIBLE * self.usual
        leaving[short] = np.minimum(leaving, spare.clip(0))[short]
        return brought - taken

    def _latest(self, inflow: Floats) -> Floats:
        return np.where(inflow > STAGNANT, inflow, self.usual)

    def _cut(self, node: int, share: float, flow: Floats, brought: Floats, taken: Floats) -> list[int]:
        """Cut a node's outflows to a share, and return the nodes that they reach."""
        touched = []
        for link in self._links[node]:
            before = flow.item(link)
            if not before or self._ends[before <= -STAGNANT][link] != node:
                continue
            flow[link] = before * share if share > NEGLIGIBLE else -0.0  # still open
            for value, sign in (
                (before, -1),
                (flow.item(link), 1),
            ):  # a flow that turns stagnant may turn round
                backward = value <= -STAGNANT
                taken[self._ends[backward][link]] += sign * abs(value)
                brought[self._ends[not backward][link]] += sign * abs(value)
            touched.append(self._ends[0][link] + self._ends[1][link] - node)
        return touched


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
        # A tank that runs dry is made up for those seconds too, or it would give its last water twice.
        excess[(-STAGNANT * seconds <= excess) & (excess <= slack)] = 0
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
