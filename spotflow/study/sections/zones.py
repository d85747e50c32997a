"""The `zones` section, and the zones that a site list gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from spotflow.errors import Fault, InputError, listed
from spotflow.formats.sites import Site
from spotflow.formats.zones import read_zones as read_zone_table
from spotflow.reading.records import positions_of
from spotflow.results.model import NO_ZONE
from spotflow.study import limits
from spotflow.study.checked import StudyNetwork, Zones
from spotflow.study.yaml.fields import Abandon, Field

EACH = "each"
_ONE_ZONE = "A node is in at most one zone."


def read_zones(
    root: Field, nodes: Sequence[str] | None, model: StudyNetwork | None, sites: Mapping[int, Site]
) -> Zones:
    section = root["zones"]
    if nodes is None:
        raise Abandon
    zones: dict[str, list[int]] = {}
    if not section:
        zone_of = {}
    elif isinstance(section.value, str) and section.value.lower() == "tags":
        zone_of = _from_tags(section, nodes, model)
    elif section.is_table:
        zone_of = section.table(lambda source: read_zone_table(source, nodes))
    else:
        zone_of = _from_lists(section, nodes)
        zones = {name: [] for name, _ in section.items()}
    for node, site in sites.items():
        if site.zone and (other := zone_of.setdefault(node, site.zone)) != site.zone:
            cause = f"node '{nodes[node]}' is in zone {other} here, and in zone {site.zone} in the site list"
            raise section.fault(cause, f"{_ONE_ZONE} Mend one of the two.")
    for node, name in zone_of.items():
        zones.setdefault(name, []).append(node)
    _check_names(section or root["sites"], list(zones))
    if section:
        section.record_each({})
        for name, members in zones.items():
            section[name].record_list([nodes[node] for node in sorted(members)])
    return {name: tuple(sorted(members)) for name, members in zones.items()}


def _check_names(field: Field, names: Sequence[str]) -> None:
    if len(names) > limits.ZONES:
        raise field.fault(f"there are {len(names):,} zones, and the limit is {limits.ZONES:,}", "Merge some.")
    spellings: dict[str, str] = {}
    for name in names:
        if name.lower() == EACH:
            raise field.fault(f"a zone cannot be called '{name}', which stands for every zone", "Rename it.")
        if name == NO_ZONE:
            raise field.fault(f"a zone cannot be called '{name}', which stands for no zone", "Rename it.")
        if (other := spellings.setdefault(name.casefold(), name)) != name:
            field.reading.warnings.append(
                f"zones '{other}' and '{name}' differ only in letter case, and count as two"
            )


def _from_lists(section: Field, nodes: Sequence[str]) -> dict[int, str]:
    positions = positions_of(nodes)
    zone_of: dict[int, str] = {}
    faults = len(section.reading.faults)
    for name, field in section.items():
        with field.guard():
            members = field.distinct(lambda item: item.position(positions))
            for item, node in zip(field.each(), members, strict=True):
                if (other := zone_of.setdefault(node, name)) != name:
                    cause = f"node '{nodes[node]}' is in both zone {other} and zone {name}"
                    item.fault(cause, f"{_ONE_ZONE} Remove it from one.")
    if len(section.reading.faults) > faults:
        raise Abandon
    return zone_of


def _from_tags(section: Field, nodes: Sequence[str], model: StudyNetwork | None) -> dict[int, str]:
    if not model or not model.geometry.tags:
        hint = "Tag nodes in the model with lines such as 'NODE 119 north', or list each zone's nodes here."
        raise section.fault("'zones: tags' needs a network whose [TAGS] section tags nodes", hint)
    positions = positions_of(nodes)
    zone_of: dict[int, str] = {}
    unknown = []
    for line in model.geometry.tags:
        _, id, *words = line.words
        zone = " ".join(words)
        if id not in positions:
            unknown.append(id)
        elif (other := zone_of.setdefault(positions[id], zone)) != zone:
            cause = f"node '{id}' is tagged both {other} and {zone}"
            raise InputError(Fault(cause, model.network.inp.name, line.number, f"{_ONE_ZONE} Keep one tag."))
    if unknown:
        section.reading.warnings.append(f"the model tags nodes that it does not have: {listed(unknown)}")
    return zone_of
