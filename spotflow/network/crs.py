"""The reference system of the model's coordinates."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from spotflow.data.arrays import Floats

if TYPE_CHECKING:
    from pyproj import Transformer

_MARGIN = 0.5
"""In degrees. A town on the edge of a zone keeps to one system."""


@functools.cache
def from_degrees(crs: str) -> Transformer | None:
    """From longitude and latitude. None for a system that is unknown, or is no map of the Earth."""
    from pyproj import CRS, Transformer, network
    from pyproj.exceptions import ProjError

    fetches = network.is_network_enabled()
    network.set_network_enabled(False)  # asking for a datum's grid would tell where the model is
    try:
        system = CRS.from_user_input(crs)
        if system.is_projected or system.is_geographic:
            return Transformer.from_crs("EPSG:4326", system, always_xy=True)
    except ProjError:
        pass
    finally:
        network.set_network_enabled(fetches)
    return None


def in_degrees(crs: str, points: Floats) -> Floats:
    """Longitude and latitude; NaN for a point that cannot be placed, and for all if the system is unknown."""
    if (transformer := from_degrees(crs)) is None:
        return points * np.nan
    x, y = points.T.tolist()
    degrees = np.column_stack(transformer.transform(x, y, direction="INVERSE"))
    return np.where((np.abs(degrees) <= [180, 90]).all(axis=1)[:, None], degrees, np.nan)


def crs_warning(crs: str, coordinates: Floats) -> str:
    """Why the model would not land where it is, or nothing."""
    from pyproj import CRS

    if (transformer := from_degrees(crs)) is None:
        return (
            f"network.crs '{crs}' is not a known reference system for maps, "
            "so the model cannot be put on one. Write it like EPSG:3089."
        )
    points, system = coordinates[np.isfinite(coordinates).all(axis=1)], CRS.from_user_input(crs)
    if not len(points):
        return "network.crs has no effect, as the model has no coordinates"
    longitude, latitude = np.array(
        transformer.transform(points[:, 0].tolist(), points[:, 1].tolist(), direction="INVERSE")
    )
    west, south, east, north = system.area_of_use.bounds if system.area_of_use else (-180, -90, 180, 90)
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
