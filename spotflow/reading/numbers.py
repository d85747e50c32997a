"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}([,.' \u2019\xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_BEYOND_DOUBT = re.compile(rf"(?!{_EITHER.pattern}$)-?\d+(\.\d+)?", re.ASCII)
CURRENCY = (
    r"[A-Z]{0,2}[$¢£¥\u20a0-\u20c0]|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?"
    r"|USD|EUR|GBP|CAD|AUD|NZD|CHF|SEK|NOK|DKK|PLN|CZK|HUF|JPY|CNY|KRW|INR|BRL|MXN|ZAR|ILS|SGD"
)
_PRICE = re.compile(rf"(-?)(?:({CURRENCY})\s*)?(\S.*?)(?:[.,][-\u2013])?(?:\s*({CURRENCY}))?")


class Stored(str):
    """A number that a workbook or data frame held as one, so that its point is surely decimal."""


class Priced(Stored):
    """One that its cell's format shows in a currency."""

    currency: str

    @classmethod
    def of(cls, number: str, currency: str) -> Priced:
        priced = cls(number)
        priced.currency = currency
        return priced


def split_currency(text: str) -> tuple[str, str]:
    """A price's number and currency; or the text as it is, and no currency."""
    match = len(text) < 50 and not is_number(text) and _PRICE.fullmatch(text)
    if match and is_number(match[1] + match[3]) and (currency := match[2] or match[4]):
        return match[1] + match[3], currency
    return text, ""


def is_amount(text: str) -> bool:
    """Whether this is a number, a price or a percentage."""
    return is_number(text) or is_number(split_currency(text)[0].removesuffix("%").strip())


def is_value(text: str) -> bool:
    """Whether a field is a number, however badly written, and so no column name."""
    return bool(re.match(r"\W*\d|\W*(nan?|n/a|inf|infinity|null|none)?\W*$", text, re.IGNORECASE))


def is_number(text: str) -> bool:
    text = text.replace("\u2212", "-")
    return bool(_PLAIN.fullmatch(text) or _COMMA.fullmatch(text) or _GROUPED.fullmatch(text))


def is_beyond_doubt(text: str) -> bool:
    """Say whether this is a plain decimal number that no convention reads in another way."""
    return _BEYOND_DOUBT.fullmatch(text) is not None


def either_mark(text: str) -> str | None:
    """The mark in a number like `1,500` or `1.500`, which may be decimal or may group thousands."""
    match = _EITHER.fullmatch(text.replace("\u2212", "-"))
    return match[1] if match else None


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these numbers show beyond doubt."""
    marks = set()
    for text in texts:
        if either_mark(text) or not is_number(text):
            continue
        if grouped := _GROUPED.fullmatch(text):
            marks.add(grouped[2] or {",": ".", ".": ","}.get(grouped[1], ""))
        else:
            marks |= {".", ","} & set(text)
    return marks - {""}


def to_number(text: str, decimal: str = ".") -> float:
    """The value of a text that `is_number`. `decimal` settles the forms that could go either way."""
    text = text.replace("\u2212", "-")
    if either_mark(text) != decimal and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    return float(text.replace(",", "."))
