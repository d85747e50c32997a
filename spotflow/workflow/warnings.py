"""What a run finds that bears on its figures. Each is known before any solve."""

from __future__ import annotations

from collections.abc import Sequence

from spotflow.impacts.health import unreachable
from spotflow.network.hydraulics import report_steps
from spotflow.study.checked import Archive
from spotflow.transport.injection import Outlets, excess_warning, idle_warning
from spotflow.workflow.stages.hydraulics import Flows
from spotflow.workflow.stages.simulate import Simulation


def simulation_warnings(
    where: str, simulation: Simulation, flows: Flows | None, nodes: Sequence[str]
) -> list[str]:
    ensemble, source, found = simulation.ensemble, simulation.ensemble.source, []
    if isinstance(source, Archive):
        steps = source.reader.steps
        outlets, step, growing = Outlets.of_means(steps), steps.step, source.reader.species is not None
    else:
        assert flows
        hydraulics = flows.load()
        outlets, step, growing = (
            Outlets.of(source, hydraulics),
            source.times.quality_step,
            source.reactions.growing or source.chemistry is not None,
        )
        if ensemble.health:
            steps = report_steps(source, hydraulics, legacy=ensemble.engine == "legacy")
    incidents, engine = ensemble.incidents, ensemble.engine
    if isinstance(source, Archive) and source.reader.species:
        engine = "msx"  # which made it
    if not growing:
        found.append(excess_warning(where, incidents, simulation.consumed, outlets, step, nodes, engine))
    found.append(idle_warning(where, incidents, simulation.released, nodes, engine))
    if ensemble.health and (cause := unreachable(ensemble.health, steps)):
        found.append(f"in {where}, {cause}")
    return list(filter(None, found))
