"""The size of a cache, and pruning it."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from spotflow.errors import SpotflowError
from spotflow.workflow.cache.keys import STAGES
from spotflow.workflow.cache.store import SUFFIX, live_runs

_NAME = re.compile(r"\w+(/[0-9a-f]{32}){1,2}")


class Held(NamedTuple):
    stage: str
    name: str
    path: Path
    size: int


def held_entries(cache: Path) -> list[Held]:
    """Only files that are named as the store names them: anything else in the folder is someone's own."""
    held = []
    for stage in STAGES:
        for path in sorted((cache / stage).rglob(f"*{SUFFIX}")):
            name = path.relative_to(cache).with_suffix("").as_posix()
            with contextlib.suppress(FileNotFoundError):
                if _NAME.fullmatch(name):
                    held.append(Held(stage, name, path, path.stat().st_size))
    return held


def prune(cache: Path, unused: Iterable[Held]) -> None:
    if live_runs(cache):
        raise SpotflowError(f"a run is using the cache {cache}. Prune it when that has finished.")
    for entry in unused:
        entry.path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            entry.path.parent.rmdir()
