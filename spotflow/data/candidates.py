"""Candidates: the columns of an impact table. Each is one type of sensor at one node."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.table import ImpactTable


@dataclass(frozen=True)
class Candidates:
    """Columns go by node and then by type. With no types, a column is simply a node."""

    nodes: tuple[str, ...]
    types: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        """The number of columns that each node has."""
        return len(self.types) or 1

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        if not self.types:
            return self.nodes
        return tuple(f"{node} ({name})" for node in self.nodes for name in self.types)

    def node(self, column: int) -> int:
        return column // self.width

    def id(self, column: int) -> str:
        return self.nodes[self.node(column)]

    def type(self, column: int) -> str | None:
        return self.types[column % self.width] if self.types else None

    def columns(self, nodes: Iterable[int], types: Iterable[int] | None = None) -> tuple[int, ...]:
        """Give the columns of these types at these nodes. The default is every type."""
        kinds = range(self.width) if types is None else list(types)
        return tuple(node * self.width + kind for node in nodes for kind in kinds)

    def by_column(self, by_node: Floats) -> Floats:
        return np.repeat(by_node, self.width)

    @property
    def sites(self) -> Ints | None:
        """Each column's node, if several share one."""
        return np.repeat(np.arange(len(self.nodes)), self.width) if self.width > 1 else None

    def table_of(self, table: ImpactTable, kind: int) -> ImpactTable:
        """Give the table of one type alone, whose columns are nodes."""
        own = table.select_nodes(self.columns(range(len(self.nodes)), [kind]))
        return replace(own, nodes=self.nodes, witness=own.witness // self.width)
