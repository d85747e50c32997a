"""A run's progress and warnings on the terminal."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator

from rich import progress as bars

from spotflow.placement.problem import Solution
from spotflow.terminal.command import printable
from spotflow.terminal.printing import console, number, show, text, warning
from spotflow.workflow.progress import Progress, Task

_LOG_EVERY = 30


class TerminalProgress(Progress):
    """Bars on a terminal. In a log, a line now and then for what takes long."""

    def __init__(self, quiet: bool = False) -> None:
        """If it is `quiet`, it shows only warnings."""
        super().__init__()
        self._console = console(stderr=True)
        self._console.quiet = quiet
        self._bars = bars.Progress(
            bars.SpinnerColumn(),
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(bar_width=20),
            bars.TextColumn("{task.fields[state]}", markup=False),
            bars.TimeRemainingColumn(compact=True),
            console=self._console,
            transient=True,
            refresh_per_second=4,
            disable=not self._console.is_terminal,
        )

    def __enter__(self) -> TerminalProgress:
        if self._console.is_terminal:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._console.is_terminal:
            self._bars.stop()

    def say(self, message: str) -> None:
        self._console.print(text(message), soft_wrap=True)

    def warn(self, message: str) -> None:
        """With the summary, so that a log of it holds them too."""
        live = self._bars.live.is_started
        if live:
            self._bars.stop()
        show(warning(message))
        if live:
            self._bars.start()

    @contextlib.contextmanager
    def task(self, label: str, total: int | None = None) -> Iterator[Task]:
        id = self._bars.add_task(printable(label), total=total, state=f"0 of {total:,}" if total else "")
        try:
            yield _Bar(self, self._bars, id, label, total or 0)
        finally:
            self._bars.remove_task(id)


class _Bar(Task):
    def __init__(
        self, owner: Progress, display: bars.Progress, id: bars.TaskID, label: str, total: int
    ) -> None:
        self._owner, self._display, self._id, self._label, self._total = owner, display, id, label, total
        self._done = 0
        self._start = self._logged = time.monotonic()

    def advance(self, count: int) -> None:
        self._done += count
        left = (time.monotonic() - self._start) * (self._total / self._done - 1)
        self._update(f"{self._done:,} of {self._total:,}", f", about {left:,.0f} s left")

    def best(self, value: float | None, lower_bound: float | None, is_share: bool = False) -> None:
        gap = Solution("feasible", value=value, lower_bound=lower_bound, is_share=is_share).gap
        state = f"best {number(value)}, bound {number(lower_bound)}"
        self._update(state if gap is None else f"{state}, gap {max(gap, 0):.2%}")

    def _update(self, state: str, more: str = "") -> None:
        self._display.update(self._id, completed=self._done, state=state)
        if self._display.disable and time.monotonic() - self._logged > _LOG_EVERY:
            self._logged = time.monotonic()
            self._owner.say(f"{self._label}: {state}{more}")
