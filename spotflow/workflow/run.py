"""Running a study and its variants, from hydraulics to the report."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spotflow.data.table import ImpactTable
from spotflow.errors import Fault, InputError, did_you_mean, listed
from spotflow.names import file_name
from spotflow.report.content import Design
from spotflow.study.checked import CheckedStudy
from spotflow.workflow.cache.explain import explain
from spotflow.workflow.cache.store import Store
from spotflow.workflow.outputs import files as outputs
from spotflow.workflow.outputs.folder import OutputFolder, locked, read_json, variant_folders
from spotflow.workflow.outputs.results import results_of, run_record
from spotflow.workflow.pools.dask import check_address, connect
from spotflow.workflow.progress import Progress
from spotflow.workflow.session import Options, Session, Stage
from spotflow.workflow.stages.evaluate import evaluate_designs, evaluate_placements
from spotflow.workflow.stages.hydraulics import Flows
from spotflow.workflow.stages.impacts import CachedImpacts, read_files
from spotflow.workflow.stages.place import Solved, nothing_to_lower, place
from spotflow.workflow.tables import compute_tables
from spotflow.workflow.timings import Timings

CACHE = ".spotflow"


@dataclass
class Outcome:
    """Of one study or variant. A dry run has only its stages."""

    study: CheckedStudy
    folder: Path
    stages: list[Stage]
    results: dict[str, Any] = field(default_factory=dict)
    table: ImpactTable | None = None
    interrupted: bool = False
    remarks: list[str] = field(default_factory=list)
    """What became, or would become, of the files that were in the output folder."""

    @property
    def unsolved(self) -> bool:
        return any(p["status"] in ("infeasible", "not_found") for p in self.results.get("placements", ()))


def check_files(studies: Sequence[CheckedStudy]) -> None:
    """Read every row of the impact files. Loading a study reads only their first and last lines."""
    every = [*studies, *(condition.study for study in studies for condition in study.conditions)]
    for study in {tuple(study.files.digests.values()): study for study in every if study.files}.values():
        read_files(study)


def run(
    studies: Sequence[CheckedStudy],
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
    inputs = [path for study in studies for path in study.stamps]
    folders = {
        study: out / "variants" / file_name(study.variant) if study.variant else out for study in studies
    }
    outcomes = []
    with contextlib.ExitStack() as cleanup:
        client = None
        if not options.dry_run:
            client = options.scheduler and cleanup.enter_context(connect(options.scheduler))
            cleanup.enter_context(locked(out, progress))
        store = cleanup.enter_context(Store(cache, force=options.force, dry=options.dry_run))
        session = Session(store, options, progress, client=client)
        for study in chosen:
            OutputFolder(folders[study], inputs).check(outputs.foreseen_names(study))
        for study in chosen:
            output = OutputFolder(folders.pop(study), inputs, options.force)
            with contextlib.nullcontext() if options.dry_run else output:
                outcomes.append(_run_one(session, study, output, wanted))
            if session.interrupted:
                break
        names = {file_name(study.variant) for study in studies if study.variant}
        for gone in (folder for name, folder in variant_folders(out).items() if name not in names):
            if not options.dry_run:
                OutputFolder(gone, inputs).clear()
            verb = "Would remove" if options.dry_run else "Removed"
            outcomes[-1].remarks.append(
                f"{verb} the results of variant {gone.name}, which the study no longer has."
            )
    for study, folder in folders.items():
        before = _last_settings(folder)
        if before and any(before.get(key) != value for key, value in study.settings.items()):
            which = f"Variant {study.variant}" if study.variant else "The study itself"
            outcomes[-1].remarks.append(f"{which} was not run, and its results are out of date.")
    return outcomes


def _last_settings(folder: Path) -> dict[str, Any] | None:
    settings = read_json(folder / "results.json").get("settings")
    return settings if isinstance(settings, dict) else None


def used_entries(studies: Sequence[CheckedStudy], cache: Path) -> set[str]:
    """The names of the cache entries that these studies need."""
    with Store(cache, dry=True) as store:
        session = Session(store, Options(dry_run=True), Progress())
        for study in studies:
            _compute(session, study, _select([study], ())[1])
    return session.used


def _select(studies: Sequence[CheckedStudy], only: Sequence[str]) -> tuple[list[CheckedStudy], set[str]]:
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
    session: Session, study: CheckedStudy, wanted: set[str]
) -> tuple[Flows | None, CachedImpacts, list[Solved], list[Design]]:
    session.warn(*study.warnings)
    flows, tables = compute_tables(session, study)
    if not session.options.dry_run:
        session.warn(*(nothing_to_lower(tables, p) for p in study.placements))
    solved = place(session, tables, wanted)
    designs = [
        *evaluate_placements(session, tables, solved, wanted),
        *evaluate_designs(session, tables, wanted),
    ]
    return flows, tables[0], solved, designs


def _run_one(session: Session, study: CheckedStudy, out: OutputFolder, wanted: set[str]) -> Outcome:
    stages = session.stages = []
    session.warnings, session.timings = [], Timings()
    flows, impacts, solved, designs = _compute(session, study, wanted)
    outputs.archive_stages(session, out, study, flows)
    # A new variant is explained against the study that it varies.
    last = _last_settings(out.folder) or (session.settings if study.variant else None)
    session.settings = session.settings or study.settings
    explain(stages, last, study.settings, session.options.force)
    outcome = Outcome(study, out.folder, stages, interrupted=session.interrupted)
    sections = [f"placements.{p.key}" for p in study.placements] + [
        f"evaluations.{e.key}" for e in study.evaluations
    ]
    if absent := sorted(set(sections) - {stage.section for stage in stages}):
        outcome.remarks.append(f"Left out, as neither named nor cached: {listed(absent)}")
    if session.options.dry_run:
        outcome.remarks += out.foresee(outputs.foreseen_names(study), outputs.possible_names(study))
        return outcome

    session.store.drop_damaged()
    outcome.table = impacts.table
    outcome.results = results_of(impacts, list(dict.fromkeys(session.warnings)), designs)
    with session.timings.of("impact_files"):
        outputs.stage_impacts(session, out, impacts)
    outputs.stage_sensors(out, study, designs)
    outputs.stage_models(out, impacts, solved)
    with session.timings.of("report"):
        outputs.stage_report(session, out, impacts, outcome.results, designs)
    out.stage(lambda folder: outputs.write_json(folder / "results.json", outcome.results))
    out.stage(
        lambda folder: outputs.write_json(folder / "run.json", run_record(study, stages, session.timings))
    )
    outcome.remarks += out.publish()
    return outcome
