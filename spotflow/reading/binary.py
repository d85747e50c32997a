"""Reading a little-endian file whose counts cannot be trusted."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import DTypeLike, NDArray

from spotflow.errors import Fault, InputError

DAMAGED = "The file was cut short or damaged. Copy it again, or repeat the simulation."


def fault_at(path: Path, offset: int, cause: str, hint: str = DAMAGED) -> InputError:
    return InputError(Fault(f"at byte {offset}: {cause}", path, hint=hint))


class Cursor:
    """A place in an open file. Nothing is allocated before the file is known to hold it."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path = path
        self.file = file
        self.size = os.fstat(file.fileno()).st_size
        self.last = 0
        """Where the latest read began."""

    @property
    def offset(self) -> int:
        return self.file.tell()

    def fault(self, cause: str, hint: str = DAMAGED) -> InputError:
        """An error in what was read last."""
        return fault_at(self.path, self.last, cause, hint)

    def need(self, size: int, what: str) -> None:
        self.last = self.offset
        if size > (left := self.size - self.last):
            raise self.fault(f"{size:,} bytes are needed for {what}, but the file has {left:,} left")

    def skip(self, size: int, what: str) -> None:
        self.need(size, what)
        self.file.seek(size, os.SEEK_CUR)

    def array(self, dtype: DTypeLike, count: int, what: str) -> NDArray[Any]:
        self.need(np.dtype(dtype).itemsize * count, what)
        array = np.empty(count, dtype)
        if self.file.readinto(array.view(np.uint8)) != array.nbytes:  # type: ignore[attr-defined]
            raise self.fault("the file became shorter while it was being read")
        return array

    def floats(self, count: int, what: str) -> NDArray[np.float32]:
        array = self.array("<f4", count, what)
        if not (finite := np.isfinite(array)).all():
            raise fault_at(
                self.path, self.last + 4 * int(finite.argmin()), f"a value in {what} is not finite"
            )
        return array

    def count(self, what: str, low: int = 0) -> int:
        value = int(self.array("<i4", 1, what)[0])
        if value < low:
            raise self.fault(f"{what} must be at least {low}, not {value}")
        return value

    def indices(self, count: int, node_count: int, what: str) -> NDArray[np.int32]:
        """Node indices, as 0-based positions."""
        array = self.array("<i4", count, what)
        if (bad := (array < 1) | (array > node_count)).any():
            cause = f"node index {array[bad.argmax()]} in {what} is not from 1 to {node_count}"
            raise fault_at(self.path, self.last + 4 * int(bad.argmax()), cause)
        return array - 1
