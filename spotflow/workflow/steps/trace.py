"""Weigh every hypothesis against the readings, on the hydraulics that a run has cached.

Readings change from one trace to the next, so the answer is not kept in the cache.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Ints
from spotflow.data.readings import Readings
from spotflow.network.network import Network
from spotflow.tracing.evidence import gather_evidence, predictions
from spotflow.tracing.fit import fits
from spotflow.tracing.hypotheses import Engines, Guess, Model, Rates
from spotflow.tracing.outlook import Outlook, look_ahead
from spotflow.tracing.posterior import Posterior, best_hypothesis, weigh
from spotflow.tracing.sampling import Choice, choose_samples
from spotflow.transport.traits import LINEAR
from spotflow.workflow.progress import Task
from spotflow.workflow.steps.hydraulics import HydraulicsStep
from spotflow.workflow.steps.step import Context, Step

if TYPE_CHECKING:
    from spotflow.transport.linear.probe import ProbeEngine


class Routing(NamedTuple):
    """What a model's engine is made from."""

    network: Network
    flows: HydraulicsStep


class Findings(NamedTuple):
    posterior: Posterior
    best: tuple[Guess, int]
    predicted: Bools
    """These are the results that the best hypothesis gives."""
    best_fits: bool
    fits: bool
    """It is True if the best hypothesis fits, or if a false alarm is likelier and fits."""
    outlook: Outlook
    samples: list[Choice]


@dataclass(frozen=True, eq=False, kw_only=True)
class TraceStep(Step[Findings]):
    kind = "trace"
    is_stored = False

    nodes: Sequence[str]
    """These are the ids of every model's nodes, the study's own first."""
    routings: Mapping[Model, Routing]
    guesses: Sequence[Guess]
    readings: Readings
    rates: Rates
    no_incident: float
    at: int
    samples: int

    @property
    def needs(self) -> Sequence[Step[Any]]:
        return list(dict.fromkeys(routing.flows for routing in self.routings.values()))

    def run(self, context: Context, task: Task) -> Findings:
        context.resources.announce_compiling(LINEAR.kernels)
        with context.resources.progress.task(f"trace {self.name}"), self._engines(context) as engines:
            return self.find(engines)

    def find(self, engines: Engines) -> Findings:
        evidence = gather_evidence(self.guesses, self.readings, engines)
        posterior = weigh(self.guesses, evidence, self.rates, self.no_incident)
        outlook = look_ahead(posterior, self.at, len(self.nodes), engines)
        guess, number = best_hypothesis(posterior)
        (predicted,) = predictions(guess, np.array([number]), self.readings, engines(guess.model))
        best_fits = posterior.explains_any and fits(predicted, self.readings, self.rates)
        # Readings that the study could never explain are no evidence of a false alarm.
        is_false = posterior.explains_any and posterior.false_alarm > 0.5
        is_fit = best_fits or (is_false and fits(np.zeros_like(predicted), self.readings, self.rates))
        samples = choose_samples(outlook, posterior.no_incident, self._open_nodes(), self.samples, self.rates)
        return Findings(posterior, (guess, number), predicted, best_fits, is_fit, outlook, samples)

    def _open_nodes(self) -> Ints:
        """List the nodes that every model has, and that have no reading at the time of the samples."""
        models = np.bincount(np.concatenate([model.nodes for model in self.routings]))
        read = self.readings.node[self.readings.seconds == self.at]
        return np.setdiff1d(np.flatnonzero(models == len(self.routings)), read)

    @contextlib.contextmanager
    def _engines(self, context: Context) -> Iterator[Engines]:
        """A routing plan is large, so only one is open at a time."""
        from spotflow.transport.linear.plan import Plan
        from spotflow.transport.linear.probe import ProbeEngine

        opened: dict[Model, ProbeEngine] = {}

        def close() -> None:
            while opened:
                opened.popitem()[1].close()

        def engine(model: Model) -> ProbeEngine:
            if model not in opened:
                close()
                network, step = self.routings[model]
                hydraulics = context[step].load()
                ready = context[step].plans.pop(network, None)
                plan = (
                    ready.result() if ready else Plan(network, hydraulics.periods(), context.resources.memory)
                )
                opened[model] = ProbeEngine(network, hydraulics, plan)
            return opened[model]

        try:
            yield engine
        finally:
            close()
