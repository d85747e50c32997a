"""When each incident reaches each node, whether or not a sensor there would notice it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Ints, offsets, ranges
from spotflow.data.table import ImpactTable

_ROWS_AT_ONCE = 1 << 21


class Arrivals(NamedTuple):
    """Rows `indptr[a]:indptr[a + 1]` are the nodes that incident `a` reaches, by step and then node."""

    indptr: Ints
    node: Ints
    step: Ints

    @classmethod
    def concatenate(cls, parts: Sequence[Arrivals]) -> Arrivals:
        return cls(
            offsets(np.concatenate([np.diff(part.indptr) for part in parts])),
            np.concatenate([part.node for part in parts]),
            np.concatenate([part.step for part in parts]),
        )

    def take(self, incidents: Ints) -> Arrivals:
        counts = np.diff(self.indptr)[incidents]
        rows = ranges(self.indptr[incidents], counts)
        return Arrivals(offsets(counts), self.node[rows], self.step[rows])


class ArrivalPiece(NamedTuple):
    """The arrivals of some of a table's incidents: its incident `position[i]` is `chosen[i]` here."""

    arrivals: Arrivals
    chosen: Ints
    position: Ints
    seconds: Ints
    """The time of each step."""


ArrivalPieces = Callable[[], Iterable[ArrivalPiece]]
"""Gives each incident once. They come in pieces because all of them together may exceed the memory."""


def witnesses_as_arrivals(table: ImpactTable) -> Iterator[ArrivalPiece]:
    """Impact files tell only when each node detects an incident, so that stands in for its arrival."""
    cuts = 1 + np.flatnonzero(np.diff(table.indptr[1:] // _ROWS_AT_ONCE))
    for position in np.split(np.arange(table.incident_count), cuts):
        indptr = table.indptr[position[0] : position[-1] + 2]
        rows = slice(indptr[0], indptr[-1])
        seconds = np.unique(table.seconds[rows])
        arrivals = Arrivals(
            indptr - indptr[0], table.witness[rows], seconds.searchsorted(table.seconds[rows])
        )
        yield ArrivalPiece(arrivals, position - position[0], position, seconds)
