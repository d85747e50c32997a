"""Where a model draws its nodes and links."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.network.inp import Inp
from spotflow.network.model import Network


@dataclass(frozen=True, eq=False)
class Geometry:
    coordinates: Floats
    """[node, (x, y)]; NaN for a node that has none."""
    vertices: dict[int, list[tuple[float, float]]]
    """The bends of each link that has any."""


def read_geometry(inp: Inp, network: Network) -> Geometry:
    """From the user's file, as the prepared copy has no drawing. Points of unknown ids are left out."""
    coordinates = np.full((len(network.nodes), 2), np.nan)
    for node, point in _points(inp, "COORDINATES", network.nodes):
        coordinates[node] = point
    vertices: dict[int, list[tuple[float, float]]] = {}
    for link, point in _points(inp, "VERTICES", network.links):
        vertices.setdefault(link, []).append(point)
    return Geometry(coordinates, vertices)


def _points(inp: Inp, section: str, ids: tuple[str, ...]) -> Iterator[tuple[int, tuple[float, float]]]:
    position = {name: index for index, name in enumerate(ids)}
    for line in inp.section(section):
        with contextlib.suppress(KeyError, IndexError, ValueError):
            x, y = float(line.words[1]), float(line.words[2])
            if math.isfinite(x + y):
                yield position[line.words[0]], (x, y)
