"""What a run finds that bears on its figures. Each is known before any solve."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from spotflow.impacts.health import unreachable
from spotflow.network.hydraulics import report_steps
from spotflow.study.model import Archive, Study
from spotflow.transport.injection import Outlets, excess_warning, idle_warning
from spotflow.workflow.simulate import Flows, Simulation


def simulation_warnings(
    study: Study, flows: Flows | None, simulations: Sequence[Simulation]
) -> Iterator[str]:
    for simulation in simulations:
        ensemble, source = simulation.ensemble, simulation.ensemble.source
        where, incidents = f"ensembles.{ensemble.name}", ensemble.incidents
        if isinstance(source, Archive):
            steps = source.reader.steps
            outlets, step, growing = Outlets.of_means(steps), steps.step, False
        else:
            assert flows
            hydraulics = flows.load()
            outlets, step = Outlets.of(source, hydraulics), source.times.quality_step
            growing = source.reactions.growing
            if ensemble.health:
                steps = report_steps(source, hydraulics, legacy=ensemble.engine == "legacy")
        if not growing:
            yield excess_warning(
                where, incidents, simulation.consumed, outlets, step, study.nodes, ensemble.engine
            )
        yield idle_warning(where, incidents, simulation.released, study.nodes, ensemble.engine)
        if ensemble.health and (cause := unreachable(ensemble.health, steps)):
            yield f"in {where}, {cause}"
