"""`.sdx` files: each incident's sources, and where its record lies in the TSO."""

from __future__ import annotations

import struct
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
_EMPTY_RECORD = 8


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
    entries, sources = [], []
    at = 0
    while at < len(data):
        if len(data) - at < _ENTRY.size:
            raise fault_at(path, at, "the file ends inside an incident's entry")
        entry = id, part, _, length, count = _ENTRY.unpack_from(data, at)
        if not 0 <= part < file_count:
            raise fault_at(path, at + 4, f"file number {part} is not among the TSO's {file_count} data files")
        if length < _EMPTY_RECORD or length % 2:
            raise fault_at(path, at + 16, f"no record can be {length} bytes long")
        first, at = at + _ENTRY.size, at + _ENTRY.size + count * _SOURCE.size
        if count < 1 or at > len(data):
            raise fault_at(path, first - 4, f"incident {id + 1} claims {count} sources, which are not there")
        for place in range(first, at, _SOURCE.size):
            index, _, kind, strength, start, stop = _SOURCE.unpack_from(data, place)
            if not 1 <= index <= node_count:
                raise fault_at(path, place, f"node index {index} is not from 1 to {node_count}")
            if not (0 <= kind < len(SourceType) and 0 <= strength < np.inf and 0 <= start <= stop):
                cause = f"no source has type {kind}, strength {strength:g}, start {start} and stop {stop}"
                raise fault_at(path, place, cause)
            sources.append((index - 1, kind, strength, start, stop))
        entries.append(entry)
    if not entries:
        raise InputError(Fault("the file holds no incidents", path, hint=DAMAGED))
    ids, parts, places, lengths, counts = np.array(entries, np.int64).T
    order = np.argsort(ids)
    if (wrong := ids[order] != np.arange(len(ids))).any():
        cause = f"the incidents are not numbered once each: the fault is at incident {wrong.argmax() + 1}"
        raise InputError(Fault(cause, path, hint=DAMAGED))
    columns = np.array(sources).T
    node, kind, start, stop = columns[[0, 1, 3, 4]].astype(np.int64)
    # A float32's shortest spelling is what was typed: 0.1, not 0.10000000149.
    strength = columns[2].astype(np.float32).astype(str).astype(float)
    incidents = Incidents(offsets(counts), node, kind, strength, start, stop)
    return Index(incidents.take(order), parts[order], places[order], lengths[order])


def check_sources(path: Path, incidents: Incidents) -> None:
    """Refuse what an SDX cannot hold, before anything is simulated for it."""
    limits = np.finfo(np.float32)
    strength = incidents.strength[incidents.strength != 0]
    if not ((strength >= limits.tiny) & (strength <= limits.max)).all():
        cause = f"a TSO holds strengths from {limits.tiny:.1e} to {limits.max:.1e} only"
        raise InputError(Fault(cause, path, hint="Give the strengths in another unit."))
    if (incidents.stop >= 2**31).any():
        raise InputError(Fault("a TSO cannot hold a time of 2^31 seconds or more", path))


def write_entry(file: BinaryIO, incidents: Incidents, incident: int, offset: int, length: int) -> None:
    first, last = incidents.indptr[incident : incident + 2].tolist()
    file.write(_ENTRY.pack(incident, 0, offset, length, last - first))
    for node, *rest in zip(*(column[first:last].tolist() for column in incidents.columns), strict=True):
        file.write(_SOURCE.pack(node + 1, 1, *rest))
