"""What a worker is given to simulate, and the engines that it keeps between chunks."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from spotflow.data.arrays import Ints
from spotflow.data.health import Yardstick
from spotflow.data.incidents import Incidents
from spotflow.files import check_unchanged
from spotflow.impacts.traces import Traces, Views
from spotflow.network.hydraulics import Hydraulics, report_steps
from spotflow.network.network import Network
from spotflow.study.checked import Archive
from spotflow.transport.engines import Engine, open_engine
from spotflow.transport.traits import EngineTraits
from spotflow.transport.tso import trace_tso
from spotflow.workflow.timings import Timings

if TYPE_CHECKING:
    from spotflow.impacts.exposure import Exposure
    from spotflow.transport.linear.plan import Plan


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs for the incidents that share one plan. Only a TSO's names a file."""

    key: str
    engine: EngineTraits
    source: Network | Archive
    hydraulics: Hydraulics | None
    yardsticks: tuple[Yardstick, ...]
    memory: int
    beside: int = 1
    """How many jobs a process may have open at once."""


class Chunk(NamedTuple):
    incidents: Incidents
    views: Views
    positions: Ints
    """Of the incidents in a TSO."""


class _OpenEngine:
    """One job's engine and exposure: built for its first chunk, and shared by the threads."""

    def __init__(self, job: Job, plan: Future[Plan] | None, timings: Timings) -> None:
        self.job, self.users, self._turn = job, 0, threading.Lock()
        self._plan, self._timings = plan, timings
        self.engine: Engine | None = None

    def trace(self, chunk: Chunk) -> list[Traces]:
        job = self.job
        with self._turn:
            if self.engine is None and isinstance(job.source, Network):
                assert job.hydraulics
                plan = self._plan.result() if self._plan else None
                with self._timings.of("plan"):
                    self.engine = open_engine(job.engine.name, job.source, job.hydraulics, job.memory, plan)
            exposure = self._exposure
        if isinstance(job.source, Archive):
            traces = trace_tso(job.source.reader, chunk.positions, exposure, chunk.views)
            check_unchanged(job.source.stamps)
            return traces
        assert self.engine
        with self._timings.of("sweep"):
            return self.engine.trace(chunk.incidents, exposure, chunk.views)

    @functools.cached_property
    def _exposure(self) -> Exposure:
        from spotflow.impacts.exposure import build_exposure

        job = self.job
        if isinstance(job.source, Archive):
            return build_exposure(job.source.reader.steps, job.yardsticks)
        assert job.hydraulics
        return build_exposure(
            report_steps(job.source, job.hydraulics, legacy=job.engine.is_legacy), job.yardsticks
        )

    def close(self) -> None:
        if self.engine:
            self.engine.close()


class EngineCache:
    """One process's open engines. A plan is large, so idle ones make way for a new one."""

    def __init__(self, timings: Timings | None = None) -> None:
        self._timings = timings or Timings()
        self.plans: dict[str, Future[Plan]] = {}
        """Those that are already begun, by their job's key."""
        self._turn = threading.Lock()
        self._open: dict[str, _OpenEngine] = {}
        self.engines_built = 0

    def trace(self, job: Job, chunk: Chunk) -> list[Traces]:
        with self._using(job) as engine:
            return engine.trace(chunk)

    @contextlib.contextmanager
    def _using(self, job: Job) -> Iterator[_OpenEngine]:
        with self._turn:
            if (engine := self._open.pop(job.key, None)) is None:
                engine = _OpenEngine(job, self.plans.pop(job.key, None), self._timings)
                self.engines_built += 1
            self._open[job.key] = engine  # the latest used goes last
            engine.users += 1
            for key in [key for key in list(self._open)[: -job.beside] if not self._open[key].users]:
                self._open.pop(key).close()
        try:
            yield engine
        finally:
            with self._turn:
                engine.users -= 1

    def close(self) -> None:
        with self._turn:
            while self._open:
                self._open.popitem()[1].close()
            self.plans.clear()


WORKER_ENGINES = EngineCache()


def trace_here(job: Job, chunk: Chunk) -> list[Traces]:
    """Trace a chunk in a worker process, whose engines stay open as long as it lives."""
    return WORKER_ENGINES.trace(job, chunk)
