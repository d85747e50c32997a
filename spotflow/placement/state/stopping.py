"""When a solve has to end early."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

OnProgress = Callable[[float | None, float | None], None]
"""Takes the best value and the lower bound."""


STOPPED = "Stopped before the end."
TIMED_OUT = "Stopped at the time limit."


class _Halt(Exception):
    pass


class Watch:
    """The time limit and the stop signal. Solvers call `check` often, inside a `guard`."""

    def __init__(self, time_limit: float | None = None, stop: threading.Event | None = None) -> None:
        self._deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
        self._stop = stop
        self._interrupted = False
        self.halted = False
        """Whether any work was cut short."""

    @property
    def remaining(self) -> float:
        return self._deadline - time.monotonic()

    @property
    def stopped(self) -> bool:
        return self._interrupted or (self._stop is not None and self._stop.is_set())

    @property
    def due(self) -> bool:
        return self.stopped or self.remaining <= 0

    def check(self) -> None:
        if self.due:
            self.halt()

    def interrupt(self) -> None:
        self._interrupted = True

    def halt(self) -> NoReturn:
        raise _Halt

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Leave the block quietly at a halt or at Ctrl-C."""
        try:
            yield
        except _Halt:
            self.halted = True
        except KeyboardInterrupt:
            self.halted = self._interrupted = True
