"""The cache folder. An entry appears whole or not at all, so any number of runs may share it."""

from __future__ import annotations

import contextlib
import errno
import filecmp
import gc
import re
import secrets
import shutil
import stat
import threading
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from spotflow import names
from spotflow.errors import Fault, InputError, InputWarning
from spotflow.files import InUseError, discard, is_in_use, move, remove_folder, scratch_folder
from spotflow.workflow.cache.entry import Draft, Entry, read_entry

SUFFIX = ".entry"
_RUNS = "runs"
_RUN = re.compile(r"[0-9a-f]{16}(\.lock)?")


def is_denied(error: OSError) -> bool:
    return error.errno in (errno.EACCES, errno.EPERM, errno.EROFS)


def lock_mode(folder: Path) -> int:
    """Open to all who share the folder. `filelock` refuses a mode that the owner cannot read and write."""
    return folder.stat().st_mode & 0o666 | 0o600


def live_runs(folder: Path) -> int:
    """How many runs use this cache now. The drafts of those that were killed are removed."""
    live = 0
    found = (path for path in (folder / _RUNS).glob("*") if _RUN.fullmatch(path.name))
    for lock in {path.with_suffix(".lock") for path in found}:
        try:
            with FileLock(lock, timeout=0):
                shutil.rmtree(lock.with_suffix(""), ignore_errors=True)
            lock.unlink(missing_ok=True)
        except Timeout:
            live += 1
        except OSError:  # another user's, or already gone
            continue
    return live


class Store:
    """An entry's name is its stage and key, joined by `/`.

    With `force`, only what this run wrote is found. What cannot be written to the folder goes to
    a scratch folder, and lasts for the run.
    """

    def __init__(self, folder: Path, *, force: bool = False, read_only: bool = False) -> None:
        if folder.exists() and not folder.is_dir():
            raise InputError(Fault("the cache must be a folder, and this is a file", folder))
        self.folder = folder.absolute()
        self.force = force
        self._read_only = read_only
        self.damaged: set[str] = set()
        self._known: dict[str, Entry] = {}
        self._cleanup = contextlib.ExitStack()
        self._turn = threading.Lock()
        self._drafts: Path | None = None
        self._spare: Path | None = None

    def __enter__(self) -> Store:
        if not self._read_only:
            try:
                self._drafts = self._cleanup.enter_context(self._registered())
            except OSError as error:
                if not is_denied(error):
                    raise
        return self

    def __exit__(self, *_: object) -> None:
        if names.WINDOWS:  # garbage in a cycle, such as the report's, would keep entries mapped and so locked
            gc.collect()
        self._cleanup.close()

    @contextlib.contextmanager
    def _registered(self) -> Iterator[Path]:
        """A folder for drafts, under a lock that shows others that this run is alive."""
        if not self.folder.exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / ".gitignore").write_text("*\n")
        self._make(self.folder / _RUNS)
        drafts = self.folder / _RUNS / secrets.token_hex(8)
        try:
            with FileLock(drafts.with_suffix(".lock"), mode=lock_mode(self.folder)):
                drafts.mkdir()
                live_runs(self.folder)
                yield drafts
        finally:
            remove_folder(drafts)
            discard(drafts.with_suffix(".lock"))

    @property
    def _file_mode(self) -> int:
        return self.folder.stat().st_mode & 0o666

    def _make(self, folder: Path) -> None:
        """With the cache's own permissions, so that all who share it can add to it."""
        if not folder.is_dir():
            self._make(folder.parent)
            with contextlib.suppress(FileExistsError):
                folder.mkdir()
                folder.chmod(stat.S_IMODE(self.folder.stat().st_mode))

    def get(self, name: str) -> Entry | None:
        return self._known.get(name) if self.force else self.keep(name)

    def keep(self, name: str) -> Entry | None:
        """As `get`, but this entry is exempt from `force`."""
        if name not in self._known:
            path = self.folder / (name + SUFFIX)
            try:
                entry = read_entry(path, name)
            except (FileNotFoundError, NotADirectoryError):
                return None
            except OSError:
                entry = None
            if entry:
                self._known[name] = entry
            else:
                self.damaged.add(name)
        return self._known.get(name)

    def under(self, group: str) -> dict[str, Entry]:
        """Every sound entry whose name is `group`, a `/` and a key."""
        found = {f"{group}/{path.stem}" for path in (self.folder / group).glob(f"*{SUFFIX}")}
        found |= {name for name in self._known if name.startswith(f"{group}/")}
        return {name: entry for name in sorted(found) if (entry := self.get(name))}

    def drop_damaged(self) -> None:
        for name in self.damaged - self._known.keys():
            discard(self.folder / (name + SUFFIX))

    def put(self, name: str, facts: Any, arrays: Mapping[str, np.ndarray] | None = None) -> Entry:
        with self.writing(name) as draft:
            draft.facts = facts
            for key, array in (arrays or {}).items():
                draft.add(key, array)
        return self._known[name]

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[Draft]:
        path = (self._drafts or self._spare_folder(self._unwritable)) / secrets.token_hex(8)
        try:
            with path.open("x+b") as file:
                draft = Draft(file)
                try:
                    yield draft
                except BaseException as error:
                    draft.abandon(error)
                    raise
                draft.finish(name)
            self._known[name] = Entry(self._keep(path, name), draft.facts, draft.layout)
        finally:
            discard(path)

    def _keep(self, draft: Path, name: str) -> Path:
        why = self._unwritable
        if self._drafts:
            try:
                path = self.folder / (name + SUFFIX)
                self._make(path.parent)
                draft.chmod(self._file_mode)
                return _replace(draft, path)
            except InUseError:
                why = f"{path} is in use, so the cache keeps its earlier result"
            except OSError as error:
                if not is_denied(error):
                    raise
        return Path(shutil.move(draft, self._spare_folder(why) / (draft.name + SUFFIX)))

    @property
    def _unwritable(self) -> str:
        return f"the cache {self.folder} cannot be written, so new results are not kept"

    def _spare_folder(self, why: str) -> Path:
        with self._turn:
            if self._spare is None:
                warnings.warn(why, InputWarning, stacklevel=2)
                self._spare = self._cleanup.enter_context(scratch_folder())
            return self._spare


def _replace(draft: Path, path: Path) -> Path:
    """Earlier results, or another run, may map the old entry. Equal keys nearly always give equal bytes."""
    try:
        return draft.replace(path)
    except OSError as error:
        if not is_in_use(error, path):
            raise
    if not (path.is_file() and filecmp.cmp(draft, path, shallow=False)):
        move(draft, path)
    return path
