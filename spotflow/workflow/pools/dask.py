"""Running tasks on an existing Dask cluster."""

from __future__ import annotations

import contextlib
import functools
import queue
import re
import socket
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from itertools import islice
from pathlib import Path
from typing import Any

from spotflow.digest import digest
from spotflow.errors import Fault, InputError, SpotflowError
from spotflow.version import __version__
from spotflow.workflow.pools.engines import WORKER_ENGINES
from spotflow.workflow.pools.local import Finished, T, Tasks, numbered

_PATIENCE = 5
_SIMULATING = ("data", "network", "transport", "impacts", "kernels")


def check_address(address: str) -> None:
    found = re.fullmatch(r"((tcp|tls)://)?(\[[0-9a-fA-F:]+\]|[\w.-]+):(\d{1,5})", address)
    if not found or int(found[4]) > 65535:
        raise InputError(Fault(f"'{address}' is not a scheduler's address", hint="Write tcp://HOST:PORT."))


@functools.cache
def build() -> str:
    """This version, and a hash of the code that simulates: a checkout may differ under one version."""
    package = Path(__file__).parents[2]
    sources = sorted(path for part in _SIMULATING for path in (package / part).rglob("*.py"))
    return f"{__version__} (build {digest([path.read_text(encoding='utf-8') for path in sources])[:8]})"


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise SpotflowError(
            '--scheduler needs Dask. In the checkout, run: pip install ".[cluster]"'
        ) from None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Mismatched versions")  # those that matter are checked below
        try:
            client = Client(address, timeout=_PATIENCE)
        except (OSError, TimeoutError):
            cause = f"no Dask scheduler answered at {address} within {_PATIENCE} s"
            raise SpotflowError(
                f"{cause}.\n    Check the address, and that 'dask scheduler' runs there."
            ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise SpotflowError(
                f"the scheduler has no workers. Start some with: dask worker {address}"
            ) from None
        _check_versions(client)
        try:
            yield client
        finally:
            if client.status == "running":
                with contextlib.suppress(OSError):
                    client.run(_release, on_error="ignore")


def _check_versions(client: Any) -> None:
    def their_build() -> str:  # nested, so that it travels whole to a worker that has no spotflow
        try:
            from spotflow.workflow.pools.dask import build
        except ImportError:
            return "not installed"
        return build()

    def main(packages: dict[str, str]) -> dict[str, str]:
        return {"python": packages["python"].rsplit(".", 3)[0], "distributed": packages["distributed"]}

    versions = client.get_versions()
    ours = main(versions["client"]["packages"])
    for who, theirs in {"the scheduler": versions["scheduler"], **versions["workers"]}.items():
        for package, version in main(theirs["packages"]).items():
            if version != ours[package]:
                raise _mismatch(who, package, version, ours[package])
    for who, version in client.run(their_build).items():
        if version != build():
            raise _mismatch(who, "spotflow", version, build())


def _mismatch(who: str, package: str, theirs: str, ours: str) -> SpotflowError:
    return SpotflowError(
        f"version mismatch: {package} is {theirs} on {who}, but {ours} here.\n"
        "    Install the same version everywhere, and restart the workers."
    )


def _checked(wanted: str, number: int, function: Callable[..., T], *arguments: Any) -> tuple[int, T]:
    if (own := build()) != wanted:  # a worker may join after the first check
        raise _mismatch("a worker", "spotflow", own, wanted)
    try:
        return numbered(number, function, *arguments)
    except OSError as error:  # on the client it could not be told from a lost connection
        raise SpotflowError(f"a worker on {socket.gethostname()} failed: {error}") from error


def _release() -> None:
    WORKER_ENGINES.close()


def on_cluster(
    function: Callable[..., T], tasks: Tasks, client: Any, shared: Sequence[object] = ()
) -> Finished[T]:
    """The `shared` arguments go to each worker once. Dask runs a lost worker's tasks again on the others.

    This does without joblib, which runs everything on the client when the cluster has one thread.
    """
    with _explaining_loss(client):
        scattered = client.scatter(list(shared), broadcast=True, hash=False) if shared else []
        ahead = 2 * max(1, sum(client.nthreads().values()))
    sent = dict(zip(map(id, shared), scattered, strict=True))
    waiting = enumerate(tasks)
    running: set[Any] = set()
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        while True:
            for number, task in islice(waiting, ahead - len(running)):
                arguments = [sent.get(id(argument), argument) for argument in task]
                with _explaining_loss(client):
                    future = client.submit(_checked, build(), number, function, *arguments, pure=False)
                    future.add_done_callback(ended.put)
                running.add(future)
            if not running:
                return
            with _explaining_loss(client):
                future = _next_ended(ended, client)
                result = future.result()
            running.remove(future)
            yield result
    finally:
        for future in (*running, *scattered):
            future.release()


def _next_ended(ended: queue.SimpleQueue[Any], client: Any) -> Any:
    while client.status == "running":
        with contextlib.suppress(queue.Empty):
            return ended.get(timeout=0.2)  # on Windows no Ctrl-C ends a wait without a timeout
    raise ConnectionError


@contextlib.contextmanager
def _explaining_loss(client: Any) -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, KilledWorker | CancelledError | OSError):
            raise
        raise SpotflowError(
            f"the cluster lost its workers or its scheduler ({type(error).__name__}).\n"
            "    The incidents that had finished are cached. Run again to go on."
        ) from None
