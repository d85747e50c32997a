"""The plan: for each node and step, which earlier values arrive and with what weights.

Without merging, the parcels in a pipe depend on the hydraulics alone, so one plan serves every incident.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints, Structs, offsets
from spotflow.files import scratch_folder
from spotflow.kernels.decorators import tight
from spotflow.network.hydraulics import Hydraulics, drawn_by_consumers
from spotflow.network.network import STAGNANT, LinkKind, Network, NodeKind
from spotflow.transport.linear import parcels, tanks
from spotflow.transport.linear.decay import reaction_rates
from spotflow.transport.linear.order import Graph, build_graph, upstream_first
from spotflow.transport.linear.parcels import CLEAN, NONE, Ledger, push
from spotflow.transport.linear.routing import ROWS_OF_A_TANK, Nodes, Period, route
from spotflow.transport.schedule import Steps, cut_steps

_WINDOW_BYTES = 24 << 20


class Layout(NamedTuple):
    """Where a node's rows are among those of a step."""

    graph: Graph
    first_row: Ints
    """[solution, node]."""
    row_count: Ints
    drawn: Floats
    """[solution, node]: by consumers, in cfs."""


class Window(NamedTuple):
    """Some consecutive steps."""

    first_step: int
    rows: Structs
    """[step - first_step, row]."""
    terms: Structs


@dataclass(frozen=True)
class _WindowOnDisk:
    first_step: int
    stem: Path

    def open(self) -> Window:
        # Copy-on-write, because Numba would compile the sweep again for read-only arrays.
        rows, terms = (np.asarray(np.load(f"{self.stem}-{part}.npy", "c")) for part in ("rows", "terms"))
        return Window(self.first_step, rows, terms)


class Plan:
    """Windows beyond `memory` bytes go to a scratch folder, and a sweep maps one of them at a time."""

    def __init__(self, network: Network, hydraulics: Hydraulics, memory: int) -> None:
        self.steps = cut_steps(network.times, hydraulics.times)
        self._windows: list[Window | _WindowOnDisk] = []
        self._cleanup = ExitStack()
        planner = _Planner(network, hydraulics, self.steps)
        self.layout = planner.layout
        try:
            self._keep(planner.windows(min(_WINDOW_BYTES, memory // 8)), memory * 3 // 4)
        except BaseException:
            self.close()
            raise
        self.ledger = planner.ledger
        """As the last step left it."""
        self.departs = planner.nodes.departs
        self.slot_node = self.ledger.slots["node"][: self.ledger.counts["slots"][0]].copy()

    def _keep(self, windows: Iterator[Window], room: int) -> None:
        folder = None
        for window in windows:
            room -= window.rows.nbytes + window.terms.nbytes
            if room >= 0:
                self._windows.append(window)
                continue
            folder = folder or self._cleanup.enter_context(scratch_folder())
            stem = folder / str(window.first_step)
            np.save(f"{stem}-rows.npy", window.rows)
            np.save(f"{stem}-terms.npy", window.terms)
            self._windows.append(_WindowOnDisk(window.first_step, stem))

    @property
    def windows_on_disk(self) -> int:
        return sum(isinstance(window, _WindowOnDisk) for window in self._windows)

    def windows(self, first_step: int = 0) -> Iterator[Window]:
        """Those that hold `first_step` or a later one."""
        passed = bisect_right([window.first_step for window in self._windows], first_step) - 1
        for window in self._windows[passed:]:
            yield window if isinstance(window, Window) else window.open()

    def close(self) -> None:
        self._cleanup.close()


class _Planner:
    def __init__(self, network: Network, hydraulics: Hydraulics, steps: Steps) -> None:
        self.network, self.hydraulics, self.steps = network, hydraulics, steps
        links, nodes = len(network.links), len(network.nodes)
        row_count = np.where(network.node_kind == NodeKind.TANK, ROWS_OF_A_TANK, 1).astype(np.uint8)
        first_row = np.zeros(hydraulics.demand.shape, np.uint32)
        self.layout = Layout(
            build_graph(network), first_row, row_count, drawn_by_consumers(network, hydraulics)
        )
        self.nodes = Nodes(
            network.node_kind,
            network.mixing,
            network.mixing_zone,
            np.full(nodes, CLEAN, np.int32),
            np.zeros(nodes, bool),
        )
        self.ledger = Ledger(
            counts=np.array([(0, 0, 0, 0, NONE, 1)], parcels.COUNTS),
            rows=np.zeros(0, parcels.ROW),
            terms=np.zeros(0, parcels.TERM),
            amounts=np.zeros(0),
            parcels=np.zeros(links + 2 * nodes, parcels.PARCEL),
            ends=np.full((links + nodes, 2), NONE, np.int32),
            slots=np.zeros(1, parcels.SLOT),
            spare_slot=np.full(nodes, NONE, np.int32),
        )
        _fill(self.ledger, *_first_parcels(network))

    def windows(self, size: int) -> Iterator[Window]:
        """Each of about `size` bytes."""
        first_step, counts = 0, self.ledger.counts[0]
        for step, period in enumerate(self._periods()):
            if step == first_step:
                self._open_window(size)
            self._make_room()
            route(self.ledger, self.layout.graph, self.nodes, period, self.steps.seconds[step])
            rows, terms = self.ledger.rows[: counts["rows"]], self.ledger.terms[: counts["terms"]]
            if rows.nbytes + terms.nbytes >= size or step == len(self.steps.seconds) - 1:
                yield Window(first_step, rows.reshape(step + 1 - first_step, -1), terms)
                first_step = step + 1

    def _open_window(self, size: int) -> None:
        """New arrays, with room to spare: a page that is never written takes no memory."""
        counts = self.ledger.counts[0]
        counts["rows"] = counts["terms"] = counts["first_term"] = 0
        rows, terms = (np.empty(2 * size // kind.itemsize, kind) for kind in (parcels.ROW, parcels.TERM))
        self.ledger = self.ledger._replace(rows=rows, terms=terms)

    def _periods(self) -> Iterator[Period]:
        """The hydraulic solution of each step."""
        direction = front = np.zeros(len(self.network.links), np.int64)
        reacting = self.network.reactions.active
        for solution, steps in enumerate(np.bincount(self.steps.solution)):
            flow = self.hydraulics.flow[solution].astype(float)
            before, direction = (
                direction,
                np.where(np.abs(flow) < STAGNANT, 0, np.sign(flow)).astype(np.int64),
            )
            # As in EPANET, parcels keep their order when the flow turns by way of a stagnant period.
            front = front ^ (before * direction < 0)
            order = self._order(flow, direction)
            self.layout.first_row[solution, order] = offsets(self.layout.row_count[order])[:-1]
            fed = np.where(direction >= 0, self.network.link_to, self.network.link_from)
            period = Period(
                order=order.astype(np.uint32),
                draining=np.argsort(self.layout.first_row[solution].take(fed)).astype(np.uint32),
                flow=np.abs(flow),
                leaving=self.hydraulics.leaving[solution].astype(float),
                downstream=(direction >= 0).astype(np.uint8),
                front=front.astype(np.uint8),
                rate=reaction_rates(self.network, flow) if reacting else np.zeros(0),
                reacting=reacting,
            )
            yield from [period] * steps

    def _order(self, flow: Floats, direction: Ints) -> Ints:
        """EPANET's, unless that enters a cycle by a link which holds less than a step's flow."""
        network, graph = self.network, self.layout.graph
        order, rank = upstream_first(graph, direction), np.empty(len(network.nodes), np.int64)
        rank[order] = np.arange(len(order))
        short = np.abs(flow) * network.times.quality_step > network.pipe_volume
        early = short & (direction * (rank[network.link_to] - rank[network.link_from]) < 0)
        if not early.any():
            return order
        self.nodes.departs[np.where(direction > 0, network.link_to, network.link_from)[early]] = True
        return upstream_first(graph, direction * short)  # a longer link need not be filled first

    def _make_room(self) -> None:
        """Grow the ledger to hold the most that one step can add."""
        counts, queues = self.ledger.counts[0], len(self.ledger.ends)
        rows = int(self.layout.row_count.sum())
        most = {
            "rows": rows,
            "slots": rows,
            "parcels": queues,
            "terms": counts["parcels"] + 4 * queues + 3 * rows,
        }
        if most["terms"] > len(self.ledger.amounts):
            self.ledger = self.ledger._replace(amounts=np.empty(2 * most["terms"]))
        for name, more in most.items():
            array = getattr(self.ledger, name)
            if counts[name] + more > len(array):
                self.ledger = self.ledger._replace(**{name: _copy(array, 2 * (counts[name] + more))})


def _copy(records: Structs, length: int) -> Structs:
    """Copied as bytes, because NumPy copies records a field at a time."""
    copy = np.zeros(length, records.dtype)
    copy[: len(records)].view(np.uint8)[:] = records.view(np.uint8)
    return copy


def _first_parcels(network: Network) -> tuple[Ints, Floats]:
    """The queue and volume of the parcels at the start, a tank's from the bottom up."""
    pipes = np.flatnonzero(network.link_kind <= LinkKind.PIPE)
    tank = np.flatnonzero(network.node_kind == NodeKind.TANK)
    split = tank[network.mixing[tank] == tanks.TWO_COMPARTMENTS]
    stagnant = np.zeros(len(network.nodes))
    stagnant[split] = np.maximum(network.tank_volume - network.mixing_zone, 0)[split]
    return (
        np.concatenate([pipes, len(network.links) + split, len(network.links) + tank]),
        np.concatenate([network.pipe_volume[pipes], stagnant[split], (network.tank_volume - stagnant)[tank]]),
    )


@tight
def _fill(ledger: Ledger, queues: Ints, volumes: Floats) -> None:
    for index in range(len(queues)):
        push(ledger, queues[index], tanks.TOP, volumes[index], CLEAN)
