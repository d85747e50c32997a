"""The one reader of text input: any common encoding in, LF line ends out."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from spotflow.errors import Fault, InputError, did_you_mean

_HEAD = 4096
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16, whose mark begins it
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_SAVE_AS_TEXT = "Save it as plain text or CSV."
_NOT_TEXT = (
    (b"PK\x03\x04", "a workbook or document (.xlsx, .ods, .docx) or a zip archive", _SAVE_AS_TEXT),
    (b"\xd0\xcf\x11\xe0", "an Office file (.xls, .doc)", _SAVE_AS_TEXT),
    (b"{\\rtf", "a rich text (.rtf) document", _SAVE_AS_TEXT),
    (b"%PDF-", "a PDF document", _SAVE_AS_TEXT),
    (b"\x1f\x8b", "a gzip archive", "Unpack it first."),
    (b"\xfd7zXZ", "an xz archive", "Unpack it first."),
    (b"\x06<EPANET2>", "an EPANET project (.net)", "In EPANET, use File > Export > Network to get an .inp."),
)
_WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_BARE = re.compile(r'[^\s";,#][^\s";,]*')


class Decoded(NamedTuple):
    text: str
    encoding: str
    guessed: bool
    """Whether the bytes fit no Unicode encoding, so that the Western Windows code page was assumed."""


@contextmanager
def reading(path: Path) -> Iterator[BinaryIO]:
    """Open an input file. Whatever stops it from being read is an InputError."""
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(_unreadable(path, error)) from error


def _unreadable(path: Path, error: OSError) -> Fault:
    if isinstance(error, FileNotFoundError):
        try:
            hint = did_you_mean(path.name, (other.name for other in path.parent.iterdir()))
        except OSError:
            hint = f"There is no folder '{path.parent}'."
        return Fault("no such file", path, hint=hint)
    if path.is_dir():
        return Fault("this is a folder, not a file", path)
    return Fault(f"cannot be read: {error.strerror or error}", path)


def _evident_encoding(head: bytes, path: Path | None) -> str | None:
    """The encoding that a byte-order mark or a pattern of zero bytes shows."""
    for magic, kind, hint in _NOT_TEXT:
        if head.startswith(magic):
            raise InputError(Fault(f"this is {kind}, not plain text", path, hint=hint))
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" not in head:
        return None
    # The byte order is the one that yields more ASCII, which every format is mostly made of.
    plain = {
        encoding: len(head.decode(encoding, "ignore").encode("ascii", "ignore").replace(b"\0", b"")) * width
        for encoding, width in (("utf-32-le", 4), ("utf-32-be", 4), ("utf-16-le", 2), ("utf-16-be", 2))
    }
    best = max(plain, key=plain.__getitem__)
    if plain[best] < len(head) / 3:
        raise _binary(path)
    return best


def _binary(path: Path | None) -> InputError:
    return InputError(Fault("this is a binary or damaged file, not plain text", path, hint=_SAVE_AS_TEXT))


def _tidy(text: str, path: Path | None) -> str:
    if "\0" in text:
        raise _binary(path)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Joining files leaves byte-order marks in the middle.
    text = text.replace("\ufeff", "")
    if "\x1a" in text:
        text = re.sub(r"\x1a[\x1a\s]*\Z", "", text)
    return text


def decode(data: bytes, path: Path | None = None, encoding: str | None = None) -> Decoded:
    """Turn a file's bytes into text. A byte-order mark outranks `encoding`; `path` is for messages."""
    known = _evident_encoding(data[:_HEAD], path) or encoding
    try:
        return Decoded(_tidy(data.decode(known or "utf-8"), path), known or "utf-8", False)
    except LookupError:
        hint = "Give a name such as utf-8, cp1250, cp1251 or shift_jis."
        raise InputError(Fault(f"unknown text encoding '{known}'", path, hint=hint)) from None
    except UnicodeDecodeError as error:
        if known:
            line = _tidy(data[: error.start].decode(known, "replace"), path).count("\n") + 1
            hint = "The file is damaged or in another encoding. Save it again as UTF-8."
            raise InputError(Fault(f"not valid {known} text", path, line, hint)) from None
    return Decoded(_tidy(data.decode("latin-1").translate(_WINDOWS), path), "cp1252", True)


def read_decoded(path: Path, encoding: str | None = None) -> Decoded:
    with reading(path) as file:
        return decode(file.read(), path, encoding)


def read_text(path: Path, encoding: str | None = None) -> str:
    return read_decoded(path, encoding).text


def read_pieces(path: Path, size: int, tail: bool = False) -> Iterator[str]:
    """A large file of numbers, in whole lines of about `size` bytes together; with `tail`, only its end.

    Bytes that do not decode become U+FFFD: harmless in a comment, and an error in a number.
    """
    with reading(path) as file:
        data = file.read(max(size, _HEAD))
        decoder = codecs.getincrementaldecoder(_evident_encoding(data[:_HEAD], path) or "utf-8")("replace")
        if tail:
            file.seek(max(0, file.seek(0, 2) - size) // 4 * 4)
            data = file.read()
        rest = ""
        while data:
            text = rest + decoder.decode(data)
            # A closing CR waits for the LF that may follow it.
            cut = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
            rest = text[cut:]
            if cut:
                yield _tidy(text[:cut], path)
            data = file.read(size)
        if rest := _tidy(rest + decoder.decode(b"", final=True), path):
            yield rest.removesuffix("\n") + "\n"


def read_lines(path: Path, size: int = _HEAD, tail: bool = False) -> Iterator[str]:
    for piece in read_pieces(path, size, tail):
        yield from piece.split("\n")[:-1]


def quote(id: str) -> str:
    """An id as a field: bare where that reads back the same, else in double quotes."""
    return id if _BARE.fullmatch(id) else '"' + id.replace('"', '""') + '"'


def spell(number: float) -> str:
    """The shortest text that reads back as this number."""
    return repr(float(number)).removesuffix(".0")
