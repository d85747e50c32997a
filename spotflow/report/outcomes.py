"""What a design does to each incident: the distribution, the worst incidents, the uncovered sources."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import Incidents
from spotflow.data.table import ImpactTable
from spotflow.placement.detections import Detections, first_detections
from spotflow.placement.evaluate import detection_probability, evaluate, incident_values, incident_weights
from spotflow.placement.problem import Goal, Problem
from spotflow.placement.statistics import statistic
from spotflow.report.design import Design
from spotflow.report.entries import featured, impact_goal
from spotflow.results.model import (
    EvaluationResult,
    StudyResults,
)

_CURVE_STEPS = 200


@dataclass(frozen=True, eq=False)
class IncidentOutcomes:
    """By incident."""

    impact: Floats
    detected: Floats
    """A probability."""
    weights: Floats
    found: Detections
    """Of the same incidents, by sensor."""


def outcome(table: ImpactTable, design: Design, measure: str) -> IncidentOutcomes:
    table = table.for_measure(measure)
    alarm = design.problem.detection, design.problem.confirmations
    return IncidentOutcomes(
        incident_values(table, measure, design.sensors, *alarm),
        detection_probability(table, design.sensors, *alarm),
        incident_weights(table, design.problem.weights),
        first_detections(table, design.sensors, *alarm),
    )


def judged_goals(results: StudyResults, designs: Sequence[Design]) -> list[Goal]:
    """Give the impact that each design is shown by. One that names none takes that of the opening design."""
    first = designs[featured(results.placements, results.units)[0] if results.placements else 0].entry
    measure = first.greedy_order.measure if first.greedy_order else next(iter(results.units))
    fallback = impact_goal(first, Goal(measure, "mean"))
    return [impact_goal(design.entry, fallback) for design in designs]


def no_sensors(table: ImpactTable) -> Design:
    """What stands in for a design where the study has none."""
    statistics = evaluate(table, (), gamma=Problem.gamma)
    entry = EvaluationResult(
        name="no sensors",
        sensors=(),
        cost=0.0,
        gamma=Problem.gamma,
        detected=0.0,
        weighted_incidents=int(np.count_nonzero(table.weights)),
        statistics=statistics,
        baseline=statistics,
        greedy_order=None,
    )
    return Design(entry, (), Problem(Goal(table.measures[0], "mean")))


def exceedance(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Impacts, each with the weighted share of the incidents above it.

    A long curve is thinned, so that a step drawn from it is never more than 0.5% of the weight out.
    """
    levels, level = np.unique(values, return_inverse=True)
    running = np.bincount(level, weights).cumsum()
    running /= running[-1]
    if len(levels) > 2 * _CURVE_STEPS:
        by_weight = running.searchsorted(np.linspace(0, 1, _CURVE_STEPS + 1))
        by_impact = levels.searchsorted(np.linspace(levels[0], levels[-1], _CURVE_STEPS + 1))
        keep = np.unique(np.concatenate([by_weight, by_impact]).clip(max=len(levels) - 1))
        levels, running = levels[keep], running[keep]
    return levels, 1 - running


def worst_incidents(result: IncidentOutcomes, how_many: int, sources: Callable[[int], Ints]) -> list[int]:
    """The incidents with the greatest impact, of those that have any: one for each set of sources."""
    worst: dict[Hashable, int] = {}
    for incident in np.argsort(-result.impact, kind="stable").tolist():
        if len(worst) == how_many or result.impact[incident] <= 0:
            break
        worst.setdefault(frozenset(sources(incident).tolist()) or incident, incident)
    return list(worst.values())


def time_to_detection(
    result: IncidentOutcomes, table: ImpactTable, incidents: Incidents | None
) -> tuple[float, float] | None:
    """Give the median and mean seconds from start to detection, of the incidents that are detected."""
    if incidents:
        onset = incidents.onset
    elif "td" in table.measures:  # a missed incident's td runs from its start to the end
        onset = table.end - np.rint(60 * table.undetected["td"]).astype(int)
    else:
        return None
    found = result.found
    weights = found.chance * result.weights[found.incident]
    delays = np.maximum(found.seconds - onset[found.incident], 0).astype(float)
    if not weights.any():
        return None
    return statistic("median", delays, weights, 1), statistic("mean", delays, weights, 1)


class SourceMeans:
    """Means over the incidents that start at each node. One with several sources counts at each."""

    def __init__(self, incidents: Incidents, node_count: int) -> None:
        pairs = np.unique(incidents.owner * node_count + incidents.node)
        self._incident, node = np.divmod(pairs, node_count)
        self.nodes, self._source = np.unique(node, return_inverse=True)

    def mean(self, values: Floats, weights: Floats) -> Floats:
        """For each of `nodes`; NaN where all its incidents have no weight."""
        weight = weights[self._incident]
        with np.errstate(invalid="ignore"):
            return np.bincount(self._source, values[self._incident] * weight) / np.bincount(
                self._source, weight
            )
