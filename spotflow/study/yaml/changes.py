"""Changing keys of a study's tree, as a variant, a condition or `--set` does."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from spotflow.errors import Fault, InputError
from spotflow.study import limits
from spotflow.study.yaml.tree import Node, Place, too_deep

Changes = Sequence[tuple[str, Node]]


def changed(root: Node, changes: Changes) -> tuple[Node, list[Fault]]:
    """Each dotted key is set, or removed by a null. A whole section is merged into the old one.

    Changes beyond a limit are raised. Other faults are returned, as they leave the tree usable.
    """
    if len(changes) > limits.CHANGED_KEYS:
        cause = f"{len(changes):,} keys are changed, and the limit is {limits.CHANGED_KEYS:,}"
        raise InputError(
            changes[0][1].place.fault(cause, "Set a whole mapping under one key, or name a file.")
        )
    faults: list[Fault] = []
    room = limits.STUDY_VALUES
    for key, new in changes:
        change = _Change(key, new, room)
        try:
            root = change.apply(root)
        except InputError as error:
            if change.room < 0:
                raise
            faults += error.faults
        room = change.room
    return root, faults


@dataclass
class _Change:
    key: str
    new: Node
    room: int
    """How many more values may be passed or written. A `*` multiplies both."""

    @property
    def place(self) -> Place:
        return self.new.key_place or self.new.place

    def apply(self, root: Node) -> Node:
        parts = re.sub(r"\[(\d+)\]", r".\1", self.key).split(".")
        if len(parts) > limits.NESTING:
            raise too_deep(self.place)
        if len(parts) == 1 and isinstance(self.new.value, dict):
            return _merged(root, Node({self.key: self.new}, self.new.place))
        return self.set(root, parts)

    def refusal(self, why: str, hint: str = "") -> InputError:
        return InputError(self.place.fault(f"cannot set '{self.key}'{why}", hint))

    def set(self, node: Node, parts: list[str]) -> Node:
        new = self.new
        self.room -= 1 if parts else new.size
        if self.room < 0:
            why = f": with each * expanded, more than {limits.STUDY_VALUES:,} values change, the limit"
            raise self.refusal(why, "Change fewer entries, or move long lists into files.")
        if not parts:
            return new
        if parts[0] == "*" and not (isinstance(node.value, dict) and "*" in node.value):
            return self.set_every(node, parts[1:])
        if isinstance(node.value, list):
            items = list(node.value)
            if not parts[0].isdecimal() or (at := int(parts[0][:20])) >= len(items):
                hint = f"There is a list here, so '{parts[0]}' must be a position from 0 to {len(items) - 1}."
                raise self.refusal("", hint)
            if new.is_null and len(parts) == 1:
                del items[at]
            else:
                items[at] = self.set(items[at], parts[1:])
            return replace(node, value=items)
        if isinstance(node.value, str) and not node.is_null:
            raise self.refusal(f": '{node.value}' has no key '{parts[0]}'")
        mapping = dict(node.value) if isinstance(node.value, dict) else {}
        # A name or an id may itself hold dots.
        spans = (n for n in range(len(parts), 1, -1) if ".".join(parts[:n]) in mapping)
        span = next(spans, 1)
        key = ".".join(parts[:span])
        key = key if key in mapping else _spellings(mapping).get(key.casefold()) or key
        if new.is_null and key not in mapping:
            raise InputError(self.place.fault(f"cannot remove '{self.key}': the study has no such key"))
        if new.is_null and span == len(parts):
            del mapping[key]
        else:
            mapping[key] = self.set(mapping.get(key) or Node({}, self.place), parts[span:])
        return replace(node, value=mapping)

    def set_every(self, node: Node, parts: list[str]) -> Node:
        """For each name or item. One that lacks what the rest of the key needs is skipped, unless all do."""
        values = [] if isinstance(node.value, str) else node.value
        named = values if isinstance(values, dict) else {str(at): item for at, item in enumerate(values)}
        if not named:
            raise self.refusal(": its * stands for nothing")
        kept = {} if self.new.is_null and not parts else dict(named)
        errors = []
        for name in kept:
            try:
                kept[name] = self.set(named[name], parts)
            except InputError as error:
                if self.room < 0:
                    raise
                errors.append(error)
        if len(errors) == len(named):
            raise errors[-1]
        return replace(node, value=kept if isinstance(values, dict) else list(kept.values()))


def _spellings(mapping: Mapping[str, Node]) -> dict[str, str]:
    """The keys by their folded case, with "" where several are alike."""
    spellings: dict[str, str] = {}
    for key in mapping:
        folded = key.casefold()
        spellings[folded] = "" if folded in spellings else key
    return spellings


def _merged(old: Node | None, new: Node) -> Node:
    if old is None or not isinstance(old.value, dict) or not isinstance(new.value, dict):
        return new
    mapping = dict(old.value)
    spellings = _spellings(mapping)
    for typed, node in new.value.items():
        key = typed if typed in mapping else spellings.setdefault(typed.casefold(), typed) or typed
        if node.is_null:
            mapping.pop(key, None)
        else:
            mapping[key] = _merged(mapping.get(key), node) if node.value else node
    return replace(old, value=mapping)
