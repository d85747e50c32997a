"""A thin binding to the EPANET library."""

from __future__ import annotations

import contextlib
import ctypes
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.errors import SpotflowError
from spotflow.files import scratch_folder
from spotflow.network.libraries import Release, library, usual_release

_REPORT = "model.rpt"

# The library writes to the working directory and keeps global state: one project at a time.
_TURN = threading.RLock()


class EpanetError(SpotflowError):
    def __init__(self, code: int, message: str, report: str = "") -> None:
        super().__init__(code, message, report)
        self.code, self.message, self.report = code, message, report

    def __str__(self) -> str:
        return f"EPANET stopped: {self.message}"


class Project:
    """An open model. Functions go by their EPANET names without the prefix; indices start at 1."""

    def __init__(self, release: Release) -> None:
        self.legacy = legacy = release == "2.0"
        self.real: Any = ctypes.c_float if legacy else ctypes.c_double
        self.handle = ctypes.c_void_p()
        self._library = library(release).functions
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


def error_text(code: int) -> str:
    """What an error's number means, in the library's words."""
    text = ctypes.create_string_buffer(256)
    library(usual_release()).functions.EN_geterror(code, text, 255)
    return text.value.decode(errors="replace").partition(": ")[2]


@contextlib.contextmanager
def open_project(text: str, release: Release) -> Iterator[Project]:
    """Open the model `text` in a private folder, which is the working directory inside the block.

    An `EpanetError` that leaves the block carries EPANET's report.
    """
    with _TURN, scratch_folder() as folder, contextlib.chdir(folder):
        Path("model.inp").write_text(text, encoding="ascii")
        project = Project(release)
        try:
            project.call("open", b"model.inp", _REPORT.encode(), b"")
            yield project
        except EpanetError as error:
            raise EpanetError(error.code, error.message, project.finish()) from None
        finally:
            project.finish()
