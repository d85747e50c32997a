"""`NAME.index.erd`: each incident's sources, and where its record and the hydraulics lie."""

from __future__ import annotations

import struct
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from spotflow.data.incidents import Incidents
from spotflow.formats.erd.header import ErdHeader
from spotflow.formats.tso.sdx import (
    EMPTY_RECORD,
    MISMATCH,
    Index,
    Source,
    incidents_of,
    read_sources,
    write_sources,
)
from spotflow.reading.binary import fault_at
from spotflow.reading.encodings import reading

_INCIDENT, _HYDRAULICS = 0, 1
_ENTRIES = {_INCIDENT: struct.Struct("<Biiiqi"), _HYDRAULICS: struct.Struct("<Biiq")}
"""After the kind: file, hydraulic run, length, offset and count of sources; or file, length and offset."""


class ErdIndex(NamedTuple):
    records: Index
    hydraulic_file: Path
    hydraulic_length: int


def read_index(path: Path, header: ErdHeader, owner: Path) -> ErdIndex:
    with reading(path) as file:
        data = file.read()
    entries: list[tuple[int, int, int, int]] = []
    sources: list[Source] = []
    hydraulics: list[tuple[Path, int]] = []
    at = 0
    while at < len(data):
        if (layout := _ENTRIES.get(data[at])) is None:
            raise fault_at(path, at, f"an entry is of kind 0 or 1, not {data[at]}")
        if len(data) - at < layout.size:
            raise fault_at(path, at, "the file ends inside an entry")
        kind, part, *fields = layout.unpack_from(data, at)
        files = header.quality_files if kind == _INCIDENT else header.hydraulic_files
        if not 0 <= part < len(files):
            raise fault_at(path, at + 1, f"file number {part} is not among the {len(files)} in {owner.name}")
        if kind == _HYDRAULICS:
            if fields[1] or hydraulics:
                raise fault_at(path, at, "this entry is not for the database's one hydraulic run")
            hydraulics.append((files[part], fields[0]))
            at += layout.size
            continue
        run, length, offset, count = fields
        if run or length < EMPTY_RECORD or offset < 0:
            raise fault_at(
                path, at + 5, f"no record has hydraulic run {run}, length {length} and offset {offset}"
            )
        own, after = read_sources(path, data, at + layout.size, count, len(entries), len(header.nodes))
        if len(header.species) > 1 and not all(0 <= source[1] < len(header.species) for source in own):
            raise fault_at(path, at, f"incident {len(entries) + 1} injects a species that {owner.name} lacks")
        entries.append((part, offset, length, count))
        sources += own
        at = after
    if len(entries) != header.incidents:
        cause = f"the index lists {len(entries):,} incidents, but {owner.name} has {header.incidents:,}"
        raise fault_at(path, at, cause, MISMATCH)
    if not hydraulics:
        raise fault_at(path, at, "the index ends before its entry for the hydraulics")
    parts, places, lengths, counts = np.array(entries, np.int64).T
    incidents = incidents_of(sources, counts)
    if len(header.species) > 1:
        incidents = replace(incidents, species=np.array([source[1] for source in sources]))
    return ErdIndex(Index(incidents, parts, places, lengths), *hydraulics[0])


def write_incident(file: BinaryIO, incidents: Incidents, incident: int, offset: int, length: int) -> None:
    first, last = incidents.indptr[incident : incident + 2].tolist()
    file.write(_ENTRIES[_INCIDENT].pack(_INCIDENT, 0, 0, length, offset, last - first))
    species = [0] * (last - first) if incidents.species is None else incidents.species[first:last].tolist()
    write_sources(file, incidents, incident, species)


def write_hydraulics(file: BinaryIO, length: int) -> None:
    file.write(_ENTRIES[_HYDRAULICS].pack(_HYDRAULICS, 0, length, 0))
