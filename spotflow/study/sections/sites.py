"""The `sites` section: where a sensor can go."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spotflow.data.arrays import Ints
from spotflow.errors import Fault, InputError, listed
from spotflow.formats.sites import Found, Point, Site, read_sites
from spotflow.network.crs import from_degrees
from spotflow.network.network import LinkKind, NodeKind
from spotflow.reading.encodings import spell
from spotflow.reading.records import positions_of
from spotflow.study.checked import StudyNetwork
from spotflow.study.yaml.fields import Abandon, Field


def read_site_list(
    section: Field, nodes: Sequence[str] | None, model: StudyNetwork | None
) -> dict[int, Site]:
    if nodes is None:
        raise Abandon
    if isinstance(section.value, list):
        positions = positions_of(nodes)
        sites = dict.fromkeys(section.distinct(lambda item: item.position(positions)), Site())
    else:
        finder = _Finder(model, section["within"].attempt(Field.number))
        sites = section.table(lambda source: read_sites(source, nodes, finder.locate))
    section.record_each({nodes[node]: _described(site) for node, site in sites.items()})
    placed = sorted(((s.distance, node) for node, s in sites.items() if s.distance is not None), reverse=True)
    if placed:
        each = [
            f"{sites[node].name or 'a site'} is {_length(far)} from {nodes[node]}" for far, node in placed
        ]
        section.reading.warnings.append(
            f"{len(placed):,} of the sites took the nearest junction. "
            f"In the model's coordinates, {listed(each, 10)}"
        )
    return sites


def _length(distance: float) -> str:
    return f"{distance:,.0f}" if distance >= 100 else f"{distance:.3g}"


def _described(site: Site) -> str:
    parts = (
        site.name,
        "installed" if site.installed else site.cost is not None and f"cost {spell(site.cost)}",
        site.probability is not None and f"probability {spell(site.probability)}",
        site.distance is not None and f"{_length(site.distance)} from the node",
    )
    return ", ".join(part for part in parts if part) or "listed"


@dataclass
class _Finder:
    """Finds points on the model's map."""

    model: StudyNetwork | None
    asked: float | None

    @functools.cached_property
    def junctions(self) -> Ints:
        assert self.model
        drawn = np.isfinite(self.model.geometry.coordinates).all(axis=1)
        return np.flatnonzero(drawn & (self.model.network.node_kind == NodeKind.JUNCTION))

    @functools.cached_property
    def within(self) -> float:
        """By default the median pipe's length on the map, bends included."""
        assert self.model
        if self.asked is not None:
            return self.asked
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

    def locate(self, point: Point, node: int | None) -> Found:
        if not self.model or not len(self.junctions):
            cause = "this site has no node, and the study has no network with coordinates to find one in"
            raise InputError(Fault(cause, hint="Give the site's node."))
        x, y, crs, ids = point.x, point.y, self.model.crs, self.model.network.nodes
        transformer = from_degrees(crs) if crs else None
        if point.in_degrees:
            if not transformer:
                hint = "Give the model's reference system, such as 'crs: EPSG:3089', under 'network:'."
                raise InputError(
                    Fault("a site by longitude and latitude needs a known network.crs", hint=hint)
                )
            x, y = transformer.transform(x, y)
        among = self.junctions if node is None else np.array([node])
        east, north = (self.model.geometry.coordinates[among] - (x, y)).T
        # Away from the equator, a degree of longitude is the shorter.
        in_degrees = transformer and transformer.target_crs and transformer.target_crs.is_geographic
        distances = np.hypot(east * (math.cos(math.radians(y)) if in_degrees else 1), north)
        nearest, distance = int(among[distances.argmin()]), float(distances.min())
        if not distance > self.within:
            return Found(nearest, distance)
        far = f"{_length(distance)} from"
        if node is not None:
            return Found(
                node, distance, f"this site's coordinates are {far} its node '{ids[node]}', which is used"
            )
        limit = _length(self.within)
        cause = f"this site is {far} the nearest junction, '{ids[nearest]}', and 'within' is {limit}"
        hint = "Both are in the model's coordinates. Check the site's, give its node, or raise sites.within."
        raise InputError(Fault(cause, hint=hint))
