"""The output folder. A manifest lists what spotflow wrote there, and no other file is ever touched."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
from collections.abc import Callable, Container, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from spotflow.digest import file_digest
from spotflow.errors import Fault, InputError, listed
from spotflow.files import InUseError, is_in_use, move, put_in_place, write_text
from spotflow.names import as_text, file_name, is_plain, on_disk
from spotflow.workflow.cache.store import is_denied, lock_mode
from spotflow.workflow.progress import Progress

_MANIFEST, _LOCK, _STAGING = ".spotflow-outputs.json", ".spotflow-lock", ".spotflow-staging"
_VOLATILE = "run.json"
"""It differs in every run. Its hash is left out, so that the manifest does not."""
_TRACKED = ("results.json", "provenance.json", "schedule.csv", "summary.html")
_LAST = "results.json"
"""It is away while the others change, so a folder that has it is whole."""


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is absent or damaged."""
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return data if isinstance(data, dict) else {}


def output_names(stem: str, measures: Iterable[str], placements: Iterable[str]) -> list[str]:
    """List the files that a study with this file name may have written. A placement is `name.solver`."""
    names = ["results.json", _VOLATILE, "report.html", "comparison.csv", "sensors.geojson"]
    names += [file_name(f"{name}.sensors") for name in placements]
    names += [f"{stem}.nodemap", f"{stem}.scenariomap"]
    return names + [f"{stem}_{measure}.impact{end}" for measure in measures for end in ("", ".id", ".prob")]


def _implied_by(results: dict[str, Any]) -> dict[str, None]:
    """Results that were copied or committed without the hidden manifest are still spotflow's."""
    try:
        placements = [f"{p['name']}.{p['solver']}" for p in results["placements"] if p["statistics"]]
        types = results.get("settings", {}).get("sensor_types", ())
        stems = [results["study"], *(f"{results['study']}_{name}" for name in types)]
        names = [
            name for stem in stems for name in output_names(file_name(stem), results["units"], placements)
        ]
        # Results from before `by_sensor` came with no map, so one beside them is the user's.
        recent = all("by_sensor" in entry for entry in (*results["placements"], *results["evaluations"]))
        names += ["map.geojson"] if recent and results["settings"].get("network.crs") else []
        names += ["schedule.csv", "exposure.csv"] * any(
            "yearly_cost" in entry for entry in results["placements"] + results["evaluations"]
        )
        return dict.fromkeys(names)
    except (KeyError, TypeError, AttributeError):
        return {}


def _from_git(folder: Path) -> dict[str, None]:
    """Git brings the tracked outputs but not the manifest, so a clone has none, and a pull an old one."""
    versions = read_json(folder / "provenance.json").get("versions")
    is_ours = isinstance(versions, dict) and "spotflow" in versions
    return dict.fromkeys(name for name in _TRACKED if is_ours and (folder / name).is_file())


def variant_folders(folder: Path) -> dict[str, Path]:
    """Those that spotflow wrote. A copy under another name is the user's."""
    found = (path.parent for path in sorted(folder.glob("variants/*/results.json")))
    return {
        path.name: path
        for path in found
        if file_name(str(read_json(path / "results.json").get("variant"))) == path.name
    }


@contextlib.contextmanager
def locked(folder: Path, progress: Progress) -> Iterator[None]:
    if folder.exists() and not folder.is_dir():
        raise InputError(Fault("the output folder is a file", folder, hint="Choose another with --out."))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / _LOCK, mode=lock_mode(folder))
        lock.acquire(timeout=0)
    except Timeout:
        progress.say(f"Another run is writing to {folder}. Waiting for it to finish.")
        lock.acquire()
    except OSError as error:
        if not is_denied(error):
            raise
        raise InputError(
            Fault("the output folder cannot be written", folder, hint="Choose another with --out.")
        ) from None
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
        files = manifest.get("files") or _implied_by(read_json(folder / "results.json"))
        self._old_files: dict[str, str | None] = _from_git(folder) | _plain_names(files)
        self._old_groups: dict[str, list[str]] = {
            key: [on_disk(str(name)) for name in names]
            for key, names in _plain_names(manifest.get("groups")).items()
            if isinstance(names, list)
        }
        self._hashes: dict[str, str] = {}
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
            elif path.is_dir() or (os.path.lexists(path) and not self._is_ours(name)):
                cause = "spotflow did not write this file, and will not replace it"
            else:
                continue
            faults.append(Fault(cause, path, hint="Move it, or choose another folder with --out."))
        if faults:
            raise InputError(*faults)

    def has(self, key: str) -> bool:
        """Whether the files that were written under this key are all still as they were."""
        names = self._old_groups.get(key)
        if self._force or names is None:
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

    def foresee(self, written: Iterable[str], possible: set[str]) -> list[str]:
        """The remarks of `publish`, as far as a dry run can know them."""
        return _remarks("Would remove", self._removable(possible), "Would replace", self._edited(written))

    def publish(self) -> list[str]:
        """Returns remarks on the files that are lost."""
        staged = sorted(path.name for path in self._staging.iterdir())
        self.check(staged)
        same = {name for name in staged if name in self._old_files and self._hash(name) == self._files[name]}
        changed = [name for name in staged if self._force or name not in same]
        removed, edited = self._removable(self._files), self._edited(changed)
        if _LAST in staged and (removed or set(changed) - {_VOLATILE}):
            changed = [*(name for name in changed if name != _LAST), _LAST]
        if claimed := [name for name in changed if name != _VOLATILE or name not in self._old_files]:
            # Claimed first: after a crash in between, they are known to be spotflow's.
            self._write_manifest(self._old_files | dict.fromkeys(claimed), {})
        try:
            drafts = {self.folder / name: self._staging / name for name in changed}
            put_in_place(drafts, (self.folder / name for name in removed), self._staging)
        except InUseError:
            self._write_manifest(self._old_files, self._old_groups)
            raise
        self._write_manifest(self._files | {_VOLATILE: None}, self._groups)
        return _remarks("Removed", removed, "Replaced", edited)

    def clear(self) -> None:
        """Remove every output, and the folder if nothing else is in it."""
        put_in_place({}, (self.folder / name for name in self._removable(())))
        shutil.rmtree(self._staging, ignore_errors=True)
        (self.folder / _MANIFEST).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.folder.rmdir()
            self.folder.parent.rmdir()

    def _is_ours(self, name: str) -> bool:
        """On Windows and macOS, a name in another letter case is the same file."""
        if name in self._old_files:
            return True
        alike = any(old.casefold() == name.casefold() for old in self._old_files)
        return alike and name not in (path.name for path in self.folder.iterdir())

    def _edited(self, names: Iterable[str]) -> list[str]:
        return [
            name for name in names if (old := self._old_files.get(name)) and self._hash(name) not in ("", old)
        ]

    def _removable(self, kept: Container[str]) -> list[str]:
        """An output that someone has edited, or that the study now reads, is theirs."""
        stale = (name for name in sorted(self._old_files) if name not in kept and self._hash(name))
        return [n for n in stale if not self._edited([n]) and (self.folder / n).resolve() not in self._inputs]

    def _hash(self, name: str) -> str:
        """Of the file that was there before this run; empty if there was none."""
        if name not in self._hashes:
            path = self.folder / name
            try:
                self._hashes[name] = file_digest(path) if path.is_file() else ""
            except OSError as error:
                if is_in_use(error, path) and os.access(path, os.R_OK):  # some programs lock readers out too
                    raise InUseError(path) from None
                raise
        return self._hashes[name]

    def _write_manifest(self, files: dict[str, str | None], groups: dict[str, list[str]]) -> None:
        manifest = {
            "files": {as_text(name): digest for name, digest in files.items()},
            "groups": {key: list(map(as_text, names)) for key, names in groups.items()},
        }
        write_text(self._staging / _MANIFEST, json.dumps(manifest, indent=1, sort_keys=True) + "\n")
        move(self._staging / _MANIFEST, self.folder / _MANIFEST)


def _remarks(remove: str, removed: list[str], replace: str, edited: list[str]) -> list[str]:
    remarks = [f"{remove} what the study no longer makes: {listed(removed)}"] * bool(removed)
    return remarks + [f"{replace} outputs that had been edited: {listed(edited)}"] * bool(edited)


def _plain_names(entries: Any) -> dict[str, Any]:
    """A manifest can be edited, so nothing in it may lead out of the folder."""
    items = entries.items() if isinstance(entries, dict) else ()
    return {on_disk(name): value for name, value in items if name.strip(".") and is_plain(name)}
