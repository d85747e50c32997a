"""A vector of `LANES` numbers as a Numba value: one lane for each incident of a batch.

These operations are LLVM's own vector instructions, so they do not depend on a loop being
vectorised. Each acts on every lane alone, which keeps an incident's result free of its batch.
A vector has the precision of the array that it was loaded from.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from spotflow.data.arrays import LANES, Floats

_MASK = ir.VectorType(ir.IntType(1), LANES)
_CACHE_LINE = 64


class _Lanes(types.Type):
    def __init__(self, number: Any) -> None:
        self.number = number
        self.vector = ir.VectorType(ir.FloatType() if number == types.float32 else ir.DoubleType(), LANES)
        super().__init__(name=f"Lanes{LANES}x{number}")


_doubles = _Lanes(types.float64)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


def lane_rows(count: int, number: type[np.floating[Any]] = np.float64) -> Floats:
    """Zeros of shape [count, LANES], each row on a cache line boundary."""
    size = np.dtype(number).itemsize
    raw = np.zeros(count * LANES + _CACHE_LINE // size, number)
    skip = -raw.ctypes.data % _CACHE_LINE // size
    return raw[skip : skip + count * LANES].reshape(count, LANES)


def _item(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    first = _item(context, builder, kind, array, builder.mul(row, row.type(LANES)))
    return builder.bitcast(first, _Lanes(kind.dtype).vector.as_pointer())


def _prefetch(builder: Any, start: Any, size: int) -> None:
    address, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address, flag, flag, flag])
    function = builder.module.declare_intrinsic("llvm.prefetch", [address], kind)
    for offset in range(0, size, _CACHE_LINE):
        line = builder.gep(builder.bitcast(start, address), [flag(offset)])
        builder.call(function, [line, flag(0), flag(3), flag(1)])  # to read, into every cache level, as data


def _spread(builder: Any, kind: _Lanes, number: Any) -> Any:
    one = builder.insert_element(kind.vector(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def zeros(_: Any, rows: Any) -> Any:
    """Of the precision of `rows`."""
    kind = _Lanes(rows.dtype)
    return kind(rows), lambda context, builder, signature, args: kind.vector(None)


@intrinsic
def load(_: Any, rows: Any, row: Any) -> Any:
    """`rows[row]`, of an array made by `lane_rows`."""
    kind = _Lanes(rows.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row(context, builder, rows, *args), align=4, typ=kind.vector)

    return kind(rows, types.intp), emit


@intrinsic
def store(_: Any, rows: Any, row: Any, value: Any) -> Any:
    """`rows[row] = value`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _row(context, builder, rows, *args[:2]), align=4)
        return context.get_dummy_value()

    return types.none(rows, types.intp, _Lanes(rows.dtype)), emit


@intrinsic
def widened(_: Any, value: Any) -> Any:
    """In double precision."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return args[0] if value == _doubles else builder.fpext(args[0], _doubles.vector)

    return _doubles(value), emit


@intrinsic
def above(_: Any, value: Any, limit: Any) -> Any:
    """An integer with a bit set for each lane that exceeds `limit`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(
            builder.fcmp_ordered(">", args[0], _spread(builder, value, args[1])), ir.IntType(64)
        )

    return types.int64(value, value.number), emit


@intrinsic
def where(_: Any, bits: Any, number: Any) -> Any:
    """`number` in the lanes whose bits are set, and 0 in the rest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chosen = builder.bitcast(args[0], _MASK)
        return builder.select(chosen, _spread(builder, _doubles, args[1]), _doubles.vector(None))

    return _doubles(types.int64, types.float64), emit


@intrinsic
def at_least(_: Any, value: Any, floor: Any) -> Any:
    """Raise the lanes that are above 0 to `floor`. No lane may be negative."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # As unsigned integers less 1, floats keep their order and 0 becomes the greatest.
        whole = ir.VectorType(ir.IntType(value.number.bitwidth), LANES)
        one, least = whole([1] * LANES), _spread(builder, value, args[1])
        bits, least = (builder.sub(builder.bitcast(vector, whole), one) for vector in (args[0], least))
        greater = builder.select(builder.icmp_unsigned(">", bits, least), bits, least)
        return builder.bitcast(builder.add(greater, one), value.vector)

    return value(value, value.number), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest set bit."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), emit


@intrinsic
def set_bit(_: Any, words: Any, index: Any) -> Any:
    """Set one bit of an array of 64-bit words."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bit, whole = args[1], args[1].type
        word = _item(context, builder, words, args[0], builder.lshr(bit, whole(6)))
        builder.store(
            builder.or_(builder.load(word), builder.shl(whole(1), builder.and_(bit, whole(63)))), word
        )
        return context.get_dummy_value()

    return types.none(words, types.int64), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask the processor to start loading `array[index]`, which need not exist."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _prefetch(builder, _item(context, builder, array, *args), 1)
        return context.get_dummy_value()

    return types.none(array, types.intp), emit


@intrinsic
def prefetch_row(_: Any, rows: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _prefetch(builder, _row(context, builder, rows, *args), rows.dtype.bitwidth // 8 * LANES)
        return context.get_dummy_value()

    return types.none(rows, types.intp), emit


@intrinsic
def short_loop(_: Any) -> Any:
    """Keep LLVM from unrolling the loop that calls this: for a few turns, that only adds branches."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], True).attributes.add("convergent")
        return context.get_dummy_value()

    return types.none(), emit


@intrinsic
def _add(_: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, signature, args: builder.fadd(*args)


@intrinsic
def _multiply(_: Any, value: Any, factor: Any) -> Any:
    """By another vector, or by a number, which takes the vector's precision."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(args[0], args[1] if factor == value else _spread(builder, value, args[1]))

    return value(value, value if factor == value else value.number), emit


@overload(operator.add, jit_options={"forceinline": True}, strict=False)
def _plus(a: Any, b: Any) -> Any:
    return (lambda a, b: _add(a, b)) if isinstance(a, _Lanes) and a == b else None


@overload(operator.mul, jit_options={"forceinline": True}, strict=False)
def _times(a: Any, b: Any) -> Any:
    fits = isinstance(a, _Lanes) and (a == b or isinstance(b, types.Float))
    return (lambda a, b: _multiply(a, b)) if fits else None


@intrinsic(prefer_literal=True)
def prefetch_lines(_: Any, array: Any, index: Any, lines: Any) -> Any:
    """The same, for a constant number of cache lines from there on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _prefetch(builder, _item(context, builder, array, *args[:2]), lines.literal_value * _CACHE_LINE)
        return context.get_dummy_value()

    return types.none(array, types.intp, lines), emit
