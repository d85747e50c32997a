"""Which solver handles what, and the checks that need no impact table."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spotflow.data.measures import MEASURES
from spotflow.errors import Fault, did_you_mean
from spotflow.placement.evaluate import confirmation_faults, total_cost
from spotflow.placement.problem import (
    BUDGETS,
    COSTS,
    GOAL_STATISTICS,
    NS,
    Across,
    Goal,
    Problem,
    SolveOptions,
    allowance,
)

_EVERY_GOAL = (*GOAL_STATISTICS, *BUDGETS)
_MEAN_AND_BUDGETS = ("mean", *BUDGETS)


@dataclass(frozen=True)
class Solver:
    """What a solver handles. Its code is `solve(run)` in the module of its name."""

    summary: str
    objectives: tuple[str, ...]
    """These name statistics and budgets."""
    bounds: tuple[str, ...]
    detected: bool = True
    only_means: bool = False
    """Whether, with imperfect sensors or across conditions, it takes only what the cut bounds well."""
    proves: bool = True
    """Whether it gives a lower bound, and so takes `gap` and `bound_only`."""
    rules: bool = True
    confirmations: bool = True
    starts: bool = False
    backend: bool = False


SOLVERS: dict[str, Solver] = {
    "auto": Solver("GRASP, then as much proof as is practical", _EVERY_GOAL, _EVERY_GOAL, starts=True),
    "mip": Solver("exact, by branch and cut", _EVERY_GOAL, _EVERY_GOAL, only_means=True, backend=True),
    "grasp": Solver(
        "randomised starts, swaps and path relinking", _EVERY_GOAL, _EVERY_GOAL, proves=False, starts=True
    ),
    "lagrangian": Solver(
        "a lower bound, and a placement polished by swaps", ("mean",), _MEAN_AND_BUDGETS, detected=False
    ),
    "greedy": Solver(
        "one best sensor at a time",
        ("mean",),
        BUDGETS,
        detected=False,
        proves=False,
        rules=False,
        confirmations=False,
    ),
}


def refusals(problem: Problem, solver: str, options: SolveOptions = SolveOptions()) -> list[Fault]:  # noqa: B008
    """Every reason not to start this solve."""
    faults = [*problem_faults(problem), *_option_faults(options)]
    if solver not in SOLVERS:
        hint = did_you_mean(solver, SOLVERS) or f"The solvers are {', '.join(SOLVERS)}."
        return [*faults, Fault(f"there is no solver '{solver}'", hint=hint)]
    able = [name for name, other in SOLVERS.items() if not any(_beyond(other, problem, options))]
    for what in _beyond(SOLVERS[solver], problem, options):
        hint = f"Use {' or '.join(able)}." if able else "No solver handles all of these settings together."
        faults.append(Fault(f"the {solver} solver cannot handle {what}", hint=hint))
    if SOLVERS[solver].backend and options.backend != "highs":
        from spotflow.placement.backends.external import backend_faults

        faults += backend_faults(options)
    if options.bound_only and (problem.aggregation or problem.reduce):
        faults.append(
            Fault(
                "bound_only cannot be used with reduce or aggregation",
                hint="A bound on the reduced table does not hold for the whole one.",
            )
        )
    return faults


def _beyond(solver: Solver, problem: Problem, options: SolveOptions) -> Iterator[str]:
    """The parts of this request that the solver cannot handle."""
    goal = problem.objective
    if (goal.measure if goal.is_budget else goal.statistic) not in solver.objectives:
        yield f"the objective {goal.name}"
    for goal, _ in problem.bounds:
        if (goal.measure if goal.is_budget else goal.statistic) not in solver.bounds:
            yield f"a bound on {goal.name}"
    if not solver.detected:
        yield from (f"the detected measure {name}" for name in _detected(problem))
    if problem.rules and not solver.rules:
        yield "rules"
    if problem.confirmations > 1 and not solver.confirmations:
        yield "confirmations"
    if solver.only_means:
        yield from _unbounded(problem, options)
    if options.bound_only and not solver.proves:
        yield "bound_only, as it gives no lower bound"
    if options.gap and not solver.proves:
        yield "a gap, as it gives no lower bound"
    if options.starts is not None and not solver.starts:
        yield "a number of starts"
    if options.backend != "highs" and not solver.backend:
        yield f"the backend '{options.backend}'"


def _unbounded(problem: Problem, options: SolveOptions) -> Iterator[str]:
    if problem.detection is not None:
        setting, goals = "with imperfect sensors", problem.goals
    elif any(isinstance(goal, Across) for goal in problem.goals):
        setting, goals = (
            "across conditions",
            (problem.objective, *(goal for goal, _ in problem.bounds if goal.is_blend)),
        )
    else:
        return
    yield from (f"{goal.name} {setting}" for goal in goals if goal.statistic not in ("mean", "total"))
    yield from (f"the detected measure {name} {setting}" for name in _detected(problem))
    if options.backend != "highs":
        yield f"the backend '{options.backend}' {setting}"


def _detected(problem: Problem) -> list[str]:
    return [name for name in problem.measures if name in MEASURES and MEASURES[name].detected]


def _option_faults(options: SolveOptions) -> Iterator[Fault]:
    if options.seed < 0:
        yield Fault(f"the seed must not be negative, as {options.seed} is")
    if options.time_limit is not None and not options.time_limit > 0:
        yield Fault("the time limit must be above 0")
    if not 0 <= options.gap < 1:
        yield Fault(f"the gap must be at least 0 and below 1, not {options.gap:g}", hint="1% is 0.01.")
    if options.starts is not None and options.starts < 1:
        yield Fault("the number of starts must be at least 1")


def problem_faults(problem: Problem) -> Iterator[Fault]:
    """What is wrong with a problem, whatever the solver."""
    if not 0 < problem.gamma <= 1:
        yield Fault(f"gamma must be above 0 and at most 1, not {problem.gamma:g}")
    if not any(goal.measure == "nfd" for goal, _ in problem.bounds):
        for name in _detected(problem):
            yield Fault(
                f"{name} counts only detected incidents, so it is least with no sensors at all",
                hint="Bound the share of incidents not detected as well, such as nfd: 0.25.",
            )
    for cost in map(Goal.parse, COSTS):
        prices, words = problem.prices(cost), cost.name.replace("_", " ")
        if cost in problem.goals and prices is None:
            yield Fault(f"{cost.name} is minimised or bounded, but no {words}s are given")
        if prices is not None and not (np.isfinite(prices) & (prices >= 0)).all():
            yield Fault(f"a sensor's {words} must be a number that is not negative")
    if problem.detection is not None and not ((problem.detection >= 0) & (problem.detection <= 1)).all():
        yield Fault("a detection probability must be from 0 to 1")
    if both := set(problem.fixed) & set(problem.infeasible):
        yield Fault(f"{len(both)} of the locations are both fixed and infeasible")
    yield from confirmation_faults(problem.confirmations, problem.detection)
    yield from _rule_faults(problem)
    yield from _budget_faults(problem)
    yield from _reduction_faults(problem)


def _rule_faults(problem: Problem) -> Iterator[Fault]:
    for rule in problem.rules:
        if not all(limit >= 0 and limit % 1 == 0 for limit in (rule.at_least, rule.at_most or 0)):
            yield Fault(f"the limits of {rule.name} must be whole numbers that are not negative")
    if problem.sites is not None:
        taken = [problem.sites[node] for node in set(problem.fixed) if 0 <= node < len(problem.sites)]
        if len(set(taken)) < len(taken):
            yield Fault("several sensors are fixed at one site", hint="A site takes at most one.")


def _budget_faults(problem: Problem) -> Iterator[Fault]:
    fixed = set(problem.fixed)
    for goal, bound in problem.bounds:
        if not math.isfinite(bound):
            yield Fault(f"the bound on {goal.name} must be a finite number, not {bound}")
        elif goal.is_budget and bound < 0:
            yield Fault(f"the bound on {goal.name} must not be negative, as {bound:g} is")
        elif goal == NS and len(fixed) > bound:
            yield Fault(
                f"{len(fixed)} sensors are fixed, but the bound on ns is {bound:g}",
                hint="Fixed sensors count toward the bound.",
            )
        elif goal.measure in COSTS and (prices := problem.prices(goal)) is not None:
            cost = total_cost((node for node in fixed if 0 <= node < len(prices)), prices)
            if cost > allowance(bound):
                yield Fault(f"the fixed sensors cost {cost:g}, but the bound on {goal.name} is {bound:g}")


def _reduction_faults(problem: Problem) -> Iterator[Fault]:
    for measure, rule in problem.aggregation.items():
        if measure not in problem.measures:
            yield Fault(f"aggregation is set for {measure}, which is neither minimised nor bounded")
        if rule.threshold is not None and rule.percent is not None:
            yield Fault(f"aggregation of {measure} takes a threshold or a percent, not both")
        if rule.threshold is not None and not rule.threshold >= 0:
            yield Fault(f"the aggregation threshold of {measure} must not be negative")
        for name, share in (("percent", rule.percent), ("ratio", rule.ratio)):
            if share is not None and not 0 <= share <= 1:
                yield Fault(f"the aggregation {name} of {measure} must be from 0 to 1, not {share:g}")
    if (reduce := problem.reduce) is None:
        return
    if not problem.measures:
        yield Fault("there is nothing to reduce, as no impact is minimised or bounded")
    if sum(keep is not None for keep in (reduce.keep_count, reduce.keep_percent, reduce.keep_threshold)) > 1:
        yield Fault("incidents are kept by a count, a percentage or a threshold, not by several")
    if reduce.keep_count is not None and reduce.keep_count < 1:
        yield Fault("the count of incidents to keep must be at least 1")
    if reduce.keep_percent is not None and not 0 < reduce.keep_percent <= 100:
        yield Fault("the percentage of incidents to keep must be above 0 and at most 100")
