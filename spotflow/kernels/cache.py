"""Where compiled kernels are kept, and whether they are there yet. Importing this does not load Numba.

Numba notices an edit only in the file of the function that it is asked for, not in those of its
callees and constants. So each module's machine code goes to a folder named after a hash of the
module and of all that it imports from the package.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.util
import os
import re
import shutil
import sys
import tempfile
import threading
import time
from pathlib import Path

from spotflow.names import is_too_long

DEPTH = 110
"""The most characters that a kernel's file, or Numba's draft of it, adds to the root folder's path."""
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(
    r"^(?:from (spotflow[\w.]*) import (\([^)]*\)|.*)|import (spotflow[\w.]*))", re.MULTILINE
)
_LOADING = threading.Lock()
_KEPT_FOR = 7 * 86400
"""Seconds for which an outdated folder stays, in case a long run still writes to it."""

# The kernels that take longest to compile, as (module, function).
_SLOWEST = {
    "linear": (("spotflow.transport.linear.routing", "route"), ("spotflow.transport.linear.sweep", "sweep")),
    "epanet": (("spotflow.impacts.collect", "_observe_series"),),
    "place": (("spotflow.placement.state.ranking", "*"),),
}


def is_compiled(kernels: str) -> bool:
    """Tell whether `linear`, `epanet` or `place` will start without a wait for the compiler."""
    return all(
        (folder := kernel_folder(module)) is not None and any(folder.rglob(f"*.{function}-*.nbc"))
        for module, function in _SLOWEST[kernels]
    )


def load_compiler() -> None:
    """Do the half second of Numba's start-up that the first kernel would otherwise wait for.

    Threads that import Numba at once can deadlock, so each calls this first.
    """
    # These are private to Numba, and the kernel can do it instead.
    with _LOADING, contextlib.suppress(Exception):
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()


@functools.cache
def kernel_folder(module: str) -> Path | None:
    """The folder for a module's machine code, or None if there is nowhere to write."""
    root, files = _root(), sources(module)
    if root is None or not files:
        return None
    digest = hashlib.sha256(_compiler())
    for path in files:
        digest.update(hashlib.sha256(_read(path).encode()).digest())
    folder = root / f"{_short(module)}-{digest.hexdigest()[:12]}"  # short, as Windows limits a path
    if not folder.exists():
        for old in root.glob(f"{_short(module)}-*"):
            with contextlib.suppress(OSError):
                if time.time() - old.stat().st_mtime > _KEPT_FOR:
                    shutil.rmtree(old)
    return folder


def sources(module: str) -> list[Path]:
    """The files of a module and of all the package's modules that importing it imports."""
    found: dict[str, Path] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in found and (path := _file(name)):
            found[name] = path
            for package, members, plain in _IMPORT.findall(_read(path)):
                waiting += [plain or package, *(f"{package}.{word}" for word in re.findall(r"\w+", members))]
    return [found[name] for name in sorted(found)]


@functools.cache
def _file(module: str) -> Path | None:
    package, *parts = module.split(".")
    stem = _PACKAGE.joinpath(*parts)
    choices = [stem / "__init__.py", *([stem.with_suffix(".py")] if parts else [])]
    return next((path for path in choices if package == "spotflow" and path.is_file()), None)


@functools.cache
def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


@functools.cache
def _compiler() -> bytes:
    """Tells one Python or Numba version from another."""
    spec = importlib.util.find_spec("numba")
    version = Path(spec.origin).with_name("_version.py") if spec and spec.origin else None
    return sys.version.encode() + (version.read_bytes() if version and version.is_file() else b"")


def _short(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:8]


@functools.cache
def _root() -> Path | None:
    """The first that is short enough and can be written: Numba's setting, the install, the user's cache."""
    own = Path("spotflow", f"kernels-{_short(str(_PACKAGE))}")
    choices = [Path(chosen) / own] if (chosen := os.environ.get("NUMBA_CACHE_DIR")) else []
    choices.append(_PACKAGE / "__pycache__" / "kernels")
    with contextlib.suppress(RuntimeError):  # the user has no home
        choices.append(_user_cache() / own)
    for folder in (folder for folder in choices if not is_too_long(folder, DEPTH)):
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder.absolute()
    return None


def _user_cache() -> Path:
    if chosen := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
