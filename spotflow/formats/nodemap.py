"""`.nodemap` files: lines of node index and id."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from spotflow.files import write_text
from spotflow.reading.encodings import quote
from spotflow.reading.records import Records
from spotflow.reading.tables import is_whole


def read_nodemap(path: Path) -> tuple[str, ...]:
    """The node ids, in the order of their indices."""
    records = Records.read(path, lambda f: len(f) == 2 and is_whole(f[0]), lambda position, _: position == 1)
    records.skip_header()
    ids: dict[int, str] = {}
    lines: dict[int | str, int | None] = {}
    for record in records:
        with records:
            records.expect(record, "index", "id")
            index, id = records.integer(record, 0, "the index", 1), record.fields[1]
            for key, name in ((index, f"index {index}"), (id, f"id '{id}'")):
                if lines.setdefault(key, record.line) != record.line:
                    raise records.fault(record, f"{name} is already on line {lines[key]}")
            ids[index] = id
    records.finish(needs="nodes")
    if max(ids) > len(ids):
        missing = next(index for index in range(1, len(ids) + 1) if index not in ids)
        records.fault(None, f"index {missing} is missing", f"List every node from 1 to {max(ids)}.")
        records.finish()
    if records.guessed and (odd := next((r for r in records if not r.fields[1].isascii()), None)):
        records.warn(
            odd, "the file is not UTF-8, so it was read as Windows-1252", "Check this id's spelling."
        )
    return tuple(ids[index] for index in sorted(ids))


def write_nodemap(path: Path, nodes: Sequence[str]) -> None:
    write_text(path, "".join(f"{index} {quote(id)}\n" for index, id in enumerate(nodes, 1)))
