"""Refusing the largest studies as they are written, before the schema and the readers spend seconds on them.

What is not plainly too large is left to the readers, which count again.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from spotflow.errors import InputError
from spotflow.study import limits
from spotflow.study.sections.incidents import count_starts, too_many_starts
from spotflow.study.yaml.changes import changed
from spotflow.study.yaml.fields import Field, Reading
from spotflow.study.yaml.schema import check
from spotflow.study.yaml.tree import Node


def count_placements(root: Node) -> None:
    section = _unchecked(root)["placements"]
    if (count := len(section.items())) > limits.SOLVES:
        cause = f"there are {count:,} placements, and a study's limit is {limits.SOLVES:,} solves"
        raise InputError(section.place.fault(cause, "Split them among several studies."))


def count_stars(root: Node) -> None:
    """What the variants and conditions with a `*` stand for, as far as that is quick to count."""
    starts = functools.cache(functools.partial(_starts, sound={}))
    room = limits.VALUES_COUNTED_FIRST
    for kind in ("variant", "condition"):
        for name, field in _unchecked(root)[f"{kind}s"].items():
            changes = field.value if isinstance(field.value, dict) else {}
            if room < 0 or not any("*" in key for key in changes):
                continue
            room -= root.size
            try:
                _check_starts(changed(root, list(changes.items()))[0], starts)
            except InputError as error:
                (fault,) = error.faults
                raise InputError(replace(fault, cause=f"{fault.cause} (in {kind} '{name}')")) from None


def _check_starts(root: Node, count: Callable[[Node | None], int]) -> None:
    for _, ensemble in _unchecked(root)["ensembles"].items():
        entries = ensemble["incidents"]
        starts = [entry["start"] for entry in entries.attempt(Field.each) or ()]
        if fault := too_many_starts(entries, starts, [count(at.node) for at in starts]):
            raise InputError(fault)


def _unchecked(node: Node) -> Field:
    return Field(Reading(Path(), set(), []), (), node, node.place)


def _starts(node: Node | None, sound: dict[Any, Any]) -> int:
    times = node.value if node and isinstance(node.value, dict) else {}
    if node is None or len(times) > 3 or any(check(time, "time", sound)[1] for time in times.values()):
        return 1
    return _unchecked(node).attempt(count_starts) or 1
