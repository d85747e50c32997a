"""How a design fares from one condition to the next."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from spotflow.placement.across import ConditionOptimum
from spotflow.placement.problem import Goal, allowance
from spotflow.report.diff import spell_setting
from spotflow.report.entries import changed_today, ordered_sensors, reduction, value_of
from spotflow.results.model import (
    ConditionSummary,
    DesignResult,
    PlacementInCondition,
    PlacementResult,
)

_OTHERS_LISTED = 10
_HASH = re.compile(r"(, | \(|^)content [0-9a-f]{12}\)?$")
_SETTING_NAMES = {
    "file": "network",
    "builtin": "network",
    "files": "impact files",
}


@dataclass(frozen=True)
class Standing:
    """Of one design in one condition, by the impact that it is judged by."""

    condition: str
    value: float
    cut: float | None
    """Counted from today, if sensors are installed."""
    detected: float
    kept: float | None
    meets_bounds: bool
    today: float | None
    """The value with the installed sensors, if the design differs from them."""

    @property
    def is_worse(self) -> bool:
        """Whether it does worse than today, as a design that moves installed sensors can."""
        return self.today is not None and self.value > allowance(self.today)

    @property
    def heat(self) -> int | None:
        """From 0 for all of the best cut to 4 for under half of it."""
        return None if self.kept is None else sum(self.kept < step for step in (0.99, 0.9, 0.75, 0.5))


def standings(entry: DesignResult, goal: Goal) -> list[Standing]:
    """Empty unless the design has sensors to score and the study more than one condition."""
    if not entry.is_placed or len(entry.conditions) < 2:
        return []
    found = []
    for name, there in entry.conditions.items():
        value = value_of(there.statistics, goal)
        today = value_of(there.today.statistics, goal) if there.today and changed_today(entry) else None
        placed = there if isinstance(there, PlacementInCondition) else None
        found.append(
            Standing(
                name,
                value,
                reduction(there, goal, today is not None),
                there.detected or 0.0,
                placed.kept if placed else None,
                bool(placed.meets_bounds) if placed else True,
                today,
            )
        )
    return found


def bests_are_proved(entry: DesignResult) -> bool:
    return all(there.best_proved is not False for there in _against_bests(entry).values())


def _against_bests(entry: DesignResult) -> Mapping[str, PlacementInCondition]:
    return entry.conditions if isinstance(entry, PlacementResult) else {}


def weakest(every: list[Standing]) -> Standing:
    """Where the sensors cut least; or, for a measure that they cannot cut, where it is greatest."""
    if worse := [each for each in every if each.is_worse]:
        return max(worse, key=lambda each: each.value)
    if cut := [each for each in every if each.cut is not None]:
        return min(cut, key=lambda each: each.cut or 0.0)
    return max(every, key=lambda each: each.value)


def choices(entry: DesignResult) -> tuple[dict[str, list[str]], list[str]]:
    """The sensors that are best for each condition alone, and those that every condition has among them.

    A condition in which no sensor helps has no say.
    """
    bests = {
        name: there.best_sensors
        for name, there in _against_bests(entry).items()
        if there.kept is None or there.best is None or ConditionOptimum(there.baseline, there.best).benefit
    }
    known = {name: list(sensors) for name, sensors in bests.items() if sensors is not None}
    times = Counter(node for sensors in known.values() for node in sensors)
    return known, [node for node, chosen in times.items() if chosen == len(bests)]


def most_chosen(entry: DesignResult, bests: Mapping[str, list[str]]) -> list[str]:
    """The design's sensors, and then some of the other sites."""
    times = Counter(node for sensors in bests.values() for node in sensors if node not in entry.sensors)
    return [*ordered_sensors(entry), *(node for node, _ in times.most_common(_OTHERS_LISTED))]


def describe(condition: ConditionSummary) -> str:
    """What it changes. A change that is alike in every ensemble is said once."""
    said = (
        f"{_setting_name(key)} {_HASH.sub('', spell_setting(value)) or 'changed'}"
        for key, value in condition.changes.items()
    )
    return ", ".join(dict.fromkeys(said)) or "the study as written"


def _setting_name(key: str) -> str:
    if found := re.search(r"\.(likelihood|customers\.[^.]+)\.(.+)", key):
        return f"{found[1].removeprefix('customers.')} at {found[2].replace('__default__', 'other nodes')}"
    if key.startswith("sensor_types."):
        return key.removeprefix("sensor_types.").replace(".detection_limit", " detection limit")
    *_, parent, last = ["", *key.split(".")]
    if parent in ("demand", "roughness", "sample") and last in ("multiplier", "noise", "seed", "count"):
        return f"{parent} {last}"
    return _SETTING_NAMES.get(last, last.replace("_", " "))
