"""`.scenariomap` files: a source a line, `index id type start stop strength`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spotflow.data.incidents import Incidents
from spotflow.files import replacing
from spotflow.formats.sources import source_times, source_type
from spotflow.reading.encodings import quote, spell
from spotflow.reading.records import Records
from spotflow.reading.tables import is_whole

_PIECE = 1 << 16


def read_scenariomap(path: Path, nodes: Sequence[str], incident_count: int | None = None) -> Incidents:
    """An incident for each line.

    The format does not say which sources act together. Give `incident_count`, from an impact file, to have
    a file refused whose lines are not one to an incident.
    """
    records = Records.read(path, lambda f: len(f) == 6 and is_whole(f[0]), lambda position, _: position == 1)
    records.skip_header()
    incidents = []
    for record in records:
        with records:
            records.expect(record, "index", "id", "type", "start", "stop", "strength")
            node = records.index(record, 0, len(nodes))
            if nodes[node] != record.fields[1]:
                cause = f"index {node + 1} is node '{nodes[node]}', not '{record.fields[1]}'"
                raise records.fault(record, cause, "The file belongs to another network or nodemap.")
            kind, times = source_type(records, record, 2), source_times(records, record, 3)
            incidents.append([(node, int(kind), records.number(record, 5, "the strength", 0), *times)])
    records.finish(needs="sources")
    if incident_count not in (None, len(incidents)):
        hint = (
            "It belongs to other impact files, or some incidents have several sources, which it cannot show."
        )
        records.fault(None, f"the file has {len(incidents)} sources for {incident_count} incidents", hint)
        records.finish()
    return Incidents.of(incidents)


def write_scenariomap(path: Path, incidents: Incidents, nodes: Sequence[str]) -> None:
    heads = np.array([f"{index} {quote(id)} " for index, id in enumerate(nodes, 1)], object)
    with replacing(path) as file:
        for at in range(0, len(incidents.node), _PIECE):
            node, *rest = (column[at : at + _PIECE] for column in incidents.columns)
            # Neighbouring lines mostly differ in the node alone, so the rest is formatted once a run.
            new = np.append(True, np.any([column[1:] != column[:-1] for column in rest], axis=0))
            runs = zip(*(column[new].tolist() for column in rest), strict=True)
            tails = [f"{kind} {start} {stop} {spell(strength)}\n" for kind, strength, start, stop in runs]
            parts = np.column_stack(
                (heads[node.astype(np.intp)], np.array(tails, object)[np.cumsum(new) - 1])
            )
            file.write("".join(parts.ravel().tolist()).encode())
