"""Kernels that print impact rows. Python's own formatting takes ten times as long."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from spotflow.data.arrays import Floats, Ints
from spotflow.data.table import ImpactTable
from spotflow.kernels.decorators import inlined, tight

Bytes = NDArray[np.uint8]

_FIELD_BYTES = 18
"""The longest field, -1.234567891e-300, with its separator."""
_DIGITS = 10
_POWERS = np.array([float(f"1e{exponent}") for exponent in range(-200, 201)])
_TENS = 10 ** np.arange(1, _DIGITS, dtype=np.int64)
_ZERO, _POINT, _MINUS, _PLUS, _E, _SPACE, _NEWLINE = b"0.-+e \n"
_SLOT = 32
"""A field that is printed once and copied often has this many bytes, the last being its length."""
_INCIDENT, _MINUTES, _VALUE, _UNDETECTED, _FIRST_NODE = range(5)


class _Rows(NamedTuple):
    """Some incidents of an impact table, with one measure. `indptr` starts at 0."""

    first: int
    """The number of the first incident."""
    indptr: Ints
    witness: Ints
    seconds: Ints
    values: Floats
    end: Ints
    undetected: Floats


@intrinsic
def _copy_slot(_: Any, out: Any, at: Any, slots: Any, start: Any) -> Any:
    """`out[at:at + _SLOT] = slots[start:start + _SLOT]` as one move, which a loop does not become."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        block = ir.VectorType(ir.IntType(8), _SLOT)
        target, source = (
            builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
            for kind, array, offset in ((out, *arguments[:2]), (slots, *arguments[2:]))
        )
        data = builder.load(builder.bitcast(source, block.as_pointer()), align=1, typ=block)
        builder.store(data, builder.bitcast(target, block.as_pointer()), align=1)

    return types.void(out, types.intp, slots, types.intp), emit


@inlined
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


@tight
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


@tight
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


@inlined
def _fill(slots: Bytes, slot: int, value: float, separator: int) -> None:
    end = _put_float(slots, slot * _SLOT, value)
    slots[end] = separator
    slots[(slot + 1) * _SLOT - 1] = end + 1 - slot * _SLOT


@inlined
def _append(out: Bytes, at: int, slots: Bytes, slot: int) -> int:
    _copy_slot(out, at, slots, slot * _SLOT)
    return at + slots[np.uint64((slot + 1) * _SLOT - 1)]


@tight
def _put_incidents(out: Bytes, slots: Bytes, rows: _Rows) -> int:
    """Print impact rows, and return the count of bytes.

    The witnesses of one report step share a time and an impact, so a field is printed only when it changes.
    """
    at = rows.first * 0  # a literal would have the helpers compiled once for each value
    space, newline = at + _SPACE, at + _NEWLINE
    shown_second, shown_value = -1, np.nan
    for incident in range(len(rows.end)):
        _fill(slots, at * 0 + _INCIDENT, float(rows.first + incident), space)
        last = rows.indptr[incident + 1]
        for row in range(rows.indptr[incident], last + 1):
            if row < last:
                node, second, value = _FIRST_NODE + rows.witness[row], rows.seconds[row], rows.values[row]
            else:
                node, second, value = _UNDETECTED, rows.end[incident], rows.undetected[incident]
            if second != shown_second:
                _fill(slots, at * 0 + _MINUTES, second / 60, space)
            if value != shown_value:
                _fill(slots, at * 0 + _VALUE, value, newline)
            shown_second, shown_value = second, value
            for slot in (at * 0 + _INCIDENT, node, at * 0 + _MINUTES, at * 0 + _VALUE):
                at = _append(out, at, slots, slot)
    return at


def print_incidents(table: ImpactTable, measure: str, cuts: list[int]) -> Iterator[memoryview]:
    """The rows of an impact file, for the incidents between each two cuts. A piece lasts until the next."""
    labels = [b""] * _UNDETECTED + [b"%d " % index for index in (-1, *range(1, len(table.nodes) + 1))]
    slots = np.frombuffer(bytearray().join(b"%-*s%c" % (_SLOT - 1, s, len(s)) for s in labels), np.uint8)
    out = np.empty(0, np.uint8)
    for a, b in pairwise(cuts):
        held = slice(table.indptr[a], table.indptr[b])
        # Copies of one type each, so that the kernel is compiled once, whether the table is mapped or not.
        rows = _Rows(
            a + 1,
            np.array(table.indptr[a : b + 1], np.int64) - int(held.start),
            np.array(table.witness[held], np.int32),
            np.array(table.seconds[held], np.int64),
            np.array(table.values[measure][held], np.float64),
            np.array(table.end[a:b], np.int64),
            np.array(table.undetected[measure][a:b], np.float64),
        )
        if len(rows.witness) and not 0 <= rows.witness.min() <= rows.witness.max() < len(table.nodes):
            raise ValueError("a witness is not among the table's nodes")
        if len(out) < (size := (len(rows.witness) + b - a) * 4 * _FIELD_BYTES + _SLOT):
            out = np.empty(2 * size, np.uint8)
        yield out[: _put_incidents(out, slots, rows)].data
