"""The network's drawing, as data for `static/map.js`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.network.crs import degrees_per_unit
from spotflow.network.network import NodeKind
from spotflow.report.content import Drawing

_GRID = 100_000
"""Whole steps across the first view: finer than any zoom needs, and short to write."""


def map_data(drawing: Drawing | None, nodes: tuple[str, ...]) -> dict[str, Any] | None:
    """None when there is nothing to draw, as when every node stands on one spot."""
    if drawing is None or not (known := drawing.located).any():
        return None
    points = drawing.coordinates[known]
    low, high = _frame(points)
    stretch = np.array([1.0, 1.0])
    if scale := degrees_per_unit(drawing.crs, np.array([low, high])):
        stretch[0] = math.cos(math.radians(scale * (low[1] + high[1]) / 2))
    span = ((high - low) * stretch).max()
    if not 0 < span < math.inf:
        return None

    def on_grid(xy: Any) -> np.ndarray:
        # A screen's y runs downward.
        return np.rint((xy - np.array([low[0], high[1]])) * stretch * [1, -1] * (_GRID / span))

    grid = on_grid(drawing.coordinates)
    drawn = np.flatnonzero(known[drawing.link_from] & known[drawing.link_to])
    bends = [drawing.vertices.get(link, ()) for link in drawn.tolist()]
    vertices = np.array([point for link in bends for point in link], dtype=float).reshape(-1, 2)
    lengths = np.sort(np.hypot(*(grid[drawing.link_from[drawn]] - grid[drawing.link_to[drawn]]).T))
    lengths = lengths[lengths > 0]
    return {
        "spacing": round(lengths[len(lengths) // 2]) if len(lengths) else _GRID,
        "size": on_grid(np.array([high[0], low[1]])).tolist(),
        "ids": nodes,
        "x": whole_numbers(np.where(known, grid[:, 0], np.nan)),
        "y": whole_numbers(np.where(known, grid[:, 1], np.nan)),
        "from": drawing.link_from[drawn].tolist(),
        "to": drawing.link_to[drawn].tolist(),
        "bendCounts": [len(link) for link in bends],
        "bends": whole_numbers(on_grid(vertices).ravel()),
        "tanks": np.flatnonzero(drawing.node_kind == NodeKind.TANK).tolist(),
        "reservoirs": np.flatnonzero(drawing.node_kind == NodeKind.RESERVOIR).tolist(),
        "unlocated": int((~known).sum()),
        "outside": int(((points < low) | (points > high)).any(axis=1).sum()),
    }


def _frame(points: Floats) -> tuple[Floats, Floats]:
    """The first view. A few nodes left at (0, 0), far from the rest, must not shrink the town to a dot."""
    ranked = np.sort(points, axis=0)
    trim = len(points) // 20
    low, high = ranked[trim], ranked[-1 - trim]
    if reach := 10 * (high - low).max():
        points = points[((points >= low - reach) & (points <= high + reach)).all(axis=1)]
    return points.min(axis=0), points.max(axis=0)


def whole_numbers(values: Floats) -> list[int | None]:
    """With None for NaN, which JSON lacks."""
    return [int(value) if math.isfinite(value) else None for value in values.tolist()]
