"""Questions about the entries of `results.json`, among them which one the report opens on."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

from spotflow.data.measures import MEASURES
from spotflow.placement.problem import Goal, allowance
from spotflow.reading.encodings import quote
from spotflow.report.wording import Entry, Units, count, goal_title, limits, site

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


def site_labels(entry: Entry) -> dict[str, str]:
    """Each sensor as it is shown, by its id: with its site's name first, where it has one."""
    names = {sensor["node"]: sensor["name"] for sensor in entry.get("by_sensor", ())}
    return {node: site(node, names.get(node)) for node in entry["sensors"]}


def site_list(nodes: Sequence[str], labels: Mapping[str, str]) -> str:
    """Bare ids stand as the old commands take them."""
    named = [labels.get(node, node) for node in nodes]
    return " ".join(map(quote, nodes)) if named == list(nodes) else "; ".join(named)


def ordered_labels(entry: Entry) -> list[str]:
    labels = site_labels(entry)
    return [labels[node] for node in ordered_sensors(entry)]


def changes_today(entry: Entry) -> bool:
    """Whether sensors are installed, and the design has others. Its gains are then counted from today."""
    return "today" in entry and set(entry["today"]["sensors"]) != set(entry["sensors"])


def reduction(entry: Entry, goal: Goal, from_today: bool = False) -> float | None:
    """The share of the impact with no sensors, or with today's, that is avoided.

    None where that means nothing. `entry` may also be one of a design's conditions.
    """
    start = entry["today"]["statistics"] if from_today else entry.get("no_sensors", entry.get("baseline"))
    before = start[goal.measure][goal.statistic]
    after = achieved(entry, goal)
    if MEASURES[goal.measure].detected or before <= 0 or not 0 <= after <= allowance(before):
        return None
    return max(0.0, 1 - after / before)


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


def best_of(entries: Sequence[Entry], goal: Goal | None = None) -> Entry:
    """The least by this goal, or by value. Ties go to fewer sensors, a better proof, and then the first."""

    def value(entry: Entry) -> float:
        return achieved(entry, goal) if goal else entry["value"]

    placed = [entry for entry in entries if is_placed(entry)]
    if not placed:
        return min(entries, key=lambda entry: entry["status"] != "infeasible")
    least = allowance(min(map(value, placed)))
    return min(
        (entry for entry in placed if value(entry) <= least),
        key=lambda e: (
            len(e["sensors"]),
            e["status"] != "optimal",
            math.inf if e["gap"] is None else e["gap"],
        ),
    )


def _family(entry: Entry) -> str:
    """The name that the study gave it, before a sweep or a front was spread out."""
    return (entry.get("sweep") or entry.get("pareto") or {"of": entry["name"]})["of"]


def pick(family: Sequence[Entry]) -> tuple[Entry, Goal]:
    """The answer that stands for one placement of the study, and the goal by which its points were ranked."""
    goal = Goal.parse(family[0]["objective"])
    # The cheap end of a front, or of a sweep over an impact's bound, has no sensors at all.
    spread = (member for member in family if member.get("pareto") or member.get("sweep"))
    goal = next((impact_goal(member, goal) for member in spread), goal)
    entry = best_of(family, goal)
    if family[0].get("across") and family[0].get("sweep") and is_placed(entry):
        # Such points are not chosen for base, where a looser one may well do worse.
        placed = [member for member in family if is_placed(member)]
        entry = min(placed, key=lambda member: _over_all(member, goal))
    return (entry if entry.get("pareto") else best_of(rivals(entry, family))), goal


def _over_all(entry: Entry, goal: Goal) -> tuple[float, int]:
    """The sum over the conditions of the share of the impact that is left."""
    shares = (
        achieved(there, goal) / (there["no_sensors"][goal.measure][goal.statistic] or 1)
        for there in (() if goal.is_budget else entry["conditions"].values())
    )
    return sum(shares), len(entry["sensors"])


def featured(placements: Sequence[Entry], units: Units) -> tuple[int, str]:
    """The position of the placement that the report opens on, and why it is that one."""
    name = _family(placements[0])
    family = [entry for entry in placements if _family(entry) == name]
    entry, goal = pick(family)
    why = f"Shown first because \u201c{name}\u201d is the first placement of this run."
    objective = goal_title(goal, entry["gamma"])
    points = len({tuple(member["sweep"]["bounds"].items()) for member in family if member.get("sweep")})
    if is_placed(entry) and points > 1:
        point = limits(entry["sweep"]["bounds"], units, entry["gamma"])
        why += f" Of its sweep's {points} points, this one ({point}) has the lowest {objective}"
        why += " over the conditions." if entry.get("across") else "."
    if is_placed(entry) and entry.get("pareto"):
        why += (
            f" This is the point of its Pareto front with the lowest {objective};"
            " \u201cTrade-offs\u201d shows the whole front."
        )
    solvers = len({member["solver"] for member in family})
    if is_placed(entry) and solvers > 1:
        why += f" None of its {count(solvers, 'solver')} did better."
    return next(index for index, other in enumerate(placements) if other is entry), why


def leading(results: Entry) -> Entry | None:
    """The design that the report opens on, if there is one and it has a placement."""
    placements = results["placements"]
    first = [placements[featured(placements, results["units"])[0]]] if placements else results["evaluations"]
    return first[0] if first and is_placed(first[0]) else None
