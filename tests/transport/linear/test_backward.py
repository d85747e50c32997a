"""The backward pass against the forward sweep, and against EPANET."""

import numpy as np
import pytest

from spotflow.data.incidents import SourceType
from spotflow.transport.linear import probe
from spotflow.transport.linear.plan import Plan
from spotflow.transport.linear.probe import Injection, ProbeEngine
from tests.transport.models import HOUR, Model, builtin, town

DECAY = "[REACTIONS]\nGlobal Bulk -2\nGlobal Wall -0.3\n"
STARTS = np.array([0, 900, 5 * HOUR, 6 * HOUR, 17 * HOUR, 29 * HOUR])


def engine_of(model, memory=1 << 30):
    return ProbeEngine(
        model.network, model.hydraulics, Plan(model.network, model.hydraulics.periods(), memory)
    )


def backward(engine, kind, duration, reports):
    """Give [source, start, report, node], with every node as a source and as a reading."""
    every = np.arange(len(engine.network.nodes))
    report, node = (each.ravel() for each in np.meshgrid(reports, every, indexing="ij"))
    found = np.zeros((len(every), len(STARTS), len(node)))
    for each in engine.responses(node, report, [Injection(SourceType[kind], duration, every)], STARTS):
        found[np.ix_(each.sources, range(len(STARTS)), each.readings)] = each.concentration
    return found.reshape(len(every), len(STARTS), len(reports), len(every))


def forward(model, kind, duration, reports):
    incidents = [[(node, kind, 1, start, start + duration)] for node in model.nodes for start in STARTS]
    found = model.concentrations(*incidents)[:, reports]
    return found.reshape(len(model.nodes), len(STARTS), len(reports), -1)


def assert_equal_to_round_off(ours, theirs):
    assert theirs.any()
    assert np.array_equal(ours > 0, theirs > 0)
    # The sweep has single precision, and raises what is under about 1e-30.
    np.testing.assert_allclose(ours, theirs, rtol=2e-5, atol=1e-25)


@pytest.mark.slow
@pytest.mark.parametrize("decay", ["", DECAY])
@pytest.mark.parametrize("mixing", ["MIXED", "2COMP 0.3", "FIFO", "LIFO"])
@pytest.mark.parametrize(("kind", "duration"), [("MASS", 7300), ("FLOWPACED", 100), ("CONCEN", 99 * HOUR)])
def test_it_agrees_with_the_sweep(kind, duration, mixing, decay):
    model = Model(town(f"[MIXING]\nT {mixing}\n{decay}"))
    flow = model.hydraulics.flow
    assert ((flow > 0.01).any(axis=0) & (flow < -0.01).any(axis=0)).any(), "no flow reverses"
    reports = [0, 1, 2, 21, 30, 55, 71, 96, 120]
    ours = backward(engine_of(model), kind, duration, reports)
    assert_equal_to_round_off(ours, forward(model, kind, duration, reports))


@pytest.mark.slow
def test_it_agrees_on_net3_with_the_plan_on_disk_and_a_short_last_step(monkeypatch):
    monkeypatch.setattr(probe, "_PASS_BYTES", 3 << 20)
    model = Model(builtin("Net3"), duration=30 * HOUR + 1000, quality_step=300, report_step=900)
    engine = engine_of(model, 1 << 19)
    assert engine.plan.windows_on_disk
    reports = [40, 122]
    ours = backward(engine, "MASS", 3 * HOUR, reports)
    engine.close()
    assert_equal_to_round_off(ours, forward(model, "MASS", 3 * HOUR, reports))


@pytest.mark.slow
def test_it_agrees_with_epanet():
    reports = [21, 55, 96]
    ours = backward(engine_of(Model(town(DECAY))), "MASS", 2 * HOUR, reports)
    theirs = forward(Model(town(DECAY), "epanet"), "MASS", 2 * HOUR, reports)
    np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-4 * theirs.max())


def test_snapshots_are_the_steps_of_a_whole_series():
    model = Model(town(DECAY))
    listed = [
        [(node, "SETPOINT", 3, start, start + HOUR)] for start in STARTS.repeat(2) for node in model.nodes
    ]
    whole = model.concentrations(*listed)
    reports = [0, 1, 30, 31, 120]
    found = np.full(whole.shape, np.nan)
    for which, report, values in engine_of(model).snapshots(model.incidents(*listed), reports):
        found[which, report] = values
    np.testing.assert_array_equal(found[:, reports], whole[:, reports])
