"""What differs between two `results.json` files."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spotflow.errors import Fault, InputError
from spotflow.reading.encodings import read_text
from spotflow.report.entries import site_labels

Change = tuple[str, Any, Any]
"""A name, and its value before and after; None where it has none."""
_ROUNDING = 1e-12
_IN_A_CONDITION = ("value", "kept", "detected")


@dataclass(frozen=True)
class DesignChange:
    name: str
    removed: list[str]
    added: list[str]
    facts: list[Change]
    statistics: list[Change]
    """Named like `ec mean`, or in a condition `ec mean in dull`."""
    labels: Mapping[str, str]
    """Of its sensors before and after, by id."""


@dataclass(frozen=True)
class Difference:
    settings: list[Change]
    only_before: list[str]
    only_after: list[str]
    designs: list[DesignChange]

    def __bool__(self) -> bool:
        return any(vars(self).values())


def read_results(path: Path) -> dict[str, Any]:
    """From a `results.json`, or the folder that holds one."""
    path = path / "results.json" if path.is_dir() else path
    hint = "Give two result folders, or two results.json files."
    try:
        results = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(Fault(f"not valid JSON: {error.msg}", path, error.lineno, hint)) from None
    if not isinstance(results, dict) or "spotflow" not in results:
        raise InputError(Fault("these are not spotflow's results", path, hint=hint))
    if results["spotflow"] != 1:
        cause = f"these results have format version {results['spotflow']}, and this spotflow reads 1"
        raise InputError(Fault(cause, path, hint="Upgrade spotflow."))
    try:
        compare(results, results)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            Fault(f"these results are damaged: {error!r}", path, hint="Run the study again.")
        ) from None
    return results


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


def compare(before: Mapping[str, Any], after: Mapping[str, Any]) -> Difference:
    old, new = _designs(before), _designs(after)
    pairs = {name: (old[name], new[name]) for name in old if name in new}
    # A placement whose solver was exchanged is still the same placement.
    for placement in {entry["name"] for entry in before["placements"]}:
        lone = [
            [name for name, entry in side.items() if entry["name"] == placement and "solver" in entry]
            for side in (old, new)
        ]
        if [len(names) for names in lone] == [1, 1] and lone[0] != lone[1]:
            pairs[f"{lone[0][0]} -> {lone[1][0]}"] = old.pop(lone[0][0]), new.pop(lone[1][0])
    changes = (_design_change(name, *pair) for name, pair in pairs.items())
    return Difference(
        setting_changes(_settings(before), _settings(after)),
        [name for name in old if name not in new],
        [name for name in new if name not in old],
        [change for change in changes if change.removed or change.added or change.facts or change.statistics],
    )


def _settings(results: Mapping[str, Any]) -> dict[str, Any]:
    units = {f"unit of {measure}": unit for measure, unit in results["units"].items()}
    return {"incidents": results["incidents"], **units, **results.get("settings", {})}


def _designs(results: Mapping[str, Any]) -> dict[str, Any]:
    placements = {f"{entry['name']}.{entry['solver']}": entry for entry in results["placements"]}
    return placements | {f"{entry['name']} (evaluated)": entry for entry in results["evaluations"]}


def _differs(before: Any, after: Any) -> bool:
    if isinstance(before, int | float) and isinstance(after, int | float):
        return abs(after - before) > _ROUNDING * abs(before)
    return bool(before != after)


def _conditions(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """A condition that only one side has is empty on the other."""
    before, after = old.get("conditions", {}), new.get("conditions", {})
    return ((name, before.get(name, {}), after.get(name, {})) for name in before | after)


def _design_change(name: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> DesignChange:
    keys = ("status", "objective", "value", "lower_bound", "cost", "detected")
    facts = [(key.replace("_", " "), old.get(key), new.get(key)) for key in keys]
    statistics = [
        (f"{measure} {statistic}", value, new["statistics"][measure][statistic])
        for measure, values in old["statistics"].items()
        if measure in new["statistics"]
        for statistic, value in values.items()
    ]
    facts.append(("across", old.get("across"), new.get("across")))
    for condition, was, now in _conditions(old, new):
        facts += [(f"{key} in {condition}", was.get(key), now.get(key)) for key in _IN_A_CONDITION]
        statistics += [
            (f"{measure} mean in {condition}", values["mean"], now["statistics"][measure]["mean"])
            for measure, values in was.get("statistics", {}).items()
            if measure in now.get("statistics", {}) and condition != "base"
        ]
    return DesignChange(
        name,
        [sensor for sensor in old["sensors"] if sensor not in new["sensors"]],
        [sensor for sensor in new["sensors"] if sensor not in old["sensors"]],
        [change for change in facts if _differs(*change[1:])],
        [change for change in statistics if _differs(*change[1:])],
        site_labels(old) | site_labels(new),
    )
