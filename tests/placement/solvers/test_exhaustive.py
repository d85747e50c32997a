"""Every solver against exhaustive search on small random problems.

SPOTFLOW_EXAMPLES=200 tries more problems of each kind.
"""

import math
from dataclasses import replace

import pytest

from spotflow import files
from spotflow.data.table import ImpactTable
from spotflow.placement.problem import (
    GOAL_STATISTICS,
    NS,
    Aggregation,
    Goal,
    Problem,
    Reduction,
    SolveOptions,
)
from spotflow.placement.solve import solve
from spotflow.placement.solvers.catalogue import refusals
from tests.placement.oracle import (
    BUDGETS,
    check_claims,
    examples,
    feasible_placements,
    optimum,
    random_problem,
    random_table,
    stored_case,
    table_of,
    value_of,
)

GOALS = (*GOAL_STATISTICS, *BUDGETS)


def check_proved(table, problem, solution):
    best = check_claims(table, problem, solution)
    assert solution.finished
    assert solution.status == ("infeasible" if best is None else "optimal")


@pytest.mark.slow
@pytest.mark.parametrize("bounded", GOALS)
@pytest.mark.parametrize("objective", GOALS)
def test_mip_proves_every_pairing(objective, bounded):
    for rng in examples(4, objective, bounded):
        table = random_table(rng)
        budget = [rng.choice(BUDGETS)] if rng.random() < 0.7 else []
        problem = random_problem(rng, table, objective, [bounded, *budget])
        check_proved(table, problem, solve(table, problem, "mip"))


@pytest.mark.parametrize("goals", ["tce_median", "tce_worst", "cvar_var"])
def test_rounding_in_a_tail_keeps_no_idle_sensor(goals):
    table, problem = stored_case(f"idle_sensor_{goals}")
    check_proved(table, problem, solve(table, problem, "mip"))


def test_a_tail_of_which_highs_proves_a_false_bound_if_given_the_whole_model(monkeypatch):
    monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.explore", lambda *_: None)
    monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.polish", lambda *_: None)
    table, problem = stored_case("false_bound")
    check_proved(table, problem, solve(table, problem, "mip"))


def test_a_tail_in_which_highs_loses_its_way_from_an_old_basis(monkeypatch):
    monkeypatch.setattr("spotflow.placement.state.solver_run._LARGE", 0)
    monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.explore", lambda *_: None)
    table, problem = stored_case("old_basis")
    check_proved(table, problem, solve(table, problem, "mip"))


@pytest.mark.slow
@pytest.mark.parametrize("objective", GOALS)
def test_mip_proves_without_help_from_the_search(objective, monkeypatch):
    """The swap search finds most small optima at once, which would hide a bound that is too high."""
    monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.explore", lambda *_: None)
    monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.polish", lambda *_: None)
    for rng in examples(13, objective):
        table = random_table(rng, nodes=int(rng.integers(5, 11)), incidents=int(rng.integers(8, 30)))
        problem = random_problem(rng, table, objective, ["ns", *rng.choice(GOALS, rng.integers(3))])
        check_proved(table, problem, solve(table, problem, "mip"))


@pytest.mark.slow
@pytest.mark.parametrize("objective", GOALS)
def test_the_bounds_for_large_tables_hold(objective, monkeypatch):
    monkeypatch.setattr("spotflow.placement.state.solver_run._LARGE", 0)
    monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.explore", lambda *_: None)
    for rng in examples(6, objective):
        table = random_table(rng, nodes=8, incidents=20)
        problem = random_problem(rng, table, objective, ["any"] if objective in BUDGETS else ["ns", "any"])
        check_proved(table, problem, solve(table, problem, "mip"))


@pytest.mark.slow
@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("chances", [[0.5], [0.9], [0, 0.7], [0.25, 0.6, 1], None], ids=str)
def test_mip_proves_means_with_imperfect_sensors(chances, large, monkeypatch):
    monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.explore", lambda *_: None)
    monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.polish", lambda *_: None)
    monkeypatch.setattr("spotflow.placement.state.solver_run._LARGE", 0 if large else math.inf)
    proved = 0
    for rng in examples(8, chances, large):
        table = random_table(rng, nodes=8)
        objective, *bounded = rng.permutation(["mean", "ns", rng.choice(["mean", "cost"])])
        problem = random_problem(rng, table, objective, bounded, imperfect=True)
        problem = replace(problem, detection=rng.choice(chances, 8) if chances else rng.random(8))
        if "dec" in problem.measures:
            assert refusals(problem, "mip")
            continue
        check_proved(table, problem, solve(table, problem, "mip"))
        proved += 1
    assert proved >= 4


def test_grasp_on_a_large_table_also_starts_from_the_lagrangian(monkeypatch):
    monkeypatch.setattr("spotflow.placement.state.solver_run._LARGE", 0)
    monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.explore", lambda *_: None)
    # Node 2 is the best alone, but is not in the best pair.
    table = table_of([({0: 0, 2: 4}, 10), ({1: 1, 2: 4}, 10), ({3: 9}, 10)], nodes=4)
    assert solve(table, Problem(Goal("ec", "mean"), ((NS, 2),)), "grasp").sensors == (0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["mip", "auto"])
@pytest.mark.parametrize("objective", GOALS)
def test_several_bounds(objective, solver):
    for rng in examples(4, objective, solver):
        table = random_table(rng)
        problem = random_problem(rng, table, objective, ["ns", "cost", "any", "any", "any"])
        check_proved(table, problem, solve(table, problem, solver))


@pytest.mark.slow
@pytest.mark.parametrize("imperfect", [False, True])
@pytest.mark.parametrize("solver", ["grasp", "auto"])
def test_heuristics_tell_the_truth_and_seldom_miss(solver, imperfect):
    hits = []
    for rng in examples(60, solver, imperfect):
        table = random_table(rng)
        bounded = [rng.choice(BUDGETS), *rng.choice(GOALS, rng.integers(3))]
        problem = random_problem(rng, table, rng.choice(GOALS), bounded, imperfect=imperfect)
        solution = solve(table, problem, solver)
        if (best := check_claims(table, problem, solution)) is not None:
            hits.append(solution.value is not None and math.isclose(solution.value, best, rel_tol=1e-7))
    assert len(hits) >= 45
    assert sum(hits) >= 0.95 * len(hits)


@pytest.mark.parametrize("imperfect", [False, True])
@pytest.mark.parametrize("solver", ["lagrangian", "greedy"])
def test_solvers_of_means_tell_the_truth(solver, imperfect):
    solved = 0
    for rng in examples(60, solver, imperfect):
        table = random_table(rng)
        kinds = [*BUDGETS, "mean"] if solver == "lagrangian" else BUDGETS
        problem = random_problem(rng, table, "mean", rng.choice(kinds, 2), imperfect=imperfect)
        if "dec" in problem.measures:
            assert refusals(problem, solver)
            continue
        solution = solve(table, problem, solver)
        check_claims(table, problem, solution)
        if solution.value is not None:
            assert solution.lower_bound is not None or solver == "greedy"
            solved += 1
    assert solved >= 30


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["mip", "auto", "lagrangian"])
def test_a_bound_alone_is_never_above_the_optimum(solver):
    bounded = 0
    for rng in examples(60, solver):
        table = random_table(rng)
        kinds = ["mean"] if solver == "lagrangian" else GOALS
        imperfect = solver != "mip" and rng.random() < 0.3
        problem = random_problem(
            rng, table, rng.choice(kinds), ["ns", rng.choice(kinds)], imperfect=imperfect
        )
        options = SolveOptions(bound_only=True)
        if not refusals(problem, solver, options):
            solution = solve(table, problem, solver, options)
            check_claims(table, problem, solution)
            assert solution.status in ("bound_only", "infeasible")
            bounded += solution.lower_bound is not None
    assert bounded >= 25


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["mip", "auto"])
def test_a_gap_is_proved(solver):
    feasible = 0
    for rng in examples(20, solver):
        table = random_table(rng, nodes=10, incidents=25)
        problem = random_problem(rng, table, rng.choice(GOALS), ["ns", rng.choice(GOALS)])
        solution = solve(table, problem, solver, SolveOptions(gap=0.1))
        if check_claims(table, problem, solution) is None:
            assert solution.status == "infeasible"
        else:
            assert solution.gap <= 0.1 + 1e-12
            feasible += 1
    assert feasible >= 15


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["mip", "auto"])
@pytest.mark.parametrize("budget", BUDGETS)
def test_of_equally_cheap_placements_the_least_impact_wins(budget, solver):
    compared = 0
    for rng in examples(15, budget, solver):
        table = random_table(rng)
        problem = random_problem(rng, table, budget, ["any"])
        solution = solve(table, problem, solver)
        if (best := check_claims(table, problem, solution)) is None:
            continue
        goal = problem.bounds[0][0]
        tied = feasible_placements(
            table, replace(problem, bounds=(*problem.bounds, (problem.objective, best)))
        )
        least = min(value_of(table, problem, goal, each) for each in tied)
        assert math.isclose(value_of(table, problem, goal, solution.sensors), least, rel_tol=1e-7)
        compared += 1
    assert compared >= 10


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["mip", "auto", "grasp"])
@pytest.mark.parametrize("statistic", GOAL_STATISTICS)
def test_an_impossible_bound_is_named_with_the_best_reachable_value(statistic, solver):
    goal = Goal("mc", statistic)
    for rng in examples(5, statistic, solver):
        table = random_table(rng)
        best = optimum(table, Problem(goal, ((NS, 2),)))
        bound = 0.9 * best if best else -1.0
        problem = Problem(Goal("ec", "mean"), ((NS, 2), (Goal("vc", "worst"), 1e15), (goal, bound)))
        solution = solve(table, problem, solver)
        [unmet] = solution.unmet
        assert (unmet.goal, unmet.bound) == (goal.name, bound)
        assert solution.status == ("infeasible" if unmet.proved else "not_found")
        if solver == "grasp":
            assert unmet.best >= best * (1 - 1e-7)
        else:
            assert unmet.proved
            assert math.isclose(unmet.best, best, rel_tol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("imperfect", [False, True])
def test_an_index_that_is_mapped_from_disk_gives_the_same_proofs(imperfect, monkeypatch):
    mapped, mapped_array = [], files.mapped_array
    monkeypatch.setattr(files, "_BLOCK", 8)
    monkeypatch.setattr(files, "mapped_array", lambda *args: mapped.append(args) or mapped_array(*args))
    monkeypatch.setattr("spotflow.placement.state.ranking._PIECE", 7)
    for rng in examples(10, imperfect):
        table = random_table(rng, nodes=7, incidents=15)
        problem = random_problem(rng, table, rng.choice(GOALS), ["ns", "any"], imperfect=imperfect)
        mapped.clear()
        check_proved(table, problem, solve(table, problem, "auto", SolveOptions(starts=1), memory=0))
        assert mapped


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["mip", "auto", "lagrangian"])
def test_a_reduced_table_proves_nothing_false_of_the_whole(solver):
    solved = 0
    for rng in examples(15, solver, "reduced"):
        table = random_table(rng, nodes=7, incidents=15)
        kinds = ["mean"] if solver == "lagrangian" else ["mean", *GOAL_STATISTICS]
        problem = random_problem(rng, table, rng.choice(kinds), ["ns", *rng.choice(kinds, rng.integers(2))])
        rules = {problem.objective.measure: Aggregation(percent=0.3)} if rng.random() < 0.5 else {}
        fewer = Reduction(aggregate_incidents=rng.random() < 0.5, keep_count=int(rng.integers(12, 16)))
        problem = replace(problem, weights=rng.uniform(0.1, 1, 15), aggregation=rules, reduce=fewer)
        if not refusals(problem, solver):
            check_claims(table, problem, solve(table, problem, solver))
            solved += 1
    assert solved >= 10


@pytest.mark.parametrize("objective", ["dec", "vc_cvar", "ec"])
def test_measures_whose_witnesses_differ(objective, monkeypatch):
    """An incident can then be detected in one measure and not in another."""
    monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.explore", lambda *_: None)
    monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.polish", lambda *_: None)
    for rng in examples(6, objective, "apart"):
        one, other = (random_table(rng, nodes=6, incidents=10) for _ in range(2))
        table = ImpactTable.join(rng.choice([one, other]).select_measures([name]) for name in one.measures)
        problem = Problem(Goal.parse(objective), ((NS, 3),))
        bounds = [(g, value_of(table, problem, g, (0, 1))) for g in map(Goal.parse, ["nfd", "dec", "mc"])]
        problem = replace(problem, bounds=(*problem.bounds, *bounds))
        check_proved(table, problem, solve(table, problem, "mip"))


@pytest.mark.slow
@pytest.mark.parametrize("imperfect", [False, True])
@pytest.mark.parametrize("measure", ["dec", "vc"])
def test_a_goal_that_sensors_can_raise_under_a_bound_on_nfd(measure, imperfect, monkeypatch):
    monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.explore", lambda *_: None)
    monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.polish", lambda *_: None)
    for rng in examples(8, measure, imperfect):
        table = random_table(rng, nodes=8)
        problem = random_problem(rng, table, "ns", [rng.choice(BUDGETS)], imperfect=imperfect)
        missed = value_of(table, problem, Goal("nfd", "mean"), rng.permutation(8)[: rng.integers(1, 4)])
        bounds = (*problem.bounds, (Goal("nfd", "mean"), missed))
        goal = Goal(measure, str(rng.choice(["mean", rng.choice(GOAL_STATISTICS)])))
        problem = replace(problem, objective=goal, bounds=bounds)
        check_proved(table, problem, solve(table, problem, "auto"))
        check_claims(table, problem, solve(table, problem, "auto", SolveOptions(bound_only=True)))
