"""A cache entry on disk: raw arrays, a JSON header, the header's length, and a SHA-256 of all that."""

from __future__ import annotations

import contextlib
import hashlib
import json
import mmap
import os
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import DTypeLike

from spotflow.files import mapped_array

_FORMAT = 1
_ALIGN = 4096
_LENGTH, _CHECKSUM = 8, 32
_BLOCK = 1 << 20
_WORTH_UNLOADING = 128 << 20
"""Bytes. A page that is unloaded costs a fault when it is next written."""


@dataclass(frozen=True)
class Entry:
    path: Path
    facts: Any
    layout: dict[str, tuple[str, list[int], int]]
    """The type, shape and offset of each array."""

    def arrays(self) -> dict[str, np.ndarray]:
        """Mapped, not read. Copy-on-write, because Numba would compile again for read-only arrays."""
        with self.path.open("rb") as file:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        return {name: np.ndarray(shape, kind, mapped, at) for name, (kind, shape, at) in self.layout.items()}


def read_entry(path: Path, name: str) -> Entry | None:
    """None if the file is damaged, or is another entry than `name`."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END) - _CHECKSUM
        if size < _LENGTH or _checksum(file, size) != file.read():
            return None
        file.seek(size - _LENGTH)
        length = int.from_bytes(file.read(_LENGTH), "little")
        file.seek(size - _LENGTH - length)
        header = json.loads(file.read(length))
    if (header.get("format"), header.get("name")) != (_FORMAT, name):
        return None
    return Entry(path, header["facts"], header["layout"])


def _checksum(file: BinaryIO, size: int) -> bytes:
    file.seek(0)
    checksum = hashlib.sha256()
    while size > 0 and (block := file.read(min(size, _BLOCK))):
        checksum.update(block)
        size -= len(block)
    return checksum.digest()


class Draft:
    """An entry being written."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.facts: Any = None
        self._maps: list[mmap.mmap] = []
        self.layout: dict[str, tuple[str, list[int], int]] = {}

    def _start(self, name: str, dtype: DTypeLike, shape: tuple[int, ...]) -> int:
        self._file.write(bytes(-self._file.tell() % _ALIGN))
        self.layout[name] = np.dtype(dtype).str, list(shape), self._file.tell()
        return self._file.tell()

    def add(self, name: str, array: np.ndarray) -> None:
        self._start(name, array.dtype, array.shape)
        self._file.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)

    def allocate(self, name: str, length: int, dtype: DTypeLike) -> np.ndarray:
        """An array to fill in place, which may be larger than memory."""
        self._start(name, dtype, (length,))
        array, mapped = mapped_array(self._file, length, dtype)
        self._maps.append(mapped)
        return array

    def unload(self) -> None:
        """Hand what is filled so far to the system, so that it no longer counts as this process's memory."""
        for mapped in self._maps if hasattr(mmap, "MADV_DONTNEED") else ():
            if len(mapped) > _WORTH_UNLOADING:
                mapped.madvise(mmap.MADV_DONTNEED)

    def abandon(self, error: BaseException) -> None:
        """Let go of the file. The frames that the error came through hold arrays that map it."""
        self._maps.clear()
        traceback.clear_frames(error.__traceback__)

    def finish(self, name: str) -> None:
        for mapped in self._maps:
            with contextlib.suppress(BufferError):
                mapped.close()
        header = json.dumps(
            {"format": _FORMAT, "name": name, "facts": self.facts, "layout": self.layout}
        ).encode()
        self._file.write(header + len(header).to_bytes(_LENGTH, "little"))
        self._file.write(_checksum(self._file, self._file.tell()))
        self._file.flush()
