"""A thin binding to the EPANET 2.2 and 2.0 libraries that wntr ships."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import importlib.util
import platform
import sys
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.errors import SpotflowError
from spotflow.files import scratch_folder

_REPORT = "model.rpt"

# The library writes to the working directory and keeps global state: one project at a time.
_TURN = threading.RLock()


class EpanetError(SpotflowError):
    def __init__(self, code: int, message: str, report: str = "") -> None:
        super().__init__(code, message, report)
        self.code, self.message, self.report = code, message, report

    def __str__(self) -> str:
        return f"EPANET stopped: {self.message}"


def wntr_folder() -> Path:
    """Where wntr is installed, found without importing it, which takes seconds."""
    spec = importlib.util.find_spec("wntr")
    if spec is None or spec.origin is None:
        raise SpotflowError("wntr, which ships the EPANET library, is not installed. Reinstall spotflow.")
    return Path(spec.origin).parent


def library_path(legacy: bool) -> Path | None:
    """The file of EPANET 2.0 (`legacy`) or 2.2, if wntr has one for this machine."""
    version = "20" if legacy else "22"
    arm = platform.machine().lower() in ("arm64", "aarch64")
    if sys.platform == "win32":
        name = f"windows-x64/epanet{version}.dll"
    elif sys.platform == "darwin" and arm:
        name = f"darwin-arm/libepanet{'20' if legacy else '2'}.dylib"
    elif sys.platform == "darwin":
        name = f"darwin-x64/libepanet{version}.dylib"
    else:
        name = f"linux-{'arm' if arm else 'x64'}/libepanet{version}.so"
    path = wntr_folder() / "epanet" / "libepanet" / name
    return path if path.is_file() else None


@functools.cache
def _library(legacy: bool) -> ctypes.CDLL:
    path = library_path(legacy)
    if path is None:
        raise SpotflowError(f"wntr ships no EPANET {'2.0' if legacy else '2.2'} library for this machine.")
    return ctypes.CDLL(str(path))


class Project:
    """An open model. Functions go by their EPANET names without the prefix; indices start at 1."""

    def __init__(self, legacy: bool) -> None:
        self.legacy = legacy
        self.real: Any = ctypes.c_float if legacy else ctypes.c_double
        self.handle = ctypes.c_void_p()
        self._library = _library(legacy)
        self._lead = () if legacy else (self.handle,)
        self._open = True
        if not legacy:
            self.function("createproject")(ctypes.byref(self.handle))

    def function(self, name: str) -> Any:
        return getattr(self._library, f"EN{name}" if self.legacy else f"EN_{name}")

    def call(self, name: str, *arguments: Any) -> None:
        code = self.function(name)(*self._lead, *arguments)
        if code > 100:  # lower codes are warnings, which the report explains
            text = ctypes.create_string_buffer(256)
            self.function("geterror")(code, text, 255)
            raise EpanetError(code, text.value.decode(errors="replace"))

    def get(self, name: str, kind: Any, *arguments: Any) -> Any:
        """Call a function whose last argument receives a value of the C type `kind`."""
        value = kind()
        self.call(name, *arguments, ctypes.byref(value))
        return value.value

    def values(self, name: str, indices: Iterable[int], code: int) -> Floats:
        """One property of many nodes or links. The loop is kept bare, as a city has tens of thousands."""
        function, value, values = self.function(name), self.real(), []
        address = ctypes.byref(value)
        for index in map(int, indices):
            if function(*self._lead, index, code, address):
                self.call(name, index, code, address)
            values.append(value.value)
        return np.array(values, float)

    def id(self, name: str, index: int) -> str:
        text = ctypes.create_string_buffer(64)
        self.call(name, index, text)
        return text.value.decode()

    def finish(self) -> str:
        """Close the project and return EPANET's report, which is complete only then."""
        if self._open:
            self._open = False
            self.call("close")
            if not self.legacy:
                self.call("deleteproject")
        return Path(_REPORT).read_text(encoding="latin-1") if Path(_REPORT).exists() else ""


@contextlib.contextmanager
def open_project(text: str, *, legacy: bool = False) -> Iterator[Project]:
    """Open the model `text` in a private folder, which is the working directory inside the block.

    An `EpanetError` that leaves the block carries EPANET's report.
    """
    with _TURN, scratch_folder() as folder, contextlib.chdir(folder):
        Path("model.inp").write_text(text, encoding="ascii")
        project = Project(legacy)
        try:
            project.call("open", b"model.inp", _REPORT.encode(), b"")
            yield project
        except EpanetError as error:
            raise EpanetError(error.code, error.message, project.finish()) from None
        finally:
            project.finish()
