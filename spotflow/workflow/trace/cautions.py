"""What in a study or in its readings could make a trace mislead."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from spotflow.errors import Fault, listed
from spotflow.formats.readings import Row
from spotflow.reading.moments import elapsed_seconds
from spotflow.report.wording import clock, count, span
from spotflow.study.guesses import Contaminant
from spotflow.workflow.steps.trace import TraceStep
from spotflow.workflow.trace.options import TraceOptions

_LISTED = 10


def table_warnings(told: Sequence[Fault], path: Path) -> Iterator[str]:
    """Put each of the reader's warnings on one line."""
    for each in told[:_LISTED]:
        line = f", line {each.line} ({' '.join(each.text.split())[:60]})" if each.line else ""
        yield f"in {path.name}{line}, {each.cause}. {each.hint}".strip()
    if rest := told[_LISTED:]:
        lines = listed([str(each.line) for each in rest])
        yield f"{path.name} has {count(len(rest), 'more warning')}, in lines {lines}"


def cautions(
    contaminants: Sequence[Contaminant], step: TraceStep, rows: Sequence[Row], options: TraceOptions
) -> list[str]:
    texts = [
        *(text for each in contaminants for text in _set_aside(each)),
        *_clocks(contaminants[0].network.times.clock, rows, options),
        *_crowded(step),
        *_limits(step, rows, options),
    ]
    return list(dict.fromkeys(texts))


def _set_aside(contaminant: Contaminant) -> Iterator[str]:
    ensemble = contaminant.ensemble
    if not ensemble.traits.is_linear:
        yield f"a trace always uses the linear engine, and not the study's {ensemble.engine} engine"
    if len(ensemble.incidents.node) > len(ensemble.incidents):
        yield f"{ensemble.name} has sources that act together, but a trace takes each of them alone"
    if ensemble.yardstick.detection_confidence > 1:
        yield f"the detection_confidence of {ensemble.name} plays no part in a trace"


def _clocks(of_day: int, rows: Sequence[Row], options: TraceOptions) -> Iterator[str]:
    """Warn where a time of day could be taken for a study time, or the demand patterns would be shifted."""
    if origin := options.time_zero:
        given = 3600 * origin.hour + 60 * origin.minute + origin.second
        if given != of_day:
            yield (
                f"--origin is at {clock(given)}, but the model's time 0 is at {clock(of_day)} by its own "
                "clock. Its demands then belong to other hours of the day than the readings do."
            )
        of_day = given
    texts = [text for text in (options.since, options.at) if text and elapsed_seconds(text) is not None]
    if (of_day or (origin and any(row.is_dated for row in rows))) and (
        texts or not all(r.is_dated for r in rows)
    ):
        yield (
            f"a time with no date counts from the model's time 0, which is at {clock(of_day)} on its first "
            "day. For a time of day, give the date too, and --origin."
        )


def _crowded(step: TraceStep) -> Iterator[str]:
    model = max(step.routings, key=lambda each: each.times.report_step)
    readings = step.readings
    distinct = np.unique(np.column_stack([readings.node, readings.seconds]), axis=0)
    in_steps = np.unique(np.column_stack([readings.node, model.report(readings.seconds)]), axis=0)
    if extra := len(distinct) - len(in_steps):
        yield (
            f"the report step of {span(model.times.report_step)} holds several readings of one node "
            f"({extra:,} beyond the first). All are compared with that step's mean, so the answer can be "
            "wrong and look sure. Shorten network.report_step to the time between readings."
        )


def _limits(step: TraceStep, rows: Sequence[Row], options: TraceOptions) -> Iterator[str]:
    unstated = np.array([row.limit is None for row in rows])
    if options.limit is not None and not options.samples:
        if not any(row.limit is None and row.sensor_type is None for row in rows):
            yield "--limit has no effect, as every reading has its own and no samples are asked for"
    elif options.limit is None and any(
        (guess.limits[unstated] == 0).any() or (options.samples and guess.sample_limit == 0)
        for guess in step.guesses
    ):
        yield (
            "the study's detection limit is 0, so even the faintest trace is taken to read positive. "
            "No real test does that: give the real limit in mg/L with --limit."
        )
