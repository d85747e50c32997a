"""Users' text as the name of a file, on any system and in any locale."""

from __future__ import annotations

import os
import re
import shlex
from pathlib import Path

WINDOWS = os.name == "nt"
_FORBIDDEN = re.compile(
    r"""
    [<>:"|?*%\x00-\x1f]
    | [. ]\Z  # Windows would drop it
    | \A(?=(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[0-9¹²³])[ ]*(?:\.|\Z)).  # a device's name
    """,
    re.VERBOSE | re.IGNORECASE,
)


def file_name(text: str) -> str:
    """Names hold no `/`. On Windows, whatever else it forbids is percent-encoded."""
    return on_disk(_FORBIDDEN.sub(lambda found: f"%{ord(found[0]):02X}", text) if WINDOWS else text)


def is_plain(name: str) -> bool:
    """Whether it stays in a folder that it is joined to. On Windows, `C:name` would not."""
    return not re.search(r"[/\\\0:]" if WINDOWS else r"[/\\\0]", name)


def is_too_long(path: object, more: int = 0) -> bool:
    """For Windows as it comes, with `more` characters added. A folder's path has the lower limit."""
    return WINDOWS and len(str(Path(str(path)).absolute())) + more >= 248


def on_disk(text: str) -> str:
    """What the locale cannot spell stands for its bytes in UTF-8, the name that other locales give it."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode(errors="surrogateescape"))
    return text


def as_text(name: str) -> str:
    """A file's name or an argument. Bytes that the locale could not read are UTF-8, or else Latin-1."""
    if not re.search("[\udc80-\udcff]", name):
        return name
    try:
        return os.fsencode(name).decode()
    except UnicodeDecodeError:
        return os.fsencode(name).decode("latin-1")


def relative_path(path: Path, folder: Path) -> str:
    """The way from a folder to a file, as text with `/`. On Windows there is none to another drive."""
    try:
        return as_text(Path(os.path.relpath(path, folder)).as_posix())
    except ValueError:
        return path.absolute().as_posix()


def quoted(name: str) -> str:
    """For a command that the user is to type. On Windows, only double quotes suit both shells."""
    if not WINDOWS:
        return shlex.quote(name)
    if re.search(r"[$`]", name):  # PowerShell would expand these between double quotes
        return "'" + name.replace("'", "''") + "'"
    return name if re.fullmatch(r"[\w.:/\\-]+", name) else f'"{name}"'
