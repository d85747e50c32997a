"""Dose-response curves: the share of people who respond to a dose."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.data.health import HealthModel, Probit, Sigmoid
from spotflow.kernels.decorators import inlined, tight

_DEGREE = 7
_SHIFT = 48
"""A dose's piece is its bit pattern shifted right by this much, so pieces are even on a log scale."""
_PIECES = 2046 << (52 - _SHIFT)
_ERROR = 1e-12


class Responses(NamedTuple):
    """Curves as polynomial pieces, which a kernel evaluates many times faster than their formulas."""

    parameters: Floats
    """[curve]: the body mass, then a sigmoid's a, m, n and tau, or a probit's beta, ld50 and two NaNs."""
    pieces: Floats
    """[curve, piece, coefficient], from -1 to 1 across the piece. NaN where the curve is too steep."""


@inlined
def _formula(parameters: Floats, dose: float) -> float:
    dose /= parameters[0]
    if math.isnan(parameters[4]):
        if dose == 0:
            return 0.0
        ratio = dose / parameters[2]  # whose logarithm is exact near 1, but which can overflow
        decades = math.log10(ratio) if 0.5 < ratio < 2 else math.log10(dose) - math.log10(parameters[2])
        return 0.5 * math.erfc(-parameters[1] * decades / math.sqrt(2))
    a, m, n, x = parameters[1], parameters[2], parameters[3], -dose / parameters[4]
    if x > -0.5:  # keeps the digits of a small dose when m is -1
        return a * (1 + m + m * math.expm1(x)) / (1 + n + n * math.expm1(x))
    return a * (1 + m * math.exp(x)) / (1 + n * math.exp(x))


@inlined
def respond(responses: Responses, curve: int, dose: float) -> float:
    bits = int(np.float64(dose).view(np.int64))
    half = 1 << (_SHIFT - 1)
    x = ((bits & (2 * half - 1)) - half) * (1.0 / half)
    c, x2 = responses.pieces[curve, min(bits >> _SHIFT, _PIECES - 1)], x * x
    # Estrin's scheme: the four pairs do not wait for each other.
    high = (c[0] * x + c[1]) * x2 + (c[2] * x + c[3])
    low = (c[4] * x + c[5]) * x2 + (c[6] * x + c[7])
    share = high * (x2 * x2) + low
    return _formula(responses.parameters[curve], dose) if math.isnan(share) else max(share, 0.0)


@tight
def _apply_formula(parameters: Floats, doses: Floats) -> None:
    for index in range(len(doses)):
        doses[index] = _formula(parameters, doses[index])


def tabulate(models: Sequence[HealthModel]) -> Responses:
    nobody = Sigmoid(0.0, 0.0, 0.0, 1.0)  # It stands in where a model only counts doses.
    tables = [_tabulate(model.response or nobody, model.body_mass or 1) for model in models]
    parameters, pieces = (np.array([table[part] for table in tables], float) for part in (0, 1))
    return Responses(parameters.reshape(-1, 5), pieces.reshape(-1, _PIECES, _DEGREE + 1))


def at_zero(responses: Responses, curve: int) -> float:
    """The share who respond to no dose at all."""
    return float(shares_responding(responses.parameters[curve], np.zeros(1))[0])


def shares_responding(parameters: Floats, doses: Floats) -> Floats:
    _apply_formula(parameters, shares := doses.copy())
    return shares


@functools.lru_cache(maxsize=8)
def _tabulate(curve: Sigmoid | Probit, body_mass: float) -> tuple[Floats, Floats]:
    parameters = np.array([body_mass, *vars(curve).values(), np.nan, np.nan][:5], float)
    exact = functools.partial(shares_responding, parameters)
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
    return parameters, pieces
