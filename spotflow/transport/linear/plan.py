"""The plan: for each node and step, which earlier values arrive and with what weights.

Without merging, the parcels in a pipe depend on the hydraulics alone, so one plan serves every incident.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spotflow.compiled import tight
from spotflow.data.arrays import Floats, Ints, Records
from spotflow.files import scratch_folder
from spotflow.network.hydraulics import Hydraulics
from spotflow.network.model import STAGNANT, LinkKind, Network, NodeKind
from spotflow.transport.linear import parcels, tanks
from spotflow.transport.linear.decay import reaction_rates
from spotflow.transport.linear.order import Graph, build_graph, upstream_first
from spotflow.transport.linear.parcels import CLEAN, NONE, Ledger, push
from spotflow.transport.linear.routing import Nodes, Period, route
from spotflow.transport.schedule import quality_steps

_WINDOW_BYTES = 32 << 20
_ROWS_OF_A_TANK = 5


class Steps(NamedTuple):
    """The quality steps, cut at hydraulic events."""

    seconds: Floats
    solution: Ints
    quality_step: Ints
    weight: Floats
    """Of its values in a report step's mean: 0 unless it ends a quality step."""
    report: Ints
    """The report step that it completes, or 0."""


class Window(NamedTuple):
    """The rows of some consecutive steps."""

    first_step: int
    bounds: Ints
    """Step `first_step + i` has rows `bounds[i]:bounds[i + 1]`. Row 0 only marks where terms start."""
    rows: Records
    terms: Records


@dataclass(frozen=True)
class _WindowOnDisk:
    first_step: int
    bounds: Ints
    stem: Path

    def open(self) -> Window:
        # Copy-on-write, because Numba would compile the sweep again for read-only arrays.
        rows, terms = (np.asarray(np.load(f"{self.stem}-{part}.npy", "c")) for part in ("rows", "terms"))
        return Window(self.first_step, self.bounds, rows, terms)


def cut_steps(network: Network, hydraulics: Hydraulics) -> Steps:
    quality = quality_steps(network.times)
    cuts = np.union1d(quality.end, hydraulics.times[hydraulics.times < network.times.duration])
    within = np.searchsorted(quality.end, cuts[1:])
    ends_quality = quality.end[within] == cuts[1:]
    ends_report = ends_quality & (np.diff(quality.report, append=-1) != 0)[within]
    return Steps(
        seconds=np.diff(cuts).astype(float),
        solution=np.searchsorted(hydraulics.times, cuts[:-1], "right") - 1,
        quality_step=within,
        weight=quality.weight[within] * ends_quality,
        report=quality.report[within] * ends_report,
    )


class Plan:
    """Windows beyond `memory` bytes go to a scratch folder, and a sweep maps one of them at a time."""

    def __init__(self, network: Network, hydraulics: Hydraulics, memory: int) -> None:
        self.graph = build_graph(network)
        self.steps = cut_steps(network, hydraulics)
        self._windows: list[Window | _WindowOnDisk] = []
        self._cleanup = ExitStack()
        planner = _Planner(network, hydraulics, self.graph, self.steps)
        try:
            self._keep(planner.windows(min(_WINDOW_BYTES, memory // 8)), memory * 3 // 4)
        except BaseException:
            self.close()
            raise
        self.ledger = planner.ledger
        """As the last step left it."""
        self.slot_count = int(self.ledger.counts["slots"][0])

    def _keep(self, windows: Iterator[Window], room: int) -> None:
        folder = None
        for window in windows:
            room -= window.rows.nbytes + window.terms.nbytes
            if room >= 0:
                self._windows.append(window._replace(rows=_copy(window.rows), terms=_copy(window.terms)))
                continue
            folder = folder or self._cleanup.enter_context(scratch_folder())
            stem = folder / str(window.first_step)
            np.save(f"{stem}-rows.npy", window.rows)
            np.save(f"{stem}-terms.npy", window.terms)
            self._windows.append(_WindowOnDisk(window.first_step, window.bounds, stem))

    @property
    def windows_on_disk(self) -> int:
        return sum(isinstance(window, _WindowOnDisk) for window in self._windows)

    def windows(self, first_step: int = 0) -> Iterator[Window]:
        """Those that hold `first_step` or a later one."""
        for window in self._windows:
            if window.first_step + len(window.bounds) - 1 > first_step:
                yield window if isinstance(window, Window) else window.open()

    def close(self) -> None:
        self._cleanup.close()


class _Planner:
    def __init__(self, network: Network, hydraulics: Hydraulics, graph: Graph, steps: Steps) -> None:
        self.network, self.hydraulics, self.graph, self.steps = network, hydraulics, graph, steps
        links, nodes = len(network.links), len(network.nodes)
        self.nodes = Nodes(network.node_kind, network.mixing, network.mixing_zone, np.full(nodes, CLEAN))
        self.ledger = Ledger(
            counts=np.array([(1, 0, 0, 0, NONE, 1)], parcels.COUNTS),
            rows=np.zeros(1, parcels.ROW),
            terms=np.zeros(0, parcels.TERM),
            parcels=np.zeros(links + 2 * nodes, parcels.PARCEL),
            ends=np.full((links + nodes, 2), NONE, np.int32),
            slots=np.zeros(1, parcels.SLOT),
            spare_slot=np.full(nodes, NONE, np.int32),
        )
        _fill(self.ledger, *_first_parcels(network))

    def windows(self, size: int) -> Iterator[Window]:
        """Each of about `size` bytes, and valid until the next is asked for."""
        bounds, first_step, counts = [1], 0, self.ledger.counts[0]
        for step, period in enumerate(self._periods()):
            self._make_room()
            route(self.ledger, self.graph, self.nodes, period, self.steps.seconds[step])
            bounds.append(int(counts["rows"]))
            rows, terms = self.ledger.rows[: counts["rows"]], self.ledger.terms[: counts["terms"]]
            if rows.nbytes + terms.nbytes >= size or step == len(self.steps.seconds) - 1:
                yield Window(first_step, np.array(bounds), rows, terms)
                bounds, first_step = [1], step + 1
                counts["rows"], counts["terms"], counts["first_term"] = 1, 0, 0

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
            period = Period(
                order=upstream_first(self.graph, direction),
                flow=np.abs(flow),
                demand=self.hydraulics.demand[solution].astype(float),
                downstream=(direction >= 0).astype(np.int64),
                front=front,
                rate=reaction_rates(self.network, flow) if reacting else np.zeros(0),
                reacting=reacting,
            )
            yield from [period] * steps

    def _make_room(self) -> None:
        """Grow the ledger to hold the most that one step can add."""
        counts, queues = self.ledger.counts[0], len(self.ledger.ends)
        rows = _ROWS_OF_A_TANK * len(self.network.nodes)
        most = {
            "rows": rows,
            "slots": rows,
            "parcels": queues,
            "terms": counts["parcels"] + 4 * queues + 3 * rows,
        }
        for name, more in most.items():
            array = getattr(self.ledger, name)
            if counts[name] + more > len(array):
                self.ledger = self.ledger._replace(**{name: _copy(array, 2 * (counts[name] + more))})


def _copy(records: Records, length: int | None = None) -> Records:
    """Copied as bytes, because NumPy copies records a field at a time."""
    copy = np.zeros(length or len(records), records.dtype)
    copy[: len(records)].view(np.uint8)[:] = records.view(np.uint8)
    return copy


def _first_parcels(network: Network) -> tuple[Ints, Floats]:
    """The queue and volume of the parcels at the start, a tank's from the bottom up."""
    pipes = np.flatnonzero(network.link_kind == LinkKind.PIPE)
    tank = np.flatnonzero(network.node_kind == NodeKind.TANK)
    split = tank[network.mixing[tank] == tanks.TWO_COMPARTMENTS]
    stagnant = np.zeros(len(network.nodes))
    stagnant[split] = np.maximum(network.tank_volume - network.mixing_zone, 0)[split]
    pipe_volume = 0.785398 * network.length[pipes] * network.diameter[pipes] ** 2  # EPANET's pi / 4
    return (
        np.concatenate([pipes, len(network.links) + split, len(network.links) + tank]),
        np.concatenate([pipe_volume, stagnant[split], (network.tank_volume - stagnant)[tank]]),
    )


@tight
def _fill(ledger: Ledger, queues: Ints, volumes: Floats) -> None:
    for index in range(len(queues)):
        push(ledger, queues[index], tanks.TOP, volumes[index], CLEAN)
