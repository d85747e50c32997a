"""How a run tells of its progress. This one says nothing; the terminal has its own."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator


class Task:
    def advance(self, count: int) -> None:
        """This many more incidents are done."""

    def best(self, value: float | None, lower_bound: float | None, is_share: bool = False) -> None:
        """A solver's state. It may come from any thread."""


class Progress:
    def __init__(self) -> None:
        self._told: set[str] = set()

    def say_once(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self.say(message)

    def warn_once(self, message: str) -> None:
        """A variant keeps the warnings that it shares with its study, but they are shown once."""
        if message not in self._told:
            self._told.add(message)
            self.warn(message)

    @contextlib.contextmanager
    def task(self, label: str, total: int | None = None) -> Iterator[Task]:
        yield Task()

    def say(self, message: str) -> None:
        """What a wait is for."""

    def warn(self, message: str) -> None:
        """One of the results' warnings, as soon as it is known."""
