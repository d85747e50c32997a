"""The curves beside 400-digit arithmetic."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spotflow.data.health import HealthModel, Probit, Sigmoid, Yardstick
from spotflow.data.incidents import Incidents
from spotflow.data.steps import ReportSteps
from spotflow.impacts.collect import trace_series
from spotflow.impacts.exposure import build_exposure
from spotflow.impacts.traces import Views


def shares(curve, doses):
    """Of one person, who has a litre at 7:00."""
    none = np.zeros(0, int)
    steps = ReportSteps(
        ("A",), 1, none, none, none, "LPS", 60, 60, 7 * 3600 - 60, np.zeros((2, 1)), np.zeros((2, 0))
    )
    exposure = build_exposure(steps, [Yardstick(health=HealthModel({"A": 1}, 5, "fixed5", curve))])
    series = [(np.arange(1), np.array([[0, dose]])) for dose in doses]
    incidents = Incidents.of([[(0, 1, 1, 0, 1)]] * len(doses))
    return trace_series(exposure, Views.plain(len(doses)), incidents, 60, series)[0].curves["pe"][:, -1]


def exact(curve, dose):
    with mpmath.workdps(400):
        dose = mpmath.mpf(float(dose))
        if isinstance(curve, Probit):
            return float(mpmath.ncdf(max(-99, min(99, curve.beta * mpmath.log10(dose / curve.ld50)))))
        e = mpmath.exp(-min(dose / curve.tau, 9999))
        return float(curve.a * (1 + curve.m * e) / (1 + curve.n * e))


def check(curve):
    middle = curve.ld50 if isinstance(curve, Probit) else curve.tau * np.log(2 + abs(curve.n))
    near = 1 + np.outer([-1, 1], 10.0 ** -np.arange(1, 12)).ravel()
    doses = np.concatenate([middle * near, middle * 10.0 ** np.arange(-20, 4, 0.7), [1e-200, 1e200]])
    np.testing.assert_allclose(
        shares(curve, doses), [exact(curve, dose) for dose in doses], rtol=0, atol=1e-10
    )


@pytest.mark.parametrize(
    "curve",
    [
        Sigmoid(1, -1, 1652500, 1e-5),
        Sigmoid(1, -1, 1e300, 1),
        Sigmoid(1, -1, -1 + 1e-15, 3),
        Probit(1e5, 0.3),
    ],
    ids=str,
)
def test_steep_curves(curve):
    check(curve)


powers = st.floats(-9, 9).map(lambda power: 10**power)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.floats(0, 1), st.floats(0, 1), powers, powers, st.booleans())
def test_any_curve_in_the_documented_ranges(a, share, steepness, scale, probit):
    n = steepness - 1
    check(
        Probit(min(steepness, 1e5), scale) if probit else Sigmoid(a, min(n, -1 + share * steepness), n, scale)
    )
