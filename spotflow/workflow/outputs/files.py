"""The files that a run writes."""

from __future__ import annotations

import json
import platform
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from spotflow.digest import digest
from spotflow.formats.sensors import SensorRecord, write_sensors
from spotflow.names import file_name
from spotflow.network.libraries import library
from spotflow.network.network import Network, NodeKind
from spotflow.placement.export import export
from spotflow.report.assumptions import Assumptions, Guess, assumptions
from spotflow.report.content import Content, Drawing
from spotflow.report.design import Design
from spotflow.report.entries import site_labels
from spotflow.report.exposure import Exposure
from spotflow.results.json import to_json, write_json
from spotflow.results.model import PlacementResult, StudyResults
from spotflow.study.checked import Archive, CheckedStudy, Ensemble
from spotflow.version import __version__
from spotflow.workflow.designs import PlacementPlan
from spotflow.workflow.outputs.folder import OutputFolder, output_names
from spotflow.workflow.plan import RunPlan
from spotflow.workflow.status import StepStatus
from spotflow.workflow.steps.impacts import CachedTable
from spotflow.workflow.steps.step import Context
from spotflow.workflow.timings import Timings

_IN_PROVENANCE = ("spotflow", "epanet", "wntr", "highspy")


def versions(study: CheckedStudy) -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("wntr", "numpy", "numba", "highspy", "plotly")}
    if study.model and any(isinstance(ensemble.source, Network) for ensemble in study.ensembles):
        packages["epanet"] = library(study.model.release).version
    return {"spotflow": __version__, "python": platform.python_version(), **packages}


def _provenance(study: CheckedStudy) -> dict[str, Any]:
    """Give what the results rest on. Python and the other libraries are left out, as colleagues' differ."""
    used = {name: version for name, version in versions(study).items() if name in _IN_PROVENANCE}
    for backend in sorted({spec.options.backend for spec in study.placements} - {"highs"}):
        from spotflow.placement.backends.pyomo import solver_version

        used[backend] = solver_version(backend)
    return {"versions": used, "inputs": study.inputs}


def foreseen_names(study: CheckedStudy) -> list[str]:
    """The outputs that are known before the run, so that a clash is found before the work is done."""
    stem = file_name(study.name)
    names = [
        "results.json",
        "run.json",
        "report.html",
        "summary.html",
        "comparison.csv",
        "schedule.csv",
        f"{stem}.nodemap",
    ]
    names += ["map.geojson"] if study.model and study.model.crs else []
    names += ["provenance.json"]
    names += [
        f"{prefix}_{measure}.impact" for prefix, measures in _impact_sets(study) for measure in measures
    ]
    return names + [file_name(f"{p.name}.{p.solver}.sensors") for p in study.placements if not p.pareto]


def possible_names(study: CheckedStudy) -> set[str]:
    """Every output that the study may have, whatever its run finds."""
    own = [name for prefix, measures in _impact_sets(study) for name in output_names(prefix, measures, [])]
    names = []
    for p in study.placements:
        points = [f"{p.name}-p{point + 1}" for point in range(p.points)] if p.pareto else [p.name]
        names += [f"{name}.{p.solver}.sensors" for name in points] + [
            f"{p.name}.{kind}" for kind in p.exports
        ]
    for stem in (
        (study.name, *(f"{study.name}_{e.name}" for e in study.ensembles)) if study.writes_tso else ()
    ):
        names += [f"{stem}.tso", f"{stem}.sdx"]
    return {"exposure.csv", *own, *foreseen_names(study), *map(file_name, names)}


def _impact_sets(study: CheckedStudy) -> list[tuple[str, tuple[str, ...]]]:
    """Give the prefix and the measures of each set of impact files. They know no types, so each has a set."""
    measures = study.measures if study.writes_impacts else ()
    by_type = [(file_name(f"{study.name}_{name}"), measures) for name in study.candidates.types if measures]
    return [(file_name(study.name), () if by_type else measures), *by_type]


def stage_all(
    out: OutputFolder,
    plan: RunPlan,
    context: Context,
    results: StudyResults,
    exposure: Exposure,
    statuses: Sequence[StepStatus],
) -> None:
    """Stage every output. The large ones are written only if the folder does not have them already."""
    designs = exposure.designs if results.designs else ()
    with context.timings.of("impact_files"):
        _stage_impacts(out, plan.table, context)
    out.stage(lambda folder: _write_sensors(folder, plan.study, designs))
    for each in {each.spec.name: each for each in plan.placements}.values():
        for kind in each.spec.exports:
            _stage_model(out, each, context, kind)
    with context.timings.of("report"):
        _stage_report(out, plan.table, context, results, designs, exposure)
    out.stage(lambda folder: write_json(folder / "results.json", results))
    out.stage(lambda folder: write_json(folder / "provenance.json", _provenance(plan.study)))
    out.stage(
        lambda folder: write_json(folder / "run.json", _run_record(plan.study, statuses, context.timings))
    )


def _stage_impacts(out: OutputFolder, table: CachedTable, context: Context) -> None:
    study = table.study
    incidents = study.incidents
    measures = study.measures if study.writes_impacts else ()

    def write(folder: Path) -> None:
        from spotflow.formats.impact.file_set import write_impact_set

        with context.resources.progress.task("write impact files"):
            minutes = study.response_time / 60
            for at, (prefix, own) in enumerate(_impact_sets(study)):
                mapped = table.mapped(context.store)
                if study.sensor_types:
                    mapped = study.candidates.table_of(mapped.select_measures(own), max(at - 1, 0))
                write_impact_set(folder, prefix, mapped, own, incidents, minutes, context.resources.jobs)

    names = study.name, study.candidates.labels
    out.stage(write, digest(__version__, *names, table.key_for(measures), incidents, study.response_time))


def _write_sensors(folder: Path, study: CheckedStudy, designs: Sequence[Design]) -> None:
    for design in designs:
        entry = design.entry
        if isinstance(entry, PlacementResult) and entry.is_placed:
            state = entry.status if entry.finished else "the best when it was stopped"
            across = f" across: {entry.across}," if entry.across else ""
            comments = [
                f"{entry.name}, by {entry.solver}: {entry.objective}{across} {entry.value:.10g}, {state}"
            ]
            named = (label for node, label in site_labels(entry).items() if label != node)
            comments += [f"site: {' '.join(label.split())}" for label in named]
            path = folder / file_name(f"{entry.name}.{entry.solver}.sensors")
            write_sensors(
                path,
                [SensorRecord(1, tuple(sorted(map(study.candidates.node, design.sensors))))],
                study.nodes,
                comments,
            )


def _stage_model(out: OutputFolder, plan: PlacementPlan, context: Context, kind: str) -> None:
    name = file_name(f"{plan.spec.name}.{kind}")
    tables = plan.answer.solves.own.tables
    problem = context[plan.answer].problem
    key = digest(__version__, name, [table.key_for(plan.spec.measures) for table in tables], problem)
    out.stage(lambda folder: export([context[table] for table in tables], problem, folder / name), key)


def _stage_report(
    out: OutputFolder,
    table: CachedTable,
    context: Context,
    results: StudyResults,
    designs: Sequence[Design],
    exposure: Exposure,
) -> None:
    study = table.study
    used = versions(study)

    def write(folder: Path) -> None:
        from spotflow.report.write import write_report

        with context.resources.progress.task("write report"):
            content = Content(
                results=results,
                designs=designs,
                table=context[table],
                candidates=study.candidates,
                incidents=study.incidents,
                drawing=drawing_of(study),
                inputs=study.inputs,
                versions=used,
                assumptions=assumptions_of(study),
                sites=study.sites,
                shown=study.shown,
                exposure=exposure,
            )
            write_report(folder, content)

    seconds = [design.seconds for design in designs]
    out.stage(
        write,
        digest(json.dumps(to_json(results)), table.key_for(study.measures), seconds, study.inputs, used),
    )


def _run_record(study: CheckedStudy, statuses: Sequence[StepStatus], timings: Timings) -> dict[str, Any]:
    stages = [
        {
            "stage": each.step.kind,
            "name": each.step.name,
            "cached": each.cached,
            "key": each.step.key,
            "why": each.why,
        }
        | ({"condition": each.step.condition} if study.conditions else {})
        | {"seconds": round(each.seconds, 3)}
        for each in statuses
    ]
    return {
        "incidents_simulated": sum(each.incidents for each in statuses),
        "stages": stages,
        "timings": {work: round(seconds, 3) for work, seconds in timings.seconds.items()},
        "inputs": study.inputs,
        "versions": versions(study),
    }


def assumptions_of(study: CheckedStudy) -> Assumptions:
    others = [e for each in study.conditions for e in each.study.ensembles]
    counted = (-(-study.response_time // e.report_step) * e.report_step for e in study.ensembles)
    response_time = max(counted, default=study.response_time)
    return assumptions(
        study.incident_count,
        study.incidents,
        _guesses(study.ensembles),
        response_time,
        _guesses(others),
        study.candidates.types,
        study.strata,
        ruled_out=sum(int((e.factors == 0).sum()) for e in study.ensembles if e.factors is not None),
    )


def _guesses(ensembles: Sequence[Ensemble]) -> list[Guess]:
    return [Guess(each.name, each.yardstick, each.type_limits) for each in ensembles]


def drawing_of(study: CheckedStudy) -> Drawing | None:
    if model := study.model:
        network, geometry = model.network, model.geometry
        links = network.link_from, network.link_to
        return Drawing(
            geometry.coordinates, network.node_kind, *links, geometry.vertices, model.crs, network.links
        )
    if study.ensembles and isinstance(archive := study.ensembles[0].source, Archive):
        steps, coordinates = archive.reader.steps, np.array(archive.reader.coordinates, float)
        # A TSO does not tell tanks from reservoirs, and gives an undrawn model zeros.
        kind = np.where(np.arange(len(steps.nodes)) < steps.junction_count, NodeKind.JUNCTION, NodeKind.TANK)
        coordinates[~coordinates.any(axis=1)] = np.nan
        return Drawing(coordinates, kind, steps.link_from, steps.link_to, {})
    return None
