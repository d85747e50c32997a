"""Who is first and who is reached, against every way in which the sensors can work or fail."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from spotflow.data import arrivals
from spotflow.placement.detections import exposures, first_detections, first_shares
from tests.placement.oracle import examples, random_table, table_of


def by_trying(table, sensors, chances, delay):
    first, reached = np.zeros((2, len(table.nodes)))
    for incident, works in itertools.product(range(table.incident_count), np.ndindex(*[2] * len(sensors))):
        odds = (chances[node] if on else 1 - chances[node] for node, on in zip(sensors, works, strict=True))
        share = math.prod(odds) * table.weights[incident] / table.weights.sum()
        rows = slice(*table.indptr[incident : incident + 2])
        times = dict(zip(table.witness[rows].tolist(), table.seconds[rows].tolist(), strict=True))
        ringing = [node for node, on in zip(sensors, works, strict=True) if on and node in times]
        stop = math.inf
        if ringing:
            first[node := min(ringing, key=times.get)] += share
            stop = times[node] + delay
        reached[[node for node, time in times.items() if time <= stop]] += share
    return first, reached


@pytest.mark.parametrize("imperfect", [False, True])
def test_first_and_exposure(imperfect, monkeypatch):
    monkeypatch.setattr(arrivals, "_ROWS_AT_ONCE", 7)
    for rng in examples(40, "detections", imperfect):
        table = random_table(rng)
        table, count = replace(table, seconds=table.seconds // 120 * 120), len(table.nodes)  # with ties
        sensors, delay = rng.permutation(count)[: rng.integers(5)].tolist(), 120 * int(rng.integers(3))
        chances = rng.choice([0, 0.3, 0.8, 1], count) if imperfect else np.ones(count)
        found = first_detections(table, sensors, chances if imperfect else None)
        first, reached = by_trying(table, sensors, chances, delay)
        assert first_shares(found, table.weights, count) == pytest.approx(first)
        pieces = arrivals.witnesses_as_arrivals(table)
        assert exposures(pieces, [(found, table.weights)], delay, count)[0] == pytest.approx(reached)


def test_the_sensor_that_confirms_an_incident_raises_its_alarm():
    table = table_of([({2: 1, 3: 2, 0: 3, 1: 4}, 9), ({1: 1}, 9), ({1: 1, 2: 2}, 9)], nodes=4)
    found = first_detections(table, [0, 1, 2], None, confirmations=2)
    assert [each.tolist() for each in found] == [[0, 2], [0, 2], [120, 60], [1, 1], [0, 0]]
