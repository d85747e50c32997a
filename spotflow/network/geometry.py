"""Where a model draws its nodes and links."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.network.inp import Inp, Line
from spotflow.network.network import Network

_THOUSANDS = re.compile(r"-?\d{1,3}(,\d{3})+(\.\d*)?")


@dataclass(frozen=True, eq=False)
class Geometry:
    coordinates: Floats
    """[node, (x, y)]; NaN for a node that has none."""
    vertices: dict[int, list[tuple[float, float]]]
    """The bends of each link that has any."""
    warnings: tuple[str, ...] = ()
    tags: tuple[Line, ...] = ()
    """The lines that tag a node, which may stand for zones."""


def read_geometry(inp: Inp, network: Network) -> Geometry:
    """From the user's file, as the prepared copy has no drawing."""
    dropped: list[tuple[Line, str]] = []
    coordinates = np.full((len(network.nodes), 2), np.nan)
    for node, point in _points(inp.section("COORDINATES"), network.nodes, "node", dropped):
        coordinates[node] = point
    vertices: dict[int, list[tuple[float, float]]] = {}
    for link, point in _points(inp.section("VERTICES"), network.links, "link", dropped):
        vertices.setdefault(link, []).append(point)
    warnings = tuple(
        f"the map leaves out {len(dropped):,} of the model's lines of coordinates. The first is line "
        f"{line.number}, '{' '.join(line.words)}': {cause}"
        for line, cause in dropped[:1]
    )
    tags = tuple(
        line for line in inp.section("TAGS") if line.words[0].upper() == "NODE" and len(line.words) > 2
    )
    return Geometry(coordinates, vertices, warnings, tags)


def _points(
    lines: list[Line], ids: tuple[str, ...], kind: str, dropped: list[tuple[Line, str]]
) -> Iterator[tuple[int, tuple[float, float]]]:
    position = {name: index for index, name in enumerate(ids)}
    # A comma is a decimal mark, unless every one of them could part thousands.
    decimal = any(
        "," in word and not _THOUSANDS.fullmatch(word) for line in lines for word in line.words[1:3]
    )
    for line in lines:
        try:
            x, y = (float(word.replace(",", ".") if decimal else word) for word in line.words[1:3])
        except ValueError:
            x = y = math.nan
        if line.words[0] not in position:
            dropped.append((line, f"there is no such {kind}"))
        elif not math.isfinite(x + y):
            dropped.append((line, "it needs two numbers, with no thousands marks"))
        else:
            yield position[line.words[0]], (x, y)
