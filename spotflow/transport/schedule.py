"""The steps that every engine takes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.impacts.health import drinks
from spotflow.network.network import LITRES_PER_CUBIC_FOOT, Times


class QualitySteps(NamedTuple):
    start: Ints
    end: Ints
    report: Ints
    """The report step in which each one ends."""
    weight: Floats
    """Of the value at its end, in that report step's mean."""


class Steps(NamedTuple):
    """The quality steps, cut at hydraulic events."""

    seconds: Floats
    solution: Ints
    quality_step: Ints
    weight: Floats
    """Of its values in a report step's mean: 0 unless it ends a quality step."""
    report: Ints
    """The report step that it completes, or 0."""
    litres: Floats
    """That a flow of 1 cfs gives in it."""
    drinks: Floats
    """How many of the day's five drinks fall in it."""


def quality_steps(times: Times) -> QualitySteps:
    start = np.arange(0, times.duration, times.quality_step)
    end = np.minimum(start + times.quality_step, times.duration)
    report = -(-end // times.report_step)
    return QualitySteps(start, end, report, (end - start) / np.bincount(report, end - start)[report])


def step_bounds(quality_ends: Ints, start: int, events: Ints) -> tuple[Ints, Ints]:
    """For consecutive quality steps from `start`: where they are cut, and the solution of each piece."""
    cuts = np.union1d(np.append(start, quality_ends), events[(events > start) & (events < quality_ends[-1])])
    return cuts, np.searchsorted(events, cuts[:-1], "right") - 1


def cut_steps(times: Times, events: Ints) -> Steps:
    """`events` are the seconds at which each hydraulic solution begins."""
    quality = quality_steps(times)
    cuts, solution = step_bounds(quality.end, 0, events)
    within = np.searchsorted(quality.end, cuts[1:])
    ends_quality = quality.end[within] == cuts[1:]
    ends_report = ends_quality & (np.diff(quality.report, append=-1) != 0)[within]
    return Steps(
        seconds=np.diff(cuts).astype(float),
        solution=solution,
        quality_step=within,
        weight=quality.weight[within] * ends_quality,
        report=quality.report[within] * ends_report,
        litres=np.diff(cuts) * LITRES_PER_CUBIC_FOOT,
        drinks=drinks(cuts, times.clock)[1:],
    )
