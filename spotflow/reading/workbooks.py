"""The cells of a workbook, as text."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import ParseError

from spotflow.errors import Fault, InputError
from spotflow.reading.looks import MOST_CELLS, Area, Look, Style, column_letters, column_number
from spotflow.reading.numbers import Stored
from spotflow.reading.ods import ods_looks
from spotflow.reading.xlsx import xlsx_looks

MOST_BYTES = 100_000_000
"""Of a table's file, and of a workbook once it is unpacked."""
Cells = Sequence[Sequence[str]]

_FILLED = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,3})(\d{1,10})["'][^<>]*(?<!/)>(?!</)""")
_ODS_TAG = re.compile(rb"<table:(?:covered-)?(table|table-row|table-cell)(?![-\w])([^<>]*)>")
_REPEATED = re.compile(rb"""-repeated=["'](\d{1,20})""")
_XLSB_RECORD = re.compile(rb"([\x80-\xff]?[\x00-\x7f])([\x80-\xff]{0,3}[\x00-\x7f])")
_XLSX_ERROR = re.compile(rb"""(<(?:\w+:)?c\s[^<>]*?\bt=["'])e(?=["'])""")
_XLSX_NO_DATE = re.compile(
    rb"""(<(?:\w+:)?c(?=\s)[^<>]*?)\ss=["']\d+["']"""
    rb"(?=[^<>]*+(?<!/)>\s*+(?:<(?:\w+:)?f\b[^<>]*+>(?:[^<>]*+</(?:\w+:)?f>)?\s*+)?"
    rb"<(?:\w+:)?v>(?!-?\d{0,5}(?:\.\d*)?(?:[eE]-\d+)?<))"
)
"""The style of a cell whose number is too large for a date."""
_SAVE = "Save the sheet as .xlsx, .ods or CSV."


@dataclass
class Sheet:
    """Its rows count from 1, and its columns from the first that holds anything."""

    name: str
    cells: Cells
    hidden: bool = False
    left: int = 0
    """How many columns are empty before that first one."""
    look: Look = field(default_factory=Look)
    seen: bool = True
    """Whether its look could be read."""
    merged: Sequence[Area] = ()
    """Cut down to the rows and columns of `cells`."""

    def cell(self, row: int, at: int) -> str:
        return self.cells[row - 1][at] if self.cells[row - 1] else ""

    def style(self, row: int, at: int) -> Style:
        return self.look.style(row, at + self.left)

    def letters(self, at: int) -> str:
        return column_letters(at + self.left)


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def cell_text(value: object) -> str:
    """A whole number has no point, so that the id 119 is `119`."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    whole = isinstance(value, int) or (value.is_integer() and abs(value) < 1e18)
    return Stored(int(value) if whole else repr(float(value)))


def read_sheets(data: bytes, path: Path, wanted: str | None = None) -> list[Sheet]:
    """The `wanted` sheet, or else each that holds anything."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        parts = _unpacked(data, path)
        with CalamineWorkbook.from_filelike(io.BytesIO(_defused(parts) or data)) as book:
            sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
            if wanted is not None:
                hint = f"The sheets are {', '.join(repr(each.name) for each in sheets)}."
                sheets = [each for each in sheets if each.name.strip().lower() == wanted.strip().lower()]
                if not sheets:
                    raise InputError(Fault(f"there is no sheet '{wanted}'", path, hint=hint))
            looks = _looks(
                {name.lower(): part for name, part in parts.items()}, [each.name for each in sheets]
            )
            found = []
            for each in sheets:
                values = book.get_sheet_by_name(each.name)
                hidden = wanted is None and each.visible != SheetVisibleEnum.Visible
                try:
                    rows = [[cell_text(value) for value in row] for row in values.to_python()]
                except BaseException as error:
                    # The library's panic is no Exception, and has no name to import.
                    if type(error).__name__ not in ("OverflowError", "PanicException"):
                        raise
                    if hidden:
                        continue
                    cause = (
                        f"sheet '{each.name}' has a number that is too large for its format of date or time"
                    )
                    hint = "Give the cell another format, or save the workbook as .xlsx."
                    raise InputError(Fault(cause, path, hint=hint)) from None
                sheet = Sheet(
                    each.name, (), hidden, look=looks.get(each.name, Look()), seen=each.name in looks
                )
                if values.start or sheet.look.texts:
                    _lay_out(sheet, rows, values.start, path)
                    found.append(sheet)
            return found
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        cause = f"this is a damaged or locked workbook, or another kind of zip archive ({error})"
        raise InputError(Fault(cause, path, hint=_SAVE)) from None


def _looks(parts: Mapping[str, bytes], names: Sequence[str]) -> dict[str, Look]:
    """Empty for an .xlsb workbook, or for XML that only the library puts up with."""
    # The size of a sheet is checked in its bytes, which entities would get around.
    if any(b"<!ENTITY" in part for name, part in parts.items() if name.endswith((".xml", ".rels"))):
        return {}
    try:
        return ods_looks(parts) if "content.xml" in parts else xlsx_looks(parts, names)
    except (ParseError, LookupError, ValueError):
        return {}


def _lay_out(sheet: Sheet, rows: list[list[str]], start: tuple[int, int] | None, path: Path) -> None:
    """The library takes a failed formula for an empty cell, so its row could vanish or mean 'no'."""
    texts = sheet.look.texts
    above, first = start or (0, min(min(row) for row in texts.values()))
    last = first + len(rows[0]) - 1 if rows else first
    sheet.left = min([first, *map(min, texts.values())])
    right = max([last, *map(max, texts.values())])
    height = max([above + len(rows), *texts])
    _check_extent(height, right + 1, path)
    if (sheet.left, right) != (first, last):
        rows = [[""] * (first - sheet.left) + row + [""] * (right - last) for row in rows]
    cells: list[Sequence[str]] = [*[()] * above, *rows, *[()] * (height - above - len(rows))]
    for line, missed in texts.items():
        old = cells[line - 1] or [""] * (right + 1 - sheet.left)
        cells[line - 1] = [missed.get(column, cell) for column, cell in enumerate(old, sheet.left)]
    sheet.cells = cells
    sheet.merged = [
        Area(
            range(down.start, min(down.stop, height + 1)),
            range(across.start - sheet.left, min(across.stop, right + 1) - sheet.left),
        )
        for down, across in sheet.look.merged
        if down and across and 0 < down.start <= height and sheet.left <= across.start <= right
    ]
    if sum(len(area.rows) * len(area.columns) for area in sheet.merged) > MOST_CELLS:
        raise ValueError("its merged cells overlap")


def _defused(parts: Mapping[str, bytes]) -> bytes | None:
    """A copy, if the library could fail on an error that it does not know, or on a date beyond reach."""
    changed = {
        name: _XLSX_NO_DATE.sub(rb"\1", _XLSX_ERROR.sub(rb"\1str", part))
        for name, part in parts.items()
        if "worksheets/" in name and name.endswith(".xml")
    }
    if all(part == parts[name] for name, part in changed.items()):
        return None
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, changed.get(name, part))
    return copy.getvalue()


def _unpacked(data: bytes, path: Path) -> dict[str, bytes]:
    parts = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > MOST_BYTES:
            cause = f"the workbook unpacks to {size:,} bytes, and the limit is {MOST_BYTES:,}"
            raise InputError(Fault(cause, path, hint="Save the table's sheet as a file of its own."))
        for part in archive.infolist():
            with archive.open(part) as file:
                parts[part.filename] = file.read(part.file_size)
    # The library sets memory aside for every cell up to the farthest, so one stray cell could use it all.
    for name, content in parts.items():
        if name.lower() == "content.xml":
            extents = _ods_extents(content)
        elif re.search(r"worksheets/[^/]*sheet[^/]*\.bin$", name):
            extents = _xlsb_extents(content)
        else:
            extents = iter([_xlsx_extent(content)])
        for extent in extents:
            _check_extent(*extent, path)
    return parts


def _xlsx_extent(xml: bytes) -> tuple[int, int]:
    filled = _FILLED.findall(xml)
    letters = max({column for column, _ in filled}, key=lambda column: (len(column), column), default=b"")
    return max((int(row) for _, row in filled), default=0), column_number(letters.decode()) + 1


def _xlsb_extents(data: bytes) -> Iterator[tuple[int, int]]:
    """Each record opens with its type and size. Type 0 starts a row, and 2 to 11 are cells with a value."""
    at = rows = width = 0
    while head := _XLSB_RECORD.match(data, at):
        kind = head[1][0]
        number = int.from_bytes(data[head.end() : head.end() + 4], "little") + 1
        at = head.end() + sum((byte & 127) << 7 * place for place, byte in enumerate(head[2]))
        if kind == 0:
            rows = number
        elif 2 <= kind <= 11:
            yield rows, (width := max(width, number))


def _ods_extents(xml: bytes) -> Iterator[tuple[int, int]]:
    """Each sheet's rows and columns so far, at each cell that holds anything."""
    rows = column = width = 0
    for tag in _ODS_TAG.finditer(xml):
        repeated = _REPEATED.search(tag[2])
        count = int(repeated[1]) if repeated else 1
        if tag[1] == b"table":
            rows = width = 0
        elif tag[1] == b"table-row":
            rows, column = rows + count, 0
        else:
            column += count
            if b"value" in tag[2] or b"formula" in tag[2]:
                yield rows, (width := max(width, column))


def _check_extent(rows: int, columns: int, path: Path) -> None:
    if rows * columns > MOST_CELLS:
        cause = f"a sheet spans {rows:,} rows and {columns:,} columns, and the limit is {MOST_CELLS:,} cells"
        raise InputError(Fault(cause, path, hint="Delete the stray cells below and beside the table."))
