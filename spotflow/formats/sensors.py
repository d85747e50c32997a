"""`.sensors` files: a placement a line, `placement-id count index...`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from spotflow.files import write_text
from spotflow.reading.encodings import quote, read_text
from spotflow.reading.fields import split
from spotflow.reading.records import Record, Records
from spotflow.reading.tables import is_whole

_IDS = "# Sensor junctions:"


class SensorRecord(NamedTuple):
    id: int
    sensors: tuple[int, ...]
    """0-based positions, in the file's order."""


def read_sensors(path: Path, node_count: int, nodes: Sequence[str] | None = None) -> list[SensorRecord]:
    """With `nodes`, a placement whose comment names other ids is refused: the network has changed."""
    lines = read_text(path).split("\n")
    records = Records.read(path, lambda fields: len(fields) > 1 and all(map(is_whole, fields)))
    records.skip_header()
    layout = "A line holds a placement's number, its count of sensors, and then their node indices."
    placements = []
    for record in records:
        with records:
            if (found := len(record.fields) - 2) < 0:
                raise records.fault(record, "expected at least 2 fields, found 1", layout)
            id = records.integer(record, 0, "the placement's number", -(2**63), 2**63)
            if (count := records.integer(record, 1, "the count of sensors")) != found:
                raise records.fault(record, f"the count of sensors is {count}, but {found} follow it", layout)
            sensors = tuple(records.index(record, at + 2, node_count) for at in range(count))
            if len(set(sensors)) < count:
                twice = next(sensor for sensor in sensors if sensors.count(sensor) > 1)
                raise records.fault(record, f"node index {twice + 1} is listed twice")
            following = next((line for line in lines[record.line or 0 :] if line.strip()), "")
            if nodes and following.startswith(_IDS):
                _check_ids(records, record, following, sensors, nodes)
            placements.append(SensorRecord(id, sensors))
    records.finish(needs="placements")
    return placements


def _check_ids(
    records: Records, record: Record, comment: str, sensors: Sequence[int], nodes: Sequence[str]
) -> None:
    named = split(comment.removeprefix(_IDS))
    now, indices = [nodes[sensor] for sensor in sensors], [str(sensor + 1) for sensor in sensors]
    # Without a nodemap, on either side, an id is the index and says nothing.
    if indices not in (named, now) and named != now:
        cause = (
            f"these indices were nodes {' '.join(map(quote, named))}, but are now {' '.join(map(quote, now))}"
        )
        raise records.fault(
            record, cause, "Name the sensors by id or, if the indices are right, remove the comment."
        )


def write_sensors(
    path: Path,
    records: Iterable[SensorRecord],
    nodes: Sequence[str] | None = None,
    comments: Iterable[str] = (),
) -> None:
    """Write the comments and then the placements. With `nodes`, a comment gives each placement's ids."""
    lines = [f"# {line}".rstrip() for comment in comments for line in comment.splitlines() or [""]]
    for id, sensors in records:
        lines.append(" ".join(map(str, (id, len(sensors), *(int(sensor) + 1 for sensor in sensors)))))
        if nodes is not None:
            lines.append(" ".join([_IDS, *(quote(nodes[sensor]) for sensor in sensors)]))
    write_text(path, "".join(f"{line}\n" for line in lines))
