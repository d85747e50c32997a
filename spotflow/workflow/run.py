"""Running a study and its variants: plan, status, execute, and write the outputs."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from spotflow.data.table import ImpactTable
from spotflow.errors import Fault, InputError, did_you_mean, listed
from spotflow.names import file_name
from spotflow.network.hydraulics import Hydraulics
from spotflow.report.exposure import Exposure
from spotflow.results.model import StudyResults
from spotflow.study.checked import CheckedStudy, StudyNetwork
from spotflow.workflow.cache.store import Store
from spotflow.workflow.designs import EvaluationPlan, PlacementPlan
from spotflow.workflow.execute import execute
from spotflow.workflow.outputs import files as outputs
from spotflow.workflow.outputs.folder import OutputFolder, locked, read_json, variant_folders
from spotflow.workflow.plan import RunPlan, build_plan
from spotflow.workflow.pools.dask import check_address, connect
from spotflow.workflow.resources import Resources
from spotflow.workflow.results import study_results
from spotflow.workflow.status import StepStatus, status_of
from spotflow.workflow.steps.hydraulics import hydraulics_step
from spotflow.workflow.steps.impacts import read_files
from spotflow.workflow.steps.step import Context, Promised, Step
from spotflow.workflow.warm_up import warming_up

CACHE = ".spotflow"


@dataclass(frozen=True)
class Request:
    """What to run, and where. `studies` holds the study and then its variants."""

    studies: Sequence[CheckedStudy]
    home: Path
    """The folder that the outputs and the cache go into, unless they are given."""
    out: Path | None = None
    cache: Path | None = None
    force: bool = False
    only: Sequence[str] = ()
    scheduler: str | None = None

    @property
    def root(self) -> Path:
        return (self.out or self.home / "results" / file_name(self.studies[0].name)).absolute()

    @property
    def inputs(self) -> list[Path]:
        return [path for study in self.studies for path in study.stamps]

    def folder(self, study: CheckedStudy) -> Path:
        return self.root / "variants" / file_name(study.variant) if study.variant else self.root


@dataclass(frozen=True)
class Forecast:
    """What a run of one study or variant would do."""

    study: CheckedStudy
    statuses: Sequence[StepStatus]
    remarks: list[str]
    """What becomes of the files that were in the output folder."""


@dataclass(frozen=True)
class Outcome(Forecast):
    """What a run of one study or variant did."""

    folder: Path
    results: StudyResults
    table: ImpactTable
    exposure: Exposure

    @property
    def unsolved(self) -> bool:
        return any(each.status in ("infeasible", "not_found") for each in self.results.placements)


class _Prepared(NamedTuple):
    plan: RunPlan
    out: OutputFolder
    statuses: list[StepStatus]


def check_files(studies: Sequence[CheckedStudy]) -> None:
    """Read every row of the impact files. Loading a study reads only their first and last lines."""
    every = [*studies, *(condition.study for study in studies for condition in study.conditions)]
    for study in {tuple(study.files.digests.values()): study for study in every if study.files}.values():
        read_files(study)


def run(request: Request, resources: Resources) -> list[Outcome]:
    chosen, wanted = _select(request)
    outcomes = []
    with contextlib.ExitStack() as cleanup:
        if request.scheduler:
            resources = replace(resources, cluster=cleanup.enter_context(connect(request.scheduler)))
        cleanup.enter_context(locked(request.root, resources.progress))
        store = cleanup.enter_context(Store(request.cache or request.home / CACHE, force=request.force))
        for prepared in _prepare(request, chosen, wanted, store):
            with prepared.out, warming_up(resources, prepared.statuses) as warmed:
                outcomes.append(_run_one(prepared, Context(store, warmed, prepared.out)))
            if resources.stop.is_set():
                break
        for folder in _abandoned(request):
            OutputFolder(folder, request.inputs).clear()
            outcomes[-1].remarks.append(_removal("Removed", folder))
    outcomes[-1].remarks.extend(out_of_date(request, [outcome.study for outcome in outcomes]))
    return outcomes


def forecast(request: Request) -> list[Forecast]:
    """Give the status of each plan, and write nothing."""
    chosen, wanted = _select(request)
    forecasts = []
    with Store(request.cache or request.home / CACHE, force=request.force, read_only=True) as store:
        for plan, out, statuses in _prepare(request, chosen, wanted, store):
            study = plan.study
            lost = out.foresee(outputs.foreseen_names(study), outputs.possible_names(study))
            forecasts.append(Forecast(study, statuses, _left_out(plan) + lost))
    forecasts[-1].remarks.extend(_removal("Would remove", folder) for folder in _abandoned(request))
    forecasts[-1].remarks.extend(out_of_date(request, chosen))
    return forecasts


def cache_hydraulics(home: Path, model: StudyNetwork, hydraulics: Hydraulics) -> None:
    """Keep hydraulics that were solved outside a run, for the studies in the folder `home`."""
    with contextlib.suppress(OSError, InputError), Store(home / CACHE) as store:  # or a run solves them
        hydraulics_step(model).put(store, hydraulics)


def used_entries(studies: Sequence[CheckedStudy], cache: Path) -> set[str]:
    """Give the names of the cache entries that these studies need."""
    with Store(cache, read_only=True) as store:
        statuses = (
            each for study in studies for each in status_of(build_plan(study).steps, Context(store), {})
        )
        return {name for status in statuses for name in status.entries}


def _select(request: Request) -> tuple[list[CheckedStudy], set[str]]:
    """Give the studies to run, and the names of the placements and evaluations to compute."""
    only = request.only
    variants = {study.variant for study in request.studies if study.variant}
    chosen = [study for study in request.studies if study.variant in only or not only] or [request.studies[0]]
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
    if request.scheduler:
        check_address(request.scheduler)
    return chosen, (designs & set(only)) or designs


def _prepare(
    request: Request, chosen: Sequence[CheckedStudy], wanted: set[str], store: Store
) -> list[_Prepared]:
    promised: Promised = {}
    prepared = []
    for study in chosen:
        out = OutputFolder(request.folder(study), request.inputs, request.force)
        out.check(outputs.foreseen_names(study))
        plan = build_plan(study)
        plan = plan.narrowed(_named_or_cached(plan, wanted, store))
        # A new variant is explained against the study that it varies.
        before = _last_settings(out.folder) or (chosen[0].settings if study is not chosen[0] else None)
        statuses = status_of(plan.steps, Context(store, out=out), promised, before, study.settings)
        prepared.append(_Prepared(plan, out, statuses))
    return prepared


def _named_or_cached(plan: RunPlan, wanted: set[str], store: Store) -> set[PlacementPlan | EvaluationPlan]:
    """What is not named stays as it is in the cache, even under --force."""

    def are_cached(steps: Sequence[Step[Any]]) -> bool:
        return all([store.keep(step.id) for step in steps])  # noqa: C419 (keep each)

    designs: list[PlacementPlan | EvaluationPlan] = [*plan.placements, *plan.evaluations]
    chosen = {each for each in designs if {each.spec.name, each.spec.key} & wanted}
    needed = plan.narrowed(chosen).placements
    for each in (each for each in designs if each not in chosen and each not in needed):
        are_scored = are_cached(each.scores)
        if are_cached(each.answer.solves.steps) if isinstance(each, PlacementPlan) else are_scored:
            chosen.add(each)
    return chosen


def _run_one(prepared: _Prepared, context: Context) -> Outcome:
    plan, out, statuses = prepared
    for text in plan.study.warnings:
        context.resources.progress.warn_once(text)
    statuses, warnings = execute(plan.steps, context, statuses)
    context.store.drop_damaged()
    results, exposure = study_results(plan, context, [*plan.study.warnings, *warnings])
    outputs.stage_all(out, plan, context, results, exposure, statuses)
    return Outcome(
        plan.study,
        statuses,
        _left_out(plan) + out.publish(),
        out.folder,
        results,
        context[plan.table],
        exposure,
    )


def _left_out(plan: RunPlan) -> list[str]:
    absent = {f"placements.{spec.key}" for spec in plan.study.placements}
    absent |= {f"evaluations.{spec.key}" for spec in plan.study.evaluations}
    absent -= {step.section for step in plan.steps}
    return [f"Left out, as neither named nor cached: {listed(sorted(absent))}"] if absent else []


def _last_settings(folder: Path) -> Mapping[str, Any] | None:
    settings = read_json(folder / "results.json").get("settings")
    return settings if isinstance(settings, dict) else None


def _abandoned(request: Request) -> list[Path]:
    """List the output folders of variants that the study no longer has."""
    names = {file_name(study.variant) for study in request.studies if study.variant}
    return [folder for name, folder in variant_folders(request.root).items() if name not in names]


def _removal(verb: str, folder: Path) -> str:
    return f"{verb} the results of variant {folder.name}, which the study no longer has."


def out_of_date(request: Request, done: Collection[CheckedStudy]) -> Iterator[str]:
    """Remark on each study that is not `done`, and whose results were made with other settings."""
    for study in (study for study in request.studies if study not in done):
        before = _last_settings(request.folder(study))
        if before and any(before.get(key) != value for key, value in study.settings.items()):
            which = f"Variant {study.variant}" if study.variant else "The study itself"
            yield f"{which} was not run, and its results are out of date."
