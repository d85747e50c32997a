"""Consumed + still in the network + lost = injected."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from spotflow.data.health import HealthModel, Sigmoid
from spotflow.data.incidents import IncidentRule, SourceType
from spotflow.reading.encodings import read_text
from spotflow.transport.engines import open_engine
from spotflow.transport.expand import expand
from spotflow.transport.injection import Outlets, most_injected
from tests.kit import cli, write_study
from tests.transport.models import HOUR, Model, builtin, street, town

LITRES = 28.317
STAGNANT = 0.005 / 448.831
MIXING = ["MIXED", "2COMP 0.3", "FIFO", "LIFO"]


def random_model(seed):
    """Loops, trickles, wells, closures, check valves, a pump that recirculates, and small tanks."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 9))
    demands = rng.choice([0, 0.0002, 0.0007, 0.5, 4, 9, -2], count)
    ends = [(f"J{rng.integers(n)}", f"J{n}") for n in range(1, count)]
    ends += [tuple(f"J{n}" for n in rng.choice(count, 2, replace=False)) for _ in range(rng.integers(3))]
    ends += [(f"T{n}", f"J{rng.integers(count)}") for n in range(2)]
    pipes = [(f"P{n}", *pair[:: rng.choice([1, -1])]) for n, pair in enumerate(ends)]
    kinds = rng.choice(["Open", "CV"], len(pipes), p=[0.9, 0.1])
    lines = [
        "[JUNCTIONS]",
        *(f"J{n} 0 {demand} D{n % 2}" for n, demand in enumerate(demands)),
        "[RESERVOIRS]\nR 50 H\n[VALVES]\ninlet R J0 80 TCV 200\n[TANKS]",
        *(
            f"T{n} {rng.uniform(44, 52)} 1 0 2 {rng.uniform(2, 6)} 0 * {rng.choice(['YES', 'NO'])}"
            for n in (0, 1)
        ),
        "[MIXING]",
        *(f"T{n} {rng.choice(MIXING)}" for n in (0, 1)),
        "[PIPES]",
        *(
            f"{' '.join(p)} {rng.choice([2, 40, 600])} 150 100 0 {k}"
            for p, k in zip(pipes, kinds, strict=True)
        ),
        f"[PUMPS]\nback J{count - 1} J0 HEAD lift\n[CURVES]\nlift 6 4" * (rng.random() < 0.3),
        "[PATTERNS]",
        *(f"D{n} {' '.join(map(str, rng.choice([0, 0.3, 1, 2], 5)))}" for n in (0, 1)),
        "H 1.2 0.85 1.1 0.8\n[CONTROLS]",
        *(
            f"LINK {pipes[n][0]} {rng.choice(['OPEN', 'CLOSED'])} AT TIME {rng.uniform(0, 8):.3f}"
            for n in rng.integers(len(pipes), size=4)
            if kinds[n] == "Open"
        ),
        f"[TIMES]\nDuration 8:00\nPattern Timestep {rng.choice([17, 30, 47, 130])} MIN",
        f"Quality Timestep 0:05\nReport Timestep {rng.choice([5, 20, 60])} MIN",
        "[OPTIONS]\nUnits LPS\nUnbalanced Continue 10",
    ]
    return "\n".join(lines) + "\n"


def by_transport_step(model, incidents):
    """[step, node, incident]: every step is made a report step of its own."""
    with mock.patch("spotflow.transport.linear.blocks.MOST_STEPS", 1):
        engine = open_engine("linear", model.network, model.hydraulics)
    count = len(engine.plan.steps.seconds)
    engine.plan.steps = engine.plan.steps._replace(weight=np.ones(count), report=np.arange(count) + 1)
    values = np.zeros((count, len(model.nodes), len(incidents)))
    for report, nodes, found in engine._means(next(engine._batches(incidents))):
        values[report - 1, nodes] = found
    return values


def balance(model, sources, start, stop):
    """For 1 mg/s at each source: the mg injected, consumed, still in the network, and lost."""
    network, hydraulics, steps = model.network, model.hydraulics, model.engine.plan.steps
    incidents = model.incidents(*([(node, "MASS", 60, start, stop)] for node in sources))
    values = by_transport_step(model, incidents)
    consumed = model.run(incidents).traces.curves["mc"][:, -1]
    stored = model.stored(incidents)

    flow, leaving = (array[steps.solution].astype(float) for array in (hydraulics.flow, hydraulics.leaving))
    nodes, forward = np.eye(len(model.nodes)), flow > -STAGNANT
    ahead, back = np.abs(flow) * forward, np.abs(flow) * ~forward
    into = ahead @ nodes[network.link_to] + back @ nodes[network.link_from]
    out = ahead @ nodes[network.link_from] + back @ nodes[network.link_to]
    junction = np.arange(len(model.nodes)) < network.junction_count
    # Tanks overflow, the valve leads back to the reservoir, and a trickle may end at a junction.
    gone = np.where(junction, (into - out - leaving).clip(0), leaving.clip(0))
    surplus = gone.copy()
    gone[:, 0] += back[:, network.links.index("inlet")]
    lost = np.einsum("sn,s,sna->a", gone, steps.seconds * LITRES, values)

    on = (start <= np.cumsum(steps.seconds) - steps.seconds) & (np.cumsum(steps.seconds) <= stop)
    outflow = (out + leaving.clip(0))[:, incidents.node]
    injected = (steps.seconds * on) @ (outflow > STAGNANT)
    # A source acts only on the water that goes on from its junction.
    unreal = surplus[:, incidents.node] * (outflow > STAGNANT) / np.maximum(outflow, STAGNANT)
    return injected, consumed, stored, lost - (steps.seconds * on) @ unreal


@pytest.mark.slow
@settings(max_examples=150)
@given(st.integers(0, 149))
@example(1301)  # round-off leaves a junction whose inflow has been cut off
@example(92)  # a shortage goes round a pump's loop many times
@example(371)
@example(73)  # a tank runs dry between two of EPANET's whole seconds
@example(223)
def test_mass_is_conserved_in_random_networks(seed):
    model = Model(random_model(seed))
    injected, consumed, stored, lost = balance(
        model, model.nodes[: model.network.junction_count], HOUR, 3 * HOUR
    )
    np.testing.assert_allclose(consumed + stored + lost, injected, rtol=1e-3, atol=1e-6)
    assert (consumed <= 2 * HOUR * (1 + 1e-4)).all()


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 39))
def test_epanet_consumes_the_same_wherever_it_can_keep_the_mass(seed):
    linear, epanet = (Model(random_model(seed), engine) for engine in ("linear", "epanet"))
    incidents = linear.incidents(*([(node, "MASS", 60, HOUR, 3 * HOUR)] for node in linear.nodes))
    ours, theirs = (model.run(incidents).traces for model in (linear, epanet))
    reached = by_transport_step(linear, incidents).any(axis=0)
    reached[incidents.node, np.arange(len(incidents))] = True
    sound = ~reached[linear.engine.plan.departs].any(axis=0)
    np.testing.assert_allclose(ours.curves["mc"][sound], theirs.curves["mc"][sound], atol=2 * HOUR * 1e-4)


def assert_no_mass_is_made(text, hours):
    model = Model(text, duration=hours * HOUR, quality_step=300, report_step=HOUR, unbalanced="continue")
    large = len(model.nodes) > 2000
    rules = [
        IncidentRule((("ALL",),), SourceType.MASS, 100, start * HOUR, start * HOUR + seconds)
        for start, seconds in [(6, 300), (0, 24 * HOUR), (3, 300), (18, 2 * HOUR)][: 1 if large else None]
    ]
    incidents = expand(rules, model.network)
    share = model.run(incidents).traces.curves["mc"][:, -1] / (incidents.stop - incidents.start) * 60 / 100
    assert 0.999 < share.max() < 1.001


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Net1", "Net2", "Net3", "Net6", "ky4", "ky10"])
def test_no_incident_consumes_more_than_it_injects(name):
    assert_no_mass_is_made(builtin(name), 48)


@pytest.mark.slow
@pytest.mark.parametrize(("number", "hours"), [(1, 96), (2, 30)])
def test_nor_on_the_bwsn_networks(reference, number, hours):
    assert_no_mass_is_made(read_text(reference / "networks" / f"BWSN_Network_{number}.inp"), hours)


@pytest.mark.parametrize("engine", ["linear", "epanet"])
@pytest.mark.parametrize("step", [300, HOUR])
def test_doses_follow_each_step_of_the_transport(engine, step):
    """B draws 18 and 2 L/s by turns, so 1,000 people share all 12,000 mg as 2 L of each day's 864,000."""
    times = "Duration 4:00\nPattern Timestep 0:27\nQuality Timestep 0:05\nStart ClockTime 6:50 AM"
    model = Model(street("[DEMANDS]\nB 10 D\n[PATTERNS]\nD 1.8 0.2", times=times), engine, report_step=step)
    incidents = model.incidents([("B", "MASS", 100, 0, 2 * HOUR)])
    mean = (18 * 132 + 2 * 108) / 240
    for ingestion, dose in (("demand", 12000 * 2 / (mean * 86400)), ("fixed5", 0.4 * 100 / 60 / 18)):
        health = HealthModel({"B": 1000}, 2, ingestion, Sigmoid(1, -1, 0, 1))
        pe = model.run(incidents, health=health).traces.curves["pe"][0, -1]
        assert pe == pytest.approx(1000 * -np.expm1(-dose), rel=1e-4)


def test_the_injected_mass_of_each_type():
    model = Model(street(demands=(-4, 10)))
    incidents = model.incidents(*([("A", kind.name, 2, 600, 10 * HOUR)] for kind in SourceType))
    most = most_injected(incidents, Outlets.of(model.network, model.hydraulics), 300)
    np.testing.assert_allclose(most, [2 * 10 * 6600, 2 * 110, 2 * 10 * 6600, 2 * 10 * 6600], rtol=1e-5)


def test_verify_names_the_incidents_whose_mass_epanet_does_not_keep(tmp_path):
    (tmp_path / "town.inp").write_text(town("[MIXING]\nT 2COMP 0.4"))
    entry = {"nodes": ["D", "F"], "strength": 100, "duration": "8h"}
    study = write_study(tmp_path, {"network": {"file": "town.inp"}, "ensembles.daily.incidents": [entry]})
    output = " ".join(cli("verify", study).split())
    assert "agrees with EPANET 2.2 on 1 incident" in output
    assert "1 incident cannot be compared" in output and "They are 1 (at 'T')." in output
