"""A kernel that parses plainly written impact rows, and gives up on anything else."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from spotflow.data.arrays import Floats
from spotflow.kernels.decorators import helper, kernel

Bytes = NDArray[np.uint8]

_POWERS = np.array([float(10**exponent) for exponent in range(23)])
_EXACT_DIGITS = 15
"""So many digits, and these powers, are exact floats: one product or quotient then rounds correctly."""
_ZERO, _NINE, _POINT, _MINUS, _PLUS, _E, _SPACE, _TAB, _NEWLINE = b"09.-+e \t\n"
_LOWER_CASE = 0x20


@helper
def _digits(text: Bytes, at: int, number: int) -> tuple[int, int]:
    """Append the digits at `at` to `number`. Returns it, and where they end."""
    while _ZERO <= text[np.uint64(at)] <= _NINE:  # unsigned: no test for counting from the end
        number = 10 * number + (text[np.uint64(at)] - _ZERO)
        at += 1
    return number, at


@helper
def _value(number: int, count: int, exponent: int) -> float:
    """`number * 10**exponent`, or NaN unless that is exact for its `count` digits."""
    if not (0 < count <= _EXACT_DIGITS and abs(exponent) < len(_POWERS)):
        return np.nan
    return number / _POWERS[-exponent] if exponent < 0 else number * _POWERS[exponent]


@kernel
def _scan(text: Bytes, out: Floats) -> int:
    """Fill `out[field, row]` from lines that each end in LF. Returns the count of sound rows.

    The steps for a number stay here: a larger helper is not inlined, and triples the time.
    """
    at = zero = len(text) * 0  # a literal 0 would have the helper compiled twice
    for row in range(out.shape[1]):
        for field in range(out.shape[0]):
            while text[at] == _SPACE or text[at] == _TAB:
                at += 1
            negative = text[at] == _MINUS
            number, end = _digits(text, at + negative, zero)
            count, exponent, at = end - at - negative, zero, end
            if text[at] == _POINT:
                number, end = _digits(text, at + 1, number)
                count, exponent, at = count + end - at - 1, at + 1 - end, end
            if (text[at] | _LOWER_CASE) == _E and (text[at + 1] == _MINUS or text[at + 1] == _PLUS):
                power, end = _digits(text, at + 2, zero)
                if 0 < end - at - 2 <= 3:
                    exponent, at = exponent + (-power if text[at + 1] == _MINUS else power), end
            value = _value(number, count, exponent)
            if np.isnan(value) or text[at] > _SPACE:
                return row
            out[field, row] = -value if negative else value
        while text[at] == _SPACE or text[at] == _TAB:
            at += 1
        if text[at] != _NEWLINE:
            return row
        at += 1
    return out.shape[1]


def scan_rows(text: str, width: int) -> Floats | None:
    """`[field, row]` if every line is `width` plain numbers, each read exactly as `float` would."""
    data = np.frombuffer((text if text.endswith("\n") else text + "\n").encode(), np.uint8)
    out = np.empty((width, np.count_nonzero(data == _NEWLINE)))
    return out if _scan(data, out) == out.shape[1] else None
