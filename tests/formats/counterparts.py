"""Writers of the files that spotflow only reads, and readers of those that it only writes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints, offsets
from spotflow.data.health import HealthModel, Probit
from spotflow.data.incidents import IncidentRule, Incidents, SourceType
from spotflow.files import write_text
from spotflow.formats.config import _LEADING, _NO_FILE, Config, GoalRecord
from spotflow.formats.locations import Locations
from spotflow.reading.encodings import quote, spell
from spotflow.reading.records import Record, Records
from spotflow.reading.tables import is_whole, write_pairs


def write_detection(classes: Path, junctions: Path, detection: Floats) -> None:
    """Write a class for each distinct probability, and each node's class."""
    probabilities, members = np.unique(detection, return_inverse=True)
    write_pairs(classes, enumerate(probabilities.tolist(), 1))
    write_pairs(junctions, enumerate((members + 1).tolist(), 1))


def write_costs(path: Path, costs: Floats, nodes: Sequence[str], by_index: bool = False) -> None:
    keys = range(1, len(nodes) + 1) if by_index else map(quote, nodes)
    write_pairs(path, zip(keys, costs.tolist(), strict=True))


def write_locations(path: Path, locations: Locations, nodes: Sequence[str]) -> None:
    lines = [
        " ".join([keyword, *(quote(nodes[node]) for node in listed)]) + "\n"
        for keyword, listed in locations._asdict().items()
        if listed
    ]
    write_text(path, "".join(lines) or "feasible ALL\n")


def write_population(path: Path, population: Mapping[str, float]) -> None:
    write_pairs(path, ((quote(id), people) for id, people in population.items()))


def write_tai(path: Path, model: HealthModel) -> list[Path]:
    """Write the model, and beside it a population given by node. Returns the files written."""
    written = [path]
    if isinstance(model.population, Mapping):
        written.append(path.with_name(path.name + ".population"))
        write_population(written[1], model.population)
        lines = [f"POPULATION FILE {quote(written[1].name)}"]
    else:
        lines = [f"POPULATION DEMAND {spell(model.population)}"]
    lines.append(f"INGESTIONTYPE {'DEMAND' if model.ingestion == 'demand' else 'FIXED5 MEAN'}")
    lines.append(f"DR:TYPE {'PROBIT' if isinstance(model.response, Probit) else 'OLD'}")
    lines.append(f"NORMALIZE {'NO' if model.body_mass is None else 'YES'}")
    numbers = {f"DR:{name.upper()}": value for name, value in vars(model.response).items()} | {
        "BODYMASS": model.body_mass,
        "INGESTIONRATE": model.ingestion_rate,
        "FATALITYRATE": model.fatality_rate,
        "DOSE_THRESHOLDS": model.dose_threshold,
    }
    lines += [f"{keyword} {spell(value)}" for keyword, value in numbers.items() if value is not None]
    write_text(path, "\n".join([*lines, "DOSETYPE TOTAL", ""]))
    return written


def write_tsg(path: Path, rules: Iterable[IncidentRule]) -> None:
    """Write the rules. A source with several choices takes a line for each."""
    lines = [
        f"{' '.join(map(quote, nodes))} {SourceType(rule.type).name} "
        f"{spell(rule.strength)} {rule.start} {rule.stop}\n"
        for rule in rules
        for nodes in product(*rule.sources)
    ]
    write_text(path, "".join(lines))


def write_tsi(path: Path, incidents: Incidents, nodes: Sequence[str]) -> None:
    ids = [quote(id) for id in nodes]
    sources = [
        f"{ids[node]} {kind} 1 {spell(strength)} {start} {stop}"
        for node, kind, strength, start, stop in zip(*(c.tolist() for c in incidents.columns), strict=True)
    ]
    write_text(path, "".join(" ".join(sources[a:b]) + "\n" for a, b in pairwise(incidents.indptr.tolist())))


class ImpactIds(NamedTuple):
    """The lines of an `.impact.id` file."""

    incident: Ints
    node: Ints
    """0-based, like `incident`."""
    start: Ints


def read_impact_ids(path: Path, node_count: int) -> ImpactIds:
    records = Records.read(path, lambda fields: len(fields) == 3 and is_whole(fields[0]))
    records.skip_header()
    rows = []
    for record in records:
        with records:
            records.expect(record, "incident", "source index", "start")
            incident = records.integer(record, 0, "the incident", 1) - 1
            rows.append(
                (incident, records.index(record, 1, node_count), records.integer(record, 2, "the start"))
            )
    records.finish(needs="incidents")
    return ImpactIds(*np.array(rows).T)


class Lag(NamedTuple):
    """Laid out like an impact table. Each value is an impact times its incident's share of the weight."""

    node_count: int
    indptr: Ints
    witness: Ints
    values: Floats
    undetected: Floats


def read_lag(path: Path) -> Lag:
    records = Records.read(path)
    records.finish(needs="header")
    header, *rows = records
    with records:
        names = ("locations", "incidents", "rows")
        records.expect(header, *names)
        locations, incidents, total = (
            records.integer(header, at, f"the count of {n}") for at, n in enumerate(names)
        )
    records.finish()
    counts: list[int] = []
    witness, values, undetected = [], [], []
    for record in rows:
        with records:
            records.expect(record, "location", "incident", "weighted impact")
            location = records.integer(record, 0, "the location", 0, locations)
            if location == locations:
                counts.append(0)
            if records.integer(record, 1, "the incident", 1) != len(counts):
                hint = f"Incidents count from 1, and each starts with its row for location {locations}."
                raise records.fault(record, f"incident {record.fields[1]} is out of place", hint)
            value = records.number(record, 2, "the weighted impact")
            if location == locations:
                undetected.append(value)
            else:
                counts[-1] += 1
                witness.append(location)
                values.append(value)
    found = f"{len(counts)} incidents and {len(rows)} rows"
    if not records.faults and (len(counts), len(rows)) != (incidents, total):
        records.fault(header, f"the header does not match the {found} below it")
    records.finish()
    return Lag(
        locations, offsets(counts), np.array(witness, np.int32), np.array(values), np.array(undetected)
    )


def read_config(path: Path) -> Config:
    records = Records.read(path)
    with records:
        if len(records.records) < 2:
            raise records.fault(None, "the file ends before its count of goals")
        sizes, count, *rest = records
        records.expect(sizes, "nodes", "response time")
        records.expect(count, "count of goals")
        nodes = records.integer(sizes, 0, "the number of nodes", 1)
        response_time = records.number(sizes, 1, "the response time", 0)
        goal_count = records.integer(count, 0, "the count of goals")
        goals = []
        for record in rest[:goal_count]:
            with records:
                goals.append(_goal(records, record))
        # The three lists may run over any number of lines.
        fields = ((record, at) for record in rest[goal_count:] for at in range(len(record.fields)))
        fixed = tuple(records.index(*at, nodes) for at in _counted(records, fields, "fixed nodes"))
        infeasible = tuple(records.index(*at, nodes) for at in _counted(records, fields, "infeasible nodes"))
        pairs = _counted(records, fields, "costs", 2)
        costs = {
            records.index(*node, nodes): records.number(*cost, "a cost", 0)
            for node, cost in zip(pairs[::2], pairs[1::2], strict=True)
        }
        if extra := next(fields, None):
            raise records.fault(
                extra[0], "the file goes on after its costs", "Check the counts before this line."
            )
    records.finish()
    return Config(nodes, response_time, tuple(goals), fixed, infeasible, costs)


def _goal(records: Records, record: Record) -> GoalRecord:
    fields = record.fields
    count = records.integer(record, _LEADING - 1, "the count of statistics") if len(fields) >= _LEADING else 1
    if len(fields) != _LEADING + 3 * count:
        raise records.fault(
            record, f"expected {_LEADING + 3 * count} fields in this goal, found {len(fields)}"
        )
    statistics = []
    for at in range(_LEADING, _LEADING + count):
        if (role := fields[at + count].lower()) not in ("o", "c"):
            raise records.fault(
                record, f"expected o (objective) or c (constraint), not '{fields[at + count]}'"
            )
        bound = records.number(record, at + 2 * count, "a bound")
        statistics.append((fields[at], bound if role == "c" else None))
    threshold, percent, ratio = (records.number(record, at, "an aggregation setting") for at in (2, 3, 4))
    distinguish = bool(records.integer(record, 5, "the distinguish flag", 0, 1))
    file = None if fields[1] == _NO_FILE else fields[1]
    return GoalRecord(fields[0], file, tuple(statistics), threshold, percent, ratio, distinguish)


def _counted(
    records: Records, fields: Iterator[tuple[Record, int]], what: str, width: int = 1
) -> list[tuple[Record, int]]:
    """Take a count, and then that many items of `width` fields."""
    try:
        count = records.integer(*next(fields), f"the count of {what}")
        return [next(fields) for _ in range(count * width)]
    except StopIteration:
        raise records.fault(None, f"the file ends before its {what} do") from None
