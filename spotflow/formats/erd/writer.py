"""Writing an ERD database, an incident at a time."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import Incidents
from spotflow.errors import Fault, InputError
from spotflow.files import replacing, together
from spotflow.formats.erd.blocks import to_block
from spotflow.formats.erd.header import (
    HYDRAULIC,
    INDEX,
    LZMA,
    QUALITY,
    StoredSpecies,
    packed_header,
    too_many_values,
)
from spotflow.formats.erd.index import write_hydraulics, write_incident
from spotflow.formats.tso.concentrations import Shape, stored, to_runs, too_large
from spotflow.formats.tso.header import RUN_CODED, TsoHeader, check_header, packed, packed_rows
from spotflow.formats.tso.sdx import check_sources

Compression = Literal["lzma", "rle"]


@dataclass(frozen=True, eq=False)
class ErdWriter:
    """It serves as a `TsoWriter`."""

    name: Path
    """The database's, with or without `.erd`."""
    compression: Compression = "lzma"
    version: int = 12
    species: Sequence[StoredSpecies] = ()
    """Those of an MSX file."""

    @property
    def files(self) -> tuple[Path, ...]:
        """The header, the index, the hydraulic file and the quality file."""
        if self.name.name in ("", ".."):
            raise InputError(
                Fault("this output is a folder", self.name, hint="Give the name of the database.")
            )
        stem = self.name.stem if self.name.suffix.lower() == ".erd" else self.name.name
        return tuple(
            self.name.parent / (stem + end) for end in (".erd", INDEX, f"-1{HYDRAULIC}", f"-1{QUALITY}")
        )

    def record(self, incident: int, by_species: Sequence[tuple[Ints, Floats]], shape: Shape) -> bytes:
        """`by_species` has those that are kept. A wall species has links for nodes."""
        path, name, parts = self.files[0], f"incident {incident + 1}", [struct.pack("<i", incident)]
        for nodes, values in by_species:
            indices, single = stored(path, name, nodes, values, shape)
            parts.append(struct.pack("<i", len(indices)))
            if self.compression == "rle":
                parts.append(to_runs(path, name, indices, single))
            elif len(indices):
                parts.append(
                    to_block([packed(np.column_stack([indices.astype("<i4"), single.view("<i4")]), "<i4")])
                )
        if sum(map(len, parts)) >= 2**31:
            raise too_large(path, name)
        return b"".join(parts)

    def write(self, header: TsoHeader, incidents: Incidents, records: Iterable[bytes]) -> None:
        path, index_path, *parts = self.files
        profiles, (steps, nodes) = check_header(path, header), header.steps.demand.shape
        if cause := too_many_values(steps, nodes, len(header.link_ids)):
            raise InputError(Fault(cause, path, hint="Use a longer report step or a shorter duration."))
        check_sources(path, incidents)
        method = RUN_CODED if self.compression == "rle" else LZMA
        with together():
            with replacing(path) as file:
                file.write(
                    packed_header(path, header, self.version, method, len(incidents), self.species, parts)
                )
            with replacing(parts[0]) as file:
                self._write_hydraulics(file, header, profiles)
                if (length := file.tell()) >= 2**31:
                    raise too_large(path, "the hydraulic run")
            with replacing(index_path) as index, replacing(parts[1]) as file:
                for incident, record in zip(range(len(incidents)), records, strict=True):
                    write_incident(index, incidents, incident, file.tell(), len(record))
                    file.write(record)
                write_hydraulics(index, length)

    def _write_hydraulics(self, file: BinaryIO, header: TsoHeader, profiles: Sequence[Floats]) -> None:
        def put(pieces: Iterable[bytes]) -> None:
            file.writelines(pieces if self.compression == "rle" else [to_block(pieces)])

        for values in (header.steps.demand, header.steps.flow, header.velocity):
            put(packed_rows(values))
        for profile in profiles:
            file.write(struct.pack("<i", len(profile)))
            if len(profile):
                put([packed(profile)])
