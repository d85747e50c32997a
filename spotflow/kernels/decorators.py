"""The decorator for Numba kernels. Importing this loads Numba, so only kernel modules do."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

from spotflow.kernels.cache import kernel_folder

F = TypeVar("F", bound=Callable[..., Any])


class _Locator(caching._SourceFileBackedLocatorMixin, caching._CacheLocator):
    """The module's own folder. Numba's locators add 50 characters, and Windows limits a path to 260."""

    def __init__(self, function: Any, file: str) -> None:
        self._py_file, self._lineno = file, function.__code__.co_firstlineno
        self._folder = kernel_folder(function.__module__)

    def get_cache_path(self) -> str:
        return str(self._folder)


class _Cache(caching.FunctionCache):
    class _impl_class(caching.CompileResultCacheImpl):
        _locator_classes = (_Locator,)


def _jit(function: F, *, keep: bool, **options: Any) -> F:
    # No fastmath: a result must not depend on the processor or on its place in a vector.
    options |= {"nogil": True, "error_model": "numpy"}
    dispatcher = numba.njit(**options)(function)
    if keep and kernel_folder(function.__module__) and not numba.config.DISABLE_JIT:
        with contextlib.suppress(RuntimeError):  # the folder cannot be made
            dispatcher._cache = _Cache(function)
    return cast(F, dispatcher)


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
