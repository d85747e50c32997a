"""Detection confidence, beside a plain loop over its definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spotflow.data.health import Yardstick
from spotflow.data.incidents import Incidents
from spotflow.data.steps import ReportSteps
from spotflow.impacts.collect import trace_series
from spotflow.impacts.confidence import confirmed
from spotflow.impacts.exposure import build_exposure
from spotflow.impacts.traces import Views

STEPS, NODES = 6, 7


def by_definition(values, sources, confidence):
    reached = sorted((int((row > 0).argmax()), n) for n, row in enumerate(values) if row.any())
    others = [(step, node) for step, node in reached if node not in sources]
    if len(others) < confidence:
        return []
    early = {*sources, *(node for _, node in others[:confidence])}
    return sorted([(others[confidence - 1][0], node) for node in early] + others[confidence:])


def rows(traces):
    pairs = list(zip(traces.step.tolist(), traces.witness.tolist(), strict=True))
    return [pairs[start:stop] for start, stop in zip(traces.indptr, traces.indptr[1:], strict=False)]


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(2, NODES))
def test_against_the_definition(seed, confidence):
    random, none = np.random.default_rng(seed), np.zeros(0, int)
    water = np.zeros((STEPS, NODES)), np.zeros((STEPS, 0))
    steps = ReportSteps(tuple("abcdefg"), NODES, none, none, none, "LPS", 60, 300, 0, *water)
    values = random.random((5, NODES, STEPS)) * (random.random((5, NODES, STEPS)) < 0.25)
    sources = [random.integers(NODES, size=random.integers(1, 3)).tolist() for _ in values]
    incidents = Incidents.of([[(n, 1, 1, random.integers(300), 300) for n in each] for each in sources])
    exposure = build_exposure(steps, [Yardstick(), Yardstick(0.5, detection_confidence=confidence)])
    series = [(np.arange(NODES), each) for each in values]
    plain, sure = trace_series(exposure, Views(np.arange(2), np.ones((2, 5))), incidents, 60, series)
    expected = [by_definition(*each, confidence) for each in zip(values, sources, strict=True)]
    assert rows(sure) == expected
    assert rows(confirmed(plain, incidents, confidence, NODES)) == expected  # as a batch
