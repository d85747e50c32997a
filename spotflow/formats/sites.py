"""Site lists: the places where a utility can put a sensor."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from spotflow.errors import InputError
from spotflow.reading.amounts import Table
from spotflow.reading.columns import COST, NODE, PROBABILITY, Column, TableLayout
from spotflow.reading.numbers import is_number
from spotflow.reading.records import BadRecord, Record, positions_of
from spotflow.reading.tables import TableSource, read_table

_YES = ("yes", "y", "x", "true", "1")
_NO = ("no", "n", "false", "0", "-", "")
_SPARE = 1000
"""Up to this many more sites than nodes, the rows that share a node are named."""
_NAMES = ("site ?name", "name", "site|location|facility", r".*\bname\b.*", "label|description", "address")
_BESIDE = "(is|has|an?|already|currently|now|today|sensors?|monitors?|stations?|y/n|yes/no)"
"""The words that may go with `installed` in a heading. `existing power` is another matter."""
_COLUMNS = (
    Column("x", ("x( ?coord(inate)?)?|coord(inate)? ?x|point x|easting",), "number"),
    Column("y", ("y( ?coord(inate)?)?|coord(inate)? ?y|point y|northing",), "number"),
    Column("longitude", ("longitude|long?|lng",), "degrees"),
    Column("latitude", ("latitude|lat",), "degrees"),
    COST,
    PROBABILITY,
    Column(
        "installed",
        ("installed", f"({_BESIDE} )*(installed|existing)( {_BESIDE})*"),
        holds=lambda text: text.lower() in _YES + _NO,
    ),
    Column("name", _NAMES, holds=bool),
)
_AT = {role: at for at, role in enumerate(["node", *(column.role for column in _COLUMNS)])}


class Point(NamedTuple):
    x: float
    y: float
    in_degrees: bool


class Site(NamedTuple):
    name: str = ""
    cost: float | None = None
    """None if the list has no costs."""
    installed: bool = False
    probability: float | None = None
    distance: float | None = None
    """From its node, if its coordinates placed it there."""


class Found(NamedTuple):
    node: int
    distance: float
    doubt: str = ""


Locate = Callable[[Point, int | None], Found]
"""The junction nearest to a point or, given a node, how far that is. It raises an InputError with no file."""


def read_sites(source: Path | TableSource, nodes: Sequence[str], locate: Locate) -> dict[int, Site]:
    """By node position, in the list's order."""
    positions = positions_of(nodes)

    def fits(fields: Sequence[str]) -> bool:
        placed = any(all(map(is_number, fields[at : at + 2])) for at in (_AT["x"], _AT["longitude"]))
        return fields[0] in positions or placed

    node = Column(
        "node",
        (NODE, r"(nearest|closest) (node|junction)( ?id)?|model ?id", "id"),
        "key",
        positions.__contains__,
    )
    needs = ("node",), ("x", "y"), ("longitude", "latitude")
    table = read_table(source, TableLayout((node, *_COLUMNS), fits, needs, bare_width=1))
    if not table.headings and len(table.records) > 1 and table.records[0].fields[0] not in positions:
        hint = "Head a column 'node', or two 'x' and 'y', or 'longitude' and 'latitude'."
        table.fault(None, "the list has no header that says where the sites are", hint)
    if len(table.records) > len(nodes) + _SPARE:
        table.fault(
            None, f"the list has {len(table.records):,} sites, but there are only {len(nodes):,} nodes"
        )
        table.finish()
    sites: dict[int, Site] = {}
    rows: dict[int, Record] = {}
    doubts: dict[str, list[tuple[Record, str]]] = {}
    for record in table:
        with table:
            if not table.headings:
                if len(record.fields) > 1:
                    hint = "Add a header, such as: node,name,cost"
                    raise table.fault(record, "a list with no header has one node id on each line", hint)
                record.fields.extend([""] * len(_COLUMNS))
            found = _place(table, record, positions, locate)
            if (first := rows.setdefault(found.node, record)) is not record:
                cause = f"{_called(first)} and {_called(record)} are both at node '{nodes[found.node]}'"
                raise table.fault(
                    record, cause, "A node takes one sensor. Remove one, or give it another node."
                )
            sites[found.node] = _site(table, record, None if record.fields[0] else found.distance)
            if found.doubt:
                doubts.setdefault("far", []).append((record, found.doubt))
            if "probability" in table.headings and not record.fields[_AT["probability"]]:
                doubts.setdefault("sure", []).append((record, "this site has no probability, so 1 is taken"))
    table.finish(needs="sites")
    for (record, cause), *more in doubts.values():
        table.warn(record, cause + (f" (and so for {len(more):,} more)" if more else ""))
    return sites


def _name(record: Record) -> str:
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", record.fields[_AT["name"]]).split())


def _called(record: Record) -> str:
    return f"'{_name(record)}' on line {record.line}" if _name(record) else f"line {record.line}"


def _place(table: Table, record: Record, positions: Mapping[str, int], locate: Locate) -> Found:
    node = table.node(record, 0, positions) if record.fields[0] else None
    for first, second, high in (("x", "y", math.inf), ("longitude", "latitude", 180)):
        texts = record.fields[_AT[first]], record.fields[_AT[second]]
        # Beside a node, coordinates serve only as a check.
        if any(texts) if node is None else all(map(is_number, texts)):
            faults = len(table.faults)
            with table:
                x = table.number(record, _AT[first], first, -high, high)
                y = table.number(record, _AT[second], second, -high / 2, high / 2)
                try:
                    return locate(Point(x, y, high < math.inf), node)
                except InputError as error:
                    table.fault(record, error.faults[0].cause, error.faults[0].hint)
            if node is None:
                raise BadRecord
            del table.faults[faults:]
    if node is None:
        raise table.fault(record, "this site has neither a node nor coordinates")
    return Found(node, 0.0)


def _site(table: Table, record: Record, distance: float | None) -> Site:
    cost, probability, installed = (record.fields[_AT[role]] for role in ("cost", "probability", "installed"))
    if installed.lower() not in _YES + _NO:
        cause = f"'{table.headings['installed']}' must be yes, no or empty, not '{installed}'"
        raise table.fault(
            record, cause, "To leave the column out, give columns: {installed: ''} in the study."
        )
    site = Site(_name(record), None, installed.lower() in _YES, None, distance)
    if "cost" in table.headings:
        if not cost and not site.installed:
            raise table.fault(record, "this site has no cost", "Write 0 if a sensor there is free.")
        site = site._replace(
            cost=0.0 if site.installed else table.number(record, _AT["cost"], "the cost", 0, 1e30)
        )
    if probability:
        site = site._replace(probability=table.number(record, _AT["probability"], "the probability", 0, 1))
    return site
