"""The charts of sweeps, Pareto fronts and greedy orders, as data for `static/charts.js`."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from spotflow.data.measures import MEASURES
from spotflow.placement.across import REGRETS
from spotflow.placement.problem import NS, Goal
from spotflow.placement.score import Statistics
from spotflow.report import wording
from spotflow.report.entries import achieved, grouped, site_labels
from spotflow.report.wording import Units
from spotflow.results.model import (
    DesignResult,
    PlacementResult,
)

Chart = dict[str, Any]


def axis(goal: Goal, units: Units, prefix: str = "") -> dict[str, Any]:
    title = wording.axis_title(goal, units)
    return {
        "title": prefix + title[0].lower() + title[1:] if prefix else title,
        "share": wording.is_share(goal.measure),
        "whole": goal == NS,
    }


def _axis_across(goal: Goal, across: str | None, units: Units) -> dict[str, Any]:
    plain = axis(goal, units)
    if goal.is_budget or not across:
        return plain
    if across in REGRETS:
        return plain | {
            "title": wording.capital(wording.over_conditions(wording.goal_title(goal), across)),
            "share": True,
        }
    return plain | {"title": wording.over_conditions(plain["title"], across)}


def _point(
    index: int, entry: PlacementResult, x: float, y: float, goals: Sequence[Goal], units: Units
) -> dict[str, Any]:
    lines = [wording.label(entry), wording.STATUSES[entry.status]]
    for goal in dict.fromkeys([NS, *goals]):
        written = " as written" if entry.across and not goal.is_budget else ""
        value = wording.amount(achieved(entry, goal), goal.measure, units)
        lines.append(value if goal == NS else f"{wording.goal_title(goal)}{written}: {value}")
    proved, sensors = entry.status == "optimal", len(entry.sensors)
    return {"x": x, "y": y, "design": index, "lines": lines, "proved": proved, "sensors": sensors}


def _families(
    placements: Sequence[PlacementResult], are_fronts: bool
) -> dict[str, list[tuple[int, PlacementResult]]]:
    """A swept front is drawn as several fronts, and not as a sweep."""
    members = [
        (index, entry)
        for index, entry in enumerate(placements)
        if (entry.pareto if are_fronts else entry.sweep and not entry.pareto)
    ]
    return grouped(members, lambda member: point.of if (point := member[1].pareto or member[1].sweep) else "")


def _chart(
    name: str, members: list[tuple[int, PlacementResult]], goals: Sequence[Goal], series: dict[str, Any]
) -> Chart:
    return {
        "name": name,
        "series": [
            {"name": key, "points": sorted(points, key=lambda point: (point["x"], -point["y"]))}
            for key, points in series.items()
        ],
        "goals": [goal.name for goal in dict.fromkeys([NS, *goals])],
        "designs": [index for index, _ in members],
    }


def sweeps(placements: Sequence[PlacementResult], units: Units) -> list[Chart]:
    return [_sweep(name, members, units) for name, members in _families(placements, are_fronts=False).items()]


def _sweep(name: str, members: list[tuple[int, PlacementResult]], units: Units) -> Chart:
    """One line for each solver and each setting of the other swept bounds."""
    first = members[0][1]
    assert first.sweep
    objective = Goal.named(first.objective)
    # The sensors or the cost go along the bottom, whether they are bounded or minimised.
    along = min(first.sweep.bounds, key=lambda key: Goal.named(key).is_budget == objective.is_budget)
    swept = Goal.named(along)
    series: dict[str, list[dict[str, Any]]] = {}
    for index, entry in members:
        if entry.sweep and entry.value is not None:
            others = dict(entry.sweep.bounds)
            bound = others.pop(along)
            value = achieved(entry, objective) if entry.across else entry.value
            x, y = (value, achieved(entry, swept)) if objective.is_budget else (bound, value)
            line = ", ".join(
                [entry.solver, *(f"{k} \u2264 {wording.number(v, 7)}" for k, v in others.items())]
            )
            series.setdefault(line, []).append(_point(index, entry, x, y, [objective, swept], units))
    impact = swept if objective.is_budget else objective
    baseline = next((entry.baseline for _, entry in members if entry.is_placed), None)
    return _chart(name, members, [objective, swept], series) | {
        "impact": None if impact.is_budget else impact.name,
        "gains": _gains(series),
        "x": axis(objective, units) if objective.is_budget else axis(swept, units, "Limit on the "),
        "y": axis(impact, units),
        "baseline": _no_sensors(baseline, impact) if objective.is_budget != swept.is_budget else None,
        "zero": True,
    }


def _gains(series: dict[str, list[dict[str, Any]]]) -> dict[int, float]:
    """By design: what each further sensor gains since the point before, on a line of sweeps."""
    gains = {}
    for points in series.values():
        ordered = sorted(points, key=lambda point: point["x"])
        for before, point in pairwise(ordered):
            if (more := point["sensors"] - before["sensors"]) > 0:
                gains[point["design"]] = (before["y"] - point["y"]) / more
    return gains


def _no_sensors(baseline: Statistics | None, goal: Goal) -> float | None:
    if not baseline or MEASURES[goal.measure].detected:
        return None
    return baseline[goal.measure][goal.statistic]


def fronts(placements: Sequence[PlacementResult], units: Units) -> list[Chart]:
    charts = []
    for name, members in _families(placements, are_fronts=True).items():
        front = members[0][1].pareto
        assert front
        goals = [Goal.named(text) for text in front.objectives]
        series: dict[str, list[dict[str, Any]]] = {}
        for index, entry in members:
            if entry.pareto:
                x, y = entry.pareto.values
                point = _point(index, entry, x, y, goals, units) | {"tag": f"p{entry.pareto.point}"}
                series.setdefault(entry.solver, []).append(point)
        x_axis, y_axis = (
            _axis_across(goal, across, units)
            for goal, across in zip(goals, wording.front_across(members[0][1]), strict=True)
        )
        axes = {"x": x_axis, "y": y_axis, "steps": True}
        charts.append(_chart(name, members, goals, series) | axes)
    return charts


def greedy_curve(entry: DesignResult, units: Units) -> Chart | None:
    """The mean impact as one design's sensors are added."""
    order = entry.greedy_order
    if not order or not order.steps:
        return None
    goal = Goal(order.measure, "mean")
    sites = {node: f"node {node}" if label == node else label for node, label in site_labels(entry).items()}
    points = [
        {
            "x": rank,
            "y": step.mean,
            "lines": [f"{rank}: {sites[step.sensor]}", wording.amount(step.mean, goal.measure, units)],
            "proved": True,
        }
        for rank, step in enumerate(order.steps, 1)
    ]
    return {
        "series": [{"name": wording.label(entry), "points": points}],
        "x": axis(NS, units),
        "y": axis(goal, units),
        "baseline": _no_sensors(entry.baseline, goal),
        "zero": True,
    }
