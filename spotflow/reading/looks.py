"""How a sheet looks to its author, which the values of its cells do not tell."""

from __future__ import annotations

import functools
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from spotflow.reading.numbers import CURRENCY, Stored

MOST_CELLS = 10_000_000
"""Of a sheet, from A1 to its last row and column that hold anything."""
MOST_COLUMNS = 16_384
UNSAVED = "=(no saved value)"

_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|General|.', re.IGNORECASE | re.DOTALL)
_DIGITS = ("0", "#", "?")


class Failed(str):
    """The text that stands for a formula with no result."""


class Style(NamedTuple):
    format: str = ""
    """Excel's code for the number format."""
    struck: bool = False


PLAIN = Style()


class Area(NamedTuple):
    rows: range
    columns: range


@dataclass
class Look:
    """Rows count from 1, and columns from 0. Only cells that hold anything have a style."""

    styles: dict[int, dict[int, Style]] = field(default_factory=dict)
    texts: dict[int, dict[int, str]] = field(default_factory=dict)
    """Of the cells that the library takes for empty ones, such as failed formulas."""
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    merged: list[Area] = field(default_factory=list)
    strikes_by_rule: bool = False
    """Whether a conditional format may strike cells out."""

    def style(self, row: int, column: int) -> Style:
        return self.styles.get(row, {}).get(column, PLAIN)


def column_number(letters: str) -> int:
    return functools.reduce(lambda number, letter: number * 26 + ord(letter) - 64, letters.upper(), 0) - 1


def column_letters(column: int) -> str:
    return "" if column < 0 else column_letters(column // 26 - 1) + chr(65 + column % 26)


@functools.lru_cache(maxsize=256)
def _sections(code: str) -> list[list[str]]:
    """The tokens of a format for positive numbers, negative ones, zero and text."""
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(code[:255]):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    return sections


def _literal(token: str) -> str:
    if token.startswith("[$"):
        return token[2:-1].partition("-")[0]
    if token[0] in "[_*":  # colours, conditions and padding
        return ""
    return token.strip('"').removeprefix("\\")


@functools.lru_cache(maxsize=256)
def currency_of(code: str) -> str:
    """That which a number format shows, or ""."""
    tokens = _sections(code)[0]
    named = next((_literal(token) for token in tokens if token.startswith("[$")), "")
    around = "".join(" " if token in _DIGITS else _literal(token) for token in tokens)
    found = re.search(rf"(?<![^\W\d])(?:{CURRENCY})(?![^\W\d])", around)
    return named.strip() or (found[0] if found else "")


def as_shown(cell: str, code: str) -> str:
    """An id with the zeros and the text that its format adds. A format that rounds it is passed over."""
    sections = _sections(code)
    tokens = sections[0] if isinstance(cell, Stored) else sections[-1]
    whole = [token.lower() in ("@", "general") for token in tokens]
    if any(whole) and (isinstance(cell, Stored) or "@" in tokens):
        return "".join(cell if w else _literal(token) for w, token in zip(whole, tokens, strict=True)).strip()
    number = re.fullmatch(r"(\d+)\.?(\d*)", cell)
    if not (number and isinstance(cell, Stored)) or "%" in tokens:
        return cell
    point = tokens.index(".") if "." in tokens else len(tokens)
    before = _filled(tokens[:point][::-1], number[1][::-1])
    after = _filled(tokens[point + 1 :], number[2])
    if before is None or after is None or len(number[2]) > sum(t in _DIGITS for t in tokens[point:]):
        return cell
    return "".join([*before[::-1], *tokens[point : point + 1], *after]).strip()


def _filled(tokens: list[str], digits: str) -> list[str] | None:
    """Both run away from the decimal point. The last place takes all the digits that are left."""
    places = [at for at, token in enumerate(tokens) if token in _DIGITS]
    if digits and not places:
        return None
    parts: list[str] = []
    for at, token in enumerate(tokens):
        if token in _DIGITS:
            taken = digits if at == places[-1] else digits[:1]
            digits = digits[len(taken) :]
            parts += taken or ("0" if token == "0" else "")
        elif token != ",":
            parts.append(_literal(token))
    return parts
