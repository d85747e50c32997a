"""The `simulate` stage.

Traces are stored in chunks that list their incidents by hash, under one key for all else that they
depend on. So an incident is simulated once, whichever ensemble or study asks for it.
"""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from spotflow.data.arrays import LANES, Bools, Floats, Ints, offsets
from spotflow.data.incidents import Incidents
from spotflow.digest import digest
from spotflow.files import check_unchanged
from spotflow.impacts.assemble import Piece
from spotflow.impacts.traces import Traces
from spotflow.network.network import Network
from spotflow.network.prepare import without_merging
from spotflow.study.checked import Archive, Ensemble
from spotflow.transport.engines import batch_order
from spotflow.workflow.cache.entry import Entry
from spotflow.workflow.cache.keys import key_of
from spotflow.workflow.pools.dask import on_cluster
from spotflow.workflow.pools.local import ChunkTraces, Job, in_processes, in_threads
from spotflow.workflow.session import Session, Stage
from spotflow.workflow.stages.hydraulics import Flows

_CHUNK = {"linear": 256, "epanet": 16, "legacy": 16, "tso": 128}
_CHUNK_VALUES = 2_000_000
"""Incidents times report steps."""
_HASH = np.dtype("S16")


@dataclass(frozen=True, eq=False)
class Simulation:
    """Incident `a` of the ensemble is trace `row[a]` of `chunks[chunk[a]]`."""

    ensemble: Ensemble
    key: str
    chunks: list[Entry]
    chunk: Ints
    row: Ints
    released: Bools
    consumed: Floats
    """By incident, in mg."""

    def pieces(self, first: int) -> Iterator[Piece]:
        """For the table in which the ensemble's incidents start at `first`."""
        ends, onset, health = (
            _step_ends(self.ensemble.source),
            self.ensemble.incidents.onset,
            self.ensemble.health,
        )
        order = np.argsort(self.chunk, kind="stable")
        for at in np.split(order, np.flatnonzero(np.diff(self.chunk[order])) + 1):
            traces = Traces.from_arrays(self.chunks[self.chunk[at[0]]].arrays())
            yield Piece(
                traces, self.row[at], first + at, onset[at], ends, health.fatality_rate if health else None
            )


def pieces_of(simulations: Sequence[Simulation]) -> Iterator[Piece]:
    firsts = offsets([len(simulation.chunk) for simulation in simulations])
    for simulation, first in zip(simulations, firsts.tolist(), strict=False):
        yield from simulation.pieces(first)


def _step_ends(source: Network | Archive) -> Ints:
    if isinstance(source, Archive):
        return source.reader.steps.ends
    step, duration = source.times.report_step, source.times.duration
    return np.minimum(np.arange(-(-duration // step) + 1) * step, duration)


def engine_key(ensemble: Ensemble, flows: Flows | None) -> str:
    """Of all that decides an incident's concentrations."""
    source = ensemble.source
    if isinstance(source, Archive):
        return key_of("simulate", source.digest)
    assert flows
    inp = source.inp if ensemble.engine == "legacy" else without_merging(source.inp)
    return key_of("simulate", flows.key, ensemble.engine, inp.text())


def _context(ensemble: Ensemble, flows: Flows | None, nodes: tuple[str, ...]) -> str:
    """Of all that decides an incident's trace."""
    health, people = ensemble.health, None
    if health and not isinstance(health.population, int | float):
        people = np.array([health.population.get(node, 0.0) for node in nodes], float)
        health = replace(health, population=0.0)
    health = health and replace(health, fatality_rate=None)
    return key_of("simulate", engine_key(ensemble, flows), ensemble.detection_limit, health, people)


def _hashes(ensemble: Ensemble) -> np.ndarray:
    incidents = ensemble.incidents
    if isinstance(ensemble.source, Archive):
        return np.arange(len(incidents)).astype(_HASH)
    sources = np.column_stack(incidents.columns).astype("<f8", copy=False)
    raw, bounds = sources.reshape(-1).view(np.uint8).data, incidents.indptr * sources.strides[0]
    spans = pairwise(bounds)
    hashes = (hashlib.blake2b(raw[start:stop], digest_size=_HASH.itemsize).digest() for start, stop in spans)
    return np.fromiter(hashes, _HASH, len(incidents))


def _locate(
    session: Session, group: str, hashes: np.ndarray
) -> tuple[list[Entry], Ints, Ints, Bools, Floats]:
    """The cached chunks, and the arrays of a `Simulation`. An incident that is in none has chunk -1."""
    entries = session.store.under(group)
    chunk, row, released = np.full(len(hashes), -1), np.zeros(len(hashes), int), np.ones(len(hashes), bool)
    consumed = np.zeros(len(hashes))
    distinct, inverse = np.unique(hashes, return_inverse=True)
    for number, (name, entry) in enumerate(entries.items()):
        arrays = entry.arrays()
        at = np.searchsorted(distinct, arrays["incidents"]).clip(max=len(distinct) - 1)
        wanted = np.flatnonzero((distinct[at] == arrays["incidents"]) & (chunk[at] < 0))
        chunk[at[wanted]], row[at[wanted]], released[at[wanted]] = number, wanted, arrays["released"][wanted]
        consumed[at[wanted]] = arrays["curve-mc"][wanted, -1]
        if len(wanted):
            session.used.add(name)
    return list(entries.values()), chunk[inverse], row[inverse], released[inverse], consumed[inverse]


def simulate(session: Session, ensemble: Ensemble, flows: Flows | None, nodes: tuple[str, ...]) -> Simulation:
    context, hashes = _context(ensemble, flows, nodes), _hashes(ensemble)
    group, key = f"simulate/{context}", digest(context, hashes)
    found = _locate(session, group, hashes)
    absent = np.flatnonzero((found[1] < 0) & ~np.isin(hashes, session.planned.get(group, hashes[:0])))
    missing = absent[np.sort(np.unique(hashes[absent], return_index=True)[1])]
    stage = Stage("simulate", ensemble.name, key, not len(missing), section=f"ensembles.{ensemble.name}")
    stage.incidents = len(missing)
    stage.damaged = not stage.cached and any(name.startswith(group) for name in session.store.damaged)
    session.stages.append(stage)
    if session.options.dry_run:
        session.planned[group] = np.concatenate([session.planned.get(group, hashes[:0]), hashes[missing]])
    elif len(missing):
        with session.running(stage, len(missing)) as task:
            chunks, results = _start(session, ensemble, flows, context, missing)
            with contextlib.closing(results):  # type: ignore[type-var]
                for number, traces in results:
                    held = hashes[chunks[number]]
                    session.store.put(f"{group}/{digest(held)}", None, {"incidents": held, **traces.arrays()})
                    task.advance(len(held))
        found = _locate(session, group, hashes)
    return Simulation(ensemble, key, *found)


def _start(
    session: Session, ensemble: Ensemble, flows: Flows | None, context: str, missing: Ints
) -> tuple[list[Ints], ChunkTraces]:
    """The chunks, as positions in the ensemble, and their traces to come."""
    source, options = ensemble.source, session.options
    fitting = max(_CHUNK_VALUES // len(_step_ends(source)) // LANES, 1) * LANES
    size = min(_CHUNK[ensemble.engine], fitting)
    if isinstance(source, Archive):
        chunks = np.split(missing, range(size, len(missing), size))
        return chunks, _from_archive(source, ensemble, chunks)
    assert flows
    hydraulics = flows.load()
    limit, health = ensemble.detection_limit, ensemble.health
    job = Job(
        context,
        engine_key(ensemble, flows),
        ensemble.engine,
        source,
        hydraulics,
        limit,
        health,
        options.memory,
    )
    chunks = deal(missing[batch_order(source, hydraulics, ensemble.incidents.take(missing))], size)
    work: Iterator[tuple[int, Incidents]] = enumerate(map(ensemble.incidents.take, chunks))
    if session.client:
        return chunks, on_cluster(job, work, session.client)
    session.announce_compiling("simulate", ensemble.engine)
    pool = in_threads if ensemble.engine == "linear" else in_processes
    return chunks, pool(job, work, min(session.jobs, len(chunks)))


def deal(order: Ints, size: int) -> list[Ints]:
    """Chunks of at most `size`, to which whole batches are dealt like cards.

    A batch at one end of the order can cost a hundred times one at the other. Chunks of like cost keep every
    worker busy to the end, and make the time left true.
    """
    batch = min(size, LANES)
    batches = np.split(order, range(batch, len(order), batch))
    count = -(-len(batches) // (size // batch))
    return [np.concatenate(batches[first::count]) for first in range(count)]


def _from_archive(archive: Archive, ensemble: Ensemble, chunks: list[Ints]) -> ChunkTraces:
    from spotflow.impacts.tally import build_exposure
    from spotflow.transport.tso import trace_tso

    exposure = build_exposure(archive.reader.steps, ensemble.detection_limit, ensemble.health)
    for number, chosen in enumerate(chunks):
        traces = trace_tso(archive.reader, chosen, exposure)
        check_unchanged(archive.stamps)
        yield number, traces
