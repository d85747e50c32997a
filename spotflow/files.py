"""Files that are written whole or not at all, and scratch folders."""

from __future__ import annotations

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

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
