"""The impact table: what each incident has done by the time each node witnesses it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints, offsets, ranges

_PIECE = 1 << 20


class OwnRows(NamedTuple):
    """The rows of a measure whose witnesses are not those of the others."""

    indptr: Ints
    witness: Ints
    seconds: Ints
    values: Floats


@dataclass(frozen=True, eq=False)
class ImpactTable:
    """Sparse rows by incident, with one value array for each measure on that shared pattern.

    Rows `indptr[a]:indptr[a + 1]` belong to incident `a`, ordered by time and then node. A node
    stands at most once in an incident. Row arrays may be memory-mapped and of any integer width.

    Impact files may give one measure other witnesses than another. To read a measure's rows, take
    `table.for_measure(measure)` first.
    """

    nodes: tuple[str, ...]
    """Node ids; `witness` holds 0-based positions in it."""
    indptr: Ints
    witness: Ints
    seconds: Ints
    """Each row's detection time, from the start of the simulation."""
    values: Mapping[str, Floats]
    """For each measure that is not `apart`, each row's impact."""
    undetected: Mapping[str, Floats]
    """For each measure, each incident's impact when no sensor witnesses it."""
    end: Ints
    """The second at which each incident's simulation ends."""
    weights: Floats
    """Of each incident; they need not sum to 1."""
    apart: Mapping[str, OwnRows] = field(default_factory=dict)

    @classmethod
    def join(cls, tables: Iterable[ImpactTable]) -> ImpactTable:
        """The measures of tables of the same incidents, with the first one's rows and weights."""
        tables = iter(tables)
        first = next(tables)
        values, undetected, apart = dict(first.values), dict(first.undetected), dict(first.apart)
        for table in tables:
            for name in table.measures:
                own = table.for_measure(name)
                rows = OwnRows(own.indptr, own.witness, own.seconds, own.values[name])
                shared = zip(rows, (first.indptr, first.witness, first.seconds), strict=False)
                if all(a is b or np.array_equal(a, b) for a, b in shared):
                    values[name] = rows.values
                else:
                    apart[name] = rows
                undetected[name] = own.undetected[name]
        return replace(first, values=values, undetected=undetected, apart=apart)

    @property
    def incident_count(self) -> int:
        return len(self.indptr) - 1

    @property
    def row_count(self) -> int:
        return len(self.witness)

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(self.undetected if self.apart else self.values)

    def for_measure(self, measure: str) -> ImpactTable:
        """A table whose rows are this measure's."""
        if measure not in self.apart:
            return self
        indptr, witness, seconds, values = self.apart[measure]
        undetected = {measure: self.undetected[measure]}
        return ImpactTable(
            self.nodes, indptr, witness, seconds, {measure: values}, undetected, self.end, self.weights
        )

    def select_incidents(self, incidents: Ints) -> ImpactTable:
        """The table of these incidents alone, in this order."""
        if self.apart:
            return self.join(
                self.select_measures([name]).select_incidents(incidents) for name in self.measures
            )
        counts = np.diff(self.indptr)[incidents]
        rows = ranges(self.indptr[incidents], counts)
        return ImpactTable(
            nodes=self.nodes,
            indptr=offsets(counts),
            witness=self.witness[rows],
            seconds=self.seconds[rows],
            values={name: values[rows] for name, values in self.values.items()},
            undetected={name: values[incidents] for name, values in self.undetected.items()},
            end=self.end[incidents],
            weights=self.weights[incidents],
        )

    def select_measures(self, measures: Iterable[str]) -> ImpactTable:
        kept = [name for name in measures if name in self.measures]
        if any(name in self.apart for name in kept):
            return self.join(self.for_measure(name).select_measures([name]) for name in kept)
        values, undetected = ({name: part[name] for name in kept} for part in (self.values, self.undetected))
        return replace(self, values=values, undetected=undetected, apart={})

    def rows_at(self, nodes: Iterable[int]) -> Ints:
        """The rows that these nodes witness, found a piece at a time: the table may exceed the memory."""
        wanted = np.zeros(len(self.nodes), dtype=bool)
        wanted[list(nodes)] = True
        pieces = [
            start + np.flatnonzero(wanted.take(self.witness[start : start + _PIECE]))
            for start in range(0, self.row_count if wanted.any() else 0, _PIECE)
        ]
        return np.concatenate([np.empty(0, dtype=np.int64), *pieces])

    def select_nodes(self, nodes: Iterable[int]) -> ImpactTable:
        """The table with only these witnesses."""
        if self.apart:
            nodes = list(nodes)
            return self.join(self.select_measures([name]).select_nodes(nodes) for name in self.measures)
        rows = self.rows_at(nodes)
        values = {name: values[rows] for name, values in self.values.items()}
        indptr, witness, seconds = np.searchsorted(rows, self.indptr), self.witness[rows], self.seconds[rows]
        return replace(self, indptr=indptr, witness=witness, seconds=seconds, values=values)

    def __repr__(self) -> str:
        return (
            f"<ImpactTable: {self.incident_count:,} incidents, {len(self.nodes):,} nodes, "
            f"{self.row_count:,} rows of {', '.join(self.measures)}>"
        )
