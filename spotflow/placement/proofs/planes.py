"""The Lagrangians of earlier branches, used again to rule out nodes without an LP.

Each is a plane under the objective that holds for every placement. Neighbouring nodes see much the same
incidents, so the plane that ruled out a sensor at one of them usually rules out the others too.
"""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np

from spotflow.data.arrays import Bools, Floats
from spotflow.placement.state.stopping import Effort

_KEPT = 32
_ROUNDING = 1e-12


class Planes:
    """These are the latest planes. The objective is at least `constant + slope @ sensors` for each."""

    def __init__(self, max_count: int, effort: Effort) -> None:
        self._max_count, self._effort = max_count, effort
        self._planes: deque[tuple[float, Floats]] = deque(maxlen=_KEPT)

    def add(self, constants: Floats, slope: Floats, scale: float) -> None:
        """Keep the plane `scale * (sum of constants + slope @ sensors)`."""
        self._planes.append((scale * _sum_below(constants), scale * slope))

    def floors(self, placed: Bools, free: Bools) -> Floats:
        """For each free node, bound the placements that have a sensor there and at all those placed."""
        others = self._max_count - int(placed.sum()) - 1
        if not self._planes or others < 0:
            return np.full(free.sum(), -np.inf)
        constants = np.array([[constant] for constant, _ in self._planes])
        every = np.array([slope for _, slope in self._planes])
        slopes = every[:, free]
        self._effort.spend(100_000 + every.size + 20 * slopes.size)
        ranked = np.sort(slopes).clip(max=0)
        rest = _sum_below(np.hstack([constants, every[:, placed], ranked[:, :others]]))
        # A node that is itself among the best others leaves its place to the next one.
        own = np.maximum(slopes, ranked[:, others : others + 1].sum(axis=1, keepdims=True))
        return np.max(rest[:, None] + own - _ROUNDING * np.abs(own), axis=0)


def _sum_below(parts: Floats) -> Any:
    """Add up the last axis, less all that rounding could have added."""
    return parts.sum(axis=-1) - _ROUNDING * np.abs(parts).sum(axis=-1)
