"""An ERD's compressed blocks: a size, LZMA's five bytes of properties, and a raw stream."""

from __future__ import annotations

import contextlib
import lzma
import struct
from collections.abc import Iterable

from spotflow.reading.binary import Cursor

_PROPERTIES = struct.Struct("<BI")
_BEST_RATIO = 8000
"""LZMA cannot pack even zeros this tightly."""
_END_MARK = 32
"""The most bytes that one takes. Older libraries leave it unread."""
_LEAST_DICTIONARY, _DICTIONARY = 1 << 12, 1 << 16
_LC, _LP, _PB = 0, 2, 2
"""These suit four-byte values."""


def skip_block(cursor: Cursor, what: str) -> None:
    cursor.skip(cursor.count(f"the size of {what}", _PROPERTIES.size), what)


def read_block(cursor: Cursor, length: int, what: str) -> bytes:
    """The stream does not say how long its content is, so the caller does."""
    size = cursor.count(f"the size of {what}", _PROPERTIES.size)
    if length > _BEST_RATIO * size:
        raise cursor.fault(f"a block of {size:,} bytes cannot hold the {length:,} bytes of {what}")
    data = cursor.array("u1", size, what).data
    code, dictionary = _PROPERTIES.unpack_from(data)
    # No match reaches back past the start, so a larger dictionary would only take memory.
    dictionary = max(min(dictionary, length), _LEAST_DICTIONARY)
    # Told the length, as by an .lzma file's header, the library checks that the stream ends cleanly there.
    # That is the only check on its content, as the format has no checksum.
    coder = lzma.LZMADecompressor(lzma.FORMAT_ALONE)
    with contextlib.suppress(lzma.LZMAError):
        content = coder.decompress(
            _PROPERTIES.pack(code, dictionary) + struct.pack("<q", length) + data[_PROPERTIES.size :]
        )
        if coder.eof and len(content) == length and len(coder.unused_data) <= _END_MARK:
            return content
    raise cursor.fault(f"the block of {what} does not decompress to the {length:,} bytes that it should")


def to_block(pieces: Iterable[bytes]) -> bytes:
    settings = {"preset": 1, "lc": _LC, "lp": _LP, "pb": _PB, "dict_size": _DICTIONARY}
    coder = lzma.LZMACompressor(lzma.FORMAT_RAW, filters=[{"id": lzma.FILTER_LZMA1, **settings}])
    stream = b"".join([*map(coder.compress, pieces), coder.flush()])
    properties = _PROPERTIES.pack(_LC + 9 * _LP + 45 * _PB, _DICTIONARY)
    return struct.pack("<i", len(properties) + len(stream)) + properties + stream
