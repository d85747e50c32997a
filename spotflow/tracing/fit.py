"""Whether the readings that a hypothesis gets wrong are more than the error rates account for."""

from __future__ import annotations

import math

import numpy as np

from spotflow.data.arrays import Bools, Floats
from spotflow.data.readings import Readings
from spotflow.tracing.hypotheses import Rates

SURPRISE = 0.002
"""Each of the three tests calls a true hypothesis a misfit with at most this probability."""


def fits(predicted: Bools, readings: Readings, rates: Rates) -> bool:
    """Test the wrong readings in all, at each node, and in a row at one node.

    A second source shows at one sensor, and would be lost among the errors that all of them are allowed.
    """
    order = np.lexsort((readings.seconds, readings.node))
    predicted = predicted[order]
    wrong = predicted != readings.positive[order]
    chance = np.where(predicted, rates.false_negative, rates.false_positive)
    by_node = np.split(np.arange(len(order)), np.flatnonzero(np.diff(readings.node[order])) + 1)
    in_all = _excess(wrong, predicted, rates)
    at_a_node = len(by_node) * min(_excess(wrong[own], predicted[own], rates) for own in by_node)
    in_a_row = len(order) * min(_rarest_run(wrong[own], chance[own]) for own in by_node)
    return min(in_all, at_a_node, in_a_row) > SURPRISE


def _excess(wrong: Bools, predicted: Bools, rates: Rates) -> float:
    """Bound the chance of so many false positives, or of so many false negatives."""
    return 2 * min(
        _tail(wrong[~predicted], rates.false_positive), _tail(wrong[predicted], rates.false_negative)
    )


def _tail(wrong: Bools, rate: float) -> float:
    """Give the binomial probability that at least this many are wrong."""
    count = np.arange(len(wrong) + 1)
    log_factorial = np.append(0, np.log(count[1:]).cumsum())
    log_ways = log_factorial[-1] - log_factorial - log_factorial[::-1]
    return float(
        np.exp(log_ways + count * math.log(rate) + count[::-1] * math.log1p(-rate))[wrong.sum() :].sum()
    )


def _rarest_run(wrong: Bools, chance: Floats) -> float:
    """Give the chance of the least likely unbroken run of wrong readings."""
    run = (~wrong).cumsum()
    return math.exp(np.bincount(run, np.log(chance) * wrong).min())
