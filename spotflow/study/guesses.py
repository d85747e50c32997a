"""A study's incidents, as the guesses that a trace weighs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import SourceType
from spotflow.errors import Fault, InputError
from spotflow.formats.readings import Row
from spotflow.network.network import Network
from spotflow.study.checked import CheckedStudy, Ensemble, StudyNetwork
from spotflow.tracing.hypotheses import MOST_GUESSES


class Contaminant(NamedTuple):
    """An ensemble under one condition."""

    condition: str
    model: StudyNetwork
    network: Network
    """It has the ensemble's decay."""
    ensemble: Ensemble
    prior: Floats
    """By incident. Those of all contaminants sum to 1."""

    @property
    def label(self) -> str:
        return f"{self.ensemble.name} in {self.condition}" if self.condition else self.ensemble.name


class Kind(NamedTuple):
    """The sources of an ensemble that differ only in their node and their start."""

    type: SourceType
    strength: float
    duration: int
    nodes: Ints
    weights: Floats


def contaminants_of(study: CheckedStudy) -> list[Contaminant]:
    """List those that have weight, outside the held-out conditions. The linear engine must run them all."""
    if study.files:
        hint = "Give the study a network and ensembles of incidents."
        raise InputError(Fault("cannot trace a study that starts from impact files", hint=hint))
    shaping = [
        (each.name if number else "", each.weight, each.study)
        for number, each in enumerate(study.conditions)
        if each.weight and not each.hold_out
    ] or [("", 1.0, study)]
    total = sum(weight for _, weight, _ in shaping)
    found = []
    for condition, weight, varied in shaping:
        weights = [ensemble.weights for ensemble in varied.ensembles]
        scale = weight / total / sum(each.sum() for each in weights)
        for ensemble, own in zip(varied.ensembles, weights, strict=True):
            if own.any():
                network = _linear_network(ensemble, condition)
                assert varied.model
                found.append(Contaminant(condition, varied.model, network, ensemble, own * scale))
    return found


def _linear_network(ensemble: Ensemble, condition: str) -> Network:
    if any(each.count < each.total for each in ensemble.strata):
        cause = (
            f"ensembles.{ensemble.name} is a sample, so a trace could never name a source that was not drawn"
        )
        raise InputError(
            Fault(cause, hint="Trace with a copy of the study that lists its nodes, and has no 'sample'.")
        )
    source = ensemble.source
    if not isinstance(source, Network):
        why = "it is read from a TSO or ERD"
        hint = "Give it incidents in place of 'tso'"
    elif source.chemistry:
        why = "it has an MSX file"
        hint = "Give it a first-order 'decay' in place of 'msx'"
    elif source.reactions.nonlinear:
        why = source.reactions.nonlinear
        hint = "Give it its own first-order 'decay', such as {bulk: 0, wall: 0}"
    else:
        return source
    where = f"ensembles.{ensemble.name}" + (f" in condition {condition}" if condition else "")
    cause = f"a trace needs the linear engine, which cannot run {where}: {why}"
    raise InputError(Fault(cause, hint=f"{hint}, or leave it out with 'weight: 0'."))


def kinds_of(contaminant: Contaminant, room: int) -> Iterator[Kind]:
    """Group the sources, into at most `room` kinds. Those that act together share their incident's weight."""
    incidents = contaminant.ensemble.incidents
    weights = (contaminant.prior / np.diff(incidents.indptr))[incidents.owner]
    columns = np.column_stack([incidents.type, incidents.strength, incidents.stop - incidents.start])
    # An entry's sources stand together, so only the first of each run needs sorting.
    is_first = np.append(True, (columns[1:] != columns[:-1]).any(axis=1))
    distinct, of_run = np.unique(columns[is_first], axis=0, return_inverse=True)
    if len(distinct) > room:
        cause = f"the study has over {MOST_GUESSES:,} guesses of type, strength and duration, a trace's limit"
        raise InputError(Fault(cause, hint="Those of all ensembles and conditions add up. Use fewer."))
    kind = of_run.ravel()[is_first.cumsum() - 1]
    for number, (type, strength, duration) in enumerate(distinct.tolist()):
        by_node = np.bincount(incidents.node[kind == number], weights[kind == number]).astype(float)
        if len(nodes := np.flatnonzero(by_node)):
            yield Kind(SourceType(int(type)), strength, int(duration), nodes, by_node[nodes])


def default_limit(ensemble: Ensemble, given: float | None) -> float | None:
    """Give the limit of a reading that states none, or None if the sensor types leave it in doubt."""
    if given is not None:
        return given
    limits = set(ensemble.type_limits) or {ensemble.yardstick.detection_limit}
    return limits.pop() if len(limits) == 1 and math.inf not in limits else None


def limits_of(rows: Sequence[Row], ensemble: Ensemble, default: float | None) -> Floats:
    """Give each reading's limit: its own, its sensor type's, or the default. It is NaN if there is none."""
    typed = (default if row.sensor_type is None else ensemble.type_limits[row.sensor_type] for row in rows)
    return np.array(
        [other if row.limit is None else row.limit for row, other in zip(rows, typed, strict=True)], float
    )
