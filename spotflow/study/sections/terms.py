"""Locations, costs, weights and detection probabilities: each from a file, or inline."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.data.candidates import Candidates
from spotflow.errors import listed
from spotflow.formats.classes import read_detection
from spotflow.formats.costs import read_listed_costs
from spotflow.formats.locations import LocationRules, Locations, apply_rules, read_rules
from spotflow.formats.sites import Site
from spotflow.formats.weights import read_weights
from spotflow.reading.fields import split
from spotflow.reading.records import positions_of
from spotflow.reading.tables import TableSource
from spotflow.study.checked import SensorType, Zones
from spotflow.study.sections.sensor_types import NO_TYPES
from spotflow.study.yaml.fields import LISTED, Abandon, Field

_REST = "__default__"


@dataclass(frozen=True)
class Terms:
    """What a placement is checked against. Each part is None while a fault hides it."""

    known_nodes: tuple[str, ...] | None
    known_incident_count: int | None
    known_sites: Mapping[int, Site] | None = field(default_factory=dict)
    """Empty if there is no site list. A design's own terms apply on top of it."""
    known_types: tuple[SensorType, ...] | None = ()
    known_zones: Zones | None = field(default_factory=dict)
    annuity: float | None = None
    """What a yearly cost of 1 comes to over the sensors' lifetime, if the study gives one."""
    customers: Collection[str] = ()

    @property
    def nodes(self) -> tuple[str, ...]:
        if self.known_nodes is None:
            raise Abandon
        return self.known_nodes

    @property
    def sites(self) -> Mapping[int, Site]:
        if self.known_sites is None:
            raise Abandon
        return self.known_sites

    @property
    def installed(self) -> list[int]:
        return [node for node, site in self.sites.items() if site.installed]

    @property
    def types(self) -> tuple[SensorType, ...]:
        if self.known_types is None:
            raise Abandon
        return self.known_types

    @property
    def zones(self) -> Zones:
        if self.known_zones is None:
            raise Abandon
        return self.known_zones

    @functools.cached_property
    def candidates(self) -> Candidates:
        return Candidates(self.nodes, tuple(each.name for each in self.types))

    @property
    def installed_columns(self) -> tuple[int, ...]:
        width = self.candidates.width
        return tuple(node * width + self.sites[node].installed_type for node in sorted(self.installed))

    def types_named(self, field: Field) -> list[int]:
        return field.distinct(lambda item: item.choice(self.candidates.types, "sensor type", NO_TYPES))

    def yearly_costs(self) -> Floats | None:
        yearly = self._of_sites("yearly")
        return None if np.isnan(yearly).all() else np.nan_to_num(yearly)

    @functools.cached_property
    def positions(self) -> dict[str, int]:
        return positions_of(self.nodes)

    def of(self, design: Field) -> Terms:
        """For one placement or evaluation, which may ignore the site list."""
        wanted = design["sites"].attempt(Field.flag)
        if wanted and self.known_sites == {}:
            design["sites"].fault("the study has no site list", "Name one with 'sites:' at the top level.")
        return replace(self, known_sites={}) if wanted is False else self

    def ids(self, nodes: Iterable[int]) -> str:
        return listed([self.nodes[node] for node in nodes])

    def locations(self, field: Field) -> Locations:
        rules = self._own_rules(field) if field else LocationRules({}, "feasible")
        if not self.sites:
            return rules.locations(len(self.nodes))
        # ALL stands for the listed sites that are still free. Only its own id moves an installed sensor.
        state = {node: "fixed" if site.installed else rules.rest for node, site in self.sites.items()}
        for node, keyword in rules.named.items():
            site = self.sites.get(node)
            if keyword == "fixed" or (site and not (site.installed and keyword == "feasible")):
                state[node] = keyword
        if unlisted := [
            n for n, keyword in rules.named.items() if n not in state and keyword != "infeasible"
        ]:
            field.reading.warnings.append(
                f"{field.name} allows nodes that are not listed sites, and so stay out: "
                f"{self.ids(unlisted)}. Add them to the list, or give 'sites: false'."
            )
        return LocationRules(state, "infeasible").locations(len(self.nodes))

    def _own_rules(self, field: Field) -> LocationRules:
        if field.is_table:
            rules = field.table(lambda source: read_rules(source, self.nodes))
        else:
            rules = apply_rules([rule for group in field.all(self._rules) for rule in group], self.nodes)
        locations = rules.locations(len(self.nodes))
        if self.sites or any(len(nodes) > LISTED for nodes in locations):
            named = {self.nodes[node]: keyword for node, keyword in rules.named.items()}
            field.record_each(named | {_REST: rules.rest})
        else:
            field.record_each(
                {key: [self.nodes[n] for n in nodes] for key, nodes in locations._asdict().items()}
            )
        remedy = "To allow only some, start with 'infeasible: ALL', or list them under 'sites:'."
        if rules.rest in ("feasible", "unfixed"):
            if not self.sites and locations == Locations():
                field.reading.warnings.append(f"{field.name} leaves every node feasible. {remedy}")
            elif "feasible" in rules.named.values():
                field.reading.warnings.append(
                    f"the feasible list of {field.name} excludes nothing, "
                    f"as the others are feasible too. {remedy}"
                )
        return rules

    def _rules(self, field: Field) -> list[tuple[str, list[str]]]:
        """Within one mapping the order of keys does not count: `ALL` goes first, and ids must not clash."""
        if isinstance(field.value, str):
            keyword, *ids = split(field.value) or [""]
            apply_rules([(keyword, ids)], self.nodes)
            return [(keyword, ids)]

        def word(item: Field) -> str:
            if item.text().upper() not in ("ALL", "*"):
                item.position(self.positions)
            return item.text()

        listed = {key: child.attempt(lambda child: child.all(word)) for key, child in field.items()}
        keywords: dict[str, str] = {}
        for key, ids_or_none in sorted(listed.items(), key=lambda pair: pair[0] == "fixed"):
            if ids_or_none is None:
                raise Abandon
            for id in (id if id in self.positions else "*" for id in ids_or_none):
                if "infeasible" in (key, other := keywords.get(id, key)) and other != key:
                    hint = "Keep one, or write the rules as a list, where the last one decides."
                    raise field[key].fault(f"'{id}' is both {other} and {key}", hint)
                keywords[id] = key
        return [(keywords[id], [id]) for id in sorted(keywords, key=lambda id: id != "*")]

    def costs(self, field: Field) -> Floats | None:
        """NaN where a node has none, and None if there are no costs at all."""
        costs = self._of_sites("cost")
        if field:
            if field.is_table:
                named, rest = field.table(lambda source: read_listed_costs(source, self.nodes))
            else:
                named, rest = self._by_node(field)
            spelled = {self.nodes[n]: cost for n, cost in named.items()} | (
                {} if rest is None else {_REST: rest}
            )
            field.record_each(
                {id: int(c) if c.is_integer() and c < 2**53 else c for id, c in spelled.items()}
            )
            if rest is not None and any(not np.isnan(costs[n]) and n not in named for n in self.sites):
                field.reading.warnings.append(f"{_REST} in {field.name} replaces the costs of the site list")
            _overlay(costs, named, rest)
        elif np.isnan(costs).all():
            return None
        costs[self.installed] = 0
        return costs

    def _of_sites(self, part: str) -> Floats:
        values = np.full(len(self.nodes), np.nan)
        values[list(self.sites)] = np.array([getattr(site, part) for site in self.sites.values()], float)
        return values

    def weights(self, field: Field) -> Floats:
        if (count := self.known_incident_count) is None:
            raise Abandon
        if field.is_table:
            return _recorded(field, field.table(lambda source: read_weights(source, count)))

        def incident(key: str, child: Field) -> int:
            if not key.isdecimal() or not 1 <= int(key[:20]) <= count:
                raise child.fault(f"there is no incident '{key}'", f"They are numbered from 1 to {count}.")
            return int(key) - 1

        if isinstance(field.value, dict):
            weights = _filled(field, np.zeros(count), incident)
        elif len(weights := np.array(field.all(Field.number))) != count:
            raise field.fault(f"{field.name} lists {len(weights)} weights, but there are {count} incidents")
        if not weights.any():
            raise field.fault("every weight is 0", "Give some incident a weight above 0.")
        return _recorded(field, weights)

    def detection(self, field: Field, candidates: Sequence[int]) -> Floats | None:
        """Each candidate must have a probability. None if sensors are perfect."""
        detection = self._of_sites("probability")
        if in_list := not np.isnan(detection).all():
            detection[list(self.sites)] = np.nan_to_num(detection[list(self.sites)], nan=1)
        if not field:
            if not (detection < 1).any():
                return None
            if bare := [node for node in candidates if np.isnan(detection[node])]:
                field.reading.warnings.append(
                    f"{field.name} is not set, so a sensor that is not on the site list "
                    f"always detects: {self.ids(bare)}"
                )
            return np.nan_to_num(detection, nan=1)
        if isinstance(field.value, str):
            return np.full(len(self.nodes), field.number())
        if field["classes"] or field["junctions"]:
            if len(field.value) != 2 or not (field["classes"] and field["junctions"]):
                raise field.fault(f"{field.name} takes both 'classes' and 'junctions', or only probabilities")

            def read(classes: TableSource) -> Floats:
                return field["junctions"].table(
                    lambda at: read_detection(classes, at, len(self.nodes), candidates)
                )

            return _recorded(field, field["classes"].table(read))
        _overlay(detection, *self._by_node(field))
        if bare := [node for node in candidates if np.isnan(detection[node])]:
            cause = f"{field.name} has no probability for node '{self.nodes[bare[0]]}'"
            more = f" and {len(bare) - 1} more" if len(bare) > 1 else ""
            raise field.fault(cause + more, f"Give one to the rest with {_REST}.")
        return _recorded(field, np.nan_to_num(detection, nan=float(in_list)))

    def _by_node(self, field: Field) -> tuple[dict[int, float], float | None]:
        """The value at each position that is named, and that of the rest if it is given."""
        if field["default"] and "default" not in self.positions:
            raise field["default"].fault("there is no node 'default'", f"For all other nodes write {_REST}.")
        values = _filled(
            field,
            np.full(len(self.nodes), np.nan),
            lambda id, child: None if id == _REST else child.position(self.positions, id),
        )
        named = {node: float(values[node]) for node in np.flatnonzero(~np.isnan(values)).tolist()}
        return named, field[_REST].number() if field[_REST] else None


def _overlay(values: Floats, named: Mapping[int, float], rest: float | None) -> None:
    if rest is not None:
        values[:] = rest
    values[list(named)] = list(named.values())


def _filled(field: Field, values: Floats, position: Callable[[str, Field], int | None]) -> Floats:
    sound, seen = 0, set()
    for key, child in field.items():
        with child.guard():
            if (at := position(key, child)) in seen:
                raise child.fault(f"{field.name} has two values for '{key}'")
            if at is not None:
                seen.add(at)
                values[at] = child.number()
            sound += 1
    if sound < len(field.value):
        raise Abandon
    return values


def _recorded(field: Field, values: Floats) -> Floats:
    field.record_content(values)
    return values
