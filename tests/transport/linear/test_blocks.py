"""Going through a block a node at a time must give what going a step at a time gives."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spotflow.transport.engines import open_engine
from spotflow.transport.linear.blocks import MOST_STEPS
from spotflow.transport.linear.order import build_graph, components
from tests.transport.models import HOUR, Model, builtin, street
from tests.transport.test_mass import random_model

DECAY = "[REACTIONS]\nGlobal Bulk -3\nGlobal Wall -1\n"


def assert_same_as_one_group(model, sources):
    """With all nodes in one group, every step takes them in EPANET's order."""
    incidents = model.incidents(*([(node, "MASS", 60, HOUR, 3 * HOUR)] for node in sources))
    together = np.zeros(len(model.nodes), np.int32)
    with mock.patch("spotflow.transport.linear.plan.find_groups", return_value=together):
        stepwise = open_engine("linear", model.network, model.hydraulics)
    for ours, theirs in zip(model.engine.series(incidents), stepwise.series(incidents), strict=True):
        np.testing.assert_array_equal(ours[0], theirs[0])
        np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-6)


@pytest.mark.slow
@settings(max_examples=100)
@given(st.integers(0, 10**6), st.sampled_from(["", DECAY]))
def test_random_networks(seed, reactions):
    model = Model(random_model(seed) + reactions, report_step=HOUR)
    assert_same_as_one_group(model, model.nodes)


@pytest.mark.parametrize("name", ["Net3", "ky10"])
def test_real_networks(name):
    model = Model(builtin(name), duration=24 * HOUR, quality_step=300, report_step=2 * HOUR)
    assert_same_as_one_group(model, model.nodes[:: len(model.nodes) // 40])
    sizes = np.concatenate([np.bincount(group) for w in model.engine.plan.windows() for group in w.group])
    assert (sizes == 1).sum() > 0.8 * sizes.sum()  # or the blocks would save no time


def test_blocks_end_with_each_report_step_and_are_of_like_length():
    model = Model(street(times="Duration 6:10\nQuality Timestep 0:05\nReport Timestep 3:00"))
    assert 18 <= MOST_STEPS < 36
    assert model.engine.plan.layout.first_step.tolist() == [0, 18, 36, 54, 72, 74]


@settings(max_examples=50)
@given(st.integers(0, 10**6))
def test_components_against_the_closure_of_the_waits(seed):
    rng, count = np.random.default_rng(seed), 12
    start, end = rng.integers(count, size=(2, 20))
    graph = build_graph(mock.Mock(link_from=start, link_to=end, nodes=range(count)))
    waits, needs = rng.random(len(graph.link)) < 0.5, np.eye(count)
    needs[np.repeat(np.arange(count), np.diff(graph.first))[waits], graph.other[waits]] = 1
    needs = np.linalg.matrix_power(needs, count) > 0
    component = components(graph, waits, rng.permutation(count).astype(np.uint32))
    np.testing.assert_array_equal(component[:, None] == component, needs & needs.T)
    assert (component[:, None] >= component)[needs].all()
