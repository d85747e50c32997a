"""`.lag` files: weighted impacts, as TEVA-SPOT's Lagrangian solver takes them."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from spotflow.data.table import ImpactTable
from spotflow.files import replacing
from spotflow.formats.impact.file import row_pieces


def write_lag(path: Path, table: ImpactTable, measure: str) -> None:
    from spotflow.formats.impact.printing import print_rows

    table = table.for_measure(measure)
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
