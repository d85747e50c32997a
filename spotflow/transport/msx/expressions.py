"""An MSX file's expressions, rewritten where the library would give another value than they say.

The library takes any power of a negative number as 0, `-2^2` as such a power, and `Us` as `U`.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from spotflow.errors import Fault, InputError, did_you_mean
from spotflow.network.inp import Inp, Line

EXPRESSION_AT = {"TERMS": 1, "PIPES": 2, "TANKS": 2}
MOST_CHARACTERS = 1000
_HYDRAULIC = ("D", "Q", "U", "Re", "Us", "Ff", "Av", "Kc", "Len")
_SPELT_OUT = ("Dia", "Diam", "Diameter", "Length", "Rey", "Reynolds")
"""The library reads these by their first letters, and so as they are meant."""
_NEVER_NEGATIVE = ("ABS", "SQRT", "EXP", "ACOT", "ACOS", "COSH", "STEP")
_ODD = ("SGN", "ASIN", "ATAN", "SINH", "TANH", "COTH")
_EITHER_SIGN = ("COS", "SIN", "TAN", "COT", "LOG", "LOG10")
_FUNCTIONS = (*_NEVER_NEGATIVE, *_ODD, *_EITHER_SIGN)
# As in the library, a minus that follows no value belongs to the digits after it.
_TOKEN = re.compile(r"[A-Za-z_]\w*\(?|(?:(?<![\w.)])-(?=\d))?[\d.]+(?:[eE][+-]?\d+)?|.", re.ASCII)


class _Part(NamedTuple):
    text: str
    signed: bool
    """Whether it can be negative, or make a sum so."""
    doubtful: bool = False
    """Whether it has a power that may have no real value."""


def number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan


def names_in(line: Line) -> list[str]:
    """Those in its expression, if it has one."""
    tokens = _TOKEN.findall(line.words[-1]) if line.section in EXPRESSION_AT else []
    return [name for token in tokens if (name := token.removesuffix("(")).isidentifier()]


def undefined_names(file: Inp) -> Iterator[Fault]:
    """The library would take one that starts like a hydraulic variable, such as DOC, for that variable."""
    own = {line.words[1] for name in ("SPECIES", "COEFFICIENTS") for line in file.section(name)}
    own |= {line.words[0] for line in file.section("TERMS")}
    given = {name.upper() for name in (*_HYDRAULIC, *_SPELT_OUT, *_FUNCTIONS)}
    for line in file.lines:
        if unknown := [name for name in names_in(line) if name not in own and name.upper() not in given]:
            hint = did_you_mean(unknown[0], [*sorted(own), *_HYDRAULIC])
            hint = hint or "Define it under [SPECIES], [COEFFICIENTS] or [TERMS]."
            yield file.fault(line, f"'{unknown[0]}' is not defined", hint)


class Expressions:
    def __init__(self, file: Inp, flow_units: str) -> None:
        self._file = file
        coefficients = file.section("COEFFICIENTS")
        self._constants = {line.words[1]: line.words[-1] for line in coefficients if line.starts("CONST")}
        words = {word for line in file.lines for word in line.words}
        self._shear = "Us_"
        while self._shear in words:
            self._shear += "_"
        self._meant = {"US": self._shear}
        if flow_units == "CMS":  # which the library does not know, so that it is given the model in LPS
            self._meant["Q"] = "(Q/1000)"
        self._signed = {line.words[-2] for line in file.section("PARAMETERS") if number(line.words[-1]) < 0}
        self._signed |= {line.words[1] for line in coefficients if number(line.words[-1]) < 0}
        self._add_signed_definitions()

    def rewritten(self, line: Line) -> Line:
        if line.section not in EXPRESSION_AT:
            return line
        # The library cannot subtract a number straight after a bracket.
        text = re.sub(r"\)-(?=\d)", ")-(1)*", self._read(line).text)
        line = line._replace(words=(*line.words[:-1], text))
        self._check_length(line, " ".join(line.words))
        return line

    def added_terms(self) -> list[Line]:
        """In a term of its own the shear velocity of still water, 0/0, is 0 and spoils no other term."""
        used = any(name.upper() == "US" for line in self._file.lines for name in names_in(line))
        return [Line("TERMS", (self._shear, "U*sqrt(Ff/8)"))] * used

    def notes(self) -> list[str]:
        return [
            f"line {line.number} has a power whose base may be negative, and whose exponent may not be a "
            "whole number. Such a power counts as 0. If the base's sign does not matter, put it in abs()."
            for line in self._file.lines
            if line.section in EXPRESSION_AT and self._read(line).doubtful
        ]

    def _add_signed_definitions(self) -> None:
        """Terms and formulas. Any other species is a concentration, and negative only in a solver's trial."""
        waiting = [
            line
            for line in self._file.lines
            if line.section == "TERMS" or (line.section in EXPRESSION_AT and line.starts("FORMULA"))
        ]
        users = defaultdict(list)
        for line in waiting:
            for name in set(names_in(line)):
                users[name].append(line)
        while waiting:
            line = waiting.pop()
            name = line.words[-2]
            if name not in self._signed and self._read(line).signed:
                self._signed.add(name)
                waiting += users[name]

    def _read(self, line: Line) -> _Part:
        """Bad syntax is passed on, for the library to refuse."""
        groups: list[list[_Part]] = [[]]
        for token in _TOKEN.findall(line.words[-1]):
            if token.endswith("("):
                groups.append([])
            signed = token[0] == "-" or token in self._signed or token[:-1].upper() in _EITHER_SIGN
            groups[-1].append(_Part(self._meant.get(token.upper(), token), signed))
            if token == ")" and len(groups) > 1:
                group = groups.pop()
                whole = self._joined(line, group)
                plain = group[0].text[:-1].upper() in _NEVER_NEGATIVE
                groups[-1].append(whole._replace(signed=whole.signed and not plain))
        return self._joined(line, [part for group in groups for part in group])

    def _joined(self, line: Line, parts: list[_Part]) -> _Part:
        for at in range(len(parts) - 2, 0, -1):  # powers bind from the right
            if parts[at].text == "^" and at + 1 < len(parts):
                parts[at - 1 : at + 2] = [self._power(parts[at - 1], parts[at + 1])]
                self._check_length(line, parts[at - 1].text)
        texts, signs, doubts = zip(*parts, strict=True)
        return _Part("".join(texts), any(signs), any(doubts))

    def _power(self, base: _Part, exponent: _Part) -> _Part:
        b = base.text
        n = exponent.text
        doubtful = base.doubtful or exponent.doubtful
        if not base.signed:
            return _Part(f"{b}^{n}", False, doubtful)
        if b.startswith("-"):
            return _Part(f"(-({b[1:]}^{n}))", True, doubtful)
        bare = n.strip("()")
        value = number(self._constants.get(bare, bare))
        if value % 2 == 0:
            return _Part(f"abs({b})^{n}", False, doubtful)
        if value % 2 == 1:
            return _Part(f"(sgn({b})*abs({b})^{n})", True, doubtful)
        if math.isfinite(value):
            return _Part(f"{b}^{n}", False, True)
        # The exponent is known only in the run. The second summand is 0 unless it is whole and b negative.
        angle = f"{math.pi}*{n}"
        return _Part(f"({b}^{n}+(-{b})^{n}*cos({angle})*step(1e-9-abs(sin({angle}))))", True, True)

    def _check_length(self, line: Line, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            cause = "the line is too long for EPANET-MSX, once its powers are written out"
            raise InputError(self._file.fault(line, cause, "Move a part of it to [TERMS]."))
