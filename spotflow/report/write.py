"""Writing the report's files."""

from __future__ import annotations

from pathlib import Path

from spotflow.files import write_text
from spotflow.report.content import Content
from spotflow.report.geojson import sensors_geojson
from spotflow.report.layout import located
from spotflow.report.page import render_page
from spotflow.report.spreadsheet import comparison_csv


def write_report(folder: Path, content: Content) -> list[Path]:
    """Write `report.html`, `comparison.csv` and, where there are coordinates, `sensors.geojson`.

    Equal content gives equal bytes.
    """
    texts = {"report.html": render_page(content), "comparison.csv": comparison_csv(content)}
    if content.drawing is not None and located(content.drawing).any():
        texts["sensors.geojson"] = sensors_geojson(content, content.drawing)
    for name, text in texts.items():
        write_text(folder / name, text)
    return [folder / name for name in texts]
