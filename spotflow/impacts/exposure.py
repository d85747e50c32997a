"""What turns a concentration into harm, as arrays for the kernels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints, Structs, offsets
from spotflow.data.health import Yardstick
from spotflow.data.steps import LITRES_A_SECOND, ReportSteps, litres_per_volume_unit
from spotflow.impacts.health import dose_per_mg, drinks, population, sip
from spotflow.impacts.response import Responses, at_zero, tabulate

NO_HEALTH = -1
_NUMBERS = ("detection_limit", "harm_threshold", "dose_threshold", "sip", "at_zero")
_INTEGERS = ("health", "confidence", "timed_extent", "source_is_measured", "atus", "random")
YARDSTICK = np.dtype([*((name, "f8") for name in _NUMBERS), *((name, "i8") for name in _INTEGERS)])
"""`sip` is the litres in each of a day's five drinks, or 0 if people drink by demand. `at_zero` is the
response to no dose. `health` is the position of its health model, or NO_HEALTH. `atus` and `random`
say whether people differ in their times and in their volumes."""


class Exposure(NamedTuple):
    """It is the same for all incidents on one network's hydraulics."""

    litres: Floats
    """Drawn by consumers, by [step, node]."""
    volume_unit: float
    """Litres in the unit of `vc`."""
    first_pipe: Ints
    pipes: Ints
    """`pipes[first_pipe[n]:first_pipe[n + 1]]` meet at node `n`."""
    upstream: Ints
    """Each link's upstream node, by [step, link]; -1 with no flow."""
    length: Floats
    drinks: Floats
    """How many of the day's five drinks fall in each step."""
    yardsticks: Structs
    people: Floats
    """[health model, node]."""
    dose_per_mg: Floats
    """[health model, node]: one person's share of the mass that is drawn there."""
    responses: Responses
    step: int
    clock: int
    """In seconds: the report step, and the time of day at the start."""


def build_exposure(steps: ReportSteps, yardsticks: Sequence[Yardstick]) -> Exposure:
    litres = np.maximum(steps.demand, 0, dtype=float) * np.diff(steps.ends, prepend=0)[:, None]
    litres *= LITRES_A_SECOND[steps.flow_units]
    litres[:, steps.junction_count :] = 0
    pipes = np.flatnonzero(steps.length > 0)
    two_ended = pipes[steps.link_from[pipes] != steps.link_to[pipes]]
    ends = np.concatenate([steps.link_from[pipes], steps.link_to[two_ended]])
    start, end = steps.link_from.astype(np.int32), steps.link_to.astype(np.int32)

    models = [each.health for each in yardsticks if each.health]
    models = [model for at, model in enumerate(models) if model not in models[:at]]
    responses, rows = tabulate(models), np.zeros(len(yardsticks), YARDSTICK)
    for row, each in zip(rows, yardsticks, strict=True):
        row["detection_limit"] = each.detection_limit if each.detection_confidence == 1 else 0
        row["harm_threshold"], row["timed_extent"] = each.harm_threshold, each.timed_extent
        row["confidence"] = each.detection_confidence
        row["source_is_measured"] = bool(each.source_is_measured)
        row["health"] = models.index(each.health) if each.health else NO_HEALTH
        if health := each.health:
            row["dose_threshold"] = np.inf if health.dose_threshold is None else health.dose_threshold
            row["sip"] = sip(health) * (health.ingestion != "demand")
            row["atus"], row["random"] = health.ingestion == "atus", health.ingestion_rate is None
            row["at_zero"] = at_zero(responses, row["health"])
    return Exposure(
        litres=litres,
        volume_unit=litres_per_volume_unit(steps.flow_units),
        first_pipe=offsets(np.bincount(ends, minlength=len(steps.nodes))),
        pipes=np.append(pipes, two_ended)[np.argsort(ends, kind="stable")],
        upstream=np.where(steps.flow > 0, start, np.where(steps.flow < 0, end, np.int32(-1))),
        length=np.array(steps.length, float),
        drinks=drinks(steps.ends, steps.clock),
        yardsticks=rows,
        people=np.array([population(model.population, steps) for model in models]).reshape(
            -1, len(steps.nodes)
        ),
        dose_per_mg=np.array([dose_per_mg(model, steps) for model in models]).reshape(-1, len(steps.nodes)),
        responses=responses,
        step=int(steps.step),
        clock=int(steps.clock),
    )
