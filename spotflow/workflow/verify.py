"""Checking the linear engine against EPANET 2.2, on a sample of a study's own incidents."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import Incidents
from spotflow.impacts.traces import Traces
from spotflow.network.hydraulics import Hydraulics, report_steps
from spotflow.network.model import Network
from spotflow.study.model import Ensemble, Study
from spotflow.transport.engines import open_engine
from spotflow.workflow.progress import Progress, Task
from spotflow.workflow.session import Options, Session
from spotflow.workflow.simulate import solve_flows
from spotflow.workflow.store import Store

CONCENTRATION_LIMIT = 1e-4
DETECTION_LIMIT = 0.995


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

    @property
    def holds(self) -> bool:
        return self.concentration <= CONCENTRATION_LIMIT and self.equal >= DETECTION_LIMIT * self.witnesses


def verify(study: Study, cache: Path, size: int, seed: int, progress: Progress) -> dict[str, Agreement | str]:
    """For each ensemble, the agreement on a random sample, or why the linear engine cannot run it."""
    found: dict[str, Agreement | str] = {}
    with Store(cache) as store:
        session = Session(store, Options(), progress)
        for ensemble in study.ensembles:
            source, count = ensemble.source, len(ensemble.incidents)
            if not isinstance(source, Network):
                found[ensemble.name] = "it is read from a TSO"
            elif source.reactions.nonlinear:
                found[ensemble.name] = source.reactions.nonlinear
            else:
                assert study.model
                hydraulics = solve_flows(session, replace(study.model, engine="epanet")).load()
                sample = np.sort(np.random.default_rng(seed).choice(count, min(size, count), replace=False))
                session.announce_compiling("simulate")
                with progress.task(f"verify {ensemble.name}", len(sample)) as task:
                    found[ensemble.name] = _compare(ensemble, hydraulics, sample, task)
    return found


def _compare(ensemble: Ensemble, hydraulics: Hydraulics, sample: Ints, task: Task) -> Agreement | str:
    """The linear side's witnesses and measures come from the batched sweep, as in a run."""
    from spotflow.impacts.tally import build_exposure, trace_series

    network, incidents = ensemble.source, ensemble.incidents.take(sample)
    assert isinstance(network, Network)
    exposure = build_exposure(report_steps(network, hydraulics), ensemble.detection_limit, ensemble.health)
    errors = []
    with (
        contextlib.closing(open_engine("linear", network, hydraulics)) as linear,
        contextlib.closing(open_engine("epanet", network, hydraulics)) as epanet,
    ):
        fast = linear.trace(incidents, exposure)

        def compared(ours: tuple[Ints, Floats], theirs: tuple[Ints, Floats]) -> tuple[Ints, Floats]:
            difference = np.zeros((len(network.nodes), theirs[1].shape[1]))
            difference[ours[0]] = ours[1]
            difference[theirs[0]] -= theirs[1]
            peak = max(theirs[1].max(initial=0), ours[1].max(initial=0))
            errors.append(float(np.abs(difference).max() / peak) if peak else 0.0)
            task.advance(1)
            return theirs

        series = map(compared, linear.series(incidents), epanet.series(incidents))
        true = trace_series(exposure, incidents, network.times.report_step, series)
    if not (fast.released.any() or true.released.any()):
        return "no incident of the sample releases anything"
    both = np.concatenate([_sightings(traces, incidents, len(network.nodes)) for traces in (fast, true)])
    totals = {
        name: (fast.curves[name][:, -1].sum(), curve[:, -1].sum()) for name, curve in true.curves.items()
    }
    return Agreement(
        incidents=len(sample),
        concentration=max(errors),
        worst=int(sample[np.argmax(errors)]),
        witnesses=len(np.unique(both[:, :2], axis=0)),
        equal=len(both) - len(np.unique(both, axis=0)),
        measures={name: float(abs(a - b) / (b or a or 1)) for name, (a, b) in totals.items()},
    )


def _sightings(traces: Traces, incidents: Incidents, node_count: int) -> Ints:
    """Rows of incident, witness and step. A source witnesses by definition, so it would prove nothing."""
    owner = np.repeat(np.arange(len(traces)), np.diff(traces.indptr))
    at_source = np.isin(owner * node_count + traces.witness, incidents.owner * node_count + incidents.node)
    return np.stack([owner, traces.witness, traces.step], axis=1)[~at_source]
