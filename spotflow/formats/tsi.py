"""`.tsi` files: an incident a line, with `id type species strength start stop` for each source."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spotflow.data.incidents import Incidents
from spotflow.formats.sources import check_one_species, source_species, source_times, source_type
from spotflow.reading.records import Record, Records, positions_of

_FIELDS = ("id", "type", "species", "strength", "start", "stop")


def read_tsi(path: Path, nodes: Sequence[str], reacting: Mapping[str, int] | None = None) -> Incidents:
    """`reacting` has the positions of an MSX file's bulk species, of which the sources may inject any."""
    positions = positions_of(nodes)
    records = Records.read(
        path, lambda f: len(f) % len(_FIELDS) == 0 and f[0] in positions, lambda _, text: text in positions
    )
    records.skip_header(positions.__contains__)
    incidents, injected = [], []
    species: dict[str, Record] = {}
    for record in records:
        with records:
            if (count := len(record.fields)) % len(_FIELDS):
                cause = f"expected 6 fields for each source ({', '.join(_FIELDS)}), found {count}"
                raise records.fault(record, cause)
            sources = []
            for at in range(0, count, len(_FIELDS)):
                node, kind = records.node(record, at, positions), source_type(records, record, at + 1)
                if reacting:
                    injected.append(source_species(records, record, at + 2, reacting))
                else:
                    species.setdefault(record.fields[at + 2].upper(), record)
                strength = records.number(record, at + 3, "the strength", 0)
                sources.append((node, int(kind), strength, *source_times(records, record, at + 4)))
            incidents.append(sources)
    check_one_species(records, species)
    records.finish(needs="incidents")
    return replace(Incidents.of(incidents), species=np.array(injected) if reacting else None)
