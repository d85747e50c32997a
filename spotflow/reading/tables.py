"""Tables of a key and a number, which people often keep in spreadsheets."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from spotflow.files import write_text
from spotflow.reading.encodings import spell
from spotflow.reading.fields import SPACE
from spotflow.reading.numbers import is_number
from spotflow.reading.records import Record, Records

K = TypeVar("K", bound=Hashable)

_KEY_COLUMN = re.compile(
    r"(node|junction|incident|event|scenario|class)s?[ _-]?(id|index|name|label|number)?|id|index",
    re.IGNORECASE,
)


def is_whole(text: str) -> bool:
    return re.fullmatch(r"[-+]?\d+(\.0*)?", text) is not None


def pair_records(path: Path, is_key: Callable[[str], bool] | None, value_name: str) -> Records:
    """Rows of key and value. With no `is_key`, any text may be a key.

    A header may put the columns in another order, or among others: `value_name` is a pattern for the value's.
    """

    def columns(names: Sequence[str]) -> tuple[int, int] | None:
        keys = [at for at, name in enumerate(names) if _KEY_COLUMN.fullmatch(name)]
        values = [at for at, name in enumerate(names) if re.search(value_name, name, re.IGNORECASE)]
        if len(names) == 2 and len(keys) == 1:
            return keys[0], 1 - keys[0]
        return (keys[0], values[0]) if len(keys) == len(values) == 1 else None

    def fits(fields: Sequence[str]) -> bool:
        return len(fields) == 2 and (not is_key or is_key(fields[0])) and is_number(fields[1])

    records = Records.read(
        path,
        lambda f: fits(f) or (len(f) > 2 and bool(columns(f))),
        lambda position, text: position == 0 and (not is_key or is_key(text)),
    )
    if not is_key:
        # `#12 40` may be a key with its number, or a line put out of use.
        marked = {record.line for record in records if record.text.lstrip().startswith("#")}
        for record in records:
            if record.line in marked and fits(record.fields):
                records.warn(
                    record, "this line was taken for a comment", "Put an id like this in double quotes."
                )
        records.records = [record for record in records if record.line not in marked]
    header = records.skip_header(is_key or is_number)
    if header and (chosen := columns(header.fields)):
        _keep_columns(records, header, chosen)
    return records


def _keep_columns(records: Records, header: Record, chosen: tuple[int, int]) -> None:
    width = len(header.fields)
    if width > 2:
        key, value = (header.fields[at] for at in chosen)
        records.warn(header, f"only the columns '{key}' and '{value}' were read")
    for record in records:
        # A row that does not match the header is left for `read_pairs` to refuse. Cells may be empty.
        if len(record.fields) == width or (len(record.fields) < width and records.separator != SPACE):
            cells = record.fields + [""] * width
            record.fields[:] = [cells[at] for at in chosen]
        elif len(record.fields) == 2:
            records.fault(record, f"expected {width} fields, as in the header, found 2")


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
