"""Printing with Rich. Users' text is never read as markup, and cannot steer the terminal."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from pathlib import Path

from rich.console import Console
from rich.text import Text

from spotflow.report import wording
from spotflow.terminal.command import printable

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
    titles = (
        [[text(header.lstrip(">"), "dim") for header in headers]]
        if any(header.lstrip(">") for header in headers)
        else []
    )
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
