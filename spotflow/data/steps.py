"""What the measures need to know of a network's water, by report step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spotflow.data.arrays import Floats, Ints

_GALLON = 3.785411784
_CUBIC_FOOT = 28.316846592
_DAY = 86400

LITRES_A_SECOND = {
    "CFS": _CUBIC_FOOT,
    "GPM": _GALLON / 60,
    "MGD": 1e6 * _GALLON / _DAY,
    "IMGD": 4.54609e6 / _DAY,
    "AFD": 43560 * _CUBIC_FOOT / _DAY,
    "LPS": 1.0,
    "LPM": 1 / 60,
    "MLD": 1e6 / _DAY,
    "CMH": 1000 / 3600,
    "CMD": 1000 / _DAY,
    "CMS": 1000.0,
}
"""The size of each of EPANET's flow units, in EPANET's order."""


def is_metric(flow_units: str) -> bool:
    return flow_units in ("LPS", "LPM", "MLD", "CMH", "CMD", "CMS")


def litres_per_volume_unit(flow_units: str) -> float:
    return 1.0 if is_metric(flow_units) else _GALLON


@dataclass(frozen=True, eq=False)
class ReportSteps:
    """Step `k` ends at `k * step`, or at `duration` if that comes first. Step 0 is the empty start."""

    nodes: tuple[str, ...]
    junction_count: int
    """Junctions come first among the nodes."""
    link_from: Ints
    link_to: Ints
    length: Floats
    """Of each link, in ft or m; 0 for pumps and valves."""
    flow_units: str
    step: int
    duration: int
    clock: int
    """The time of day at the start, in seconds."""
    demand: Floats
    """[step, node], in flow units."""
    flow: Floats
    """[step, link], in flow units."""
    demand_profile: tuple[Floats, ...] | None = None
    """One cycle of each node's demand, where a TSO stores it."""

    @property
    def ends(self) -> Ints:
        """The second at which each step ends."""
        return np.minimum(np.arange(len(self.demand)) * self.step, self.duration)
