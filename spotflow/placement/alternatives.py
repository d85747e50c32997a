"""The best sites to take each sensor's place, found exactly without trying them all.

One pass over the table gives every site's mean. For another statistic it gives a floor, which rises with
each site that is tried, and a site is tried only while its floor could still put it among the best.
Importing this loads Numba.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.data.table import ImpactTable
from spotflow.placement.problem import COSTS, STEPPED, TAILS, Goal, Problem, allowance
from spotflow.placement.search.swaps import Swaps
from spotflow.placement.state.instance import Instance, SensorSet
from spotflow.placement.state.ranking import Charge
from spotflow.placement.statistics import spare_share

_LISTED = 5
_ROUNDING = 1e-11


class Substitutes(NamedTuple):
    """The sites that could take one sensor's place, each with the objective's value."""

    best: list[tuple[int, float]]
    """They meet every bound and rule. Of sites that tie, those with the lower mean come first."""
    over_budget: tuple[int, float] | None
    """The best site, if it beats them all and only bounds on costs bar it."""


def alternatives(
    tables: Sequence[ImpactTable], problem: Problem, sensors: Sequence[int], memory: float = math.inf
) -> dict[int, Substitutes]:
    """For each sensor that is not fixed, the free sites that give the least objective in its place.

    A site is left out if it does no more than leaving the place empty. Another column of the sensor's
    own site may take its place.
    """
    placed = SensorSet(Instance(tables, problem, memory), sensors)
    at_any_cost = replace(
        problem, bounds=tuple(bound for bound in problem.bounds if bound[0].measure not in COSTS)
    )
    found = {}
    for sensor in (sensor for sensor in sensors if sensor not in problem.fixed):
        best = _best(placed, sensor, problem, _LISTED)
        dearer = _best(placed, sensor, at_any_cost, 1) if at_any_cost.bounds != problem.bounds else []
        is_better = dearer and (not best or allowance(dearer[0][1]) < best[0][1])
        found[sensor] = Substitutes(best, dearer[0] if is_better else None)
    return found


def _best(placed: SensorSet, sensor: int, problem: Problem, most: int) -> list[tuple[int, float]]:
    instance, rest, goal = placed.instance, placed.changed(drop=[sensor]), problem.objective
    floors = _Floors(rest)
    free = instance.allowed.copy()
    free[placed.sensors] = False
    changes = instance.quotas.breach_changes(rest.sensors, rest.sensors[:0], np.arange(len(free)))
    free &= changes[0, :-1] == -instance.quotas.breach(rest.sensors)
    limits = [(bounded, allowance(allowance(b))) for bounded, b in problem.bounds if bounded.measure != "ns"]
    parts = {part for each in problem.goals if not each.is_budget for part in each.parts}
    means = sum(
        (floors.of_part(Goal(p.measure, "mean", p.condition)) for p in goal.parts), np.zeros(len(free))
    )
    noise = _ROUNDING * goal.size(rest.value(goal))
    # Where the rest break a bound or a rule, a site that mends it is of use even if it gains nothing.
    to_beat = rest.value(goal) if rest.meets(problem.bounds) else math.inf
    found: list[tuple[int, float]] = []
    while True:
        low = floors.of(goal)
        for bounded, limit in limits:
            free &= floors.of(bounded) <= limit + _ROUNDING * abs(rest.value(bounded))
        free &= low < (found[-1][1] if len(found) == most else to_beat) - noise
        if not free.any():
            return found
        site = int(np.where(free & (low == low[free].min()), means, np.inf).argmin())
        free[site], trial = False, rest.changed(add=[site])
        if trial.meets(problem.bounds) and trial.value(goal) < to_beat - noise:
            found = sorted([*found, (site, trial.value(goal))], key=lambda f: (f[1], means[f[0]]))[:most]
        for part in parts:
            floors.learn(part, trial)


class _Floors:
    """By node: what a goal is at least with one more sensor there."""

    def __init__(self, placement: SensorSet) -> None:
        self._placement, self._instance = placement, placement.instance
        self._floors: dict[Goal, Floats] = {}
        self._learnt: set[tuple[Goal, float]] = set()

    def of(self, goal: Goal) -> Floats:
        if goal.is_budget:
            return self._placement.value(goal) + self._instance.amounts[goal]
        zeros = np.zeros(self._instance.node_count)
        scaled = [
            f * self.of_part(part) + shift for part, (f, shift) in zip(goal.parts, goal.scaling, strict=True)
        ]
        return (
            sum(scaled, zeros)
            if goal.summed
            else np.max(scaled if goal.is_level else [zeros, *scaled], axis=0)
        )

    def of_part(self, part: Goal) -> Floats:
        if part not in self._floors:
            instance = self._instance
            self._floors[part] = (
                self._weighted(part, instance.ranked(part).shares)
                if part.statistic == "mean"
                else np.full(instance.node_count, instance.floor(part))
            )
        return self._floors[part]

    def learn(self, part: Goal, trial: SensorSet) -> None:
        ranked, value, floor = self._instance.ranked(part), trial.value(part), self.of_part(part)
        if (part, value) in self._learnt:
            return
        self._learnt.add((part, value))
        if part.statistic in TAILS:  # no placement's tail is lighter than the same incidents are for it
            order, tail = np.argsort(-trial.outcome(ranked)[1]), self._instance.tail(part)
            weights = np.empty(len(order))
            weights[order] = np.diff(ranked.shares[order].cumsum().clip(max=tail), prepend=0) / tail
            np.maximum(floor, self._weighted(part, weights), out=floor)
        elif part.statistic in STEPPED:  # with too many incidents at this value or above, it is reached
            above = self._placement.outcome(ranked)[1] >= value
            weights = above * (1.0 if part.statistic == "worst" else ranked.shares)
            left = weights.sum() + self._changes(
                part, weights, Charge(math.nextafter(value, -math.inf), 0.0, 1.0)
            )
            floor[(left > spare_share(part.statistic, self._instance.gamma) + 1e-9) & (floor < value)] = value

    def _weighted(self, part: Goal, weights: Floats) -> Floats:
        ranked = self._instance.ranked(part)
        now = (weights * self._placement.outcome(ranked)[1]).sum()
        return now + self._changes(part, weights, Charge(min(0.0, float(ranked.least.min())), 1.0, 0.0))

    def _changes(self, part: Goal, weights: Floats, charge: Charge) -> Floats:
        nodes = np.arange(self._instance.node_count)
        swaps = Swaps(self._instance.ranked(part), weights, len(nodes))
        swaps.move_to(self._placement, charge, removals=False)
        return swaps.changes(nodes[:0], nodes)[0, :-1]
