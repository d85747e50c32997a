"""A design's result, with the positions and arrays behind it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from spotflow.placement.across import ConditionOptimum
from spotflow.placement.problem import Problem
from spotflow.results.model import DesignResult


@dataclass(frozen=True, eq=False)
class Design:
    """A placement or an evaluated design. Nodes are 0-based positions."""

    entry: DesignResult
    sensors: tuple[int, ...]
    """Its columns of the impact table, in the order of installation."""
    problem: Problem
    """Its infeasible columns, its weights, and how it raises the alarm."""
    fixed: tuple[int, ...] = ()
    """The nodes that must have a sensor."""
    seconds: float | None = None
    """What the solve took."""
    zone_standings: Sequence[tuple[ConditionOptimum | None, bool, float]] = ()
    """If it is placed across zones: each zone's own best, whether that is proved, and the zone's value."""
