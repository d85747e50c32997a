"""The linear and epanet engines beside a plain EPANET 2.2 loop."""

import numpy as np
import pytest

from spotflow.reading.encodings import read_text
from tests.transport.models import FOREVER, HOUR, UNITS, Model, builtin, town
from tests.transport.oracle import TYPES, epanet

EVERYWHERE = [
    [(node, "MASS", 100, HOUR, 9 * HOUR)] for node in ("in", "A", "C", "D", "well", "F", "end", "T")
]
both_engines = pytest.mark.parametrize("engine", ["linear", "epanet"])


def first_steps(values):
    return np.where(values.any(axis=1), values.argmax(axis=1), -1)


def assert_agree(ours, truth, limit=0):
    """Both by [incident, report step, node]."""
    peak = truth.max(axis=(1, 2))
    assert peak.any()
    assert (np.abs(ours - truth).max(axis=(1, 2)) <= 1e-4 * peak).all()
    ours, truth = ours > limit, truth > limit
    seen = ours.any(axis=1) | truth.any(axis=1)
    assert (first_steps(ours) == first_steps(truth))[seen].mean() >= 0.995


def check(text, incidents, engine="linear", tolerance=1e-20, limit=0, library=None, **times):
    with epanet(text, tolerance=tolerance, library=library, **times) as oracle:
        truth = np.array([oracle.concentrations(incident) for incident in incidents])
    assert_agree(Model(text, engine, **times).concentrations(*incidents), truth, limit)
    return truth


def differs(a, b):
    """That a feature is exercised: leaving it out would fail the comparison many times over."""
    return (np.abs(a - b).max(axis=(1, 2)) > 1e-2 * a.max(axis=(1, 2))).any()


@pytest.fixture(scope="module")
def plain():
    return check(town(), EVERYWHERE)


def spread_over(text, count, hours, **times):
    """Incidents at evenly spaced junctions with demand."""
    model = Model(text, duration=HOUR, **times)
    nodes = np.array(model.nodes)[model.network.has_demand]
    chosen = nodes[np.linspace(0, len(nodes) - 1, count).astype(int)]
    return [[(n, "MASS", 100, i % 4 * HOUR, (i % 4 + hours) * HOUR)] for i, n in enumerate(chosen)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count", "hours", "report_step"),
    [
        ("Net1", 8, 24, 300),
        ("Net2", 32, 55, 300),
        ("Net3", 30, 48, 300),
    ],
)
def test_the_networks_that_wntr_ships(name, count, hours, report_step):
    text = builtin(name)
    incidents = spread_over(text, count, hours // 2)
    check(text, incidents, duration=hours * HOUR, quality_step=300, report_step=report_step)


@pytest.mark.slow
def test_ky10_away_from_its_flow_cycles():
    """Pumps drive water round in circles there, in which EPANET gains mass."""
    text, times = builtin("ky10"), {"duration": 24 * HOUR, "quality_step": 300, "report_step": HOUR}
    model, incidents = Model(text, **times), spread_over(text, 12, 12)
    cycling = model.concentrations(*incidents)[:, :, model.engine.plan.departs].any(axis=(1, 2))
    assert 0 < cycling.sum() <= 8
    check(text, [one for one, apart in zip(incidents, cycling, strict=True) if not apart], **times)
    check(text, incidents[:3], "epanet", **times)


# In large networks some fronts are weaker than 1e-20, and EPANET smears those at that tolerance.
# So arrivals are compared above that level, and also at a limit of 0 with a far finer tolerance.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "engine", "tolerance", "limit"),
    [
        ("Net6", "linear", 1e-20, 1e-19),
        ("Net6", "linear", 1e-300, 0),
        ("ky4", "linear", 1e-300, 0),
        ("ky4", "epanet", 1e-300, 0),
    ],
)
def test_networks_with_very_weak_fronts(name, engine, tolerance, limit):
    text, times = builtin(name), {"duration": 24 * HOUR, "quality_step": 300, "report_step": HOUR}
    truth = check(text, spread_over(text, 4, 12), engine, tolerance, limit, **times)
    assert ((truth > 0) & (truth < 1e-20)).any()


@pytest.mark.slow
@pytest.mark.parametrize(("number", "count", "hours"), [(1, 8, 96), (2, 2, 8)])
def test_the_bwsn_networks(reference, number, count, hours):
    text = read_text(reference / "networks" / f"BWSN_Network_{number}.inp")
    times = {"duration": hours * HOUR, "quality_step": 300, "report_step": HOUR}
    check(text, spread_over(text, count, 2), tolerance=1e-300, **times)


@both_engines
@pytest.mark.parametrize("kind", TYPES)
def test_each_source_type_at_junctions_and_a_tank(kind, engine):
    truth = check(town(), [[(node, kind, 3, HOUR, 11 * HOUR)] for node in ("A", "D", "well", "T")], engine)
    # A CONCEN source needs water that enters the network at its node.
    assert truth.any(axis=(1, 2)).tolist() == [kind != "CONCEN"] * 2 + [True, True]


@both_engines
@pytest.mark.parametrize("kind", TYPES)
def test_a_source_at_a_reservoir_stops_at_its_stop_time(kind, engine):
    """EPANET's does not, but a source that stops is one that goes on, less one that starts then."""
    with epanet(town()) as oracle:
        early, late = (oracle.concentrations([("R", kind, 3, start, FOREVER)]) for start in (HOUR, 4 * HOUR))
    model = Model(town(), engine)
    ours = model.concentrations([("R", kind, 3, HOUR, 4 * HOUR)])
    assert np.abs(ours[0] - (early - late)).max() < 1e-4 * early.max()
    assert np.flatnonzero(ours[0, :, model.nodes.index("R")]).tolist() == list(range(5, 17))


@pytest.mark.parametrize("kind", TYPES)
def test_the_engines_agree_at_a_reservoir_whose_pump_stops(kind):
    text = town("[CONTROLS]\nLINK pump CLOSED AT TIME 3:07\nLINK pump OPEN AT TIME 5:22")
    incidents = [[("R", kind, 3, HOUR, stop * HOUR)] for stop in (4, 7)]
    assert_agree(*(Model(text, engine).concentrations(*incidents) for engine in ("linear", "epanet")))


@both_engines
def test_several_sources_at_once(engine):
    upstream = ("A", "FLOWPACED", 2, 0, 6 * HOUR)
    incidents = [
        [upstream, ("D", "MASS", 900, HOUR, 3 * HOUR), ("well", "CONCEN", 5, 0, 20 * HOUR)],
        [upstream, ("B", "SETPOINT", 1, HOUR, 12 * HOUR)],  # the water is first above it and then below
        [("T", "SETPOINT", 0.2, 0, FOREVER), upstream],
    ]
    check(town(), incidents, engine)


@both_engines
def test_injections_that_cover_part_of_a_step(engine):
    check(town(), [[("A", "MASS", 100, 3630, 3660)], [("C", "FLOWPACED", 1, 3500, 4000)]], engine)


@both_engines
def test_events_inside_quality_steps(plain, engine):
    controls = "[CONTROLS]\nLINK pump CLOSED AT TIME 3:07\nLINK pump OPEN AT TIME 5:22\n"
    controls += "LINK A-B CLOSED AT TIME 7:01\nLINK A-B OPEN AT TIME 12:59"
    assert differs(plain, check(town(controls), EVERYWHERE, engine))


@both_engines
def test_the_quality_step_is_shortened_to_a_divisor_of_the_report_step(engine):
    with epanet(town(), tolerance=1e-20, quality_step=200, report_step=600) as oracle:
        truth = np.array([oracle.concentrations(incident) for incident in EVERYWHERE])
    assert_agree(Model(town(), engine, quality_step=240, report_step=600).concentrations(*EVERYWHERE), truth)


def test_pressure_driven_demand(plain):
    options = "[OPTIONS]\nDemand Model PDA\nMinimum Pressure 20\nRequired Pressure 60"
    assert differs(plain, check(town(options), EVERYWHERE))


def test_emitters(plain):
    assert differs(plain, check(town("[EMITTERS]\nC 0.5\nin 0.3"), EVERYWHERE))


def test_flow_that_goes_round_in_a_circle(plain):
    booster = "[PUMPS]\nback D A HEAD lift\n[CURVES]\nlift 10 8"
    assert differs(plain, check(town(booster), EVERYWHERE))


REACTIONS = {
    "bulk": "[REACTIONS]\nGlobal Bulk -2",
    "wall": "[REACTIONS]\nGlobal Wall -0.5",
    "wall without mass transfer": "[REACTIONS]\nGlobal Wall -0.5\n[OPTIONS]\nDiffusivity 0",
    "wall in another fluid": "[REACTIONS]\nGlobal Wall -3\n[OPTIONS]\nDiffusivity 4\nViscosity 1.7",
    "wall by roughness": "[REACTIONS]\nRoughness Correlation -60",
    "tank": "[REACTIONS]\nTank T -3",
    "single pipes": "[REACTIONS]\nBulk A-B -9\nWall C-A -2\nBulk C-E -50",
    "growth": "[REACTIONS]\nGlobal Bulk 1",
    "faster than a step": "[REACTIONS]\nBulk A-B -400",
}


@pytest.mark.slow
@pytest.mark.parametrize("units", ["LPS", "GPM"])
@pytest.mark.parametrize("reaction", REACTIONS)
def test_first_order_reactions(plain, reaction, units):
    assert differs(plain, check(town(REACTIONS[reaction], units=units), EVERYWHERE))


@pytest.mark.parametrize("reaction", ["Order Bulk 2\nGlobal Bulk -40", "Order Wall 0\nGlobal Wall -3"])
def test_the_epanet_engine_runs_other_reactions(plain, reaction):
    assert differs(plain, check(town(f"[REACTIONS]\n{reaction}"), EVERYWHERE, "epanet"))


@pytest.mark.slow
@pytest.mark.parametrize("units", ["LPS", "GPM"])
@pytest.mark.parametrize("reaction", ["", "[REACTIONS]\nGlobal Bulk -1"])
@pytest.mark.parametrize("mixing", ["2COMP 0.2", "FIFO", "LIFO"])
def test_tank_mixing_models(mixing, reaction, units):
    mixed = check(town(reaction, units=units), EVERYWHERE)
    assert differs(mixed, check(town(f"{reaction}\n[MIXING]\nT {mixing}", units=units), EVERYWHERE))


# EPANET 2.2 knows of no overflow, and its two-compartment tank gains mass when the stagnant zone runs out.
@pytest.mark.parametrize(
    ("extra", "tank"),
    [
        ("[MIXING]\nT 2COMP 0.4", {}),
        ("[MIXING]\nT 2COMP 0.4\n[REACTIONS]\nGlobal Bulk -1", {"units": "GPM"}),
        ("[MIXING]\nT 2COMP 0.3\n[OPTIONS]\nDemand Multiplier 1.6", {}),
        ("", {"tank_top": 4.6, "overflow": "YES"}),
    ],
)
def test_tanks_that_only_epanet_2_3_gets_right(epanet_2_3, plain, extra, tank):
    assert differs(plain[:-1], check(town(extra, **tank), EVERYWHERE[:-1], library=epanet_2_3.functions))


@pytest.mark.parametrize("mixing", ["MIXED", "FIFO", "LIFO"])
def test_a_tank_that_fills_up_and_closes_or_overflows(mixing):
    closes = check(town(f"[MIXING]\nT {mixing}", tank_top=4.6), EVERYWHERE)
    text = town(f"[MIXING]\nT {mixing}", tank_top=4.6, overflow="YES")
    spills, again = (Model(text, engine).concentrations(*EVERYWHERE) for engine in ("linear", "epanet"))
    assert_agree(spills, again)
    assert differs(closes, spills)


@pytest.mark.parametrize("mixing", ["MIXED", "FIFO", "LIFO"])
def test_a_tank_that_runs_empty(plain, mixing):
    extra = f"[MIXING]\nT {mixing}\n[OPTIONS]\nDemand Multiplier 1.6"
    assert differs(plain, check(town(extra), EVERYWHERE))


@pytest.mark.slow
@pytest.mark.parametrize("units", UNITS)
def test_every_flow_unit(units):
    check(town("[REACTIONS]\nGlobal Wall -0.2", units=units), EVERYWHERE)
