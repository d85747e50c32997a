"""Between frozen dataclasses and JSON. This is the one place that writes and reads `results.json`."""

from __future__ import annotations

import dataclasses
import functools
import json
import math
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from spotflow.errors import Fault, InputError
from spotflow.files import write_text
from spotflow.reading.encodings import read_text
from spotflow.results.model import FORMAT, WRITTEN_WITH, StudyResults

T = TypeVar("T")
_DESIGN_KEY_DEPTH = 3
field_types = functools.cache(functools.partial(typing.get_type_hints, include_extras=True))


def to_json(value: Any) -> Any:
    """Turn dataclasses, mappings and tuples into dicts and lists."""
    if isinstance(value, str | int | float | None):
        return None if isinstance(value, float) and math.isnan(value) else value
    if isinstance(value, Mapping):
        return {key: to_json(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [to_json(item) for item in value]
    return {
        field.name: to_json(getattr(value, field.name))
        for field in dataclasses.fields(value)
        if WRITTEN_WITH not in field.metadata or getattr(value, field.metadata[WRITTEN_WITH])
    }


def from_json(kind: type[T], data: Any) -> T:
    """Rebuild a dataclass. Keys that it lacks are passed over, and data of another shape is a TypeError."""
    built: T = _build(kind, data, kind.__name__)
    return built


def _build(kind: Any, data: Any, name: str) -> Any:
    origin = typing.get_origin(kind)
    arguments = typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):  # always of one type and None
        return None if data is None else _build(arguments[0], data, name)
    if origin is typing.Annotated:  # a figure that may be missing
        return math.nan if data is None else _build(float, data, name)
    if origin is tuple and isinstance(data, list):
        return tuple(_build(arguments[0], item, name) for item in data)
    if origin is Mapping and isinstance(data, dict):
        return {key: _build(arguments[1], item, key) for key, item in data.items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind) and isinstance(data, dict):
        names = (field.name for field in dataclasses.fields(kind) if field.name in data)
        return kind(**{name: _build(field_types(kind)[name], data[name], name) for name in names})
    if kind is Any or type(data) is kind or (kind, type(data)) == (float, int):
        return data
    if origin is typing.Literal and data in arguments:
        return data
    raise TypeError(f"'{name}' cannot be {json.dumps(data)[:40]}")


def write_json(path: Path, data: Any) -> None:
    write_text(path, _laid_out(to_json(data)) + "\n")


def _laid_out(value: Any, depth: int = 0) -> str:
    """Give a line to each key of a design, and to each of its measures, sensors and conditions.

    A line for every number would bury a change of sensors under thousands of others in a diff.
    """
    items = list(value.values()) if isinstance(value, dict) else value if isinstance(value, list) else []
    is_flat = not any(isinstance(item, dict) for item in items)
    if not items or depth > _DESIGN_KEY_DEPTH or (is_flat and depth > 1):
        return json.dumps(value, ensure_ascii=False, allow_nan=False)
    lines = [_laid_out(item, depth + 1) for item in items]
    if isinstance(value, dict):
        lines = [f"{_laid_out(key)}: {line}" for key, line in zip(value, lines, strict=True)]
    opening, closing = ("{", "}") if isinstance(value, dict) else ("[", "]")
    indent = "  " * depth
    body = ",\n".join(f"{indent}  {line}" for line in lines)
    return f"{opening}\n{body}\n{indent}{closing}"


def read_results(path: Path) -> StudyResults:
    """Read a `results.json`, or the one in a folder."""
    path = path / "results.json" if path.is_dir() else path
    return parse_results(read_text(path), path)


def parse_results(text: str, path: Path) -> StudyResults:
    """Read the text of a `results.json`. Faults name `path`."""
    hint = "Give two result folders, or two results.json files."
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(Fault(f"not valid JSON: {error.msg}", path, error.lineno, hint)) from None
    if not isinstance(data, dict) or "spotflow" not in data:
        raise InputError(Fault("these are not spotflow's results", path, hint=hint))
    if data["spotflow"] != FORMAT:
        cause = f"these results have format version {data['spotflow']}, and this spotflow reads {FORMAT}"
        raise InputError(Fault(cause, path, hint="Upgrade spotflow."))
    try:
        return from_json(StudyResults, data)
    except TypeError as error:
        cause = f"these results are damaged: {error}"
        raise InputError(Fault(cause, path, hint="Run the study again.")) from None
