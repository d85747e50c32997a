"""A thin binding to the EPANET-MSX library."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import platform
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.errors import Fault, InputError
from spotflow.files import scratch_folder
from spotflow.network.binding import EpanetError, open_project
from spotflow.network.inp import Inp
from spotflow.network.libraries import wntr_folder

_TRIAL = """
import ctypes, sys
epanet, msx = map(ctypes.CDLL, sys.argv[1:])
code = msx.MSXENopen(b"model.inp", b"msx.rpt", b"") or msx.MSXopen(b"model.msx")
msx.MSXgeterror(code, text := ctypes.create_string_buffer(256), 255)
msx.MSXENclose()
print(code, text.value.decode("ascii", "replace"))
"""
_OPENMP = {"darwin": "brew install libomp", "win32": "Microsoft's Visual C++ Redistributable"}


def library_path() -> Path:
    arm = platform.machine().lower() in ("arm64", "aarch64")
    if sys.platform == "win32":
        name = "windows-x64/epanetmsx.dll"
    elif sys.platform == "darwin":
        name = f"darwin-{'arm' if arm else 'x64'}/libepanetmsx.dylib"
    else:
        name = f"linux-{'arm' if arm else 'x64'}/libepanetmsx.so"
    return wntr_folder() / "epanet" / "libepanet" / name


def msx_library() -> ctypes.CDLL:
    if not (path := library_path()).is_file():
        cause = "an MSX file needs the EPANET-MSX library, which wntr does not ship for this machine"
        raise InputError(Fault(cause, hint="Use another machine, or one species with first-order decay."))
    try:
        return _load(path)
    except OSError as error:
        hint = f"It needs the OpenMP runtime: {_OPENMP.get(sys.platform, 'the package libgomp1 or libgomp')}."
        raise InputError(Fault(f"wntr's EPANET-MSX library cannot be loaded ({error})", hint=hint)) from None


@functools.cache
def _load(path: Path) -> ctypes.CDLL:
    # It binds by name to whichever EPANET the process loaded first, which may be 2.3. It asks that only
    # for the pipes and tanks, and reads its flows from a file, so either release gives the same result.
    ctypes.CDLL(str(_epanet_beside(path)))
    return ctypes.CDLL(str(path))


def _epanet_beside(path: Path) -> Path:
    return path.with_name(path.name.replace("msx", "2"))


class MsxProject:
    """An open MSX file. Functions go by their names without the prefix; indices start at 1."""

    def __init__(self, functions: ctypes.CDLL) -> None:
        self.functions = functions

    def call(self, name: str, *arguments: Any) -> None:
        if (code := getattr(self.functions, f"MSX{name}")(*arguments)) > 100:
            text = ctypes.create_string_buffer(256)
            self.functions.MSXgeterror(code, text, 255)
            raise EpanetError(code, text.value.decode(errors="replace") or f"Error {code}")

    def step(self) -> None:
        self.call("step", ctypes.byref(ctypes.c_double()), ctypes.byref(ctypes.c_double()))

    def values(self, name: str, of_links: bool, count: int, species: int) -> Floats:
        """A species in the first nodes or links. Beside a step's reactions, this loop takes no time."""
        function, value, values = getattr(self.functions, f"MSX{name}"), ctypes.c_double(), np.zeros(count)
        address = ctypes.byref(value)
        for index in range(count):
            function(int(of_links), index + 1, species + 1, address)
            values[index] = value.value
        return values


def try_reading(inp: Inp, text: str) -> None:
    """Raise an `EpanetError`, with the report, if the library refuses the MSX file.

    It gets a process of its own, because it crashes when it is closed after a refusal.
    """
    msx_library()
    with scratch_folder() as folder:
        (folder / "model.inp").write_text(inp.text(), encoding="ascii")
        (folder / "model.msx").write_text(text, encoding="utf-8")
        libraries = _epanet_beside(library_path()), library_path()
        command = [sys.executable, "-I", "-c", _TRIAL, *map(str, libraries)]
        answer = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if answer.returncode:
            raise EpanetError(0, "the library crashed")
        code, _, message = answer.stdout.splitlines()[-1].partition(" ")
        if int(code) > 100:
            raise EpanetError(int(code), message, (folder / "msx.rpt").read_text(encoding="latin-1"))


@contextlib.contextmanager
def open_msx(inp: Inp, text: str) -> Iterator[MsxProject]:
    """Open an MSX file that passed `try_reading`. A private folder is the working directory in the block."""
    project = MsxProject(functions := msx_library())
    with open_project(inp.text(), inp.release), _one_thread(functions), contextlib.ExitStack() as opened:
        Path("model.msx").write_text(text, encoding="utf-8")
        opened.callback(functions.MSXENclose)
        project.call("ENopen", b"model.inp", b"msx.rpt", b"")
        project.call("open", b"model.msx")
        opened.callback(functions.MSXclose)
        yield project


@contextlib.contextmanager
def _one_thread(functions: ctypes.CDLL) -> Iterator[None]:
    """The pool already has a process for each core."""
    openmp = ctypes.CDLL("vcomp140.dll") if sys.platform == "win32" else functions
    if not hasattr(openmp, "omp_set_num_threads"):
        yield
        return
    usual = openmp.omp_get_max_threads()
    openmp.omp_set_num_threads(1)
    try:
        yield
    finally:
        openmp.omp_set_num_threads(usual)
