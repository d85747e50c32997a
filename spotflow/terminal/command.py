"""How every command ends: a message and an exit status, and no traceback without `--debug`."""

from __future__ import annotations

import atexit
import contextlib
import errno
import functools
import gc
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import click

from spotflow.errors import InputWarning, SpotflowError
from spotflow.names import is_too_long

INTERRUPTED = 130
_OPEN_FILES = 10_000
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Control characters are spelled out, so that a user's text cannot steer the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def one_line(text: object) -> str:
    """Also with tabs and line breaks spelled out, so that an id cannot split a cell."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def complain(label: str, message: object) -> None:
    text = printable(str(message))
    click.echo(f"{click.style(label + ':', fg='yellow' if label == 'warning' else 'red')} {text}", err=True)


class Command(click.Command):
    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.params.append(click.Option(["--debug"], is_flag=True, help="Show the traceback of an error."))

    def invoke(self, ctx: click.Context) -> Any:
        debug = ctx.params.pop("debug") or ctx.find_root().params.get("debug")
        for stream in (sys.stdout, sys.stderr):  # an id that the terminal cannot encode is no reason to fail
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        _tune_process()
        try:
            with _input_warnings(), _terminating_as_interrupt():
                return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            if debug:
                raise
            message, status = _explain(error)
            complain("interrupted" if status == INTERRUPTED else "error", message)
            ctx.exit(status)


@functools.cache
def _tune_process() -> None:
    """Saves a quarter of a short run. The Python API leaves its caller's process alone."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # nothing here uses BLAS, whose idle threads spin
    gc.set_threshold(100_000)  # imports make many objects, and all of them stay
    atexit.register(gc.freeze)
    if sys.platform != "win32":  # each mapped cache entry holds a descriptor, and macOS starts with 256
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        if 0 <= soft < wanted:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _explain(error: BaseException) -> tuple[str, int]:
    if isinstance(error, SpotflowError):
        return str(error), error.exit_status
    if isinstance(error, KeyboardInterrupt):
        return "what had finished is kept", INTERRUPTED
    if isinstance(error, MemoryError):
        return "there is not enough memory", 1
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        return f"{where}{error.strerror or error}{_advice(error)}", 1
    return f"{type(error).__name__}: {error}\n    This is a fault in spotflow; --debug shows where.", 1


def _advice(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "\n    Free some disk space (for outputs, cache and temporary files) and run again."
    paths = filter(None, (error.filename, error.filename2))
    if error.errno == errno.ENOENT and any(map(is_too_long, paths)):
        return "\n    The path is too long for Windows. Use a shorter folder, or turn on long paths."
    return ""


@contextlib.contextmanager
def _input_warnings() -> Iterator[None]:
    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        complain("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def _terminating_as_interrupt() -> Iterator[None]:
    """A job scheduler's SIGTERM, or a closed terminal, gets the same clean ending as Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    names = [number for name in ("SIGTERM", "SIGHUP") if (number := getattr(signal, name, None))]
    ending = [number for number in names if signal.getsignal(number) == signal.SIG_DFL]  # nohup stays deaf
    for number in ending:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in ending:
            signal.signal(number, signal.SIG_DFL)
