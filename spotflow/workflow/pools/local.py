"""Running tasks in threads or in worker processes."""

from __future__ import annotations

import contextlib
import ctypes
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any, TypeVar

from spotflow.errors import SpotflowError
from spotflow.files import scratch_folder

T = TypeVar("T")
Tasks = Iterable[tuple[Any, ...]]
"""The arguments of each call."""
Finished = Generator[tuple[int, T], None, None]
"""Each task's number and result, as they finish."""
_MOST_ON_WINDOWS = 60
"""Processes. One wait cannot watch more there."""


def numbered(number: int, function: Callable[..., T], *arguments: Any) -> tuple[int, T]:
    return number, function(*arguments)


def in_threads(function: Callable[..., T], tasks: Tasks, jobs: int) -> Finished[T]:
    """The kernels release the GIL, so threads can share one plan."""
    pool = ThreadPoolExecutor(jobs)
    try:
        yield from _finishing(pool, function, tasks, jobs)
    finally:
        pool.shutdown(cancel_futures=True)


def in_processes(function: Callable[..., T], tasks: Tasks, jobs: int, what: str) -> Finished[T]:
    """Even one job gets a process of its own, so that a crash in EPANET can be reported."""
    from multiprocessing import Pipe

    from joblib.externals.loky import ProcessPoolExecutor

    jobs = min(jobs, _MOST_ON_WINDOWS) if sys.platform == "win32" else jobs
    # Nothing is ever sent. The system closes this process's end however it dies, and the workers see that.
    lifeline, own_end = Pipe(duplex=False)
    with scratch_folder() as scratch, lifeline, own_end:
        pool = ProcessPoolExecutor(jobs, initializer=_start_worker, initargs=(str(scratch), lifeline))
        try:
            with _deaf_children(), _deaf_console():
                pool.submit(int)  # starts the workers
            yield from _finishing(pool, function, tasks, jobs)
        except BrokenExecutor:
            raise SpotflowError(
                f"a worker of {what} died: EPANET crashed, or memory ran out.\n"
                "    Run again, perhaps with fewer --jobs. A study goes on from what it has cached."
            ) from None
        finally:
            _kill(pool)


def in_order(finished: Finished[T]) -> Iterator[T]:
    """The results in the order of their tasks."""
    early = {}
    due = 0
    for number, result in finished:
        early[number] = result
        while due in early:
            yield early.pop(due)
            due += 1


def _finishing(pool: Executor, function: Callable[..., T], tasks: Tasks, jobs: int) -> Finished[T]:
    waiting = enumerate(tasks)
    running: set[Future[tuple[int, T]]] = set()
    while True:
        with _deaf_children():
            more = islice(waiting, 2 * jobs - len(running))
            running |= {pool.submit(numbered, number, function, *task) for number, task in more}
        if not running:
            return
        # With a timeout, because on Windows no Ctrl-C ends a wait without one.
        done, running = wait(running, 0.2, FIRST_COMPLETED)
        for future in sorted(done, key=lambda future: future.exception() is not None):
            yield future.result()


def _kill(pool: Any) -> None:
    """Loky's manager thread crashes if it is told to kill while a task still waits to enter its queue."""
    try:
        with contextlib.suppress(BrokenExecutor), _deaf_children():
            last, deadline = pool.submit(int), time.monotonic() + 5
            while not (last.running() or last.done()) and time.monotonic() < deadline:
                time.sleep(0.001)
    finally:
        pool.shutdown(kill_workers=True)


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


@contextlib.contextmanager
def _deaf_console() -> Iterator[None]:
    """The same for Windows. There a Ctrl-C in the block is lost, and not put off, so it must be brief."""
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, True)
    try:
        yield
    finally:
        if sys.platform == "win32":
            ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)


def _start_worker(scratch: str, lifeline: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tempfile.tempdir = scratch

    def follow_parent() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
