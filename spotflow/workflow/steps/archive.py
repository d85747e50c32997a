"""Simulating into a TSO or an ERD, on every core. The bytes do not depend on how many there are."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from spotflow.data.arrays import LANES, Bools, Floats, Ints
from spotflow.data.incidents import Incidents
from spotflow.digest import digest
from spotflow.formats.archive import ArchiveWriter
from spotflow.formats.erd.writer import ErdWriter
from spotflow.formats.tso.concentrations import Shape
from spotflow.formats.tso.file import TsoWriter
from spotflow.names import file_name
from spotflow.network.geometry import Geometry
from spotflow.network.hydraulics import Hydraulics
from spotflow.network.network import Network
from spotflow.study.checked import CheckedStudy, Ensemble
from spotflow.transport.engines import PLAN_MEMORY, Engine, open_engine
from spotflow.transport.traits import TRAITS
from spotflow.transport.tso import archive_header
from spotflow.version import __version__
from spotflow.workflow.pools.local import Finished, in_order, in_processes, in_threads
from spotflow.workflow.progress import Task
from spotflow.workflow.steps.hydraulics import HydraulicsStep
from spotflow.workflow.steps.simulate import SimulateStep
from spotflow.workflow.steps.step import Context, Found, Promised, Step

if TYPE_CHECKING:
    from spotflow.transport.msx.engine import MsxEngine

_WORTH_A_PROCESS = 5_000_000
"""Incidents times nodes times quality steps. EPANET does fewer before a process has started."""
_MOST_IN_A_PROCESS = 32


class _Record(NamedTuple):
    data: bytes
    released: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class ArchiveStep(Step[bool]):
    """Write an ensemble's TSO. Concentrations are not cached, so that takes a simulation of its own."""

    kind = "simulate"

    ensemble: Ensemble
    geometry: Geometry
    flows: HydraulicsStep

    @property
    def needs(self) -> list[Step[Any]]:
        return [self.flows]

    def why_else(self, changed: Sequence[Step[Any]]) -> str:
        return "the hydraulics change" if changed else ""

    def look_up(self, context: Context, promised: Promised) -> Found:
        is_there = bool(context.out and context.out.has(self.key))
        return Found(is_there, incidents=0 if is_there else len(self.ensemble.incidents))

    def load(self, context: Context) -> bool:
        return self.run(context, Task())  # the folder writes nothing that it has

    def run(self, context: Context, task: Task) -> bool:
        def write(folder: Path) -> None:
            assert isinstance(self.ensemble.source, Network)
            simulate_to_archive(
                TsoWriter(folder / self.name),
                self.ensemble.source,
                self.geometry,
                context[self.flows].load(),
                self.ensemble.incidents,
                self.ensemble.engine,
                task.advance,
                context.resources.jobs,
                context.resources.memory,
            )

        assert context.out
        context.out.stage(write, self.key)
        return True


def archive_steps(study: CheckedStudy, simulations: Sequence[SimulateStep]) -> Iterator[ArchiveStep]:
    for step in simulations if study.writes_tso else ():
        if not (study.model and step.flows and isinstance(step.ensemble.source, Network)):
            continue
        name = file_name(
            f"{study.name}_{step.ensemble.name}.tso" if len(simulations) > 1 else f"{study.name}.tso"
        )
        geometry = study.model.geometry
        content = study.nodes, study.model.network.links, geometry.coordinates, step.ensemble.incidents
        yield ArchiveStep(
            name=name,
            key=digest(__version__, name, step.transport_key, *content),
            section=step.section,
            reads=(*step.reads, "outputs.tso", "name"),
            ignores=step.ignores,
            ensemble=step.ensemble,
            geometry=geometry,
            flows=step.flows,
        )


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
        if TRAITS[engine].is_linear:
            opened = stack.enter_context(contextlib.closing(open_engine(engine, network, hydraulics, memory)))
            # A batch's concentrations are all in memory at once, so large ones are shared out.
            size = min(LANES, max(LANES // jobs, memory // (8 * nodes * steps * jobs), 1))
            finished = in_threads(_records, ((opened, *chunk) for chunk in chunks(size)), jobs)
        elif TRAITS[engine].has_chemistry:  # slow, and apart so that a crash can be reported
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
