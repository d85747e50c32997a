"""Statistics of the incidents' values. Weights need not sum to 1."""

from __future__ import annotations

from spotflow.data.arrays import Floats

STATISTICS = ("min", "mean", "q1", "median", "q3", "var", "tce", "cvar", "worst")
QUANTILE_SLACK = 1e-7
"""A running weight this close below a quantile has reached it."""


def quantile_share(name: str, gamma: float) -> float:
    """The running weight at which this quantile is read."""
    return {"q1": 0.25, "median": 0.5, "q3": 0.75, "var": 1 - gamma}[name] - QUANTILE_SLACK


def spare_share(name: str, gamma: float) -> float:
    """The weight that may lie above a quantile or `worst`."""
    return 0.0 if name == "worst" else 1 - quantile_share(name, gamma)


def mean(values: Floats, weights: Floats) -> float:
    # Not a dot product: BLAS sums in an order that depends on its threads.
    return float((values * weights).sum() / weights.sum())


def _position(weights: Floats, share: float) -> int:
    """The first position at which the running weight reaches this share of the whole."""
    running = weights.cumsum()
    return min(int(running.searchsorted(share * running[-1])), len(weights) - 1)


def statistic(name: str, values: Floats, weights: Floats, gamma: float) -> float:
    if name == "mean":
        return mean(values, weights)
    if name == "min":
        return float(values.min())
    if name == "worst":
        return float(values.max())
    order = values.argsort(kind="stable")
    values, weights = values[order], weights[order]
    if name == "cvar":
        at = _position(weights, 1 - gamma)
        return float(values[at] + ((values[at:] - values[at]) * weights[at:]).sum() / weights.sum() / gamma)
    if name == "tce":
        at = _position(weights, quantile_share("var", gamma))
        return mean(values[at:], weights[at:])
    return float(values[_position(weights, quantile_share(name, gamma))])


def tce_tail(weights: Floats, gamma: float) -> float:
    """The most weight that `tce` can average over.

    `cvar` with this as its gamma is never above `tce`, and equals it when the weights are equal.
    """
    positive = weights[weights > 0]
    if positive.min() == positive.max():
        return 1 - _position(positive, quantile_share("var", gamma)) / len(positive)
    return min(1.0, gamma + QUANTILE_SLACK + float(positive.max() / positive.sum()))
