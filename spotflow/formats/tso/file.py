"""`.tso` files: every incident's concentrations, read and written an incident at a time."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spotflow.data.arrays import Floats, Ints, offsets
from spotflow.data.incidents import Incidents
from spotflow.data.steps import LITRES_A_SECOND
from spotflow.errors import Fault, InputError, did_you_mean
from spotflow.files import replacing
from spotflow.formats.tso.header import TsoHeader, read_prologue, write_header
from spotflow.formats.tso.sdx import check_sources, read_sdx, write_entry
from spotflow.reading.binary import Cursor, fault_at
from spotflow.reading.encodings import reading
from spotflow.reading.paths import any_case, named_by

__all__ = ["Concentrations", "TsoHeader", "TsoReader", "sdx_path", "write_tso"]

Concentrations = tuple[Ints, NDArray[np.float32]]
"""The contaminated nodes of an incident, in rising order, and their concentrations by [node, step]."""

_MISMATCH = "One of the two was cut short or damaged, or they come from different simulations."
_RECORD_HEAD = struct.Struct("<ii")
"""The incident, and its count of nodes."""


def sdx_path(path: Path) -> Path:
    """Where a TSO's index lies."""
    return any_case(path.parent / f"{path.stem}.sdx")


class TsoReader:
    """A TSO with its SDX. Opening checks their sizes; iterating yields each incident's `Concentrations`.

    No file is held open in between. Flows are in `flow_units`, by default GPM. A TSO that spotflow wrote
    in other units records them, and `flow_units` may then only repeat them.
    """

    def __init__(self, path: Path, flow_units: str | None = None) -> None:
        if flow_units is not None and flow_units.upper() not in LITRES_A_SECOND:
            hint = did_you_mean(flow_units, LITRES_A_SECOND) or f"Use one of {', '.join(LITRES_A_SECOND)}."
            raise InputError(Fault(f"unknown flow units '{flow_units}'", path, hint=hint))
        with reading(path) as file:
            self._prologue = prologue = read_prologue(Cursor(path, file), flow_units and flow_units.upper())
        self.path = path
        self.version = prologue.version
        self.records_units = prologue.records_units
        self.steps = prologue.steps
        self.link_ids = prologue.link_ids
        self.coordinates = prologue.coordinates
        self._sdx = sdx_path(path)
        if not self._sdx.exists():
            hint = "The SDX file holds the incidents' sources. Keep it beside the TSO, under the same name."
            raise InputError(Fault("no such file", self._sdx, hint=hint))
        parts = [named_by(path, name) for name in prologue.parts]
        self.files = (path, self._sdx, *parts)
        self._holders = parts or [path]
        self._index = read_sdx(self._sdx, len(self.steps.nodes), len(self._holders))
        self.incidents = self._index.incidents
        self._starts = self._locate(0 if parts else prologue.end)

    def __len__(self) -> int:
        return len(self.incidents)

    def __iter__(self) -> Iterator[Concentrations]:
        return self.read(range(len(self)))

    def read(self, incidents: Iterable[int]) -> Iterator[Concentrations]:
        """The concentrations of these incidents alone, in this order."""
        for number, together in groupby(incidents, lambda incident: self._index.file[incident]):
            path = self._holders[number]
            with reading(path) as file:
                cursor = Cursor(path, file)
                for incident in together:
                    file.seek(self._starts[incident])
                    yield self._record(cursor, int(incident))

    def header(self) -> TsoHeader:
        """All that `write_tso` needs of the network. This reads the velocities."""
        with reading(self.path) as file:
            file.seek(self._prologue.velocity_offset)
            velocity = Cursor(self.path, file).array("<f4", self.steps.flow.size, "the velocities")
        return TsoHeader(self.steps, self.link_ids, self.coordinates, velocity.reshape(self.steps.flow.shape))

    def _locate(self, first: int) -> Ints:
        """Where each record starts. Old indices give its end, so offsets only order a file's records."""
        index = self._index
        starts = np.empty(len(self), np.int64)
        for number, path in enumerate(self._holders):
            held = np.flatnonzero(index.file == number)
            held = held[np.argsort(index.offset[held], kind="stable")]
            bounds = first + offsets(index.length[held])
            with reading(path) as file:
                size = file.seek(0, 2)
            if size < bounds[-1]:
                incident = held[np.searchsorted(bounds, size, "right") - 1]
                cause = f"the file ends inside incident {incident + 1} of the {len(self)} in {self._sdx.name}"
                raise fault_at(path, size, cause, _MISMATCH)
            if size > bounds[-1]:
                cause = f"{size - bounds[-1]:,} bytes follow the last incident that {self._sdx.name} lists"
                raise fault_at(path, bounds[-1], cause, _MISMATCH)
            starts[held] = bounds[:-1]
        return starts

    def _record(self, cursor: Cursor, incident: int) -> Concentrations:
        from spotflow.formats.tso.run_coding import decode_runs

        name, node_count = f"incident {incident + 1}", len(self.steps.nodes)
        words = cursor.array("<u2", int(self._index.length[incident]) // 2, name)
        id, count = _RECORD_HEAD.unpack_from(words.data)
        # Part files come from separate processes, which may each count from 0.
        if id != incident and not self._prologue.parts:
            raise cursor.fault(f"incident {id + 1} lies where {self._sdx.name} has {name}", _MISMATCH)
        if not 0 <= count <= node_count:
            raise cursor.fault(
                f"{name} claims {count:,} contaminated nodes, of {node_count:,} in the network"
            )
        indices = np.empty(count, np.int64)
        values = np.zeros((count, len(self.steps.demand)), np.float32)
        body = words[_RECORD_HEAD.size // 2 :]
        sound, used = decode_runs(body, indices, values.view(np.uint16))
        if sound < count or used < len(body):
            cause = f"the runs of {name} do not fit its {values.shape[1]} steps and {words.nbytes:,} bytes"
            raise fault_at(cursor.path, cursor.last + _RECORD_HEAD.size + 2 * used, cause)
        nodes, values = _in_node_order(indices - 1, values)
        if not _distinct(nodes, node_count):
            raise cursor.fault(f"{name} has a node index that is repeated, or not from 1 to {node_count}")
        if not np.isfinite(values).all():
            raise cursor.fault(f"{name} has a concentration that is not a finite number")
        return nodes, values


def _in_node_order(nodes: Ints, values: NDArray[np.float32]) -> Concentrations:
    if (np.diff(nodes) > 0).all():
        return nodes, values
    order = np.argsort(nodes)
    return nodes[order], values[order]


def _distinct(nodes: Ints, node_count: int) -> bool:
    """Whether sorted positions are all different, and within the network."""
    return bool((np.diff(nodes, prepend=-1, append=node_count) > 0).all())


def write_tso(
    path: Path, header: TsoHeader, incidents: Incidents, concentrations: Iterable[tuple[Ints, Floats]]
) -> list[Path]:
    """Write a TSO and its SDX from each incident's nodes and concentrations. Returns the two files."""
    sdx = sdx_path(path)
    if path.suffix.lower() == ".sdx":
        raise InputError(Fault("a TSO cannot take the name of its SDX file", path, hint="End it in .tso."))
    check_sources(path, incidents)
    with replacing(sdx) as index, replacing(path) as file:
        write_header(path, file, header)
        for incident, (nodes, values) in zip(range(len(incidents)), concentrations, strict=True):
            count, words = _encode(path, header, incident, nodes, values)
            write_entry(index, incidents, incident, file.tell(), _RECORD_HEAD.size + words.nbytes)
            file.write(_RECORD_HEAD.pack(incident, count))
            file.write(words.data)
        index.flush()  # so that a full disk shows before either file is replaced
    return [path, sdx]


def _encode(
    path: Path, header: TsoHeader, incident: int, nodes: Ints, values: Floats
) -> tuple[int, NDArray[np.uint16]]:
    """The count of an incident's contaminated nodes, and their runs."""
    from spotflow.formats.tso.run_coding import MOST_RUNS, encode_runs

    name = f"incident {incident + 1}"
    if values.shape != (len(nodes), len(header.steps.demand)):
        raise ValueError(f"{name} has concentrations of shape {values.shape}, not [nodes, steps]")
    with np.errstate(over="ignore"):
        nodes, single = _in_node_order(np.asarray(nodes, np.int64), np.asarray(values, np.float32))
    if not _distinct(nodes, len(header.steps.nodes)):
        raise ValueError(f"{name} has a node that is repeated, or not in the network")
    if not np.isfinite(single).all():
        cause = f"{name} has a concentration that a TSO's 32-bit floats cannot hold"
        raise InputError(Fault(cause, path, hint="Give the strengths in another unit."))
    wet = single.any(axis=1)
    indices, single = nodes[wet] + 1, np.ascontiguousarray(single[wet])
    words = np.empty(3 * (single.size + len(indices)), np.uint16)
    used = encode_runs(indices, single, single.view(np.uint16), words)
    if used < 0 or _RECORD_HEAD.size + 2 * used >= 2**31:
        cause = f"{name} is too large for a TSO, which holds {MOST_RUNS:,} runs a node and 2 GB an incident"
        raise InputError(Fault(cause, path, hint="Use a longer report step or a shorter duration."))
    return len(indices), words[:used]
