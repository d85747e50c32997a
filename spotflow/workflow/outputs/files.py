"""The files that a run writes."""

from __future__ import annotations

import json
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from spotflow.digest import digest
from spotflow.files import write_text
from spotflow.formats.sensors import SensorRecord, write_sensors
from spotflow.formats.tso.file import TsoWriter
from spotflow.names import file_name
from spotflow.network.libraries import library
from spotflow.network.network import Network, NodeKind
from spotflow.report.assumptions import Assumptions, assumptions
from spotflow.report.content import Content, Design, Drawing
from spotflow.report.entries import site_labels
from spotflow.study.checked import Archive, CheckedStudy, Ensemble
from spotflow.version import __version__
from spotflow.workflow.outputs.folder import OutputFolder, output_names
from spotflow.workflow.session import Session, Stage
from spotflow.workflow.stages.archive import simulate_to_archive
from spotflow.workflow.stages.hydraulics import Flows
from spotflow.workflow.stages.impacts import CachedImpacts
from spotflow.workflow.stages.place import Solved
from spotflow.workflow.stages.simulate import engine_key


def versions(study: CheckedStudy) -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("wntr", "numpy", "numba", "highspy", "plotly")}
    if study.model and any(isinstance(ensemble.source, Network) for ensemble in study.ensembles):
        packages["epanet"] = library(study.model.release).version
    return {"spotflow": __version__, "python": platform.python_version(), **packages}


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def foreseen_names(study: CheckedStudy) -> list[str]:
    """The outputs that are known before the run, so that a clash is found before the work is done."""
    stem = file_name(study.name)
    names = ["results.json", "run.json", "report.html", "comparison.csv", f"{stem}.nodemap"]
    names += ["map.geojson"] if study.model and study.model.crs else []
    names += [f"{stem}_{measure}.impact" for measure in study.measures if study.writes_impacts]
    return names + [file_name(f"{p.name}.{p.solver}.sensors") for p in study.placements if not p.pareto]


def possible_names(study: CheckedStudy) -> set[str]:
    """Every output that the study may have, whatever its run finds."""
    own = output_names(study.name, study.measures if study.writes_impacts else (), [])
    names = ["map.geojson"] if study.model and study.model.crs else []
    for p in study.placements:
        points = [f"{p.name}-p{point + 1}" for point in range(p.points)] if p.pareto else [p.name]
        names += [f"{name}.{p.solver}.sensors" for name in points] + [
            f"{p.name}.{kind}" for kind in p.exports
        ]
    for stem in (
        (study.name, *(f"{study.name}_{e.name}" for e in study.ensembles)) if study.writes_tso else ()
    ):
        names += [f"{stem}.tso", f"{stem}.sdx"]
    return {*own, *map(file_name, names)}


def stage_impacts(session: Session, out: OutputFolder, impacts: CachedImpacts) -> None:
    study, incidents = impacts.study, impacts.study.incidents
    measures = study.measures if study.writes_impacts else ()

    def write(folder: Path) -> None:
        from spotflow.formats.impact.file_set import write_impact_set

        with session.progress.task("write impact files"):
            minutes, jobs = study.response_time / 60, session.jobs
            write_impact_set(
                folder, file_name(study.name), impacts.mapped(), measures, incidents, minutes, jobs
            )

    key = digest(__version__, study.name, study.nodes, impacts.key(measures), incidents, study.response_time)
    out.stage(write, key)


def archive_stages(session: Session, out: OutputFolder, study: CheckedStudy, flows: Flows | None) -> None:
    """Concentrations are not cached, so a TSO takes a simulation of its own."""
    simulated = [ensemble for ensemble in study.ensembles if isinstance(ensemble.source, Network)]
    for ensemble in simulated if study.writes_tso else ():
        assert study.model
        name = file_name(
            f"{study.name}_{ensemble.name}.tso" if len(study.ensembles) > 1 else f"{study.name}.tso"
        )
        geometry = study.model.geometry
        content = study.nodes, study.model.network.links, geometry.coordinates, ensemble.incidents
        key = digest(__version__, name, engine_key(ensemble.source, ensemble.engine, flows), *content)
        stage = Stage("simulate", name, key, out.has(key), section=f"ensembles.{ensemble.name}")
        stage.incidents = 0 if stage.cached else len(ensemble.incidents)
        session.stages.append(stage)
        if not session.options.dry_run:
            out.stage(lambda folder: _write_archive(session, stage, folder, study, ensemble, flows), key)  # noqa: B023


def _write_archive(
    session: Session, stage: Stage, folder: Path, study: CheckedStudy, ensemble: Ensemble, flows: Flows | None
) -> None:
    assert flows and study.model and isinstance(ensemble.source, Network)
    with session.running([stage], stage.incidents) as task:
        model = ensemble.source, study.model.geometry, flows.load()
        writer, room = TsoWriter(folder / stage.name), (session.jobs, session.options.memory)
        simulate_to_archive(writer, *model, ensemble.incidents, ensemble.engine, task.advance, *room)


def stage_sensors(out: OutputFolder, study: CheckedStudy, designs: Sequence[Design]) -> None:
    def write(folder: Path) -> None:
        for design in designs:
            entry = design.entry
            if entry.get("status") in ("optimal", "feasible"):
                state = entry["status"] if entry["finished"] else "the best when it was stopped"
                across = f" across: {entry['across']}," if entry.get("across") else ""
                value = f"{entry['objective']}{across} {entry['value']:.10g}"
                comments = [f"{entry['name']}, by {entry['solver']}: {value}, {state}"]
                named = (label for node, label in site_labels(entry).items() if label != node)
                comments += [f"site: {' '.join(label.split())}" for label in named]
                path = folder / file_name(f"{entry['name']}.{entry['solver']}.sensors")
                write_sensors(path, [SensorRecord(1, design.sensors)], study.nodes, comments)

    out.stage(write)


def stage_models(out: OutputFolder, impacts: CachedImpacts, results: Sequence[Solved]) -> None:
    from spotflow.placement.export import export

    placements = {solved.placement.name: solved.placement for solved in results}
    for p in placements.values():
        for name in (file_name(f"{p.name}.{kind}") for kind in p.exports):
            key = digest(__version__, name, impacts.key(p.measures), p.problem)
            out.stage(lambda folder: export(impacts.table, p.problem, folder / name), key)  # noqa: B023


def stage_report(
    session: Session,
    out: OutputFolder,
    impacts: CachedImpacts,
    results: Mapping[str, Any],
    designs: Sequence[Design],
) -> None:
    study, used, assumed = impacts.study, versions(impacts.study), assumptions_of(impacts.study)

    def write(folder: Path) -> None:
        from spotflow.report.write import write_report

        with session.progress.task("write report"):
            table, incidents, drawing = impacts.table, study.incidents, drawing_of(study)
            content = Content(
                results,
                designs,
                table,
                incidents,
                drawing,
                study.inputs,
                used,
                assumed,
                study.sites,
                study.shown,
                None if study.files else impacts.arrivals,
            )
            write_report(folder, content)

    seconds = [design.seconds for design in designs]
    out.stage(write, digest(json.dumps(results), impacts.key(study.measures), seconds, study.inputs, used))


def assumptions_of(study: CheckedStudy) -> Assumptions:
    in_conditions = [e.yardstick for each in study.conditions for e in each.study.ensembles]
    yardsticks = [e.yardstick for e in study.ensembles]
    counted = (-(-study.response_time // e.report_step) * e.report_step for e in study.ensembles)
    response_time = max(counted, default=study.response_time)
    return assumptions(study.incident_count, study.incidents, yardsticks, response_time, in_conditions)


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
