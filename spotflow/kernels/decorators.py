"""The decorator for Numba kernels. Importing this loads Numba, so only kernel modules do."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from spotflow.kernels.cache import kernel_folder

F = TypeVar("F", bound=Callable[..., Any])


_SETTING_THE_FOLDER = threading.Lock()


def _jit(function: F, *, keep: bool, **options: Any) -> F:
    # No fastmath: a result must not depend on the processor or on its place in a vector.
    options |= {"nogil": True, "error_model": "numpy"}
    folder = kernel_folder(function.__module__) if keep else None
    # Numba has one global setting for the folder, which it reads when a function is decorated.
    with _SETTING_THE_FOLDER:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
        try:
            return cast(F, numba.njit(cache=folder is not None, **options)(function))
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
    # Numba would compile it again for each constant and each integer width that it is called with.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: resolve(tuple(map(_widened, args)), keywords)
    return cast(F, dispatcher)


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)
