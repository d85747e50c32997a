"""Running a study and its variants, from hydraulics to the report."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from spotflow.data.table import ImpactTable
from spotflow.errors import Fault, InputError, did_you_mean
from spotflow.network.model import Network
from spotflow.report.content import Design
from spotflow.study.model import Study
from spotflow.workflow import outputs
from spotflow.workflow.cluster import check_address, connect
from spotflow.workflow.evaluate import evaluate_designs, evaluate_placements
from spotflow.workflow.explain import explain
from spotflow.workflow.folder import OutputFolder, file_name, locked, read_json
from spotflow.workflow.impacts import Impacts, compute_impacts, read_files
from spotflow.workflow.place import Solved, place
from spotflow.workflow.progress import Progress
from spotflow.workflow.session import Options, Session, Stage
from spotflow.workflow.simulate import Flows, Simulation, simulate, solve_flows
from spotflow.workflow.store import Store

RESULTS_FORMAT = 1
CACHE = ".spotflow"


@dataclass
class Outcome:
    """Of one study or variant. A dry run has only its stages."""

    study: Study
    folder: Path
    stages: list[Stage]
    results: dict[str, Any] = field(default_factory=dict)
    table: ImpactTable | None = None
    interrupted: bool = False

    @property
    def incidents_simulated(self) -> int:
        return sum(stage.incidents for stage in self.stages)

    @property
    def unsolved(self) -> bool:
        return any(p["status"] in ("infeasible", "not_found") for p in self.results.get("placements", ()))


def check_files(studies: Sequence[Study]) -> None:
    """Read every row of the impact files. Loading a study reads only their first and last lines."""
    for study in {tuple(study.files.digests.values()): study for study in studies if study.files}.values():
        read_files(study)


def run(
    studies: Sequence[Study],
    home: Path,
    out: Path | None,
    cache: Path | None,
    options: Options,
    progress: Progress,
) -> list[Outcome]:
    """`studies` holds the study and then its variants. The outputs and the cache default to `home`."""
    out = (out or home / "results" / file_name(studies[0].name)).absolute()
    cache = cache or home / CACHE
    chosen, wanted = _select(studies, options.only)
    if options.scheduler:
        check_address(options.scheduler)
    variants = [file_name(study.variant) for study in studies if study.variant]
    inputs = [path for study in studies for path in study.paths]
    outcomes = []
    with contextlib.ExitStack() as cleanup:
        client = None
        if not options.dry_run:
            client = options.scheduler and cleanup.enter_context(connect(options.scheduler))
            cleanup.enter_context(locked(out, progress))
        store = cleanup.enter_context(Store(cache, force=options.force, dry=options.dry_run))
        session = Session(store, options, progress, client=client)
        folders = [out / "variants" / file_name(study.variant) if study.variant else out for study in chosen]
        for study, folder in zip(chosen, folders, strict=True):
            OutputFolder(folder, inputs).check(outputs.foreseen_names(study))
        if not options.dry_run:
            with OutputFolder(out) as main:
                for gone in set(main.variants) - set(variants):
                    OutputFolder(out / "variants" / gone, inputs).clear()
                main.note_variants(variants)
        for study, folder in zip(chosen, folders, strict=True):
            output = OutputFolder(folder, inputs, options.force)
            with contextlib.nullcontext() if options.dry_run else output:
                outcomes.append(_run_one(session, study, output, wanted, [] if study.variant else variants))
            if session.interrupted:
                break
    return outcomes


def used_entries(studies: Sequence[Study], cache: Path) -> set[str]:
    """The names of the cache entries that these studies need."""
    with Store(cache, dry=True) as store:
        session = Session(store, Options(dry_run=True), Progress())
        for study in studies:
            _compute(session, study, _select([study], ())[1])
    return session.used


def _select(studies: Sequence[Study], only: Sequence[str]) -> tuple[list[Study], set[str]]:
    """The studies to run, and the names of the placements and evaluations to compute."""
    variants = {study.variant for study in studies if study.variant}
    chosen = [study for study in studies if study.variant in only or not only] or [studies[0]]
    designs = {name for study in chosen for p in study.placements for name in (p.name, p.key)}
    designs |= {name for study in chosen for e in study.evaluations for name in (e.name, e.key)}
    known = sorted(designs | variants)
    faults = [
        Fault(
            f"--only: no placement, evaluation or variant is named '{name}'", hint=did_you_mean(name, known)
        )
        for name in only
        if name not in known
    ]
    if faults:
        raise InputError(*faults)
    return chosen, (designs & set(only)) or designs


def _compute(
    session: Session, study: Study, wanted: set[str]
) -> tuple[Flows | None, list[Simulation], Impacts, list[Solved], list[Design]]:
    simulated = any(isinstance(ensemble.source, Network) for ensemble in study.ensembles)
    flows = solve_flows(session, study.model) if study.model and simulated else None
    simulations = [simulate(session, ensemble, flows, study.nodes) for ensemble in study.ensembles]
    impacts = compute_impacts(session, study, simulations)
    solved = place(session, impacts, study.placements, wanted)
    designs = [
        *evaluate_placements(session, impacts, solved, wanted),
        *evaluate_designs(session, impacts, wanted),
    ]
    return flows, simulations, impacts, solved, designs


def _run_one(
    session: Session, study: Study, out: OutputFolder, wanted: set[str], variants: list[str]
) -> Outcome:
    session.stages = []
    flows, simulations, impacts, solved, designs = _compute(session, study, wanted)
    outputs.archive_stages(session, out, study, flows)
    # A new variant is explained against the study that it varies.
    last = read_json(out.folder / "results.json").get("settings") or (
        session.settings if study.variant else None
    )
    session.settings = session.settings or study.settings
    explain(session.stages, last if isinstance(last, dict) else None, study.settings, session.options.force)
    outcome = Outcome(study, out.folder, session.stages, interrupted=session.interrupted)
    if session.options.dry_run:
        return outcome

    session.store.drop_damaged()
    outcome.table = impacts.table
    outcome.results = _results(impacts, flows, simulations, designs)
    outputs.stage_impacts(session, out, impacts)
    outputs.stage_sensors(out, study, designs)
    outputs.stage_models(out, impacts, solved)
    outputs.stage_report(session, out, impacts, outcome.results, designs)
    out.stage(lambda folder: outputs.write_json(folder / "results.json", outcome.results))
    out.stage(lambda folder: outputs.write_json(folder / "run.json", _run_record(outcome)))
    out.publish(variants)
    return outcome


def _results(
    impacts: Impacts, flows: Flows | None, simulations: Sequence[Simulation], designs: Sequence[Design]
) -> dict[str, Any]:
    """Nothing here depends on the clock, a path or the cache."""
    study = impacts.study
    warnings = [*study.warnings, *(f"hydraulics: {text}" for text in (flows.warnings if flows else ()))]
    warnings += [text for simulation in simulations if (text := _idle_warning(simulation, study.nodes))]
    return {
        "spotflow": RESULTS_FORMAT,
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


def _run_record(outcome: Outcome) -> dict[str, Any]:
    stages = [
        {
            "stage": s.stage,
            "name": s.name,
            "cached": s.cached,
            "key": s.key,
            "seconds": round(s.seconds, 3),
            "why": s.why,
        }
        for s in outcome.stages
    ]
    return {
        "incidents_simulated": outcome.incidents_simulated,
        "stages": stages,
        "inputs": dict(outcome.study.inputs),
        "versions": outputs.versions(),
    }
