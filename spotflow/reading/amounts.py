"""A table's numbers, read in the light of what their column holds: money, people or shares."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from spotflow.errors import Fault, InputError
from spotflow.reading.columns import Column
from spotflow.reading.encodings import spell
from spotflow.reading.looks import UNSAVED, Failed
from spotflow.reading.numbers import Priced, Stored, decimal_marks, is_number, split_currency, to_number
from spotflow.reading.records import BadRecord, Record, Records

_GROUPING = {"$": ",", "£": ",", "¥": ",", "USD": ",", "GBP": ",", "€": ".", "EUR": "."}
"""The mark that surely parts thousands in a price of three digits after it."""
_OTHER = {".": ",", ",": "."}
_CODES = {
    "$": ("USD", "CAD", "AUD", "NZD", "SGD", "MXN", "BRL"),
    "€": ("EUR",),
    "£": ("GBP",),
    "¥": ("JPY", "CNY"),
}
"""What the common signs may stand for."""


def _differ(one: str, other: str) -> bool:
    """A sign and a code may be the same currency, as `$` and `USD` are."""
    if one.isalpha() == other.isalpha():
        return one != other
    sign, code = sorted((one, other), key=str.isalpha)
    return sign[-1] in _CODES and code not in _CODES[sign[-1]]


class Table(Records):
    """Records whose fields are these columns, in order."""

    def __init__(
        self,
        records: Records,
        columns: Sequence[Column],
        decimal: str | None,
        tell: Callable[[Fault], object] | None,
    ) -> None:
        super().__init__(records.path, records.records, records.separator, records.guessed)
        self.columns, self.decimal, self._tell = columns, decimal, tell
        self.headings: dict[str, str] = {}
        """By role. Empty if there is no header."""
        self._grouping: dict[int, str] = {}
        self._told: set[int] = set()

    def warn(self, record: Record | None, cause: str, hint: str = "") -> None:
        if not self._tell:
            super().warn(record, cause, hint)
        else:
            self._tell(Fault(cause, None, record and record.line, hint, record.text if record else ""))

    def fault(self, record: Record | None, cause: str, hint: str = "") -> BadRecord:
        for cell in record.fields if record else ():
            if isinstance(cell, Failed) and f"'{cell}'" in cause:
                hint = (
                    "The formula was never computed. Open the workbook in a spreadsheet program, and save it."
                    if cell == UNSAVED
                    else "The cell's formula failed. Mend it, or type the value."
                )
        return super().fault(record, cause, hint)

    def refusal(self, record: Record | None, cause: str, hint: str) -> InputError:
        """For a fault that leaves nothing to read."""
        self.fault(record, cause, hint)
        return InputError(self.faults[-1])

    def strip_currencies(self) -> None:
        for at in (at for at, column in enumerate(self.columns) if column.kind == "money"):
            seen: dict[str, int | None] = {}
            for record in (record for record in self if at < len(record.fields)):
                cell = record.fields[at]
                number, currency = split_currency(cell)
                hint = "Give every cost in one currency."
                if currency:
                    record.fields[at], self._grouping[at] = number, _GROUPING.get(currency, "")
                elif isinstance(cell, Priced):
                    currency = cell.currency
                    hint += " This one is set by the cell's number format."
                else:
                    continue
                if other := next((each for each in seen if _differ(each, currency)), None):
                    cause = f"this cost is in {currency}, but that on line {seen[other]} is in {other}"
                    self.fault(record, cause, hint)
                else:
                    seen.setdefault(currency, record.line)

    def number(
        self, record: Record, at: int, what: str, low: float = -math.inf, high: float = math.inf
    ) -> float:
        text = record.fields[at]
        if not text:
            raise self.fault(record, f"{what} is missing")
        bare = text.removesuffix("%").strip()
        if bare != text and self.columns[at].kind in ("share", "weight") and is_number(bare):
            share = Stored(f"{to_number(bare, ',' if ',' in bare else '.') / 100:.15g}")
            record = record._replace(fields=[*record.fields[:at], share])
        return super().number(record, at, what, low, high)

    def _decimal(self, record: Record, at: int, mark: str) -> str:
        kind = self.columns[at].kind
        if isinstance(record.fields[at], Stored):
            return "."
        if self.decimal or kind in ("share", "degrees"):  # which are never in the thousands
            return self.decimal or mark
        if at not in self._marks:
            self._marks[at] = self._shown([at])
            # Coordinates are often pasted in with their points, so only commas elsewhere are evidence.
            others = [n for n, column in enumerate(self.columns) if column.kind not in ("key", "text")]
            if not self._marks[at] and self.separator == ";":
                self._marks[at] = self._shown(others) & {","}
        if self._marks[at]:
            return super()._decimal(record, at, mark)
        amount = kind in ("money", "count")
        if self._grouping.get(at) == mark or (amount and mark == self.separator):
            return _OTHER[mark]
        if self.separator == ";" or (mark == "," and self.separator == " "):
            raise self._ambiguous(record, at, mark)
        if at not in self._told and (amount or mark == "," or (self.headings and kind == "weight")):
            self._told.add(at)
            text = record.fields[at]
            taken, other = (spell(to_number(text, decimal)) for decimal in ".,")
            cause = f"'{text}' was read as {taken}, but may mean {other}, and so may others in its column"
            self.warn(record, cause, self._remedy(text, mark))
        return "."

    def _shown(self, columns: Sequence[int]) -> set[str]:
        texts = (record.fields[at] for record in self for at in columns if at < len(record.fields))
        return decimal_marks(text for text in texts if not isinstance(text, Stored))

    def _ambiguous(self, record: Record, at: int, mark: str) -> BadRecord:
        super()._ambiguous(record, at, mark)
        return self.fault(record, self.faults.pop().cause, self._remedy(record.fields[at], mark))

    def _remedy(self, text: str, mark: str) -> str:
        return (
            f"Write {text.replace(mark, '')} or {text.replace(mark, '.')}0, "
            "or give 'decimal: point' or 'decimal: comma' beside 'file' in the study."
        )
