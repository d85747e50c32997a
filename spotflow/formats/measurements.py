"""WST's measurements: lines of node id, seconds from the start, and 0 or 1."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from spotflow.formats.readings import Row, check_bytes, check_count, checked_rows
from spotflow.reading.numbers import is_number
from spotflow.reading.records import Records, positions_of
from spotflow.reading.tables import TableSource


def read_measurements(path: Path, nodes: Sequence[str], duration: int) -> list[Row]:
    """Read the lines, of which at least one is positive."""
    positions = positions_of(nodes)
    check_bytes(TableSource(path))
    records = Records.read(
        path,
        lambda fields: len(fields) == 3 and all(map(is_number, fields[1:])),
        lambda at, text: at == 0 and text in positions,
    )
    records.skip_header(positions.__contains__)
    check_count(len(records.records), TableSource(path))
    rows = []
    for record in records:
        with records:
            records.expect(record, "node", "seconds", "result")
            node = records.node(record, 0, positions)
            seconds = records.integer(record, 1, "the time in seconds")
            if seconds > duration:
                cause = f"the time {seconds:,} s is outside the run, which ends at {duration:,} s"
                raise records.fault(record, cause, "Lengthen the Duration in the network's file.")
            result = records.integer(record, 2, "the result", 0, 1)
            rows.append((record, Row(node, seconds, bool(result), record.line)))
    return checked_rows(records, rows)
