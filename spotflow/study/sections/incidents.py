"""An ensemble's incidents: inline, or from a TSG or TSI file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import offsets, ranges
from spotflow.data.incidents import IncidentRule, Incidents, SourceType
from spotflow.errors import Fault
from spotflow.formats.tsg import read_tsg
from spotflow.network.network import Network
from spotflow.reading.records import nearest_id
from spotflow.study import limits
from spotflow.study.yaml.fields import Abandon, Field
from spotflow.transport.expand import (
    MOST_INCIDENTS,
    MOST_SOURCES,
    NodeSets,
    expand,
    late_start,
    read_listed,
    too_many,
)

NEEDS_MSX = "Give the ensemble an 'msx' file, or remove this key."


class _Entry(NamedTuple):
    rule: IncidentRule
    """As if it started at 0."""
    times: Sequence[int]


def read_incidents(ensemble: Field, network: Network | None) -> Incidents:
    """With no network, as when it has a fault, whatever can be checked still is."""
    if ensemble["incidents"]:
        return _inline(ensemble["incidents"], network)
    field = ensemble["tsg"] or ensemble["tsi"]
    if network is None:
        field.read_file(read_tsg if ensemble["tsg"] and not ensemble["msx"] else lambda _: ())
        raise Abandon
    incidents = field.read_file(lambda path: read_listed(path, network, rules=bool(ensemble["tsg"])))
    field.record_content(incidents)
    return incidents


def _inline(field: Field, network: Network | None) -> Incidents:
    """Start times, incidents and sources are all counted before any is made."""
    starts = [entry["start"] for entry in field.each()]
    if fault := too_many_starts(field, starts, [at.attempt(count_starts) or 1 for at in starts]):
        field.reading.faults.append(fault)
        raise Abandon
    sets = field.reading.once(("node sets", network), lambda: NodeSets(network)) if network else None
    read = [entry.attempt(lambda entry: _entry(entry, network, sets)) for entry in field.each()]
    entries = [each for each in read if each]
    if network is None or sets is None or len(entries) < len(read):
        raise Abandon
    sizes = []
    count = 0
    sources = 0
    for rule, times in entries:
        sizes.append(math.prod(len(sets.choices(words)) for words in rule.sources))
        count += sizes[-1] * len(times)
        sources += sizes[-1] * len(times) * len(rule.sources)
        if count > MOST_INCIDENTS:
            fault = too_many(count)
            raise field.fault(fault.cause, fault.hint)
        if sources > MOST_SOURCES:
            raise field.fault(f"the incidents have over {MOST_SOURCES:,} sources", too_many(count).hint)
    with field.guard():
        return _at_each_start(expand([rule for rule, _ in entries], network), sizes, entries)
    raise Abandon


def _at_each_start(once: Incidents, sizes: Sequence[int], entries: Sequence[_Entry]) -> Incidents:
    """`once` has `sizes` incidents for the entries, as if each started only at 0."""
    repeats = [len(times) for _, times in entries]
    counts = np.repeat(sizes, repeats)
    made = once.take(ranges(np.repeat(offsets(sizes)[:-1], repeats), counts))
    starts = np.concatenate([np.array(times, np.int64) for _, times in entries])
    start = np.repeat(np.repeat(starts, counts), np.diff(made.indptr))
    return replace(made, start=start, stop=made.stop + start)


def too_many_starts(entries: Field, starts: Sequence[Field], counts: list[int]) -> Fault | None:
    if (count := sum(counts)) <= limits.START_TIMES:
        return None
    cause = f"{entries.name} has {count:,} start times, and the limit is {limits.START_TIMES:,}"
    return starts[counts.index(max(counts))].place.fault(cause, "Those of all entries add up. Use fewer.")


def count_starts(field: Field) -> int:
    if isinstance(field.value, dict):
        return len(_every(field))
    return len(field.value) if isinstance(field.value, list) else 1


def _every(field: Field) -> range:
    first = field["from"].time()
    last = field["to"].time()
    step = field["every"].span()
    if last < first:
        raise field["to"].fault(f"{field.name} ends before it begins")
    return range(first, last + 1, step)


def _entry(entry: Field, network: Network | None, sets: NodeSets | None) -> _Entry:
    def word(field: Field) -> str:
        id = field.text()
        if not sets or id in sets.positions:
            return id
        if id.upper() not in ("ALL", "NZD"):
            hint = field.reading.hint(nearest_id, id, sets.positions)
            raise field.fault(f"the network has no node '{id}'", hint)
        if fault := sets.fault(id):
            raise field.fault(fault.cause, fault.hint)
        return field.record(id.upper())

    def start(field: Field) -> int:
        seconds = field.time()
        if network and (fault := late_start(seconds, network)):
            raise field.fault(fault.cause, fault.hint)
        return seconds

    def starts(field: Field) -> Sequence[int]:
        if not isinstance(field.value, dict):
            return sorted(field.distinct(start))
        times = _every(field)
        if network and (fault := late_start(times[-1], network)):
            raise field["to"].fault(fault.cause, fault.hint)
        return times

    def choices(field: Field) -> tuple[str, ...]:
        return tuple(field.distinct(word))

    nodes = entry["nodes"].attempt(lambda field: [choices(field)])
    sources = nodes or entry["together"].attempt(lambda field: field.all(choices))
    kind = SourceType[entry["type"].get(Field.text, "MASS")]
    strength, duration = entry["strength"].attempt(Field.number), entry["duration"].attempt(Field.span)
    times = entry["start"].attempt(starts) if entry["start"] else [0]
    species = _injected(entry["species"], network)
    if sources is None or strength is None or duration is None or times is None:
        raise Abandon
    return _Entry(IncidentRule(tuple(sources), kind, strength, 0, duration, species=species), times)


def _injected(field: Field, network: Network | None) -> int | None:
    if not (network and network.chemistry):
        if field and network:
            raise field.fault(f"{field.name} needs an MSX file", NEEDS_MSX)
        return None
    from spotflow.transport.msx.load import bulk_position

    chemistry = network.chemistry
    named = field.attempt(lambda field: bulk_position(chemistry, field.text()))
    at = chemistry.measured if named is None else named
    field.record(chemistry.species[at].name)
    return at
