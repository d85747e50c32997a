"""`sensors.geojson`: every design's sensors, at the model's own coordinates."""

from __future__ import annotations

import json
import re
from typing import Any

from spotflow.report.content import Content, Drawing
from spotflow.report.entries import ordered_sensors


def sensors_geojson(content: Content, drawing: Drawing) -> str:
    known = drawing.located
    features = []
    for design in content.designs:
        entry = design.entry
        position = {content.table.nodes[node]: node for node in design.sensors}
        for order, name in enumerate(ordered_sensors(entry), 1):
            node = position[name]
            point = {"type": "Point", "coordinates": drawing.coordinates[node].tolist()}
            properties = {
                "node": name,
                "name": entry["name"],
                "kind": "placement" if "solver" in entry else "evaluation",
                "solver": entry.get("solver"),
                "status": entry.get("status"),
                "order": order if entry.get("greedy_order") else None,
                "fixed": node in design.fixed,
            }
            features.append(
                {"type": "Feature", "geometry": point if known[node] else None, "properties": properties}
            )
    collection: dict[str, Any] = {"type": "FeatureCollection"}
    if drawing.crs:
        # The 2008 form of GeoJSON: the later one allows only longitude and latitude.
        name = re.sub(r"(?i)^EPSG:(\d+)$", r"urn:ogc:def:crs:EPSG::\1", drawing.crs)
        collection["crs"] = {"type": "name", "properties": {"name": name}}
    return (
        json.dumps(collection | {"features": features}, indent=1, ensure_ascii=False, allow_nan=False) + "\n"
    )
