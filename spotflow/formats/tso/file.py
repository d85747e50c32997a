"""`.tso` files: every incident's concentrations, read and written an incident at a time."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import Incidents
from spotflow.errors import Fault, InputError
from spotflow.files import replacing
from spotflow.formats.tso.concentrations import (
    Concentrations,
    Shape,
    check_end,
    checked,
    read_count,
    read_runs,
    stored,
    to_runs,
    too_large,
)
from spotflow.formats.tso.header import TsoHeader, known_units, read_prologue, write_header
from spotflow.formats.tso.sdx import MISMATCH, check_sources, locate, read_sdx, write_entry
from spotflow.reading.binary import Cursor
from spotflow.reading.encodings import reading
from spotflow.reading.paths import any_case, named_by


def sdx_path(path: Path) -> Path:
    """Where a TSO's index lies."""
    return any_case(path.parent / f"{path.stem}.sdx")


class TsoReader:
    """A TSO with its SDX. Opening checks their sizes; iterating yields each incident's `Concentrations`.

    No file is held open in between. Flows are in `flow_units`, by default GPM. A TSO that spotflow wrote
    in other units records them, and `flow_units` may then only repeat them.
    """

    species: str | None = None
    measured = 0
    """A TSO has one species, with no name."""

    def __init__(self, path: Path, flow_units: str | None = None) -> None:
        with reading(path) as file:
            self._prologue = prologue = read_prologue(Cursor(path, file), known_units(path, flow_units))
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
        self._starts = locate(self._index, self._sdx, self._holders, 0 if parts else prologue.end)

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
        """All that a writer needs of the network. This reads the velocities."""
        with reading(self.path) as file:
            file.seek(self._prologue.velocity_offset)
            velocity = Cursor(self.path, file).array("<f4", self.steps.flow.size, "the velocities")
        return TsoHeader(self.steps, self.link_ids, self.coordinates, velocity.reshape(self.steps.flow.shape))

    def _record(self, cursor: Cursor, incident: int) -> Concentrations:
        name, (steps, node_count) = f"incident {incident + 1}", self.steps.demand.shape
        end, id = cursor.offset + int(self._index.length[incident]), int(cursor.array("<i4", 1, name)[0])
        # Part files come from separate processes, which may each count from 0.
        if id != incident and not self._prologue.parts:
            raise cursor.fault(f"incident {id + 1} lies where {self._sdx.name} has {name}", MISMATCH)
        found = read_runs(cursor, name, read_count(cursor, name, node_count), steps, end)
        check_end(cursor, name, end)
        return checked(cursor, name, found, node_count)


@dataclass(frozen=True)
class TsoWriter:
    """A record is made apart from the file, so that any worker can make it."""

    path: Path

    @property
    def files(self) -> tuple[Path, ...]:
        return self.path, sdx_path(self.path)

    def record(self, incident: int, by_species: Sequence[tuple[Ints, Floats]], shape: Shape) -> bytes:
        name, ((nodes, values),) = f"incident {incident + 1}", by_species
        indices, single = stored(self.path, name, nodes, values, shape)
        record = struct.pack("<ii", incident, len(indices)) + to_runs(self.path, name, indices, single)
        if len(record) >= 2**31:
            raise too_large(self.path, name)
        return record

    def write(self, header: TsoHeader, incidents: Incidents, records: Iterable[bytes]) -> None:
        path, sdx = self.files
        if path.suffix.lower() == ".sdx":
            raise InputError(
                Fault("a TSO cannot take the name of its SDX file", path, hint="End it in .tso.")
            )
        check_sources(path, incidents)
        with replacing(sdx) as index, replacing(path) as file:
            write_header(path, file, header)
            for incident, record in zip(range(len(incidents)), records, strict=True):
                write_entry(index, incidents, incident, file.tell(), len(record))
                file.write(record)
            index.flush()  # so that a full disk shows before either file is replaced
