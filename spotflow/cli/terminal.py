"""Printing with Rich. Users' text is never read as markup, and cannot steer the terminal."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rich import progress as bars
from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from spotflow.cli.guard import printable
from spotflow.report import wording
from spotflow.workflow.progress import Progress, Task

_LOG_EVERY = 30


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def text(content: object, style: str = "") -> Text:
    return Text(printable(str(content)), style)


def indented(content: RenderableType, depth: int = 2) -> RenderableType:
    return Padding(text(content) if isinstance(content, str) else content, (0, 0, 0, depth), expand=False)


def show(*parts: RenderableType) -> None:
    """With no blanks at the ends of lines, which a log would keep."""
    out = console()
    with out.capture() as captured:
        for part in parts:  # plain lines are not wrapped, so that paths and reasons can be searched
            out.print(text(part) if isinstance(part, str) else part, soft_wrap=isinstance(part, str))
    out.file.write("".join(line.rstrip(" ") + "\n" for line in captured.get().splitlines()))
    out.file.flush()


def table(headers: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> Table:
    """A header that starts with `>` is over numbers. Cells wrap, and are never cut."""
    grid = Table(box=None, pad_edge=False, header_style="dim", show_header=any(headers))
    for header in headers:
        numeric = header.startswith(">")
        grid.add_column(
            header.lstrip(">"), justify="right" if numeric else "left", overflow="fold", no_wrap=numeric
        )
    for row in rows:
        grid.add_row(*(cell if isinstance(cell, Text) else text(cell) for cell in row))
    return grid


def number(value: float | None) -> str:
    return wording.number(value, 6)


def shown(path: Path) -> str:
    return os.path.relpath(path) if path.absolute().is_relative_to(Path.cwd()) else str(path)


class TerminalProgress(Progress):
    """Bars on a terminal. In a log, a line now and then for what takes long."""

    def __init__(self) -> None:
        self._console = console(stderr=True)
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

    def best(self, value: float | None, lower_bound: float | None) -> None:
        self._update(f"best {number(value)}, bound {number(lower_bound)}")

    def _update(self, state: str, more: str = "") -> None:
        self._display.update(self._id, completed=self._done, state=state)
        if self._display.disable and time.monotonic() - self._logged > _LOG_EVERY:
            self._logged = time.monotonic()
            self._owner.say(f"{self._label}: {state}{more}")
