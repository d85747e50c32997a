"""Types, costs, rules and confirmations against exhaustive search. SPOTFLOW_EXAMPLES=5000 tries more."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from spotflow.placement.problem import GOAL_STATISTICS, Across, Goal, Problem, Reduction, SolveOptions
from spotflow.placement.search.covering import Cover
from spotflow.placement.search.restarts import Grasp
from spotflow.placement.solve import solve
from spotflow.placement.solvers.catalogue import refusals
from tests.placement.oracle import check_claims, examples, obeys, value_of
from tests.placement.purchases import GOALS, random_purchase, random_rule


def unaided(monkeypatch):
    """The search finds most small optima at once, which would hide a bound that is too high."""
    monkeypatch.setattr(Grasp, "explore", lambda *_: None)
    monkeypatch.setattr(Grasp, "polish", lambda *_: None)
    monkeypatch.setattr(Cover, "search", lambda *_: None)


def prove(table, problem):
    if refusals(problem, "mip"):
        return solve(table, problem, "auto", SolveOptions(starts=2))
    return solve(table, problem, "mip")


def traits(table, problem, solution):
    yield solution.status
    if solution.status == "infeasible":
        yield "a clash" if any("rules cannot hold" in note for note in solution.notes) else "out of reach"
        return
    goal = problem.objective
    yield goal.measure if goal.is_budget else goal.statistic
    yield f"across {getattr(goal, 'how', 'nothing')}"
    yield f"confirmations {problem.confirmations}"
    yield "perfect" if problem.detection is None else "imperfect"
    if problem.sites is not None and len(set(problem.sites)) < len(problem.sites):
        yield "types"
    if not obeys(problem, problem.fixed):
        yield "a rule asks for sensors"
    seen = {int(node) for each in (table if isinstance(table, list) else [table]) for node in each.witness}
    if set(solution.sensors) - seen - set(problem.fixed):
        yield "a useless sensor is needed"


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["searching", "unaided", "large"])
def test_every_proof_agrees_with_exhaustive_search(setting, monkeypatch):
    if setting != "searching":
        unaided(monkeypatch)
    if setting == "large":
        monkeypatch.setattr("spotflow.placement.state.solver_run._LARGE", 0)
    counts = Counter()
    for rng in examples(350, "purchases", setting):
        table, problem = random_purchase(rng)
        solution = prove(table, problem)
        best = check_claims(table, problem, solution)
        assert solution.status == ("infeasible" if best is None else "optimal")
        counts.update(traits(table, problem, solution))
    assert counts["optimal"] + counts["infeasible"] >= 350
    assert counts["optimal"] >= 150
    assert min(counts["types"], counts["a rule asks for sensors"]) >= 80
    common = ["a clash", "out of reach", "a useless sensor is needed", "imperfect", "confirmations 2"]
    assert min(counts[trait] for trait in common) >= 15, counts
    rare = [*GOALS, "across mean", "across worst", "across robust", "confirmations 3"]
    assert min(counts[trait] for trait in rare) >= 6, counts


@pytest.mark.slow
@pytest.mark.parametrize("aided", [False, True])
def test_a_cover_keeps_the_sites_that_only_a_rule_or_a_second_cost_favours(aided, monkeypatch):
    if not aided:
        unaided(monkeypatch)
    solved = 0
    for rng in examples(60, "cover", aided):
        table, problem = random_purchase(
            rng, rng.choice(["ns", "cost", "yearly_cost"]), imperfect=False, how="", confirmations=1
        )
        worst = Goal("ec", "worst")
        bounds = tuple(pair for pair in problem.bounds if pair[0].is_budget)
        level = value_of(table, problem, worst, rng.permutation(len(table.nodes))[:3].tolist())
        for asked in (
            replace(problem, bounds=(*bounds, (worst, level))),
            replace(problem, objective=worst, bounds=bounds),
        ):
            solution = solve(table, asked, "mip")
            best = check_claims(table, asked, solution)
            assert solution.status == ("infeasible" if best is None else "optimal")
            solved += best is not None
    assert solved >= 50


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("grasp", {"starts": 4}),
        ("greedy", {}),
        ("lagrangian", {}),
        ("auto", {"gap": 0.2, "starts": 1}),
        ("auto", {"bound_only": True, "starts": 1}),
    ],
    ids=str,
)
def test_what_stops_short_of_a_proof_tells_the_truth(solver, options):
    options, counts = SolveOptions(**options), Counter()
    for rng in examples(60, "short", solver, options.gap, options.bound_only):
        of_means = solver in ("greedy", "lagrangian")
        table, problem = random_purchase(rng, "mean" if of_means else None)
        if of_means:
            problem = replace(problem, bounds=tuple(pair for pair in problem.bounds if pair[0].is_budget))
        if solver == "greedy":
            problem = replace(problem, rules=(), confirmations=1)
        if refusals(problem, solver, options):
            assert of_means and "dec" in problem.measures
            continue
        solution = solve(table, problem, solver, options)
        if (best := check_claims(table, problem, solution)) is not None:
            assert not options.gap or solution.gap <= options.gap + 1e-12
            counts["possible"] += 1
            counts["answered"] += (solution.value, solution.lower_bound) != (None, None)
            counts["best"] += solution.value is not None and solution.value <= best + 1e-7 * abs(best)
    assert counts["possible"] >= 25
    assert counts["answered"] >= 0.95 * counts["possible"]
    assert solver != "grasp" or counts["best"] >= 0.9 * counts["possible"]


@pytest.mark.slow
def test_a_reduced_table_proves_nothing_false_of_the_whole():
    solved = 0
    for rng in examples(30, "reduced purchases"):
        table, problem = random_purchase(rng, rng.choice(GOAL_STATISTICS), how="")
        fewer = Reduction(aggregate_incidents=True, keep_count=table.incident_count - 1)
        problem = replace(problem, weights=np.ones(table.incident_count), reduce=fewer)
        solved += check_claims(table, problem, prove(table, problem)) is not None
    assert solved >= 10


def one_more_rule(rng, table, problem):
    count = len(problem.costs)
    sample = set(rng.permutation(count)[:2].tolist())
    return replace(problem, rules=(*problem.rules, random_rule(rng, "one more", count, sample, [])))


def a_smaller_budget(rng, table, problem):
    goal = Goal.parse(str(rng.choice(["ns", "cost", "yearly_cost", "lifetime_cost"])))
    spent = value_of(table, problem, goal, prove(table, problem).sensors)
    return replace(
        problem,
        bounds=(*problem.bounds, (goal, max(0.7 * spent, value_of(table, problem, goal, problem.fixed)))),
    )


def one_more_confirmation(rng, table, problem):
    return replace(problem, confirmations=problem.confirmations + 1)


def can_fall(problem: Problem):
    """A later alarm can lower a detected measure, and `tce` under unequal weights."""
    return any(goal.measure in ("vc", "dec") or goal.statistic == "tce" for goal in problem.goals)


@pytest.mark.slow
@pytest.mark.parametrize("tighten", [one_more_rule, a_smaller_budget, one_more_confirmation])
def test_asking_more_never_gives_a_better_optimum(tighten):
    counts = Counter()
    for rng in examples(80, tighten.__name__):
        table, problem = random_purchase(rng, imperfect=False)
        if tighten is one_more_confirmation and can_fall(problem):
            continue
        found = [prove(table, each) for each in (problem, tighten(rng, table, problem))]
        assert {each.status for each in found} <= {"optimal", "infeasible"}
        before, after = (math.inf if each.value is None else each.value for each in found)
        is_share = isinstance(problem.objective, Across) and problem.objective.is_share
        assert after == before or after >= before - 1e-7 * (1 if is_share else abs(before))
        counts["worse"] += after > before
        counts["compared"] += before < math.inf
    assert counts["compared"] >= 20
    assert counts["worse"] >= 5
