"""Locations, costs, weights and detection probabilities: each from a file, or inline."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.formats.classes import read_detection
from spotflow.formats.costs import read_costs
from spotflow.formats.locations import Locations, apply_locations, read_locations
from spotflow.formats.weights import read_weights
from spotflow.reading.fields import split
from spotflow.reading.records import positions_of
from spotflow.study.yaml.fields import LISTED, Abandon, Field

_REST = "__default__"


@dataclass(frozen=True)
class Terms:
    """What a placement is checked against. Each part is None while a fault hides it."""

    known_nodes: tuple[str, ...] | None
    known_incident_count: int | None

    @property
    def nodes(self) -> tuple[str, ...]:
        if self.known_nodes is None:
            raise Abandon
        return self.known_nodes

    @functools.cached_property
    def positions(self) -> dict[str, int]:
        return positions_of(self.nodes)

    def locations(self, field: Field) -> Locations:
        if isinstance(field.value, str):
            locations = field.table(lambda path: read_locations(path, self.nodes))
        else:
            rules = [rule for group in field.all(self._rules) for rule in group]
            locations = apply_locations(rules, self.nodes)
        field.record_content(locations)
        if all(len(nodes) <= LISTED for nodes in locations):
            del field.reading.settings[field.name]
            for keyword, nodes in locations._asdict().items():
                field[keyword].record([self.nodes[node] for node in nodes])
        if not locations.fixed and not locations.infeasible:
            cause = (
                f"{field.name} leaves every node feasible. To allow only some, start with 'infeasible: ALL'."
            )
            field.reading.warnings.append(cause)
        return locations

    def _rules(self, field: Field) -> list[tuple[str, list[str]]]:
        """Within one mapping the order of keys does not count: `ALL` goes first, and ids must not clash."""
        if isinstance(field.value, str):
            keyword, *ids = split(field.value) or [""]
            apply_locations([(keyword, ids)], self.nodes)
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

    def costs(self, field: Field) -> Floats:
        if isinstance(field.value, str):
            return _recorded(field, field.table(lambda path: read_costs(path, self.nodes)))
        return _recorded(field, np.nan_to_num(self._by_node(field)))

    def weights(self, field: Field) -> Floats:
        if (count := self.known_incident_count) is None:
            raise Abandon
        if isinstance(field.value, str):
            return _recorded(field, field.table(lambda path: read_weights(path, count)))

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

    def detection(self, field: Field, candidates: Iterable[int]) -> Floats:
        """Each candidate must have a probability."""
        if isinstance(field.value, str):
            return np.full(len(self.nodes), field.number())
        if field["classes"] or field["junctions"]:
            if len(field.value) != 2 or not (field["classes"] and field["junctions"]):
                raise field.fault(f"{field.name} takes both 'classes' and 'junctions', or only probabilities")
            files = field["classes"].file(), field["junctions"].file()
            return _recorded(field, read_detection(*files, len(self.nodes), candidates))
        detection = self._by_node(field)
        if bare := [node for node in candidates if np.isnan(detection[node])]:
            cause = f"{field.name} has no probability for node '{self.nodes[bare[0]]}'"
            more = f" and {len(bare) - 1} more" if len(bare) > 1 else ""
            raise field.fault(cause + more, f"Give one to the rest with {_REST}.")
        return _recorded(field, np.nan_to_num(detection))

    def _by_node(self, field: Field) -> Floats:
        """NaN where there is no value."""
        if field["default"] and "default" not in self.positions:
            raise field["default"].fault("there is no node 'default'", f"For all other nodes write {_REST}.")
        rest = field[_REST].number() if field[_REST] else np.nan
        values = np.full(len(self.nodes), rest)
        return _filled(
            field, values, lambda id, child: None if id == _REST else child.position(self.positions, id)
        )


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
