"""From the values of a plan's steps to the results."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from spotflow.report.compare import bases, best_rival
from spotflow.report.design import Design
from spotflow.report.exposure import EnsembleArrivals, Exposure
from spotflow.report.outcomes import judged_goals, no_sensors
from spotflow.results import model
from spotflow.study.checked import CheckedStudy
from spotflow.workflow.design_results import ResultBuilder
from spotflow.workflow.plan import RunPlan
from spotflow.workflow.steps.step import Context


def study_results(
    plan: RunPlan, context: Context, warnings: Sequence[str]
) -> tuple[model.StudyResults, Exposure]:
    """Give the results, and the exposure under each design, which the report and the API show too."""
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
    exposure = _exposure(plan, context, results, designs or [no_sensors(context[plan.table])])
    basis = bases(designs, exposure.table)
    goals = judged_goals(results, exposure.designs)
    for at, design in enumerate(designs):
        if isinstance(design.entry, model.EvaluationResult):
            rival = best_rival(at, designs, basis, goals[at])
            design = designs[at] = replace(design, entry=replace(design.entry, compared_with=rival))
        if study.zones and design.entry.is_placed:  # in the list that the exposure holds too
            designs[at] = replace(
                design, entry=replace(design.entry, zones=_zones(design, exposure.by_zone(at)))
            )
    placements = tuple(each.entry for each in designs if isinstance(each.entry, model.PlacementResult))
    evaluations = tuple(each.entry for each in designs if isinstance(each.entry, model.EvaluationResult))
    return replace(results, placements=placements, evaluations=evaluations), exposure


def _exposure(
    plan: RunPlan, context: Context, results: model.StudyResults, designs: Sequence[Design]
) -> Exposure:
    study = plan.study
    ensembles = []
    first = 0
    for at, step in enumerate(plan.table.simulations):
        ensemble = step.ensemble
        ensembles.append(
            EnsembleArrivals(
                functools.partial(step.arrivals, context, first),
                math.ceil(study.response_time / ensemble.report_step) * ensemble.report_step,
                context[plan.table.people[at]] if plan.table.people else None,
                float(ensemble.weights.sum()),
            )
        )
        first += len(ensemble.incidents)
    return Exposure(
        table=context[plan.table],
        candidates=study.candidates,
        designs=designs,
        measures=[goal.measure for goal in judged_goals(results, designs)],
        ensembles=ensembles,
        response_time=study.response_time,
        zones=study.zones,
        junction_count=study.junction_count,
    )


def _zones(design: Design, zones: dict[str, model.ZoneResult]) -> dict[str, model.ZoneResult]:
    for name, (optimum, is_proved, value) in zip(list(zones), design.zone_standings, strict=False):
        if optimum:
            zones[name] = replace(
                zones[name], best=optimum.best, kept=optimum.kept(value), best_proved=is_proved
            )
    return zones


def _changes(study: CheckedStudy, condition: str) -> dict[str, Any]:
    own = ((key.removeprefix(f"conditions.{condition}."), key) for key in study.settings)
    return {
        short: study.settings[key]
        for short, key in own
        if short != key and short.partition(".")[0] in ("network", "ensembles", "impacts", "sensor_types")
    }
