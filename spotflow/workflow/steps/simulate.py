"""Simulate the incidents of each ensemble that are not yet cached.

Traces are stored in chunks that list their incidents by hash, under one key for all else that they
depend on. So an incident is simulated once, whichever ensemble or study asks for it.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints, offsets
from spotflow.data.arrivals import ArrivalPiece
from spotflow.data.health import Yardstick
from spotflow.data.incidents import Incidents
from spotflow.digest import digest, file_digest
from spotflow.impacts.assemble import Piece
from spotflow.impacts.health import population
from spotflow.impacts.traces import Traces
from spotflow.kernels.cache import load_compiler
from spotflow.network.hydraulics import report_steps
from spotflow.network.network import Network
from spotflow.network.prepare import without_merging
from spotflow.study.checked import Archive, Ensemble
from spotflow.transport.traits import EngineTraits
from spotflow.workflow.cache.entry import Entry
from spotflow.workflow.cache.keys import key_of
from spotflow.workflow.cache.store import Store
from spotflow.workflow.pools.dask import on_cluster
from spotflow.workflow.pools.engines import EngineCache, Job, trace_here
from spotflow.workflow.pools.local import in_processes, in_threads
from spotflow.workflow.progress import Task
from spotflow.workflow.steps.hydraulics import HydraulicsStep, begin_plan
from spotflow.workflow.steps.step import Context, Found, Promised, Step
from spotflow.workflow.steps.sweeps import HASH, Need, Sweeps, incident_hashes
from spotflow.workflow.warnings import simulation_warnings

_PLAN_BYTES = 45
"""About what a plan takes for each node and quality step."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """Incident `a` of an ensemble is trace `row[a]` of chunk `chunk[a]`, which is -1 if none has it."""

    chunks: Mapping[str, Entry]
    chunk: Ints
    row: Ints
    released: Bools
    consumed: Floats
    """By incident, in mg."""

    def by_chunk(self, incidents: Ints) -> Iterator[tuple[Ints, Traces]]:
        """Group some incidents by the chunk that holds them."""
        chunks = list(self.chunks.values())
        order = incidents[np.argsort(self.chunk[incidents], kind="stable")]
        for at in np.split(order, np.flatnonzero(np.diff(self.chunk[order])) + 1):
            yield at, Traces.from_arrays(chunks[self.chunk[at[0]]].arrays())

    def traces(self, incidents: Ints) -> Traces:
        """Copy the traces of some incidents, which must be in rising order."""
        groups = list(self.by_chunk(incidents))
        joined = Traces.concatenate([traces.take(self.row[at]) for at, traces in groups])
        return joined if len(groups) == 1 else joined.take(np.concatenate([at for at, _ in groups]).argsort())


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulateStep(Step[Simulation]):
    kind = "simulate"
    is_batched = True

    ensemble: Ensemble
    """With the yardstick of one sensor type."""
    nodes: tuple[str, ...]
    flows: HydraulicsStep | None
    usual_flows: HydraulicsStep | None
    """The hydraulics of the unchanged model, if they differ and people are counted by them."""
    transport_key: str
    """The key of all that decides an incident's concentrations."""
    group: str
    """Where its chunks lie in the cache. It stands for all that decides an incident's trace."""
    hashes: np.ndarray
    other_types: Sequence[SimulateStep] = ()
    """The same incidents, as each further type of sensor detects them."""

    @property
    def needs(self) -> list[Step[Any]]:
        return [step for step in (self.flows, self.usual_flows) if step]

    @property
    def by_type(self) -> list[SimulateStep]:
        return [self, *self.other_types]

    def arrivals(self, context: Context, first: int) -> Iterator[ArrivalPiece]:
        """Give when its incidents reach each node, for the table in which they start at `first`."""
        found = context[self]
        for at, traces in found.by_chunk(np.arange(len(self.hashes))):
            yield ArrivalPiece(traces.reached, found.row[at], first + at, _step_ends(self.ensemble.source))

    def why_else(self, changed: Sequence[Step[Any]]) -> str:
        return "the hydraulics change" if changed else ""

    def look_up(self, context: Context, promised: Promised) -> Found:
        found = self._locate(context.store)
        missing = len(self._missing(found, promised))
        damaged = bool(missing) and any(name.startswith(self.group) for name in context.store.damaged)
        names = list(found.chunks)
        used = tuple(names[number] for number in np.unique(found.chunk[found.chunk >= 0]))
        return Found(not missing, damaged, used, missing)

    def load(self, context: Context) -> Simulation | None:
        found = self._locate(context.store)
        return found if found.chunk.min() >= 0 else None

    def warnings(self, context: Context) -> Iterable[str]:
        hydraulics = context[self.flows].load() if self.flows else None
        found = context[self]
        return simulation_warnings(
            self.section, self.ensemble, found.released, found.consumed, hydraulics, self.nodes
        )

    @classmethod
    def run_together(cls, steps: Sequence[SimulateStep], context: Context, task: Task) -> list[Simulation]:
        """Steps that differ only in their strengths, or in how they are judged, share a sweep."""
        promised: Promised = {}
        by_engine: dict[EngineTraits, dict[str, dict[str, list[_Lacking]]]] = {}
        for step in steps:
            if len(missing := step._missing(step._locate(context.store), promised)):
                groups = by_engine.setdefault(step.ensemble.traits, {}).setdefault(step.transport_key, {})
                groups.setdefault(step.group, []).append(_Lacking(step, missing))
        for engine, jobs in by_engine.items():
            _run(context, engine, jobs, task)
        return [step._locate(context.store) for step in steps]

    def _missing(self, found: Simulation, promised: Promised) -> Ints:
        """List the distinct incidents that are neither cached nor promised, and promise them."""
        known = promised.get(self.group, self.hashes[:0])
        absent = np.flatnonzero((found.chunk < 0) & ~np.isin(self.hashes, known))
        missing = absent[np.sort(np.unique(self.hashes[absent], return_index=True)[1])]
        promised[self.group] = np.concatenate([known, self.hashes[missing]])
        return missing

    def _locate(self, store: Store) -> Simulation:
        entries = store.under(self.group)
        distinct, inverse = np.unique(self.hashes, return_inverse=True)
        chunk = np.full(len(distinct), -1)
        row = np.zeros(len(distinct), int)
        released = np.ones(len(distinct), bool)
        consumed = np.zeros(len(distinct))
        for number, entry in enumerate(entries.values()):
            arrays = entry.arrays()
            at = np.searchsorted(distinct, arrays["incidents"]).clip(max=len(distinct) - 1)
            rows = np.flatnonzero((distinct[at] == arrays["incidents"]) & (chunk[at] < 0))
            chunk[at[rows]] = number
            row[at[rows]] = rows
            released[at[rows]] = arrays["released"][rows]
            consumed[at[rows]] = arrays["curve-mc"][rows, -1]
        return Simulation(entries, chunk[inverse], row[inverse], released[inverse], consumed[inverse])


class SimulationPlanner:
    """Makes the steps of one study. Its conditions share networks and incidents, which are hashed once."""

    def __init__(self) -> None:
        self._transport_key = functools.cache(transport_key)
        self._hashes = functools.cache(_hashes)

    def step(
        self,
        ensemble: Ensemble,
        nodes: tuple[str, ...],
        flows: HydraulicsStep | None = None,
        usual_flows: HydraulicsStep | None = None,
        condition: str = "",
        types: Sequence[str] = (),
    ) -> SimulateStep:
        steps = [
            self._step(replace(ensemble, yardstick=yardstick), nodes, flows, usual_flows, condition)
            for yardstick in ensemble.yardsticks
        ]
        for at, name in enumerate(types):
            limit = f"sensor_types.{name}.detection_limit"
            reads = (*steps[at].reads, "sensor_types", limit, f"{limit}.{ensemble.name}")
            steps[at] = replace(steps[at], name=f"{ensemble.name}.{name}", reads=reads)
        return replace(steps[0], other_types=steps[1:])

    def _step(
        self,
        ensemble: Ensemble,
        nodes: tuple[str, ...],
        flows: HydraulicsStep | None,
        usual_flows: HydraulicsStep | None,
        condition: str,
    ) -> SimulateStep:
        transport = self._transport_key(ensemble.source, ensemble.traits, flows.key if flows else "")
        traces = _traces_key(ensemble.yardstick, nodes, transport)
        if usual_flows and flows and flows.model.has_changed_links:
            # People are counted with controls that the changed model may no longer hold.
            traces = key_of("simulate", traces, usual_flows.key)
        hashes = self._hashes(ensemble.incidents, ensemble.traits)
        section = f"ensembles.{ensemble.name}"
        unused = ["fatality_rate"] if ensemble.health else ["fatality_rate", "population", "population."]
        return SimulateStep(
            name=ensemble.name,
            key=digest(traces, hashes),
            condition=condition,
            section=section,
            reads=(f"{section}.", "network."),
            ignores=(
                *ensemble.weight_settings,
                *(f"{section}.health.{key}" for key in unused),
                "network.crs",
            ),
            ensemble=ensemble,
            nodes=nodes,
            flows=flows,
            usual_flows=usual_flows,
            transport_key=transport,
            group=f"simulate/{traces}",
            hashes=hashes,
        )


def pieces_of(
    steps: Sequence[SimulateStep], context: Context, by_junction: Sequence[Mapping[str, Floats]] = ()
) -> Iterator[Piece]:
    """Give the traces of these ensembles, for the table in which their incidents follow one another.

    `by_junction` has each ensemble's values for the measures that need them.
    """
    firsts = offsets([len(step.hashes) for step in steps])
    for step, first, values in zip(steps, firsts.tolist(), by_junction or [{}] * len(steps), strict=False):
        found = context[step]
        ends = _step_ends(step.ensemble.source)
        onset = step.ensemble.incidents.onset
        rate = step.ensemble.health.fatality_rate if step.ensemble.health else None
        for at, traces in found.by_chunk(np.arange(len(onset))):
            rows = found.row[at]
            if step.other_types:
                traces = Traces.of_types([context[each].traces(at) for each in step.by_type], len(step.nodes))
                rows = np.arange(len(at))
            yield Piece(traces, rows, first + at, onset[at], ends, rate, values)


def _step_ends(source: Network | Archive) -> Ints:
    if isinstance(source, Archive):
        return source.reader.steps.ends
    step, duration = source.times.report_step, source.times.duration
    return np.minimum(np.arange(-(-duration // step) + 1) * step, duration)


def transport_key(source: Network | Archive, engine: EngineTraits, flows_key: str) -> str:
    if isinstance(source, Archive):
        return key_of("simulate", source.digest)
    if chemistry := source.chemistry:
        from spotflow.transport.msx.binding import library_path

        reactions = chemistry.text, chemistry.measured, file_digest(library_path())
        return key_of("simulate", flows_key, engine.name, source.inp.text(), *reactions)
    inp = source.inp if engine.is_legacy else without_merging(source.inp)
    return key_of("simulate", flows_key, engine.name, inp.text())


def _traces_key(yardstick: Yardstick, nodes: Sequence[str], transport: str) -> str:
    people = None
    if health := yardstick.health:
        if not isinstance(health.population, int | float):
            people = np.array([health.population.get(node, 0.0) for node in nodes], float)
            health = replace(health, population=0.0)
        yardstick = replace(yardstick, health=replace(health, fatality_rate=None))
    return key_of("simulate", transport, yardstick, people)


def _hashes(incidents: Incidents, engine: EngineTraits) -> np.ndarray:
    return np.arange(len(incidents)).astype(HASH) if engine.reads_file else incident_hashes(incidents)


class _Lacking(NamedTuple):
    step: SimulateStep
    incidents: Ints


def _first(groups: Mapping[str, list[_Lacking]]) -> SimulateStep:
    return next(iter(groups.values()))[0].step


def _run(
    context: Context, engine: EngineTraits, jobs: Mapping[str, Mapping[str, list[_Lacking]]], task: Task
) -> None:
    """Simulate and store the jobs of one engine. A job is all that shares one transport key."""
    resources = context.resources
    first = _first(next(iter(jobs.values())))
    source = first.ensemble.source
    beside = 1
    if engine.is_linear and isinstance(source, Network) and not resources.cluster:
        size = _PLAN_BYTES * len(source.nodes) * source.times.duration // source.times.quality_step
        beside = min(resources.jobs, max(1, resources.memory // size))
    if engine.is_linear and resources.jobs > 1 and not resources.cluster:
        _plan_ahead(context, first)
    with context.timings.of("order"):
        sweeps = [_sweeps(context, groups, beside) for groups in jobs.values()]
    # Jobs take turns, so that while one thread makes a plan the others make theirs.
    order = sorted(
        ((at, number) for at, each in enumerate(sweeps) for number in range(len(each.chunks))),
        key=lambda pair: (pair[0] // beside, pair[1]),
    )
    tasks = ((sweeps[at].job, sweeps[at].chunk(number)) for at, number in order)
    workers = min(resources.jobs, len(order))
    if engine.has_chemistry:
        resources.progress.say(_forecast(sweeps, 1 if resources.cluster else workers))
    with contextlib.closing(EngineCache(context.timings)) as engines:
        for each, step in zip(sweeps, map(_first, jobs.values()), strict=True):
            if step.flows and step.ensemble.source in (begun := context[step.flows].plans):
                engines.plans[each.job.key] = begun.pop(step.ensemble.source)
        if resources.cluster and not engine.reads_file:
            finished = on_cluster(trace_here, tasks, resources.cluster, [each.job for each in sweeps])
        else:
            resources.announce_compiling(engine.kernels)
            finished = (
                in_threads(engines.trace, tasks, workers)
                if engine.runs_in_threads
                else in_processes(trace_here, tasks, workers, f"the {engine.name} engine")
            )
        with contextlib.closing(finished):
            for done, by_view in finished:
                at, number = order[done]
                for group, held, traces in sweeps[at].results(number, by_view):
                    context.store.put(f"{group}/{digest(held)}", None, {"incidents": held, **traces.arrays()})
                    task.advance(len(held))


def _plan_ahead(context: Context, step: SimulateStep) -> None:
    """Have another core build the routing plan while this one puts the incidents in order."""
    network = step.ensemble.source
    assert step.flows and isinstance(network, Network)
    flows = context[step.flows]
    if network not in flows.plans:
        context.resources.announce_compiling(step.ensemble.traits.kernels)
        load_compiler()
        flows.plans[network] = begin_plan(context, network, flows.load().periods())


def _forecast(sweeps: Sequence[Sweeps], workers: int) -> str:
    """Say how long the chunks will take, by a trial of the first. Each is one incident."""
    from spotflow.transport.msx.engine import forecast

    job = sweeps[0].job
    assert isinstance(job.source, Network) and job.hydraulics
    count = sum(len(each.chunks) for each in sweeps)
    return forecast(job.source, job.hydraulics, sweeps[0].chunk(0).incidents, count, workers)


def _sweeps(context: Context, groups: Mapping[str, list[_Lacking]], beside: int) -> Sweeps:
    needs = [
        Need(
            group,
            Incidents.concatenate([step.ensemble.incidents.take(missing) for step, missing in parts]),
            np.concatenate([step.hashes[missing] for step, missing in parts]),
        )
        for group, parts in groups.items()
    ]
    first = _first(groups)
    job = Job(
        key=digest(first.transport_key, list(groups)),
        engine=first.ensemble.traits,
        source=first.ensemble.source,
        hydraulics=context[first.flows].load() if first.flows else None,
        yardsticks=tuple(_yardstick(parts[0].step, context) for parts in groups.values()),
        memory=context.resources.memory,
        beside=beside,
    )
    return Sweeps(job, needs, len(_step_ends(job.source)))


def _yardstick(step: SimulateStep, context: Context) -> Yardstick:
    """People stay as they are when a study changes the demands or the links."""
    ensemble = step.ensemble
    health = ensemble.health
    if not (step.usual_flows and health and isinstance(ensemble.source, Network)):
        return ensemble.yardstick
    steps = report_steps(ensemble.source, context[step.usual_flows].load(), legacy=ensemble.traits.is_legacy)
    people = dict(zip(step.nodes, population(health.population, steps).tolist(), strict=True))
    return replace(ensemble.yardstick, health=replace(health, population=people))
