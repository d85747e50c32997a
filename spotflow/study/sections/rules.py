"""A placement's `rules`: how many sensors some zone, type or sites must and may have."""

from __future__ import annotations

from collections.abc import Iterator

from spotflow.placement.problem import Rule
from spotflow.study import limits
from spotflow.study.sections.terms import Terms
from spotflow.study.sections.zones import EACH
from spotflow.study.yaml.fields import Abandon, Field

_NO_ZONES = "Name the zones under 'zones:', or give the site list a zone column."


def read_rules(section: Field, terms: Terms) -> tuple[Rule, ...]:
    fields = section.each()
    count = sum(len(terms.zones) if _is_each(field) else 1 for field in fields)
    if count > limits.RULES:
        cause = f"{section.name} makes {count:,} rules, and the limit is {limits.RULES:,}"
        raise section.fault(cause, "'zone: each' makes one for every zone.")
    rules: list[Rule] = []
    sound = 0
    columns = 0
    for field in fields:
        with field.guard():
            for rule in _rules(field, terms):
                rules.append(rule)
                columns += len(rule.columns)
            sound += 1
        if columns > limits.RULE_COLUMNS:
            cause = f"the rules count over {limits.RULE_COLUMNS:,} candidates in all, which is the limit"
            raise field.fault(cause, "Merge the rules that count the same sensors.")
    if sound < len(fields):
        raise Abandon
    return tuple(rules)


def _is_each(field: Field) -> bool:
    zone = field["zone"].node
    return bool(zone and str(zone.value).lower() == EACH)


def _rules(field: Field, terms: Terms) -> Iterator[Rule]:
    if isinstance(field.value, dict) and not (field["at_least"] or field["at_most"]):
        raise field.fault(f"{field.name} has no limit", "Give it 'at_least', 'at_most' or both.")
    at_least = field["at_least"].integer() if field["at_least"] else 0
    at_most = field["at_most"].integer() if field["at_most"] else None
    if at_most is not None and at_least > at_most:
        raise field.fault(f"{field.name} asks for at least {at_least} and at most {at_most}", "Swap the two.")
    if not at_least and at_most is None:
        field.reading.warnings.append(f"{field.name} asks for at least 0 sensors, which rules nothing out")
    types = terms.types_named(field["type"]) if field["type"] else None
    sites = field["sites"].distinct(lambda item: item.position(terms.positions)) if field["sites"] else None
    names = list(terms.zones)
    zones: list[str | None] = [None]
    if _is_each(field):
        if not names:
            raise field["zone"].fault("the study has no zones", _NO_ZONES)
        field["zone"].record(EACH)
        zones = [*names]
    elif field["zone"]:
        zones = [names[field["zone"].choice(names, "zone", _NO_ZONES)]]
    for zone in zones:
        nodes = set(range(len(terms.nodes)) if zone is None else terms.zones[zone])
        phrases = [
            types and f"type {' or '.join(terms.candidates.types[kind] for kind in types)}",
            sites and f"site{'s' * (len(sites) > 1)} {terms.ids(sites)}",
            zone and f"zone {zone}",
        ]
        name = " in ".join(phrase for phrase in phrases if phrase) or "the whole network"
        counted = sorted(nodes.intersection(sites) if sites else nodes)
        yield Rule(name, terms.candidates.columns(counted, types), at_least, at_most)
