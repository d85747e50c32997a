"""The amounts behind the "What if" section."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from spotflow.placement.evaluate import incident_values, incident_weights
from spotflow.placement.statistics import statistic
from spotflow.report import wording
from spotflow.report.content import Content, Design
from spotflow.report.entries import typed_sensors
from spotflow.results.model import PlacementResult

Sensor = tuple[str, str | None]
"""A node's id and a type."""


@dataclass(frozen=True)
class SensorAmounts:
    """One sensor's part, in the unit of the measure that its design is judged by."""

    gain: float
    without: float
    alternatives: list[float]


@dataclass(frozen=True)
class WhatIf:
    value: float
    sensors: list[SensorAmounts]
    phases: tuple[float, float | None] | None = None
    """For a robust placement with `keep`, the value of the earlier phase and that of choosing all at once."""

    @property
    def most_missed(self) -> int:
        """The position of the sensor whose loss leaves the most harm."""
        return max(range(len(self.sensors)), key=lambda at: self.sensors[at].without)


def what_if(design: Design, content: Content) -> WhatIf:
    """Give the design's own figures, unless they are a robust placement's, which have no unit."""
    entry = design.entry
    if isinstance(entry, PlacementResult) and entry.short_in:
        return _as_written(entry, design, content)
    assert entry.judged_by
    sensors = [
        SensorAmounts(each.gain, each.without, [other.value for other in each.alternatives])
        for each in entry.by_sensor
    ]
    return WhatIf(entry.judged_by.value, sensors)


def _as_written(entry: PlacementResult, design: Design, content: Content) -> WhatIf:
    """Score each change of sensors in the study as written."""
    goal = wording.judged_goal(entry)
    problem = design.problem
    candidates = content.candidates
    column = {(candidates.id(at), candidates.type(at)): at for at in range(len(candidates.labels))}
    own = [(each.node, each.type) for each in entry.by_sensor]
    others = [[(other.node, other.type) for other in each.alternatives] for each in entry.by_sensor]
    keep = entry.keep
    at_once = typed_sensors(keep.at_once) if keep and keep.at_once else None
    used = {*own, *(other for each in others for other in each), *(at_once or ())}
    table = content.table.for_measure(goal.measure).select_nodes({column[sensor] for sensor in used})
    weights = incident_weights(table, problem.weights)

    def value(sensors: Iterable[Sensor]) -> float:
        columns = [column[sensor] for sensor in sensors]
        values = incident_values(table, goal.measure, columns, problem.detection, problem.confirmations)
        return statistic(goal.statistic, values, weights, entry.gamma)

    running = [value(own[:count]) for count in range(len(own) + 1)]
    sensors = []
    for at, alternatives in enumerate(others):
        rest = own[:at] + own[at + 1 :]
        swapped = [value([*rest, other]) for other in alternatives]
        sensors.append(SensorAmounts(running[at] - running[at + 1], value(rest), swapped))
    if not keep:
        return WhatIf(running[-1], sensors)
    first = value(sensor for sensor in own if sensor[0] in keep.sensors)
    return WhatIf(running[-1], sensors, (first, None if at_once is None else value(at_once)))
