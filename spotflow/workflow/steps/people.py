"""Count the people at each junction. Nothing that is simulated for `pr` depends on them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.digest import digest
from spotflow.errors import listed
from spotflow.impacts.health import population
from spotflow.network.hydraulics import report_steps
from spotflow.study.checked import Archive, Ensemble
from spotflow.workflow.progress import Task
from spotflow.workflow.steps.hydraulics import HydraulicsStep
from spotflow.workflow.steps.simulate import SimulateStep
from spotflow.workflow.steps.step import Context, Step


@dataclass(frozen=True, eq=False, kw_only=True)
class PeopleStep(Step[Floats]):
    kind = "people"
    is_stored = False

    ensemble: Ensemble
    nodes: Sequence[str]
    flows: HydraulicsStep | None
    """The hydraulics whose demands count the people, if they do."""

    @property
    def needs(self) -> list[Step[Any]]:
        return [self.flows] if self.flows else []

    def run(self, context: Context, task: Task) -> Floats:
        given = self.ensemble.population
        source = self.ensemble.source
        assert given is not None
        if isinstance(given, Mapping):
            people = np.array([given.get(node, 0.0) for node in self.nodes], float)
            people[self._junction_count :] = 0
            return people
        if isinstance(source, Archive):
            return population(given, source.reader.steps)
        assert self.flows
        steps = report_steps(source, context[self.flows].load(), legacy=self.ensemble.traits.is_legacy)
        return population(given, steps)

    @property
    def _junction_count(self) -> int:
        source = self.ensemble.source
        return (source.reader.steps if isinstance(source, Archive) else source).junction_count

    def warnings(self, context: Context) -> Iterable[str]:
        given = self.ensemble.population
        if self.ensemble.health:  # The simulation warns of these.
            return
        if not context[self].any():
            yield f"in {self.section}, the population is 0 at every junction. Check its units."
        stores = self.nodes[self._junction_count :]
        if isinstance(given, Mapping) and (lost := [node for node in stores if given.get(node)]):
            yield f"in {self.section}, people at a tank or reservoir are not counted: {listed(lost)}"


def people_step(simulation: SimulateStep) -> PeopleStep:
    ensemble = simulation.ensemble
    source = ensemble.source
    by_demand = not isinstance(ensemble.population, Mapping)
    flows = (simulation.usual_flows or simulation.flows) if by_demand else None
    demands = source.digest if isinstance(source, Archive) else flows and (flows.key, ensemble.engine)
    setting = f"{simulation.section}.health.population"
    return PeopleStep(
        name=ensemble.name,
        key=digest(ensemble.population, simulation.nodes, demands),
        condition=simulation.condition,
        section=simulation.section,
        reads=(setting, f"{setting}."),
        ensemble=ensemble,
        nodes=simulation.nodes,
        flows=flows,
    )
