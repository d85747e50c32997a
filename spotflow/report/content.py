"""What a report is made from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.data.candidates import Candidates
from spotflow.data.incidents import Incidents
from spotflow.data.table import ImpactTable
from spotflow.report.assumptions import Assumptions
from spotflow.report.design import Design
from spotflow.report.exposure import Exposure
from spotflow.results.model import StudyResults


@dataclass(frozen=True, eq=False)
class Drawing:
    """A network's layout. Nodes are in the impact table's order."""

    coordinates: Floats
    """[node, (x, y)]; NaN for a node that has none."""
    node_kind: Ints
    """See `NodeKind`."""
    link_from: Ints
    link_to: Ints
    vertices: Mapping[int, Sequence[tuple[float, float]]]
    """The bends of each link that has any."""
    crs: str | None = None
    links: Sequence[str] = ()
    """Their ids, where they are known."""

    @property
    def located(self) -> Bools:
        return np.isfinite(self.coordinates.sum(axis=1))


@dataclass(frozen=True, eq=False)
class Content:
    results: StudyResults
    designs: Sequence[Design]
    """Its placements and then its evaluations."""
    table: ImpactTable
    candidates: Candidates
    incidents: Incidents | None
    """None when the study starts from impact files."""
    drawing: Drawing | None
    inputs: Mapping[str, str]
    """The SHA-256 of each input file, by its name in the study."""
    versions: Mapping[str, str]
    assumptions: Assumptions
    exposure: Exposure
    sites: Mapping[int, str] = field(default_factory=dict)
    """The name of each listed site, perhaps empty, by node."""
    shown: Sequence[int] = ()
    """Incidents to play, beside the worst."""
