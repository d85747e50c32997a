"""An archive keeps every incident's concentrations. It is a TSO, or an ERD database."""

from __future__ import annotations

import re
from pathlib import Path

from spotflow.errors import Fault, InputError
from spotflow.formats.erd.header import VERSIONS
from spotflow.formats.erd.reader import ErdReader
from spotflow.formats.erd.writer import ErdWriter
from spotflow.formats.tso.file import TsoReader, TsoWriter
from spotflow.formats.tso.header import MARK
from spotflow.reading.encodings import reading

ArchiveReader = TsoReader | ErdReader
ArchiveWriter = TsoWriter | ErdWriter
_PART = re.compile(r"(.*?)(?:\.index|-\d+\.hyd|-\d+\.qual)\.erd", re.IGNORECASE)


def open_archive(path: Path, flow_units: str | None = None, species: str | None = None) -> ArchiveReader:
    """Its version tells which it is. A TSO has no species to choose from, so `species` is for an ERD."""
    with reading(path) as file:
        start = file.read(2)
    marked = len(start) == 2 and start[0] == MARK
    if not marked and (part := _PART.fullmatch(path.name)):
        raise InputError(Fault("this is one part of an ERD database", path, hint=f"Name only {part[1]}.erd."))
    is_erd = start[1] >= VERSIONS[0] if marked else path.suffix.lower() == ".erd"
    return ErdReader(path, flow_units, species) if is_erd else TsoReader(path, flow_units)
