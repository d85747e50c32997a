"""Questions about the entries of `results.json`, among them which one the report opens on."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

from spotflow.placement.problem import Goal, allowance
from spotflow.report.wording import Entry, Units, count, goal_title, limits

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    """Groups and their members keep the order of `items`."""
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def is_placed(entry: Entry) -> bool:
    """Whether it holds a set of sensors, be it the empty one."""
    return bool(entry["statistics"])


def achieved(entry: Entry, goal: Goal) -> float:
    if goal.is_budget:
        return len(entry["sensors"]) if goal.measure == "ns" else entry["cost"]
    return entry["statistics"][goal.measure][goal.statistic]


def ordered_sensors(entry: Entry) -> list[str]:
    """In greedy order, where there is one."""
    order = entry.get("greedy_order")
    return [step["sensor"] for step in order["steps"]] if order else list(entry["sensors"])


def impact_goal(entry: Entry, fallback: Goal) -> Goal:
    """The impact that a design is judged by: its objective, or else the first that it bounds."""
    names = [*(entry.get("pareto") or {}).get("objectives", ()), entry.get("objective", "ns")]
    goals = map(Goal.parse, [*names, *entry.get("bounds", ())])
    return next((goal for goal in goals if not goal.is_budget), fallback)


def problem_key(entry: Entry) -> tuple[str, str]:
    """Equal for answers to the same problem. Each solver spaces a front's points in its own way."""
    return entry["name"], entry["solver"] if entry.get("pareto") else ""


def rivals(entry: Entry, placements: Sequence[Entry]) -> list[Entry]:
    """Every solver's answer to this entry's problem."""
    return [other for other in placements if problem_key(other) == problem_key(entry)]


def best_of(entries: Sequence[Entry], goal: Goal) -> Entry:
    """The least by this goal. Ties go to fewer sensors, then to the better proof, then to the first."""
    placed = [entry for entry in entries if is_placed(entry)]
    if not placed:
        return min(entries, key=lambda entry: entry["status"] != "infeasible")
    least = allowance(min(achieved(entry, goal) for entry in placed))
    return min(
        (entry for entry in placed if achieved(entry, goal) <= least),
        key=lambda e: (
            len(e["sensors"]),
            e["status"] != "optimal",
            math.inf if e["gap"] is None else e["gap"],
        ),
    )


def _family(entry: Entry) -> str:
    """The name that the study gave it, before a sweep or a front was spread out."""
    return (entry.get("sweep") or entry.get("pareto") or {"of": entry["name"]})["of"]


def featured(placements: Sequence[Entry], units: Units) -> tuple[int, str]:
    """The position of the placement that the report opens on, and why it is that one."""
    name = _family(placements[0])
    family = [entry for entry in placements if _family(entry) == name]
    goal = Goal.parse(family[0]["objective"])
    # The cheap end of a front, or of a sweep over an impact's bound, has no sensors at all.
    spread = (member for member in family if member.get("pareto") or member.get("sweep"))
    goal = next((impact_goal(member, goal) for member in spread), goal)
    entry = best_of(family, goal)
    if entry.get("sweep") and not entry.get("pareto"):
        entry = best_of(rivals(entry, family), Goal.parse(entry["objective"]))
    why = f"Shown first because \u201c{name}\u201d is the first placement of this run."
    objective = goal_title(goal)
    points = len({tuple(member["sweep"]["bounds"].items()) for member in family if member.get("sweep")})
    if is_placed(entry) and points > 1:
        why += (
            f" Of its sweep's {points} points, this one ({limits(entry['sweep']['bounds'], units)}) has the"
            f" lowest {objective}."
        )
    if is_placed(entry) and entry.get("pareto"):
        why += (
            f" This is the point of its Pareto front with the lowest {objective};"
            " \u201cTrade-offs\u201d shows the whole front."
        )
    solvers = len({member["solver"] for member in family})
    if is_placed(entry) and solvers > 1:
        why += f" None of its {count(solvers, 'solver')} did better than {entry['solver']}."
    return next(index for index, other in enumerate(placements) if other is entry), why
