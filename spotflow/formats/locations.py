"""Location files: where a sensor must, may and may not go. Lines apply in order."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from spotflow.errors import did_you_mean
from spotflow.reading.columns import NODE, Column, TableLayout
from spotflow.reading.records import Record, Records, positions_of
from spotflow.reading.tables import TableSource, read_table

KEYWORDS = ("feasible", "infeasible", "fixed", "unfixed")


class Locations(NamedTuple):
    """Sorted 0-based positions. Every other node is free to take a sensor."""

    fixed: tuple[int, ...] = ()
    infeasible: tuple[int, ...] = ()


class LocationRules(NamedTuple):
    """What the rules come to: the last keyword for each position that is named, and for the rest."""

    named: dict[int, str]
    rest: str

    def locations(self, node_count: int) -> Locations:
        state = [self.named.get(node, self.rest) for node in range(node_count)]
        return Locations(
            *(tuple(n for n, word in enumerate(state) if word == key) for key in Locations._fields)
        )


def apply_rules(rules: Iterable[tuple[str, Sequence[str]]], nodes: Sequence[str]) -> LocationRules:
    """Apply rules of a keyword and its ids, `ALL` or `*`. The last rule that names a node decides."""
    records = Records(None, [Record(None, "", [keyword, *ids]) for keyword, ids in rules])
    return _apply(records, positions_of(nodes))


def read_locations(path: Path, nodes: Sequence[str]) -> Locations:
    return read_rules(path, nodes).locations(len(nodes))


def read_rules(source: Path | TableSource, nodes: Sequence[str]) -> LocationRules:
    """From lines of a keyword and its ids, or a table with a column of each."""
    positions = positions_of(nodes)

    def is_keyword(text: str) -> bool:
        return text.lower() in KEYWORDS

    columns = (
        Column("status", ("status|keyword|rule", ".*(status|keyword|rule|state|type).*"), holds=is_keyword),
        Column("node", (NODE, "id|location"), "key", positions.__contains__),
    )
    bare = (
        lambda fields: len(fields) > 1 and is_keyword(fields[0]),
        # `#12` is an id, if a wrong one; `#note` is a comment.
        lambda position, text: position > 0 and (text in positions or text[1].isdigit()),
    )
    records = read_table(source, TableLayout(columns, bare[0]), bare)
    if not records.records:
        records.warn(None, "the file holds no rules, so every node is feasible")
    for record in records:
        # People list ids with commas, and spreadsheets leave empty cells.
        typed = [[id] if id in positions else id.split(",") for id in record.fields[1:]]
        record.fields[1:] = [id for ids in typed for id in ids if id]
        if len(record.fields) == 1 and record.fields[0].lower() in KEYWORDS:
            records.warn(record, "no node follows the keyword, so this line has no effect")
    return _apply(records, positions)


def _apply(records: Records, positions: Mapping[str, int]) -> LocationRules:
    state: dict[int, str] = {}
    rest = "feasible"
    for record in records:
        keyword = record.fields[0].lower()
        if keyword not in KEYWORDS:
            hint = did_you_mean(keyword, KEYWORDS) or f"A rule starts with one of: {', '.join(KEYWORDS)}."
            cause = f"unknown keyword '{record.fields[0]}'" if keyword else "the status is missing"
            records.fault(record, cause, hint)
            continue
        for at, id in enumerate(record.fields[1:], 1):
            everywhere = id.upper() in ("ALL", "*")
            if everywhere and id not in positions:
                state, rest = {}, keyword
                continue
            if everywhere:
                records.warn(record, f"'{id}' was taken for the node of that name, not for every node")
            with records:
                state[records.node(record, at, positions)] = keyword
    records.finish()
    return LocationRules(state, rest)
