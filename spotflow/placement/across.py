"""One problem over several conditions: their mean, the worst of them, or the least share of benefit kept."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from spotflow.data.measures import MEASURES
from spotflow.errors import Fault
from spotflow.placement.problem import Across, Goal, Problem, SolveOptions

REGRETS = {"robust": "condition", "zones": "zone"}
"""The ways of placing across that minimise the greatest share lost, each with what it is across."""


class ConditionOptimum(NamedTuple):
    """A goal's value in one condition, with no sensors and with the best ones."""

    baseline: float
    best: float
    sensors: tuple[int, ...] = ()
    """The sensors that give the best."""

    @property
    def benefit(self) -> float:
        """0 where no sensor helps by more than the rounding of concentrations in single precision."""
        gain = self.baseline - self.best
        return gain if gain > 1e-6 * abs(self.baseline) else 0.0

    def kept(self, value: float) -> float:
        return (self.baseline - value) / self.benefit if self.benefit else 1.0


def has_benefit(goal: Goal) -> bool:
    """Whether sensors lower it from a baseline, so that `kept` has a meaning."""
    return not goal.is_budget and not MEASURES[goal.measure].detected


def combine_conditions(
    problem: Problem,
    how: str,
    weights: Mapping[int, float],
    optima: Mapping[int, ConditionOptimum] | None = None,
) -> Problem:
    """The problem across the conditions that `weights` lists. Its bounds hold in each.

    Without `optima`, a robust objective is good only for asking whether a solver takes it.
    """

    if (
        how == "zones"
    ):  # The tables differ only in the objective's measure, so a bound needs just one of them.
        robust = combine_conditions(problem, "robust", weights, optima)
        return replace(problem, objective=robust.objective)

    def over(goal: Goal, how: str) -> Goal:
        if goal.is_budget:
            return goal
        scaling = dict.fromkeys(weights, (1.0, 0.0))
        if how == "mean":
            total = math.fsum(weights.values())
            scaling = {at: (weight / total, 0.0) for at, weight in weights.items() if weight}
        elif how == "robust" and optima is not None:
            scaling = {
                at: (1 / r.benefit, -r.best / r.benefit) for at in weights if (r := optima[at]).benefit
            }
        factors, shifts = (tuple(pair[side] for pair in scaling.values()) for side in (0, 1))
        return Across(
            goal.measure, goal.statistic, how=how, conditions=tuple(scaling), factors=factors, shifts=shifts
        )

    bounds = tuple((over(goal, "worst"), bound) for goal, bound in problem.bounds)
    return replace(problem, objective=over(problem.objective, how), bounds=bounds)


def front_across(
    problem: Problem, front: tuple[Goal, Goal], how: str, weights: Mapping[int, float]
) -> tuple[Goal, Goal]:
    """Give the objectives of a Pareto front for a problem that is already across the conditions.

    The first is the problem's own. The second is averaged for `mean`, and otherwise taken where it is worst.
    """
    second = combine_conditions(Problem(front[1]), "mean" if how == "mean" else "worst", weights)
    return problem.objective, second.objective


def across_faults(problem: Problem, how: str, options: SolveOptions) -> Iterator[Fault]:
    """What does not go with `across`, whatever the solver."""
    if how == "robust" and not has_benefit(problem.objective):
        cause = f"'across: robust' has no meaning for {problem.objective.name}, which has no benefit to keep"
        yield Fault(
            cause, hint="Use 'across: worst' or 'across: mean'. On a Pareto front, put the impact first."
        )
    if how in REGRETS and options.bound_only:
        yield Fault(f"'across: {how}' cannot be bound_only, as it needs each {REGRETS[how]}'s best placement")
    for key, used in (("aggregation", problem.aggregation), ("reduce", problem.reduce)):
        if used:
            yield Fault(f"'across' cannot be used with '{key}'", hint=f"Remove {key}: it is seldom needed.")
    if options.backend != "highs":
        yield Fault(f"'across' cannot be used with the backend '{options.backend}'", hint="Remove backend.")
