"""Designs side by side: their regret under each measure, and the sensors that solvers share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.data.table import ImpactTable
from spotflow.placement.across import ConditionOptimum, has_benefit
from spotflow.placement.problem import Goal, allowance
from spotflow.report.design import Design
from spotflow.report.entries import achieved, best_of, grouped, site_labels, value_of
from spotflow.report.wording import percent
from spotflow.results.model import (
    DesignResult,
    PlacementResult,
    Rival,
)

TAIL_STATISTICS = ("var", "tce", "cvar")
HEAT_KEY = ("the best", "up to 10% more", "up to 50% more", "up to 3 times the best", "over 3 times")


@dataclass(frozen=True)
class Basis:
    """What a design's statistics assume. Each 0 stands for the study's own; others count from 1."""

    weights: int
    detection: int
    gamma: float | None = None
    confirmations: int = 1

    @property
    def text(self) -> str:
        parts = [
            f"imperfect sensors (set {self.detection})" if self.detection else "perfect sensors",
            f"own incident weights (set {self.weights})" if self.weights else "the study's incident weights",
        ]
        if self.confirmations > 1:
            parts.append(f"{self.confirmations} confirmations")
        return ", ".join(parts if self.gamma is None else [*parts, f"gamma {self.gamma:g}"])


@dataclass(frozen=True)
class Score:
    value: float
    best: float
    contested: bool = True
    """Whether any other design had a chance to be the best."""

    @property
    def is_best(self) -> bool:
        return self.value <= allowance(self.best)

    @property
    def regret(self) -> float | None:
        """The share by which the value passes the best; None when the best is 0 and the value is not."""
        if self.is_best:
            return 0.0
        return (self.value - self.best) / abs(self.best) if self.best else None

    @property
    def text(self) -> str:
        if self.is_best:
            return "best"
        if self.regret is None:
            return "above 0"
        text = percent(self.regret, 1 if self.regret < 0.1 else 0)
        return text if text[0] in "<>" else f"+{text}"

    @property
    def heat(self) -> int:
        """The position of its colour in `HEAT_KEY`."""
        regret = math.inf if self.regret is None else self.regret
        return sum(regret > step for step in (0, 0.1, 0.5, 2))


def bases(designs: Sequence[Design], table: ImpactTable) -> list[Basis]:
    """Each design's basis, leaving out gamma. Weights that differ only in scale are the same."""
    weights: list[Floats] = [table.weights / table.weights.sum()]
    detection: list[Floats] = [np.ones(len(table.nodes))]
    return [
        Basis(
            0
            if design.problem.weights is None
            else _position(weights, design.problem.weights / design.problem.weights.sum()),
            0 if design.problem.detection is None else _position(detection, design.problem.detection),
            confirmations=design.problem.confirmations,
        )
        for design in designs
    ]


def _position(known: list[Floats], array: Floats) -> int:
    for index, other in enumerate(known):
        if np.allclose(array, other, rtol=1e-12, atol=0):
            return index
    known.append(array)
    return len(known) - 1


def scores(
    entries: Sequence[DesignResult], basis: Sequence[Basis], statistic: str, *, peers: bool = False
) -> dict[Basis, dict[int, dict[str, Score]]]:
    """By basis, design and measure. A design is set only against those on the same basis.

    With `peers`, it is also set only against those with no more sensors than it has.
    """

    def key(index: int) -> Basis:
        gamma = entries[index].gamma if statistic in TAIL_STATISTICS else None
        return replace(basis[index], gamma=gamma)

    result: dict[Basis, dict[int, dict[str, Score]]] = {}
    for shared, members in grouped((i for i, e in enumerate(entries) if e.is_placed), key).items():
        values = {i: {m: s[statistic] for m, s in entries[i].statistics.items()} for i in members}
        counts = {i: len(entries[i].sensors) if peers else 0 for i in members}
        rivals = {most: [values[i] for i in members if counts[i] <= most] for most in set(counts.values())}
        best = {most: {m: min(row[m] for row in rows) for m in rows[0]} for most, rows in rivals.items()}
        result[shared] = {
            i: {m: Score(value, best[most][m], len(rivals[most]) > 1) for m, value in values[i].items()}
            for i, most in counts.items()
        }
    return result


def best_rival(at: int, designs: Sequence[Design], basis: Sequence[Basis], goal: Goal) -> Rival | None:
    """Find the best placement on an evaluation's own basis that costs no more, or else is as large."""
    entry = designs[at].entry
    rivals = [
        design.entry
        for design, own in zip(designs, basis, strict=True)
        if isinstance(design.entry, PlacementResult) and design.entry.is_placed and own == basis[at]
        if goal.statistic not in TAIL_STATISTICS or design.entry.gamma == entry.gamma
    ]
    # Installed sensors cost nothing, so costs compare only between designs that both count them.
    cheap = [
        each
        for each in rivals
        if each.cost and entry.cost and bool(each.today) == bool(entry.today)
        if (each.lifetime_cost or each.cost) <= allowance(entry.lifetime_cost or entry.cost)
    ]
    alike = cheap or [each for each in rivals if len(each.sensors) == len(entry.sensors)]
    if not alike or not entry.sensors:
        return None
    best = best_of(alike, goal)
    optimum = ConditionOptimum(value_of(entry.baseline, goal), achieved(best, goal))
    return Rival(
        name=best.name,
        solver=best.solver,
        alike_in="cost" if cheap else "ns",
        goal=goal.name,
        value=optimum.best,
        share=optimum.kept(achieved(entry, goal)) if has_benefit(goal) and optimum.benefit else None,
    )


def shared_sensors(answers: Sequence[PlacementResult]) -> list[tuple[str, list[str]]]:
    """The sensors of several solvers' answers, grouped by who chose them, the most agreed first."""
    placed = [entry for entry in answers if entry.is_placed]
    if len(placed) < 2:
        return []
    choosers: dict[str, tuple[str, ...]] = {}
    for entry in placed:
        for sensor in site_labels(entry).values():
            choosers[sensor] = (*choosers.get(sensor, ()), entry.solver)
    groups = sorted(grouped(choosers, choosers.__getitem__).items(), key=lambda group: -len(group[0]))
    return [
        (("by " if len(solvers) == len(placed) else "only by ") + ", ".join(solvers), sensors)
        for solvers, sensors in groups
    ]
