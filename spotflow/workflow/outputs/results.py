"""The content of `results.json` and `run.json`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from spotflow.report.content import Design
from spotflow.study.checked import CheckedStudy
from spotflow.workflow.outputs.files import versions
from spotflow.workflow.session import Stage
from spotflow.workflow.stages.impacts import CachedImpacts
from spotflow.workflow.timings import Timings

_FORMAT = 1


def results_of(impacts: CachedImpacts, warnings: Sequence[str], designs: Sequence[Design]) -> dict[str, Any]:
    """Nothing here depends on the clock, a path or the cache."""
    study = impacts.study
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
        **({"conditions": _conditions(study)} if study.conditions else {}),
        "warnings": list(warnings),
        "placements": [design.entry for design in designs if "solver" in design.entry],
        "evaluations": [design.entry for design in designs if "solver" not in design.entry],
        "settings": {**study.settings, **impacts.file_settings},
    }


def _conditions(study: CheckedStudy) -> dict[str, Any]:
    def changes(name: str) -> dict[str, Any]:
        own = ((key.removeprefix(f"conditions.{name}."), key) for key in study.settings)
        return {
            short: study.settings[key]
            for short, key in own
            if short != key and short.partition(".")[0] in ("network", "ensembles", "impacts")
        }

    return {
        each.name: {
            "weight": None if each.hold_out else each.weight,
            "hold_out": each.hold_out,
            "incidents": each.study.incident_count,
            "changes": changes(each.name),
        }
        for each in study.conditions
    }


def run_record(study: CheckedStudy, stages: Sequence[Stage], timings: Timings) -> dict[str, Any]:
    keys = ("stage", "name", "cached", "key", "why", *["condition"] * bool(study.conditions))
    return {
        "incidents_simulated": sum(stage.incidents for stage in stages),
        "stages": [{key: getattr(s, key) for key in keys} | {"seconds": round(s.seconds, 3)} for s in stages],
        "timings": {work: round(seconds, 3) for work, seconds in timings.seconds.items()},
        "inputs": dict(study.inputs),
        "versions": versions(study),
    }
