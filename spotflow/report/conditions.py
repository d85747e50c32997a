"""How a design fares from one condition to the next."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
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

HEAT_KEY = ("99% or more", "90% to 99%", "75% to 90%", "50% to 75%", "under 50%")
_HEAT_STEPS = (0.99, 0.9, 0.75, 0.5)
_OTHERS_LISTED = 10
_HASH = re.compile(r"(, | \(|^)content [0-9a-f]{12}\)?$")
_SETTING_NAMES = {
    "file": "network",
    "builtin": "network",
    "files": "impact files",
}


@dataclass(frozen=True)
class AgainstBest:
    """A placement's reduction in one condition and the best one there, both counted from no sensors."""

    avoided: float
    best: float
    share: float
    """The share of the best reduction, which `results.json` calls `kept`."""


@dataclass(frozen=True)
class Standing:
    """Of one design in one condition, by the impact that it is judged by."""

    condition: str
    value: float
    before: float
    """The value today if the design changes the installed sensors, and otherwise with no sensors."""
    reduction: float | None
    """The share of `before` that is avoided."""
    detected: float
    against_best: AgainstBest | None
    meets_bounds: bool

    @property
    def avoided(self) -> float:
        """The reduction in the measure's unit."""
        return max(0.0, self.before - self.value)

    @property
    def is_worse(self) -> bool:
        """Whether it does worse than before, as a design that moves installed sensors can."""
        return self.value > allowance(self.before)

    @property
    def heat(self) -> int | None:
        """The position of its colour in `HEAT_KEY`."""
        return sum(self.against_best.share < step for step in _HEAT_STEPS) if self.against_best else None


def standings(entry: DesignResult, goal: Goal) -> list[Standing]:
    """Empty unless the design has sensors to score and the study more than one condition."""
    if not entry.is_placed or len(entry.conditions) < 2:
        return []
    found = []
    for name, there in entry.conditions.items():
        today = there.today if changed_today(entry) else None
        placed = there if isinstance(there, PlacementInCondition) else None
        found.append(
            Standing(
                name,
                value_of(there.statistics, goal),
                value_of(today.statistics if today else there.no_sensors, goal),
                reduction(there, goal, today is not None),
                there.detected or 0.0,
                _against_best(placed) if placed else None,
                bool(placed.meets_bounds) if placed else True,
            )
        )
    return found


def _against_best(there: PlacementInCondition) -> AgainstBest | None:
    if there.kept is None or there.value is None or there.best is None:
        return None
    return AgainstBest(there.baseline - there.value, there.baseline - there.best, there.kept)


def bests_are_proved(entry: DesignResult) -> bool:
    if entry.across == "zones":
        return all(zone.best_proved is not False for zone in entry.zones.values())
    return all(there.best_proved is not False for there in _against_bests(entry).values())


def _against_bests(entry: DesignResult) -> Mapping[str, PlacementInCondition]:
    return entry.conditions if isinstance(entry, PlacementResult) else {}


def weakest(every: list[Standing]) -> Standing:
    """Give the worst condition: the one in which the harm that is left is greatest."""
    return max(every, key=lambda each: each.value)


def furthest_from_best(every: Sequence[Standing]) -> tuple[str, AgainstBest] | None:
    """Give the condition with the least share of the best reduction, if any has a best."""
    known = ((each.condition, each.against_best) for each in every if each.against_best)
    return min(known, key=lambda pair: pair[1].share, default=None)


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
