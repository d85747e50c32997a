"""An ensemble's incidents: inline, or from a TSG or TSI file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import IncidentRule, Incidents, SourceType
from spotflow.data.strata import Stratum
from spotflow.errors import Fault
from spotflow.formats.tsg import read_tsg
from spotflow.network.network import Network
from spotflow.reading.records import nearest_id
from spotflow.study import limits
from spotflow.study.sections.likelihood import likelihood_of, read_likelihood
from spotflow.study.yaml.fields import Abandon, Field
from spotflow.transport.combinations import MOST_TO_DRAW_FROM, DistinctSets, Tuples, draw
from spotflow.transport.expand import (
    MOST_INCIDENTS,
    MOST_SOURCES,
    NodeSets,
    incidents_at,
    late_start,
    read_listed,
    too_many,
)

NEEDS_MSX = "Give the ensemble an 'msx' file, or remove this key."


class Expanded(NamedTuple):
    """An ensemble's incidents, with the `factors` and `strata` that `Ensemble` describes."""

    incidents: Incidents
    factors: Floats | None = None
    strata: tuple[Stratum, ...] = ()


class _Sample(NamedTuple):
    size: int
    seed: tuple[int, int]


class _Entry(NamedTuple):
    field: Field
    rule: IncidentRule
    """As if it started at 0."""
    times: Sequence[int]
    ways: Tuples | DistinctSets
    likelihood: Floats | None
    """By node."""
    sample: _Sample | None

    @property
    def total(self) -> int:
        return self.ways.count * len(self.times)

    @property
    def size(self) -> int:
        """Count the incidents that are made."""
        return self.sample.size if self.sample else self.total


def read_incidents(ensemble: Field, network: Network | None, seeds: Counter[int]) -> Expanded:
    """With no network, as when it has a fault, whatever can be checked still is.

    `seeds` counts how often the study's samples have used each seed so far.
    """
    if ensemble["incidents"]:
        return _inline(ensemble["incidents"], network, seeds)
    field = ensemble["tsg"] or ensemble["tsi"]
    if network is None:
        field.read_file(read_tsg if ensemble["tsg"] and not ensemble["msx"] else lambda _: ())
        raise Abandon
    incidents = field.read_file(lambda path: read_listed(path, network, rules=bool(ensemble["tsg"])))
    field.record_content(incidents)
    return Expanded(incidents)


def _inline(field: Field, network: Network | None, seeds: Counter[int]) -> Expanded:
    """Start times, incidents and sources are all counted before any is made."""
    starts = [entry["start"] for entry in field.each()]
    if fault := too_many_starts(field, starts, [at.attempt(count_starts) or 1 for at in starts]):
        field.reading.faults.append(fault)
        raise Abandon
    sets = field.reading.once(("node sets", network), lambda: NodeSets(network)) if network else None
    read = [entry.attempt(lambda entry: _entry(entry, network, sets, seeds)) for entry in field.each()]
    entries = [each for each in read if each]
    if network is None or sets is None or len(entries) < len(read):
        raise Abandon
    count = 0
    sources = 0
    strata = []
    for entry in entries:
        if entry.size < entry.total:
            strata.append(Stratum(entry.field.name, count, entry.size, entry.total))
        count += entry.size
        sources += entry.size * len(entry.rule.sources)
        if count > MOST_INCIDENTS:
            fault = too_many(count)
            raise field.fault(fault.cause, f"{fault.hint} An entry's 'sample' draws only some.")
        if sources > MOST_SOURCES:
            raise field.fault(f"the incidents have over {MOST_SOURCES:,} sources", too_many(count).hint)
    parts = [_incidents(entry) for entry in entries]
    factors = None
    if strata or any(entry.likelihood is not None for entry in entries):
        factors = np.concatenate([_factors(*pair) for pair in zip(entries, parts, strict=True)])
    return Expanded(Incidents.concatenate(parts), factors, tuple(strata))


def _incidents(entry: _Entry) -> Incidents:
    """Make an entry's incidents, by rising start and then in the network's node order."""
    numbers = (
        np.sort(draw(entry.size, entry.total, entry.sample.seed)) if entry.sample else np.arange(entry.size)
    )
    when, way = np.divmod(numbers, entry.ways.count)
    nodes = entry.ways.nodes(way)
    if isinstance(entry.ways, DistinctSets):
        nodes = nodes[np.lexsort((*nodes.T[::-1], when))]
    made = incidents_at(nodes, entry.rule)
    start = np.array(entry.times, np.int64)[when][made.owner]
    return replace(made, start=start, stop=made.stop + start)


def _factors(entry: _Entry, incidents: Incidents) -> Floats:
    factors = np.full(entry.size, entry.total / entry.size)
    if entry.likelihood is not None:
        factors *= likelihood_of(incidents, entry.likelihood, entry.field["likelihood"])
    return factors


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


def _entry(entry: Field, network: Network | None, sets: NodeSets | None, seeds: Counter[int]) -> _Entry:
    def word(field: Field) -> str:
        id = field.text()
        if not sets or id in sets.positions:
            return id
        if id.upper() not in ("ALL", "NZD", "EVERY"):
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
    if sources is None or network is None or sets is None:
        raise Abandon
    options = [sets.choices(words) for words in sources]
    likelihood = entry["likelihood"].attempt(
        lambda field: read_likelihood(field, network.nodes, sets.positions, options)
    )
    ways = _ways(entry["distinct"], options)
    if strength is None or duration is None or times is None or (entry["likelihood"] and likelihood is None):
        raise Abandon
    sample = _sample(entry["sample"], ways.count * len(times), seeds) if entry["sample"] else None
    rule = IncidentRule(tuple(sources), kind, strength, 0, duration, species=species)
    return _Entry(entry, rule, times, ways, likelihood, sample)


def _ways(distinct: Field, choices: Sequence[Ints]) -> Tuples | DistinctSets:
    if not (distinct and distinct.flag()):
        return Tuples(choices)
    if len(choices) == 1:
        distinct.reading.warnings.append(f"{distinct.name} has no effect, as each incident has one source")
    if (ways := distinct.attempt(lambda _: DistinctSets(choices))) is None:
        raise Abandon
    if not ways.count:
        cause = f"{distinct.name} leaves no incident: the sources cannot be at {len(choices)} different nodes"
        raise distinct.fault(cause, "List more nodes under 'together'.")
    return ways


def _sample(field: Field, total: int, seeds: Counter[int]) -> _Sample:
    size = field["count"].integer()
    seed = field["seed"].get(Field.integer, 1)
    if size > total:
        cause = f"{field.name} asks for {size:,} incidents, but its entry has only {total:,}"
        raise field["count"].fault(cause, "Lower the count, or remove 'sample' to use them all.")
    if total > MOST_TO_DRAW_FROM:
        cause = f"{field.name} would draw from more than {MOST_TO_DRAW_FROM:.0e} incidents, the limit"
        raise field.fault(cause, "Use fewer sources together, or fewer nodes for each.")
    # Samples that share a seed must not draw alike, as the standard error takes them to be independent.
    if earlier := seeds[seed]:
        field["earlier_uses_of_seed"].record(earlier)
    seeds[seed] += 1
    return _Sample(size, (seed, earlier))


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
