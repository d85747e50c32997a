"""Population files: lines of node id and people."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from spotflow.reading.columns import NODE, Column
from spotflow.reading.records import Record, positions_of
from spotflow.reading.tables import TableSource, pair_records, read_pairs

POPULATION = Column(
    "population", ("population|people", ".*(pop|people|persons|residents|inhabitants).*"), "count"
)


def read_population(source: Path | TableSource, nodes: Sequence[str] | None = None) -> dict[str, float]:
    """The people at each listed node id. With `nodes`, an id that is not among them is an error."""
    if nodes is not None:
        positions = positions_of(nodes)
        records = pair_records(source, ("node", NODE), positions.__contains__, POPULATION)
        return read_pairs(records, ("node", "population"), lambda r: nodes[records.node(r, 0, positions)])

    def any_id(record: Record) -> str:
        if not record.fields[0]:
            raise records.fault(record, "the node id is missing")
        return record.fields[0]

    records = pair_records(source, ("node", NODE), None, POPULATION)
    return read_pairs(records, ("node", "population"), any_id)
