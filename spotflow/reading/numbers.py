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


def is_number(text: str) -> bool:
    text = text.replace("\u2212", "-")
    return bool(_PLAIN.fullmatch(text) or _COMMA.fullmatch(text) or _GROUPED.fullmatch(text))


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
