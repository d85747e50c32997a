"""Finding a file that another file names, perhaps as it was named on Windows."""

from __future__ import annotations

import os
from pathlib import Path, PureWindowsPath

from spotflow.errors import Fault, warn_of
from spotflow.names import on_disk


def any_case(path: Path) -> Path:
    """The path or, if it is absent, the only one that differs from it in letter case alone."""
    if os.path.lexists(path) or path.parent == path:
        return path
    folder = any_case(path.parent)
    try:
        alike = [other for other in folder.iterdir() if other.name.casefold() == path.name.casefold()]
    except OSError:
        alike = []
    return alike[0] if len(alike) == 1 else folder / path.name


def named_by(owner: Path, name: str) -> Path:
    """The file that `owner` calls `name`. An absolute path of another machine is sought beside `owner`."""
    name = on_disk(name)
    windows = PureWindowsPath(name)
    path = any_case(owner.parent / name.replace("\\", "/"))
    if not os.path.lexists(path) and windows.anchor:
        moved = any_case(owner.parent / windows.name)
        if os.path.lexists(moved):
            warn_of(Fault(f"there is no {name}, so the {moved.name} beside this file was read", owner))
            return moved
    return path
