"""Tables of results, and how a notebook shows them."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

import pandas as pd

from spotflow.report.content import Drawing
from spotflow.report.entries import ordered_labels, ordered_sensors
from spotflow.report.sketch import sketch
from spotflow.results.json import to_json
from spotflow.results.model import (
    DesignResult,
)

_BY_SENSOR = ["node", "site", "gain", "without", "first", "alternatives"]
_BOUGHT = ["type", "zone", "cost", "yearly_cost", "lifetime_cost", "installed", "phase"]


def by_sensor(entries: Iterable[DesignResult]) -> pd.DataFrame:
    rows = [
        to_json(sensor) | {"name": entry.name, "solver": entry.solver, "site": sensor.name}
        for entry in entries
        for sensor in entry.by_sensor
    ]
    return pd.DataFrame(rows, columns=["name", "solver", *_BY_SENSOR, *_BOUGHT])


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(frame: pd.DataFrame) -> str:
    return frame.to_html(index=False, na_rep="", max_rows=60) if len(frame) else ""


def sensors(entry: DesignResult, drawing: Drawing | None, nodes: tuple[str, ...]) -> str:
    """One design's sensors, on the map and in a table."""
    frame = by_sensor([entry])[[*_BY_SENSOR, "type"]]
    frame["alternatives"] = [", ".join(other["node"] for other in each) for each in frame["alternatives"]]
    pins = list(zip(ordered_sensors(entry), ordered_labels(entry), strict=True))
    return sketch(drawing, nodes, pins) + table(frame.dropna(axis="columns", how="all"))
