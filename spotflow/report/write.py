"""Writing the report's files."""

from __future__ import annotations

from pathlib import Path

from spotflow.files import write_text
from spotflow.report.content import Content
from spotflow.report.csv import comparison_csv, exposure_csv, schedule_csv
from spotflow.report.geojson import map_geojson, sensors_geojson
from spotflow.report.page.public import public_facts, render_summary
from spotflow.report.page.render import render_page


def write_report(folder: Path, content: Content) -> list[Path]:
    """Write the two pages, the CSV files and, where there are coordinates, the GeoJSON files.

    Equal content gives equal bytes.
    """
    texts = {
        "report.html": render_page(content),
        "summary.html": render_summary(public_facts(content)),
        "comparison.csv": comparison_csv(content),
        "schedule.csv": schedule_csv(content),
    }
    if content.exposure.ensembles:
        texts["exposure.csv"] = exposure_csv(content.exposure)
    if content.drawing is not None and content.drawing.located.any():
        texts["sensors.geojson"] = sensors_geojson(content, content.drawing)
        if layers := map_geojson(content, content.drawing):
            texts["map.geojson"] = layers
    for name, text in texts.items():
        write_text(folder / name, text)
    return [folder / name for name in texts]
