"""Cost files: lines of node id, or node index, and the cost of a sensor there."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.reading.columns import COST, NODE
from spotflow.reading.records import Record, positions_of
from spotflow.reading.tables import TableSource, is_whole, pair_records, read_pairs

_DEFAULT = ("__default__", "__default")
_REST = -1


def read_costs(path: Path, nodes: Sequence[str], by_index: bool = False) -> Floats:
    """Each node's cost. One that is not listed costs what `__default__` (by index: -1) says, or else 0."""
    listed, rest = read_listed_costs(path, nodes, by_index)
    costs = np.full(len(nodes), rest or 0.0)
    costs[list(listed)] = list(listed.values())
    return costs


def read_listed_costs(
    source: Path | TableSource, nodes: Sequence[str], by_index: bool = False
) -> tuple[dict[int, float], float | None]:
    """The cost at each position that is named, and that of the rest if it is given."""
    positions = {} if by_index else positions_of(nodes)

    def is_rest(text: str) -> bool:
        return text not in positions and (text.lower() in _DEFAULT or (by_index and text == "-1"))

    def key(record: Record) -> int:
        if is_rest(record.fields[0]):
            return _REST
        return records.index(record, 0, len(nodes)) if by_index else records.node(record, 0, positions)

    def is_key(text: str) -> bool:
        return is_rest(text) or (is_whole(text) if by_index else text in positions)

    records = pair_records(source, ("node", NODE), is_key, COST)
    listed = read_pairs(records, ("node", "cost"), key)
    return listed, listed.pop(_REST, None)
