"""An ensemble's incidents: inline, or from a TSG or TSI file."""

from __future__ import annotations

from collections.abc import Sequence

from spotflow.data.incidents import IncidentRule, Incidents, SourceType
from spotflow.formats.tsg import read_tsg
from spotflow.network.network import Network
from spotflow.study import limits
from spotflow.study.yaml.fields import Abandon, Field
from spotflow.transport.expand import NodeSets, expand, late_start, read_listed

NEEDS_MSX = "Give the ensemble an 'msx' file, or remove this key."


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
    sets = NodeSets(network) if network else None
    rules: list[IncidentRule] = []
    complete = True
    for entry in field.each():
        read = entry.attempt(lambda entry: _rules(entry, network, sets))
        complete &= read is not None
        rules += read or ()
        if len(rules) > limits.START_TIMES:
            raise entry.fault(f"{field.name} has more than {limits.START_TIMES:,} start times, the limit")
    if network is None or not complete:
        raise Abandon
    with field.guard():
        return expand(rules, network)
    raise Abandon


def _rules(entry: Field, network: Network | None, sets: NodeSets | None) -> list[IncidentRule]:
    def word(field: Field) -> str:
        id = field.text()
        if sets and (fault := sets.fault(id)):
            raise field.fault(fault.cause, fault.hint)
        return id if not sets or id in sets.positions else field.record(id.upper())

    def start(field: Field) -> int:
        seconds = field.time()
        if network and (fault := late_start(seconds, network)):
            raise field.fault(fault.cause, fault.hint)
        return seconds

    def starts(field: Field) -> Sequence[int]:
        if not isinstance(field.value, dict):
            return sorted(field.distinct(start))
        first, last, every = field["from"].time(), field["to"].time(), field["every"].span()
        if last < first:
            raise field["to"].fault(f"{field.name} ends before it begins")
        times = range(first, last + 1, every)
        if len(times) > limits.START_TIMES:
            raise field.fault(
                f"there are {len(times):,} start times, and the limit is {limits.START_TIMES:,}"
            )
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
    return [IncidentRule(tuple(sources), kind, strength, t, t + duration, species=species) for t in times]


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
