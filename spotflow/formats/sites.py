"""Site lists: the places where a utility can put a sensor."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from spotflow.errors import InputError, did_you_mean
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
_YEARLY = "yearly|(yearly|annual) (upkeep|(maintenance |running |operating )?costs?)|costs? (per|a) year"
COORDINATES = (
    Column("x", ("x( ?coord(inate)?)?|coord(inate)? ?x|point x|easting",), "number"),
    Column("y", ("y( ?coord(inate)?)?|coord(inate)? ?y|point y|northing",), "number"),
    Column("longitude", ("longitude|long?|lng",), "degrees"),
    Column("latitude", ("latitude|lat",), "degrees"),
)
_COLUMNS = (
    *COORDINATES,
    COST._replace(
        headings=(COST.headings[0], f"(?!.*(year|annual|upkeep)){COST.headings[1]}", COST.headings[1])
    ),
    PROBABILITY,
    Column(
        "installed",
        ("installed", f"({_BESIDE} )*(installed|existing)( {_BESIDE})*"),
        holds=lambda text: text.lower() in _YES + _NO,
    ),
    Column("yearly", (_YEARLY,), "money"),
    Column("zone", ("(pressure )?zone",), holds=bool),
    Column("types", ("types|(allowed|sensor) types?|allowed sensor types?",), holds=bool),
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
    yearly: float | None = None
    zone: str = ""
    types: tuple[int, ...] | None = None
    """The positions of the sensor types that it can take. None for all of them."""
    installed_type: int = 0


class Found(NamedTuple):
    node: int
    distance: float
    doubt: str = ""


Locate = Callable[[Point, int | None], Found]
"""The junction nearest to a point or, given a node, how far that is. It raises an InputError with no file."""


def read_sites(
    source: Path | TableSource, nodes: Sequence[str], locate: Locate, types: Sequence[str] = ()
) -> dict[int, Site]:
    """Give the sites by node position, in the list's order. `types` names the study's sensor types."""
    positions = positions_of(nodes)
    kinds = {name.casefold(): at for at, name in enumerate(types)}
    columns = list(_COLUMNS)
    at = _AT["installed"] - 1
    columns[at] = columns[at]._replace(
        holds=lambda text: text.lower() in _YES + _NO or text.casefold() in kinds
    )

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
    table = read_table(source, TableLayout((node, *columns), fits, needs, bare_width=1))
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
            sites[found.node] = _site(table, record, None if record.fields[0] else found.distance, kinds)
            if record.fields[_AT["types"]] and not types:
                doubts.setdefault("types", []).append(
                    (record, "this site's types are not used, as the study has no sensor_types")
                )
            if "yearly" in table.headings and not record.fields[_AT["yearly"]]:
                doubts.setdefault("yearly", []).append(
                    (record, "this site has no yearly cost, so 0 is taken")
                )
            if found.doubt:
                doubts.setdefault("far", []).append((record, found.doubt))
            if "probability" in table.headings and not record.fields[_AT["probability"]]:
                doubts.setdefault("sure", []).append((record, "this site has no probability, so 1 is taken"))
    table.finish(needs="sites")
    for (record, cause), *more in doubts.values():
        table.warn(record, cause + (f" (and so for {len(more):,} more)" if more else ""))
    return sites


def _name(record: Record, role: str = "name") -> str:
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", record.fields[_AT[role]]).split())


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


def _installed_type(table: Table, record: Record, kinds: Mapping[str, int]) -> int | None:
    text = record.fields[_AT["installed"]]
    if text.casefold() in kinds:
        return kinds[text.casefold()]
    if text.lower() in _NO:
        return None
    if text.lower() in _YES and len(kinds) < 2:
        return 0
    heading = table.headings["installed"]
    if len(kinds) > 1:
        cause = f"'{heading}' must name the type of the installed sensor, not '{text}'"
        raise table.fault(record, cause, f"Write one of {', '.join(kinds)}, or leave it empty.")
    cause = f"'{heading}' must be yes, no or empty, not '{text}'"
    raise table.fault(record, cause, "To leave the column out, give columns: {installed: ''} in the study.")


def _types(table: Table, record: Record, kinds: Mapping[str, int]) -> tuple[int, ...] | None:
    text = _name(record, "types").casefold()
    if not kinds or (text not in kinds and text in ("", "any", "all")):
        return None
    parts = [text] if text in kinds else [part.strip() for part in re.split("[,;/|]", text)]
    names = [name for part in parts for name in ([part] if part in kinds else part.split())]
    for name in (name for name in names if name not in kinds):
        hint = did_you_mean(name, kinds) or f"The types are {', '.join(kinds)}."
        raise table.fault(record, f"there is no sensor type '{name}'", hint)
    return tuple(sorted({kinds[name] for name in names}))


def _site(table: Table, record: Record, distance: float | None, kinds: Mapping[str, int]) -> Site:
    cost, probability, yearly = (record.fields[_AT[role]] for role in ("cost", "probability", "yearly"))
    installed = _installed_type(table, record, kinds)
    site = Site(
        _name(record),
        installed=installed is not None,
        distance=distance,
        yearly=table.number(record, _AT["yearly"], "the yearly cost", 0, 1e30) if yearly else None,
        zone=_name(record, "zone"),
        types=_types(table, record, kinds),
        installed_type=installed or 0,
    )
    if "cost" in table.headings:
        if not cost and not site.installed:
            raise table.fault(record, "this site has no cost", "Write 0 if a sensor there is free.")
        site = site._replace(
            cost=0.0 if site.installed else table.number(record, _AT["cost"], "the cost", 0, 1e30)
        )
    if probability:
        site = site._replace(probability=table.number(record, _AT["probability"], "the probability", 0, 1))
    return site
