"""Array aliases, and helpers for ragged arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Structs = Any
"""A structured array. Kernels read its fields as attributes, which NumPy's types cannot say."""
LANES = 64
"""The incidents of a batch, which go through the network together in the lanes of a vector."""


def offsets(counts: ArrayLike) -> Ints:
    """Where each group starts, and where the last one ends."""
    return np.concatenate(([0], np.cumsum(counts, dtype=np.int64)), dtype=np.int64)


def ranges(starts: Ints, counts: Ints) -> Ints:
    """`arange(start, start + count)` for each pair, concatenated."""
    bounds = offsets(counts)
    return np.arange(bounds[-1]) + np.repeat(starts - bounds[:-1], counts)


def index_type(count: int) -> type[np.integer[Any]]:
    """The narrowest type for indices below `count`."""
    return np.uint16 if count <= 2**16 else np.int32
