"""`.lag` files: weighted impacts, as TEVA-SPOT's Lagrangian solver takes them."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints, offsets
from spotflow.data.table import ImpactTable
from spotflow.files import replacing
from spotflow.formats.impact import row_pieces
from spotflow.formats.records import Records


class Lag(NamedTuple):
    """Laid out like an impact table. Each value is an impact times its incident's share of the weight."""

    node_count: int
    indptr: Ints
    witness: Ints
    values: Floats
    undetected: Floats


def write_lag(path: Path, table: ImpactTable, measure: str) -> None:
    from spotflow.formats.digits import print_rows

    shares = table.weights / table.weights.sum()
    locations, incidents = len(table.nodes), table.incident_count
    with replacing(path) as file:
        file.write(f"{locations} {incidents} {table.row_count + incidents}\n".encode())
        for incident, index, _, impact in row_pieces(table, measure):
            rows = np.array(
                [
                    np.where(index < 0, locations, index - 1),
                    incident,
                    impact * shares[incident.astype(int) - 1],
                ]
            )
            file.write(print_rows(rows[:, np.lexsort((index > 0, incident))], "\t"))


def read_lag(path: Path) -> Lag:
    records = Records.read(path)
    records.finish(needs="header")
    header, *rows = records
    with records:
        names = ("locations", "incidents", "rows")
        records.expect(header, *names)
        locations, incidents, total = (
            records.integer(header, at, f"the count of {n}") for at, n in enumerate(names)
        )
    records.finish()
    counts: list[int] = []
    witness, values, undetected = [], [], []
    for record in rows:
        with records:
            records.expect(record, "location", "incident", "weighted impact")
            location = records.integer(record, 0, "the location", 0, locations)
            if location == locations:
                counts.append(0)
            if records.integer(record, 1, "the incident", 1) != len(counts):
                hint = f"Incidents count from 1, and each starts with its row for location {locations}."
                raise records.fault(record, f"incident {record.fields[1]} is out of place", hint)
            value = records.number(record, 2, "the weighted impact")
            if location == locations:
                undetected.append(value)
            else:
                counts[-1] += 1
                witness.append(location)
                values.append(value)
    found = f"{len(counts)} incidents and {len(rows)} rows"
    if not records.faults and (len(counts), len(rows)) != (incidents, total):
        records.fault(header, f"the header does not match the {found} below it")
    records.finish()
    return Lag(
        locations, offsets(counts), np.array(witness, np.int32), np.array(values), np.array(undetected)
    )
