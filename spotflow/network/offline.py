"""The one thread that runs pyproj, with its network off. To ask for a datum's grid tells where a model is.

pyproj has a network switch for each thread, and setting one also sets the default of all later threads.
So the switch of a caller's thread is never touched.
"""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
_Jobs = SimpleQueue[tuple[Callable[[], Any], Future[Any]]]

_STARTING = threading.Lock()


def offline(function: Callable[P, T]) -> Callable[P, T]:
    """Run it in that thread. It must return none of pyproj's objects, and call no other such function."""

    @functools.wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        result: Future[T] = Future()
        with _STARTING:
            jobs = _jobs(os.getpid())
        jobs.put((functools.partial(function, *arguments, **options), result))
        return result.result()

    return call


@functools.cache
def _jobs(process: int) -> _Jobs:
    """A forked process needs a thread of its own. An executor would refuse work once the main thread ends."""
    jobs: _Jobs = SimpleQueue()
    threading.Thread(target=_serve, args=(jobs,), name="spotflow-pyproj", daemon=True).start()
    return jobs


def _serve(jobs: _Jobs) -> None:
    while True:
        job, result = jobs.get()
        try:
            _disconnect()
            result.set_result(job())
        except BaseException as error:
            result.set_exception(error)


def _disconnect() -> None:
    from pyproj import network

    if network.is_network_enabled():  # only at first, when this thread has the user's default
        network.set_network_enabled(False)
        restore = threading.Thread(target=network.set_network_enabled, args=(True,))
        restore.start()
        restore.join()
