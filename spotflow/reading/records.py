"""A small text file as numbered records, with the checks that every format needs."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

from spotflow.errors import Fault, InputError, did_you_mean, warn_of
from spotflow.reading.encodings import Decoded, read_decoded, spell
from spotflow.reading.fields import SPACE, IsId, no_ids, split
from spotflow.reading.numbers import (
    decimal_marks,
    either_mark,
    is_beyond_doubt,
    is_number,
    is_value,
    to_number,
)

Fits = Callable[[Sequence[str]], bool]
"""Whether these fields look like a record of the format."""

_SEPARATORS = {SPACE: "spaces", "\t": "tabs", ";": "semicolons", ",": "commas"}
_DECLARED = re.compile(r'\s*"?sep=([,;\t ])"?[,;\t ]*(?:\n|$)', re.IGNORECASE)
_COLUMN_NAME = re.compile(
    r"\bid\b|node|junction|index|incident|event|scenario|class|cost|weight|people|population|probability|start",
    re.IGNORECASE,
)
_SAMPLE = 2000
_HINTED = 20
"""Looking for a near spelling scans every id, so only the first faults get one."""


class Record(NamedTuple):
    line: int | None
    text: str
    fields: list[str]


class BadRecord(Exception):
    """Abandons a record whose fault has been noted. `with records:` swallows it."""


class Records:
    """A file's records, and the faults found in them so far.

    Read each record inside `with records:`, so that a fault ends that record alone, then call `finish`.
    """

    def __init__(
        self, path: Path | None, records: list[Record], separator: str = SPACE, guessed: bool = False
    ):
        self.path = path
        self.records = records
        self.separator = separator
        self.guessed = guessed
        self.faults: list[Fault] = []
        self._marks: dict[int, set[str]] = {}

    @classmethod
    def read(cls, path: Path, fits: Fits | None = None, is_id: IsId = no_ids) -> Records:
        """Split a file at white space or, given `fits`, at the separator that suits the most lines."""
        return cls.parse(path, read_decoded(path), fits, is_id)

    @classmethod
    def parse(cls, path: Path, decoded: Decoded, fits: Fits | None, is_id: IsId) -> Records:
        separator, text = declared_separator(decoded.text)
        lines = text.split("\n")
        separator = separator or (_choose_separator(path, lines, fits, is_id) if fits else SPACE)
        return cls(path, split_lines(lines, separator, is_id), separator, decoded.guessed)

    def __iter__(self) -> Iterator[Record]:
        return iter(self.records)

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> bool:
        return kind is BadRecord

    def fault(self, record: Record | None, cause: str, hint: str = "") -> BadRecord:
        """Note a fault. Raise the result to abandon the record."""
        line, text = (record.line, record.text) if record else (None, "")
        self.faults.append(Fault(cause, self.path, line, hint, text))
        return BadRecord()

    def warn(self, record: Record | None, cause: str, hint: str = "") -> None:
        line, text = (record.line, record.text) if record else (None, "")
        warn_of(Fault(cause, self.path, line, hint, text))

    def finish(self, needs: str = "") -> None:
        """Raise every fault noted. `needs` names what the file must hold at least one of."""
        if needs and not self.records and not self.faults:
            self.fault(None, f"the file holds no {needs}")
        if self.faults:
            raise InputError(*sorted(self.faults, key=lambda fault: fault.line or math.inf))

    def skip_header(self, is_data: Callable[[str], bool] = is_number) -> Record | None:
        """Drop a row of column names, and any title above it. `is_data` knows a record's first field."""
        count = 0
        for record in self.records[:4]:
            if is_data(record.fields[0]) or any(field and is_value(field) for field in record.fields):
                break
            count += 1
        if not count or count == len(self.records) or len(self.records[count - 1].fields) < 2:
            return None
        *titles, header = self.records[:count]
        for title in titles:
            self.warn(title, "this line was taken for a title and skipped", "Start it with # if it is one.")
        if not _COLUMN_NAME.search(header.text):
            self.warn(header, "this line was taken for column names and skipped", "Start it with # if it is.")
        del self.records[:count]
        return header

    def expect(self, record: Record, *names: str) -> None:
        """Check that a record has one field for each of these names."""
        if (count := len(record.fields)) == len(names):
            return
        hint = ""
        if count > len(names):
            hint = "Remove other columns. Put an id that holds spaces in double quotes."
            if self.separator == ",":
                hint = "Remove other columns. Commas separate the fields here: write 1500.5, with no comma."
        raise self.fault(record, f"expected {len(names)} fields ({', '.join(names)}), found {count}", hint)

    def number(
        self, record: Record, at: int, what: str, low: float = -math.inf, high: float = math.inf
    ) -> float:
        """Field `at` as a finite number from `low` to `high`."""
        text = record.fields[at]
        if is_beyond_doubt(text):  # A census has a million cells, and nearly all are.
            value = float(text)
        elif is_number(text):
            mark = either_mark(text)
            value = to_number(text, self._decimal(record, at, mark) if mark else ".")
        else:
            raise self.fault(record, f"{what} must be a number, not '{text}'")
        if not math.isfinite(value):
            raise self.fault(record, f"{what} is too large: {text}")
        if not low <= value <= high:
            span = f"at least {spell(low)}" if high == math.inf else f"from {spell(low)} to {spell(high)}"
            raise self.fault(record, f"{what} must be {span}, not {text}")
        return value + 0.0

    def integer(self, record: Record, at: int, what: str, low: int = 0, high: int = 2**31 - 1) -> int:
        text = record.fields[at]
        if text.isascii() and text.isdigit() and len(text) < 20 and low <= int(text) <= high:
            return int(text)
        value = self.number(record, at, what, low, high if high != 2**31 - 1 else math.inf)
        if (mark := either_mark(text)) and abs(value) < 1000:  # 108.000 s is hardly 108 s
            raise self._ambiguous(record, at, mark)
        if value > high:
            raise self.fault(record, f"{what} is too large: {text}")
        if not value.is_integer():
            raise self.fault(record, f"{what} must be a whole number, not {text}")
        return int(value)

    def index(self, record: Record, at: int, node_count: int) -> int:
        """The 0-based position for a field that holds a node's index."""
        try:
            return self.integer(record, at, "a node index", 1, node_count) - 1
        except BadRecord:
            cause = self.faults.pop().cause
            raise self.fault(
                record, cause, "An index is a node's number in the nodemap, not its id."
            ) from None

    def node(self, record: Record, at: int, positions: Mapping[str, int]) -> int:
        """The 0-based position for a field that holds a node's id."""
        id = record.fields[at]
        if id in positions:
            return positions[id]
        # An accent may be one character or two, which look the same.
        for form in (normalize("NFC", id), normalize("NFD", id)):
            if form in positions:
                return positions[form]
        if not id:
            raise self.fault(record, "the node id is missing")
        hint = nearest_id(id, positions) if len(self.faults) < _HINTED else ""
        if self.guessed and not id.isascii():
            hint = f"{hint} The file was read as Windows-1252: save it as UTF-8 if that is wrong.".strip()
        raise self.fault(record, f"there is no node '{id}'", hint)

    def _decimal(self, record: Record, at: int, mark: str) -> str:
        """The decimal mark for a number like 1,500 or 1.500, going by the rest of its column."""
        column = at - len(record.fields) if at >= 0 else at
        if column not in self._marks:
            self._marks[column] = decimal_marks(r.fields[column] for r in self if len(r.fields) >= -column)
        marks = self._marks[column]
        # A spreadsheet keeps to one convention. In a typed file, the other mark may be a slip.
        if marks == {mark} or (len(marks) == 1 and self.separator in ",;"):
            return next(iter(marks))
        if mark == "." and not marks and self.separator != ";":
            return "."
        raise self._ambiguous(record, at, mark)

    def _ambiguous(self, record: Record, at: int, mark: str) -> BadRecord:
        text, name = record.fields[at], "comma" if mark == "," else "point"
        hint = f"Write {text.replace(mark, '')} or {text.replace(mark, '.')}0."
        return self.fault(record, f"'{text}' is ambiguous: its {name} may mark decimals or thousands", hint)


def declared_separator(text: str) -> tuple[str, str]:
    """What a first line like `sep=;` names, if there is one, and the text with that line blank."""
    if declared := _DECLARED.match(text):
        return declared[1], "\n" * declared[0].count("\n") + text[declared.end() :]
    return "", text


def nearest_id(id: str, ids: Mapping[str, int]) -> str:
    """A hint for an unknown id. Spreadsheets drop leading zeros and add `.0`, so those come first."""
    bare = id.removesuffix(".0").lstrip("0")
    same = next((other for other in ids if other.lstrip("0") == bare), None)
    return did_you_mean(id, ids) if same is None else f"Did you mean '{same}'? Ids are compared as text."


def positions_of(nodes: Sequence[str]) -> dict[str, int]:
    return {id: position for position, id in enumerate(nodes)}


def split_lines(lines: Sequence[str], separator: str, is_id: IsId = no_ids, first: int = 1) -> list[Record]:
    records = [
        Record(number, line, fields)
        for number, line in enumerate(lines, first)
        if (fields := split(line, separator, is_id))
    ]
    # A table need not start in a spreadsheet's first column.
    while separator != SPACE and records and not any(record.fields[0] for record in records):
        for record in records:
            del record.fields[0]
    return records


def _choose_separator(path: Path, lines: list[str], fits: Fits, is_id: IsId) -> str:
    sample = lines[:_SAMPLE]
    joined = "".join(sample)
    readings = {s: split_lines(sample, s, is_id) for s in _SEPARATORS if s == SPACE or s in joined}
    scores = {
        # A separator that leaves a line in one piece, a header included, is the less likely one.
        s: (sum(fits(r.fields) for r in records), -sum(len(r.fields) == 1 for r in records))
        for s, records in readings.items()
    }
    best, *rivals = (s for s in scores if scores[s] == max(scores.values()))
    for other in rivals:
        if other == "\t":  # to TEVA-SPOT a tab is white space
            continue
        rival = {record.line: record.fields for record in readings[other] if fits(record.fields)}
        clashes = [r for r in readings[best] if fits(r.fields) and rival.get(r.line, r.fields) != r.fields]
        clashes = [record for record in clashes if '"' not in record.text]
        if clashes and all([field.strip(other) for field in r.fields] == rival[r.line] for r in clashes):
            return other  # as in `10, 500`
        if clashes:
            cause = f"cannot tell whether {_SEPARATORS[best]} or {_SEPARATORS[other]} separate the fields"
            hint = "Put ids in double quotes, write decimals with a point, or add a header row."
            raise InputError(Fault(cause, path, clashes[0].line, hint, clashes[0].text))
    return best
