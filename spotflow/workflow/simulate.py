"""The `hydraulics` and `simulate` stages.

Traces are stored in chunks that list their incidents by hash, under one key for all else that they
depend on. So an incident is simulated once, whichever ensemble or study asks for it.
"""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.data.incidents import Incidents
from spotflow.digest import digest, file_digest
from spotflow.files import check_unchanged
from spotflow.impacts.assemble import Piece
from spotflow.impacts.traces import Traces
from spotflow.network.hydraulics import Hydraulics, solve_hydraulics
from spotflow.network.libraries import library
from spotflow.network.model import Network
from spotflow.network.prepare import hydraulic_part, without_merging
from spotflow.study.model import Archive, Ensemble, Model
from spotflow.transport.engines import batch_order
from spotflow.warm import load_compiler
from spotflow.workflow.cluster import on_cluster
from spotflow.workflow.entry import Entry
from spotflow.workflow.session import Session, Stage, key_of
from spotflow.workflow.workers import Job, Results, in_processes, in_threads

_CHUNK = {"linear": 256, "epanet": 16, "legacy": 16, "tso": 128}
_CHUNK_VALUES = 2_000_000
"""Incidents times report steps."""
_BATCH = 32
_HASH = np.dtype("S16")


@dataclass(frozen=True, eq=False)
class Flows:
    key: str
    entry: Entry | None
    """None in a dry run, if it is not cached."""

    @property
    def warnings(self) -> list[str]:
        return list(self.entry.facts) if self.entry else []

    def load(self) -> Hydraulics:
        assert self.entry
        return Hydraulics(**self.entry.arrays(), warnings=tuple(self.entry.facts))


def solve_flows(session: Session, model: Model) -> Flows:
    legacy = model.engine == "legacy"
    used = library(model.release)
    inp = hydraulic_part(model.network.inp)  # its warnings give the user's ids
    key = key_of("hydraulics", inp.text(), inp.originals, used.version, file_digest(used.path))
    stage, entry = session.look_up("hydraulics", "network", key, "network")
    if entry is None and not session.options.dry_run:
        with session.running(stage), ThreadPoolExecutor(1) as beside:
            if model.engine != "legacy" and session.jobs > 1:
                beside.submit(load_compiler)  # EPANET takes one core, and the simulation comes next
            arrays = vars(solve_hydraulics(model.network, legacy=legacy)).copy()
            entry = session.store.put(stage.entry_name, arrays.pop("warnings"), arrays)
    return Flows(key, entry)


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
) -> tuple[list[Ints], Results]:
    """The chunks, as positions in the ensemble, and their traces to come."""
    source, options = ensemble.source, session.options
    fitting = max(_CHUNK_VALUES // len(_step_ends(source)) // _BATCH, 1) * _BATCH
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
    batch = min(size, _BATCH)
    batches = np.split(order, range(batch, len(order), batch))
    count = -(-len(batches) // (size // batch))
    return [np.concatenate(batches[first::count]) for first in range(count)]


def _from_archive(archive: Archive, ensemble: Ensemble, chunks: list[Ints]) -> Results:
    from spotflow.impacts.tally import build_exposure
    from spotflow.transport.archive import trace_archive

    exposure = build_exposure(archive.reader.steps, ensemble.detection_limit, ensemble.health)
    for number, chosen in enumerate(chunks):
        traces = trace_archive(archive.reader, chosen, exposure)
        check_unchanged(archive.stamps)
        yield number, traces
