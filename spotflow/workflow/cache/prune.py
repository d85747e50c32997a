"""The size of a cache, and pruning it."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from spotflow.errors import SpotflowError, listed
from spotflow.files import is_in_use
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
    in_use = []
    for entry in unused:
        try:
            entry.path.unlink(missing_ok=True)
        except OSError as error:
            if not is_in_use(error, entry.path):
                raise
            in_use.append(entry.name)
        with contextlib.suppress(OSError):
            entry.path.parent.rmdir()
    if in_use:
        raise SpotflowError(
            f"the cache {cache} was pruned, except for what a program has open: {listed(in_use, 2)}\n"
            "    End the Python session that holds those results, and prune again."
        )
