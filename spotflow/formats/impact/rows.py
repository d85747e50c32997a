"""Parsing and checking one `.impact` file, a piece at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spotflow.data.arrays import Floats, Ints, index_type, offsets
from spotflow.errors import Fault, InputError
from spotflow.reading.encodings import read_lines, read_pieces, spell
from spotflow.reading.fields import SPACE, split
from spotflow.reading.numbers import is_number
from spotflow.reading.records import Records, split_lines

PIECE = 1 << 19
"""Bytes parsed at a time: few enough that a piece's arrays stay in the processor's cache."""
KERNEL_FROM = 1 << 22
"""A file of fewer bytes is read before Numba could be loaded."""
_MOST_MINUTES = (2**31 - 1) // 60
_SHOWN = 10
Rows = Floats
"""[field, row]: incident, node index, minutes, and an impact for each response time."""


@dataclass(frozen=True)
class ImpactHeader:
    node_count: int
    incident_count: int | None
    """Where the first line gives it."""
    response_times: tuple[float, ...]
    separator: str
    line: int
    """The line of the response times. Rows follow it."""


class FileRows(NamedTuple):
    """One file's rows, by incident, time and node, with the -1 rows set apart."""

    indptr: Ints
    witness: Ints
    seconds: Ints
    values: Floats
    end: Ints
    undetected: Floats


def read_header(path: Path) -> ImpactHeader:
    lines = list(islice(read_lines(path), 1000))
    lines = ["" if line.lower().startswith("sep=") else line for line in lines]
    second = [line for line in lines if split(line)][1:2]
    separator = next(
        (s for s in (SPACE, ";", ",") for line in second if len(f := split(line, s)) > 1 and f[0].isdigit()),
        SPACE,
    )
    records = Records(path, split_lines(lines, separator)[:2], separator)
    layout = "An impact file starts with the node count, then a line like '1 0': one response time, of 0 min."
    with records:
        if len(records.records) < 2:
            raise records.fault(None, "the file ends before its two header lines do", layout)
        sizes, times = records
        if len(sizes.fields) > 2 or not is_number(sizes.fields[0]):
            raise records.fault(sizes, "expected the number of nodes", layout)
        nodes = records.integer(sizes, 0, "the number of nodes", 1, 10**8)
        incidents = records.integer(sizes, 1, "the number of incidents", 1) if sizes.fields[1:] else None
        count = records.integer(times, 0, "the number of response times", 1)
        if len(times.fields) != count + 1:
            raise records.fault(
                times, f"expected {count} response times, found {len(times.fields) - 1}", layout
            )
        minutes = tuple(records.number(times, at + 1, "a response time", 0) for at in range(count))
    records.finish()
    return ImpactHeader(nodes, incidents, minutes, separator, times.line or 0)


def column_of(path: Path, header: ImpactHeader, response_time: float | None) -> int:
    if response_time is None:
        return 0
    for column, minutes in enumerate(header.response_times):
        if abs(minutes - response_time) <= 1e-5 * minutes:  # the original prints six digits
            return column
    held = ", ".join(map(spell, header.response_times))
    cause = f"no impacts for a response time of {spell(response_time)} min; the file has them for {held} min"
    raise InputError(
        Fault(cause, path, header.line, "Ask for a time that it has, or compute the impacts again.")
    )


def read_columns(path: Path, header: ImpactHeader, column: int) -> FileRows:
    parts: list[list[NDArray[Any]]] = [[] for _ in FileRows._fields]
    done = 0
    for rows, lines in _whole_incidents(_pieces(path, header)):
        _check(path, header, rows, lines, done)
        done = int(rows[0, -1])
        for part, array in zip(parts, _arrange(path, header, rows, lines, column), strict=True):
            part.append(array)
    if not done:
        raise InputError(Fault("the file holds no incidents", path))
    if header.incident_count not in (None, done):
        cause = f"the first line promises {header.incident_count} incidents, but the file holds {done}"
        raise InputError(Fault(cause, path, hint="It may have been cut short."))
    # Popping frees each column's pieces as soon as they are joined.
    counts, *rest = (np.concatenate(parts.pop(0)) for _ in FileRows._fields)
    return FileRows(offsets(counts), *rest)


def _pieces(path: Path, header: ImpactHeader) -> Iterator[tuple[Rows, Ints]]:
    """Rows as written, with their line numbers. Each piece goes to the quickest parser that takes it."""
    width = 3 + len(header.response_times)
    large = header.separator == SPACE and path.stat().st_size >= KERNEL_FROM
    first = 1
    for text in read_pieces(path, PIECE):
        while first <= header.line and text:
            first, text = first + 1, text.partition("\n")[2]
        if large:
            from spotflow.formats.impact.parsing import scan_rows

            if (rows := scan_rows(text, width)) is not None:
                yield rows, np.arange(first, first + rows.shape[1])
                first += rows.shape[1]
                continue
        lines = text.split("\n")[:-1]
        if text.strip():
            yield _load(header, lines, first, width) or _parse(path, header, lines, first)
        first += len(lines)


def _load(header: ImpactHeader, lines: list[str], first: int, width: int) -> tuple[Rows, Ints] | None:
    """Lines that hold nothing but numbers with decimal points."""
    if header.separator == ";":  # there a point may group thousands
        return None
    try:
        rows = np.loadtxt(lines, comments=None, delimiter=header.separator.strip() or None, ndmin=2).T
    except ValueError:
        return None
    filled = (
        np.arange(len(lines)) if rows.shape[1] == len(lines) else np.flatnonzero([s.strip() for s in lines])
    )
    return (rows, first + filled) if rows.shape == (width, len(filled)) else None


def _parse(path: Path, header: ImpactHeader, lines: list[str], first: int) -> tuple[Rows, Ints]:
    """Any lines: with comments, with decimal commas, or with faults."""
    records = Records(path, split_lines(lines, header.separator, first=first), header.separator)
    names = ("incident", "node index", "minutes", *("impact" for _ in header.response_times))
    parsed = []
    for record in records:
        with records:
            records.expect(record, *names)
            parsed.append([records.number(record, at, f"the {name}") for at, name in enumerate(names)])
    records.finish()
    return np.array(parsed).reshape(-1, len(names)).T, np.array([record.line for record in records], np.int64)


def _whole_incidents(pieces: Iterable[tuple[Rows, Ints]]) -> Iterator[tuple[Rows, Ints]]:
    """The same rows, cut only where an incident ends."""
    held: tuple[Rows, Ints] | None = None
    for rows, lines in pieces:
        if not len(lines):
            continue
        if held:
            rows, lines = np.hstack((held[0], rows)), np.concatenate((held[1], lines))
        other = rows[0] != rows[0, -1]
        other[-1] = False
        cut = len(lines) - int(other[::-1].argmax()) if other.any() else 0
        if cut:
            yield rows[:, :cut], lines[:cut]
        held = rows[:, cut:], lines[cut:]
    if held:
        yield held


def _check(path: Path, header: ImpactHeader, rows: Rows, lines: Ints, done: int) -> None:
    """Check whole incidents, which follow `done` others."""
    incident, index, minutes = rows[:3]
    before = np.concatenate(([done], incident[:-1]))
    first = incident != before
    first[0] = True
    last = np.append(first[1:], True)
    closing = index == -1
    checks: list[tuple[Any, str, str]] = [
        (
            first & (incident != before + 1),
            "incident {incident:.10g} comes where incident {next:.10g} should",
            "Incidents are numbered 1, 2, 3... in order, each with its rows together.",
        ),
        (
            last & ~closing,
            "incident {incident:.10g} does not end with a row for node -1",
            "That row holds the undetected impact. The file may have been cut short.",
        ),
        (
            closing & ~last,
            "incident {incident:.10g} goes on after its row for node -1",
            "That row comes last.",
        ),
        (
            ~closing & ((index < 1) | (index > header.node_count) | (index != np.floor(index))),
            f"node index {{index:.10g}} is not a whole number from 1 to {header.node_count}",
            "The first line gives the number of nodes.",
        ),
        (
            ~((minutes >= 0) & (minutes <= _MOST_MINUTES)),
            f"the time must be from 0 to {_MOST_MINUTES} min",
            "",
        ),
        (~np.isfinite(rows[3:]).all(axis=0), "the impact is not a finite number", ""),
    ]
    found = [
        (int(lines[at]), cause.format(incident=incident[at], index=index[at], next=before[at] + 1), hint)
        for bad, cause, hint in checks
        for at in np.flatnonzero(bad)[:_SHOWN]
    ]
    if found:
        raise _quoting(path, found)


def _arrange(path: Path, header: ImpactHeader, rows: Rows, lines: Ints, column: int) -> FileRows:
    """Checked rows as columns, with each incident's row count in place of `indptr`."""
    seconds = np.rint(rows[2] * 60).astype(np.int32)
    values = rows[3 + column]
    at, closing = np.flatnonzero(rows[1] > 0), np.flatnonzero(rows[1] < 0)
    incident, witness, when = rows[0][at].astype(np.int64), rows[1][at].astype(np.int64) - 1, seconds[at]

    pairs = (incident - int(rows[0, 0])) * header.node_count + witness
    if len(closing) * header.node_count < 2**31:
        pairs = pairs.astype(np.int32)  # which sorts sooner
    if not np.diff(np.sort(pairs)).all():
        order = np.argsort(pairs, kind="stable")
        again = order[1:][np.diff(pairs[order]) == 0][:_SHOWN]
        twice = "node index {} stands twice in incident {}"
        raise _quoting(
            path, [(int(lines[at[k]]), twice.format(witness[k] + 1, incident[k]), "") for k in again]
        )

    rank = (when.astype(np.int64) << 32) | witness
    if ((np.diff(rank) < 0) & (np.diff(incident) == 0)).any():
        order = np.lexsort((rank, incident))
        at, witness, when = at[order], witness[order], when[order]
    counts = np.diff(closing, prepend=-1) - 1
    witness = witness.astype(index_type(header.node_count))
    return FileRows(counts, witness, when, values[at], seconds[closing], values[closing])


def _quoting(path: Path, found: Sequence[tuple[int, str, str]]) -> InputError:
    """An error for each (line, cause, hint). The lines' text was not kept, so it is read again."""
    wanted = {line for line, _, _ in found}
    lines = islice(read_lines(path, PIECE), max(wanted))
    texts = {number: text for number, text in enumerate(lines, 1) if number in wanted}
    return InputError(*(Fault(cause, path, line, hint, texts[line]) for line, cause, hint in sorted(found)))
