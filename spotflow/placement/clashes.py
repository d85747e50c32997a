"""Why the rules cannot hold: an irreducible infeasible set of rules and budgets, put into words."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from spotflow.placement.evaluate import broken_rules
from spotflow.placement.problem import NS, Goal, Problem, Rule
from spotflow.placement.proofs.rules import least_spending
from spotflow.placement.state.instance import Instance
from spotflow.placement.state.solver_run import SolverRun

Demand = Rule | tuple[Goal, float]
"""A demand is a rule, or a budget with its bound."""

_ZONE = "zone "


def explain_clash(run: SolverRun, problem: Problem) -> bool:
    """Note why the rules cannot hold within the budgets. Return False if they are not proved to clash."""
    why = ""
    with run.watch.guard():
        budgets = [pair for pair in problem.bounds if pair[0].is_budget]
        if problem.rules and _least(run, problem, [*problem.rules, *budgets], None).lower == math.inf:
            why = "the search for those that clash was cut short"
            why = _describe(run, problem, smallest_clash(run, problem))
    if why:
        run.note(f"The rules cannot hold: {why}.")
    return bool(why)


def smallest_clash(run: SolverRun, problem: Problem) -> list[Demand]:
    """Of rules and budgets that clash, find some that cannot all hold, but can once any is left out.

    The fixed and infeasible columns, and one sensor to a site, are taken as given.
    """

    def clashes(demands: Sequence[Demand]) -> bool:
        return _least(run, problem, demands, None).lower == math.inf

    for rule in problem.rules:
        if _why_alone(run.instance, rule):
            return [rule]
    budgets = [pair for pair in problem.bounds if pair[0].is_budget]
    # A model with a few rules is solved far sooner, so a rule joins only once a placement breaks it.
    suspects: list[Rule] = []
    while (step := _least(run, problem, [*suspects, *budgets], None)).lower < math.inf:
        broken = [] if step.best is None else broken_rules(problem, step.best.key)
        if not broken:  # the effort ran out
            suspects = list(problem.rules)
            break
        suspects.append(min(broken, key=lambda rule: len(rule.columns)))
    return _quickxplain(clashes, [], [*sorted(suspects, key=problem.rules.index), *budgets])


def _quickxplain(
    clashes: Callable[[Sequence[Demand]], bool], given: list[Demand], demands: list[Demand]
) -> list[Demand]:
    """Return an irreducible part of `demands` that clashes with `given`, by Junker's QuickXplain."""
    if len(demands) == 1:
        return demands
    first, second = demands[: len(demands) // 2], demands[len(demands) // 2 :]
    late = [] if clashes(given + first) else _quickxplain(clashes, given + first, second)
    early = [] if late and clashes(given + late) else _quickxplain(clashes, given + late, first)
    return early + late


def _least(run: SolverRun, problem: Problem, demands: Sequence[Demand], budget: Goal | None) -> SolverRun:
    rules = tuple(each for each in demands if isinstance(each, Rule))
    bounds = tuple(each for each in demands if not isinstance(each, Rule))
    instance = Instance(run.instance.tables, replace(problem, rules=rules))
    return least_spending(SolverRun(instance, NS, bounds, run.options, run.watch), budget)


def _why_alone(instance: Instance, rule: Rule) -> str:
    """Say why this rule cannot hold even alone, if it cannot."""
    columns = np.unique(np.array(rule.columns, dtype=np.int64))
    is_fixed = np.isin(columns, instance.fixed)
    is_free = instance.allowed[columns] & ~np.isin(instance.sites[columns], instance.sites[instance.fixed])
    sites = len(np.unique(instance.sites[columns[is_fixed | is_free]]))
    fixed = int(is_fixed.sum())
    if rule.at_most is not None and rule.at_least > rule.at_most:
        return f"{rule.name} needs {_count(rule.at_least, 'sensor')}, and may have at most {rule.at_most}"
    if rule.at_most is not None and fixed > rule.at_most:
        return f"{rule.name} has {_count(fixed, 'fixed sensor')}, and may have at most {rule.at_most}"
    if rule.at_least <= sites:
        return ""
    if not sites:
        return f"{rule.name} has no site"
    return f"{rule.name} needs {rule.at_least} sensors, and has only {_count(sites, 'site')}"


def _describe(run: SolverRun, problem: Problem, clash: Sequence[Demand]) -> str:
    rules = [each for each in clash if isinstance(each, Rule)]
    bounds = [each for each in clash if not isinstance(each, Rule)]
    if len(clash) == 1 and (why := _why_alone(run.instance, rules[0])):
        return why
    if len(bounds) == 1:
        # To be told what only some of the zones need would lead to a bound that is still too low.
        zones = [rule for rule in problem.rules if rule.name.startswith(_ZONE) and rule.at_least]
        is_zones = len(rules) > 1 and all(rule in zones for rule in rules)
        if is_zones and (need := _need(run, problem, zones, *bounds[0])):
            count = len({rule.name for rule in zones})
            names = _listed([*(rule.name for rule in rules), bounds[0][0].name])
            return f"{count} zones need {need}. A smallest set that clashes is {names}"
        if need := _need(run, problem, rules, *bounds[0]):
            verb = "needs" if len(rules) == 1 else "need"
            return f"{_listed([_with_limits(rule) for rule in rules])} {verb} {need}"
    demands = [*map(_with_limits, rules), *(f"{goal.name} of {bound:.12g}" for goal, bound in bounds)]
    return f"{_listed(demands)} clash{', given the fixed sensors' if problem.fixed else ''}"


def _need(run: SolverRun, problem: Problem, rules: Sequence[Rule], budget: Goal, bound: float) -> str:
    """Say what these rules need of a budget, if that is proved."""
    least = _least(run, problem, rules, budget)
    if least.best is None or not least.closed:
        return ""
    amount = _count(int(least.value), "sensor") if budget == NS else f"a {budget.name} of {least.value:.12g}"
    fixed = " with those that are fixed" if least.fixed_only.value(budget) else ""
    return f"{amount}{fixed}, and {budget.name} is {bound:.12g}"


def _with_limits(rule: Rule) -> str:
    limits = [f"at least {rule.at_least}"] if rule.at_least else []
    limits += [] if rule.at_most is None else [f"at most {rule.at_most}"]
    return f"{rule.name} ({', '.join(limits)})"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _listed(phrases: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))
