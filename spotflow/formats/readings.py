"""Tables of readings: a node, a time and a result in each row."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from spotflow.errors import Fault, InputError, did_you_mean
from spotflow.reading.amounts import Table
from spotflow.reading.columns import NODE, Column, TableLayout
from spotflow.reading.moments import BadTime, elapsed_seconds, seconds_in_run
from spotflow.reading.records import Record, Records, positions_of
from spotflow.reading.tables import TableSource, read_table

MOST_READINGS = 20_000
MOST_BYTES = 5_000_000
_YES = ("yes", "y", "positive", "pos", "true", "detected", "1", "1.0", "1,0", "1.00", "1,00")
_NO = ("no", "n", "negative", "neg", "false", "not detected", "0", "0.0", "0,0", "0.00", "0,00")
_RESULTS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)
_NODE, _TIME, _RESULT, _LIMIT, _DATE, _TYPE = range(6)
_OTHER_UNIT = re.compile(r"(\b[uµμn]g|\bg|mcg) ?(/|per)|pp[bt]\b|micro|nano", re.IGNORECASE)
_LAYOUT_HINT = "Keep one table, with columns headed node, time and result, and perhaps limit."


class Row(NamedTuple):
    """One reading, as it was written."""

    node: int
    seconds: int
    positive: bool
    line: int | None
    limit: float | None = None
    """It is in mg/L."""
    sensor_type: int | None = None
    is_dated: bool = False


def read_readings(
    source: TableSource,
    nodes: Sequence[str],
    duration: int,
    origin: datetime | None,
    types: Sequence[str] = (),
) -> list[Row]:
    """Read the rows, of which at least one is positive. `types` names the study's sensor types."""
    if tell := source.tell:
        source = replace(source, tell=lambda fault: tell(_reworded(fault)))
    try:
        return _read(source, nodes, duration, origin, types)
    except InputError as error:
        raise InputError(*map(_reworded, error.faults)) from None


def _read(
    source: TableSource, nodes: Sequence[str], duration: int, origin: datetime | None, types: Sequence[str]
) -> list[Row]:
    if source.cells is None:
        check_bytes(source)
    else:
        check_count(len(source.cells) - 1, source)
    positions = positions_of(nodes)
    table = read_table(source, _layout(positions.__contains__, bool(types)))
    check_count(len(table.records), source)
    if _OTHER_UNIT.search(heading := table.headings.get("limit", "")):
        cause = f"the column '{heading}' is not in mg/L"
        raise InputError(
            Fault(cause, table.path, hint="Convert the limits to mg/L, and head the column 'limit'.")
        )
    # A workbook gives a date and time of exactly midnight as the date alone.
    hides_midnight = table.separator == "\t" and any(
        ":" in cell for record in table for cell in record.fields
    )
    rows = []
    for record in table:
        with table:
            if not table.headings:
                table.expect(record, "node", "time", "result")
            record = record._replace(fields=[*record.fields, *[""] * (_TYPE + 1 - len(record.fields))])
            text = _time_text(record.fields[_DATE], record.fields[_TIME])
            if hides_midnight and re.fullmatch(r"\d{4}-\d\d-\d\d", text):
                table.warn(record, "this date has no time of day, and was taken for 00:00")
                text += " 00:00"
            row = Row(
                table.node(record, _NODE, positions),
                _seconds(table, record, text, origin, duration),
                _result(table, record),
                record.line,
                table.number(record, _LIMIT, "the limit", 0) if record.fields[_LIMIT] else None,
                _sensor_type(table, record, types),
                elapsed_seconds(text) is None,
            )
            rows.append((record, row))
    return checked_rows(table, rows)


def check_bytes(source: TableSource) -> None:
    """Refuse a file that is far too large, before it is read."""
    if source.path.is_file() and source.path.stat().st_size > MOST_BYTES:
        cause = f"the file is larger than {MOST_BYTES:,} bytes, the limit for readings"
        raise InputError(Fault(cause, source.path, hint=f"Keep at most {MOST_READINGS:,} readings."))


def check_count(count: int, source: TableSource) -> None:
    if count > MOST_READINGS:
        cause = f"there are {count:,} readings, and the limit is {MOST_READINGS:,}"
        raise InputError(
            Fault(cause, source.path, hint="Keep one reading of each sensor in each report step.")
        )


def checked_rows(table: Records, rows: Sequence[tuple[Record, Row]]) -> list[Row]:
    """Refuse readings that contradict each other, or that hold no alarm. A repeated one counts once."""
    kept: dict[tuple[int, int, float | None, int | None], Row] = {}
    # At one node and time, these are the positive with the highest limit and the negative with the lowest.
    strictest: dict[tuple[int, int, bool], Row] = {}
    for record, row in rows:
        other = kept.setdefault((row.node, row.seconds, row.limit, row.sensor_type), row)
        if other is not row and other.positive == row.positive:
            table.warn(record, f"this reading repeats line {other.line}, and counts once")
            continue
        if other is row and row.limit is not None:
            own = (row.node, row.seconds, row.positive)
            strictest[own] = max(strictest.get(own, row), row, key=_strictness)
            rival = strictest.get((row.node, row.seconds, not row.positive))
            other = rival if rival and _strictness(rival) + _strictness(row) >= 0 else row
        if other is not row:
            cause = f"this reading contradicts line {other.line}, which has the same node and time"
            table.fault(record, cause, "Keep the one that you trust, or remove both.")
    table.finish(needs="readings")
    if not any(row.positive for row in kept.values()):
        cause = f"no reading is positive ({len(kept):,} read), so there is no alarm to trace"
        raise InputError(Fault(cause, table.path, hint="Add the reading that raised the alarm."))
    return list(kept.values())


def _strictness(row: Row) -> float:
    return math.copysign(row.limit or 0, 1 if row.positive else -1)


def _layout(is_node: Callable[[str], bool], has_types: bool) -> TableLayout:
    times = ("time|date ?(and |/ ?)?time|time ?stamp", r"(?!.*zone).*(time|when).*")
    columns = (
        Column("node", (NODE, "(sensor|site|location|station) ?(id)?|id"), "key", is_node),
        Column("time", times, holds=_has_digit),
        Column("result", ("results?", "readings?|positive|detected|alarm|.*result.*"), holds=_is_result),
        Column("limit", ("limits?", ".*(limit|threshold).*|lod|mdl"), "number"),
        Column("date", ("date|day", r".*\bdate\b.*"), holds=_has_digit),
        *[Column("type", ("(sensor )?type",), holds=bool)] * has_types,
    )

    def fits(fields: Sequence[str]) -> bool:
        return (
            is_node(fields[_NODE])
            and _has_digit(fields[_TIME] + fields[_DATE])
            and _is_result(fields[_RESULT])
        )

    return TableLayout(columns, fits, (("node", "time", "result"), ("node", "date", "result")), 3)


def _reworded(fault: Fault) -> Fault:
    """Drop the advice that suits only a table which a study names."""
    hint = fault.hint.partition(", or give 'decimal")[0]
    return replace(fault, hint=_LAYOUT_HINT if re.search(r"[iI]n (a|the) study", hint) else hint)


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _is_result(text: str) -> bool:
    return " ".join(text.lower().split()) in _RESULTS


def _time_text(day: str, time: str) -> str:
    """Join a column of dates to one of times. A spreadsheet may hold a date as its midnight."""
    if day and time:
        return f"{day.removesuffix(' 00:00:00')} {time}"
    return day or time


def _seconds(table: Table, record: Record, text: str, origin: datetime | None, duration: int) -> int:
    if (
        "time" in table.headings
        and "date" in table.headings
        and not all(record.fields[at] for at in (_TIME, _DATE))
    ):
        raise table.fault(record, "the date or the time is missing", "Fill in both in every row.")
    try:
        return seconds_in_run(text, origin, duration)
    except BadTime as error:
        raise table.fault(record, *error.args) from None


def _result(table: Table, record: Record) -> bool:
    text = record.fields[_RESULT]
    if not _is_result(text):
        cause = f"the result must be yes or no, not '{text}'" if text else "the result is missing"
        hint = "Write yes or no, positive or negative, or 1 or 0. Remove the row if it has no result yet."
        raise table.fault(record, cause, hint)
    return _RESULTS[" ".join(text.lower().split())]


def _sensor_type(table: Table, record: Record, types: Sequence[str]) -> int | None:
    name = record.fields[_TYPE]
    if not name or record.fields[_LIMIT]:
        return None
    if name not in types:
        hint = did_you_mean(name, types) or f"Use one of {', '.join(types)}, or give the row a limit."
        raise table.fault(record, f"the study has no sensor type '{name}'", hint)
    return types.index(name)
