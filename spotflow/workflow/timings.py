"""Where the time goes, more finely than by stage."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Iterator


class Timings:
    def __init__(self) -> None:
        self._turn = threading.Lock()
        self.seconds: dict[str, float] = {}
        """On the clock, summed over the threads that did each kind of work."""

    @contextlib.contextmanager
    def of(self, work: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        with self._turn:
            self.seconds[work] = self.seconds.get(work, 0) + time.perf_counter() - start
