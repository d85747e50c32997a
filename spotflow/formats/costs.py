"""Cost files: lines of node id, or node index, and the cost of a sensor there."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.reading.records import Record, positions_of
from spotflow.reading.tables import is_whole, pair_records, read_pairs

_DEFAULT = ("__default__", "__default")
_REST = -1


def read_costs(path: Path, nodes: Sequence[str], by_index: bool = False) -> Floats:
    """Each node's cost. One that is not listed costs what `__default__` (by index: -1) says, or else 0."""
    positions = {} if by_index else positions_of(nodes)

    def is_rest(text: str) -> bool:
        return text not in positions and (text.lower() in _DEFAULT or (by_index and text == "-1"))

    def key(record: Record) -> int:
        if is_rest(record.fields[0]):
            return _REST
        return records.index(record, 0, len(nodes)) if by_index else records.node(record, 0, positions)

    def is_key(text: str) -> bool:
        return is_rest(text) or (is_whole(text) if by_index else text in positions)

    records = pair_records(path, is_key, "cost|price")
    listed = read_pairs(records, ("node", "cost"), key)
    costs = np.full(len(nodes), listed.pop(_REST, 0.0))
    costs[list(listed)] = list(listed.values())
    return costs
