"""Write `results.schema.json`, and the study schema's lists of measures and goals, from the code.

Run `python schemas/generate.py` after a change to the results' classes, the measures or the goals.
"""

from __future__ import annotations

import ast
import dataclasses
import inspect
import json
import re
import textwrap
import types
import typing
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from spotflow.data.measures import MEASURES
from spotflow.placement.problem import GOAL_NAMES
from spotflow.results.json import field_types
from spotflow.results.model import StudyResults

HERE = Path(__file__).parent
_SCALARS = {str: "string", int: "integer", float: "number", bool: "boolean", type(None): "null"}


def study_schema() -> str:
    text = (HERE / "study.schema.json").read_text(encoding="utf-8")
    return _with_list(_with_list(text, "measure", list(MEASURES)), "goal", GOAL_NAMES)


def _with_list(text: str, definition: str, names: Sequence[str]) -> str:
    lines = textwrap.fill(json.dumps(names)[1:-1], 110, initial_indent=" " * 8, subsequent_indent=" " * 8)
    pattern = rf'(\n    "{definition}": {{.*?"enum": )\[.*?\]'
    return re.sub(pattern, rf"\1[\n{lines}\n      ]", text, count=1, flags=re.DOTALL)


def results_schema() -> str:
    definitions: dict[str, Any] = {}
    root = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "spotflow's results.json"}
    whole = root | _object(StudyResults, definitions) | {"definitions": definitions}
    return json.dumps(whole, indent=1) + "\n"


def _rules(kind: Any, definitions: dict[str, Any]) -> dict[str, Any]:
    origin = typing.get_origin(kind)
    arguments = typing.get_args(kind)
    if kind is Any:
        return {}
    if origin in (types.UnionType, typing.Union):
        options = [_rules(each, definitions) for each in arguments]
        if all(list(option) == ["type"] for option in options):
            return {"type": [option["type"] for option in options]}
        return {"anyOf": options}
    if origin is typing.Annotated:
        return {"type": ["number", "null"]}
    if origin is typing.Literal:
        return {"enum": list(arguments)}
    if origin is tuple:
        return {"type": "array", "items": _rules(arguments[0], definitions)}
    if origin is Mapping:
        return {"type": "object", "additionalProperties": _rules(arguments[1], definitions)}
    if kind in _SCALARS:
        return {"type": _SCALARS[kind]}
    definitions[kind.__name__] = _object(kind, definitions)
    return {"$ref": f"#/definitions/{kind.__name__}"}


def _object(kind: Any, definitions: dict[str, Any]) -> dict[str, Any]:
    """Further keys are allowed, since a later release may add some."""
    fields = dataclasses.fields(kind)
    described = _docstrings(kind)
    return described.get("", {}) | {
        "type": "object",
        "required": [f.name for f in fields if f.default is f.default_factory is dataclasses.MISSING],
        "properties": {
            f.name: described.get(f.name, {}) | _rules(field_types(kind)[f.name], definitions) for f in fields
        },
    }


def _docstrings(kind: type) -> dict[str, dict[str, Any]]:
    """Give the docstring of each field, and the class's own under the empty name."""
    found = {}
    for base in reversed(kind.__mro__[:-1]):
        body = ast.parse(inspect.getsource(base)).body[0].body
        for before, node in pairwise([None, *body]):
            if isinstance(node, ast.Expr):
                found[before.target.id if before else ""] = {
                    "description": " ".join(node.value.value.split())
                }
    return found


if __name__ == "__main__":
    for name, text in (("study", study_schema()), ("results", results_schema())):
        (HERE / f"{name}.schema.json").write_text(text, encoding="utf-8", newline="\n")
