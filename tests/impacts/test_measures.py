"""Each measure by hand, and beside a plain NumPy version of its definition."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spotflow.data.health import HealthModel, Probit, Sigmoid, Yardstick
from spotflow.data.incidents import Incidents
from spotflow.data.steps import ReportSteps
from spotflow.errors import InputError
from spotflow.impacts.collect import trace_series
from spotflow.impacts.exposure import build_exposure
from spotflow.impacts.health import drinks, population
from spotflow.impacts.traces import Views
from tests.transport.models import HOUR, UNITS, Model, mean_impact, street, town

GALLON = 3.785411784
PULSE = [("A", "MASS", 120, 600, 1500)]
"""0.1 mg/L at A in steps 3 to 5, and 0.05, 0.1, 0.1, 0.05 at B in steps 5 to 8. Each draws 3,000 L a step."""


def rows(table, measure):
    """Of the first incident."""
    names = [table.nodes[node] for node in table.witness[: table.indptr[1]]]
    return dict(zip(names, table.values[measure].tolist(), strict=False)) | {
        None: table.undetected[measure][0]
    }


@pytest.fixture(scope="module", params=["linear", "epanet"])
def model(request):
    return Model(street(), request.param)


@pytest.mark.parametrize(
    ("measure", "response_time", "at_a", "at_b", "undetected"),
    [
        ("mc", 0, 0, 1050, 1800),
        ("vc", 0, 0, 12000, 21000),
        ("ec", 0, 0, 300, 300),
        ("td", 0, 0, 15, 110),
        ("nfd", 0, 0, 0, 1),
        ("dmc", 0, 0, 1050, 0),
        ("dtd", 0, 0, 15, 0),
        ("mc", 300, 300, 1350, 1800),
        ("mc", 301, 600, 1650, 1800),
        ("mc", 10**9, 1800, 1800, 1800),
        ("td", 600, 0, 15, 110),
    ],
)
def test_by_hand(model, measure, response_time, at_a, at_b, undetected):
    table = model.run(model.incidents(PULSE)).table(measure, response_time=response_time)
    assert table.seconds.tolist() == [600, 1500] and table.end.tolist() == [7200]
    assert rows(table, measure) == pytest.approx({"A": at_a, "B": at_b, None: undetected}, rel=1e-4)


def test_the_detection_limit_moves_witnesses_but_not_curves(model):
    late, never = (model.run(model.incidents(PULSE), limit).table("mc") for limit in (0.07, 0.2))
    assert rows(late, "mc") == pytest.approx({"A": 0, "B": 1350, None: 1800}, rel=1e-4)
    assert rows(never, "mc") == pytest.approx({"A": 0, None: 1800}, rel=1e-4)


def test_a_source_witnesses_at_the_last_step_that_ends_by_its_start(model):
    table = model.run(model.incidents([("B", "MASS", 1, 899, 1000)])).table("td")
    assert table.seconds.tolist() == [600]
    assert rows(table, "td") == pytest.approx({"B": 0, None: (7200 - 899) / 60})


def test_a_later_source_may_be_reached_before_it_starts(model):
    incidents = model.incidents(*([*PULSE, ("B", "MASS", 1, start, 7200)] for start in (900, 6000)))
    assert model.run(incidents).table("td").seconds.tolist() == [600, 900, 600, 1500]


def test_an_incident_that_releases_nothing_is_flagged(model):
    run = model.run(model.incidents([("A", "CONCEN", 5, 0, HOUR)], PULSE))
    assert run.traces.released.tolist() == [False, True]
    assert rows(run.table("mc"), "mc") == {"A": 0, None: 0}


@pytest.mark.parametrize(
    ("pipe", "counted"), [("A C 50 100 100", 50), ("C A 50 100 100", 0), ("A C 50 100 100 0 CLOSED", 0)]
)
@pytest.mark.parametrize("units", ["LPS", "LPM", "CMD"])
def test_a_pipe_to_a_dead_end_points_the_way_it_is_drawn(pipe, counted, units):
    model = Model(street(f"Units {units}\n[JUNCTIONS]\nC 0 0\n[PIPES]\nstub {pipe}"))
    assert model.run(model.incidents(PULSE)).traces.curves["ec"][0, 2:5].tolist() == [0, *[300 + counted] * 2]


@pytest.mark.slow
@pytest.mark.parametrize("units", UNITS)
def test_every_flow_unit_gives_the_same_impacts(units):
    def impacts(units):
        model = Model(town(units=units))
        health = HealthModel(0.003 / UNITS[units][0], 2, "demand", Probit(1, 0.1), dose_threshold=0.02)
        return model.run(model.quarterly(), 1e-6, health).table("mc", "ec", "vc", "td", "pe")

    ours, metric = impacts(units), impacts("LPS")
    for name in ("indptr", "witness", "seconds"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(metric, name))
    scale = {} if UNITS[units][1] else {"ec": 0.3048, "vc": GALLON}
    for measure in ours.measures:
        for sensors in ("", "B", "D end"):
            value = mean_impact(ours, measure, sensors) * scale.get(measure, 1)
            # EPANET's own factors have five digits, and its acre-foot is 1.2e-4 off.
            assert value == pytest.approx(mean_impact(metric, measure, sensors), rel=1e-3)


def sigmoid(curve, dose):
    e = math.exp(-dose / curve.tau)
    return curve.a * (1 + curve.m * e) / (1 + curve.n * e)


def probit(curve, dose):
    return 0.5 * math.erfc(-curve.beta * math.log10(dose / curve.ld50) / math.sqrt(2)) if dose else 0.0


CURVES = [Sigmoid(1, -1, -0.9899, 5), Sigmoid(0.8, 0, 20, 0.01), Probit(2, 0.01), Probit(0.3, 40)]


@pytest.mark.parametrize("body_mass", [None, 70])
@pytest.mark.parametrize("curve", CURVES, ids=str)
def test_health_by_hand(model, curve, body_mass):
    """2,500 people at each node drink 0.01 L a step: 0.003 mg in all, of which B has 0.0005 at step 5."""
    health = HealthModel(0.004, 2.88, "demand", curve, body_mass, fatality_rate=0.25, dose_threshold=0.001)
    table = model.run(model.incidents(PULSE), health=health).table("pe", "pd", "pk", "dpk")

    def exposed(*doses):
        share = sigmoid if isinstance(curve, Sigmoid) else probit
        return sum(2500 * share(curve, dose / (body_mass or 1)) for dose in doses)

    pe = {"A": exposed(0, 0), "B": exposed(0.003, 0.0005), None: exposed(0.003, 0.003)}
    assert rows(table, "pe") == pytest.approx(pe, rel=1e-3)
    assert rows(table, "pk") == pytest.approx({node: 0.25 * people for node, people in pe.items()}, rel=1e-3)
    assert rows(table, "dpk") == rows(table, "pk") | {None: 0}
    assert rows(table, "pd") == {"A": 0, "B": 2500, None: 5000}  # body mass or not


def test_a_population_by_node_and_five_drinks_a_day():
    """From 6:40, the drink at 7:00 falls in step 4. Then only A is contaminated."""
    model, curve = Model(street("[TIMES]\nStart ClockTime 6:40 AM")), Probit(1, 0.04)
    health = HealthModel({"A": 70, "B": 900}, 2, "fixed5", curve)
    pe = model.run(model.incidents(PULSE), health=health).traces.curves["pe"][0]
    np.testing.assert_allclose(pe, [0] * 4 + [70 * probit(curve, 0.4 * 0.1)] * 21, rtol=1e-4)


def test_five_drinks_come_round_each_day():
    steps = Model(town("[TIMES]\nStart ClockTime 12:00 PM")).steps
    litres = drinks(steps.ends, steps.clock)
    assert (steps.ends[litres > 0] / HOUR).tolist() == [3, 6, 19, 21.5, 24, 27, 30]
    assert set(litres) == {0, 1}


def test_population_from_demand_is_rounded_and_leaves_out_wells():
    model = Model(town(), duration=16 * HOUR)
    people = dict(zip(model.nodes, population(0.03, model.steps), strict=True))
    assert (people["A"], people["B"]) == (132, 296)  # 131.67 and 296.25
    assert people["well"] == people["T"] == people["R"] == people["in"] == 0


def test_a_population_at_an_unknown_node(model):
    with pytest.raises(InputError, match="node 'Z'"):
        model.exposure(health=HealthModel({"Z": 1}, 2, "demand", CURVES[0]))


@given(st.integers(0, 10**6), st.sampled_from(CURVES), st.sampled_from([0, 1e-3]))
def test_against_the_definitions(seed, curve, limit):
    """Random concentrations and flows at 70 nodes, of which the last two are tanks."""
    random, shape = np.random.default_rng(seed), (9, 70)
    start, end = random.integers(0, 70, (2, 90))
    length = random.uniform(1, 99, 90) * (random.random(90) < 0.9)
    demand = random.uniform(-0.1, 3, shape) * (random.random(shape) < 0.8)
    flow = random.integers(-1, 2, (9, 90)).astype(float)
    values = 10 ** random.uniform(-12, 2, shape) * (random.random(shape) < 0.2)
    demand[0] = values[0] = 0
    steps = ReportSteps(tuple(map(str, range(70))), 68, start, end, length, "GPM", 600, 4800, 0, demand, flow)
    health = HealthModel(0.01, 2, "demand", curve, dose_threshold=1e-4)
    source = Incidents.of([[(0, 1, 1, 0, 1)]])
    exposure = build_exposure(steps, [Yardstick(limit, health=health, timed_extent=True)])
    (traces,) = trace_series(exposure, Views.plain(1), source, 600, [(np.arange(70), values.T)])

    gallons = demand.clip(0) * 10 * (np.arange(70) < 68)
    fed = np.where(flow > 0, values[:, start], values[:, end]) * (flow != 0) > 0
    mean = demand[1:].mean(axis=0)
    people = np.round(mean / 0.01) * (demand >= 0).all(axis=0) * (np.arange(70) < 68)
    dose = np.cumsum(values * 2 * 600 / 86400 * demand / np.where(people, mean, np.inf), axis=0)
    share = np.vectorize(lambda dose: (sigmoid if isinstance(curve, Sigmoid) else probit)(curve, dose))
    expected = {
        "mc": np.cumsum((values * gallons * GALLON).sum(axis=1)),
        "vc": np.cumsum(((values > 0) * gallons).sum(axis=1)),
        "ec": np.logical_or.accumulate(fed) @ length,
        "tec": np.cumsum(fed @ length),
        "pe": share(dose) @ people,
        "pd": (dose > 1e-4) @ people,
    }
    for name, curve_values in expected.items():
        np.testing.assert_allclose(traces.curves[name][0], curve_values, rtol=1e-9, atol=1e-7, err_msg=name)
    seen = [(int((values[:, n] > limit).argmax()), n) for n in range(1, 70) if (values[:, n] > limit).any()]
    assert list(zip(traces.step.tolist(), traces.witness.tolist(), strict=True)) == [(0, 0), *sorted(seen)]


def test_a_stored_demand_profile_gives_the_mean(model):
    steps = replace(model.steps, demand_profile=(np.array([1.0, 3.0]), np.array([]), np.array([])))
    assert population(0.5, steps).tolist() == [4, 20, 0]
