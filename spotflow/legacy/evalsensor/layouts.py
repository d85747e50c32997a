"""Evaluations in TEVA-SPOT's two layouts. Scripts search for their labels, so those must not change."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.formats.sensors import SensorRecord
from spotflow.legacy.impact_files import LoadedImpacts
from spotflow.placement.evaluate import evaluate, greedy_order, incident_values, total_cost
from spotflow.reading.encodings import quote
from spotflow.reading.numbers import is_number
from spotflow.terminal.command import one_line

_RULE = "-" * 78
_STATISTICS = (
    ("min", "Min impact:", "Min"),
    ("mean", "Mean impact:", "Mean"),
    ("q1", "Lower quartile impact:", "Lower Quartile"),
    ("median", "Median impact:", "Median"),
    ("q3", "Upper quartile impact:", "Upper Quartile"),
    ("var", "Value at Risk (VaR) ({:3g}%):", "VaR"),
    ("tce", "TCE                 ({:3g}%):", "TCE"),
    ("worst", "Max impact:", "Max"),
)
"""Each one's name, its label and its column heading."""


def labelled(label: str, *values: object) -> str:
    return f"{label:<27} {' '.join(map(one_line, values))}".rstrip()


def _cells(*cells: object) -> str:
    return "\t".join(_cell(cell) for cell in cells)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    text = one_line(value)
    # A spreadsheet would run such a text as a formula, or take its quote for the start of a long cell.
    return f"'{text}" if text.startswith(tuple('=+-@"')) and not is_number(text) else text


@dataclass(frozen=True, eq=False)
class EvaluationText:
    impacts: LoadedImpacts
    gamma: float
    costs: Floats | None
    detection: Floats | None

    def text(self, placements: Sequence[SensorRecord], layout: str, ranked: bool) -> str:
        """`ranked` adds the greedy ordering of each placement's sensors."""
        if layout == "xls":
            lines = [*self._summary(placements), *self._distributions(placements)]
            for placement in placements if ranked else ():
                lines += self._orderings(placement)
        else:
            weights = self.impacts.weights_file
            lines = [f"# Using weights file: {one_line(weights)}"] if weights else []
            for placement in placements:
                lines += [*self._labelled(placement), *(self._orderings(placement) if ranked else ())]
        return "".join(f"{line}\n" for line in lines)

    def _statistics(self, placement: SensorRecord) -> dict[str, dict[str, float]]:
        return evaluate(self.impacts.table, placement.sensors, gamma=self.gamma, detection=self.detection)

    def _labelled(self, placement: SensorRecord) -> Iterator[str]:
        table, sensors = self.impacts.table, placement.sensors
        yield _RULE
        yield labelled("Sensor placement id:", placement.id)
        yield labelled("Number of sensors:", len(sensors))
        yield labelled("Total cost:", f"{total_cost(sensors, self.costs):.12g}")
        yield labelled("Sensor node IDs:", *(sensor + 1 for sensor in sensors))
        if self.impacts.named:
            yield labelled("Sensor junctions:", *(quote(table.nodes[sensor]) for sensor in sensors))
        for measure, statistics in self._statistics(placement).items():
            yield ""
            yield labelled("Impact File:", self.impacts.files[measure])
            yield labelled("Number of events:", table.incident_count)
            for name, label, _ in _STATISTICS:
                yield labelled(label.format(100 * self.gamma), f"{statistics[name]:.4f}")
        yield _RULE

    def _orderings(self, placement: SensorRecord) -> Iterator[str]:
        table = self.impacts.table
        unprotected = self._statistics(SensorRecord(0, ()))
        for position, (measure, path) in enumerate(self.impacts.files.items()):
            if position:
                yield _RULE
            yield f"Greedy ordering of sensors: {one_line(path)}"
            yield _RULE
            yield f"-1\t{unprotected[measure]['mean']:.4f}"
            for sensor, mean in greedy_order(table, measure, placement.sensors, detection=self.detection):
                yield f"{sensor + 1}\t{mean:.4f}"

    def _summary(self, placements: Sequence[SensorRecord]) -> Iterator[str]:
        table = self.impacts.table
        if self.impacts.named:
            yield _cells("Sensor ID", "Num Sensors", "Sensor Placements")
            for id, sensors in placements:
                yield _cells(id, len(sensors), *(table.nodes[sensor] for sensor in sensors))
        headings = (heading for _, _, heading in _STATISTICS)
        yield _cells("Sensor ID", "Num Sensors", "Cost", "ImpactFile", "Num Events", *headings)
        for placement in placements:
            lead = placement.id, len(placement.sensors), total_cost(placement.sensors, self.costs)
            for measure, statistics in self._statistics(placement).items():
                values = (statistics[name] for name, _, _ in _STATISTICS)
                yield _cells(*lead, self.impacts.files[measure], table.incident_count, *values)

    def _distributions(self, placements: Sequence[SensorRecord]) -> Iterator[str]:
        """Side by side, four columns for each placement and file, with a row for each incident."""
        table = self.impacts.table
        ids = (*table.nodes, "") if self.impacts.named else ("",) * (len(table.nodes) + 1)
        blocks = []
        for id, sensors in placements:
            for measure, path in self.impacts.files.items():
                block = [_cells(*[cell] * 4) for cell in (id, path, table.incident_count)]
                block.append(_cells("Event ID", "Witness Location Index", "Witness Location ID", "Impact"))
                values = incident_values(table, measure, sensors, self.detection).tolist()
                for incident, node in enumerate(self._witnesses(measure, sensors).tolist()):
                    block.append(_cells(incident + 1, node + (node >= 0), ids[node], values[incident]))
                blocks.append(block)
        yield from map("\t\t".join, zip(*blocks, strict=True))

    def _witnesses(self, measure: str, sensors: Sequence[int]) -> Ints:
        """For each incident, the earliest of the sensors at which its impact is least, or -1."""
        table = self.impacts.table.for_measure(measure)
        rows = table.rows_at(sensors)
        incident = np.searchsorted(table.indptr, rows, "right") - 1
        order = np.lexsort((table.values[measure][rows], incident))
        seen, first = np.unique(incident[order], return_index=True)
        witnesses = np.full(table.incident_count, -1)
        witnesses[seen] = table.witness[rows[order[first]]]
        return witnesses
