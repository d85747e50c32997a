"""Running a trace: plan, execute, and write the outputs."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spotflow.errors import Fault, InputError
from spotflow.files import together, write_text
from spotflow.reading.tables import TableSource
from spotflow.report.page.trace import PAGE_MARK, render_trace
from spotflow.results.json import write_json
from spotflow.results.trace import Hypothesis, Mismatch, NextSample, Source, Trace, TraceAssumptions
from spotflow.tracing.posterior import count_likely, rank_sources
from spotflow.workflow.cache.store import Store
from spotflow.workflow.execute import execute
from spotflow.workflow.outputs.files import drawing_of
from spotflow.workflow.outputs.folder import locked
from spotflow.workflow.resources import Resources
from spotflow.workflow.run import CACHE, Request
from spotflow.workflow.steps.step import Context
from spotflow.workflow.steps.trace import Findings
from spotflow.workflow.trace.options import TraceOptions
from spotflow.workflow.trace.plan import TracePlan, plan_trace

_MARKS = {"trace.json": '"spotflow_trace"', "trace.html": PAGE_MARK}
"""Each output has this near its start. A run's manifest does not list them, so a run leaves them alone."""


class Traced(NamedTuple):
    trace: Trace
    folder: Path
    names: dict[str, str]
    """These are the names of the study's sites, by node id."""


def run_trace(request: Request, source: TableSource, options: TraceOptions, resources: Resources) -> Traced:
    """Trace the study as it is written, and not its variants."""
    study, *variants = request.studies
    plan = plan_trace(study, source, options)
    folder = request.root
    _check_outputs(folder)
    notes = [
        *plan.warnings,
        *["a trace takes the study as it is written, and none of its variants"] * bool(variants),
    ]
    for text in notes:
        resources.progress.warn_once(text)
    with Store(request.cache or request.home / CACHE) as store:
        context = Context(store, resources)
        notes += execute(plan.steps, context).warnings
        trace = trace_result(plan, context[plan.step], notes)
    names = {study.nodes[node]: name for node, name in study.sites.items() if name}
    page = render_trace(trace, drawing_of(study), study.nodes, names, plan.step.readings)
    with locked(folder, resources.progress), together():
        _check_outputs(folder)
        write_text(folder / "trace.html", page)
        write_json(folder / "trace.json", trace)
    return Traced(trace, folder, names)


def _check_outputs(folder: Path) -> None:
    for name, mark in _MARKS.items():
        path = folder / name
        if os.path.lexists(path) and not (path.is_file() and mark.encode() in _head(path)):
            cause = "spotflow did not write this file, and will not replace it"
            raise InputError(Fault(cause, path, hint="Move it, or choose another folder with --out."))


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(256)


def trace_result(plan: TracePlan, findings: Findings, warnings: Sequence[str]) -> Trace:
    step = plan.step
    ids = step.nodes
    posterior = findings.posterior
    ranked = rank_sources(posterior)
    sources = tuple(
        Source(node=ids[node], probability=share, start=start, earliest_start=earliest, latest_start=latest)
        for node, share, start, earliest, latest in zip(*(column.tolist() for column in ranked), strict=True)
    )
    wrong = [plan.rows[at] for at in np.flatnonzero(findings.predicted != step.readings.positive).tolist()]
    incident = 1 - posterior.no_incident
    origin = plan.options.time_zero
    return Trace(
        study=plan.study.name,
        fits=findings.fits,
        no_incident=posterior.no_incident,
        false_alarm=posterior.false_alarm,
        likely=tuple(each.node for each in sources[: count_likely(ranked.probability)]),
        sources=sources,
        best=_best(findings, ids),
        mismatches=tuple(
            Mismatch(node=ids[row.node], time=row.seconds, result=row.positive, line=row.line)
            for row in wrong
        ),
        at=step.at,
        contaminated=dict(zip(ids, (incident * findings.outlook.contaminated).tolist(), strict=True)),
        contaminated_error=incident * findings.outlook.error,
        next_samples=tuple(
            NextSample(node=ids[node], gain=gain, chance_positive=chance)
            for node, gain, chance in findings.samples
        ),
        origin=origin.isoformat() if origin else None,
        readings=len(step.readings),
        positives=int(step.readings.positive.sum()),
        assumptions=_assumptions(plan),
        warnings=tuple(warnings),
    )


def _best(findings: Findings, ids: Sequence[str]) -> Hypothesis:
    guess, number = findings.best
    incident = guess.incidents(np.array([number]))
    return Hypothesis(
        node=ids[guess.model.nodes[incident.node[0]]],
        start=int(incident.start[0]),
        type=guess.type.name,
        strength=guess.strength,
        duration=guess.duration,
        ensemble=guess.ensemble,
        condition=guess.condition or None,
        fits=findings.best_fits,
    )


def _assumptions(plan: TracePlan) -> TraceAssumptions:
    step = plan.step
    return TraceAssumptions(
        false_positive=step.rates.false_positive,
        false_negative=step.rates.false_negative,
        no_incident=step.no_incident,
        first_start=min(int(model.starts[0]) for model in step.routings),
        last_start=max(int(model.starts[-1]) for model in step.routings),
        hypotheses=sum(guess.size for guess in step.guesses),
        limits=plan.limits,
        harm_thresholds=plan.harm_thresholds,
        samples=step.samples,
    )
