"""The steps that every engine takes, and when sources are on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import Incidents
from spotflow.network.model import Times


class QualitySteps(NamedTuple):
    start: Ints
    end: Ints
    report: Ints
    """The report step in which each one ends."""
    weight: Floats
    """Of the value at its end, in that report step's mean."""


def quality_steps(times: Times) -> QualitySteps:
    start = np.arange(0, times.duration, times.quality_step)
    end = np.minimum(start + times.quality_step, times.duration)
    report = -(-end // times.report_step)
    return QualitySteps(start, end, report, (end - start) / np.bincount(report, end - start)[report])


def source_strengths(incidents: Incidents, steps: QualitySteps, *, whole_steps: bool = False) -> Floats:
    """By [source, quality step], scaled by the part of the step that the injection covers.

    With `whole_steps`, as in TEVA-SPOT, a source is fully on in the steps that begin while it runs.
    """
    start, stop = incidents.start[:, None], incidents.stop[:, None]
    if whole_steps:
        share = (steps.start >= start) & (steps.start < stop)
    else:
        share = (np.minimum(stop, steps.end) - np.maximum(start, steps.start)).clip(0) / (
            steps.end - steps.start
        )
    return incidents.strength[:, None] * share
