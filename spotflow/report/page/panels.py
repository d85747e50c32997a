"""Everything that the page shows about one design."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spotflow.data.arrays import Bools, Floats
from spotflow.data.measures import MEASURES
from spotflow.placement.problem import Goal
from spotflow.placement.statistics import mean
from spotflow.report import wording
from spotflow.report.content import Content
from spotflow.report.design import Design
from spotflow.report.outcomes import (
    IncidentOutcomes,
    SourceMeans,
    exceedance,
    judged_goals,
    outcome,
    time_to_detection,
)
from spotflow.report.page import curves
from spotflow.report.page.cards import Card, detection_card, impact_card, proof_card, reconciled
from spotflow.report.page.map import whole_numbers
from spotflow.report.page.playback import listed_incidents
from spotflow.report.page.what_if import WhatIf, what_if
from spotflow.results.model import (
    DesignResult,
)


@dataclass
class Panel:
    entry: DesignResult
    goal: Goal
    """The impact that the design is judged by."""
    data: dict[str, Any]
    """For the map and the charts."""
    allowed: int
    """How many nodes could take a sensor."""
    cards: list[Card] = field(default_factory=list)
    reconciled: str = ""
    sensors: list[dict[str, Any]] = field(default_factory=list)
    worst: list[dict[str, Any]] = field(default_factory=list)
    what_if: WhatIf | None = None
    imperfect: bool = False
    weighted: bool = False


def panels(content: Content, designs: Sequence[Design], *, mapped: bool) -> tuple[list[Panel], list[int]]:
    """A panel for each design, and the source nodes that their map data is listed by."""
    table = content.table
    goals = judged_goals(content.results, designs)
    small = table.select_nodes(
        {node for design in designs for node in design.sensors}
    )  # read once, not once a design
    sources = (
        SourceMeans(content.incidents, len(content.candidates.nodes))
        if mapped and content.incidents
        else None
    )
    made = []
    for at, (design, goal) in enumerate(zip(designs, goals, strict=True)):
        data = {"label": wording.label(design.entry), "sensors": [], "plays": []}
        is_allowed = _allowed_nodes(design, content)
        panel = Panel(design.entry, goal, data | _marked_sites(design, is_allowed), int(is_allowed.sum()))
        if design.entry.is_placed:
            result = outcome(small, design, goal.measure)
            _describe(panel, design, result, content)
            if sources:
                panel.data["coverage"] = _coverage(sources, result, goal, content.results.units)
            if mapped:
                panel.data |= {"exposure": _thousandths(content.exposure.shares[at]), "plays": panel.worst}
        made.append(panel)
    return made, sources.nodes.tolist() if sources else []


def _allowed_nodes(design: Design, content: Content) -> Bools:
    is_allowed = np.ones(len(content.table.nodes), bool)
    is_allowed[list(design.problem.infeasible)] = False
    by_node: Bools = is_allowed.reshape(-1, content.candidates.width).sum(axis=1) > 0
    return by_node


def _marked_sites(design: Design, is_allowed: Bools) -> dict[str, list[int]]:
    """The map marks the nodes that are allowed or those that are not, whichever are fewer."""
    few = 2 * is_allowed.sum() < len(is_allowed)
    return {
        "fixed": list(map(int, design.fixed)),
        "infeasible": [] if few else np.flatnonzero(~is_allowed).tolist(),
        "allowed": np.flatnonzero(is_allowed).tolist() if few else [],
    }


def _describe(panel: Panel, design: Design, result: IncidentOutcomes, content: Content) -> None:
    entry, goal, table, units = design.entry, panel.goal, content.table, content.results.units
    panel.imperfect = design.problem.detection is not None
    panel.weighted = bool(result.weights.min() != result.weights.max())
    panel.cards = [impact_card(entry, goal, units)]
    if content.designs:
        delay = time_to_detection(result, table, content.incidents)
        panel.cards += [
            detection_card(
                entry, table.incident_count, delay, weighted=panel.weighted, imperfect=panel.imperfect
            ),
            proof_card(entry, content.results.placements, units),
        ]
        panel.reconciled = _reconciled(entry, goal, result, content)
    panel.sensors = _sensors(design, content)
    if entry.by_sensor:
        panel.what_if = what_if(design, content)
        panel.data["notes"] = _site_notes(entry, panel.what_if, content)
    panel.worst = listed_incidents(content, result, goal.measure)
    panel.data |= {
        "sensors": [sensor["node"] for sensor in panel.sensors],
        "greedy": curves.greedy_curve(entry, units),
        "distribution": _distribution(entry, goal.measure, result, content),
    }


def _reconciled(entry: DesignResult, goal: Goal, result: IncidentOutcomes, content: Content) -> str:
    unchecked, missed = content.table.undetected[goal.measure], result.weights * (1 - result.detected)
    harm = result.weights * unchecked
    if not MEASURES[goal.measure].grows or not missed.any() or harm.sum() <= 0:
        return ""
    size = wording.amount(mean(unchecked, missed), goal.measure, content.results.units)
    return reconciled(entry, goal, mean(result.detected, harm), size, content.results.units)


def _sensors(design: Design, content: Content) -> list[dict[str, Any]]:
    nodes = [content.candidates.node(column) for column in design.sensors]
    rows: list[dict[str, Any]] = [
        {"result": sensor, "node": node, "fixed": node in design.fixed}
        for sensor, node in zip(design.entry.by_sensor, nodes, strict=True)
    ]
    if order := design.entry.greedy_order:
        before = design.entry.baseline[order.measure]["mean"]
        scale = max([before, *(step.mean for step in order.steps)])
        for row, step in zip(rows, order.steps, strict=True):
            row |= {"mean": step.mean, "bar": max(0, step.mean / scale) if scale > 0 else 0}
    return rows


def _site_notes(entry: DesignResult, amounts: WhatIf, content: Content) -> dict[str, list[str]]:
    """Give what the map says of each sensor's site, and of each site that could take its place, by id."""
    measure = wording.judged_goal(entry).measure

    def against_now(value: float) -> str:
        then, now = (wording.amount(each, measure, content.results.units) for each in (value, amounts.value))
        return f"{then}, against {now}"

    notes: dict[str, list[str]] = {}
    for number, (sensor, own) in enumerate(zip(entry.by_sensor, amounts.sensors, strict=True), 1):
        notes.setdefault(sensor.node, []).append(f"If it is down: {against_now(own.without)}")
        for other, value in zip(sensor.alternatives, own.alternatives, strict=True):
            kind = f" ({other.type})" if other.type else ""
            notes.setdefault(other.node, []).append(
                f"In place of sensor {number}{kind}: {against_now(value)}"
            )
    footing = f"({wording.what_if_title(entry)})"
    return {node: [*lines[:-1], f"{lines[-1]} {footing}"] for node, lines in notes.items()}


def _distribution(
    entry: DesignResult, measure: str, result: IncidentOutcomes, content: Content
) -> dict[str, Any]:
    units, statistics = content.results.units, entry.statistics[measure]

    def curve(values: Floats) -> dict[str, Any]:
        levels, above = exceedance(values, result.weights)
        return {"x": _rounded(levels, 6), "y": above.round(6).tolist()}

    unit = wording.unit(measure, units)
    compared = entry.sensors and not MEASURES[measure].detected
    return {
        "title": wording.capital(wording.measure_title(measure)) + (f" ({unit})" if unit else ""),
        "name": "With these sensors" if entry.sensors else "With no sensors",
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
    return {
        "missed": _thousandths(sources.mean(1 - result.detected, result.weights)),
        "impact": _rounded(sources.mean(result.impact, result.weights), 4),
        "title": wording.capital(wording.goal_title(Goal(goal.measure, "mean"))),
        "unit": wording.unit(goal.measure, units),
        "share": wording.is_share(goal.measure),
        "whole": wording.counts_people(goal.measure),
    }


def _thousandths(shares: Floats) -> list[int | None]:
    """0 and 1000 stand only for exactly none and exactly all."""
    between = (shares > 0) & (shares < 1 - 1e-12)
    return whole_numbers(np.rint(1000 * shares).clip(1 * between, 1000 - between))


def _rounded(values: Floats, digits: int) -> list[float | None]:
    return [None if math.isnan(value) else float(f"{value:.{digits}g}") for value in values.tolist()]
