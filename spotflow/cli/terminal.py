"""Printing with Rich. Users' text is never read as markup, and cannot steer the terminal."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from pathlib import Path

from rich import progress as bars
from rich.console import Console
from rich.text import Text

from spotflow.cli.guard import printable
from spotflow.report import wording
from spotflow.workflow.progress import Progress, Task

_LOG_EVERY = 30
_GAP = "  "
_NARROWEST = 14


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def text(content: object, style: str = "") -> Text:
    return Text(printable(str(content)), style)


def show(*lines: str | Text) -> None:
    """Nothing is wrapped here, so that a script can search for a path or a reason."""
    out = console()
    for line in lines:
        out.print(text(line) if isinstance(line, str) else line, soft_wrap=True)


def table(headers: Sequence[str], rows: Iterable[Sequence[str | Text]], indent: int = 2) -> Text:
    """A header that starts with `>` is over numbers. Long text wraps; a number is never cut or broken."""
    out, numeric = console(), [header.startswith(">") for header in headers]
    titles = [[text(header.lstrip(">"), "dim") for header in headers]] if any(headers) else []
    cells = titles + [[cell if isinstance(cell, Text) else text(cell) for cell in row] for row in rows]
    widths = [max(cell.cell_len for cell in column) for column in zip(*cells, strict=True)]
    for _ in range(indent + sum(widths) + len(_GAP) * (len(widths) - 1) - out.width):
        width, widest = max((0 if numeric[at] else width, at) for at, width in enumerate(widths))
        widths[widest] -= width > _NARROWEST
    lines = []
    for row in cells:
        wrapped = [
            cell.wrap(out, max(width, 1), overflow="fold") for cell, width in zip(row, widths, strict=True)
        ]
        for parts in zip_longest(*wrapped):
            aligned = [part or Text() for part in parts]
            for part, right, width in zip(aligned, numeric, widths, strict=True):
                part.align("right" if right else "left", width)
            lines.append(Text(" " * indent) + Text(_GAP).join(aligned))
            lines[-1].rstrip()
    return Text("\n").join(lines)


def paragraph(content: str | Text, indent: int = 2) -> Text:
    return table([""], [[content]], indent)


def warning(message: str) -> Text:
    return table(["", ""], [[text("warning:", "yellow"), message]], 0)


def title(content: str) -> Text:
    return paragraph(text(content, "bold"), 0)


def number(value: float | None) -> str:
    return f"{value:.4e}" if value and abs(value) >= 1e9 else wording.number(value, 6)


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

    def best(self, value: float | None, lower_bound: float | None) -> None:
        self._update(f"best {number(value)}, bound {number(lower_bound)}")

    def _update(self, state: str, more: str = "") -> None:
        self._display.update(self._id, completed=self._done, state=state)
        if self._display.disable and time.monotonic() - self._logged > _LOG_EVERY:
            self._logged = time.monotonic()
            self._owner.say(f"{self._label}: {state}{more}")
