"""Incidents that are a random sample of more, and the error that this gives a mean."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from spotflow.data.arrays import Floats


@dataclass(frozen=True)
class Stratum:
    """Incidents `first` to `first + count - 1` were drawn evenly, without repeats, from `total`."""

    key: str
    """The entry's dotted key in the study."""
    first: int
    count: int
    total: int


def standard_error(values: Floats, weights: Floats, strata: Sequence[Stratum]) -> float | None:
    """Estimate the standard error of the weighted mean of `values`, which are by incident.

    The sum of the weights depends on the draw too, so the mean is a combined ratio estimator. Its variance
    is the linearised one, with the finite-population correction. Incidents in no stratum add no error.
    The answer is None if nothing has weight, or if a stratum's single incident cannot show its spread.
    """
    if not weights.any():
        return None
    shares = weights / weights.sum()
    residuals = shares * (values - (shares * values).sum())
    variance = 0.0
    for stratum in strata:
        if stratum.count == stratum.total:
            continue
        if stratum.count == 1:
            return None
        spread = float(residuals[stratum.first : stratum.first + stratum.count].var(ddof=1))
        variance += (1 - stratum.count / stratum.total) * stratum.count * spread
    return math.sqrt(variance)
