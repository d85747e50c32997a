"""Problems across conditions against exhaustive search. SPOTFLOW_EXAMPLES=200 tries more of each kind."""

import math
from dataclasses import replace

import numpy as np
import pytest

from spotflow.placement.across import ConditionOptimum, combine_conditions, has_benefit
from spotflow.placement.problem import GOAL_STATISTICS, SolveOptions
from spotflow.placement.solve import solve
from spotflow.placement.solvers.catalogue import refusals
from tests.placement.oracle import (
    BUDGETS,
    examples,
    feasible_placements,
    random_problem,
    random_table,
    value_of,
)

GOALS = (*GOAL_STATISTICS, *BUDGETS)
HOWS = ("mean", "worst", "robust")


class Case:
    """One to three conditions, and what each placement that meets the bounds in all of them is worth."""

    def __init__(self, rng, how, objective, bounded, imperfect):
        nodes, incidents, count = int(rng.integers(3, 8)), int(rng.integers(2, 12)), rng.choice([1, 2, 2, 3])
        self.tables = [random_table(rng, nodes, incidents) for _ in range(count)]
        # Each bound is drawn for every condition, and the loosest counts, so that many can be met.
        seed = rng.integers(1 << 30)
        drawn = [
            random_problem(np.random.default_rng(seed), table, objective, bounded, imperfect=imperfect)
            for table in self.tables
        ]
        bounds = zip(*(each.bounds for each in drawn), strict=True)
        plain = replace(drawn[0], bounds=tuple(max(each, key=lambda pair: pair[1]) for each in bounds))
        if imperfect and rng.random() < 0.5:
            plain = replace(plain, detection=np.full(nodes, rng.choice([0.5, 0.9])))
        goal = plain.objective
        self.how = how = "worst" if how == "robust" and not has_benefit(goal) else how
        weights = [1.0, *rng.choice([0, 0.2, 1, 3], count - 1)]

        alone = [
            {
                frozenset(each): value_of(table, plain, goal, each)
                for each in feasible_placements(table, plain)
            }
            for table in self.tables
        ]
        reach = [
            ConditionOptimum(value_of(table, plain, goal, ()), min(values.values(), default=0.0))
            for table, values in zip(self.tables, alone, strict=True)
        ]

        def worth(values):
            if how == "robust":
                return 1 - min(1, *(each.kept(value) for each, value in zip(reach, values, strict=True)))
            return max(values) if how == "worst" else np.average(values, weights=weights)

        everywhere = set.intersection(*map(set, alone))
        self.values = {sensors: worth([each[sensors] for each in alone]) for sensors in everywhere}
        self.best = min(self.values.values(), default=None)
        self.problem = combine_conditions(plain, how, dict(enumerate(weights)), dict(enumerate(reach)))
        # What a study starts from: each condition's own best placement, and its value as a bound.
        bests = [reach[part.condition].best if alone[part.condition] else -math.inf for part in self.parts]
        self.start = {
            "known": [sorted(min(each, key=each.get)) for each in alone if each],
            "lower": self.problem.objective.combine(bests),
        }

    @property
    def parts(self):
        return self.problem.objective.parts

    def check(self, solution):
        slack = 1e-7 * (1 if self.how == "robust" else abs(self.best or 0))
        if solution.status == "infeasible":
            assert self.best is None
        if self.best is not None and solution.lower_bound is not None:
            assert solution.lower_bound <= self.best + 1.01 * slack
        if solution.value is not None:
            value = self.values[frozenset(solution.sensors)]
            assert math.isclose(solution.value, value, rel_tol=1e-9, abs_tol=slack / 100)
        if solution.status == "optimal":
            assert solution.value <= self.best + 1.01 * slack


@pytest.fixture(params=["searching", "unaided", "large"])
def setting(request, monkeypatch):
    """The search finds most small optima at once, which would hide a bound that is too high."""
    if request.param != "searching":
        monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.explore", lambda *_: None)
        monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.polish", lambda *_: None)
    if request.param == "large":
        monkeypatch.setattr("spotflow.placement.state.solver_run._LARGE", 0)
    return request.param


@pytest.mark.slow
@pytest.mark.parametrize("imperfect", [False, True])
@pytest.mark.parametrize("how", HOWS)
def test_mip_proves_means_and_budgets(how, imperfect, setting):
    for rng in examples(6, how, imperfect, setting):
        kinds = ["mean", *BUDGETS] if imperfect else GOALS
        objective = rng.choice(["mean", "mean", "mean", *BUDGETS])
        bounded = [rng.choice(BUDGETS), *rng.choice(kinds, rng.integers(3))]
        case = Case(rng, how, objective, bounded, imperfect)
        solver = "auto" if "dec" in case.problem.measures else "mip"
        solution = solve(case.tables, case.problem, solver, **(case.start if rng.random() < 0.5 else {}))
        case.check(solution)
        assert solution.status == ("infeasible" if case.best is None else "optimal")


@pytest.mark.slow
@pytest.mark.parametrize("imperfect", [False, True])
@pytest.mark.parametrize("how", HOWS)
def test_auto_proves_any_goal_on_a_small_table(how, imperfect, setting):
    for rng in examples(6, how, imperfect, setting, "auto"):
        bounded = [rng.choice(BUDGETS), *rng.choice(GOALS, rng.integers(3))]
        case = Case(rng, how, rng.choice(GOAL_STATISTICS), bounded, imperfect)
        start = case.start if rng.random() < 0.5 else {}
        solution = solve(case.tables, case.problem, "auto", SolveOptions(starts=2), **start)
        case.check(solution)
        assert solution.status == ("infeasible" if case.best is None else "optimal")


@pytest.mark.slow
@pytest.mark.parametrize("how", HOWS)
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("grasp", {"starts": 3}),
        ("greedy", {}),
        ("lagrangian", {}),
        ("auto", {"gap": 0.1, "starts": 1}),
        ("auto", {"bound_only": True, "starts": 1}),
    ],
    ids=str,
)
def test_what_stops_short_of_a_proof_tells_the_truth(solver, options, how):
    answered, options = 0, SolveOptions(**options)
    for rng in examples(12, solver, options.gap, options.bound_only, how):
        kinds = {"greedy": BUDGETS, "lagrangian": ["mean", *BUDGETS]}.get(solver, GOALS)
        objective = rng.choice(GOALS) if kinds is GOALS else "mean"
        case = Case(rng, how, objective, ["ns", rng.choice(kinds)], rng.random() < 0.3)
        if not refusals(case.problem, solver, options):
            solution = solve(case.tables, case.problem, solver, options)
            case.check(solution)
            assert not options.gap or case.best is None or solution.gap <= options.gap + 1e-12
            answered += (solution.value, solution.lower_bound) != (None, None)
    assert answered >= 5
