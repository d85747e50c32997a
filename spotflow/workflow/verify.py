"""Checking the linear engine against EPANET 2.2, on a sample of a study's own incidents."""

from __future__ import annotations

import contextlib
from collections.abc import Generator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import Incidents
from spotflow.impacts.collect import Series, trace_series
from spotflow.impacts.exposure import build_exposure
from spotflow.impacts.traces import Traces, Views
from spotflow.network.hydraulics import Hydraulics, report_steps
from spotflow.network.network import Network
from spotflow.study.checked import CheckedStudy, Ensemble
from spotflow.transport.engines import PLAN_MEMORY
from spotflow.transport.epanet import EpanetEngine
from spotflow.transport.linear.engine import LinearEngine
from spotflow.transport.linear.plan import Plan
from spotflow.transport.traits import EPANET, LINEAR
from spotflow.workflow.cache.store import Store
from spotflow.workflow.execute import execute
from spotflow.workflow.pools.local import in_order, in_processes
from spotflow.workflow.progress import Task
from spotflow.workflow.resources import Resources
from spotflow.workflow.steps.archive import epanet_workers
from spotflow.workflow.steps.hydraulics import hydraulics_step
from spotflow.workflow.steps.step import Context

CONCENTRATION_LIMIT = 1e-4
DETECTION_LIMIT = 0.995
_ROUND_OFF = 1e-5


@dataclass(frozen=True)
class Agreement:
    incidents: int
    concentration: float
    """The largest difference, as a share of its incident's peak."""
    worst: int
    """The incident of the ensemble in which that occurs, from 0."""
    witnesses: int
    """Pairs of incident and node that either engine detects, sources aside."""
    equal: int
    """Those that both detect first at the same step."""
    measures: dict[str, float]
    """The difference in the sample's mean undetected impact, as a share of EPANET's."""
    apart: dict[int, str]
    """The incidents that cannot be compared, each with the node at which EPANET does not keep their mass."""

    @property
    def holds(self) -> bool:
        return self.concentration <= CONCENTRATION_LIMIT and self.equal >= DETECTION_LIMIT * self.witnesses


def verify(
    study: CheckedStudy, cache: Path, size: int, seed: int, resources: Resources
) -> dict[str, Agreement | str]:
    """For each ensemble, the agreement on a random sample, or why the linear engine cannot run it."""
    found: dict[str, Agreement | str] = {}
    with Store(cache) as store:
        context = Context(store, resources)
        for ensemble in study.ensembles:
            source, count = ensemble.source, len(ensemble.incidents)
            if not isinstance(source, Network):
                found[ensemble.name] = "it is read from a TSO or ERD"
            elif source.reactions.nonlinear:
                found[ensemble.name] = source.reactions.nonlinear
            else:
                assert study.model
                flows = hydraulics_step(replace(study.model, engine=EPANET.name))
                execute([flows], context)
                hydraulics = context[flows].load()
                sample = np.sort(np.random.default_rng(seed).choice(count, min(size, count), replace=False))
                resources.announce_compiling(LINEAR.kernels)
                with resources.progress.task(f"verify {ensemble.name}", len(sample)) as task:
                    found[ensemble.name] = _compare(ensemble, hydraulics, sample, resources.jobs, task)
    return found


def _runs(network: Network, hydraulics: Hydraulics, incidents: Incidents) -> list[Series]:
    return list(EpanetEngine(network, hydraulics, legacy=False).runs(incidents))


def _epanet_series(
    network: Network, hydraulics: Hydraulics, incidents: Incidents, jobs: int
) -> Generator[Series, None, None]:
    jobs, size = epanet_workers(network, len(incidents), jobs)
    if jobs <= 1:
        yield from EpanetEngine(network, hydraulics, legacy=False).runs(incidents)
        return
    chunks = np.split(np.arange(len(incidents)), range(size, len(incidents), size))
    tasks = ((network, hydraulics, incidents.take(chunk)) for chunk in chunks)
    with contextlib.closing(in_processes(_runs, tasks, jobs, "the epanet engine")) as finished:
        for runs in in_order(finished):
            yield from runs


def _compare(
    ensemble: Ensemble, hydraulics: Hydraulics, sample: Ints, jobs: int, task: Task
) -> Agreement | str:
    """The linear side's witnesses and measures come from the batched sweep, as in a run."""
    network, incidents = ensemble.source, ensemble.incidents.take(sample)
    assert isinstance(network, Network)
    exposure = build_exposure(report_steps(network, hydraulics), [ensemble.yardstick])
    views, errors, apart = Views.plain(len(sample)), np.zeros(len(sample)), {}
    plan = Plan(network, hydraulics.periods(), PLAN_MEMORY)
    with contextlib.closing(LinearEngine(network, hydraulics, plan)) as linear:
        (fast,) = linear.trace(incidents, exposure, views)

        def compared(at: int, ours: tuple[Ints, Floats], theirs: Series) -> Series:
            both = np.zeros((2, len(network.nodes), theirs.concentration.shape[1]))
            both[0, ours[0]], both[1, theirs.nodes] = ours[1], theirs.concentration
            off, first = (
                np.abs(both[0] - both[1]).max(axis=1),
                (both > ensemble.yardstick.detection_limit).argmax(axis=2),
            )
            errors[at] = off.max() / (both.max() or 1)
            faulty = off * (linear.plan.departs & (off > _ROUND_OFF * both.max(axis=(0, 2))))
            if faulty.any() and (errors[at] > CONCENTRATION_LIMIT or (first[0] != first[1]).any()):
                apart[int(sample[at])] = network.nodes[faulty.argmax()]
            task.advance(1)
            return theirs

        with contextlib.closing(_epanet_series(network, hydraulics, incidents, jobs)) as runs:
            series = map(compared, range(len(sample)), linear.series(incidents), runs)
            (true,) = trace_series(exposure, views, incidents, network.times.report_step, series)
    if not (fast.released.any() or true.released.any()):
        return "no incident of the sample releases anything"
    kept = ~np.isin(sample, list(apart))
    both = np.concatenate([_sightings(traces, incidents, len(network.nodes)) for traces in (fast, true)])
    both = both[kept[both[:, 0]]]
    totals = {
        name: (fast.curves[name][kept, -1].sum(), true.curves[name][kept, -1].sum()) for name in true.curves
    }
    return Agreement(
        incidents=int(kept.sum()),
        concentration=float((errors * kept).max()),
        worst=int(sample[np.argmax(errors * kept)]),
        witnesses=len(np.unique(both[:, :2], axis=0)),
        equal=len(both) - len(np.unique(both, axis=0)),
        measures={name: float(abs(a - b) / (b or a or 1)) for name, (a, b) in totals.items()},
        apart=apart,
    )


def _sightings(traces: Traces, incidents: Incidents, node_count: int) -> Ints:
    """Rows of incident, witness and step. A source witnesses by definition, so it would prove nothing."""
    owner = np.repeat(np.arange(len(traces)), np.diff(traces.indptr))
    at_source = np.isin(owner * node_count + traces.witness, incidents.owner * node_count + incidents.node)
    return np.stack([owner, traces.witness, traces.step], axis=1)[~at_source]
