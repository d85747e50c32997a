"""The formulation in other hands: Pyomo's solvers, and exported files."""

import contextlib
import math
import os
import re
import shutil
import subprocess
import threading
from dataclasses import replace
from itertools import product

import highspy
import numpy as np
import pytest

from spotflow.errors import InputError
from spotflow.placement.backends import external
from spotflow.placement.backends.highs import GrowingLp, Highs
from spotflow.placement.backends.logs import read_ending
from spotflow.placement.backends.program import FAILED, Answer
from spotflow.placement.export import export
from spotflow.placement.problem import GOAL_STATISTICS, Reduction, Rule, SolveOptions
from spotflow.placement.search.restarts import Grasp
from spotflow.placement.solve import solve
from spotflow.placement.state.stopping import TIMED_OUT, Watch
from tests.kit import wait_for
from tests.placement.oracle import (
    BUDGETS,
    check_claims,
    examples,
    knotty_table,
    meets,
    optimum,
    problem,
    random_problem,
    random_table,
    table_of,
)
from tests.placement.purchases import random_purchase

# Greedy takes node 2 first, and is then stuck with it.
TRAP = table_of([({0: 0, 2: 4}, 10), ({1: 1, 2: 4}, 10)], nodes=4)


def require(program):
    if shutil.which(program) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")


@pytest.fixture(params=[("glpk", "glpsol"), ("cbc", "cbc")], ids=lambda pair: pair[0])
def backend(request, monkeypatch):
    """An installed backend, left to find the placement by itself."""
    require(request.param[1])
    monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.explore", lambda *_: None)
    monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.polish", lambda *_: None)
    return request.param[0]


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["mean", "cvar", "ns"])
def test_a_backend_proves_the_optimum(backend, objective):
    for rng in examples(1, backend, objective):
        table = random_table(rng, nodes=7, incidents=12)
        asked = random_problem(rng, table, objective, ["any" if objective == "ns" else "ns"])
        solution = solve(table, asked, "mip", SolveOptions(backend=backend))
        best = check_claims(table, asked, solution)
        assert solution.status == ("infeasible" if best is None else "optimal")


@pytest.mark.slow
def test_a_backend_proves_a_bound_impossible(backend):
    solution = solve(TRAP, problem("ec", ns=1, ec_worst=3), "mip", SolveOptions(backend=backend))
    assert (solution.status, solution.unmet[0].best) == ("infeasible", 4)


@pytest.mark.slow
def test_a_backend_proves_a_bound_impossible_by_the_lp_alone(backend):
    options = SolveOptions(backend=backend, bound_only=True)
    solution = solve(knotty_table(12, 20), problem("ns", ns=1, ec=2), "mip", options)
    assert (solution.status, solution.notes) == ("infeasible", ())


@pytest.mark.slow
def test_a_backend_gives_the_lp_bound(backend):
    solution = solve(TRAP, problem("ec", ns=1), "mip", SolveOptions(backend=backend, bound_only=True))
    assert (solution.status, solution.lower_bound) == ("bound_only", pytest.approx(4, rel=1e-7))


@pytest.mark.slow
@pytest.mark.parametrize("time_limit", [None, 3600])
@pytest.mark.parametrize("offset", [0, -60], ids=["positive", "negative"])
def test_a_backend_that_ends_at_its_gap_is_finished(backend, time_limit, offset):
    table = knotty_table(20, 50, offset)
    asked = problem("ec", {"fixed": (0,)}, ns=4)
    solution = solve(table, asked, "mip", SolveOptions(backend=backend, gap=0.3, time_limit=time_limit))
    check_claims(table, asked, solution)
    assert (solution.finished, solution.notes) == (True, ())
    assert solution.gap < 0.29  # the solver's own bound, and not what the gap of 0.3 implies


@pytest.mark.slow
def test_a_backend_at_its_time_limit_keeps_its_bound(backend, monkeypatch):
    """The solver gets a second for what takes it many minutes, and may overrun as it likes."""
    monkeypatch.setattr(Watch, "remaining", 1.0)
    table = knotty_table(60, 150)
    asked = problem("ec", ns=9)
    relaxed = solve(table, asked, "mip", SolveOptions(backend=backend, bound_only=True))
    solution = solve(table, asked, "mip", SolveOptions(backend=backend, time_limit=1))
    assert (solution.finished, solution.notes) == (False, (TIMED_OUT,))
    assert relaxed.lower_bound * (1 - 1e-5) <= solution.lower_bound < solution.value


@pytest.mark.slow
def test_a_backend_that_has_to_be_ended_keeps_the_bound_that_it_printed(monkeypatch):
    require("glpsol")
    stop, real = threading.Event(), external.running

    @contextlib.contextmanager
    def stopping(module, folder):
        with real(module, folder) as child:
            wait_for(lambda: "Integer optimization" in (folder / external.LOG).read_text())
            stop.set()
            yield child

    table = knotty_table(60, 150)
    asked = problem("ec", ns=9)
    relaxed = solve(table, asked, "mip", SolveOptions(backend="glpk", bound_only=True))
    monkeypatch.setattr(external, "running", stopping)
    solution = solve(table, asked, "mip", SolveOptions(backend="glpk"), stop=stop)
    assert not solution.finished
    assert relaxed.lower_bound * (1 - 1e-5) <= solution.lower_bound < solution.value


@pytest.mark.parametrize(
    ("solver", "log", "bound"),
    [
        ("glpk", "+  1002: mip =     not found yet >=              -inf        (1; 0)\n", -math.inf),
        ("glpk", "+ 18694: mip =   1.609227661e+01 >=   1.452167467e+01   9.8% (67; 246)\n", 14.521674665),
        ("glpk", "+123456: >>>>>  -1.000000000e+03 >=  -2.000000000e+03 100.0% (6; 2)\n", -2000.0000005),
        ("glpk", "+ 18694: mip =   1.609227661e+01 >=   1.452167467e+0", -math.inf),
        ("glpk", "*  4400: obj =   7.200000000e+00 inf =   0.000e+00 (9) 7\nTIME LIMIT EXCEEDED", -math.inf),
        ("cbc", "Continuous objective value is 5.40458 - 0.01 seconds\nLower bound:    6.385\n", 6.3845),
        ("cbc", "Continuous objective value is 1.2e+06 - 0.49 seconds\n", 1.15e6),
        (
            "cbc",
            "Cbc0010I After 0 nodes, 1 on tree, 16.1 best solution, best possible 6.3 (1 s)\n",
            -math.inf,
        ),
        ("scip", "Dual Bound         : +7.16224014000000e+00\n", 7.162240139999995),
    ],
)
def test_a_printed_bound_is_rounded_down(solver, log, bound):
    assert read_ending(solver, log).bound == pytest.approx(bound, rel=1e-15)


@pytest.mark.parametrize(
    ("reply", "finished", "note"),
    [({"infeasible": True, "timed_out": True}, False, TIMED_OUT), ({}, True, FAILED)],
    ids=["infeasible for lack of time", "gives up early"],
)
def test_a_backend_without_an_answer_proves_nothing_and_says_why(backend, monkeypatch, reply, finished, note):
    reply = {"solved": False, "infeasible": False, "timed_out": False} | reply
    monkeypatch.setattr(external.External, "_call", lambda *_: (reply, ""))
    solution = solve(TRAP, problem("ec", ns=1, ec=5), "mip", SolveOptions(backend=backend, time_limit=3600))
    assert (solution.status, solution.finished, solution.notes) == ("not_found", finished, (note,))


def test_a_stop_ends_the_backends_process(backend, monkeypatch):
    stop, children, start = threading.Event(), [], subprocess.Popen

    def start_and_stop(command, **settings):
        child = start(command, **settings)
        if "spotflow.placement.backends.pyomo" in command:
            children.append(child)
            stop.set()
        return child

    monkeypatch.setattr(external.subprocess, "Popen", start_and_stop)
    solution = solve(TRAP, problem("ec", ns=1), "mip", SolveOptions(backend=backend), stop=stop)
    assert (solution.status, solution.finished) == ("feasible", False)
    assert [child.returncode not in (None, 0) for child in children] == [True]


def read_and_solve(path):
    """The exported model's optimum and sensors, or None."""
    highs = highspy.Highs()
    for option, value in {"output_flag": False, "mip_rel_gap": 0.0}.items():
        highs.setOptionValue(option, value)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return None
    columns = zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True)
    named = [re.fullmatch(r"sensor\((\d+)\)", name) for name, value in columns if value > 0.5]
    return highs.getInfo().objective_function_value, [int(match[1]) - 1 for match in named if match]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("objective", [*GOAL_STATISTICS, *BUDGETS])
def test_an_exported_model_has_the_same_optimum(objective, suffix, tmp_path):
    for rng in examples(6, objective, suffix):
        table = random_table(rng, whole=True)
        asked = random_problem(rng, table, objective, ["ns", "any"])
        if any(goal.statistic == "tce" for goal in asked.goals):
            asked = replace(asked, weights=np.ones(table.incident_count))
        export(table, asked, tmp_path / f"model{suffix}")
        answer, best = read_and_solve(tmp_path / f"model{suffix}"), optimum(table, asked)
        assert (answer is None) == (best is None)
        if answer is not None:
            assert math.isclose(answer[0], best, rel_tol=1e-5, abs_tol=1e-5)
            assert meets(table, asked, answer[1])
            assert set(asked.fixed) <= set(answer[1])


@pytest.mark.slow
@pytest.mark.parametrize("how", ["", "mean", "worst", "robust"])
def test_an_exported_purchase_has_the_same_optimum(how, tmp_path):
    optima = []
    for rng in examples(60, "exported purchase", how):
        table, asked = random_purchase(rng, whole=True, imperfect=False, how=how)
        if any(goal.statistic == "tce" for goal in asked.goals):
            asked = replace(asked, weights=np.ones((table[0] if how else table).incident_count))
        export(table, asked, tmp_path / "model.lp")
        answer, best = read_and_solve(tmp_path / "model.lp"), optimum(table, asked)
        assert (answer is None) == (best is None)
        if answer is not None:
            assert math.isclose(answer[0], best, rel_tol=1e-5, abs_tol=1e-5)
            assert meets(table, asked, answer[1])
            optima.append(asked.confirmations)
    assert len(optima) >= 25
    assert sum(confirmations > 1 for confirmations in optima) >= 8


@pytest.mark.slow
@pytest.mark.parametrize("confirmations", [1, 2])
def test_the_loop_agrees_with_the_whole_model_where_columns_and_rules_join_late(
    confirmations, monkeypatch, tmp_path
):
    """These have too many columns for exhaustive search, or for the first LP to hold them all."""
    monkeypatch.setattr(Grasp, "explore", lambda *_: None)
    monkeypatch.setattr(Grasp, "polish", lambda *_: None)
    solved = 0
    for rng in examples(5, "late", confirmations):
        table = random_table(rng, nodes=70, incidents=20, whole=True)
        rules = [
            Rule("a rule", tuple(rng.permutation(70)[:12].tolist()), *each)
            for each in [(1,), (2,), (0, 1), (1, 2)]
        ]
        costs, yearly = rng.integers(1, 9, (2, 70)) * 1.0
        settings = {
            "costs": costs,
            "yearly_costs": yearly,
            "sites": rng.permutation(70) // 2,
            "rules": tuple(rules),
        }
        asked = problem("ec", settings | {"confirmations": confirmations}, cost=18, yearly_cost=20)
        export(table, asked, tmp_path / "model.lp")
        answer, solution = read_and_solve(tmp_path / "model.lp"), solve(table, asked, "mip")
        assert solution.status == ("infeasible" if answer is None else "optimal")
        if answer is not None:
            assert solution.value == pytest.approx(answer[0], rel=1e-5)
            solved += 1
    assert solved >= 4


@pytest.mark.slow
@pytest.mark.parametrize("confirmations", [1, 2])
def test_a_backend_heeds_types_rules_and_confirmations(backend, confirmations):
    table = table_of([({0: 0, 1: 1, 2: 2, 3: 4}, 10), ({3: 1, 2: 3, 1: 5}, 10)], nodes=5)
    settings = {"sites": np.array([0, 0, 1, 2, 3]), "rules": (Rule("zone east", (4,), 1),)}
    asked = problem("ec", settings | {"confirmations": confirmations}, ns=3)
    solution = solve(table, asked, "mip", SolveOptions(backend=backend))
    check_claims(table, asked, solution)
    assert solution.status == "optimal"


@pytest.mark.parametrize(("suffix", "flag"), [(".lp", "--lp"), (".mps", "--freemps")])
def test_glpk_reads_an_exported_model(suffix, flag, tmp_path):
    require("glpsol")
    export(TRAP, problem("ec", ns=2), tmp_path / f"model{suffix}")
    subprocess.run(
        ["glpsol", flag, f"model{suffix}", "-o", "out"], cwd=tmp_path, check=True, capture_output=True
    )
    assert re.search(r"Objective: +objective = 0\.5 \(MIN", (tmp_path / "out").read_text())


def test_the_exported_model_is_the_reduced_one(tmp_path):
    export(TRAP, problem("ec", {"reduce": Reduction(keep_count=1)}, ns=1), tmp_path / "model.lp")
    assert read_and_solve(tmp_path / "model.lp") == (0, [0])


@pytest.mark.parametrize(
    ("asked", "name", "message"),
    [
        (problem("ec", ns=1), "model.txt", "only as .lp or .mps"),
        (problem("ec", {"detection": np.ones(4)}), "model.lp", "imperfect sensors"),
        (problem("ec_tce", {"weights": np.array([1.0, 2])}), "model.lp", "tce under unequal weights"),
    ],
)
def test_what_cannot_be_exported_is_refused(asked, name, message, tmp_path):
    with pytest.raises(InputError, match=message):
        export(TRAP, asked, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["highs", "cbc"])
@pytest.mark.parametrize("objective", ["ec", "ec_cvar"])
def test_a_false_answer_of_infeasible_proves_nothing(monkeypatch, name, objective):
    require("cbc")
    for method in ("explore", "polish"):
        monkeypatch.setattr(Grasp, method, lambda *_: None)
    monkeypatch.setattr("spotflow.placement.proofs.exact.needs_whole_model", lambda _: True)
    for backend, method in product((Highs, external.External), ("relax", "solve")):
        monkeypatch.setattr(backend, method, lambda *_: Answer("infeasible", math.inf, []))
    solution = solve(TRAP, problem(objective, ns=1), "mip", SolveOptions(backend=name))
    best = optimum(TRAP, problem(objective, ns=1))
    assert solution.status == "feasible" and solution.lower_bound <= best < solution.value
    assert "wrongly called a model infeasible" in " ".join(solution.notes)


@pytest.mark.parametrize("objective", ["ec", "ec_cvar", "ec_var"])
@pytest.mark.parametrize("fault", ["no answer", "wild duals"])
def test_a_faulty_lp_cannot_make_a_false_proof(monkeypatch, objective, fault):
    sound, noise = GrowingLp.solve, np.random.default_rng(1)

    def faulty(lp):
        value, point, duals = sound(lp)
        return None if fault == "no answer" else (value + 50, point, duals + noise.normal(size=len(duals)))

    monkeypatch.setattr(GrowingLp, "solve", faulty)
    for method in ("explore", "polish"):
        monkeypatch.setattr(Grasp, method, lambda *_: None)
    for rng in examples(3, objective, fault):
        table, asked = random_table(rng, nodes=5), problem(objective, ns=2)
        assert check_claims(table, asked, solve(table, asked, "mip")) is not None
