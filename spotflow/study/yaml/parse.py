"""From YAML text to a tree. Every scalar stays text, and aliases are counted before they are expanded."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import yaml

from spotflow.errors import Fault, InputError
from spotflow.study import limits
from spotflow.study.yaml.spaces import LOADER, plain_gaps, plain_indents
from spotflow.study.yaml.tree import Node, Place, too_deep, too_large

_GROUPED = re.compile(r"([$€£]?[1-9]\d{0,2})(,\d{3})+(\.\d+)?(?![\w.])")
_INDENT = re.compile(r"[ \t]*")


def parse_yaml(text: str, file: str) -> tuple[Node, list[Fault]]:
    """The tree, and the faults that leave it usable."""
    lines = [line.rstrip(" \t") for line in plain_indents(text).split("\n")]
    tabbed = [number for number, line in enumerate(lines, 1) if "\t" in _indent(line)]
    if not tabbed:
        return _Builder(lines, file, 8).build()
    # YAML forbids tabs as indentation. Take them at whichever common width makes sense.
    readings = []
    for width in (2, 4, 8):
        with contextlib.suppress(InputError):
            readings.append(_Builder(lines, file, width).build())
    if any(tree.data != readings[0][0].data for tree, _ in readings):
        cause = "the study's meaning depends on the width of a tab"
        raise InputError(Fault(cause, file, tabbed[0], "Indent with spaces."))
    return readings[0] if readings else _Builder(lines, file, 2).build()


def parse_setting(setting: str) -> tuple[str, Node]:
    """A `KEY=VALUE` from the command line. The value is YAML."""
    key, equals, value = setting.partition("=")
    place = Place(f"--set {setting}")
    if not equals or not key.strip():
        raise InputError(place.fault("expected KEY=VALUE", "For example: --set impacts.response_time=2h"))
    builder = _Builder([value], str(place.file), 8, numbered=False)
    node, faults = builder.build()
    if faults:
        raise InputError(*faults)
    return key.strip(), node


def _indent(line: str) -> str:
    found = _INDENT.match(line)
    return found[0] if found else ""


class _Builder:
    def __init__(self, lines: list[str], file: str, tab_width: int, numbered: bool = True) -> None:
        self.lines, self.file, self.numbered = lines, file, numbered
        spaced = (
            _indent(line).expandtabs(tab_width) + line.lstrip(" \t").replace("\t", " ") for line in lines
        )
        self.text = plain_gaps("\n".join(spaced))
        self.events: Iterator[Any] = yaml.parse(self.text, LOADER)
        self.anchors: dict[str, tuple[Node, int, int]] = {}
        self.count = self.deepest = 0
        self.faults: list[Fault] = []

    def place(self, mark: Any) -> Place:
        if not self.numbered:
            return Place(self.file)
        line = min(mark.line, len(self.lines) - 1)
        return Place(self.file, line + 1, mark.column + 1, self.lines[line])

    def build(self) -> tuple[Node, list[Fault]]:
        root = None
        try:
            for event in self.events:
                if isinstance(event, yaml.NodeEvent):
                    node = self.node(event, 0)
                    if root is not None and not node.is_null:
                        raise InputError(node.place.fault("a second YAML document", "Keep one study a file."))
                    root = root or node
        except yaml.MarkedYAMLError as error:
            raise InputError(self.syntax_fault(error)) from None
        except yaml.reader.ReaderError as error:
            found = yaml.reader.Reader.NON_PRINTABLE.search(self.text)
            line = self.text.count("\n", 0, found.start()) + 1 if found else None
            raise InputError(Fault(f"not valid YAML: {error.reason}", self.file, line)) from None
        return root or Node("", Place(self.file)), self.faults

    def syntax_fault(self, error: yaml.MarkedYAMLError) -> Fault:
        hint = "Check the indentation, and put text with : # * & or \\ in single quotes."
        if error.context_mark and error.context and self.numbered:
            hint = f"This was found {error.context} from line {error.context_mark.line + 1}. {hint}"
        return self.place(error.problem_mark).fault(f"not valid YAML: {error.problem}", hint)

    def node(self, event: Any, depth: int) -> Node:
        place, before, outer_deepest = self.place(event.start_mark), self.count, self.deepest
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(place.fault(f"no complete value has the anchor &{event.anchor} before this"))
            node, size, height = self.anchors[event.anchor]
            self.grow(size, depth + height, place)
            return node
        self.deepest = 0
        self.grow(1, depth, place)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            self.faults.append(place.fault(f"a study takes no YAML tag, such as {event.tag}"))
        if isinstance(event, yaml.ScalarEvent):
            node = Node(event.value, place, quoted=bool(event.style or event.tag))
        elif isinstance(event, yaml.SequenceStartEvent):
            node = Node(list(self.children(depth)), place)
        else:
            node = Node(self.mapping(depth), place)
        if event.anchor:
            self.anchors[event.anchor] = node, self.count - before, self.deepest - depth
        self.deepest = max(self.deepest, outer_deepest)
        return node

    def grow(self, size: int, depth: int, place: Place) -> None:
        self.count, self.deepest = self.count + size, max(self.deepest, depth)
        if self.count > limits.STUDY_VALUES:
            raise too_large(place)
        if depth > limits.NESTING:
            raise too_deep(place)

    def children(self, depth: int) -> Iterator[Node]:
        for event in self.events:
            if isinstance(event, yaml.CollectionEndEvent):
                return
            yield self.node(event, depth + 1)

    def mapping(self, depth: int) -> dict[str, Node]:
        own: dict[str, Node] = {}
        inherited: list[dict[str, Node]] = []
        children = self.children(depth)
        for key, value in self.whole_numbers(zip(children, children, strict=False)):
            if not isinstance(key.value, str):
                self.faults.append(key.place.fault("a key must be plain text"))
            elif key.value == "<<" and not key.quoted:
                for source in value.value if isinstance(value.value, list) else [value]:
                    if isinstance(source.value, dict):
                        inherited.append(source.value)
                    else:
                        self.faults.append(key.place.fault("<< takes an alias of a mapping"))
            elif first := own.get(key.value):
                self.faults.append(repeated(key.value, key.place, first))
            else:
                own[key.value] = replace(value, key_place=key.place)
        return {name: node for each in (*reversed(inherited), own) for name, node in each.items()}

    def whole_numbers(self, pairs: Iterable[tuple[Node, Node]]) -> Iterator[tuple[Node, Node]]:
        """To YAML, `{cost: 120,000}` has a second key, `000`. That is one fault, and leads to no other."""
        rest = list(pairs)[::-1]
        while rest:
            key, value = rest.pop()
            typed = cut_number(value) if rest and rest[-1][1].value == "" else ""
            pieces = typed.split(",")[:0:-1]
            if pieces and [each.value for each, _ in rest[-len(pieces) :]] == pieces:
                del rest[-len(pieces) :]
                plain = re.sub(r"[^\d.]", "", typed)
                cause = f"YAML ends a value at a comma, so {typed} would be read as {value.value}"
                hint = f"Write {plain}, with no thousands marks. Several values go in square brackets."
                self.faults.append(value.place.fault(cause, hint))
                value = replace(value, value=plain)
            yield key, value


def cut_number(node: Node) -> str:
    """The number with thousands marks, as it was typed, of which this value is only the start."""
    if node.quoted or not isinstance(node.value, str) or "," in node.value:
        return ""
    place = node.place
    written = place.text[place.column - 1 :] if place.column else str(place.file or "")
    found = [_GROUPED.match(written)] if place.column else _GROUPED.finditer(written)
    return next((each[0] for each in found if each and each[1] == node.value), "")


def repeated(key: str, place: Place, first: Node) -> Fault:
    line = (first.key_place or first.place).line
    return place.fault(
        f"the key '{key}' is repeated", f"It is also on line {line}. Keep one." if line else ""
    )
