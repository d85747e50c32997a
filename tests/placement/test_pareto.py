import itertools
import threading
from dataclasses import replace

import pytest

from spotflow.errors import InputError
from spotflow.placement.pareto import pareto_front
from spotflow.placement.problem import Goal, SolveOptions
from tests.placement.oracle import (
    examples,
    feasible_placements,
    meets,
    problem,
    random_problem,
    random_table,
    table_of,
    value_of,
)
from tests.placement.purchases import across, random_purchase

# One sensor at node i gives incidents of i and 20 - 2i: a trade of the median against the worst.
LINE = table_of([({i: i for i in range(7)}, 50), ({i: 20 - 2 * i for i in range(7)}, 50)], nodes=7)
TRADE = (Goal.parse("ec_median"), Goal.parse("ec_worst"))


def pairs(table, asked, goals, placements):
    return [tuple(value_of(table, asked, goal, each) for goal in goals) for each in placements]


def covers(one, other, tolerance):
    return all(a <= b + tolerance * abs(b) for a, b in zip(one, other, strict=True))


def check_whole_front(table, asked, goals, solver):
    """Assert that the front is that of exhaustive search, and return how many points it has."""
    possible = pairs(table, asked, goals, feasible_placements(table, asked))
    front = pareto_front(
        table, asked, goals, 100, solver, SolveOptions(starts=1 if solver == "auto" else None)
    )
    if not possible:
        assert [solution.status for solution in front] == ["infeasible"]
        return 0
    assert all(meets(table, asked, solution.sensors) for solution in front)
    found = pairs(table, asked, goals, [solution.sensors for solution in front])
    firsts = [first for first, _ in found]
    assert [solution.value for solution in front] == pytest.approx(firsts, rel=1e-11, abs=0)
    assert all(a[0] < b[0] and a[1] > b[1] for a, b in itertools.pairwise(found))
    assert all(solution.status == "optimal" and solution.finished for solution in front)
    for other in possible:
        assert any(covers(point, other, 1.1e-5) for point in found)
        assert all(covers(point, other, 1e-7) for point in found if covers(other, point, 0))
    return len(front)


@pytest.mark.slow
@pytest.mark.parametrize(
    "names", ["ec mc", "ec ns", "cost mc", "ec_worst mc", "mc_median ec_cvar", "dec nfd", "vc cost"]
)
def test_the_whole_front_is_that_of_exhaustive_search(names):
    goals = tuple(Goal.parse(name) for name in names.split())
    for rng in examples(5, names):
        table = random_table(rng, nodes=6)
        asked = replace(random_problem(rng, table, "ns", ["ns"]), objective=goals[0])
        assert check_whole_front(table, asked, goals, "mip")


@pytest.mark.slow
@pytest.mark.parametrize("how", ["", "mean", "worst", "robust"])
def test_the_whole_front_under_rules_and_across_conditions(how):
    sizes = []
    kinds = [
        "ec mc",
        "ec ns",
        "lifetime_cost mc",
        "ec_worst yearly_cost",
        "mc_median ec_cvar",
        "cost yearly_cost",
    ]
    for rng in examples(30, "purchase front", how):
        table, asked = random_purchase(rng, "ns", how=how)
        sample = rng.permutation(len(asked.costs))[:5].tolist()
        goals = tuple(
            across(rng, Goal.parse(name), how, table, asked, sample) for name in rng.choice(kinds).split()
        )
        # Keep each share away from 0, where rounding alone tells two of them apart.
        goals = tuple(
            replace(g, shifts=tuple(1 + shift for shift in g.shifts)) if g.is_share else g for g in goals
        )
        budgets = tuple(pair for pair in asked.bounds if pair[0].is_budget)
        sizes.append(
            check_whole_front(table, replace(asked, objective=goals[0], bounds=budgets), goals, "auto")
        )
    assert sum(size > 1 for size in sizes) >= 4


@pytest.mark.parametrize("solver", ["auto", "mip", "grasp"])
def test_few_points_are_the_ends_and_the_middle(solver):
    front = pareto_front(LINE, problem("ec", ns=1), TRADE, 3, solver)
    assert [solution.sensors for solution in front] == [(0,), (3,), (6,)]


def test_the_problems_bounds_hold_on_the_front():
    front = pareto_front(LINE, problem("ec", ns=1, ec_worst=12), TRADE, 10)
    assert [solution.sensors for solution in front] == [(4,), (5,), (6,)]


def test_an_impossible_front_says_why():
    [solution] = pareto_front(LINE, problem("ec", ns=1, ec_worst=7), TRADE, 10)
    assert (solution.status, solution.unmet[0].best) == ("infeasible", 8)


def test_a_stopped_front_keeps_its_points():
    stop = threading.Event()

    def progress(value, _):
        if value == 3:
            stop.set()

    front = pareto_front(LINE, problem("ec", ns=1), TRADE, 10, progress=progress, stop=stop)
    assert 1 <= len(front) < 7
    assert all(solution.sensors and not solution.finished for solution in front)


@pytest.mark.parametrize(
    ("goals", "points", "solver", "options", "message"),
    [
        (TRADE[:1] * 2, 5, "auto", {}, "two different objectives"),
        (TRADE, 1, "auto", {}, "at least 2 points"),
        (TRADE, 5, "auto", {"bound_only": True}, "cannot be bound_only"),
        (TRADE, 5, "greedy", {}, "the greedy solver cannot handle"),
    ],
)
def test_refusals(goals, points, solver, options, message):
    with pytest.raises(InputError, match=message):
        pareto_front(LINE, problem("ec", ns=1), goals, points, solver, SolveOptions(**options))
