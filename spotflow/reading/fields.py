"""Splitting a line into fields, at white space or at a spreadsheet's separator."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

from spotflow.reading.numbers import is_number

IsId = Callable[[int, str], bool]
"""Given a field's position and a text like `#12`, whether that is an id and not a comment."""

SPACE = " "
_QUOTED = r'"((?:[^"]|"")*)"'
_SPACED = re.compile(rf"\s*(?:{_QUOTED}(?=[\s;]|$)|([^\s;]+))")
_CELLS = {
    mark: re.compile(rf"[^\S{mark}]*(?:{_QUOTED}[^\S{mark}]*|([^{mark}]*))(?:{mark}|$)") for mark in ",;\t"
}
_SPECIAL = re.compile('[";#]')


def no_ids(position: int, text: str) -> bool:
    return False


def split(line: str, separator: str = SPACE, is_id: IsId = no_ids) -> list[str]:
    """A line's fields, without quotes, comments, or empty cells at the end."""
    if separator == SPACE and not _SPECIAL.search(line):
        return line.split()
    if line.lstrip().startswith(";") and not (separator == ";" and _lacks_first_cell(line)):
        return []
    pattern = _SPACED if separator == SPACE else _CELLS[separator]
    fields: list[str] = []
    at = 0
    while at < len(line) and (match := pattern.match(line, at)):
        at = match.end()
        if match[1] is not None:
            fields.append(match[1].replace('""', '"'))
            continue
        text, comment, _ = match[2].partition(";")
        text = text.strip()
        if text.startswith("#") and not (text.split()[0].strip("#") and is_id(len(fields), text)):
            break
        fields.append(text)
        if comment:
            break
    while separator != SPACE and fields and not fields[-1]:
        fields.pop()
    return fields


def split_cells(text: str, separator: str) -> Iterator[tuple[int, str, list[str]]]:
    """The line, text and cells of each row with any, as a spreadsheet saves them: nothing is a comment."""
    blank = rf"[^\S\n{separator}]*+"
    cell = re.compile(rf'{blank}(?:"((?:[^"]++|"")*+)"{blank}|([^\n{separator}]*+))({separator}|\n|\Z)')
    line, start, cells = 1, 0, []
    for match in cell.finditer(text):
        cells.append(match[2].strip() if match[1] is None else match[1].replace('""', '"'))
        if match[3] != separator:
            row = text[start : match.start(3)]
            if any(cells):
                yield line, row, cells
            line, start, cells = line + row.count("\n") + 1, match.end(), []


def _lacks_first_cell(line: str) -> bool:
    """Whether a line that opens with a semicolon is a row like `;500`, and no comment."""
    return is_number(line.strip().strip(";").strip())
