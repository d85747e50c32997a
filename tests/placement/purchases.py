"""Small random problems with sensor types, three costs, rules, conditions and confirmations."""

from dataclasses import replace

import numpy as np

from spotflow.data.arrays import offsets
from spotflow.placement.problem import BUDGETS, GOAL_STATISTICS, Across, Goal, Problem, Rule
from tests.placement.oracle import random_table, value_of

GOALS = (*GOAL_STATISTICS, *BUDGETS)


def blinded(table, columns):
    """Return the table in which these columns witness nothing."""
    kept = ~np.isin(table.witness, columns)
    return replace(
        table,
        indptr=offsets(kept.astype(int))[table.indptr],
        witness=table.witness[kept],
        seconds=table.seconds[kept],
        values={name: values[kept] for name, values in table.values.items()},
    )


def random_rule(rng, name, count, sample, useless):
    """Most rules hold for the sample, often only just. Some can be met by a useless sensor alone."""
    if useless and rng.random() < 0.25:
        return Rule(name, tuple(useless), at_least=1)
    columns = tuple(rng.permutation(count)[: rng.integers(rng.random() < 0.9, count + 1)].tolist())
    held = len(sample.intersection(columns))
    at_least = max(0, held + int(rng.choice([0, 0, 0, 0, 0, -1, -1, 1])))
    at_most = max(0, held + int(rng.choice([0, 0, 0, 0, 0, 1, 1, -1])))
    return Rule(
        name,
        columns,
        *[(at_least, None), (at_least, None), (0, at_most), (at_least, at_most)][rng.integers(4)],
    )


def across(rng, goal, how, tables, problem, sample):
    """Combine a goal over the tables. For `robust`, the sample stands in for each condition's best."""
    if goal.is_budget or not how:
        return goal
    scaling = dict.fromkeys(range(len(tables)), (1.0, 0.0))
    if how == "mean":
        weights = rng.choice([0.2, 1, 3], len(tables))
        scaling = {at: (float(weight / weights.sum()), 0.0) for at, weight in enumerate(weights)}
    elif how == "robust":
        ends = [[value_of(table, problem, goal, each) for each in ((), sample)] for table in tables]
        scaling = {
            at: (1 / (none - best), -best / (none - best))
            for at, (none, best) in enumerate(ends)
            if none - best > 1e-3 * none
        }
    factors, shifts = (tuple(pair[side] for pair in scaling.values()) for side in (0, 1))
    return Across(
        goal.measure, goal.statistic, how=how, conditions=tuple(scaling), factors=factors, shifts=shifts
    )


def random_purchase(rng, objective=None, *, whole=False, imperfect=None, how=None, confirmations=None):
    """Return a table, or a list of them, and a problem. What is not given is drawn."""
    count, incidents = int(rng.integers(4, 10)), int(rng.integers(2, 12))
    how = str(rng.choice(["", "", "", "", "mean", "worst", "robust"])) if how is None else how
    confirmations = confirmations or int(rng.choice([1, 1, 1, 1, 2, 2, 3]))
    imperfect = confirmations == 1 and rng.random() < 0.25 if imperfect is None else imperfect
    useless = rng.permutation(count)[: rng.integers(3)].tolist()
    tables = [
        blinded(random_table(rng, count, incidents, whole=whole), useless)
        for _ in range(rng.choice([1, 2, 2, 3]) if how else 1)
    ]
    table = tables if how else tables[0]

    sites = 10 + 3 * (rng.permutation(count) // rng.choice([1, 2, 2, 3]))
    order = rng.permutation(count)
    apart = order[np.sort(np.unique(sites[order], return_index=True)[1])].tolist()
    sample = set(apart[: rng.integers(1, 4) + confirmations - 1])
    outside = sorted(set(range(count)) - sample)
    prices = rng.choice([0, 0.1, 0.2, 0.3, 1, 2.5], (2, count)) * rng.choice([1, 1e6])
    free = Problem(
        Goal("ns", "total"),
        gamma=float(rng.choice([0.05, 0.2, 0.5])),
        fixed=tuple(apart[:1]) if rng.random() < 0.25 else (),
        infeasible=tuple(outside[:1]) if rng.random() < 0.25 else (),
        costs=prices[0],
        yearly_costs=prices[1],
        lifetime_costs=prices[0] + 8.11 * prices[1],
        detection=rng.choice([0, 0.25, 0.6, 1], count) if imperfect else None,
        sites=sites if rng.random() < 0.85 else None,
        rules=tuple(random_rule(rng, f"rule {at}", count, sample, useless) for at in range(rng.integers(5))),
        confirmations=confirmations,
    )

    def goal(kind, how):
        if kind in BUDGETS:
            return Goal.parse(str(kind))
        plain = Goal(str(rng.choice(["ec", "ec", "ec", "mc", "mc", "vc", "dec"])), str(kind))
        return across(rng, plain, how, tables, free, sample)

    minimised = goal(objective or rng.choice(GOALS), how)
    kinds = [*rng.permutation(BUDGETS)[: rng.integers(4)], *rng.choice(GOAL_STATISTICS, rng.integers(3))]
    # A Pareto front bounds each of its objectives, so a bound may be combined in any way.
    goals = [goal(kind, how and rng.choice([how, "worst"])) for kind in kinds]
    if any(each.measure == "dec" for each in [minimised, *goals]):
        goals.append(across(rng, Goal("nfd", "mean"), how and "worst", tables, free, sample))
    slack = [rng.choice([1, 1, 2] if each.is_budget else [1, 1, 1, 0.8, 1.2, 1.2]) for each in goals]
    bounds = [(g, float(value_of(table, free, g, sample) * s)) for g, s in zip(goals, slack, strict=True)]
    # A share of exactly 0 is met or missed by rounding alone.
    bounds = [(g, bound + 1e-6 * g.is_share) for g, bound in bounds]
    return table, replace(free, objective=minimised, bounds=tuple(bounds))
