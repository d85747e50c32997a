"""What surrounds the solvers: refusals, reductions, stopping, threads and table layouts."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from spotflow.errors import InputError
from spotflow.placement.evaluate import evaluate
from spotflow.placement.problem import Aggregation, Reduction, Size, SolveOptions, Unmet
from spotflow.placement.solve import solve
from spotflow.placement.solvers.catalogue import SOLVERS, refusals
from spotflow.placement.state.stopping import STOPPED, TIMED_OUT
from tests.placement.oracle import check_claims, examples, problem, random_problem, random_table, table_of

PAIR = table_of([({0: 1, 2: 5}, 10), ({1: 2, 2: 5}, 10)], nodes=4)


@pytest.fixture(scope="module")
def tangled():
    """A table with no structure, on which every solver has work to do."""
    rng = np.random.default_rng(5)
    incidents = [
        (dict(zip(rng.permutation(11)[:5].tolist(), np.sort(rng.uniform(0, 90, 5)), strict=True)), 100)
        for _ in range(20)
    ]
    return table_of(incidents, nodes=11)


@pytest.mark.parametrize(
    ("asked", "solver", "options", "message"),
    [
        (problem("ec", ns=1), "grsap", {}, "Did you mean 'grasp'"),
        (problem("ec_tce", ns=1), "greedy", {}, "objective ec_tce\n    Use auto or mip or grasp."),
        (problem("ec", ec_worst=5), "lagrangian", {}, "cannot handle a bound on ec_worst"),
        (problem("ec_tce", {"detection": np.ones(4)}), "mip", {}, "ec_tce with imperfect sensors"),
        (problem("dec", ns=1), "auto", {}, "least with no sensors"),
        (problem("cost", ec=5), "auto", {}, "no costs are given"),
        (problem("ec", {"fixed": (0, 1)}, ns=1), "auto", {}, "2 sensors are fixed"),
        (problem("ec", {"fixed": (0,), "costs": np.full(4, 2.0)}, cost=1), "auto", {}, "sensors cost 2"),
        (problem("ec", {"fixed": (0,), "infeasible": (0,)}), "auto", {}, "both fixed and infeasible"),
        (problem("ec", {"fixed": (4,)}), "auto", {}, "no node at position 4"),
        (problem("ec", {"costs": np.ones(3)}), "auto", {}, "3 costs for 4 nodes"),
        (problem("ec", {"costs": -np.ones(4)}), "auto", {}, "not negative"),
        (problem("mc"), "auto", {}, "no impacts for 'mc'"),
        (problem("ec", ns=-1), "auto", {}, "must not be negative"),
        (problem("ns", ec=float("nan")), "auto", {}, "finite number"),
        (problem("ec", {"aggregation": {"mc": Aggregation()}}), "auto", {}, "neither minimised nor bounded"),
        (problem("ec", {"reduce": Reduction(keep_threshold=11)}), "auto", {}, "keeps no incident"),
        (problem("ec", {"reduce": Reduction(keep_count=1)}), "mip", {"bound_only": True}, "with reduce"),
        (problem("ec"), "grasp", {"gap": 0.1}, "cannot handle a gap"),
        (problem("ec"), "greedy", {"bound_only": True}, "cannot handle bound_only"),
        (problem("ec"), "mip", {"starts": 3}, "cannot handle a number of starts"),
        (problem("ec"), "auto", {"backend": "cbc"}, "cannot handle the backend 'cbc'\n    Use mip."),
        (problem("ec"), "mip", {"backend": "hihgs"}, "not installed\n    Did you mean 'highs'"),
        (problem("ec"), "mip", {"gap": 5}, "1% is 0.01"),
        (problem("ec"), "mip", {"time_limit": 0}, "above 0"),
    ],
)
def test_refusals(asked, solver, options, message):
    with pytest.raises(InputError, match=message):
        solve(PAIR, asked, solver, SolveOptions(**options))


def test_refusals_come_all_at_once():
    assert len(refusals(problem("dec_tce", {"gamma": 2}), "greedy", SolveOptions(seed=-1))) == 5


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_an_impact_that_is_not_a_number_is_refused(bad):
    with pytest.raises(InputError, match="an impact of ec is not a finite number"):
        solve(table_of([({0: bad}, 10), ({1: 1}, 10)], nodes=2), problem("ec", ns=1))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_sensor_that_helps_nothing_is_left_out_unless_fixed(solver):
    assert solve(PAIR, problem("ec", ns=4), solver).sensors == (0, 1)
    assert solve(PAIR, problem("ec", {"fixed": (3,)}, ns=4), solver).sensors == (0, 1, 3)
    assert solve(PAIR, problem("ec", ns=0), solver).value == 10


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_table_with_no_witness(solver):
    solution = solve(table_of([({}, 3), ({}, 5)], nodes=2), problem("ec", ns=1), solver)
    assert (solution.status, solution.sensors, solution.value) == ("optimal", (), 4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_costs_that_add_up_to_the_budget_fit(solver):
    solution = solve(PAIR, problem("ec", {"costs": np.array([0.1, 0.2, 9, 9])}, cost=0.3), solver)
    assert (solution.sensors, solution.cost) == ((0, 1), pytest.approx(0.3))


def test_bounds_that_conflict_are_each_given_their_best_under_the_other():
    table = table_of([({0: 0, 1: 6}, 10), ({0: 9, 1: 6}, 10)], nodes=2)
    solution = solve(table, problem("ec_median", ns=1, ec=5, ec_worst=7), "mip")
    assert solution.status == "infeasible"
    assert solution.unmet == (Unmet("ec_mean", 5, 6, proved=True), Unmet("ec_worst", 7, 9, proved=True))


REDUCTIONS = [
    {"aggregation": {"ec": Aggregation(percent=0.4)}},
    {"aggregation": {"ec": Aggregation(ratio=0.2, distinguish_detection=True)}},
    {"reduce": Reduction(aggregate_incidents=True)},
    {"reduce": Reduction(keep_percent=80), "weights": np.arange(1.0, 13)},
]


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["mip", "grasp"])
@pytest.mark.parametrize("reduction", REDUCTIONS)
def test_a_reduced_solve_claims_only_what_holds_on_the_whole_table(reduction, solver):
    for rng in examples(15, solver, list(reduction)):
        table = random_table(rng, nodes=5, incidents=12)
        asked = random_problem(rng, table, "any", ["ns", "any"])
        asked = replace(asked, objective=replace(asked.objective, measure="ec"), **reduction)
        solution = solve(table, asked, solver)
        best = check_claims(table, asked, solution)
        assert solver == "grasp" or (solution.value is None) == (best is None)
        assert (solution.size.incidents_before, solution.size.rows_before) == (12, table.row_count)


def test_a_reduction_reports_its_size_and_the_true_value():
    table = table_of([({0: 1, 1: 2}, 100), ({1: 0, 2: 1}, 50), ({2: 1}, 40)], nodes=3)
    settings = {"reduce": Reduction(keep_count=2), "aggregation": {"ec": Aggregation(threshold=1)}}
    solution = solve(table, problem("ec", settings, ns=1), "mip")
    assert (solution.sensors, solution.value, solution.size) == ((1,), 14, Size(3, 2, 5, 2))
    assert solution.notes == ("Solved on the reduced table, where ec_mean is 1.5.",)


def test_merging_equal_witnesses_keeps_the_proof(tangled):
    plain = solve(tangled, problem("ec", ns=3), "mip")
    merged = solve(tangled, problem("ec", {"aggregation": {"ec": Aggregation()}}, ns=3), "mip")
    assert replace(merged, size=None) == plain


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_stop_keeps_the_best_so_far(tangled, solver):
    stop, values = threading.Event(), []

    def progress(value, _):
        values.append(value)
        if value < 100:
            stop.set()

    solution = solve(tangled, problem("ec", ns=3), solver, progress=progress, stop=stop)
    assert (solution.status, solution.finished, solution.notes) == ("feasible", False, (STOPPED,))
    assert solution.value == min(values) == evaluate(tangled, solution.sensors)["ec"]["mean"] < 100


def test_ctrl_c_keeps_the_best_so_far(tangled):
    def progress(value, _):
        if value < 100:
            raise KeyboardInterrupt

    solution = solve(tangled, problem("ec", ns=3), progress=progress)
    assert (len(solution.sensors), solution.finished, solution.notes) == (1, False, (STOPPED,))


@pytest.mark.slow
@pytest.mark.parametrize(
    "asked",
    [
        problem("ec", ns=3, ec_worst=99),
        problem("ec_cvar", {"gamma": 0.3}, ns=3),
        problem("ec_median", ns=3),
        problem("ns", {"infeasible": (0, 1)}, ec=50),
    ],
    ids=lambda asked: asked.objective.name,
)
def test_whenever_the_time_runs_out_the_answer_is_true(tangled, asked, monkeypatch):
    """The clock moves a second each time that it is read."""
    ticks = itertools.count()
    monkeypatch.setattr("spotflow.placement.state.stopping.time", SimpleNamespace(monotonic=ticks.__next__))
    assert solve(tangled, asked, "mip", SolveOptions(time_limit=1e9)).finished
    whole = next(ticks)
    for share in (0.001, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9):
        solution = solve(tangled, asked, "mip", SolveOptions(time_limit=share * whole))
        check_claims(tangled, asked, solution)
        assert not solution.finished
        assert TIMED_OUT in solution.notes


def test_progress_only_narrows(tangled):
    reports = []
    solution = solve(tangled, problem("ec_cvar", {"gamma": 0.3}, ns=3), progress=lambda *r: reports.append(r))
    values, bounds = [value for value, _ in reports], [bound for _, bound in reports if bound is not None]
    assert values == sorted(values, reverse=True)
    assert bounds == sorted(bounds)
    assert (values[-1], bounds[-1]) == pytest.approx((solution.value, solution.value), rel=1e-7)


def test_auto_says_when_its_effort_gave_no_proof(tangled, monkeypatch):
    monkeypatch.setattr("spotflow.placement.solvers.auto._EFFORT", 1e4)
    asked = problem("ec_cvar", {"gamma": 0.3}, ns=3)
    solution = solve(tangled, asked)
    check_claims(tangled, asked, solution)
    assert (solution.status, solution.finished) == ("feasible", True)
    assert "default effort" in solution.notes[0]
    assert solve(tangled, asked, options=SolveOptions(gap=1e-3)).gap <= 1e-3


@pytest.mark.slow
def test_threads_give_the_answers_of_one(tangled):
    asks = [(problem("ec", ns=3), solver) for solver in SOLVERS]
    asks += [(problem(goal, {"gamma": 0.3}, ns=4), "mip") for goal in ("ec_cvar", "ec_var", "ec_worst")]
    alone = [solve(tangled, *ask) for ask in asks]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda ask: solve(tangled, *ask), 2 * asks)) == 2 * alone


@pytest.mark.parametrize("width", [np.uint16, np.int32])
@pytest.mark.parametrize("mode", ["c", "r"])
def test_a_mapped_table_is_solved_alike(tangled, tmp_path, width, mode):
    def mapped(name, array):
        np.save(tmp_path / name, array)
        return np.load(tmp_path / f"{name}.npy", mmap_mode=mode)

    table = replace(
        tangled,
        indptr=mapped("indptr", tangled.indptr),
        witness=mapped("witness", tangled.witness.astype(width)),
        values={"ec": mapped("ec", tangled.values["ec"])},
        undetected={"ec": mapped("undetected", tangled.undetected["ec"])},
    )
    for settings in ({}, REDUCTIONS[0], REDUCTIONS[2]):
        assert solve(table, problem("ec", settings, ns=3)) == solve(tangled, problem("ec", settings, ns=3))


def test_a_table_read_in_pieces_is_solved_alike(tangled, monkeypatch):
    whole = solve(tangled, problem("ec", ns=3))
    monkeypatch.setattr("spotflow.placement.state.ranking._PIECE", 7)
    monkeypatch.setattr("spotflow.data.table._PIECE", 7)
    assert solve(tangled, problem("ec", ns=3)) == whole


def test_auto_settles_a_small_problem_with_imperfect_sensors(tangled):
    detection = np.linspace(0.2, 0.9, 11)
    asked = replace(problem("ec_cvar", ns=2), detection=detection)
    pairs = itertools.combinations(range(11), 2)
    best = min(evaluate(tangled, pair, detection=detection)["ec"]["cvar"] for pair in pairs)
    solution = solve(tangled, asked, "auto")
    assert (solution.status, solution.value) == ("optimal", pytest.approx(best))
