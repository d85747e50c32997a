"""The content of `results.json` and `run.json`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from spotflow.report.content import Design
from spotflow.study.model import Study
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
    node = nodes[incidents.node[incidents.indptr[idle[0]]]]
    return (
        f"{len(idle):,} of the {len(incidents):,} incidents of ensembles.{simulation.ensemble.name} "
        f"release{'s' * (len(idle) == 1)} nothing, such as at node '{node}': "
        "no water leaves the source while it is on, or it is CONCEN at a junction with no inflow of its own"
    )


def run_record(study: Study, stages: Sequence[Stage]) -> dict[str, Any]:
    keys = ("stage", "name", "cached", "key", "why")
    return {
        "incidents_simulated": sum(stage.incidents for stage in stages),
        "stages": [{key: getattr(s, key) for key in keys} | {"seconds": round(s.seconds, 3)} for s in stages],
        "inputs": dict(study.inputs),
        "versions": versions(),
    }
