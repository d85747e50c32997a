"""Kernels that print impact rows. Python's own formatting takes ten times as long."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from spotflow.compiled import helper, kernel
from spotflow.data.arrays import Floats

Bytes = NDArray[np.uint8]

_FIELD_BYTES = 18
"""The longest field, -1.234567891e-300, with its separator."""
_DIGITS = 10
_POWERS = np.array([float(f"1e{exponent}") for exponent in range(-200, 201)])
_TENS = 10 ** np.arange(1, _DIGITS, dtype=np.int64)
_ZERO, _POINT, _MINUS, _PLUS, _E, _NEWLINE = b"0.-+e\n"


@helper
def _put_digits(out: Bytes, at: int, number: int, least: int) -> int:
    """Print a number at `at`, padded with zeros to `least` digits, and return where it ends."""
    count = 1
    for power in _TENS:  # unrolled, and with no branch to mispredict
        count += int(number >= power)
    end = at + max(count, least)
    rest = np.uint64(number)  # unsigned division needs no correction for the sign
    for place in range(end - 1, at - 1, -1):
        out[np.uint64(place)] = _ZERO + np.int64(rest % np.uint64(10))
        rest //= np.uint64(10)
    return end


@helper
def _put_float(out: Bytes, at: int, value: float) -> int:
    """Print a finite value as `%.10g` does, and return where it ends."""
    if value < 0:
        out[at] = _MINUS
        at += 1
        value = -value
    digits = decimals = exponent = 0
    if value < 1e10 and value == int(value):
        digits = int(value)
    else:
        exponent = math.floor(math.log10(value))
        shift = _DIGITS - 1 - exponent
        # In two factors, because one power of ten overflows for the smallest values.
        digits = int(value * _POWERS[200 + shift // 2] * _POWERS[200 + shift - shift // 2] + 0.5)
        if digits >= 10**_DIGITS:
            digits //= 10
            exponent += 1
        decimals = _DIGITS - 1
        if -4 <= exponent < _DIGITS:
            decimals -= exponent
            exponent = 0
        while decimals > 0 and digits % 10 == 0:
            digits //= 10
            decimals -= 1
    at = _put_digits(out, at, digits, decimals + 1)
    if decimals:
        for place in range(at, at - decimals, -1):
            out[np.uint64(place)] = out[np.uint64(place - 1)]
        out[at - decimals] = _POINT
        at += 1
    if exponent:
        out[at] = _E
        out[at + 1] = _MINUS if exponent < 0 else _PLUS
        at = _put_digits(out, at + 2, abs(exponent), at * 0 + 2)
    return at


@kernel
def _put_rows(out: Bytes, rows: Floats, separator: int) -> int:
    """Print `rows[field, row]` a row to a line, and return the count of bytes."""
    at = rows.size * 0  # a literal 0 would have the helpers compiled twice
    for row in range(rows.shape[1]):
        for column in range(rows.shape[0]):
            at = _put_float(out, at, rows[column, row]) + 1
            out[at - 1] = separator
        out[at - 1] = _NEWLINE
    return at


def print_rows(rows: Floats, separator: str = " ") -> memoryview:
    """Lines of text from finite numbers, given as `rows[field, row]`."""
    out = np.empty(rows.size * _FIELD_BYTES, np.uint8)
    # One type of argument, so the kernel is compiled once.
    return out[: _put_rows(out, np.require(rows, np.float64, ["C", "W"]), ord(separator))].data
