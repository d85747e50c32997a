"""The content of `results.json` and `run.json`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from spotflow.data.incidents import SourceType
from spotflow.impacts.health import unreachable
from spotflow.network.hydraulics import report_steps
from spotflow.report.content import Design
from spotflow.study.model import Archive, Ensemble, Study
from spotflow.workflow.impacts import Impacts
from spotflow.workflow.outputs import versions
from spotflow.workflow.session import Stage
from spotflow.workflow.simulate import Flows, Simulation

_FORMAT = 1


def results_of(
    impacts: Impacts, flows: Flows | None, simulations: Sequence[Simulation], designs: Sequence[Design]
) -> dict[str, Any]:
    """Nothing here depends on the clock, a path or the cache."""
    study = impacts.study
    warnings = [*study.warnings, *(f"hydraulics: {text}" for text in (flows.warnings if flows else ()))]
    warnings += [text for simulation in simulations if (text := _idle_warning(simulation, study.nodes))]
    warnings += [text for ensemble in study.ensembles if (text := _health_warning(ensemble, flows))]
    return {
        "spotflow": _FORMAT,
        "study": study.name,
        "variant": study.variant,
        "incidents": study.incident_count,
        "nodes": len(study.nodes),
        "rows": impacts.table.row_count + study.incident_count,
        "units": dict(study.units),
        "ensembles": [
            {
                "name": e.name,
                "incidents": len(e.incidents),
                "weight": e.weight,
                "engine": e.engine,
                "reason": e.reason,
            }
            for e in study.ensembles
        ],
        "warnings": warnings,
        "placements": [design.entry for design in designs if "solver" in design.entry],
        "evaluations": [design.entry for design in designs if "solver" not in design.entry],
        "settings": {**study.settings, **impacts.file_settings},
    }


def _idle_warning(simulation: Simulation, nodes: Sequence[str]) -> str:
    idle, incidents = np.flatnonzero(~simulation.released), simulation.ensemble.incidents
    if not len(idle):
        return ""
    source = incidents.indptr[idle[0]]
    if not incidents.strength[source]:
        cause = "its strength is 0"
    else:
        cause = "no water leaves the source while it is on"
        if incidents.type[source] == SourceType.CONCEN:
            cause += ", or it is at a junction with no inflow of its own, which CONCEN needs"
        if simulation.ensemble.engine == "legacy":
            cause += ", or no quality step begins then"
    return (
        f"{len(idle):,} of the {len(incidents):,} incidents of ensembles.{simulation.ensemble.name} "
        f"release{'s' * (len(idle) == 1)} nothing, such as at node '{nodes[incidents.node[source]]}': {cause}"
    )


def _health_warning(ensemble: Ensemble, flows: Flows | None) -> str:
    if ensemble.health is None:
        return ""
    if isinstance(source := ensemble.source, Archive):
        steps = source.reader.steps
    else:
        assert flows
        steps = report_steps(source, flows.load(), legacy=ensemble.engine == "legacy")
    cause = unreachable(ensemble.health, steps)
    return cause and f"in ensembles.{ensemble.name}, {cause}"


def run_record(study: Study, stages: Sequence[Stage]) -> dict[str, Any]:
    keys = ("stage", "name", "cached", "key", "why")
    return {
        "incidents_simulated": sum(stage.incidents for stage in stages),
        "stages": [{key: getattr(s, key) for key in keys} | {"seconds": round(s.seconds, 3)} for s in stages],
        "inputs": dict(study.inputs),
        "versions": versions(),
    }
