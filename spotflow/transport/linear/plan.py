"""The plan: for each node and step, which earlier values arrive and with what weights.

Without merging, the parcels in a pipe depend on the hydraulics alone, so one plan serves every incident.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints, Structs, offsets
from spotflow.files import scratch_folder
from spotflow.kernels.decorators import tight
from spotflow.network.hydraulics import Period, drawn_by_consumers
from spotflow.network.network import LinkKind, Network, NodeKind
from spotflow.transport.linear import parcels, tanks
from spotflow.transport.linear.blocks import Block, cut_blocks, find_groups, take_turns
from spotflow.transport.linear.decay import reaction_rates
from spotflow.transport.linear.order import Graph, build_graph
from spotflow.transport.linear.parcels import CLEAN, NONE, RUN, Ledger, Pool, new_pool, push
from spotflow.transport.linear.routing import ROWS_OF_A_TANK, Nodes, route
from spotflow.transport.schedule import cut_steps

_WINDOW_BYTES = 24 << 20


class Layout(NamedTuple):
    """What a sweep needs of the network."""

    graph: Graph
    first_step: Ints
    """By block, and then the count of steps."""
    drawn: Floats
    """[node, solution]: by consumers, in cfs."""


class Window(NamedTuple):
    """Some consecutive blocks."""

    first_block: int
    group: Ints
    """[block - first_block, node]."""
    first_row: Ints
    """[block - first_block, group]. A group's rows end where the next one's begin."""
    rows: Structs
    terms: Structs


_ARRAYS = Window._fields[1:]


@dataclass(frozen=True)
class _WindowOnDisk:
    first_block: int
    stem: Path

    def open(self) -> Window:
        # Copy-on-write, because Numba would compile the sweep again for read-only arrays.
        arrays = (np.asarray(np.load(f"{self.stem}-{name}.npy", "c")) for name in _ARRAYS)
        return Window(self.first_block, *arrays)


class Plan:
    """It can be made while the periods are still being solved.

    Windows beyond `memory` bytes go to a scratch folder, and a sweep maps one of them at a time.
    """

    def __init__(self, network: Network, periods: Iterable[Period], memory: int) -> None:
        self._windows: list[Window | _WindowOnDisk] = []
        self.files = ExitStack()
        """Closing it removes the scratch folder."""
        planner, events, drawn = _Planner(network), [], []

        def noted(period: Period) -> Period:
            events.append(period.time)
            drawn.append(drawn_by_consumers(network, period))
            return period

        try:
            self._keep(planner.windows(map(noted, periods), min(_WINDOW_BYTES, memory // 8)), memory * 3 // 4)
        except BaseException:
            self.close()
            raise
        self.steps = cut_steps(network.times, np.array(events))
        self.layout = Layout(planner.graph, offsets(planner.lengths), np.column_stack(drawn))
        self.departs = planner.nodes.departs
        self.slot_count = int(planner.ledger.slots.used[0])

    def _keep(self, windows: Iterator[Window], room: int) -> None:
        folder = None
        for window in windows:
            room -= sum(array.nbytes for array in window[1:])
            if room >= 0:
                self._windows.append(window)
                continue
            folder = folder or self.files.enter_context(scratch_folder())
            stem = folder / str(window.first_block)
            for name in _ARRAYS:
                np.save(f"{stem}-{name}.npy", getattr(window, name))
            self._windows.append(_WindowOnDisk(window.first_block, stem))

    @property
    def windows_on_disk(self) -> int:
        return sum(isinstance(window, _WindowOnDisk) for window in self._windows)

    def windows(self, first_block: int = 0) -> Iterator[Window]:
        """Those that hold `first_block` or a later one."""
        passed = bisect_right([window.first_block for window in self._windows], first_block) - 1
        for window in self._windows[passed:]:
            yield window if isinstance(window, Window) else window.open()

    def close(self) -> None:
        self.files.close()


class _Planner:
    def __init__(self, network: Network) -> None:
        self.network, self.graph = network, build_graph(network)
        links, nodes = len(network.links), len(network.nodes)
        self.row_count = np.where(network.node_kind == NodeKind.TANK, ROWS_OF_A_TANK, 1)
        self.lengths: list[int] = []
        """Of the blocks so far, in steps."""
        self.nodes = Nodes(
            network.node_kind,
            network.mixing,
            network.mixing_zone,
            np.full(nodes, CLEAN, np.int32),
            np.zeros(nodes, bool),
        )
        self.ledger = Ledger(
            counts=np.array([(0, 0, 0, -1)], parcels.COUNTS),
            rows=np.zeros(0, parcels.ROW),
            terms=np.zeros(0, parcels.TERM),
            amounts=np.zeros(0),
            parcels=new_pool(parcels.PARCEL, links + nodes, RUN * (links + nodes)),
            ends=np.full((links + nodes, 2), NONE, np.int32),
            slots=new_pool(parcels.SLOT, nodes, 1, reserved=CLEAN + 1),
            kept=np.zeros((0, 0)),
        )
        _fill(self.ledger, *_first_parcels(network))

    def windows(self, periods: Iterable[Period], size: int) -> Iterator[Window]:
        """Each of about `size` bytes."""
        blocks, counts = (
            cut_blocks(self.network, self.graph, periods, self.nodes.departs),
            self.ledger.counts[0],
        )
        for first in blocks:
            self._open_window(size)
            first_block, routed = len(self.lengths), []
            for block in chain([first], blocks):
                routed.append(self._route(block))
                rows, terms = self.ledger.rows[: counts["rows"]], self.ledger.terms[: counts["terms"]]
                if rows.nbytes + terms.nbytes >= size:
                    break
            group, first_row = map(np.array, zip(*routed, strict=True))
            yield Window(first_block, group, first_row, rows, terms)

    def _route(self, block: Block) -> tuple[Ints, Ints]:
        """Returns the block's `group` and `first_row`, as in a window."""
        self.lengths.append(len(block.seconds))
        self._make_room(len(block.seconds))
        group = find_groups(self.network, self.graph, block)
        sizes = np.bincount(group, self.row_count, len(group)).astype(np.int64) * len(block.seconds)
        first_row = (self.ledger.counts["rows"][0] + offsets(sizes)).astype(np.uint32)
        if self.network.reactions.active:
            self.ledger = self.ledger._replace(kept=self._kept(block))
        route(self.ledger, self.graph, self.nodes, block, take_turns(block, group))
        return group, first_row

    def _open_window(self, size: int) -> None:
        """New arrays, with room to spare: a page that is never written takes no memory."""
        counts = self.ledger.counts[0]
        counts["rows"], counts["terms"], counts["first_term"] = 1, 0, 0
        rows, terms = (np.empty(2 * size // kind.itemsize + 1, kind) for kind in (parcels.ROW, parcels.TERM))
        rows[0] = 0  # only there to say where the next row's terms begin
        self.ledger = self.ledger._replace(rows=rows, terms=terms)

    def _kept(self, block: Block) -> Floats:
        rates = np.column_stack([reaction_rates(self.network, flow) for flow in block.solutions.flow])
        return np.maximum(1 + rates.take(block.solution, axis=1) * block.seconds, 0)

    def _make_room(self, steps: int) -> None:
        """Grow the ledger to hold the most that a block can add."""
        ledger, counts = self.ledger, self.ledger.counts[0]
        rows, pushes = steps * int(self.row_count.sum()), steps * len(ledger.ends)
        terms = int(ledger.parcels.used[0]) + 5 * pushes + 3 * rows
        self.ledger = ledger._replace(
            rows=_with_room(ledger.rows, counts["rows"], rows),
            terms=_with_room(ledger.terms, counts["terms"], terms),
            amounts=_with_room(ledger.amounts, 0, terms),
            parcels=_pool_with_room(ledger.parcels, pushes),
            slots=_pool_with_room(ledger.slots, rows),
        )


def _with_room(array: Structs, used: int, more: int) -> Structs:
    """Ample, since a page that is never written takes no memory."""
    if used + more <= len(array):
        return array
    copy = np.zeros(4 * (used + more), array.dtype)
    copy[:used].view(np.uint8)[:] = array[:used].view(np.uint8)  # NumPy copies records a field at a time
    return copy


def _pool_with_room(pool: Pool, more: int) -> Pool:
    return pool._replace(records=_with_room(pool.records, pool.used[0], more + RUN * len(pool.spare)))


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
