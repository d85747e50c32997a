"""Files that are written whole or not at all, and scratch folders."""

from __future__ import annotations

import os
import secrets
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from spotflow.errors import SpotflowError

PARTIAL = ".spotflow-partial"


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a new file that takes `path`'s place only when the block ends without an error."""
    partial = path.with_name(f".{os.getpid()}-{secrets.token_hex(4)}{PARTIAL}")
    try:
        with partial.open("xb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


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
