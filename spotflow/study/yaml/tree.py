"""A study as a tree of text that knows where each value was written."""

from __future__ import annotations

import functools
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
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

    @functools.cached_property
    def size(self) -> int:
        """How many values it stands for. A part that is shared counts each time, but is walked once."""
        parts = self.value.values() if isinstance(self.value, dict) else self.value
        return 1 if isinstance(parts, str) else 1 + sum(node.size for node in parts)

    @functools.cached_property
    def data(self) -> Any:
        """As JSON, for the schema. Only the text is ever used as an id, so `010` and `NO` stay as typed."""
        if isinstance(self.value, dict):
            return {key: node.data for key, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.data for node in self.value]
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
