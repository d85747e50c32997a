"""HiGHS beside a user's own solves, and when it reports an error."""

import gc
import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

from spotflow.errors import SpotflowError
from spotflow.placement.backends import highs as backend
from spotflow.placement.backends.program import FAILED
from spotflow.placement.solve import solve
from tests.kit import wait_for
from tests.placement.oracle import check_claims, knotty_table, problem

TABLE = knotty_table(14, 30)
# One is proved by the growing LP, and the other by a whole model.
PROBLEMS = (problem("ec", ns=3), problem("ns", ec_worst=3))


def ours():
    return [solve(TABLE, each, "mip") for each in PROBLEMS]


def theirs():
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 2)
    highs.addVars(1, np.zeros(1), np.ones(1))
    return highs.run()


@pytest.mark.slow
@pytest.mark.parametrize("steps", [(theirs, ours, theirs), (ours, theirs, ours)], ids=["after", "before"])
def test_a_users_own_solves_and_ours_leave_each_other_alone(steps):
    expected = {ours: ours(), theirs: highspy.HighsStatus.kOk}
    assert [solution.status for solution in expected[ours]] == ["optimal", "optimal"]
    # In new threads, as HiGHS remembers what each has done.
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: [step() for step in steps], range(3)))
    assert results == [[expected[step] for step in steps]] * 3


@pytest.mark.slow
def test_no_thread_is_left_behind():
    ours()
    gc.collect()
    wait_for(lambda: not any(thread.name.startswith("highs") for thread in threading.enumerate()), 30)


@pytest.mark.slow
@pytest.mark.parametrize("asked", PROBLEMS, ids=["growing", "whole"])
def test_a_solve_that_fails_is_noted_and_proves_nothing_false(asked, monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)
    solution = solve(TABLE, asked, "mip")
    check_claims(TABLE, asked, solution)
    assert solution.notes == (FAILED,)


@pytest.mark.parametrize(
    "method",
    [
        "addCols",
        "addRows",
        "addVars",
        "changeColsBounds",
        "changeColsCost",
        "changeColsIntegrality",
        "clearSolver",
    ],
)
def test_a_refused_change_is_an_error(method, monkeypatch):
    monkeypatch.setattr(highspy.Highs, method, lambda *_: highspy.HighsStatus.kError)
    with pytest.raises(SpotflowError, match="HiGHS refused"):
        ours()


def test_a_refused_option_is_named(monkeypatch):
    monkeypatch.setitem(backend._OPTIONS, "threads", -1)
    with pytest.raises(SpotflowError, match="HiGHS refused the option threads = -1"):
        ours()
