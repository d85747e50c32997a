"""The `simulate` stage.

Traces are stored in chunks that list their incidents by hash, under one key for all else that they
depend on. So an incident is simulated once, whichever ensemble or study asks for it.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints, offsets
from spotflow.data.health import Yardstick
from spotflow.data.incidents import Incidents
from spotflow.digest import digest, file_digest
from spotflow.impacts.assemble import Piece
from spotflow.impacts.health import population
from spotflow.impacts.traces import Traces
from spotflow.network.hydraulics import report_steps
from spotflow.network.network import Network
from spotflow.network.prepare import without_merging
from spotflow.study.checked import Archive, Ensemble
from spotflow.workflow.cache.entry import Entry
from spotflow.workflow.cache.keys import key_of
from spotflow.workflow.pools.bench import Bench, Job, trace_here
from spotflow.workflow.pools.dask import on_cluster
from spotflow.workflow.pools.local import in_processes, in_threads
from spotflow.workflow.progress import Task
from spotflow.workflow.session import Session, Stage
from spotflow.workflow.stages.hydraulics import Flows
from spotflow.workflow.stages.sweeps import HASH, Need, Sweeps, incident_hashes

_PLAN_BYTES = 45
"""About what a plan takes for each node and quality step."""


@dataclass(frozen=True, eq=False)
class Wanted:
    """An ensemble to simulate."""

    ensemble: Ensemble
    nodes: tuple[str, ...]
    flows: Flows | None = None
    usual: Flows | None = None
    """The hydraulics with the file's own demands, if they differ and people are counted by them."""
    condition: str = ""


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


def engine_key(source: Network | Archive, engine: str, flows: Flows | None) -> str:
    """Of all that decides an incident's concentrations."""
    if isinstance(source, Archive):
        return key_of("simulate", source.digest)
    assert flows
    if chemistry := source.chemistry:
        from spotflow.transport.msx.binding import library_path

        reactions = chemistry.text, chemistry.measured, file_digest(library_path())
        return key_of("simulate", flows.key, engine, source.inp.text(), *reactions)
    inp = source.inp if engine == "legacy" else without_merging(source.inp)
    return key_of("simulate", flows.key, engine, inp.text())


def _context(wanted: Wanted, engine: str) -> str:
    """Of all that decides an incident's trace."""
    yardstick, people = wanted.ensemble.yardstick, None
    if health := yardstick.health:
        if not isinstance(health.population, int | float):
            people = np.array([health.population.get(node, 0.0) for node in wanted.nodes], float)
            health = replace(health, population=0.0)
        yardstick = replace(yardstick, health=replace(health, fatality_rate=None))
    return key_of("simulate", engine, yardstick, people)


def _locate(
    session: Session, group: str, hashes: np.ndarray
) -> tuple[list[Entry], Ints, Ints, Bools, Floats]:
    """The cached chunks, and the arrays of a `Simulation`. An incident that is in none has chunk -1."""
    entries = session.store.under(group)
    distinct, inverse = np.unique(hashes, return_inverse=True)
    chunk, row = np.full(len(distinct), -1), np.zeros(len(distinct), int)
    released, consumed = np.ones(len(distinct), bool), np.zeros(len(distinct))
    for number, (name, entry) in enumerate(entries.items()):
        arrays = entry.arrays()
        at = np.searchsorted(distinct, arrays["incidents"]).clip(max=len(distinct) - 1)
        wanted = np.flatnonzero((distinct[at] == arrays["incidents"]) & (chunk[at] < 0))
        chunk[at[wanted]], row[at[wanted]] = number, wanted
        released[at[wanted]], consumed[at[wanted]] = (
            arrays["released"][wanted],
            arrays["curve-mc"][wanted, -1],
        )
        if len(wanted):
            session.used.add(name)
    return list(entries.values()), chunk[inverse], row[inverse], released[inverse], consumed[inverse]


class _Lacking(NamedTuple):
    wanted: Wanted
    incidents: Ints
    hashes: np.ndarray


def simulate(session: Session, ensembles: Sequence[Wanted]) -> list[Simulation]:
    """All at once, so that those which can share a sweep do."""
    engine_of, hashes_of = functools.cache(engine_key), functools.cache(_hashes)
    planned = session.planned if session.options.dry_run else {}
    lacking: dict[str, dict[str, list[_Lacking]]] = {}
    sought, due = [], []
    for wanted in ensembles:
        ensemble, engine = (
            wanted.ensemble,
            engine_of(wanted.ensemble.source, wanted.ensemble.engine, wanted.flows),
        )
        context, hashes = _context(wanted, engine), hashes_of(ensemble.incidents, ensemble.engine)
        group, key = f"simulate/{context}", digest(context, hashes)
        uncached = _locate(session, group, hashes)[1] < 0
        absent = np.flatnonzero(uncached & ~np.isin(hashes, planned.get(group, hashes[:0])))
        missing = absent[np.sort(np.unique(hashes[absent], return_index=True)[1])]
        section, count = f"ensembles.{ensemble.name}", len(missing)
        stage = Stage("simulate", ensemble.name, key, not count, section, wanted.condition, incidents=count)
        stage.damaged = not stage.cached and any(name.startswith(group) for name in session.store.damaged)
        session.stages.append(stage)
        sought.append((ensemble, key, group, hashes))
        if count:
            planned[group] = np.concatenate([planned.get(group, hashes[:0]), hashes[missing]])
            lacking.setdefault(engine, {}).setdefault(group, []).append(
                _Lacking(wanted, missing, hashes[missing])
            )
            due.append(stage)
    if due and not session.options.dry_run:
        with session.running(due, sum(stage.incidents for stage in due)) as task:
            for engine_name in dict.fromkeys(wanted.ensemble.engine for wanted in ensembles):
                jobs = {
                    key: groups
                    for key, groups in lacking.items()
                    if _first(groups).ensemble.engine == engine_name
                }
                _run(session, jobs, task)
    return [
        Simulation(ensemble, key, *_locate(session, group, hashes)) for ensemble, key, group, hashes in sought
    ]


def _hashes(incidents: Incidents, engine: str) -> np.ndarray:
    return np.arange(len(incidents)).astype(HASH) if engine == "tso" else incident_hashes(incidents)


def _first(groups: Mapping[str, list[_Lacking]]) -> Wanted:
    return next(iter(groups.values()))[0].wanted


def _run(session: Session, jobs: Mapping[str, Mapping[str, list[_Lacking]]], task: Task) -> None:
    """Simulate and store the jobs of one engine."""
    if not jobs:
        return
    first = _first(next(iter(jobs.values())))
    engine, source, beside = first.ensemble.engine, first.ensemble.source, 1
    if engine == "linear" and isinstance(source, Network) and not session.client:
        size = _PLAN_BYTES * len(source.nodes) * source.times.duration // source.times.quality_step
        beside = min(session.jobs, max(1, session.options.memory // size))
    with session.timings.of("order"):
        sweeps = [_sweeps(key, groups, session.options.memory, beside) for key, groups in jobs.items()]
    # Jobs take turns, so that while one thread makes a plan the others make theirs.
    order = sorted(
        ((at, number) for at, each in enumerate(sweeps) for number in range(len(each.chunks))),
        key=lambda pair: (pair[0] // beside, pair[1]),
    )
    tasks, workers = (
        ((sweeps[at].job, sweeps[at].chunk(number)) for at, number in order),
        min(session.jobs, len(order)),
    )
    if engine == "msx":
        session.progress.say(_forecast(sweeps, 1 if session.client else workers))
    with contextlib.closing(Bench(session.timings)) as bench:
        for each, wanted in zip(sweeps, map(_first, jobs.values()), strict=True):
            if wanted.flows and (plan := wanted.flows.plans.pop(wanted.ensemble.source, None)):
                bench.plans[each.job.key] = plan
        if session.client and engine != "tso":
            finished = on_cluster(trace_here, tasks, session.client, [each.job for each in sweeps])
        else:
            session.announce_compiling("simulate", engine)
            finished = (
                in_threads(bench.trace, tasks, workers)
                if engine in ("linear", "tso")
                else in_processes(trace_here, tasks, workers, f"the {engine} engine")
            )
        with contextlib.closing(finished):
            for done, by_view in finished:
                for group, held, traces in sweeps[order[done][0]].results(order[done][1], by_view):
                    session.store.put(f"{group}/{digest(held)}", None, {"incidents": held, **traces.arrays()})
                    task.advance(len(held))


def _forecast(sweeps: Sequence[Sweeps], workers: int) -> str:
    """Going by a trial of the first. A chunk of this engine is one incident."""
    from spotflow.transport.msx.engine import forecast

    job = sweeps[0].job
    assert isinstance(job.source, Network) and job.hydraulics
    count = sum(len(each.chunks) for each in sweeps)
    return forecast(job.source, job.hydraulics, sweeps[0].chunk(0).incidents, count, workers)


def _sweeps(key: str, groups: Mapping[str, list[_Lacking]], memory: int, beside: int) -> Sweeps:
    needs = [
        Need(
            group,
            Incidents.concatenate([part.wanted.ensemble.incidents.take(part.incidents) for part in parts]),
            np.concatenate([part.hashes for part in parts]),
        )
        for group, parts in groups.items()
    ]
    yardsticks, first = tuple(_yardstick(parts[0].wanted) for parts in groups.values()), _first(groups)
    source, hydraulics = first.ensemble.source, first.flows.load() if first.flows else None
    job = Job(
        digest(key, list(groups)), first.ensemble.engine, source, hydraulics, yardsticks, memory, beside
    )
    return Sweeps(job, needs, len(_step_ends(source)))


def _yardstick(wanted: Wanted) -> Yardstick:
    """People stay as they are when a study changes the demands."""
    ensemble, health = wanted.ensemble, wanted.ensemble.health
    if not (wanted.usual and health and isinstance(ensemble.source, Network)):
        return ensemble.yardstick
    steps = report_steps(ensemble.source, wanted.usual.load(), legacy=ensemble.engine == "legacy")
    people = dict(zip(wanted.nodes, population(health, steps).tolist(), strict=True))
    return replace(ensemble.yardstick, health=replace(health, population=people))
