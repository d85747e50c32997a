"""The reference system of the model's coordinates."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.network.offline import offline

if TYPE_CHECKING:
    from pyproj import Transformer

_MARGIN = 0.5
"""In degrees. A town on the edge of a zone keeps to one system."""
_SYMBOLS = {"metre": "m", "foot": "ft", "US survey foot": "ft", "degree": "degrees", "grad": "grads"}


class System(NamedTuple):
    name: str
    is_geographic: bool
    unit: str
    scale: float
    """One unit in metres, or in degrees if the system is geographic."""
    area: tuple[float, float, float, float]
    """West, south, east and north, in degrees."""


@functools.cache
@offline
def system_of(crs: str) -> System | None:
    """None for a system that is unknown, or is no map of the Earth."""
    from pyproj import CRS
    from pyproj.exceptions import ProjError

    try:
        system = CRS.from_user_input(crs)
        if not (system.is_projected or system.is_geographic):
            return None
        _transformer(crs)
    except ProjError:
        return None
    axis = system.axis_info[0]
    unit = _SYMBOLS.get(axis.unit_name, axis.unit_name)
    scale = math.degrees(axis.unit_conversion_factor) if system.is_geographic else axis.unit_conversion_factor
    area = system.area_of_use.bounds if system.area_of_use else (-180, -90, 180, 90)
    return System(system.name, system.is_geographic, unit, scale, area)


@functools.cache
def _transformer(crs: str) -> Transformer:
    """Only for `offline` functions: pyproj would build it anew in any other thread."""
    from pyproj import Transformer

    return Transformer.from_crs("EPSG:4326", crs, always_xy=True)


@offline
def _transformed(crs: str, points: Floats, direction: str) -> Floats:
    x, y = points.T.tolist()
    return np.column_stack(_transformer(crs).transform(x, y, direction=direction))


def on_map(crs: str, degrees: Floats) -> Floats:
    """Turn longitudes and latitudes into a known system's coordinates, which are infinite outside it."""
    return _transformed(crs, degrees, "FORWARD")


def from_degrees(crs: str, longitude: float, latitude: float) -> tuple[float, float] | None:
    """In the coordinates of a known system. None for a point that has no place in it."""
    ((x, y),) = on_map(crs, np.array([[longitude, latitude]])).tolist()
    return (x, y) if math.isfinite(x + y) else None


def in_degrees(crs: str, points: Floats) -> Floats:
    """Longitude and latitude; NaN for a point that cannot be placed, and for all if the system is unknown."""
    if not system_of(crs):
        return points * np.nan
    degrees = _transformed(crs, points, "INVERSE")
    return np.where((np.abs(degrees) <= [180, 90]).all(axis=1)[:, None], degrees, np.nan)


@offline
def ground_distance(one: Floats, other: Floats) -> float:
    """In metres, between two points in longitude and latitude."""
    from pyproj import Geod

    return float(Geod(ellps="WGS84").inv(*one.tolist(), *other.tolist())[2])


def degrees_per_unit(crs: str | None, coordinates: Floats) -> float | None:
    """None unless the system is geographic and these coordinates could be in it."""
    system = system_of(crs) if crs else None
    if not (system and system.is_geographic):
        return None
    # A few strays do not decide.
    beyond = (np.abs(coordinates * system.scale) > [360, 90]).any(axis=1)
    return system.scale if 2 * beyond.sum() < len(coordinates) else None


def crs_warning(crs: str, coordinates: Floats) -> str:
    """Why the model would not land where it is, or nothing."""
    if not (system := system_of(crs)):
        return (
            f"network.crs '{crs}' is not a known reference system for maps, "
            "so the model cannot be put on one. Write it like EPSG:3089."
        )
    points = coordinates[np.isfinite(coordinates).all(axis=1)]
    if not len(points):
        return "network.crs has no effect, as the model has no coordinates"
    longitude, latitude = _transformed(crs, points, "INVERSE").T
    west, south, east, north = system.area
    span = east - west + 360 * (east < west)  # an area may cross the 180th meridian
    with np.errstate(invalid="ignore"):
        inside = ((longitude - west + _MARGIN) % 360 <= span + 2 * _MARGIN) & (np.abs(longitude) <= 360)
    inside &= (south - _MARGIN <= latitude) & (latitude <= north + _MARGIN)
    if inside.all():
        return ""
    x, y = longitude[~inside][0], latitude[~inside][0]
    where = (
        f"at longitude {x:.2f}, latitude {y:.2f}" if abs(x) <= 360 and abs(y) <= 90 else "nowhere on Earth"
    )
    return (
        f"{(~inside).sum():,} of the model's {len(points):,} mapped nodes fall outside the area of "
        f"network.crs {crs} ({system.name}: longitude {west:g} to {east:g}, "
        f"latitude {south:g} to {north:g}). The first lies {where}. "
        "Check the system, and whether it is in feet or metres."
    )
