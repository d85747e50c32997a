"""Running chunks of incidents in threads or in worker processes."""

from __future__ import annotations

import contextlib
import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

from spotflow.data.health import HealthModel
from spotflow.data.incidents import Incidents
from spotflow.errors import SpotflowError
from spotflow.files import scratch_folder
from spotflow.impacts.traces import Traces
from spotflow.network.hydraulics import Hydraulics, report_steps
from spotflow.network.network import Network
from spotflow.transport.engines import Engine, open_engine

if TYPE_CHECKING:
    from spotflow.impacts.tally import Exposure

Chunks = Iterable[tuple[int, Incidents]]
ChunkTraces = Iterator[tuple[int, Traces]]
"""Each chunk's number and traces, as they finish."""


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs for one ensemble. It names no file."""

    key: str
    engine_key: str
    """Equal for ensembles that can share a plan."""
    engine: str
    network: Network
    hydraulics: Hydraulics
    detection_limit: float
    health: HealthModel | None
    memory: int


class Bench:
    """One process's engine and exposure: built for the first chunk, and shared by its threads."""

    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._engine: tuple[str, Engine] | None = None
        self._exposure: tuple[str, Exposure] | None = None
        self.engines_built = 0

    def trace(self, job: Job, number: int, incidents: Incidents) -> tuple[int, Traces]:
        from spotflow.impacts.tally import build_exposure

        with self._turn:
            if not self._engine or self._engine[0] != job.engine_key:
                self._engine = None  # so that two plans are never held at once
                self._engine = (
                    job.engine_key,
                    open_engine(job.engine, job.network, job.hydraulics, job.memory),
                )
                self.engines_built += 1
            if not self._exposure or self._exposure[0] != job.key:
                steps = report_steps(job.network, job.hydraulics, legacy=job.engine == "legacy")
                self._exposure = job.key, build_exposure(steps, job.detection_limit, job.health)
            engine, exposure = self._engine[1], self._exposure[1]
        return number, engine.trace(incidents, exposure)

    def close(self) -> None:
        with self._turn:
            if self._engine:
                self._engine[1].close()
            self._engine = self._exposure = None


def in_threads(job: Job, chunks: Chunks, jobs: int) -> ChunkTraces:
    """The linear engine's kernels release the GIL, so threads share one plan."""
    from joblib import Parallel, delayed

    with contextlib.closing(Bench()) as bench:
        pool = Parallel(jobs, backend="threading", batch_size=1, return_as="generator_unordered")
        yield from pool(delayed(bench.trace)(job, *chunk) for chunk in chunks)


def in_processes(job: Job, chunks: Chunks, jobs: int) -> ChunkTraces:
    """Even one job gets a process of its own, so that a crash in EPANET can be reported."""
    from joblib.externals.loky import ProcessPoolExecutor

    waiting = iter(chunks)
    running: set[Future[Any]] = set()
    with scratch_folder() as scratch:
        pool = ProcessPoolExecutor(jobs, initializer=_start_worker, initargs=(str(scratch), os.getpid()))
        try:
            while True:
                with _deaf_children():
                    more = islice(waiting, 2 * jobs - len(running))
                    running |= {pool.submit(trace_here, job, *chunk) for chunk in more}
                if not running:
                    break
                done, running = wait(running, return_when=FIRST_COMPLETED)
                for future in sorted(done, key=lambda future: future.exception() is not None):
                    yield future.result()
        except BrokenExecutor:
            raise SpotflowError(
                f"a worker of the {job.engine} engine died: EPANET crashed, or memory ran out.\n"
                "    The finished incidents are cached. Run again to go on, perhaps with fewer --jobs."
            ) from None
        finally:
            _kill(pool)


def _kill(pool: Any) -> None:
    """Loky's manager thread crashes if it is told to kill while a task still waits to enter its queue."""
    try:
        with contextlib.suppress(BrokenExecutor), _deaf_children():
            last, deadline = pool.submit(int), time.monotonic() + 5
            while not (last.running() or last.done()) and time.monotonic() < deadline:
                time.sleep(0.001)
    finally:
        pool.shutdown(kill_workers=True)


WORKER_BENCH = Bench()


def trace_here(job: Job, number: int, incidents: Incidents) -> tuple[int, Traces]:
    return WORKER_BENCH.trace(job, number, incidents)


@contextlib.contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes that start in this block never hear Ctrl-C. Their parent ends them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(scratch: str, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tempfile.tempdir = scratch

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
