"""What is refused of a purchase, and what is said when its rules cannot hold."""

import math
import threading
from dataclasses import replace

import numpy as np
import pytest

from spotflow.errors import InputError
from spotflow.placement import clashes
from spotflow.placement.problem import Rule, SolveOptions
from spotflow.placement.solve import solve
from spotflow.placement.state.constraints import Quotas
from spotflow.placement.state.instance import Instance
from spotflow.placement.state.solver_run import SolverRun
from spotflow.placement.state.stopping import Watch
from tests.placement.oracle import examples, feasible_placements, problem, table_of
from tests.placement.purchases import random_purchase

# Seven sites have a basic and a precise column each. Only the first two sites witness anything.
TOWN = table_of([({1: 0, 0: 4}, 10), ({3: 1, 2: 4}, 10)], nodes=14)
TYPES = {"sites": np.arange(14) // 2, "costs": np.tile([5.0, 14.0], 7)}
ZONES = tuple(Rule(f"zone {name}", (2 * at, 2 * at + 1), at_least=1) for at, name in enumerate("abcdefg"))
PRECISE = tuple(range(1, 14, 2))


def purchase(rules, objective="ec", settings=None, **bounds):
    return problem(objective, TYPES | {"rules": tuple(rules)} | (settings or {}), **bounds)


@pytest.mark.parametrize("solver", ["auto", "mip", "grasp", "lagrangian"])
def test_a_useless_sensor_is_bought_for_a_rule_and_the_rest_is_spent_well(solver):
    solution = solve(TOWN, purchase(ZONES[6:], cost=24), solver)
    assert (solution.sensors, solution.value) == ((1, 2, 12), 2)


@pytest.mark.parametrize(
    ("asked", "why"),
    [
        (purchase([ZONES[0], Rule("zone east", (), 1)]), "zone east has no site"),
        (purchase(ZONES, settings={"infeasible": (2, 3)}), "zone b has no site"),
        (purchase([replace(ZONES[0], at_least=2)]), "zone a needs 2 sensors, and has only 1 site"),
        (
            purchase([Rule("type precise", PRECISE, 3, 2)]),
            "type precise needs 3 sensors, and may have at most 2",
        ),
        (
            purchase([Rule("type precise", PRECISE, 0, 1)], settings={"fixed": (1, 3)}),
            "type precise has 2 fixed sensors, and may have at most 1",
        ),
        (
            purchase(ZONES, ns=5),
            "7 zones need 7 sensors, and ns is 5. "
            "A smallest set that clashes is zone a, zone b, zone c, zone d, zone e, zone f and ns",
        ),
        (
            purchase([Rule("type precise", PRECISE, 2)], ns=9, cost=20),
            "type precise (at least 2) needs a cost of 28, and cost is 20",
        ),
        (
            purchase(ZONES[:1], settings={"fixed": (4,)}, ns=1),
            "zone a (at least 1) needs 2 sensors with those that are fixed, and ns is 1",
        ),
        (
            purchase([*ZONES, Rule("sites a, b", (0, 1, 2, 3), 0, 1)], ns=9),
            "zone a (at least 1), zone b (at least 1) and sites a, b (at most 1) clash",
        ),
    ],
)
@pytest.mark.parametrize("solver", ["auto", "grasp"])
def test_a_clash_is_named(asked, why, solver):
    solution = solve(TOWN, asked, solver)
    assert (solution.status, solution.unmet) == ("infeasible", ())
    assert solution.notes == (f"The rules cannot hold: {why}.",)


def test_a_clash_is_told_of_even_if_there_is_no_time_to_name_it(monkeypatch):
    stop, find = threading.Event(), clashes.smallest_clash
    monkeypatch.setattr(clashes, "smallest_clash", lambda *args: stop.set() or find(*args))
    solution = solve(TOWN, purchase(ZONES, ns=5), stop=stop)
    assert (solution.status, solution.finished) == ("infeasible", False)
    assert solution.notes[0] == "The rules cannot hold: the search for those that clash was cut short."


def test_a_bound_that_the_rules_put_out_of_reach_gets_its_best_value_under_them():
    solution = solve(TOWN, purchase(ZONES[6:], "cost", ns=2, ec=1))
    assert (solution.status, solution.unmet[0].goal, solution.unmet[0].best) == ("infeasible", "ec_mean", 5)


def test_a_named_clash_is_irreducible():
    sizes = []
    for rng in examples(250, "clash"):
        table, asked = random_purchase(rng, "ns", how="")
        asked = replace(asked, bounds=tuple(pair for pair in asked.bounds if pair[0].is_budget))

        def holds(demands, table=table, asked=asked):
            rules = tuple(each for each in demands if isinstance(each, Rule))
            bounds = tuple(each for each in demands if not isinstance(each, Rule))
            return bool(feasible_placements(table, replace(asked, rules=rules, bounds=bounds)))

        if not holds([*asked.rules, *asked.bounds]):
            run = SolverRun(Instance([table], asked), asked.objective, asked.bounds, SolveOptions(), Watch())
            clash = clashes.smallest_clash(run, asked)
            assert not holds(clash)
            assert all(holds(clash[:at] + clash[at + 1 :]) for at in range(len(clash)))
            sizes.append(len(clash))
    assert sizes.count(1) >= 10
    assert sum(size > 1 for size in sizes) >= 10


def test_each_moves_breach_is_that_of_the_placement_it_leads_to():
    for rng in examples(40, "breach"):
        asked = random_purchase(rng)[1]
        quotas = Quotas(asked, len(asked.costs))
        sensors, vacant = np.split(rng.permutation(len(asked.costs)), [rng.integers(4)])
        changes = quotas.breach_changes(sensors, sensors, vacant)
        for out, into in np.ndindex(changes.shape):
            moved = np.concatenate([sensors[:out], sensors[out + 1 :], vacant[into : into + 1]])
            assert changes[out, into] == quotas.breach(moved) - quotas.breach(sensors)


@pytest.mark.parametrize(
    ("asked", "solver", "message"),
    [
        (purchase(ZONES), "greedy", "the greedy solver cannot handle rules"),
        (purchase([], settings={"confirmations": 2}), "greedy", "cannot handle confirmations"),
        (purchase([], settings={"confirmations": 0}), "auto", "at least 1, not 0"),
        (purchase([], settings={"confirmations": 2, "detection": np.ones(14)}), "auto", "imperfect sensors"),
        (purchase([Rule("zone a", (14,), 1)]), "auto", "no node at position 14"),
        (purchase([Rule("zone a", (0,), -1)]), "auto", "limits of zone a must be whole numbers"),
        (purchase([Rule("zone a", (0,), 0, 0.5)]), "auto", "limits of zone a must be whole numbers"),
        (purchase([], settings={"fixed": (0, 1)}), "auto", "several sensors are fixed at one site"),
        (purchase([], settings={"sites": np.arange(3)}), "auto", "3 sites for 14 nodes"),
        (purchase([], yearly_cost=3), "auto", "no yearly costs are given"),
        (purchase([], settings={"lifetime_costs": np.full(14, -math.pi)}), "auto", "lifetime cost must be"),
        (
            purchase([], settings={"yearly_costs": np.full(14, 4.0), "fixed": (0,)}, yearly_cost=3),
            "auto",
            "the fixed sensors cost 4, but the bound on yearly_cost is 3",
        ),
    ],
)
def test_what_cannot_be_solved_is_refused(asked, solver, message):
    with pytest.raises(InputError, match=message):
        solve(TOWN, asked, solver)
