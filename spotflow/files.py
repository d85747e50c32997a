"""Files that are written whole or not at all, scratch folders, and arrays on disk."""

from __future__ import annotations

import atexit
import errno
import gc
import math
import mmap
import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
from numpy.typing import DTypeLike

from spotflow.errors import SpotflowError

PARTIAL = ".spotflow-partial"
_BLOCK = 1 << 20
_PAUSES = (0.01, 0.05, 0.2, 0.7)
"""Seconds. A virus scanner or an indexer holds a new file for a moment."""


class InUseError(SpotflowError):
    def __init__(self, *paths: Path) -> None:
        super().__init__(*paths)

    def __str__(self) -> str:
        lines = [f"{path}: this file is open in a program, or is read-only" for path in self.args]
        return "\n".join([*lines, "    Close it, and run the command again."])


def is_in_use(error: OSError, path: Path) -> bool:
    """Windows neither moves nor removes a file that is open or mapped, and reports that as denied access."""
    return error.errno == errno.EACCES and os.access(path.parent, os.W_OK | os.X_OK)


def move(source: Path, target: Path, shown: Path | None = None) -> None:
    """Rename, replacing the target. An error names the target, unless `shown` is the user's file."""
    for pause in (*_PAUSES, 0):
        try:
            source.replace(target)
            return
        except OSError as error:
            if not is_in_use(error, target):
                raise
        time.sleep(pause)
    raise InUseError(shown or target)


def put_in_place(drafts: Mapping[Path, Path], stale: Iterable[Path] = (), aside: Path | None = None) -> None:
    """Move each draft to its path and remove the stale files: all of that, or none of it.

    The old files first make way, to the folder `aside` or to hidden names. So one that is in use shows
    before any new one is there, and not even a kill leaves new files beside old. A kill can leave
    some missing, but the last of `drafts` goes first and arrives last: where it stands, all the others do.
    """
    paths = list(dict.fromkeys([*reversed(list(drafts)), *stale]))
    old = {path: _hidden(aside or path.parent) for path in paths if len(paths) > 1 or not drafts}
    placed = []
    try:
        for path, hidden in old.items():
            if os.path.lexists(path) and not path.is_dir():
                move(path, hidden, path)
        for path, draft in drafts.items():
            placed.append(path)
            move(draft, path)
    except BaseException:
        for path in reversed(placed):
            if path in old:
                discard(path)
        for path, hidden in reversed(old.items()):
            with suppress(OSError):
                hidden.replace(path)
        raise
    for hidden in old.values():
        discard(hidden)


def discard(path: Path) -> None:
    """Remove a file of our own if that can be done. A failure must not hide the error that is under way."""
    with suppress(OSError):
        path.unlink()


def remove_folder(folder: Path) -> None:
    """Remove a folder of our own. On Windows, a file that an array still maps has to wait for the exit."""

    def attempt() -> None:
        shutil.rmtree(folder, ignore_errors=True)
        if folder.exists():
            gc.collect()
            shutil.rmtree(folder, ignore_errors=True)

    attempt()
    if folder.exists():
        atexit.register(attempt)


def _hidden(folder: Path) -> Path:
    return folder / f".{os.getpid()}-{secrets.token_hex(4)}{PARTIAL}"


class Batch:
    """Files under hidden names, each beside the file that it will replace."""

    def __init__(self) -> None:
        self.drafts: dict[Path, Path] = {}
        self.stale: list[Path] = []

    def draft(self, path: Path) -> Path:
        """Where to write what will become `path`."""
        if path.is_dir():  # found now, before the work is done
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
        return self.drafts.setdefault(path, _hidden(path.parent))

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
        put_in_place(batch.drafts, batch.stale)
    finally:
        _OPEN.reset(opened)
        for draft in batch.drafts.values():
            discard(draft)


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
    with tempfile.TemporaryDirectory(prefix="spotflow-", ignore_cleanup_errors=True) as name:
        folder = Path(name).resolve()
        try:
            yield folder
        finally:
            remove_folder(folder)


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
