"""What differs between two `results.json` files."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from spotflow.report.entries import site_labels, typed_sensors
from spotflow.results.model import (
    ConditionResult,
    DesignResult,
    PlacementInCondition,
    PlacementResult,
    StudyResults,
)

Change = tuple[str, Any, Any]
"""A name, and its value before and after; None where it has none."""
_ROUNDING = 1e-12


@dataclass(frozen=True)
class DesignChange:
    name: str
    removed: Mapping[str, str]
    added: Mapping[str, str]
    """Each sensor's label, by its id. One whose type changed is in both."""
    facts: list[Change]
    statistics: list[Change]
    """Named like `ec mean`, or in a condition `ec mean in dull`."""
    beyond: list[str]
    """What has changed by more than the tolerance: `sensors`, and the names of statistics."""


@dataclass(frozen=True)
class Difference:
    settings: list[Change]
    only_before: list[str]
    only_after: list[str]
    designs: list[DesignChange]

    def __bool__(self) -> bool:
        return any(vars(self).values())


def setting_changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[Change]:
    keys = sorted(before.keys() | after.keys())
    return [(key, before.get(key), after.get(key)) for key in keys if before.get(key) != after.get(key)]


def spell_setting(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(spell_setting, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return "(not set)" if value is None else str(value)


def describe_change(key: str, before: Any, after: Any) -> str:
    return f"{key} changed: {spell_setting(before)} -> {spell_setting(after)}"


def compare(before: StudyResults, after: StudyResults, tolerance: float = 0.0) -> Difference:
    old = _designs(before)
    new = _designs(after)
    pairs = {name: (old[name], new[name]) for name in old if name in new}
    # A placement whose solver was exchanged is still the same placement.
    for placement in {entry.name for entry in before.placements}:
        lone = [
            [name for name, entry in side.items() if entry.name == placement and entry.solver]
            for side in (old, new)
        ]
        if [len(names) for names in lone] == [1, 1] and lone[0] != lone[1]:
            pairs[f"{lone[0][0]} -> {lone[1][0]}"] = old.pop(lone[0][0]), new.pop(lone[1][0])
    changes = (_design_change(name, *pair, tolerance) for name, pair in pairs.items())
    return Difference(
        setting_changes(_settings(before), _settings(after)),
        [name for name in old if name not in new],
        [name for name in new if name not in old],
        [change for change in changes if change.beyond or change.facts or change.statistics],
    )


def _settings(results: StudyResults) -> dict[str, Any]:
    units = {f"unit of {measure}": unit for measure, unit in results.units.items()}
    return {"incidents": results.incidents, **units, **results.settings}


def _designs(results: StudyResults) -> dict[str, DesignResult]:
    placements = {f"{entry.name}.{entry.solver}": entry for entry in results.placements}
    return {**placements, **{f"{entry.name} (evaluated)": entry for entry in results.evaluations}}


def _differs(before: Any, after: Any, tolerance: float = 0.0) -> bool:
    if isinstance(before, int | float) and isinstance(after, int | float):
        return abs(after - before) > (tolerance + _ROUNDING) * abs(before)
    return bool(before != after)


def _facts(entry: DesignResult) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    if isinstance(entry, PlacementResult):
        facts = {
            "status": entry.status,
            "objective": entry.objective,
            "value": entry.value,
            "lower bound": entry.lower_bound,
        }
    facts |= {"cost": entry.cost, "detected": entry.detected, "across": entry.across}
    if entry.yearly_cost:
        facts |= {"yearly cost": entry.yearly_cost, "lifetime cost": entry.lifetime_cost}
    for name, there in entry.conditions.items():
        if isinstance(there, PlacementInCondition):
            facts |= {f"value in {name}": there.value, f"share of the best reduction in {name}": there.kept}
        facts[f"detected in {name}"] = there.detected
    return facts


def _statistics(entry: DesignResult) -> dict[str, float]:
    found = {
        f"{measure} {name}": value
        for measure, values in entry.statistics.items()
        for name, value in values.items()
        if not math.isnan(value)
    }
    for name, there in list(entry.conditions.items())[1:]:  # the first is the study as written
        found |= {f"{measure} mean in {name}": values["mean"] for measure, values in there.statistics.items()}
    return found


def _every_statistic(entry: DesignResult) -> dict[str, float | None]:
    """Give more than the tables show, so that no change can pass a check unseen."""
    found = {"value": entry.value} if isinstance(entry, PlacementResult) else {}
    places: dict[str, DesignResult | ConditionResult] = {"": entry}
    places |= {f" in {name}": there for name, there in list(entry.conditions.items())[1:]}
    for place, there in places.items():
        for suffix, statistics in ((place, there.statistics), (f"{place} with no sensors", there.no_sensors)):
            for measure, values in statistics.items():
                found |= {f"{measure} {name}{suffix}": value for name, value in values.items()}
        found[f"detected{place}"] = there.detected
    return found


def _beyond(old: DesignResult, new: DesignResult, tolerance: float) -> list[str]:
    before = _every_statistic(old)
    after = _every_statistic(new)
    moved = ["sensors"] if set(typed_sensors(old)) != set(typed_sensors(new)) else []
    return moved + [key for key in before if key in after and _differs(before[key], after[key], tolerance)]


def _design_change(name: str, old: DesignResult, new: DesignResult, tolerance: float) -> DesignChange:
    was = _facts(old)
    now = _facts(new)
    facts = [(key, was.get(key), now.get(key)) for key in was | now]
    after = _statistics(new)
    statistics = [(key, value, after[key]) for key, value in _statistics(old).items() if key in after]
    return DesignChange(
        name,
        _lacking(old, new),
        _lacking(new, old),
        [change for change in facts if _differs(*change[1:])],
        [change for change in statistics if _differs(*change[1:])],
        _beyond(old, new, tolerance),
    )


def _lacking(entry: DesignResult, other: DesignResult) -> dict[str, str]:
    labels = site_labels(entry)
    return {each[0]: labels[each[0]] for each in typed_sensors(entry) if each not in typed_sensors(other)}
