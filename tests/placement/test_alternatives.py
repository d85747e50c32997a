"""The best sites to take a sensor's place, against trying every site."""

import math
from dataclasses import replace

import pytest

from spotflow.placement.alternatives import alternatives
from spotflow.placement.problem import GOAL_STATISTICS
from tests.placement.oracle import (
    examples,
    feasible_placements,
    meets,
    random_problem,
    random_table,
    value_of,
)
from tests.placement.purchases import random_purchase


def useful(table, problem, rest, trials):
    """The value with each site that meets the bounds and does more than an empty place."""
    empty = value_of(table, problem, problem.objective, rest) if meets(table, problem, rest) else math.inf
    values = {site: value_of(table, problem, problem.objective, trial) for site, trial in trials.items()}
    return {
        site: value
        for site, value in values.items()
        if meets(table, problem, trials[site]) and value < empty * (1 - 1e-11)
    }


def check_listed(table, problem):
    """Assert that the alternatives in one placement are the best, and return how many there are."""
    listed = 0
    tables = table if isinstance(table, list) else [table]
    unbudgeted = replace(problem, bounds=tuple(b for b in problem.bounds if not b[0].name.endswith("cost")))
    for sensors in feasible_placements(table, problem)[-1:]:
        found = alternatives(tables, problem, sensors)
        assert set(found) == set(sensors) - set(problem.fixed)
        for sensor, (others, dearer) in found.items():
            free = set(range(len(tables[0].nodes))) - {*sensors, *problem.infeasible}
            trials = {site: {*sensors, site} - {sensor} for site in free}
            values, at_any_cost = (
                useful(table, each, set(sensors) - {sensor}, trials) for each in (problem, unbudgeted)
            )
            least = min(at_any_cost.values(), default=math.inf)
            if least < min(values.values(), default=math.inf) * (1 - 1e-9):
                assert (dearer[1], at_any_cost[dearer[0]]) == pytest.approx((least, least), rel=1e-9)
            else:
                assert dearer is None
            assert [value for _, value in others] == pytest.approx(sorted(values.values())[:5], rel=1e-9)
            assert dict(others) == pytest.approx({site: values[site] for site, _ in others}, rel=1e-9)
            listed += len(others)
    return listed


@pytest.mark.slow
@pytest.mark.parametrize("imperfect", [False, True])
@pytest.mark.parametrize("objective", GOAL_STATISTICS)
def test_they_are_the_best_that_meet_every_bound(objective, imperfect):
    listed = 0
    for rng in examples(30, "alternatives", objective, imperfect):
        table = random_table(rng, nodes=int(rng.integers(4, 13)))
        bounded = ["ns", *rng.choice(["cost", "any"], rng.integers(3), replace=False)]
        listed += check_listed(table, random_problem(rng, table, objective, bounded, imperfect=imperfect))
    assert listed > 20


@pytest.mark.slow
@pytest.mark.parametrize("objective", GOAL_STATISTICS)
def test_they_meet_the_rules_and_every_cost_with_confirmations_too(objective):
    listed = 0
    for rng in examples(60, "alternatives in a purchase", objective):
        listed += check_listed(
            *random_purchase(rng, objective, whole=True, how=rng.choice(["", "", "mean", "worst"]))
        )
    assert listed > 20
