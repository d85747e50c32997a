"""The `sites` section: where a sensor can go."""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.errors import Fault, InputError, listed
from spotflow.formats.sites import Found, Point, Site, read_sites
from spotflow.network.crs import degrees_per_unit, from_degrees, ground_distance, system_of
from spotflow.network.network import LinkKind, NodeKind
from spotflow.reading.encodings import spell
from spotflow.reading.records import positions_of
from spotflow.study.checked import SensorType, StudyNetwork
from spotflow.study.yaml.fields import Abandon, Field

_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
_DEGREE = 111_700
"""In metres, where it is longest."""
_ABSURD = 10_000
"""In metres. No sensor this far from a junction samples its water."""
SET_CRS = "Give the model's reference system, such as 'crs: EPSG:3089', under 'network:'."


def read_site_list(
    section: Field,
    nodes: Sequence[str] | None,
    model: StudyNetwork | None,
    types: Sequence[SensorType] | None,
) -> dict[int, Site]:
    if nodes is None or types is None:
        raise Abandon
    names = [each.name for each in types]
    finder = Finder(model, section["within"])
    if isinstance(section.value, list):
        positions = positions_of(nodes)
        sites = dict.fromkeys(section.distinct(lambda item: item.position(positions)), Site())
    else:
        sites = section.table(lambda source: read_sites(source, nodes, finder.locate, names))
    section.record_each({nodes[node]: _described(site, finder, names) for node, site in sites.items()})
    placed = sorted(((s.distance, node) for node, s in sites.items() if s.distance is not None), reverse=True)
    if placed:
        each = [
            f"{sites[node].name or 'a site'} is {finder.spell(far)} from {nodes[node]}"
            for far, node in placed
        ]
        section.reading.warnings.append(
            f"{len(placed):,} of the sites took the nearest junction: {listed(each, 10)}"
        )
        section.reading.warnings += finder.doubts([far for far, _ in placed])
    return sites


def _described(site: Site, finder: Finder, types: Sequence[str]) -> str:
    parts = (
        site.name,
        "installed" if site.installed else site.cost is not None and f"cost {spell(site.cost)}",
        site.installed and bool(types) and types[site.installed_type],
        site.yearly is not None and f"yearly {spell(site.yearly)}",
        site.zone and f"zone {site.zone}",
        site.types is not None and f"takes {' or '.join(types[kind] for kind in site.types)}",
        site.probability is not None and f"probability {spell(site.probability)}",
        site.distance is not None and f"{finder.spell(site.distance)} from the node",
    )
    return ", ".join(part for part in parts if part) or "listed"


class _Ruler(NamedTuple):
    """What distances are given in."""

    unit: str = "map units"
    metres: float | None = None
    """In one `unit`, where that is known."""
    degrees: float | None = None
    """In one unit of coordinates that are angles. Distances are then on the ground."""


@dataclass
class Finder:
    """Finds points on the model's map."""

    model: StudyNetwork | None
    asked: Field

    @functools.cached_property
    def junctions(self) -> Ints:
        assert self.model
        drawn = np.isfinite(self.model.geometry.coordinates).all(axis=1)
        return np.flatnonzero(drawn & (self.model.network.node_kind == NodeKind.JUNCTION))

    @functools.cached_property
    def points(self) -> Floats:
        assert self.model
        return self.model.geometry.coordinates[self.junctions]

    @functools.cached_property
    def ruler(self) -> _Ruler:
        assert self.model
        if degrees := degrees_per_unit(self.model.crs, self.points):
            return _Ruler("m", 1.0, degrees)
        system = system_of(self.model.crs) if self.model.crs else None
        return _Ruler(system.unit, system.scale) if system and not system.is_geographic else _Ruler()

    def spell(self, distance: float) -> str:
        number = f"{distance:,.0f}" if 100 <= distance < 1e12 else f"{distance:.3g}"
        return f"{number} {self.ruler.unit}"

    @functools.cached_property
    def typed(self) -> tuple[float, str] | None:
        """The number and the unit of `within`. With no unit, it is in the model's coordinates."""
        if not self.asked:
            return None
        number, unit = re.split(
            r" *(?=(?<![a-z])(?:k?m|ft|mi)$|$)", str(self.asked.value).lower(), maxsplit=1
        )
        return float(number), unit

    @functools.cached_property
    def degrees_asked(self) -> float:
        """0 unless `within` is an angle."""
        return self.typed[0] * (self.ruler.degrees or 0) if self.typed and not self.typed[1] else 0

    @functools.cached_property
    def within(self) -> float:
        """In the ruler's unit."""
        number, unit = self.typed or (self.median_pipe(), "")
        if not unit:
            return number * self.ruler.degrees * _DEGREE if self.ruler.degrees else number
        if not self.ruler.metres:
            cause = f"{self.asked.name} is in {unit}, but the unit of the model's coordinates is not known"
            raise self.asked.fault(cause, f"{SET_CRS} Or write a bare number, in those coordinates.")
        return number * _METRES[unit] / self.ruler.metres

    @property
    def limit(self) -> str:
        if not self.degrees_asked:
            return self.spell(self.within)
        angle = f"{self.degrees_asked:g} degrees"
        return angle if self.degrees_asked >= 1 else f"{angle}, or {self.spell(self.within)}"

    @functools.cached_property
    def absurd(self) -> float:
        """In the ruler's unit. Where that is unknown, the size of the whole network."""
        return _ABSURD / self.ruler.metres if self.ruler.metres else math.hypot(*np.ptp(self.points, axis=0))

    def median_pipe(self) -> float:
        """Its length in the model's coordinates, bends included."""
        assert self.model
        network, geometry = self.model.network, self.model.geometry
        points, lengths = geometry.coordinates.tolist(), []
        for link in np.flatnonzero(network.link_kind <= LinkKind.PIPE).tolist():
            course = (
                points[network.link_from[link]],
                *geometry.vertices.get(link, ()),
                points[network.link_to[link]],
            )
            lengths.append(sum(itertools.starmap(math.dist, itertools.pairwise(course))))
        return float(np.median([length for length in lengths if not math.isnan(length)] or [0.0]))

    def doubts(self, distances: Sequence[float]) -> Iterator[str]:
        """Of the sites that were placed at these distances."""
        if self.asked and self.within > self.absurd:
            remedy = "Write it with a unit, such as '200 m'." if self.degrees_asked else "Lower it."
            yield f"{self.asked.name} is {self.limit}, too far to catch a misplaced site. {remedy}"
        if far := [distance for distance in distances if distance > self.absurd]:
            yield (
                f"{len(far):,} of the sites lie more than {self.spell(self.absurd)} from any junction, up to "
                f"{self.spell(max(far))}. Check their coordinates, and network.crs."
            )

    def locate(self, point: Point, node: int | None) -> Found:
        if not self.model or not len(self.junctions):
            cause = "this site has no node, and the study has no network with coordinates to find one in"
            raise InputError(Fault(cause, hint="Give the site's node."))
        ids = self.model.network.nodes
        if (place := self._on_map(point)) is None:
            cause = f"this site's coordinates, {point.x:g} and {point.y:g}, have no place in {self.model.crs}"
            if node is not None:
                return Found(node, 0.0, f"{cause}, so its node '{ids[node]}' is used")
            raise InputError(Fault(cause, hint="Check them and their order, and network.crs."))
        nearest, distance = self._nearest(place, self.junctions if node is None else np.array([node]))
        # Nobody means a whole degree. A site that only such a limit admits was never rightly placed.
        if not distance > (self.absurd if self.degrees_asked >= 1 else self.within):
            return Found(nearest, distance)
        far = f"{self.spell(distance)} from"
        if node is not None:
            return Found(
                node, distance, f"this site's coordinates are {far} its node '{ids[node]}', which is used"
            )
        cause = f"this site is {far} the nearest junction, '{ids[nearest]}', and 'within' is {self.limit}"
        hint = "Check the site's coordinates, give its node, or raise sites.within."
        if self.degrees_asked >= 1:
            hint = "That can hardly be meant. Write it with a unit, such as '200 m', and check the site."
        raise InputError(Fault(cause, hint=hint))

    def _on_map(self, point: Point) -> tuple[float, float] | None:
        assert self.model
        if not point.in_degrees:
            degrees = self.ruler.degrees or 0
            return (
                (point.x, point.y) if abs(point.x * degrees) <= 360 and abs(point.y * degrees) <= 90 else None
            )
        if not (self.model.crs and system_of(self.model.crs)):
            raise InputError(
                Fault("a site by longitude and latitude needs a known network.crs", hint=SET_CRS)
            )
        return from_degrees(self.model.crs, point.x, point.y)

    def _nearest(self, place: tuple[float, float], among: Ints) -> tuple[int, float]:
        assert self.model
        points = self.model.geometry.coordinates[among]
        east, north = (points - place).T
        if degrees := self.ruler.degrees:
            # A town may cross the 180th meridian. Away from the equator, a degree of longitude is shorter.
            east = ((east * degrees + 180) % 360 - 180) * math.cos(math.radians(place[1] * degrees))
            north = north * degrees
        distances = np.hypot(east, north)
        at = distances.argmin()
        if degrees and abs(points[at, 1] * degrees) <= 90:
            return int(among[at]), ground_distance(points[at] * degrees, np.array(place) * degrees)
        return int(among[at]), float(distances[at]) * (_DEGREE if degrees else 1)
