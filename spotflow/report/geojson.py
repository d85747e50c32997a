"""`sensors.geojson`, in the model's own coordinates, and `map.geojson`, in longitude and latitude."""

from __future__ import annotations

import json
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from spotflow.network.crs import in_degrees
from spotflow.network.network import NodeKind
from spotflow.report.content import Content, Drawing
from spotflow.report.csv import schedule_fields
from spotflow.report.entries import leading, ordered_sensors
from spotflow.report.outcomes import SourceMeans, no_sensors, outcome
from spotflow.report.wording import label
from spotflow.results.model import (
    PlacementResult,
)

_DECIMALS = 7
"""Of a degree: about a centimetre."""


def sensors_geojson(content: Content, drawing: Drawing) -> str:
    known = drawing.located
    features = []
    for design in content.designs:
        entry = design.entry
        for order, (sensor, column) in enumerate(zip(entry.by_sensor, design.sensors, strict=True), 1):
            node = content.candidates.node(column)
            point = {"type": "Point", "coordinates": drawing.coordinates[node].tolist()}
            properties = {
                "node": sensor.node,
                "name": entry.name,
                "kind": "placement" if isinstance(entry, PlacementResult) else "evaluation",
                "solver": entry.solver,
                "status": entry.status if isinstance(entry, PlacementResult) else None,
                "order": order if entry.greedy_order else None,
                "fixed": node in design.fixed,
            } | schedule_fields(sensor)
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


def map_geojson(content: Content, drawing: Drawing) -> str:
    """The pipes and nodes, as RFC 7946 has them. Empty if the coordinates cannot be put on the globe."""
    if not drawing.crs:
        return ""
    bends = [drawing.vertices.get(link, ()) for link in range(len(drawing.link_from))]
    inner = np.array([point for link in bends for point in link], float).reshape(-1, 2)
    degrees = in_degrees(drawing.crs, np.concatenate([drawing.coordinates, inner])).round(_DECIMALS)
    points = [None if math.isnan(x) else [x, y] for x, y in degrees.tolist()]
    if not any(points):
        return ""
    nodes, rest = content.candidates.nodes, iter(points[len(content.candidates.nodes) :])
    features: list[dict[str, Any]] = []
    for link, (start, end) in enumerate(
        zip(drawing.link_from.tolist(), drawing.link_to.tolist(), strict=True)
    ):
        line = [points[start], *(next(rest) for _ in bends[link]), points[end]]
        geometry = {"type": "LineString", "coordinates": line} if all(line) else None
        about = {"layer": "link", "link": drawing.links[link], "from": nodes[start], "to": nodes[end]}
        features.append({"type": "Feature", "geometry": geometry, "properties": about})
    for point, properties in zip(points, _node_properties(content, drawing), strict=False):
        place = {"type": "Point", "coordinates": point} if point else None
        features.append({"type": "Feature", "geometry": place, "properties": properties})
    lines = ",\n".join(json.dumps(feature, ensure_ascii=False, allow_nan=False) for feature in features)
    description = json.dumps(content.assumptions.reached)
    return f'{{"type": "FeatureCollection", "description": {description}, "features": [\n{lines}\n]}}\n'


def _node_properties(content: Content, drawing: Drawing) -> list[dict[str, Any]]:
    """`sensor`, `exposure` and `missed` are of the design that the report opens on."""
    exposure = content.exposure
    first = leading(content.results)
    at = next((at for at, each in enumerate(content.designs) if each.entry is first), None)
    if at is None:
        exposure = replace(exposure, designs=[no_sensors(content.table)], measures=exposure.measures[:1])
        at = 0
    design = exposure.designs[at]
    result = outcome(content.table, design, exposure.measures[at])
    reached = exposure.shares[at].tolist()
    missed = {}
    if content.incidents:
        sources = SourceMeans(content.incidents, len(content.candidates.nodes))
        shares = sources.mean(1 - result.detected, result.weights)
        missed = dict(
            zip(sources.nodes[np.isfinite(shares)], shares[np.isfinite(shares)].tolist(), strict=True)
        )
    order = {id: rank for rank, id in enumerate(ordered_sensors(design.entry), 1)}
    types = design.entry.sensor_types or {}
    users: dict[int, list[str]] = {}
    for each in content.designs:
        for node in map(content.candidates.node, each.sensors):
            users.setdefault(node, []).append(label(each.entry))
    return [
        {
            "layer": "node",
            "node": id,
            "name": content.sites.get(node) or None,
            "kind": NodeKind(drawing.node_kind[node]).name.lower(),
            "design": label(design.entry),
            "sensor": order.get(id),
            **({"type": types.get(id)} if content.candidates.types else {}),
            "sensors": "; ".join(users.get(node, ())) or None,
            "exposure": reached[node],
            "missed": missed.get(node),
        }
        for node, id in enumerate(content.candidates.nodes)
    ]
