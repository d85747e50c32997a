"""Tables of a key and a number, which people often keep in spreadsheets."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from spotflow.files import write_text
from spotflow.formats.numbers import is_number
from spotflow.formats.records import Record, Records
from spotflow.formats.text import spell

K = TypeVar("K", bound=Hashable)

_KEY_COLUMN = re.compile(
    r"(node|junction|incident|event|scenario|class)s?[ _-]?(id|index|name|label|number)?|id|index",
    re.IGNORECASE,
)


def is_whole(text: str) -> bool:
    return re.fullmatch(r"[-+]?\d+(\.0*)?", text) is not None


def pair_records(path: Path, is_key: Callable[[str], bool] | None) -> Records:
    """The rows below any header, key first. With no `is_key`, any text may be a key."""

    def fits(fields: Sequence[str]) -> bool:
        return len(fields) == 2 and (not is_key or is_key(fields[0])) and is_number(fields[1])

    records = Records.read(path, fits, lambda position, text: position == 0 and (not is_key or is_key(text)))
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
    if [bool(_KEY_COLUMN.fullmatch(name)) for name in header] == [False, True]:
        for record in records:
            record.fields.reverse()
    return records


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
