"""Tables of values by node. Where values add up, as people do, a row may give coordinates instead."""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats
from spotflow.formats.sites import COORDINATES
from spotflow.reading.amounts import Table
from spotflow.reading.columns import ANY_KEY, NODE, Column, TableLayout
from spotflow.reading.numbers import is_amount, is_number
from spotflow.reading.records import Record, positions_of
from spotflow.reading.tables import TableSource, pair_records, read_pairs, read_table

REST = "__default__"
LARGEST = 1e30
VALUE = Column("value", ("values?", "weight|count|number|beds|people|population"), "count")
_LIKELIHOOD = Column("likelihood", ("likelihoods?", ".*(likel|weight|prob).*"), "weight")
_FARTHEST = 1e15
"""No map has a larger coordinate, and the squares of distances must not overflow."""
_X = 2
_LONGITUDE = 4


class NodeValues(NamedTuple):
    named: dict[str, float]
    """The values of the rows that name a node, by its id."""
    points: Floats
    """The coordinates of the other rows, by [point, (x, y)]. The fields below are by point too."""
    in_degrees: Bools
    values: Floats
    rows: Sequence[Record]
    table: Table
    """It takes the faults and warnings of whoever places the points."""


def read_likelihoods(source: Path | TableSource, nodes: Sequence[str]) -> dict[str, float]:
    """Read the likelihood of each listed node id, and perhaps of `__default__`."""
    ids = (*nodes, REST)
    positions = positions_of(ids)
    table = pair_records(source, ("node", NODE), positions.__contains__, _LIKELIHOOD)
    return read_pairs(table, ("node", "likelihood"), lambda r: ids[table.node(r, 0, positions)], LARGEST)


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """A census is a million small objects with no cycles, which Python's collector would scan many times."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collecting()
def read_node_values(source: TableSource, nodes: Sequence[str], value: Column) -> NodeValues:
    """Read a table whose rows each have a `value`, and a node or coordinates."""
    positions = positions_of(nodes)
    table = read_table(source, _layout(positions, value))
    has_points = any({*pair} <= table.headings.keys() for pair in (("x", "y"), ("longitude", "latitude")))
    if has_points and "node" not in source.columns:
        _drop_own_numbering(table, positions)
    rows = []
    numbers = []
    named = []
    for record in table:
        if has_points and not record.fields[0]:
            with table:
                numbers.append(
                    (*_point(table, record), table.number(record, 1, f"the {value.role}", 0, LARGEST))
                )
                rows.append(record)
        else:
            named.append(record)
    if has_points and (both := [record for record in named if any(record.fields[_X:])]):
        cause = f"the node is used, and not the coordinates, in {len(both):,} of the rows"
        table.warn(both[0], cause, "To use the coordinates, give columns: {node: ''} in the study.")
    by_id = {}
    if named or not rows:
        table.records = [r._replace(fields=r.fields[:_X]) for r in named] if table.headings else named
        by_id = read_pairs(table, ("node", value.role), lambda r: nodes[table.node(r, 0, positions)])
    table.finish()
    columns = np.array(numbers, float).reshape(-1, 4)
    return NodeValues(by_id, columns[:, :2], columns[:, 2] > 0, columns[:, 3], rows, table)


def _layout(positions: Mapping[str, int], value: Column) -> TableLayout:
    def fits(fields: Sequence[str]) -> bool:
        placed = (all(map(is_number, fields[at : at + 2])) for at in (_X, _LONGITUDE) if at < len(fields))
        return (fields[0] in positions or any(placed)) and is_amount(fields[1])

    node = Column("node", (NODE, *ANY_KEY), "key", positions.__contains__)
    needs = ("node", value.role), ("x", "y", value.role), ("longitude", "latitude", value.role)
    return TableLayout((node, value, *COORDINATES), fits, needs)


def _drop_own_numbering(table: Table, positions: Mapping[str, int]) -> None:
    """A census numbers its own rows, and some of those numbers may happen to be node ids."""
    heading = table.headings.get("node", "")
    if heading.lower() in ("id", "index") and any(
        r.fields[0] and r.fields[0] not in positions for r in table
    ):
        cause = f"the column '{heading}' was not read, as not all that it holds are node ids"
        table.warn(None, cause, "In a study, columns: {node: ''} ends this warning.")
        for record in table:
            record.fields[0] = ""


def _point(table: Table, record: Record) -> tuple[float, float, bool]:
    """Give a row's two coordinates, and whether they are longitude and latitude."""
    if any(record.fields[_X:_LONGITUDE]):
        x = table.number(record, _X, "x")
        y = table.number(record, _X + 1, "y")
        if max(abs(x), abs(y)) > _FARTHEST:
            raise table.fault(record, "these coordinates are too large for any map")
        return x, y, False
    if not any(record.fields[_LONGITUDE:]):
        raise table.fault(
            record, "this row has neither a node nor coordinates", "Give one, or delete the row."
        )
    longitude = table.number(record, _LONGITUDE, "longitude", -180, 180)
    latitude = table.number(record, _LONGITUDE + 1, "latitude", -90, 90)
    return longitude, latitude, True
