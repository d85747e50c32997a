"""`.sdx` files: each incident's sources, and where its record lies in the TSO."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from spotflow.data.arrays import Ints, offsets
from spotflow.data.incidents import Incidents, SourceType
from spotflow.errors import Fault, InputError
from spotflow.reading.binary import DAMAGED, fault_at
from spotflow.reading.encodings import reading

_ENTRY = struct.Struct("<iiqii")
"""Incident, file number, offset, record length and count of sources."""
_SOURCE = struct.Struct("<iiifii")
"""Node index, species, type, strength, start and stop."""
EMPTY_RECORD = 8
MISMATCH = "One of the two was cut short or damaged, or they come from different simulations."
Source = tuple[int, int, int, float, int, int]


class Index(NamedTuple):
    """By incident."""

    incidents: Incidents
    file: Ints
    offset: Ints
    """Of the record's start or, in some old files, of its end."""
    length: Ints


def read_sdx(path: Path, node_count: int, file_count: int) -> Index:
    with reading(path) as file:
        data = file.read()
    entries = []
    sources: list[Source] = []
    at = 0
    while at < len(data):
        if len(data) - at < _ENTRY.size:
            raise fault_at(path, at, "the file ends inside an incident's entry")
        entry = id, part, _, length, count = _ENTRY.unpack_from(data, at)
        if not 0 <= part < file_count:
            raise fault_at(path, at + 4, f"file number {part} is not among the TSO's {file_count} data files")
        if length < EMPTY_RECORD or length % 2:
            raise fault_at(path, at + 16, f"no record can be {length} bytes long")
        own, at = read_sources(path, data, at + _ENTRY.size, count, id, node_count)
        sources += own
        entries.append(entry)
    if not entries:
        raise InputError(Fault("the file holds no incidents", path, hint=DAMAGED))
    ids, parts, places, lengths, counts = np.array(entries, np.int64).T
    order = np.argsort(ids)
    if (wrong := ids[order] != np.arange(len(ids))).any():
        cause = f"the incidents are not numbered once each: the fault is at incident {wrong.argmax() + 1}"
        raise InputError(Fault(cause, path, hint=DAMAGED))
    return Index(incidents_of(sources, counts).take(order), parts[order], places[order], lengths[order])


def read_sources(
    path: Path, data: bytes, first: int, count: int, incident: int, node_count: int
) -> tuple[list[Source], int]:
    """An incident's sources from byte `first`, and the byte after them."""
    sources, end = [], first + count * _SOURCE.size
    if count < 1 or end > len(data):
        raise fault_at(
            path, first - 4, f"incident {incident + 1} claims {count} sources, which are not there"
        )
    for place in range(first, end, _SOURCE.size):
        source = index, _, kind, strength, start, stop = _SOURCE.unpack_from(data, place)
        if not 1 <= index <= node_count:
            raise fault_at(path, place, f"node index {index} is not from 1 to {node_count}")
        if not (0 <= kind < len(SourceType) and 0 <= strength < np.inf and 0 <= start <= stop):
            cause = f"no source has type {kind}, strength {strength:g}, start {start} and stop {stop}"
            raise fault_at(path, place, cause)
        sources.append(source)
    return sources, end


def incidents_of(sources: Sequence[Source], counts: Ints) -> Incidents:
    columns = np.array(sources).T
    index, kind, start, stop = columns[[0, 2, 4, 5]].astype(np.int64)
    # A float32's shortest spelling is what was typed: 0.1, not 0.10000000149.
    strength = columns[3].astype(np.float32).astype(str).astype(float)
    return Incidents(offsets(counts), index - 1, kind, strength, start, stop)


def locate(index: Index, owner: Path, holders: Sequence[Path], first: int) -> Ints:
    """Where each record starts. Old indices give its end, so offsets only order a file's records."""
    starts = np.empty(len(index.file), np.int64)
    for number, path in enumerate(holders):
        held = np.flatnonzero(index.file == number)
        held = held[np.argsort(index.offset[held], kind="stable")]
        bounds = first + offsets(index.length[held])
        with reading(path) as file:
            size = file.seek(0, 2)
        if size < bounds[-1]:
            incident = held[np.searchsorted(bounds, size, "right") - 1]
            cause = f"the file ends inside incident {incident + 1} of the {len(starts)} in {owner.name}"
            raise fault_at(path, size, cause, MISMATCH)
        if size > bounds[-1]:
            cause = f"{size - bounds[-1]:,} bytes follow the last incident that {owner.name} lists"
            raise fault_at(path, bounds[-1], cause, MISMATCH)
        starts[held] = bounds[:-1]
    return starts


def check_sources(path: Path, incidents: Incidents) -> None:
    """Refuse what an index cannot hold, before anything is simulated for it."""
    limits = np.finfo(np.float32)
    strength = incidents.strength[incidents.strength != 0]
    if not ((strength >= limits.tiny) & (strength <= limits.max)).all():
        cause = f"this format holds strengths from {limits.tiny:.1e} to {limits.max:.1e} only"
        raise InputError(Fault(cause, path, hint="Give the strengths in another unit."))
    if (incidents.stop >= 2**31).any():
        raise InputError(Fault("this format cannot hold a time of 2^31 seconds or more", path))


def write_entry(file: BinaryIO, incidents: Incidents, incident: int, offset: int, length: int) -> None:
    first, last = incidents.indptr[incident : incident + 2].tolist()
    file.write(_ENTRY.pack(incident, 0, offset, length, last - first))
    write_sources(file, incidents, incident, [1] * (last - first))


def write_sources(file: BinaryIO, incidents: Incidents, incident: int, species: Sequence[int]) -> None:
    first, last = incidents.indptr[incident : incident + 2].tolist()
    columns = (column[first:last].tolist() for column in incidents.columns)
    for kind, node, *rest in zip(species, *columns, strict=True):
        file.write(_SOURCE.pack(node + 1, kind, *rest))
