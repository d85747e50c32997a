"""Finding a table's header, and telling its rows from the titles, comments and totals around them."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from spotflow.reading.columns import Column, Places, TableLayout
from spotflow.reading.fields import SPACE, split
from spotflow.reading.looks import Failed
from spotflow.reading.numbers import is_amount, is_number, is_value, split_currency, to_number
from spotflow.reading.records import Record, Records

ABOVE = 50
"""The most rows that may stand above a header."""
TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|totaal|totale|sum|summe|gesamt|somme|suma)\b ?:?", re.IGNORECASE
)
AMOUNTS = ("money", "count", "weight")


@dataclass(frozen=True)
class Header:
    record: Record
    places: Places
    layout: TableLayout
    separator: str
    typed: bool
    """Whether the table is a text file, which may hold comments."""

    def pick(self, cells: Sequence[str]) -> list[str]:
        """A cell for each of the layout's columns, empty where there is none."""
        return [cells[at] if 0 <= at < len(cells) else "" for at in self._picked]

    @functools.cached_property
    def _picked(self) -> list[int]:
        return [self.places.get(role, [-1])[0] for role in self.layout.roles]

    def spans(self, cells: Sequence[str]) -> bool:
        """Whether these cells line up with the headings."""
        names = self.record.fields
        if self.separator == SPACE:
            return len(cells) == len(names)
        if len(cells) <= len(names) and names[-1]:
            return True
        spare = trimmed(cells)[len(trimmed(names)) :]
        # Past the last heading, digits may be the end of a number that holds a comma.
        return len(trimmed(cells)) <= len(names) and not (
            self.separator == "," and spare and spare[0][:1].isdigit()
        )

    def fits(self, cells: Sequence[str]) -> bool:
        return self.spans(cells) and self.layout.fits(self.pick(cells))

    def cells(self, record: Record) -> list[str]:
        """`#` and `;` are part of a cell, unless the row makes sense only without them."""
        marked = "#" in record.text or ";" in record.text
        if marked and self.typed and self.separator != SPACE and not self.fits(record.fields):
            for separator in (self.separator, SPACE) if self.separator == "\t" else (self.separator,):
                if (bare := split(record.text, separator, self.layout.is_id)) and self.fits(bare):
                    return bare
        return record.fields


def trimmed(cells: Sequence[str]) -> Sequence[str]:
    if cells and cells[-1]:
        return cells
    return cells[: next((at + 1 for at in reversed(range(len(cells))) if cells[at]), 0)]


def is_marked(record: Record) -> bool:
    return record.text.lstrip(" ").startswith(("#", ";")) and not isinstance(record.fields[0], Failed)


def headers(
    rows: Sequence[Record], layout: TableLayout, chosen: Mapping[str, str], separator: str, typed: bool
) -> Iterator[tuple[tuple[int, ...], Header]]:
    """Each row that could be the header, after how well it suits the rows below it."""
    for at, record in enumerate(rows[:ABOVE]):
        places = layout.places(record.fields, chosen)
        if layout.is_met(places) and all(role in places for role in chosen if chosen[role]):
            header = Header(record, places, layout, separator, typed)
            fitting = sum(header.fits(header.cells(row)) for row in rows[at + 1 :])
            if (fitting or not is_marked(record)) and not _is_prose(header, rows[at + 1 :]):
                yield (fitting, len(places), separator != SPACE, len(trimmed(record.fields)), at), header
        elif layout.fits_bare(record.fields) and layout.columns[0].holds(record.fields[0]):
            return  # a row already


def _is_prose(header: Header, below: Sequence[Record]) -> bool:
    """Words between spaces are headings only if rows line up with them, from the next line on."""
    if header.separator != SPACE or not below:
        return False
    words = not any(map(is_value, below[0].fields)) and not header.fits(below[0].fields)
    return (words and len(below[0].fields) > 1) or not any(header.spans(row.fields) for row in below)


def rows_under(header: Header, table: Records) -> Iterator[Record]:
    """With the cells of the layout's columns. Whatever is passed over is a comment, or is told."""
    names, first = trimmed(header.record.fields), header.record.line or 0
    for record in table:
        cells = header.cells(record)
        picked = header.pick(cells)
        if (record.line or 0) < first:
            if not is_marked(record):
                table.warn(
                    record, "this line was taken for a title and skipped", "Start it with # if it is one."
                )
        elif trimmed(cells) == names or (is_marked(record) and _is_comment(header, record, table)):
            continue
        elif not header.spans(cells) and not TOTAL.fullmatch(cells[0]):
            _refuse_width(header, record, table)
        elif swallowed := _swallowed(header, cells):
            cause = f"a cell in double quotes takes in the next line, '{swallowed}', which looks like a row"
            table.fault(record, cause, "Close the quote, or remove it.")
        elif not any(picked):
            table.warn(record, "this line has nothing in the columns that are read, and was skipped")
        else:
            yield record._replace(fields=picked)


def _refuse_width(header: Header, record: Record, table: Records) -> None:
    names, found = trimmed(header.record.fields), len(trimmed(record.fields))
    if len(names) == len(header.places) == 2:
        with table:
            table.expect(record._replace(fields=list(trimmed(record.fields))), *header.places)
        return
    hint = "Put a cell that holds the separator in double quotes." if found > len(names) else ""
    table.fault(record, f"expected {len(names)} fields, as in the header, found {found}", hint)


def _swallowed(header: Header, cells: Sequence[str]) -> str:
    """A stray quote, such as a ditto mark, joins rows into one cell."""
    if not header.typed or "\n" not in "".join(cells):
        return ""
    lines = (line for cell in cells if "\n" in cell for line in cell.split("\n"))
    whole = (line for line in lines if line.count(header.separator) + 1 >= len(header.places) > 1)
    return next((line for line in whole if header.fits(split(line, header.separator))), "")


def _is_comment(header: Header, record: Record, table: Records) -> bool:
    """For a line that opens with `#` or `;`, which may also open a name or follow an empty cell."""
    cells = header.cells(record)
    first = next((c for c in header.layout.columns if header.places.get(c.role) == [0]), Column("", ()))
    fits = header.fits(cells)
    rowlike = fits or (header.spans(cells) and any(map(is_amount, cells[1:])))
    if (first.kind == "key" and first.holds(cells[0])) or (rowlike and not cells[0]):
        return False
    if first.kind == "text" and rowlike:
        if not header.typed or re.match(r"#\d+\W*[^\W\d]", cells[0]):
            return False
        if re.match(r"#\s*\d", cells[0]):
            table.warn(record, "this line was read as a row, not as a comment", "If it is one, delete it.")
            return False
    if rowlike or (not re.match(r"\s*[#;]+(\s|$)", record.text) and len(cells) == len(header.record.fields)):
        hint = "If it is a row, put its first cell in double quotes." if header.typed else ""
        table.warn(record, "this line was taken for a comment, not for a row", hint)
    return True


def drop_extras(table: Records, layout: TableLayout, cells: Mapping[int | None, Sequence[str]]) -> None:
    """Drop a line of units, totals, and notes below the table. `cells` has all of each line's."""
    rows: list[Record] = []
    padded = [layout.padded(record.fields) for record in table]
    last = next((at for at in reversed(range(len(padded))) if layout.fits(padded[at])), len(padded))
    apart, line = False, 0
    for at, (record, fields) in enumerate(zip(table.records, padded, strict=True)):
        filled = [cell for cell in cells[record.line] if cell]
        apart = at > last and (apart or (record.line or 0) - line > 1)
        line = (record.line or 0) + record.text.count("\n")
        labelled = any(map(TOTAL.fullmatch, filled))
        if layout.columns[0].holds(fields[0]):  # which, in a total, may be a count of the rows
            total = labelled and fields[0].isdigit() and _adds_up(rows, fields, layout)
        elif layout.fits(fields):
            total = labelled and (not fields[0] or bool(TOTAL.fullmatch(fields[0])))
        else:
            unlabelled = at > last and all(map(is_amount, filled)) and not fields[0]
            named = any(map(TOTAL.match, [fields[0]] if fields[0] else filled))
            total = labelled or named or (unlabelled and _adds_up(rows, fields, layout))
        if total:
            apart = True
            table.warn(record, "this line was taken for a total and skipped")
        elif apart and len(filled) == 1 and " " in filled[0] and not layout.columns[0].holds(fields[0]):
            table.warn(record, "this line was taken for a note and skipped")
        elif at == 0 < last < len(padded) and _is_units(fields, layout):
            table.warn(record, "this line was taken for units and skipped; no number is converted")
        else:
            rows.append(record)
    table.records = rows


def _is_units(fields: Sequence[str], layout: TableLayout) -> bool:
    pairs = zip(layout.columns, fields, strict=False)
    named = any(cell.strip("-") for column, cell in pairs if column.kind in ("key", "text"))
    return not named and not any(map(is_amount, fields))


def _adds_up(rows: Sequence[Record], fields: Sequence[str], layout: TableLayout) -> bool:
    for at in (at for at, column in enumerate(layout.columns) if column.kind in AMOUNTS):
        texts = [
            split_currency(text)[0] for text in (fields[at], *("".join(r.fields[at : at + 1]) for r in rows))
        ]
        for mark in ".," if is_number(texts[0]) else "":
            total, *parts = (to_number(text, mark) for text in texts if is_number(text))
            if len(parts) > 1 and math.isclose(total, sum(parts), rel_tol=1e-6):
                return True
    return False
