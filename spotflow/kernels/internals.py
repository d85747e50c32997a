"""Numba's private hooks. They only save time, so a Numba that has changed one is used without it."""

from __future__ import annotations

import contextlib
import functools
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


def compile_with_caller(dispatcher: Any) -> None:
    """Leave a helper's optimisation and machine code to the kernel that takes it in.

    Numba would do both for each helper with all that it calls, and so once more at every level of calls.
    """
    with contextlib.suppress(Exception):
        dispatcher._compiler.pipeline_class = _unfinishing_compiler()


@functools.cache
def _unfinishing_compiler() -> type:
    from numba.core import codegen, compiler

    class Library(codegen.JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True
            self._get_module_for_linking()  # keeps a copy, which is what callers take in
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"  # so LLVM makes no machine code
            super()._finalize_final_module()

    class Compiler(compiler.Compiler):
        def define_pipelines(self) -> Any:
            with contextlib.suppress(Exception):
                self.state.library = Library(self.state.targetctx.codegen(), "helper")
            return super().define_pipelines()

    return Compiler


def widen_calls(dispatcher: Any) -> None:
    """Numba would compile a function again for each constant and each integer width that it is given."""
    resolve = getattr(dispatcher, "get_call_template", None)
    if callable(resolve) and list(inspect.signature(resolve).parameters) == ["args", "kws"]:
        dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(_widened, args)), kws)


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)
