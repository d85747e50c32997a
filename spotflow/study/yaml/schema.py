"""Checking a study's tree against the JSON Schema, in words that say what to mend."""

from __future__ import annotations

import functools
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from jsonschema import Draft7Validator, ValidationError, validators

from spotflow.errors import Fault, did_you_mean
from spotflow.reading.numbers import is_amount
from spotflow.study.yaml.parse import repeated
from spotflow.study.yaml.spaces import as_seen
from spotflow.study.yaml.tree import Node

Schema = dict[str, Any]
KeyPath = tuple[str | int, ...]

_KINDS = {
    "object": "keys and values",
    "array": "a list",
    "string": "text",
    "number": "a number",
    "integer": "a whole number",
    "boolean": "true or false",
}
_RANGES = {
    "minimum": "at least",
    "maximum": "at most",
    "exclusiveMinimum": "above",
    "exclusiveMaximum": "below",
}
_FLAGS = {"yes": "true", "on": "true", "no": "false", "off": "false"}


def schema_path() -> Path:
    """In a wheel the schema lies beside this file; in a checkout, in `schemas/`."""
    here = Path(__file__).resolve()
    shipped = here.with_name("study.schema.json")
    return shipped if shipped.exists() else here.parents[3] / "schemas" / shipped.name


@functools.cache
def schema() -> Schema:
    loaded: Schema = json.loads(schema_path().read_text(encoding="utf-8"))
    return loaded


@functools.cache
def _definition(name: str) -> Schema:
    definitions = schema()["definitions"]
    return {"definitions": definitions, **definitions[name]}


def dotted(path: Sequence[str | int]) -> str:
    return ".".join(map(str, path))


def check(
    root: Node, definition: str | None = None, sound: dict[Any, Any] | None = None
) -> tuple[Node, list[Fault], set[KeyPath]]:
    """The tree in the schema's own spelling, its faults, and the paths of values that cannot be used.

    `sound` remembers the parts with no fault, so that a variant costs only as much as it changes.
    """
    sound = {} if sound is None else sound
    rules = _definition(definition) if definition else schema()
    faults: list[Fault] = []
    root = _respell(root, list(_branches(rules)), faults, sound)
    broken: set[KeyPath] = set()
    if "validator" not in sound:
        sound["validator"] = _validator(sound)
    for error in sound["validator"](rules).iter_errors(root.data):
        path, node = tuple(error.absolute_path), root
        for part in path:
            children: Any = node.value
            node = children[part]
        for fault, at in _explain(error, node, path):
            if at not in broken:
                faults.append(fault)
            broken.add(at)
    return root, faults, broken


def _validator(sound: dict[Any, Any]) -> Any:
    def once(keyword: str, validator: Any, wanted: Any, value: Any, rules: Schema) -> Iterator[Any]:
        key = keyword, id(rules), value if isinstance(value, str) else id(value)
        if key not in sound:
            errors = list(Draft7Validator.VALIDATORS[keyword](validator, wanted, value, rules))
            if not errors:
                sound[key] = value  # held, so that no other value gets its id
            yield from errors

    nesting = ("$ref", "if", "items", "properties", "additionalProperties", "propertyNames")
    return validators.extend(Draft7Validator, {each: functools.partial(once, each) for each in nesting})


def _branches(rules: Any) -> Iterator[Schema]:
    """A schema and all that apply to the same value."""
    if not isinstance(rules, dict):
        return
    yield rules
    if "$ref" in rules:
        yield from _branches(schema()["definitions"][rules["$ref"].rpartition("/")[2]])
    for other in (rules.get("then"), rules.get("else"), *rules.get("allOf", ()), *rules.get("anyOf", ())):
        yield from _branches(other)


def _under(branches: list[Schema], keyword: str) -> list[Schema]:
    return [rules for branch in branches for rules in _branches(branch.get(keyword))]


def _words(branches: list[Schema]) -> dict[str, str]:
    return {word.lower(): word for branch in branches for word in _choices(branch)}


def _choices(rules: Schema) -> list[str]:
    """List the words of an `enum`. One that looks like a number is there as a number too."""
    return [word for word in rules.get("enum", ()) if isinstance(word, str)]


def _respell(node: Node, branches: list[Schema], faults: list[Fault], sound: dict[Any, Any]) -> Node:
    """Keys and keywords may be in any letter case. Names and ids are left alone."""
    rules = tuple(map(id, branches))
    spelt: Node | None = sound.get((node, rules))
    if spelt is None:
        before = len(faults)
        spelt = _respelt(node, branches, faults, sound)
        if len(faults) == before:
            sound[node, rules] = spelt
            sound[spelt, rules] = spelt
    return spelt


def _respelt(node: Node, branches: list[Schema], faults: list[Fault], sound: dict[Any, Any]) -> Node:
    if isinstance(node.value, str):
        words = _FLAGS if any(branch.get("type") == "boolean" for branch in branches) else _words(branches)
        seen = as_seen(node.value)
        measured = any(branch.get("title") in ("a time", "a distance") for branch in branches)
        value = words.get(seen.lower(), seen if measured else node.value)
        return node if value == node.value else replace(node, value=value)
    if isinstance(node.value, list):
        items = _under(branches, "items")
        return replace(node, value=[_respell(item, items, faults, sound) for item in node.value])
    known = {key: rules for branch in branches for key, rules in branch.get("properties", {}).items()}
    others = _under(branches, "additionalProperties")
    numbered = any(rules.get("type") == "number" for rules in others)
    if numbered and all(isinstance(child.data, int | float) for child in node.value.values()):
        known = {}  # so that `Sheet` may be a node's id
    words = _words(_under(branches, "propertyNames")) | {key: key for key in known}
    mapping: dict[str, Node] = {}
    for typed, child in node.value.items():
        key = words.get(as_seen(typed).lower(), typed)
        if key in mapping:
            faults.append(repeated(typed, child.key_place or child.place, mapping[key]))
        else:
            inner = list(_branches(known[key])) if key in known else others
            mapping[key] = _respell(child, inner, faults, sound)
    return replace(node, value=mapping)


def _explain(error: ValidationError, node: Node, path: KeyPath) -> Iterator[tuple[Fault, KeyPath]]:
    """Each fault, with the path that it spoils."""
    rules: Any = error.schema
    wanted: Any = error.validator_value
    keys = node.value if isinstance(node.value, dict) else {}
    name, whole = dotted(path) or "the study", node.key_place or node.place
    if "propertyNames" in error.absolute_schema_path:
        key = str(error.instance)
        place = keys[key].key_place or keys[key].place
        yield place.fault(f"{name}: '{key}' is not {rules['title']}", _advice(key, rules)), (*path, key)
    elif error.validator == "additionalProperties":
        for key in (key for key in keys if key not in rules["properties"]):
            hint = did_you_mean(key, rules["properties"]) or f"The keys are {', '.join(rules['properties'])}."
            place = keys[key].key_place or keys[key].place
            yield place.fault(f"unknown key '{key}' in {name}", hint), (*path, key)
    elif error.validator == "required":
        for key in (key for key in wanted if key not in keys and not _misspelt(key, keys)):
            hint = "Start the study with the line 'spotflow: 1'." if key == "spotflow" else ""
            yield whole.fault(f"{name} needs '{key}'", hint), (*path, key)
    elif error.validator == "oneOf":
        choices = [choice["required"][0] for choice in wanted]
        given = [key for key in choices if key in keys]
        if given:
            yield whole.fault(f"{name} has both '{given[0]}' and '{given[1]}'", "Keep one."), path
        elif isinstance(node.value, dict) and not any(_misspelt(key, keys) for key in choices):
            yield whole.fault(f"{name} needs one of {', '.join(choices)}"), (*path, choices[0])
    elif error.validator == "dependencies":
        for key, (needed,) in wanted.items():
            if key in keys and needed not in keys:
                yield keys[key].place.fault(f"{name}.{key} applies only with '{needed}'"), (*path, key)
    else:
        yield (whole if node.value == "" else node.place).fault(*_wrong_value(error, node, name)), path


def _misspelt(key: str, keys: dict[str, Node]) -> bool:
    """Whether an unknown key's fault already points to this one."""
    return any(did_you_mean(other, [key]) for other in keys if other not in _all_keys())


@functools.cache
def _all_keys() -> frozenset[str]:
    def walk(rules: Any) -> Iterator[str]:
        if isinstance(rules, dict):
            yield from rules.get("properties", ())
            for child in rules.values():
                yield from walk(child)

    return frozenset(walk(schema()))


def _advice(typed: str, rules: Schema) -> str:
    choices = _choices(rules)
    listed = f"Use one of {', '.join(choices)}." if 0 < len(choices) < 20 else rules.get("description", "")
    return did_you_mean(typed, choices) or listed


def _wrong_value(error: ValidationError, node: Node, name: str) -> tuple[str, str]:
    rules: Any = error.schema
    wanted: Any = error.validator_value
    typed = node.value if isinstance(node.value, str) else ""
    found = f"'{typed}'" if typed else "nothing"
    if not isinstance(node.value, str):
        found = _KINDS["array" if isinstance(node.value, list) else "object"]
    match error.validator:
        case "const" if typed == str(wanted):
            return f"{name} must be the number {wanted}, without quotes", ""
        case "const":
            return (
                f"this spotflow reads format version {wanted}, not {found}",
                "A later one may need an upgrade.",
            )
        case "minimum" | "maximum" | "exclusiveMinimum" | "exclusiveMaximum" as keyword:
            return f"{name} must be {_RANGES[str(keyword)]} {wanted:,}, not {typed}", ""
        case "minItems" | "minProperties" | "minLength" if wanted == 1:
            return f"{name} is empty", ""
        case "minItems" | "maxItems":
            return f"{name} must list {wanted} values, not {len(node.value)}", ""
        case "enum":
            return f"{name}: {found} is not {rules.get('title', 'a valid choice')}", _advice(typed, rules)
        case "type" if "title" not in rules:
            kinds = " or ".join(_KINDS[kind] for kind in ([wanted] if isinstance(wanted, str) else wanted))
            meant = "number" in kinds and not node.quoted and is_amount(typed)
            hint = "Write digits alone, with a point for decimals, no currency and no thousands marks."
            return f"{name} must be {kinds}, not {found}", hint if meant else ""
        case _:
            return f"{name} must be {rules.get('title', 'a plain word')}, not {found}", _advice(typed, rules)
