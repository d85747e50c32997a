"""Numba's private hooks. They only save time, so a Numba that has changed one is used without it."""

from __future__ import annotations

import contextlib
import inspect
from pathlib import Path
from typing import Any

import numba


def accepted(**options: Any) -> dict[str, Any]:
    """Those of these undocumented options that Numba still knows. It refuses others only at a first call."""
    with contextlib.suppress(Exception):
        from numba.core.registry import cpu_target

        return {name: value for name, value in options.items() if hasattr(cpu_target.options, name)}
    return {}


def cache_in(folder: Path, dispatcher: Any) -> None:
    """Use the folder itself. Numba's own locators add 50 characters, and Windows limits a path to 260."""
    from numba.core import caching

    class Locator(caching._SourceFileBackedLocatorMixin, caching._CacheLocator):
        def __init__(self, function: Any, file: str) -> None:
            self._py_file = file
            self._lineno = function.__code__.co_firstlineno

        def get_cache_path(self) -> str:
            return str(folder)

    class Cache(caching.FunctionCache):
        class _impl_class(caching.CompileResultCacheImpl):
            _locator_classes = (Locator,)

    dispatcher._cache = Cache(dispatcher.py_func)


def widen_calls(dispatcher: Any) -> None:
    """Numba would compile a function again for each constant and each integer width that it is given."""
    resolve = getattr(dispatcher, "get_call_template", None)
    if callable(resolve) and list(inspect.signature(resolve).parameters) == ["args", "kws"]:
        dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(_widened, args)), kws)


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)
