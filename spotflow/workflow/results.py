"""From the values of a plan's steps to the results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from spotflow.report.content import Design
from spotflow.results import model
from spotflow.study.checked import CheckedStudy
from spotflow.workflow.design_results import ResultBuilder
from spotflow.workflow.plan import RunPlan
from spotflow.workflow.steps.step import Context


def study_results(
    plan: RunPlan, context: Context, warnings: Sequence[str]
) -> tuple[model.StudyResults, list[Design]]:
    """Give the results, and their designs with the positions and arrays that the report needs too."""
    study = plan.study
    builder = ResultBuilder(
        context,
        study.candidates,
        study.measures,
        study.sites,
        [each.name for each in study.conditions],
        {node: name for name, nodes in study.zones.items() for node in nodes},
        {spec.key: spec.keep for spec in study.placements},
    )
    designs = [design for each in plan.placements for design in builder.placements(each)]
    designs += map(builder.evaluation, plan.evaluations)
    results = model.StudyResults(
        spotflow=model.FORMAT,
        study=study.name,
        variant=study.variant,
        incidents=study.incident_count,
        nodes=len(study.nodes),
        rows=context[plan.table].row_count + study.incident_count,
        units=study.units,
        ensembles=tuple(
            model.EnsembleSummary(
                name=e.name, incidents=len(e.incidents), weight=e.weight, engine=e.engine, reason=e.reason
            )
            for e in study.ensembles
        ),
        conditions={
            each.name: model.ConditionSummary(
                weight=None if each.hold_out else each.weight,
                hold_out=each.hold_out,
                incidents=each.study.incident_count,
                changes=_changes(study, each.name),
            )
            for each in study.conditions
        },
        warnings=tuple(dict.fromkeys(warnings)),
        placements=tuple(each.entry for each in designs if isinstance(each.entry, model.PlacementResult)),
        evaluations=tuple(each.entry for each in designs if isinstance(each.entry, model.EvaluationResult)),
        settings={**study.settings, **plan.table.file_settings(context.store)},
    )
    return results, designs


def _changes(study: CheckedStudy, condition: str) -> dict[str, Any]:
    own = ((key.removeprefix(f"conditions.{condition}."), key) for key in study.settings)
    return {
        short: study.settings[key]
        for short, key in own
        if short != key and short.partition(".")[0] in ("network", "ensembles", "impacts", "sensor_types")
    }
