import itertools

import numpy as np
import pytest

from spotflow.placement.proofs.planes import Planes
from spotflow.placement.state.stopping import Effort
from tests.placement.oracle import examples

NODES = 6
PLACEMENTS = np.array(list(itertools.product([False, True], repeat=NODES)))


def test_a_floor_is_the_highest_of_the_planes_least_values_with_a_sensor_at_the_node():
    for rng in examples(60, "planes"):
        placed, free = rng.choice(3, NODES, p=[0.2, 0.6, 0.2]) == np.array([[0], [1]])
        most = int(placed.sum() + rng.integers(1, 5))
        constants, slopes = rng.normal(size=(3, 2)), rng.integers(-4, 3, (3, NODES)) * 1.0
        planes = Planes(most, Effort())
        for constant, slope in zip(constants, slopes, strict=True):
            planes.add(constant, slope, 2.0)
        fits = (placed == PLACEMENTS & ~free).all(axis=1) & (PLACEMENTS.sum(axis=1) <= most)
        values = 2 * (constants.sum(axis=1) + PLACEMENTS @ slopes.T)
        exact = [values[fits & PLACEMENTS[:, node]].min(axis=0).max() for node in np.flatnonzero(free)]
        floors = planes.floors(placed, free)
        assert floors == pytest.approx(exact, abs=1e-9)
        assert (floors <= exact).all()
