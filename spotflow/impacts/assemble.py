"""From traces to the impact table, a piece at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import DTypeLike

from spotflow.data.arrays import Floats, Ints, index_type, offsets, ranges
from spotflow.data.measures import MEASURES
from spotflow.data.table import ImpactTable
from spotflow.impacts.traces import Traces

Allocate = Callable[[str, int, DTypeLike], np.ndarray]
"""Makes a named array of some length: in memory, or mapped to a file."""


@dataclass(frozen=True, eq=False)
class Piece:
    """Some incidents of the table: trace `chosen[i]` is the table's incident `position[i]`."""

    traces: Traces
    chosen: Ints
    position: Ints
    onset: Ints
    """The second at which each one starts."""
    ends: Ints
    """The second at which each report step ends."""
    fatality_rate: float | None = None
    by_junction: Mapping[str, Floats] = field(default_factory=dict)
    """The value at each node, for each measure that sums one over the junctions that are reached."""

    @classmethod
    def whole(
        cls, traces: Traces, first: int, onset: Ints, ends: Ints, fatality_rate: float | None = None
    ) -> Piece:
        """All of the traces, as the table's incidents from `first` on."""
        every = np.arange(len(traces))
        return cls(traces, every, first + every, onset, ends, fatality_rate)

    @property
    def counts(self) -> Ints:
        return np.diff(self.traces.indptr)[self.chosen]


def _reached(piece: Piece, measure: str) -> Floats:
    """Sum a measure's values over the nodes that are reached so far, by [incident, report step]."""
    indptr, node, step = piece.traces.reached
    steps = len(piece.ends)
    cell = np.repeat(np.arange(len(indptr) - 1) * steps, np.diff(indptr))
    cell += step
    added = np.bincount(cell, piece.by_junction[measure].take(node), (len(indptr) - 1) * steps)
    return added.reshape(-1, steps)[piece.chosen].cumsum(axis=1)


def _impacts(
    piece: Piece, measure: str, owner: Ints, step: Ints, response_time: int
) -> tuple[Floats, Floats]:
    """The value of each row, and each incident's undetected value. `owner` counts within the piece."""
    traits = MEASURES[measure]
    ends = piece.ends
    rows: Floats
    undetected: Floats
    if traits.is_time:
        rows = np.maximum(ends[step] - piece.onset[owner], 0) / 60
        undetected = np.maximum(ends[-1] - piece.onset, 0) / 60
    elif not traits.grows:
        rows = np.zeros(len(step))
        undetected = np.ones(len(piece.chosen))
    else:
        curves = piece.traces.curves[traits.curve][piece.chosen] if traits.curve else _reached(piece, measure)
        if traits.is_fatal:
            assert piece.fatality_rate is not None
            curves = curves * piece.fatality_rate
        delay = -(-response_time // int(ends[1]))
        delayed = curves[:, np.minimum(np.arange(len(ends)) + min(delay, len(ends)), len(ends) - 1)]
        rows, undetected = delayed.ravel().take(owner * len(ends) + step), curves[:, -1]
    return rows, np.zeros(len(undetected)) if traits.detected else undetected


def assemble(
    pieces: Callable[[], Iterable[Piece]],
    nodes: tuple[str, ...],
    weights: Floats,
    measures: Sequence[str],
    response_time: int = 0,
    allocate: Allocate = lambda name, length, dtype: np.empty(length, dtype),
    each: Callable[[Callable[[Piece], None], Iterable[Piece]], Iterable[object]] = map,
) -> ImpactTable:
    """`pieces` is called twice, and covers each incident once. The response time is in seconds.

    `each` is like `map`, and may take the pieces in any order or in threads.
    """
    counts, end = np.zeros((2, len(weights)), np.int64)
    for piece in pieces():
        counts[piece.position], end[piece.position] = piece.counts, piece.ends[-1]
    indptr = offsets(counts)
    size = int(indptr[-1])
    witness, seconds = allocate("witness", size, index_type(len(nodes))), allocate("seconds", size, np.int32)
    values = {measure: allocate(f"values-{measure}", size, np.float64) for measure in measures}
    undetected = {measure: np.empty(len(weights)) for measure in measures}

    def fill(piece: Piece) -> None:
        rows = ranges(piece.traces.indptr[piece.chosen], piece.counts)
        to = ranges(indptr[piece.position], piece.counts)
        owner, step = np.repeat(np.arange(len(piece.chosen)), piece.counts), piece.traces.step[rows]
        witness[to], seconds[to] = piece.traces.witness[rows], piece.ends[step]
        for measure in measures:
            values[measure][to], undetected[measure][piece.position] = _impacts(
                piece, measure, owner, step, response_time
            )

    for _ in each(fill, pieces()):
        pass
    return ImpactTable(nodes, indptr, witness, seconds, values, undetected, end, weights)
