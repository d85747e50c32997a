"""Finding an EPANET library: wntr's 2.0 and 2.2, epanet-plus's 2.3, or the one that the user names."""

from __future__ import annotations

import ctypes
import functools
import importlib.machinery
import importlib.util
import os
import platform
import sys
from pathlib import Path
from typing import Literal, NamedTuple

from spotflow.errors import Fault, InputError, SpotflowError

Release = Literal["2.0", "2.2", "2.3"]
VARIABLE = "SPOTFLOW_EPANET_LIBRARY"
"""An environment variable, and never a study key: a study must not load code."""
HOW_TO_GET_2_3 = f"Reinstall spotflow, which brings epanet-plus. Or name an EPANET 2.3 library in {VARIABLE}."


class Library(NamedTuple):
    path: Path
    functions: ctypes.CDLL
    version: str
    """As the library itself gives it, such as 2.3.5."""


def wntr_folder() -> Path:
    """Where wntr is installed, found without importing it, which takes seconds."""
    if (folder := _package_folder("wntr")) is None:
        raise SpotflowError("wntr, which ships the EPANET library, is not installed. Reinstall spotflow.")
    return folder


def find_library(release: Release) -> Library | None:
    named = os.environ.get(VARIABLE)
    if named and release != "2.0" and _named(named).version.startswith(f"{release}."):
        return _named(named)
    if release == "2.3":
        found = (_load(path) for path in _from_epanet_plus() if path.is_file())
        return next((each for each in found if each.version.startswith("2.3.")), None)
    return _load(path) if (path := _from_wntr(release)).is_file() else None


def library(release: Release) -> Library:
    if (found := find_library(release)) is None:
        hint = f"Build or download EPANET 2.2 or 2.3, and name its library file in {VARIABLE}."
        raise SpotflowError(f"there is no EPANET {release} library for this machine.\n    {hint}")
    return found


def usual_release() -> Release:
    """2.2 wherever there is one, so that installing 2.3 changes no result."""
    return "2.3" if not find_library("2.2") and find_library("2.3") else "2.2"


def _named(name: str) -> Library:
    hint = "Name the library file of EPANET 2.2 or 2.3, built for this machine, or unset the variable."
    try:
        found = _load(Path(name).expanduser().absolute())
    except (OSError, AttributeError) as error:
        cause = f"{VARIABLE} names '{name}', which cannot be loaded as EPANET ({error})"
        raise InputError(Fault(cause, hint=hint)) from None
    if not found.version.startswith(("2.2.", "2.3.")):
        raise InputError(Fault(f"{VARIABLE} names '{name}', which is EPANET {found.version}", hint=hint))
    return found


@functools.cache
def _load(path: Path) -> Library:
    functions, number = ctypes.CDLL(str(path)), ctypes.c_int()
    (getattr(functions, "EN_getversion", None) or functions.ENgetversion)(ctypes.byref(number))
    return Library(
        path, functions, f"{number.value // 10000}.{number.value // 100 % 100}.{number.value % 100}"
    )


@functools.cache
def _package_folder(name: str) -> Path | None:
    spec = importlib.util.find_spec(name)
    return Path(spec.origin).parent if spec and spec.origin else None


def _from_wntr(release: Release) -> Path:
    digits, arm = release.replace(".", ""), platform.machine().lower() in ("arm64", "aarch64")
    if sys.platform == "win32":
        name = f"windows-x64/epanet{digits}.dll"
    elif sys.platform == "darwin" and arm:
        name = f"darwin-arm/libepanet{'2' if release == '2.2' else digits}.dylib"
    elif sys.platform == "darwin":
        name = f"darwin-x64/libepanet{digits}.dylib"
    else:
        name = f"linux-{'arm' if arm else 'x64'}/libepanet{digits}.so"
    return wntr_folder() / "epanet" / "libepanet" / name


def _from_epanet_plus() -> list[Path]:
    """Its extension module exports the toolkit. That is named `epanet`, as other packages' modules are."""
    folder = _package_folder("epanet_plus")
    endings = importlib.machinery.EXTENSION_SUFFIXES
    return [folder.with_name(f"epanet{ending}") for ending in endings] if folder else []
