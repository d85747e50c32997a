"""A study as a tree of text that knows where each value was written."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from spotflow.errors import Fault, InputError
from spotflow.reading.workbooks import Cells
from spotflow.study import limits
from spotflow.study.yaml.frames import Frame, is_pandas, unpacked

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?[0-9]{1,3}(_[0-9]{3})+")


class Place(NamedTuple):
    file: str | None = None
    line: int | None = None
    column: int | None = None
    text: str = ""

    def fault(self, cause: str, hint: str = "") -> Fault:
        return Fault(cause, self.file, self.line, hint, self.text, self.column)


@dataclass(frozen=True, eq=False)
class Node:
    value: str | list[Node] | dict[str, Node]
    place: Place
    quoted: bool = False
    key_place: Place | None = None
    """Where its key stands, in a mapping."""
    cells: Cells | None = None
    """Those of a data frame, which `value` only names."""

    @property
    def is_null(self) -> bool:
        return not self.quoted and isinstance(self.value, str) and self.value.lower() in ("", "~", "null")

    def data(self) -> Any:
        """As JSON, for the schema. Only the text is ever used as an id, so `010` and `NO` stay as typed."""
        if isinstance(self.value, dict):
            return {key: node.data() for key, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.data() for node in self.value]
        if self.quoted:
            return self.value
        if _NUMBER.fullmatch(self.value) and math.isfinite(number := float(self.value)):
            return int(number) if number.is_integer() and abs(number) < 2**53 else number
        return {"": None, "true": True, "false": False}.get(self.value.lower(), self.value)


def too_large(place: Place) -> InputError:
    cause = f"the study holds more than {limits.STUDY_VALUES:,} values, counting what its aliases stand for"
    return InputError(place.fault(cause, "Move long lists into files: tsg, costs, weights or locations."))


def too_deep(place: Place) -> InputError:
    return InputError(place.fault(f"the study is nested more than {limits.NESTING} levels deep"))


def from_python(data: object, keep_none: bool = False, key: str = "") -> Node:
    """The tree of a study that was built in Python, or of its dotted `key`. None is left out, unless kept."""
    place, count = Place(), 0

    def convert(value: Any, path: tuple[str, ...]) -> Node:
        nonlocal count
        count += 1
        if count > limits.STUDY_VALUES or len(path) > limits.NESTING:
            raise too_deep(place) if len(path) > limits.NESTING else too_large(place)
        if is_pandas(value):
            value = unpacked(value, ".".join([key, *path]).split("."))
        if isinstance(value, Frame):
            return Node("DataFrame", place, quoted=True, cells=value.cells)
        if isinstance(value, str | os.PathLike):
            return Node(os.fspath(value), place, quoted=True)
        if isinstance(value, Mapping) or hasattr(value, "to_dict"):
            pairs = ((str(name), item) for name, item in value.items() if item is not None or keep_none)
            return Node({name: convert(item, (*path, name)) for name, item in pairs}, place)
        if isinstance(value, Iterable):
            return Node([convert(item, (*path, "")) for item in value], place)
        if hasattr(value, "total_seconds"):
            return Node(f"{value.total_seconds()}s", place)
        return Node("" if value is None else str(value), place)

    return convert(data, ())


def changed(root: Node, key: str, new: Node) -> Node:
    """The tree with one dotted key set, or removed by a null. A whole section is merged into the old one."""
    parts = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    if len(parts) == 1 and isinstance(new.value, dict):
        return _merged(root, Node({key: new}, new.place))
    return _set(root, parts, new, key)


def _own_spelling(mapping: Mapping[str, Node], key: str) -> str:
    alike = [other for other in mapping if other.casefold() == key.casefold()]
    return key if key in mapping or len(alike) != 1 else alike[0]


def _merged(old: Node | None, new: Node) -> Node:
    if old is None or not isinstance(old.value, dict) or not isinstance(new.value, dict):
        return new
    mapping = dict(old.value)
    for key, node in new.value.items():
        key = _own_spelling(mapping, key)
        if node.is_null:
            mapping.pop(key, None)
        else:
            mapping[key] = _merged(mapping.get(key), node) if node.value else node
    return replace(old, value=mapping)


def _set(node: Node, parts: list[str], new: Node, whole: str) -> Node:
    if not parts:
        return new
    at = new.key_place or new.place
    if parts[0] == "*" and not (isinstance(node.value, dict) and "*" in node.value):
        return _set_every(node, parts[1:], new, whole)
    if isinstance(node.value, list):
        items = list(node.value)
        if not parts[0].isdecimal() or int(parts[0]) >= len(items):
            hint = f"There is a list here, so '{parts[0]}' must be a position from 0 to {len(items) - 1}."
            raise InputError(at.fault(f"cannot set '{whole}'", hint))
        items[int(parts[0])] = _set(items[int(parts[0])], parts[1:], new, whole)
        return replace(node, value=[item for item in items if not (item is new and new.is_null)])
    if isinstance(node.value, str) and not node.is_null:
        raise InputError(at.fault(f"cannot set '{whole}': '{node.value}' has no key '{parts[0]}'"))
    mapping = dict(node.value) if isinstance(node.value, dict) else {}
    # A name or an id may itself hold dots.
    spans = (n for n in range(len(parts), 1, -1) if ".".join(parts[:n]) in mapping)
    span = next(spans, 1)
    key = _own_spelling(mapping, ".".join(parts[:span]))
    if new.is_null and key not in mapping:
        raise InputError(at.fault(f"cannot remove '{whole}': the study has no such key"))
    if new.is_null and span == len(parts):
        del mapping[key]
    else:
        mapping[key] = _set(mapping.get(key, Node({}, at)), parts[span:], new, whole)
    return replace(node, value=mapping)


def _set_every(node: Node, parts: list[str], new: Node, whole: str) -> Node:
    """For each name or item. One that lacks what the rest of the key needs is passed over, unless all do."""
    values = [] if isinstance(node.value, str) else node.value
    names = list(values) if isinstance(values, dict) else list(map(str, range(len(values))))
    errors = []
    for name in reversed(names):  # so that removing an item moves none that is still to come
        try:
            node = _set(node, [name, *parts], new, whole)
        except InputError as error:
            errors.append(error)
    if len(errors) == len(names):
        nothing = (new.key_place or new.place).fault(f"cannot set '{whole}': its * stands for nothing")
        raise errors[0] if errors else InputError(nothing)
    return node
