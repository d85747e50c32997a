"""The CSV files: a row for each design, for each sensor, and for each junction."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Sequence
from typing import Any

from spotflow.placement.statistics import STATISTICS
from spotflow.report.compare import bases, scores
from spotflow.report.content import Content
from spotflow.report.entries import ordered_labels, ordered_sensors
from spotflow.report.exposure import Exposure
from spotflow.report.wording import judged_goal, judged_unit
from spotflow.results.model import (
    PlacementResult,
    SensorResult,
)

_COPIED = ("solver", "status", "finished", "objective", "value", "lower_bound", "gap")
_COLUMNS = ("name", "kind", *_COPIED, "seconds", "ns", "cost", "detected", "gamma", "basis", "sensors")
_SCHEDULE = (
    *("design", "solver", "order", "phase", "node", "site", "zone", "type"),
    *("cost", "yearly_cost", "lifetime_cost", "installed", "gain", "gain_of", "gain_unit"),
)
_BY_CONDITION = ("value", "baseline", "best", "kept", "detected")
_BY_MEASURE = ("unit", *STATISTICS, "mean_no_sensors", "mean_regret")


def comparison_csv(content: Content) -> str:
    measures = content.table.measures
    basis = bases(content.designs, content.table)
    groups = scores([design.entry for design in content.designs], basis, "mean")
    text = io.StringIO()
    columns = [*_COLUMNS, *(f"{measure}_{name}" for measure in measures for name in _BY_MEASURE)]
    columns += ["site_names"] * any(content.sites.values())
    if any(design.entry.yearly_cost for design in content.designs):
        columns += ["yearly_cost", "lifetime_cost"]
    columns += ["sensor_types"] * bool(content.candidates.types)
    if any(design.entry.today for design in content.designs):
        columns += [f"{measure}_mean_today" for measure in measures]
    if any(design.entry.weighted_incidents != content.table.incident_count for design in content.designs):
        columns += ["weighted_incidents"]
    if conditions := content.results.conditions:
        by_condition = (*_BY_CONDITION, *(f"{measure}_mean" for measure in measures))
        columns += ["across", *(f"{name}:{key}" for name in conditions for key in by_condition)]
    figures = ["when_detected", *["standard_error"] * content.assumptions.is_sampled]
    columns += [f"{measure}_{name}" for measure in measures for name in figures]
    writer = csv.DictWriter(text, columns, lineterminator="\n", extrasaction="ignore")
    writer.writerow({column: _cell(column) for column in columns})
    for index, design in enumerate(content.designs):
        entry = design.entry
        row: dict[str, Any] = {"name": entry.name, "kind": "evaluation", "gamma": entry.gamma}
        row["weighted_incidents"] = entry.weighted_incidents
        if isinstance(entry, PlacementResult):
            row |= {
                "kind": "placement",
                "solver": entry.solver,
                "status": entry.status,
                "finished": entry.finished,
                "objective": entry.objective,
                "value": entry.value,
                "lower_bound": entry.lower_bound,
                "gap": entry.gap,
                "across": entry.across,
            }
        row["seconds"] = None if design.seconds is None else round(design.seconds, 3)
        row["basis"] = basis[index].text
        if entry.is_placed:
            row |= {"ns": len(entry.sensors), "cost": entry.cost, "detected": entry.detected}
            row["sensors"] = " ".join(f'"{name}"' if " " in name else name for name in ordered_sensors(entry))
            row |= {"yearly_cost": entry.yearly_cost, "lifetime_cost": entry.lifetime_cost}
            row["sensor_types"] = "; ".join(sensor.type or "" for sensor in entry.by_sensor)
            row["site_names"] = "; ".join(ordered_labels(entry))
            for name, there in entry.conditions.items():
                row |= {f"{name}:{key}": vars(there).get(key) for key in _BY_CONDITION}
                row |= {f"{name}:{m}_mean": values["mean"] for m, values in there.statistics.items()}
            for measure, score in groups[basis[index]][index].items():
                row |= {f"{measure}_{name}": value for name, value in entry.statistics[measure].items()}
                row[f"{measure}_unit"] = content.results.units.get(measure)
                row[f"{measure}_mean_no_sensors"] = entry.baseline[measure]["mean"]
                if today := entry.today:
                    row[f"{measure}_mean_today"] = today.statistics[measure]["mean"]
                row[f"{measure}_mean_regret"] = score.regret if score.contested else None
        writer.writerow({key: _cell(value) for key, value in row.items()})
    return text.getvalue()


def schedule_fields(sensor: SensorResult) -> dict[str, Any]:
    """Give what `schedule.csv` and `sensors.geojson` both say of a sensor."""
    return {
        "phase": sensor.phase,
        "node": sensor.node,
        "site": sensor.name,
        "zone": sensor.zone,
        "type": sensor.type,
        "cost": sensor.cost,
        "yearly_cost": sensor.yearly_cost,
        "lifetime_cost": sensor.lifetime_cost,
        "installed": sensor.installed,
        "gain": sensor.gain,
    }


def schedule_csv(content: Content) -> str:
    """List what to order: a row for each sensor of each design, in the order of installation."""
    text = io.StringIO()
    writer = csv.DictWriter(text, _SCHEDULE, lineterminator="\n")
    writer.writeheader()
    for entry in content.results.designs:
        for order, sensor in enumerate(entry.by_sensor, 1):
            row = {"design": entry.name, "solver": entry.solver, "order": order, **schedule_fields(sensor)}
            row |= {
                "gain_of": judged_goal(entry).name,
                "gain_unit": judged_unit(entry, content.results.units),
            }
            writer.writerow({key: _cell(value) for key, value in row.items()})
    return text.getvalue()


def exposure_columns(exposure: Exposure) -> dict[str, Sequence[Any]]:
    """Give each junction's zone and people, and each design's share of the incidents that reach it."""
    count = exposure.junction_count
    zone_of = {node: name for name, nodes in exposure.zones.items() for node in nodes}
    columns: dict[str, Sequence[Any]] = {
        "node": exposure.candidates.nodes[:count],
        "zone": [zone_of.get(node) for node in range(count)],
        "people": [None] * count if exposure.people is None else exposure.people[:count].tolist(),
    }
    for at, entry in enumerate(design.entry for design in exposure.designs):
        if entry.is_placed:
            name = f"{entry.name}.{entry.solver}" if entry.solver else entry.name
            name += " (evaluated)" * (name in columns)
            columns[name] = exposure.shares[at, :count].tolist()
            if exposure.people_differ:
                columns[f"{name}:people"] = exposure.people_reached[at, :count].tolist()
    return columns


def exposure_csv(exposure: Exposure) -> str:
    columns = exposure_columns(exposure)
    text = io.StringIO()
    rows = [columns, *zip(*columns.values(), strict=True)]
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return value
