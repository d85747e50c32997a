"""The cells of a workbook, as text."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from spotflow.errors import Fault, InputError
from spotflow.reading.numbers import Stored

MOST_BYTES = 100_000_000
"""Of a table's file, and of a workbook once it is unpacked."""
MOST_CELLS = 10_000_000
"""Of a sheet, from A1 to its last row and column that hold anything."""
Cells = Sequence[Sequence[str]]

_FILLED = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,3})(\d{1,10})["'][^<>]*(?<!/)>(?!</)""")
_ODS_TAG = re.compile(rb"<table:(?:covered-)?(table|table-row|table-cell)(?![-\w])([^<>]*)>")
_REPEATED = re.compile(rb"""-repeated=["'](\d{1,20})""")
_XLSX_ERROR = re.compile(rb"""(<(?:\w+:)?c\s[^<>]*?\bt=["'])e(?=["'])""")
_ODS_ERROR = re.compile(
    rb'(?:\soffice:[-\w]*value[-\w]*="[^"<>]*"){0,3}\scalcext:value-type="error"(?: office:value="")?'
)
_FORMULA = rb"""<c\s(?![^<>]*\bt="str")[^<>]*?\b(r="\w+")[^<>]*(?<!/)><f\b[^<>]*(?:/>|>[^<>]*</f>)"""
_SAVE = "Save the sheet as .xlsx, .ods or CSV."


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def cell_text(value: object) -> str:
    """A whole number has no point, so that the id 119 is `119`."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    whole = isinstance(value, int) or (value.is_integer() and abs(value) < 1e18)
    return Stored(int(value) if whole else repr(float(value)))


def read_sheets(data: bytes, path: Path, wanted: str | None = None) -> dict[str, Cells]:
    """The `wanted` sheet, or else each that is visible and holds anything. Rows count from the first."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        _check_size(data, path)
        with CalamineWorkbook.from_filelike(io.BytesIO(_with_failures_shown(data))) as book:
            sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
            names = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
            if wanted is not None:
                names = [each.name for each in sheets if each.name.strip().lower() == wanted.strip().lower()]
                if not names:
                    hint = f"The sheets are {', '.join(repr(each.name) for each in sheets)}."
                    raise InputError(Fault(f"there is no sheet '{wanted}'", path, hint=hint))
            found: dict[str, Cells] = {}
            for name in names:
                sheet = book.get_sheet_by_name(name)
                if sheet.start:
                    rows = [[cell_text(value) for value in row] for row in sheet.to_python()]
                    found[name] = [*[()] * sheet.start[0], *rows]
            return found
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        cause = f"this is a damaged or locked workbook, or another kind of zip archive ({error})"
        raise InputError(Fault(cause, path, hint=_SAVE)) from None


def _with_failures_shown(data: bytes) -> bytes:
    """The library takes a failed formula for an empty cell, so its row could vanish or mean 'no'."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {part.filename: archive.read(part) for part in archive.infolist()}
    # A program that cannot compute a formula saves no value, or else 0 and a request to compute it.
    zero = b"0?" * (b'fullCalcOnLoad="1"' in parts.get("xl/workbook.xml", b""))
    unsaved = re.compile(_FORMULA + rb"(?:<v\s*/>|<v>%b</v>)?</c>" % zero)
    shown = {
        _XLSX_ERROR: rb"\1str",
        _ODS_ERROR: b' office:value-type="string"',
        unsaved: rb'<c \1 t="str"><v>=(no saved value)</v></c>',
    }
    found = 0
    for name in (name for name in parts if name == "content.xml" or "worksheets/" in name):
        for pattern, text in shown.items():
            parts[name], count = pattern.subn(text, parts[name])
            found += count
    if not found:
        return data
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return copy.getvalue()


def _check_size(data: bytes, path: Path) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > MOST_BYTES:
            cause = f"the workbook unpacks to {size:,} bytes, and the limit is {MOST_BYTES:,}"
            raise InputError(Fault(cause, path, hint="Save the table's sheet as a file of its own."))
        # The library sets memory aside for every cell up to the farthest, so one stray cell could use it all.
        for part in archive.infolist():
            with archive.open(part) as file:
                xml = file.read(part.file_size)
            for extent in _ods_extents(xml) if part.filename == "content.xml" else [_xlsx_extent(xml)]:
                _check_extent(*extent, path)


def _xlsx_extent(xml: bytes) -> tuple[int, int]:
    filled = _FILLED.findall(xml)
    letters = max({column for column, _ in filled}, key=lambda column: (len(column), column), default=b"")
    width = sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
    return max((int(row) for _, row in filled), default=0), width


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
