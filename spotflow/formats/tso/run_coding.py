"""Kernels for the run coding of a TSO's concentrations.

Every field of a record is a whole number of 16-bit words, and floats are only copied, so both the
record and the concentrations are handled as words: two to an index or a float, the low one first.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from spotflow.data.arrays import Ints
from spotflow.kernels.decorators import helper, kernel

Words = NDArray[np.uint16]

_ZEROS, _LITERAL, _REPEAT = 0, 1, 2
_LENGTH_BITS = 14
_LONGEST = (1 << _LENGTH_BITS) - 1
MOST_RUNS = 0xFFFF


@kernel
def decode_runs(words: Words, indices: NDArray[np.int64], out: Words) -> tuple[int, int]:
    """Fill `indices` and the zeroed `out[node, 2 * step]` from the nodes of a record.

    Returns how many nodes were sound, and the word after them.
    """
    at = 0
    for node in range(len(indices)):
        start = at
        if at + 3 > len(words):
            return node, start
        indices[node] = np.int64(words[at]) + 0x10000 * np.int64(words[at + 1])
        runs = words[at + 2]
        at += 3
        filled = 0
        for _ in range(runs):
            if at >= len(words):
                return node, start
            kind, size = int(words[at]) >> _LENGTH_BITS, 2 * (int(words[at]) & _LONGEST)
            stored = size if kind == _LITERAL else 2 if kind == _REPEAT else 0
            at += 1
            if kind > _REPEAT or at + stored > len(words) or filled + size > out.shape[1]:
                return node, start
            if kind == _LITERAL:
                for k in range(size):
                    out[node, filled + k] = words[at + k]
            elif kind == _REPEAT:
                for k in range(size):
                    out[node, filled + k] = words[at + (k & 1)]
            at += stored
            filled += size
        if filled != out.shape[1]:
            return node, start
    return len(indices), at


@helper
def _next_run(series: NDArray[np.float32], start: int) -> tuple[int, int]:
    """The kind and the length of the run that begins at step `start`."""
    limit = min(len(series), start + _LONGEST)
    end = start + 1
    while end < limit and series[end] == series[start]:
        end += 1
    if series[start] == 0:
        return _ZEROS, end - start
    if end > start + 1:
        return _REPEAT, end - start
    while end < limit and not (end + 1 < len(series) and series[end] == series[end + 1]):
        end += 1
    return _LITERAL, end - start


@kernel
def encode_runs(indices: Ints, values: NDArray[np.float32], halves: Words, out: Words) -> int:
    """Code `values[node, step]`, which `halves` views as words. `out` has 3 words for each value and node.

    Returns the count of words, or -1 if a node needs more runs than its 16-bit count can tell.
    """
    at = 0
    for node in range(len(indices)):
        out[at], out[at + 1] = indices[node] & 0xFFFF, indices[node] >> 16
        counted_at = at + 2
        at += 3
        runs = step = at * 0  # a literal 0 would have the helper compiled twice
        while step < values.shape[1]:
            kind, length = _next_run(values[node], step)
            out[at] = (kind << _LENGTH_BITS) | length
            stored = 2 * length if kind == _LITERAL else 2 if kind == _REPEAT else 0
            for k in range(stored):
                out[at + 1 + k] = halves[node, 2 * step + k]
            at += 1 + stored
            step += length
            runs += 1
        if runs > MOST_RUNS:
            return -1
        out[counted_at] = runs
    return at
