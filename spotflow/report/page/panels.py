"""Everything that the page shows about one design."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.data.measures import MEASURES
from spotflow.placement.problem import Goal
from spotflow.placement.statistics import mean
from spotflow.report import wording
from spotflow.report.content import Content, Design
from spotflow.report.entries import impact_goal, is_placed, ordered_sensors
from spotflow.report.page import curves, headline
from spotflow.report.page.map import whole_numbers
from spotflow.report.page.outcomes import (
    IncidentOutcomes,
    SourceMeans,
    exceedance,
    outcome,
    worst_incidents,
)
from spotflow.report.wording import Entry

_WORST_LISTED = 8
_SOURCES_NAMED = 3


@dataclass
class Panel:
    entry: Entry
    goal: Goal
    """The impact that the design is judged by."""
    data: dict[str, Any]
    """For the map and the charts."""
    cards: list[headline.Card] = field(default_factory=list)
    sensors: list[dict[str, Any]] = field(default_factory=list)
    worst: list[dict[str, Any]] = field(default_factory=list)
    imperfect: bool = False
    weighted: bool = False


def panels(
    content: Content, designs: Sequence[Design], opening: int, *, mapped: bool
) -> tuple[list[Panel], list[int]]:
    """A panel for each design, and the source nodes that their map data is listed by."""
    table, first = content.table, designs[opening].entry
    measure = (first.get("greedy_order") or {}).get("measure", table.measures[0])
    fallback = impact_goal(first, Goal(measure, "mean"))
    goals = [impact_goal(design.entry, fallback) for design in designs]
    small = table.at({node for design in designs for node in design.sensors})  # read once, not once a design
    sources = SourceMeans(content.incidents, len(table.nodes)) if mapped and content.incidents else None
    made = []
    for design, goal in zip(designs, goals, strict=True):
        data = {"label": wording.label(design.entry), "sensors": [], "fixed": list(map(int, design.fixed))}
        panel = Panel(design.entry, goal, data | {"infeasible": list(map(int, design.infeasible))})
        if is_placed(design.entry):
            result = outcome(small, design, goal.measure)
            _describe(panel, design, result, content)
            if sources:
                panel.data["coverage"] = _coverage(sources, result, goal, content.results["units"])
        made.append(panel)
    return made, sources.nodes.tolist() if sources else []


def _describe(panel: Panel, design: Design, result: IncidentOutcomes, content: Content) -> None:
    entry, goal, table, units = design.entry, panel.goal, content.table, content.results["units"]
    panel.imperfect = design.detection is not None
    panel.weighted = bool(result.weights.min() != result.weights.max())
    panel.cards = [headline.impact_card(entry, goal, units)]
    if content.designs:
        missed = _missed_impact(result, goal.measure, units) if not panel.imperfect else ""
        panel.cards += [
            headline.detection_card(
                entry, table.incident_count, missed, weighted=panel.weighted, imperfect=panel.imperfect
            ),
            headline.proof_card(entry, content.results["placements"], units),
        ]
    panel.sensors = _sensors(design, table.nodes)
    panel.worst = [
        _incident(content, incident, result, goal.measure)
        for incident in worst_incidents(result, _WORST_LISTED).tolist()
    ]
    panel.data |= {
        "sensors": [sensor["node"] for sensor in panel.sensors],
        "greedy": curves.greedy_curve(entry, units),
        "distribution": _distribution(entry, goal.measure, result, content),
    }


def _missed_impact(result: IncidentOutcomes, measure: str, units: wording.Units) -> str:
    """A low share detected can go with a large cut, when the missed incidents are the small ones."""
    weights = result.weights * (result.detected == 0)
    if not weights.any() or measure in ("td", "nfd") or MEASURES[measure].detected:
        return ""
    return wording.amount(mean(result.impact, weights), measure, units)


def _sensors(design: Design, ids: tuple[str, ...]) -> list[dict[str, Any]]:
    position = {ids[node]: int(node) for node in design.sensors}
    rows: list[dict[str, Any]] = [
        {"id": name, "node": position[name], "fixed": position[name] in design.fixed}
        for name in ordered_sensors(design.entry)
    ]
    if order := design.entry.get("greedy_order"):
        before = design.entry["baseline"][order["measure"]]["mean"]
        scale = max([before, *(step["mean"] for step in order["steps"])])
        for row, step in zip(rows, order["steps"], strict=True):
            row |= {"mean": step["mean"], "bar": max(0, step["mean"] / scale) if scale > 0 else 0}
    return rows


def _incident(content: Content, incident: int, result: IncidentOutcomes, measure: str) -> dict[str, Any]:
    table, incidents = content.table, content.incidents
    if incidents is None:
        # Impact files do not say where an incident starts, only who sees it first.
        start, stop = table.indptr[incident : incident + 2]
        nodes, seconds = table.witness[start:stop][:1], table.seconds[start:stop][:1]
    else:
        start, stop = incidents.indptr[incident : incident + 2]
        nodes, seconds = incidents.node[start:stop], incidents.start[start:stop]
    names = [table.nodes[node] for node in nodes[:_SOURCES_NAMED]]
    more = f" and {len(nodes) - len(names)} more" if len(nodes) > len(names) else ""
    return {
        "number": incident + 1,
        "where": ", ".join(names) + more or wording.MISSING,
        "when": wording.clock(int(seconds.min())) if len(seconds) else wording.MISSING,
        "detected": float(result.detected[incident]),
        "impact": float(result.impact[incident]),
        "undetected": float(table.undetected[measure][incident]),
    }


def _distribution(entry: Entry, measure: str, result: IncidentOutcomes, content: Content) -> dict[str, Any]:
    units, statistics = content.results["units"], entry["statistics"][measure]

    def curve(values: Floats) -> dict[str, Any]:
        levels, above = exceedance(values, result.weights)
        return {"x": _rounded(levels, 6), "y": above.round(6).tolist()}

    unit = wording.unit(measure, units)
    compared = entry["sensors"] and not MEASURES[measure].detected
    return {
        "title": wording.capital(wording.measure_title(measure)) + (f" ({unit})" if unit else ""),
        "name": "With these sensors" if entry["sensors"] else "With no sensors",
        "placed": curve(result.impact),
        "baseline": curve(content.table.undetected[measure]) if compared else None,
        "marks": [
            {"x": statistics[name], "text": f"{heading} {wording.amount(statistics[name], measure, units)}"}
            for name, heading in (("mean", "Mean"), ("var", "VaR"), ("tce", "TCE"))
        ],
    }


def _coverage(
    sources: SourceMeans, result: IncidentOutcomes, goal: Goal, units: wording.Units
) -> dict[str, Any]:
    missed = sources.mean(1 - result.detected, result.weights)
    # In thousandths, keeping 0 and 1000 for exactly none and exactly all.
    thousandths = np.where((missed > 0) & (missed < 1), np.rint(1000 * missed).clip(1, 999), 1000 * missed)
    return {
        "missed": whole_numbers(thousandths),
        "impact": _rounded(sources.mean(result.impact, result.weights), 4),
        "title": wording.capital(wording.goal_title(Goal(goal.measure, "mean"))),
        "unit": wording.unit(goal.measure, units),
        "share": goal.measure == "nfd",
    }


def _rounded(values: Floats, digits: int) -> list[float | None]:
    return [None if math.isnan(value) else float(f"{value:.{digits}g}") for value in values.tolist()]
