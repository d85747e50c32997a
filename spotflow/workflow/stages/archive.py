"""Simulating into a TSO or an ERD, on every core. The bytes do not depend on how many there are."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from spotflow.data.arrays import LANES, Bools, Floats, Ints
from spotflow.data.incidents import Incidents
from spotflow.formats.archive import ArchiveWriter
from spotflow.formats.erd.writer import ErdWriter
from spotflow.formats.tso.concentrations import Shape
from spotflow.network.geometry import Geometry
from spotflow.network.hydraulics import Hydraulics
from spotflow.network.network import Network
from spotflow.transport.engines import PLAN_MEMORY, Engine, open_engine
from spotflow.transport.tso import archive_header
from spotflow.workflow.pools.local import Finished, in_order, in_processes, in_threads

if TYPE_CHECKING:
    from spotflow.transport.msx.engine import MsxEngine

_WORTH_A_PROCESS = 5_000_000
"""Incidents times nodes times quality steps. EPANET does fewer before a process has started."""
_MOST_IN_A_PROCESS = 32


class _Record(NamedTuple):
    data: bytes
    released: bool


def epanet_workers(network: Network, incidents: int, jobs: int) -> tuple[int, int]:
    """How many processes are worth starting for EPANET's own runs, and how many incidents make a task."""
    each = len(network.nodes) * -(-network.times.duration // network.times.quality_step)
    jobs = min(jobs, incidents, incidents * each // _WORTH_A_PROCESS)
    return jobs, min(_MOST_IN_A_PROCESS, -(-incidents // (4 * max(jobs, 1))))


def simulate_to_archive(
    writer: ArchiveWriter,
    network: Network,
    geometry: Geometry,
    hydraulics: Hydraulics,
    incidents: Incidents,
    engine: str,
    advance: Callable[[int], None],
    jobs: int = 1,
    memory: int = PLAN_MEMORY,
) -> Bools:
    """Stream each incident into the writer's files. Returns which incidents release anything."""
    header, released = archive_header(network, geometry, hydraulics, engine), []
    steps, nodes = header.steps.demand.shape
    shape = max(nodes, len(network.links)) if network.chemistry else nodes, steps  # a wall species is by link

    def chunks(size: int) -> list[tuple[ArchiveWriter, Shape, int, Incidents]]:
        firsts = range(0, len(incidents), size)
        return [
            (writer, shape, at, incidents.take(np.arange(at, min(at + size, len(incidents)))))
            for at in firsts
        ]

    def records(finished: Finished[list[_Record]]) -> Iterator[bytes]:
        for chunk in in_order(finished):
            for record in chunk:
                released.append(record.released)
                yield record.data
            advance(len(chunk))

    with contextlib.ExitStack() as stack:
        if engine == "linear":
            opened = stack.enter_context(contextlib.closing(open_engine(engine, network, hydraulics, memory)))
            # A batch's concentrations are all in memory at once, so large ones are shared out.
            size = min(LANES, max(LANES // jobs, memory // (8 * nodes * steps * jobs), 1))
            finished = in_threads(_records, ((opened, *chunk) for chunk in chunks(size)), jobs)
        elif engine == "msx":  # slow, and apart so that a crash can be reported
            tasks = ((engine, network, hydraulics, *chunk) for chunk in chunks(1))
            finished = in_processes(_records_apart, tasks, min(jobs, len(incidents)), "EPANET-MSX")
        else:
            jobs, size = epanet_workers(network, len(incidents), jobs)
            tasks = ((engine, network, hydraulics, *chunk) for chunk in chunks(size))
            if jobs > 1:
                finished = in_processes(_records_apart, tasks, jobs, f"the {engine} engine")
            else:
                finished = ((number, _records_apart(*task)) for number, task in enumerate(tasks))
        writer.write(header, incidents, records(stack.enter_context(contextlib.closing(finished))))
    return np.array(released)


def _records(
    engine: Engine, writer: ArchiveWriter, shape: Shape, first: int, incidents: Incidents
) -> list[_Record]:
    found: Iterable[Sequence[tuple[Ints, Floats]]]
    if isinstance(writer, ErdWriter) and writer.species:
        kept = [at for at, species in enumerate(writer.species) if species.kept]
        found = ([run[:2] for run in runs] for runs in cast("MsxEngine", engine).runs(incidents, kept))
    else:
        found = ([series] for series in engine.series(incidents))
    return [
        _Record(writer.record(incident, by_species, shape), any(values.any() for _, values in by_species))
        for incident, by_species in enumerate(found, first)
    ]


def _records_apart(
    name: str,
    network: Network,
    hydraulics: Hydraulics,
    writer: ArchiveWriter,
    shape: Shape,
    first: int,
    incidents: Incidents,
) -> list[_Record]:
    """With an engine of its own, as a process needs."""
    with contextlib.closing(open_engine(name, network, hydraulics)) as engine:
        return _records(engine, writer, shape, first, incidents)
