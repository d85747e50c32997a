"""Imperfect sensors: a file of classes with their detection probabilities, and one of each node's class."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.errors import did_you_mean, listed
from spotflow.reading.columns import CLASS, NODE, PROBABILITY, Column, TableLayout
from spotflow.reading.tables import TableSource, is_whole, pair_records, read_pairs, read_table

_JUNCTIONS = TableLayout(
    (
        Column("node", (".*index", NODE, "id"), "key", is_whole),
        Column("class", (CLASS, ".*(class|type).*"), holds=bool),
    ),
    lambda fields: is_whole(fields[0]),
)


def read_detection(
    classes: Path | TableSource,
    junctions: Path | TableSource,
    node_count: int,
    candidates: Iterable[int] | None = None,
) -> Floats:
    """The probability that a sensor at each node detects what it witnesses.

    `candidates` are the positions that must have a class, by default all. Other nodes with none get 0.
    """
    probabilities = read_pairs(
        pair_records(classes, ("class", CLASS), None, PROBABILITY),
        ("class", "detection probability"),
        lambda r: _name(r.fields[0]),
        high=1,
    )
    records = read_table(junctions, _JUNCTIONS)
    detection = np.zeros(node_count)
    seen: dict[int, tuple[str, int | None]] = {}
    for record in records:
        with records:
            records.expect(record, "node index", "class")
            node, name = records.index(record, 0, node_count), _name(record.fields[1])
            if name not in probabilities:
                cause = f"class '{record.fields[1]}' is not in {classes}"
                raise records.fault(record, cause, did_you_mean(name, probabilities))
            first, line = seen.setdefault(node, (name, record.line))
            if first != name:
                raise records.fault(record, f"node index {node + 1} has another class on line {line}")
            detection[node] = probabilities[name]
    records.finish(needs="lines of node index and class")
    if bare := [
        int(n) + 1 for n in (range(node_count) if candidates is None else candidates) if n not in seen
    ]:
        cause = f"no class for node index {listed(list(map(str, bare)), 10)}"
        records.fault(None, cause, "Give every candidate a class, or make those nodes infeasible.")
        records.finish()
    return detection


def _name(text: str) -> str:
    """Classes are numbers to TEVA-SPOT, so `01` is `1`. Any other name is kept, in lower case."""
    return str(int(text.partition(".")[0])) if is_whole(text) else text.lower()
