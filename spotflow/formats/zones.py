"""Zone tables: lines of node id and zone."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from spotflow.reading.columns import ANY_KEY, NODE, Column, TableLayout
from spotflow.reading.records import positions_of
from spotflow.reading.tables import TableSource, read_table

_ZONE = Column("zone", ("(pressure )?zones?", ".*(zone|district|dma|area).*"), holds=bool)


def read_zones(source: Path | TableSource, nodes: Sequence[str]) -> dict[int, str]:
    """Give the zone of each listed node, by its position. A node whose zone is empty is in none."""
    positions = positions_of(nodes)
    key = Column("node", (NODE, *ANY_KEY), "key", positions.__contains__)
    table = read_table(source, TableLayout((key, _ZONE), lambda fields: fields[0] in positions))
    zones: dict[int, str] = {}
    lines: dict[int, int | None] = {}
    for record in table:
        with table:
            table.expect(record, "node", "zone")
            node = table.node(record, 0, positions)
            if not (zone := " ".join(record.fields[1].split())):
                continue
            line = lines.setdefault(node, record.line)
            if (other := zones.setdefault(node, zone)) != zone:
                cause = f"node '{nodes[node]}' is in zone {zone} here, and in zone {other} on line {line}"
                raise table.fault(record, cause, "A node is in at most one zone. Keep one of the two lines.")
    table.finish(needs="lines of node and zone")
    return zones
