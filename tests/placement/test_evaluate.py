import subprocess
import sys

import numpy as np
import pytest

from spotflow.errors import InputError
from spotflow.placement.evaluate import detected_share, evaluate, greedy_order, incident_values
from spotflow.placement.problem import Goal
from spotflow.placement.statistics import STATISTICS, statistic
from tests.placement.oracle import examples, random_table, statistic_of, table_of, values_of

TWO = table_of([({0: 4, 1: 2}, 10), ({1: 6}, 20)], nodes=3)


def test_statistics_by_hand():
    values = np.array([40.0, 10, 30, 20, 30])
    results = {name: statistic(name, values, np.ones(5), 0.3) for name in STATISTICS}
    # The tail starts at the second 30, and cvar takes only half of that incident.
    expected = {"min": 10, "mean": 26, "q1": 20, "median": 30, "q3": 30, "var": 30, "tce": 35, "worst": 40}
    assert results == pytest.approx(expected | {"cvar": 110 / 3})


def test_the_least_impact_counts_but_imperfect_sensors_go_in_time_order():
    assert incident_values(TWO, "ec", [0, 1]).tolist() == [2, 6]
    detection = np.array([0.5, 0.25, 1])
    assert incident_values(TWO, "ec", [0, 1], detection).tolist() == [2 + 0.25 + 3.75, 1.5 + 15]
    assert detected_share(TWO, [0, 1], detection=detection) == (0.625 + 0.25) / 2
    assert detected_share(TWO, [0], weights=np.array([1.0, 3])) == 0.25


@pytest.mark.parametrize("imperfect", [False, True])
def test_every_statistic_agrees_with_its_definition(imperfect):
    for rng in examples(60, imperfect):
        table, gamma = random_table(rng), rng.choice([0.05, 0.25, 0.5, 1])
        sensors = np.flatnonzero(rng.random(len(table.nodes)) < 0.5).tolist()
        detection = rng.choice([0, 0.3, 1], len(table.nodes)) if imperfect else None
        for measure, results in evaluate(table, sensors, gamma=gamma, detection=detection).items():
            values = values_of(table, measure, sensors, detection)
            expected = {name: statistic_of(name, values, table.weights, gamma) for name in STATISTICS}
            assert {name: results[name] for name in STATISTICS} == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize("imperfect", [False, True])
def test_greedy_order_adds_the_best_sensor_each_time(imperfect):
    for rng in examples(40, imperfect):
        table, measure = random_table(rng), rng.choice(["ec", "mc", "vc", "dec"])
        waiting, placed = rng.permutation(len(table.nodes)).tolist(), []
        detection = rng.choice([0, 0.3, 1], len(table.nodes)) if imperfect else None
        for sensor, mean in greedy_order(table, measure, waiting.copy(), detection=detection):
            outcomes = {each: values_of(table, measure, [*placed, each], detection) for each in waiting}
            means = {each: statistic_of("mean", outcomes[each], table.weights, 1) for each in waiting}
            assert (mean, mean) == pytest.approx((means[sensor], min(means.values())), rel=1e-9, abs=0)
            placed.append(waiting.pop(waiting.index(sensor)))
        assert not waiting


def test_a_greedy_tie_goes_to_the_sensor_listed_first():
    table = table_of([({0: 1, 1: 1}, 5)], nodes=2)
    assert greedy_order(table, "ec", [1, 0]) == [(1, 1), (0, 1)]
    assert greedy_order(table, "ec", [0, 1]) == [(0, 1), (1, 1)]


@pytest.mark.parametrize(
    ("sensors", "settings", "message"),
    [
        ([3], {}, "no node at position 3"),
        ([-1], {}, "no node at position -1"),
        ([0], {"measures": ["mc"]}, "no impacts for 'mc', only for ec"),
        ([0], {"gamma": 0}, "gamma must be above 0"),
        ([0], {"weights": np.ones(3)}, "3 weights for 2 incidents"),
        ([0], {"weights": np.array([1, np.nan])}, "not negative"),
        ([0], {"weights": np.zeros(2)}, "no incident has a weight"),
        ([0], {"detection": np.ones(2)}, "2 detection probabilities for 3 nodes"),
        ([0], {"detection": np.full(3, 75.0)}, "from 0 to 1"),
    ],
)
def test_bad_input_is_refused(sensors, settings, message):
    with pytest.raises(InputError, match=message):
        evaluate(TWO, sensors, **settings)


def test_goals_are_read_by_name():
    assert [Goal.parse(text).name for text in ("ec", "td_worst", "ns")] == ["ec_mean", "td_worst", "ns"]
    with pytest.raises(InputError, match="Did you mean 'ec_worst'"):
        Goal.parse("ec_wrost")


def test_stating_a_problem_loads_no_solver():
    code = (
        "import sys, spotflow.placement.solvers, spotflow.placement.pareto, spotflow.placement.export;"
        "print([name for name in ('numba', 'highspy', 'pyomo', 'pandas') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("confirmations", [2, 3])
def test_confirmations_take_the_kth_least_impact(confirmations):
    for rng in examples(20, "confirmed", confirmations):
        table = random_table(rng, nodes=7, whole=True)
        sensors = rng.permutation(7)[:5].tolist()

        def mean_of(measure, placed, needed=confirmations, table=table):
            return np.average(values_of(table, measure, placed, None, needed), weights=table.weights)

        values = incident_values(table, "vc", sensors, confirmations=confirmations)
        assert values.tolist() == values_of(table, "vc", sensors, None, confirmations)
        assert evaluate(table, sensors, confirmations=confirmations)["mc"]["mean"] == pytest.approx(
            mean_of("mc", sensors)
        )
        assert detected_share(table, sensors, confirmations=confirmations) == pytest.approx(
            1 - mean_of("nfd", sensors)
        )
        placed = []
        for sensor, value in greedy_order(table, "vc", sensors, confirmations=confirmations):
            needed = min(confirmations, len(placed) + 1)
            least = min(mean_of("vc", [*placed, each], needed) for each in sensors if each not in placed)
            placed.append(sensor)
            assert (mean_of("vc", placed, needed), value) == pytest.approx((least, mean_of("vc", placed)))


def test_confirmations_are_refused_with_imperfect_sensors():
    with pytest.raises(InputError, match="confirmations cannot be used with imperfect sensors"):
        evaluate(TWO, [0, 1], detection=np.ones(3), confirmations=2)
