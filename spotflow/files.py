"""Files that are written whole or not at all, scratch folders, and arrays on disk."""

from __future__ import annotations

import errno
import math
import mmap
import os
import secrets
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
from numpy.typing import DTypeLike

from spotflow.errors import SpotflowError

PARTIAL = ".spotflow-partial"
_BLOCK = 1 << 20


class Batch:
    """Files under hidden names, each beside the file that it will replace."""

    def __init__(self) -> None:
        self.drafts: dict[Path, Path] = {}
        self.stale: list[Path] = []

    def draft(self, path: Path) -> Path:
        """Where to write what will become `path`."""
        if path.is_dir():  # found now, because no rename may fail once the first is done
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
        hidden = path.with_name(f".{os.getpid()}-{secrets.token_hex(4)}{PARTIAL}")
        return self.drafts.setdefault(path, hidden)

    def remove(self, path: Path) -> None:
        """Have an old file go, which would be taken to belong to the new ones."""
        self.stale.append(path)

    def adopt(self, inner: Batch) -> None:
        """Take over its files, except those that are this batch's own drafts."""
        own = set(self.drafts.values())
        self.drafts |= {path: inner.drafts.pop(path) for path in list(inner.drafts) if path not in own}
        self.stale, inner.stale = self.stale + inner.stale, []


_OPEN: ContextVar[Batch | None] = ContextVar("batch", default=None)


@contextmanager
def together() -> Iterator[Batch]:
    """The batch's files take their places only when the block ends without an error.

    Those of a block inside another wait for the outer one.
    """
    batch, outer = Batch(), _OPEN.get()
    opened = _OPEN.set(batch)
    try:
        yield batch
        if outer:
            outer.adopt(batch)
        for path in batch.stale:
            path.unlink(missing_ok=True)
        for path, draft in batch.drafts.items():
            draft.replace(path)
    finally:
        _OPEN.reset(opened)
        for draft in batch.drafts.values():
            draft.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a new file that takes `path`'s place only when the block ends without an error."""
    with together() as batch, batch.draft(path).open("xb") as file:
        yield file


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 with LF line ends, the same on every system."""
    with replacing(path) as file:
        file.write(text.encode())


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A private folder that is gone after the block."""
    with tempfile.TemporaryDirectory(prefix="spotflow-", ignore_cleanup_errors=True) as folder:
        yield Path(folder).resolve()


Stamp = tuple[int, int, int] | None


def stamp(path: Path) -> Stamp:
    """What shows that a file has been written since. None if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino


def check_unchanged(stamps: Mapping[Path, Stamp]) -> None:
    """For files that are read after they were hashed: what was read must not be stored under that hash."""
    for path, before in stamps.items():
        if stamp(path) != before:
            raise SpotflowError(f"{path} changed during the run.\n    Run again once it is complete.")


def mapped_array(file: BinaryIO, length: int, dtype: DTypeLike) -> tuple[np.ndarray, mmap.mmap]:
    """An array that is mapped onto new space at the end of a file. The file's position is left after it."""
    start = file.seek(0, os.SEEK_END)
    end = start + max(length * np.dtype(dtype).itemsize, 1)
    # The space is really taken now: on a full disk, writing to a mapped hole would kill the process.
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(file.fileno(), start, end - start)
    else:
        for done in range(start, end, _BLOCK):
            file.write(bytes(min(_BLOCK, end - done)))
    file.flush()
    mapped = mmap.mmap(file.fileno(), end)
    file.seek(0, os.SEEK_END)  # on Windows, mapping moves the position to the start
    return np.ndarray(length, dtype, mapped, start), mapped


class Room:
    """Arrays within a budget of memory. Those beyond it are mapped from temporary files."""

    def __init__(self, size: float = math.inf) -> None:
        self._left = size

    def array(self, length: int, dtype: DTypeLike) -> np.ndarray:
        if (size := length * np.dtype(dtype).itemsize) <= max(self._left, _BLOCK):
            self._left -= size
            return np.empty(length, dtype)
        with tempfile.TemporaryFile(prefix="spotflow-") as file:
            return mapped_array(cast(BinaryIO, file), length, dtype)[0]
