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
_LITTLE = 3e8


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


class Effort:
    """The work that a proof may still do, counted so that a unit is about a nanosecond.

    Unlike a time limit, it ends a solve at the same point on every run.
    """

    def __init__(self) -> None:
        self.left = math.inf

    @property
    def spent(self) -> bool:
        return self.left <= 0

    def spend(self, work: float) -> None:
        self.left -= work

    def affords(self, work: float) -> bool:
        """Spend this much. If there is not that much left, the work is not to be begun."""
        self.spend(work)
        return not self.spent

    @contextmanager
    def of(self, work: float | None) -> Iterator[None]:
        """A block with an effort of its own; None has no limit."""
        before, self.left = self.left, math.inf if work is None else work
        try:
            yield
        finally:
            self.left = before

    @contextmanager
    def at_most(self, share: float) -> Iterator[None]:
        """A block that gets only a share of what is left, unless little is."""
        kept = self.left * (1 - share) if _LITTLE < self.left < math.inf else 0.0
        self.left -= kept
        try:
            yield
        finally:
            self.left = max(self.left, 0) + kept
