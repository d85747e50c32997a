"""Dose-response curves: the share of people who respond to a dose."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.data.health import Probit, Sigmoid
from spotflow.kernels.decorators import inlined, tight

_DEGREE = 7
_SHIFT = 48
"""A dose's piece is its bit pattern shifted right by this much, so pieces are even on a log scale."""
_PIECES = 2046 << (52 - _SHIFT)
_ERROR = 1e-12


class Response(NamedTuple):
    """A curve with polynomial pieces, which a kernel evaluates many times faster than its formula."""

    parameters: Floats
    """A sigmoid's a, m, n and tau, or a probit's beta and ld50."""
    body_mass: float
    at_zero: float
    pieces: Floats
    """[piece, coefficient], from -1 to 1 across the piece. NaN where the curve is too steep for one."""


NO_RESPONSE = Response(np.zeros(0), 1.0, 0.0, np.zeros((0, _DEGREE + 1)))


@inlined
def _formula(parameters: Floats, dose: float) -> float:
    if len(parameters) == 2:
        if dose == 0:
            return 0.0
        ratio = dose / parameters[1]  # whose logarithm is exact near 1, but which can overflow
        decades = math.log10(ratio) if 0.5 < ratio < 2 else math.log10(dose) - math.log10(parameters[1])
        return 0.5 * math.erfc(-parameters[0] * decades / math.sqrt(2))
    a, m, n, x = parameters[0], parameters[1], parameters[2], -dose / parameters[3]
    if x > -0.5:  # keeps the digits of a small dose when m is -1
        return a * (1 + m + m * math.expm1(x)) / (1 + n + n * math.expm1(x))
    return a * (1 + m * math.exp(x)) / (1 + n * math.exp(x))


@inlined
def respond(response: Response, dose: float) -> float:
    bits = int(np.float64(dose).view(np.int64))
    half = 1 << (_SHIFT - 1)
    x = ((bits & (2 * half - 1)) - half) * (1.0 / half)
    c, x2 = response.pieces[min(bits >> _SHIFT, _PIECES - 1)], x * x
    # Estrin's scheme: the four pairs do not wait for each other.
    high = (c[0] * x + c[1]) * x2 + (c[2] * x + c[3])
    low = (c[4] * x + c[5]) * x2 + (c[6] * x + c[7])
    share = high * (x2 * x2) + low
    return _formula(response.parameters, dose / response.body_mass) if math.isnan(share) else max(share, 0.0)


@tight
def _apply_formula(parameters: Floats, doses: Floats) -> None:
    for index in range(len(doses)):
        doses[index] = _formula(parameters, doses[index])


@functools.lru_cache(maxsize=8)
def tabulate(curve: Sigmoid | Probit, body_mass: float) -> Response:
    parameters = np.array(list(vars(curve).values()), float)

    def exact(doses: Floats) -> Floats:
        with np.errstate(over="ignore"):
            shares = doses / body_mass
        _apply_formula(parameters, shares)
        return shares

    knots = np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))
    basis = [np.poly(np.delete(knots, i)) / np.prod(x - np.delete(knots, i)) for i, x in enumerate(knots)]
    edges = (np.arange(_PIECES + 1) << _SHIFT).view(float)
    values = [exact(edges[:-1] + np.diff(edges) / 2 * (1 + knot)) for knot in knots]
    # Fitted to the differences, so that a flat piece is exactly flat.
    pieces = np.sum(
        [np.outer(value - values[0], row) for value, row in zip(values, basis, strict=True)], axis=0
    )
    pieces[:, -1] += values[0]
    # The ends of a piece are where its error peaks.
    at_edges = exact(edges)
    for end, truth in ((-1.0, at_edges[:-1]), (1.0, at_edges[1:])):
        pieces[np.abs(np.polyval(pieces.T, end) - truth) > _ERROR] = np.nan
    return Response(parameters, float(body_mass), float(at_edges[0]), pieces)
