"""Incidents: as rules that name nodes, and expanded into arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from spotflow.data.arrays import Floats, Ints, offsets, ranges

ONLY_IF_SET = {"only_if_set": True}
"""Marks a field that is no part of a hash while it is None, so that stored hashes stay true."""


class SourceType(IntEnum):
    """EPANET's source types, under EPANET's and TEVA-SPOT's numbers."""

    CONCEN = 0
    MASS = 1
    SETPOINT = 2
    FLOWPACED = 3


@dataclass(frozen=True)
class IncidentRule:
    """One TSG line: an incident for every way of taking one node from each of `sources`."""

    sources: tuple[tuple[str, ...], ...]
    """For each simultaneous source, its choices: node ids, `ALL` or `NZD`."""
    type: SourceType
    strength: float
    start: int
    stop: int
    """Seconds, like `start`."""
    line: int | None = field(default=None, compare=False)
    species: int | None = None


@dataclass(frozen=True, eq=False)
class Incidents:
    """Sources `indptr[a]:indptr[a + 1]` act together in incident `a`."""

    indptr: Ints
    node: Ints
    """0-based, in EPANET's order."""
    type: Ints
    strength: Floats
    start: Ints
    stop: Ints
    species: Ints | None = field(default=None, metadata=ONLY_IF_SET)
    """Where there are several: the position of the one that each source injects, from 0."""

    @classmethod
    def of(cls, incidents: Sequence[Sequence[tuple[int, int, float, int, int]]]) -> Incidents:
        """From each incident's list of (node, type, strength, start, stop)."""
        columns = np.array([source for sources in incidents for source in sources], float).reshape(-1, 5).T
        node, kind, start, stop = columns[[0, 1, 3, 4]].astype(np.int64)
        return cls(offsets([len(s) for s in incidents]), node, kind, columns[2].copy(), start, stop)

    @classmethod
    def concatenate(cls, parts: Sequence[Incidents]) -> Incidents:
        counts = np.concatenate([np.diff(part.indptr) for part in parts])
        columns = zip(*(part.columns for part in parts), strict=True)
        joined = cls(offsets(counts), *(np.concatenate(column) for column in columns))
        species = [part.species for part in parts if part.species is not None]
        return replace(joined, species=np.concatenate(species)) if len(species) == len(parts) else joined

    @property
    def columns(self) -> tuple[Ints, Ints, Floats, Ints, Ints]:
        return self.node, self.type, self.strength, self.start, self.stop

    @property
    def owner(self) -> Ints:
        """The incident of each source."""
        return np.repeat(np.arange(len(self)), np.diff(self.indptr))

    @property
    def onset(self) -> Ints:
        """The second at which each incident's first source starts."""
        return np.minimum.reduceat(self.start, self.indptr[:-1])

    def normalised(self) -> tuple[Incidents, Floats]:
        """With each incident's greatest strength made 1, and those strengths."""
        scale = np.maximum.reduceat(self.strength, self.indptr[:-1])
        return replace(self, strength=self.strength / np.where(scale, scale, 1)[self.owner]), scale

    def take(self, incidents: Ints) -> Incidents:
        counts = self.indptr[incidents + 1] - self.indptr[incidents]
        return self._sources(ranges(self.indptr[incidents], counts), counts)

    def injecting(self, species: int) -> Incidents:
        """With only the sources of that species, which leaves some incidents none."""
        if self.species is None:
            return self
        at = np.flatnonzero(self.species == species)
        return self._sources(at, np.bincount(self.owner[at], minlength=len(self)))

    def _sources(self, at: Ints, counts: Ints) -> Incidents:
        columns = self.node[at], self.type[at], self.strength[at], self.start[at], self.stop[at]
        return Incidents(offsets(counts), *columns, None if self.species is None else self.species[at])

    def __len__(self) -> int:
        return len(self.indptr) - 1
