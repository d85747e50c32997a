"""Find the nearest of some places to each of many points."""

from __future__ import annotations

import numpy as np

from spotflow.data.arrays import Floats, Ints

_RADIUS = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
"""With `_RADIUS` in metres, it gives the WGS 84 ellipsoid."""
_TIES = 4
"""A point in a square grid can be equally far from this many places."""


def nearest(places: Floats, points: Floats) -> tuple[Ints, Floats]:
    """Give each point's nearest place and its distance. Of places that are equally near, the first wins."""
    from scipy.spatial import KDTree

    distinct, first = np.unique(places, axis=0, return_index=True)
    distances, found = KDTree(distinct).query(points, list(range(1, min(_TIES, len(distinct)) + 1)))
    tied = np.where(distances == distances[:, :1], first[found], len(places))
    return tied.min(axis=1), distances[:, 0]


def in_space(degrees: Floats) -> Floats:
    """Turn longitudes and latitudes into metres from the Earth's centre, by [point, (x, y, z)].

    Within 100 km, a straight line between two is their distance on the ground to about a metre.
    """
    longitude, latitude = np.radians(degrees).T
    normal = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    ring = normal * np.cos(latitude)
    height = normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), height])
