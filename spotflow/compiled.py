"""The decorator for Numba kernels. Importing this loads Numba, so only kernel modules do."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _jit(function: F, **options: Any) -> F:
    # No fastmath: a result must not depend on the processor or on its place in a vector.
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile on first use, keep the machine code on disk, and release the GIL."""
    return _jit(function)


def helper(function: F) -> F:
    """A kernel that only other kernels call. It has no Python entry point, so it compiles sooner."""
    return _jit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def tight(function: F) -> F:
    """A kernel that allocates nothing, and so runs without reference counts on its arrays."""
    return _jit(function, _nrt=False)


def inlined(function: F) -> F:
    """A helper of `tight` kernels, merged into its caller so that passing a tuple of arrays is free."""
    return _jit(function, _nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
