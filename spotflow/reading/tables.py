"""The one reader of tables, which people keep in text files, workbooks and data frames."""

from __future__ import annotations

import itertools
import json
import math
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from spotflow.errors import Fault, InputError, did_you_mean
from spotflow.files import write_text
from spotflow.reading.amounts import Table
from spotflow.reading.columns import ANY_KEY, Column, TableLayout
from spotflow.reading.encodings import decode, reading, spell
from spotflow.reading.fields import SPACE, IsId, split_cells
from spotflow.reading.numbers import is_amount, is_value
from spotflow.reading.records import Fits, Record, Records, declared_separator, split_lines
from spotflow.reading.rows import ABOVE, TOTAL, Header, drop_extras, headers, is_marked, rows_under, trimmed
from spotflow.reading.sheets import SheetTable, has_rows, named_rows, with_tall_headings
from spotflow.reading.workbooks import MOST_BYTES, Cells, Sheet, is_workbook, read_sheets

K = TypeVar("K", bound=Hashable)
_SAMPLE = 200
_SCALED = re.compile(r"(?<!\d\d)000|thousand|million|\bk(usd|eur|gbp)?\b", re.IGNORECASE)


@dataclass(frozen=True)
class TableSource:
    """A table, and what the user says of how to read it."""

    path: Path
    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """Headings, by role."""
    decimal: str | None = None
    cells: Cells | None = None
    """Those of a data frame, which `path` only names."""
    tell: Callable[[Fault], object] | None = None
    """Takes the warnings in place of Python, so that they can stay with the results."""

    def __str__(self) -> str:
        return str(self.path)


def is_whole(text: str) -> bool:
    return re.fullmatch(r"[-+]?\d+(\.0*)?", text) is not None


def read_table(
    source: Path | TableSource, layout: TableLayout, bare: tuple[Fits, IsId] | None = None
) -> Table:
    """Under a header, each record has a field for each of the layout's columns.

    With none, the records are as TEVA-SPOT takes them. `bare` knows those, if they are not the layout's.
    """
    source = TableSource(source) if isinstance(source, Path) else source
    for role in (role for role in source.columns if role not in layout.roles):
        hint = f"It takes {', '.join(layout.roles)}."
        raise InputError(Fault(f"'columns' names '{role}', which this table does not have", hint=hint))

    fits, _ = plain = bare or (layout.fits_bare, layout.is_id)
    data = b"" if source.cells is not None else _contents(source.path)
    sheet = None
    sheets: list[Sheet] = []
    if source.cells is not None or is_workbook(data):
        sheets = read_sheets(data, source.path, source.sheet) if data else [Sheet("", source.cells or ())]
        records, header, sheet = _from_sheets(source, sheets, layout, plain)
        guesses = [records.records]
    elif source.sheet is not None:
        cause = "this is not a workbook, so it has no sheets"
        raise InputError(Fault(cause, source.path, hint="Remove 'sheet'."))
    else:
        records, header, guesses = _from_text(source, data, layout, plain)
    table = Table(records, layout.columns, source.decimal, source.tell)
    if sheet:
        _tell_of_sheets(table, [s for s in sheets if s is not sheet and has_rows(s, layout, header)], sheet)
        SheetTable(table, sheet, layout, header).take_shown_ids()
    header = header and _settled(header, table, source.columns)
    if shown := sheet and SheetTable(table, sheet, layout, header):
        shown.take_shown_cells()
    whole = {record.line: record.fields for record in table}
    if header:
        table.headings = {role: header.record.fields[at] for role, (at,) in header.places.items()}
        table.records = list(rows_under(header, table))
        _check_commas(header, table, whole)
    elif source.columns or not any(map(fits, whole.values())):
        _refuse_headings(table, guesses, layout, source.columns)
    if not header and not bare:
        table.skip_header(lambda text: layout.columns[0].holds(text) or is_amount(text))
    if header or not bare:
        drop_extras(table, layout, whole)
    if shown:
        shown.tell_of_look()
    table.strip_currencies()
    return table


def _contents(path: Path) -> bytes:
    with reading(path) as file:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(
                Fault(f"the file is larger than {MOST_BYTES:,} bytes, the limit for a table", path)
            )
        return file.read()


def _from_text(
    source: TableSource, data: bytes, layout: TableLayout, bare: tuple[Fits, IsId]
) -> tuple[Records, Header | None, list[list[Record]]]:
    """The records under the separator that suits a header best, and the first records under each."""
    decoded = decode(data, source.path)
    declared, text = declared_separator(decoded.text)

    def rows(separator: str, most: int | None = None) -> list[Record]:
        if separator == SPACE:
            return split_lines(text.split("\n", most or -1)[:most], SPACE, bare[1])
        return [Record(*row) for row in itertools.islice(split_cells(text, separator), most)]

    samples = {separator: rows(separator, _SAMPLE) for separator in declared or ",;\t "}
    found = [
        each for s, sample in samples.items() for each in headers(sample, layout, source.columns, s, True)
    ]
    if not found:
        return Records.parse(source.path, decoded, *bare), None, list(samples.values())
    header = max(found, key=lambda each: each[0])[1]
    return Records(source.path, rows(header.separator), header.separator, decoded.guessed), header, []


def _from_sheets(
    source: TableSource, sheets: Sequence[Sheet], layout: TableLayout, bare: tuple[Fits, IsId]
) -> tuple[Records, Header | None, Sheet]:
    def best(rows: Sequence[Record]) -> Header | None:
        found = headers(rows, layout, source.columns, "\t", False)
        return max(found, key=lambda each: each[0], default=(0, None))[1]

    visible = [sheet for sheet in sheets if not sheet.hidden]
    tables: dict[str, tuple[Records, Header | None, Sheet]] = {}
    for sheet in visible or [Sheet("", ())]:
        path = Path(f"{source.path} [{sheet.name}]") if len(visible) > 1 else source.path
        lines = enumerate(sheet.cells, 1)
        rows = [Record(n, " | ".join(trimmed(row)), list(row)) for n, row in lines if any(row)]
        header = best(rows[:_SAMPLE])
        # Headings in two rows, with some merged over both, count as one row if that finds more columns.
        tall = best(with_tall_headings(sheet, rows[:_SAMPLE])) if sheet.merged else None
        if tall and (not header or _takes_in(tall, header)):
            header = tall
            rows = [tall.record if row.line == tall.record.line else row for row in rows]
        if not header:
            rows = [r._replace(fields=list(trimmed(r.fields))) for r in rows]
            rows = [r for r in rows if not is_marked(r) or bare[1](0, r.fields[0])]
        tables[sheet.name] = Records(path, rows, "\t"), header, sheet
    suited = [
        n
        for n, (rows, header, _) in tables.items()
        if header or any(bare[0](r.fields) for r in rows.records[:ABOVE])
    ]
    if len(suited) > 1:
        cause = f"the sheets {_quoted(suited)} could each be the table"
        hint = (
            f"Choose one in the study, as in {{file: {source.path.name}, sheet: {suited[0]}}}. "
            "If they are parts of one table, move them to one sheet."
        )
        raise InputError(Fault(cause, source.path, hint=hint))
    return tables[suited[0] if suited else max(tables, key=lambda name: len(tables[name][0].records))]


def _takes_in(header: Header, other: Header) -> bool:
    same_row = header.record.line == other.record.line
    return set(header.places) >= set(other.places) and (same_row or len(header.places) > len(other.places))


def _tell_of_sheets(table: Table, others: Sequence[Sheet], read: Sheet) -> None:
    for sheet in others:
        lines = [line for line, row in enumerate(sheet.cells, 1) if any(row)]
        cause = (
            f"the {'hidden ' * sheet.hidden}sheet '{sheet.name}' was not read, "
            f"but its {named_rows(lines)} may belong to the table"
        )
        hint = "In a study, 'sheet' chooses one, and ends this warning."
        table.warn(None, cause, f"If so, move that to sheet '{read.name}'. {hint}" if read.name else hint)


def _quoted(names: Sequence[str]) -> str:
    *most, last = (f"'{' '.join(name.split())}'" for name in names)
    return f"{', '.join(most)} and {last}" if most else last


def _choosing(table: Records, role: str, heading: str) -> str:
    name = table.path.name.partition(" [")[0] if table.path else ""
    heading = " ".join(heading.split())
    heading = heading if re.fullmatch(r"\w[\w ()$]*", heading) else json.dumps(heading, ensure_ascii=False)
    return f"{{file: {name}, columns: {{{role}: {heading}}}}}"


def _settled(header: Header, table: Table, chosen: Mapping[str, str]) -> Header:
    """With one column for each role."""
    names, layout, places = header.record.fields, header.layout, dict(header.places)
    below = [record.fields for record in table if (record.line or 0) > (header.record.line or 0)]
    for column in (column for column in layout.columns if column.role in places):
        named = places[column.role]
        held = [at for at in named if any(column.holds(cells[at]) for cells in below if at < len(cells))]
        places[column.role] = named = held or named
        if len(named) > 1:
            cause = f"the columns {_quoted([names[at] for at in named])} could each be the {column.role}"
            example = _choosing(table, column.role, names[named[-1]])
            hint = f"Rename or delete all but one, or choose in the study, as in {example}."
            raise table.refusal(header.record, cause, hint)
        # A list's own numbering, beside coordinates, is no node id.
        rest = set(places) - {column.role}
        if not held and names[named[0]].lower() == "id" and layout.is_met(rest) and column.role not in chosen:
            del places[column.role]
    for column in (c for c in layout.columns if c.kind in ("money", "count") and c.role in places):
        if _SCALED.search(heading := names[places[column.role][0]]):
            table.warn(
                header.record, f"the numbers under {_quoted([heading])} are taken as they stand, unscaled"
            )
    read = [at for (at,) in places.values()]
    if not chosen and (others := [name for at, name in enumerate(names) if name and at not in read]):
        cause = (
            f"only the columns {_quoted([names[at] for at in read])} were read, not {_quoted(others[:20])}"
        )
        table.warn(header.record, cause, "In a study, 'columns' chooses by heading, and ends this warning.")
    return replace(header, places=places)


def _refuse_headings(
    table: Table, guesses: Sequence[Sequence[Record]], layout: TableLayout, chosen: Mapping[str, str]
) -> None:
    """Raise an error if the table has a header, but not the one that is needed."""
    rows = [r for guess in guesses for r in guess[:ABOVE] if not any(c and is_value(c) for c in r.fields)]
    rows = [row for row in rows if not row.text.lstrip().startswith("#") or len(row.fields[0]) == 1]
    keys = [column.holds for column in layout.columns if column.kind == "key"]
    rows = [
        row for row in rows if not any(holds(cell) for holds in keys for cell in row.fields if cell != "#")
    ]
    if len(guesses) > 1 and not chosen:  # words are no columns
        rows = [row for row in rows if row.fields != row.text.split()]
    row = max(
        rows,
        key=lambda r: (len(layout.places(r.fields, {})), r.fields != r.text.split(), len(trimmed(r.fields))),
        default=None,
    )
    names = [name for name in row.fields if name] if row else []
    places = layout.places(row.fields, chosen) if row else {}
    for role, heading in chosen.items():
        if heading and role not in places:
            others = f"The headings are {_quoted(names[:20])}." if names else "The table has no header."
            raise table.refusal(
                row, f"there is no column '{heading}'", did_you_mean(heading, names) or others
            )
    if chosen or len(names) > layout.bare_width:
        role = next(
            (role for role in (layout.needs or [layout.roles])[0] if role not in places), layout.roles[0]
        )
        hint = f"Head it '{role}', or choose it in the study, as in {_choosing(table, role, 'its heading')}."
        raise table.refusal(row, f"cannot tell which column holds the {role}", hint)


def _check_commas(header: Header, table: Table, whole: Mapping[int | None, Sequence[str]]) -> None:
    """`J1,12,000` lines up with `node,cost,note`, and would cost 12."""
    amounts = (c for c in header.layout.columns if c.kind in ("money", "count") and c.role in header.places)
    for (at,) in (header.places[column.role] for column in amounts if header.separator == ","):
        pairs = [(record, ",".join([*whole[record.line], "", ""][at : at + 2])) for record in table]
        cut = [(r, text) for r, text in pairs if re.fullmatch(r"\D?[1-9]\d{0,2},\d{3}(\.\d+)?", text)]
        numbers = sum(is_amount(text.rpartition(",")[2]) for _, text in pairs) if cut else 0
        if cut and numbers == len(cut) and (numbers < len(pairs) or any(",0" in text for _, text in cut)):
            record, text = cut[0]
            cause = f"'{text}' was read as {text.partition(',')[0]} and a cell of the next column"
            table.warn(record, cause, f"If it is one number, write {text.replace(',', '')}.")


def pair_records(
    source: Path | TableSource, key: tuple[str, str], is_key: Callable[[str], bool] | None, value: Column
) -> Table:
    """Rows of key and value. `key` is its role and usual heading. With no `is_key`, any text may be one."""

    def fits(fields: Sequence[str]) -> bool:
        known = is_key(fields[0]) if is_key else fields[0] and not TOTAL.fullmatch(fields[0])
        return bool(known) and is_amount(fields[1])

    column = Column(
        key[0], (key[1], *ANY_KEY), "key", is_key or (lambda text: bool(re.match(r"#[^,;]*\d", text)))
    )
    table = read_table(source, TableLayout((column, value), fits))
    if not is_key:
        # `#12 40` may be a key with its number, or a line put out of use.
        marked = [r for r in table if r.text.lstrip().startswith("#") and r.fields[0].startswith("#")]
        for record in (record for record in marked if len(record.fields) == 2 and fits(record.fields)):
            table.warn(record, "this line was taken for a comment", "Put an id like this in double quotes.")
        lines = {record.line for record in marked}
        table.records = [record for record in table if record.line not in lines]
    return table


def read_pairs(
    records: Records, names: tuple[str, str], key: Callable[[Record], K], high: float = math.inf
) -> dict[K, float]:
    """Each key's number, from 0 to `high`. A key may come again only with the same number."""
    values: dict[K, float] = {}
    lines: dict[K, int | None] = {}
    for record in records:
        with records:
            records.expect(record, *names)
            found, value = key(record), records.number(record, 1, f"the {names[1]}", 0, high)
            if values.setdefault(found, value) != value:
                cause = f"{names[0]} '{record.fields[0]}' has another {names[1]} on line {lines[found]}"
                raise records.fault(record, cause, "Keep one of the two lines.")
            if lines.setdefault(found, record.line) != record.line:
                cause = f"{names[0]} '{record.fields[0]}' repeats line {lines[found]}, and counts once"
                records.warn(record, cause)
    records.finish(needs=f"lines of {names[0]} and {names[1]}")
    return values


def write_pairs(path: Path, pairs: Iterable[tuple[object, float]]) -> None:
    write_text(path, "".join(f"{key} {spell(value)}\n" for key, value in pairs))
