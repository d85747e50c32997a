"""Several files that are written all or not at all."""

from __future__ import annotations

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from spotflow.files import PARTIAL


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


@contextmanager
def together() -> Iterator[Batch]:
    """The batch's files take their places only when the block ends without an error."""
    batch = Batch()
    try:
        yield batch
        for path in batch.stale:
            path.unlink(missing_ok=True)
        for path, draft in batch.drafts.items():
            draft.replace(path)
    finally:
        for draft in batch.drafts.values():
            draft.unlink(missing_ok=True)
