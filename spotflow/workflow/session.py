"""What all stages of a run share: its options, the cache, and the record of what ran and why."""

from __future__ import annotations

import contextlib
import functools
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from spotflow.errors import Fault, InputError, listed
from spotflow.transport.engines import PLAN_MEMORY
from spotflow.workflow.cache.entry import Entry
from spotflow.workflow.cache.store import Store
from spotflow.workflow.progress import Progress, Task
from spotflow.workflow.timings import Timings

_COMPILED = {"simulate": "the simulation", "place": "the solvers"}


def bytes_of(size: str | None) -> int:
    """Of a memory budget such as `500MB`."""
    if size is None:
        return PLAN_MEMORY
    found = re.fullmatch(r"(\d{1,9}\.?\d*) *([kmgt])i?b?", str(size).strip().lower())
    if not found or not float(found[1]):
        raise InputError(Fault(f"'{size}' is not an amount of memory", hint="Write it like 500MB or 2GB."))
    return int(float(found[1]) * 1024 ** ("kmgt".index(found[2]) + 1))


@dataclass(frozen=True)
class Options:
    """None of these changes a result."""

    jobs: int | None = None
    memory: int = PLAN_MEMORY
    scheduler: str | None = None
    force: bool = False
    dry_run: bool = False
    only: tuple[str, ...] = ()


@dataclass
class Stage:
    stage: str
    name: str
    key: str
    cached: bool
    section: str = ""
    """The part of the study that it comes from."""
    condition: str = ""
    """Empty for the study as it is written."""
    seconds: float = 0.0
    incidents: int = 0
    """How many it simulates."""
    damaged: bool = False
    why: str = ""

    @property
    def label(self) -> str:
        return f"{self.name} in {self.condition}" if self.condition else self.name

    @property
    def entry_name(self) -> str:
        return f"{self.stage}/{self.key}"


@dataclass
class Session:
    """One command: a study and its variants."""

    store: Store
    options: Options
    progress: Progress
    stages: list[Stage] = field(default_factory=list)
    """Of the study or variant in hand."""
    warnings: list[str] = field(default_factory=list)
    """Of the same."""
    timings: Timings = field(default_factory=Timings)
    """Of the same."""
    used: set[str] = field(default_factory=set)
    """The names of the entries that the studies need."""
    planned: dict[str, Any] = field(default_factory=dict)
    """In a dry run, what would be in the cache by now."""
    settings: Mapping[str, Any] | None = None
    """Of the first study that was run."""
    interrupted: bool = False
    client: Any = None
    """Of the Dask cluster, if there is one."""
    _announced: set[str] = field(default_factory=set)

    @functools.cached_property
    def jobs(self) -> int:
        if self.options.jobs:
            return self.options.jobs
        import joblib

        return int(joblib.cpu_count())

    def look_up(
        self, stage: str, name: str, key: str, section: str = "", condition: str = ""
    ) -> tuple[Stage, Entry | None]:
        """Record a stage, and find its entry if it has one."""
        record = Stage(stage, name, key, False, section, condition)
        entry = self.store.get(record.entry_name)
        record.cached = entry is not None or record.entry_name in self.planned
        record.damaged = not record.cached and record.entry_name in self.store.damaged
        self.stages.append(record)
        self.used.add(record.entry_name)
        if self.options.dry_run:
            self.planned[record.entry_name] = None
        return record, entry

    @contextlib.contextmanager
    def running(self, stages: Sequence[Stage], total: int | None = None) -> Iterator[Task]:
        """Stages that run as one share its time equally."""
        start = time.perf_counter()
        with self.progress.task(
            f"{stages[0].stage} {listed([stage.label for stage in stages], 2)}", total
        ) as task:
            yield task
        for stage in stages:
            stage.seconds = (time.perf_counter() - start) / len(stages)

    def warn(self, *warnings: str) -> None:
        """A variant keeps the warnings that it shares with its study, but they are shown once."""
        for text in filter(None, warnings):
            self.warnings.append(text)
            if text not in self._announced:
                self._announced.add(text)
                self.progress.warn(text)

    def announce_compiling(self, part: Literal["simulate", "place"], engine: str = "linear") -> None:
        from spotflow.kernels.cache import is_compiled

        if part not in self._announced and not is_compiled(part, engine):
            self.progress.say(f"Compiling {_COMPILED[part]} for this machine. This happens once.")
        self._announced.add(part)
