"""Where a table's sheet shows one thing and stores another: read what it shows, or say what was read."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence

from spotflow.errors import listed
from spotflow.reading.amounts import Table
from spotflow.reading.columns import Column, TableLayout
from spotflow.reading.looks import Area, Failed, as_shown, currency_of
from spotflow.reading.numbers import Priced, Stored
from spotflow.reading.records import Record
from spotflow.reading.rows import ABOVE, AMOUNTS, Header, is_marked
from spotflow.reading.workbooks import Sheet


def with_tall_headings(sheet: Sheet, rows: Sequence[Record]) -> list[Record]:
    """A copy, in which a heading that is merged over several rows stands in each of them."""
    copies = [row._replace(fields=list(row.fields)) for row in rows]
    for area, value, covered in _merges(sheet, copies[:ABOVE]):
        for row in covered:
            _put(row, area.columns.start, value)
    return copies


def has_rows(sheet: Sheet, layout: TableLayout, header: Header | None) -> bool:
    """Whether the table with this header may go on in another sheet."""
    keys = [column.holds for column in layout.columns if column.kind == "key"]
    for line, row in enumerate(sheet.cells, 1):
        if row and layout.fits(header.pick(row) if header else layout.padded(row)):
            return True
        for at, cell in enumerate(row):
            if cell and any(key(cell) or key(as_shown(cell, sheet.style(line, at).format)) for key in keys):
                return True
    return False


def _merges(sheet: Sheet, rows: Sequence[Record]) -> Iterator[tuple[Area, str, Sequence[Record]]]:
    """Each merged cell that holds anything, with its value and those of `rows` that it reaches."""
    lines = [row.line or 0 for row in rows]
    for area in sheet.merged:
        first, last = (bisect.bisect_left(lines, line) for line in (area.rows.start, area.rows.stop))
        if value := sheet.cell(area.rows.start, area.columns.start):
            yield area, value, rows[first:last]


def _put(row: Record, at: int, value: str) -> None:
    row.fields.extend([""] * (at + 1 - len(row.fields)))
    row.fields[at] = value


def named_rows(lines: Iterable[int | None]) -> str:
    """As in `rows 4, 7 to 9`."""
    ordered = sorted({line or 0 for line in lines})
    runs = [
        [line for _, line in run] for _, run in itertools.groupby(enumerate(ordered), lambda p: p[1] - p[0])
    ]
    names = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"row{'s' * (len(ordered) > 1)} {listed(names, 20)}"


class SheetTable:
    """A table, while its records still have all the cells of the sheet's rows."""

    def __init__(self, table: Table, sheet: Sheet, layout: TableLayout, header: Header | None) -> None:
        self.table = table
        self.sheet = sheet
        self.header = header
        self.top = (header.record.line or 0) if header else 0
        self.columns: Mapping[int, Column]
        """What is read from each column of the sheet."""
        if header:
            self.columns = {at: c for c in layout.columns for at in header.places.get(c.role, ())}
        else:  # a rule of locations may name many nodes
            width = max((len(record.fields) for record in table), default=0)
            self.columns = {at: layout.columns[min(at, layout.bare_width - 1)] for at in range(width)}

    def _body(self) -> list[Record]:
        return [record for record in self.table if (record.line or 0) > self.top]

    def _cells(self, *kinds: str) -> Iterator[tuple[Record, int, Column]]:
        """Those of these kinds that hold anything."""
        columns = [(at, column) for at, column in self.columns.items() if column.kind in kinds]
        for record in self._body():
            yield from ((record, at, c) for at, c in columns if at < len(record.fields) and record.fields[at])

    def _warn(self, cause: str, hint: str) -> None:
        self.table.warn(None, f"sheet '{self.sheet.name}' {cause}", hint)

    def take_shown_ids(self) -> None:
        """The number 10 may be shown as `010`. It stays 10 only if there is no such id."""
        doubtful: list[tuple[Record, str, str]] = []
        for record, at, column in self._cells("key"):
            stored = record.fields[at]
            shown = as_shown(stored, self.sheet.style(record.line or 0, at).format)
            # No id is so long, so this holds only for an index, which zeros do not change.
            if shown != stored and column.holds(shown) and not column.holds("0" * 40 + stored):
                record.fields[at] = shown
                if column.holds(stored):
                    doubtful.append((record, stored, shown))
        if doubtful:
            _, stored, shown = doubtful[0]
            rows = named_rows(record.line for record, _, _ in doubtful)
            self._warn(
                f"has formats that show one node's id for another's in {rows}: "
                f"{stored} is shown as '{shown}', and was read as node '{shown}', not '{stored}'",
                "Format the column as text, and type the ids again.",
            )

    def take_shown_cells(self) -> None:
        self._drop_failures()
        self._fill_merged()
        self._check_wide_headings()
        for record, at, _ in self._cells("money"):
            currency = currency_of(self.sheet.style(record.line or 0, at).format)
            if currency and isinstance(record.fields[at], Stored):
                record.fields[at] = Priced.of(record.fields[at], currency)

    def _drop_failures(self) -> None:
        """Otherwise `#N/A` could pass for a comment, and a formula with no value for a note."""
        dropped = set()
        for record in self._body() if self.sheet.look.texts else ():
            cells = [cell for cell in record.fields if cell]
            if all(isinstance(cell, Failed) and cell.startswith("#") for cell in cells):
                cause = f"this row of sheet '{self.sheet.name}' holds only failed formulas, and was skipped"
                self.table.warn(record, cause, "Mend them, or delete the row.")
                dropped.add(record.line)
        for record, at, column in self._cells("key"):
            if isinstance(record.fields[at], Failed) and record.line not in dropped and not is_marked(record):
                self.table.fault(record, f"there is no {column.role} '{record.fields[at]}'")
                dropped.add(record.line)
        self.table.records = [record for record in self.table if record.line not in dropped]

    def _fill_merged(self) -> None:
        rows = [r for r in self._body() if any(c and at in self.columns for at, c in enumerate(r.fields))]
        shared: dict[str, list[Record]] = {}
        for area, value, covered in _merges(self.sheet, rows):
            if area.rows.start <= self.top or not covered:
                continue
            at = area.columns.start
            if at not in self.columns:  # it may be a remark that runs on, or a value for both columns
                at = next((n for n in area.columns if n in self.columns and self.columns[n].holds(value)), -1)
                if at < 0:
                    continue
            elif covered[0].line == area.rows.start:
                value = covered[0].fields[at]  # an id as it is shown
            if self.columns[at].kind in AMOUNTS and len(covered) > 1:
                shared.setdefault(self.columns[at].role, []).extend(covered)
                continue
            for record in covered:
                _put(record, at, value)
        for role, records in shared.items():
            self._warn(
                f"has merged cells for the {role} in {named_rows(r.line for r in records)}. "
                "Such a number may be for each of its rows or for all together, so it was not repeated",
                f"Unmerge them, and give each row its own {role}.",
            )

    def _check_wide_headings(self) -> None:
        body = self._body()
        for area, value, covered in _merges(self.sheet, [self.header.record] if self.header else []):
            first, *others = area.columns
            if covered and first in self.columns and any(any(r.fields[at] for at in others) for r in body):
                letters = self.sheet.letters
                self._warn(
                    f"has the heading '{' '.join(value.split())}' merged over columns {letters(first)} to "
                    f"{letters(others[-1])} of row {self.top}, and only {letters(first)} was read",
                    "Unmerge it, and give each column its own heading.",
                )

    def tell_of_look(self) -> None:
        """Once the table's rows are settled. A filter may be on by chance, so no row is left out."""
        sheet = self.sheet
        lines = [record.line or 0 for record in self.table]
        if not sheet.seen:
            self._warn(
                "is in a form whose hidden or struck-out rows, merged cells, number formats and failed "
                "formulas cannot be seen, so each cell was read as it is stored",
                "Save the workbook as .xlsx, so that they can be checked.",
            )
        if hidden := [line for line in lines if line in sheet.look.hidden_rows]:
            self._warn(
                f"hides {named_rows(hidden)}, but hidden rows are read like any other",
                "Delete the rows that should not count, and show the rest.",
            )
        if struck := [line for line in lines if line in sheet.look.styles and self._is_struck(line)]:
            self._warn(
                f"has struck-out text in {named_rows(struck)}, which was read like any other",
                "Delete what should not count.",
            )
        if sheet.look.strikes_by_rule:
            self._warn(
                "has a conditional format that strikes cells out, but every row was read",
                "Delete the rows that should not count, and the rule.",
            )
        for at, column in self.columns.items():
            if any(at + sheet.left in columns for columns in sheet.look.hidden_columns):
                self._warn(
                    f"hides column {sheet.letters(at)}, from which the {column.role} was read",
                    "Show the column if it should count, or else delete it.",
                )

    def _is_struck(self, line: int) -> bool:
        """People strike out a row's first cell for the whole row, even if that is not read."""
        filled = [at for at, cell in enumerate(self.sheet.cells[line - 1]) if cell]
        return any(
            self.sheet.style(line, at).struck for at in filled if at in self.columns or at == filled[0]
        )
