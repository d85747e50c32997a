"""The output folder. A manifest lists what spotflow wrote there, and no other file is ever touched."""

from __future__ import annotations

import contextlib
import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from spotflow.digest import file_digest
from spotflow.errors import Fault, InputError
from spotflow.files import write_text
from spotflow.workflow.progress import Progress

_MANIFEST, _LOCK, _STAGING = ".spotflow-outputs.json", ".spotflow-lock", ".spotflow-staging"
_VOLATILE = "run.json"
"""It differs in every run. Its hash is left out, so that the manifest does not."""


def file_name(text: str) -> str:
    """Names hold no `/`. On Windows, the other characters that it forbids are percent-encoded."""
    return re.sub(r'[<>:"|?*%]', lambda found: f"%{ord(found[0]):02X}", text) if os.name == "nt" else text


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is absent or damaged."""
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return data if isinstance(data, dict) else {}


@contextlib.contextmanager
def locked(folder: Path, progress: Progress) -> Iterator[None]:
    if folder.exists() and not folder.is_dir():
        raise InputError(Fault("the output folder is a file", folder, hint="Choose another with --out."))
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        progress.say(f"Another run is writing to {folder}. Waiting for it to finish.")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


class OutputFolder:
    """Files are staged, and then all take their places together. The caller holds the lock."""

    def __init__(self, folder: Path, inputs: Iterable[Path] = (), force: bool = False) -> None:
        self.folder, self._staging, self._force = folder, folder / _STAGING, force
        self._inputs = {path.resolve() for path in inputs}
        manifest = read_json(folder / _MANIFEST)
        self._old_files: dict[str, str | None] = _plain_names(manifest.get("files"))
        self._old_groups: dict[str, list[str]] = _plain_names(manifest.get("groups"))
        self.variants: list[str] = list(_plain_names(manifest.get("variants")))
        # Results that were copied or committed without the hidden manifest are still spotflow's.
        self._adopted = not manifest and "spotflow" in read_json(folder / "results.json")
        self._groups: dict[str, list[str]] = {}
        self._files: dict[str, str | None] = {}

    def __enter__(self) -> OutputFolder:
        shutil.rmtree(self._staging, ignore_errors=True)
        self._staging.mkdir(parents=True)
        return self

    def __exit__(self, *_: object) -> None:
        shutil.rmtree(self._staging, ignore_errors=True)

    def check(self, names: Iterable[str]) -> None:
        """Refuse to replace an input, or a file that spotflow did not write."""
        faults = []
        for name in dict.fromkeys(names):
            path = self.folder / name
            if path.resolve() in self._inputs:
                cause = "this input of the study would be replaced by an output"
            elif path.is_dir() or (
                os.path.lexists(path) and name not in self._old_files and not self._adopted
            ):
                cause = "spotflow did not write this file, and will not replace it"
            else:
                continue
            faults.append(Fault(cause, path, hint="Move it, or choose another folder with --out."))
        if faults:
            raise InputError(*faults)

    def has(self, key: str) -> bool:
        """Whether the files that were written under this key are all still as they were."""
        names = self._old_groups.get(key)
        if self._force or not isinstance(names, list):
            return False
        return all(name in self._old_files and self._old_files[name] == self._hash(name) for name in names)

    def stage(self, write: Callable[[Path], object], key: str | None = None) -> None:
        """Have `write` put files in a folder, unless those of `key` are still there."""
        if key and self.has(key):
            self._groups[key] = self._old_groups[key]
            self._files |= {name: self._old_files[name] for name in self._groups[key]}
            return
        write(self._staging)
        new = sorted(path.name for path in self._staging.iterdir() if path.name not in self._files)
        with ThreadPoolExecutor(2) as pool:
            self._files |= zip(
                new, pool.map(file_digest, (self._staging / name for name in new)), strict=True
            )
        if key:
            self._groups[key] = new

    def publish(self, variants: list[str]) -> None:
        staged = sorted(path.name for path in self._staging.iterdir())
        self.check(staged)
        changed = [name for name in staged if self._force or self._hash(name) != self._files[name]]
        if claimed := [name for name in changed if name != _VOLATILE or name not in self._old_files]:
            # Claimed first: after a crash in between, they are known to be spotflow's.
            self._write_manifest(self._old_files | dict.fromkeys(claimed), {}, [*self.variants, *variants])
        self._remove(self._old_files.keys() - self._files.keys())
        for name in changed:
            (self._staging / name).replace(self.folder / name)
        self._write_manifest(self._files | {_VOLATILE: None}, self._groups, variants)

    def note_variants(self, variants: list[str]) -> None:
        if not set(variants) <= set(self.variants):
            self.variants += variants
            self._write_manifest(self._old_files, self._old_groups, self.variants)

    def clear(self) -> None:
        """Remove every output, and the folder if nothing else is in it."""
        self._remove(self._old_files)
        shutil.rmtree(self._staging, ignore_errors=True)
        (self.folder / _MANIFEST).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.folder.rmdir()
            self.folder.parent.rmdir()

    def _remove(self, names: Iterable[str]) -> None:
        """An output that someone has edited, or that the study now reads, is theirs."""
        for name in names:
            path = self.folder / name
            if (
                path.is_file()
                and self._old_files[name] in (None, self._hash(name))
                and path.resolve() not in self._inputs
            ):
                path.unlink()

    def _hash(self, name: str) -> str:
        return file_digest(self.folder / name) if (self.folder / name).is_file() else ""

    def _write_manifest(
        self, files: dict[str, str | None], groups: dict[str, list[str]], variants: list[str]
    ) -> None:
        manifest = {"files": files, "groups": groups, "variants": dict.fromkeys(variants)}
        self._staging.mkdir(parents=True, exist_ok=True)
        write_text(self._staging / _MANIFEST, json.dumps(manifest, indent=1, sort_keys=True) + "\n")
        (self._staging / _MANIFEST).replace(self.folder / _MANIFEST)


def _plain_names(listed: Any) -> dict[str, Any]:
    """A manifest can be edited, so nothing in it may lead out of the folder."""
    items = listed.items() if isinstance(listed, dict) else ()
    return {name: value for name, value in items if name.strip(".") and not re.search(r"[/\\\0]", name)}
