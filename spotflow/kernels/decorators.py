"""The decorator for Numba kernels. Importing this loads Numba, so only kernel modules do."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from spotflow.kernels.cache import DEPTH, kernel_folder
from spotflow.kernels.internals import accepted, cache_in, compile_with_caller, widen_calls
from spotflow.names import is_too_long

F = TypeVar("F", bound=Callable[..., Any])

_SETTING = threading.Lock()
_SUBFOLDER = 55
"""The most characters that Numba's public cache adds to a path."""


def _jit(function: F, *, keep: bool, **hints: Any) -> F:
    # No fastmath: a result must not depend on the processor or on its place in a vector.
    options = {"nogil": True, "error_model": "numpy", **accepted(**hints)}
    if keep and (folder := kernel_folder(function.__module__)) and not numba.config.DISABLE_JIT:
        for cached in (_cached_privately, _cached_publicly):
            with contextlib.suppress(Exception):  # Numba has changed, or the folder cannot be made
                dispatcher = cached(function, options, folder)
                # Code that is kept anywhere else would outlive an edit to a callee.
                if Path(dispatcher.stats.cache_path).is_relative_to(folder):
                    return cast(F, dispatcher)
    return cast(F, numba.njit(**options)(function))


def _cached_privately(function: Any, options: dict[str, Any], folder: Path) -> Any:
    dispatcher = numba.njit(**options)(function)
    cache_in(folder, dispatcher)
    return dispatcher


def _cached_publicly(function: Any, options: dict[str, Any], folder: Path) -> Any:
    if is_too_long(folder.parent, DEPTH + _SUBFOLDER):
        raise OSError(f"{folder} is too deep for Numba's public cache")
    with _SETTING:
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            return numba.njit(cache=True, **options)(function)
        finally:
            numba.config.CACHE_DIR = usual


def kernel(function: F) -> F:
    """Compile on first use, keep the machine code on disk, and release the GIL."""
    return _jit(function, keep=True, no_cfunc_wrapper=True)


def helper(function: F) -> F:
    """A kernel that only other kernels call. It has no Python entry point, so it compiles sooner."""
    return _jit(function, keep=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def tight(function: F) -> F:
    """A kernel that allocates nothing, and so runs without reference counts on its arrays."""
    return _jit(function, keep=True, _nrt=False, no_cfunc_wrapper=True)


def inlined(function: F) -> F:
    """A helper of `tight` kernels, merged into its caller so that passing a tuple of arrays is free."""
    dispatcher: Any = _jit(
        function, keep=False, _nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )
    widen_calls(dispatcher)
    compile_with_caller(dispatcher)
    return cast(F, dispatcher)
