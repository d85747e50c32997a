"""A plan against the cache and the settings of the last run: what is cached, what would run, and why."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from spotflow.report.diff import Change, describe_change, setting_changes
from spotflow.workflow.steps.step import Context, Found, Promised, Step

_CHANGES_SHOWN = 3
NOT_CACHED = "not in the cache"


@dataclass(frozen=True)
class StepStatus:
    step: Step[Any]
    cached: bool
    damaged: bool = False
    entries: tuple[str, ...] = ()
    """The names of the cache entries that it uses."""
    incidents: int = 0
    """How many incidents it simulates."""
    why: str = ""
    seconds: float = 0.0
    """How long it took, once it has run."""


def status_of(
    steps: Sequence[Step[Any]],
    context: Context,
    promised: Promised,
    before: Mapping[str, Any] | None = None,
    now: Mapping[str, Any] | None = None,
) -> list[StepStatus]:
    """Look up each step that is stored. `before` holds the settings of the last run, if there was one."""
    changes = setting_changes(before, now) if before and now else []
    changed: set[Step[Any]] = set()
    statuses = []
    for step in steps:
        found = step.look_up(context, promised) if step.is_stored else Found(cached=True)
        own = [change for change in changes if _reads(step, change[0])]
        needs = [need for need in step.needs if need in changed]
        if own or not found.cached or (needs and not step.is_stored):
            changed.add(step)
        if not step.is_stored:
            continue
        if found.cached:
            why = ""
        elif context.store.force:
            why = "--force"
        elif found.damaged:
            why = "its cache entry is damaged"
        else:
            why = (before and _why(step, before, own, needs)) or NOT_CACHED
        statuses.append(StepStatus(step, *found, why))
    return statuses


def _reads(step: Step[Any], key: str) -> bool:
    """A step in a condition reads that condition's settings as well as the study's."""
    key = key.removeprefix(f"conditions.{step.condition}.")
    key = re.sub(r"(?<=\.incidents)\.\d+(?=\.)", "", key)  # Steps read all entries alike.
    return _is_among(key, step.reads) and not _is_among(key, step.ignores)


def _is_among(key: str, names: Sequence[str]) -> bool:
    return any(key.startswith(name) if name.endswith(".") else key == name for name in names)


def _why(step: Step[Any], before: Mapping[str, Any], own: list[Change], needs: list[Step[Any]]) -> str:
    condition = f"conditions.{step.condition}"
    if step.condition not in ("", "base") and not any(key.startswith(f"{condition}.") for key in before):
        return f"{condition} is new"
    described = [describe_change(*change) for change in own[:_CHANGES_SHOWN]]
    if len(own) > _CHANGES_SHOWN:
        described.append(f"and {len(own) - _CHANGES_SHOWN} more")
    return step.why_new(before) or "; ".join(described) or step.why_else(needs)
