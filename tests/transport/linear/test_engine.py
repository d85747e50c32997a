"""What must hold of the linear engine whatever EPANET says."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from spotflow.data.arrays import LANES
from spotflow.data.health import HealthModel, Probit
from spotflow.errors import InputError
from spotflow.impacts.collect import trace_series
from spotflow.impacts.traces import Traces, Views
from spotflow.transport.engines import batch_order, choose_engine, open_engine
from tests.transport.models import HOUR, Model, assert_same_traces, builtin, street, town, trace

HEALTH = HealthModel(0.139, 2, "demand", Probit(1.5, 0.05), dose_threshold=0.01)


@pytest.fixture(scope="module")
def net3():
    return Model(builtin("Net3"), duration=48 * HOUR, quality_step=300, report_step=900)


def one_by_one(traces):
    return [
        (
            traces.witness[a:b].tobytes(),
            traces.step[a:b].tobytes(),
            *(curve[index].tobytes() for curve in traces.curves.values()),
        )
        for index, (a, b) in enumerate(zip(traces.indptr, traces.indptr[1:], strict=False))
    ]


def test_plug_flow_by_hand():
    """120 mg/min into 20 L/s is 0.1 mg/L, which takes two and a half steps to get from A to B."""
    (values,) = Model(street()).concentrations([("A", "MASS", 120, 600, 1500)])
    expected = np.zeros((25, 3))
    expected[3:6, 0] = 0.1
    expected[5:9, 1] = 0.05, 0.1, 0.1, 0.05
    np.testing.assert_allclose(values, expected, rtol=1e-4)


def test_bulk_decay_by_hand():
    """Half of the water spends two steps in the pipe, and half three."""
    model = Model(street("[REACTIONS]\nGlobal Bulk -28.8"))
    (values,) = model.concentrations([("A", "FLOWPACED", 1, 0, 2 * HOUR)])
    assert values[-1, 1] == pytest.approx((0.9**2 + 0.9**3) / 2, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("mixing", ["MIXED", "2COMP 0.05", "2COMP 0.4", "FIFO", "LIFO"])
def test_injected_mass_is_mass_drunk_plus_mass_stored(mixing):
    model = Model(town(f"[MIXING]\nT {mixing}"), report_step=300)
    assert not (model.hydraulics.times % 300).any()  # so each report step has one value and one demand
    sources = ("in", "A", "B", "D", "E", "well")
    run = model.run(model.incidents(*([(node, "MASS", 100, 2 * HOUR, 27 * HOUR)] for node in sources)))
    stored = model.stored(run.incidents)
    # The well rests for 11 of the 25 hours, and a source with no outflow releases nothing.
    injected = 100 * 60 * np.array([25, 25, 25, 25, 25, 14])
    assert stored.max() > 0.02 * injected.max()
    np.testing.assert_allclose(run.traces.curves["mc"][:, -1] + stored, injected, rtol=2e-5)


def test_a_result_does_not_depend_on_the_rest_of_its_batch(net3):
    incidents = net3.quarterly()
    together = one_by_one(net3.run(incidents, 1e-3, HEALTH).traces)
    order = np.random.default_rng(1).permutation(len(incidents))
    assert one_by_one(net3.run(incidents.take(order), 1e-3, HEALTH).traces) == [together[i] for i in order]
    for index in order[:12]:
        alone = net3.run(incidents.take(np.array([index])), 1e-3, HEALTH)
        assert one_by_one(alone.traces) == [together[index]]


@pytest.mark.parametrize("engine", ["epanet", "legacy"])
def test_an_epanet_run_does_not_depend_on_the_runs_before_it(engine):
    model = Model(builtin("Net3"), engine, duration=12 * HOUR, quality_step=300, report_step=300)
    first, second = ([(node, "MASS", 100, 0, 12 * HOUR)] for node in ("15", "107"))
    values = model.concentrations(first, second, first, second)
    np.testing.assert_array_equal(values[:2], values[2:])
    for one, node in zip(values, ("15", "107"), strict=False):  # and the first step is like the next
        assert one[1, model.nodes.index(node)] == pytest.approx(one[3, model.nodes.index(node)], rel=1e-2)


@pytest.mark.parametrize("strength", [1e-12, 1e-3, 1e9, 1e20])
@pytest.mark.parametrize("kind", ["MASS", "SETPOINT"])
def test_any_strength_reaches_the_same_nodes_and_scales_the_mass(net3, kind, strength):
    def traces(strength):
        incidents = net3.incidents(*([(node, kind, strength, HOUR, 3 * HOUR)] for node in net3.nodes))
        return net3.run(incidents).traces

    usual, other = traces(1), traces(strength)
    assert len(usual.witness) > 20 * len(usual)
    assert_same_traces(other, replace(usual, curves={**usual.curves, "mc": other.curves["mc"]}))
    np.testing.assert_allclose(other.curves["mc"], strength * usual.curves["mc"], rtol=1e-14)


def test_a_weak_source_beside_a_strong_one_is_not_lost():
    weak, strong = ("A", "MASS", 1e-12, 0, HOUR), ("B", "MASS", 1e12, 0, HOUR)
    both, alone = Model(street()).concentrations([weak, strong], [weak])
    np.testing.assert_allclose(both[:, 0], alone[:, 0], rtol=1e-6)
    assert alone[1, 0] > 0


def test_threads_share_an_engine(net3):
    incidents, exposure = net3.quarterly(), net3.exposure(0, HEALTH)
    chunks = [incidents.take(chunk) for chunk in np.array_split(np.arange(len(incidents)), 9)]
    with ThreadPoolExecutor(3) as pool:
        parts = list(pool.map(lambda chunk: trace(net3.engine, chunk, exposure), chunks))
    assert_same_traces(Traces.concatenate(parts), trace(net3.engine, incidents, exposure))


def test_the_sweep_tallies_what_its_series_show(net3):
    incidents, exposure = net3.quarterly(), net3.exposure(1e-3, HEALTH)
    (from_series,) = trace_series(
        exposure, Views.plain(len(incidents)), incidents, 900, net3.engine.series(incidents)
    )
    assert not (net3.hydraulics.times % 900 == 0).all()  # so mass and dose need more than the means
    swept = trace(net3.engine, incidents, exposure)
    assert_same_traces(
        *(replace(t, curves={m: t.curves[m] for m in ("vc", "ec")}) for t in (from_series, swept))
    )


@pytest.mark.parametrize("memory", [0, 1 << 20])
def test_a_plan_on_disk_gives_the_same(net3, memory, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    incidents, exposure = net3.quarterly().take(np.arange(0, 236, 6)), net3.exposure()
    engine = open_engine("linear", net3.network, net3.hydraulics, memory)
    assert engine.plan.windows_on_disk > 5 and net3.engine.plan.windows_on_disk == 0
    assert_same_traces(trace(engine, incidents, exposure), trace(net3.engine, incidents, exposure))
    np.testing.assert_equal(list(engine.series(incidents)), list(net3.engine.series(incidents)))
    assert any(tmp_path.iterdir())
    engine.close()
    assert not any(tmp_path.iterdir())


def test_memory_does_not_grow_with_the_chunks_traced(net3):
    incidents, exposure = net3.quarterly(), net3.exposure()
    trace(net3.engine, incidents, exposure)
    tracemalloc.start()
    try:
        for _ in range(10):
            size = sum(array.nbytes for array in trace(net3.engine, incidents, exposure).arrays().values())
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < size / 4


def test_batch_order_brings_like_footprints_together():
    model = Model(builtin("ky10"), duration=24 * HOUR, quality_step=900, report_step=HOUR)
    incidents = model.quarterly()
    incidents = incidents.take(np.flatnonzero(incidents.onset == 0))
    traces, order = model.run(incidents).traces, batch_order(model.network, model.hydraulics, incidents)
    assert sorted(order) == list(range(len(incidents)))
    footprints = np.split(traces.witness, traces.indptr[1:-1])

    def work(order):
        batches = np.split(order, range(LANES, len(order), LANES))
        return sum(len(np.unique(np.concatenate([footprints[i] for i in batch]))) for batch in batches)

    assert work(order) < 0.5 * work(np.arange(len(incidents)))


@pytest.mark.parametrize("engine", ["linear", "epanet"])
def test_a_short_last_step_is_kept(engine):
    model = Model(street(times="Duration 1:07\nQuality Timestep 0:05\nReport Timestep 0:30"), engine)
    table = model.run(model.incidents([("A", "MASS", 120, HOUR, 2 * HOUR)])).table("mc")
    assert model.steps.ends.tolist() == [0, 1800, 3600, 4020]
    assert table.undetected["mc"] == pytest.approx([120 * 7 / 2], rel=1e-4)  # half goes on toward B


@pytest.mark.parametrize(("engine", "precision"), [("linear", np.finfo("f4").eps), ("epanet", 1e-12)])
def test_sources_at_one_node_add_up(engine, precision):
    model = Model(street(), engine)
    a, b = ("A", "MASS", 120, 0, 1800), ("A", "MASS", 60, 900, 2700)
    both, *each = model.concentrations([a, b], [a], [b])
    np.testing.assert_allclose(both, sum(each), rtol=precision)


def test_only_the_linear_engine_mixes_source_types_at_one_node():
    incident = [("A", "MASS", 120, 0, HOUR), ("A", "FLOWPACED", 1, 0, HOUR)]
    assert Model(street()).concentrations(incident)[0, 1, 0] == pytest.approx(1.1, rel=1e-5)
    with pytest.raises(InputError, match="sources of different types at node 'A'"):
        Model(street(), "epanet").concentrations(incident)


def test_legacy_runs_a_source_in_the_steps_that_begin_while_it_is_on():
    model = Model(street(), "legacy")
    whole, missed = model.concentrations([("A", "MASS", 120, 290, 310)], [("A", "MASS", 120, 310, 590)])
    np.testing.assert_allclose(whole[:4, 0], [0, 0, 0.1, 0], rtol=1e-4)
    assert not missed.any()


@pytest.mark.parametrize(
    ("reactions", "expected"),
    [
        ("Order Bulk 0\nOrder Wall 0", ("linear", "nothing reacts")),
        ("Order Wall 0\nGlobal Bulk -1", ("linear", "the reactions are first-order")),
        ("Order Bulk 2\nGlobal Bulk -1", ("epanet", "the bulk reaction has order 2")),
        ("Order Wall 0\nGlobal Wall -1", ("epanet", "the wall reaction has order 0")),
        ("Order Tank 2\nTank T -1", ("epanet", "the tank reaction has order 2")),
        ("Global Bulk -1\nLimiting Potential 1", ("epanet", "the bulk reaction has a limiting potential")),
    ],
)
def test_auto_judges_by_the_coefficients(reactions, expected):
    model = Model(town(f"[REACTIONS]\n{reactions}"))
    assert choose_engine("auto", model.network) == expected
    if expected[0] == "epanet":
        with pytest.raises(InputError, match=expected[1]):
            choose_engine("linear", model.network)
        with pytest.raises(InputError, match=expected[1]):
            open_engine("linear", model.network, model.hydraulics)


@pytest.mark.parametrize(
    "text", [town(overflow="YES"), town("[OPTIONS]\nDemand Model PDA")], ids=["spill", "PDA"]
)
def test_legacy_refuses_what_epanet_2_0_lacks(text):
    with pytest.raises(InputError, match=r"model.inp:\d+: the legacy engine is EPANET 2.0"):
        choose_engine("legacy", Model(text).network)
