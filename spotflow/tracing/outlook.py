"""Where the contaminant is at one moment, under the hypotheses that matter."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints, offsets
from spotflow.tracing.hypotheses import Engines
from spotflow.tracing.posterior import Posterior

MOST_RUNS = 4096
_ALWAYS_DRAWN = 1e-6
"""Hypotheses that are less likely than this are sampled, even if there is time to run them all."""


class Outlook(NamedTuple):
    """Some hypotheses that stand for all of them, and what they lead to. It assumes an incident."""

    source: Ints
    probability: Floats
    positive: Bools
    """[hypothesis, node]: whether a sample there would be above its limit."""
    contaminated: Floats
    """By node: the probability of being above the harm threshold."""
    error: float
    """The standard error of each such probability is at most this."""


def look_ahead(posterior: Posterior, seconds: int, node_count: int, engines: Engines) -> Outlook:
    """Run the likely hypotheses forward to that time, with a sample of the others."""
    chosen, weights, error = thin(np.concatenate([each.ravel() for each in posterior.probabilities]))
    first = offsets([guess.size for guess in posterior.guesses])
    source = np.zeros(len(chosen), np.int64)
    positive = np.zeros((len(chosen), node_count), bool)
    contaminated = np.zeros(node_count)
    # The last model's engine is still open, so it goes first.
    for number, guess in reversed(list(enumerate(posterior.guesses))):
        rows = np.flatnonzero((chosen >= first[number]) & (chosen < first[number + 1]))
        if not len(rows):
            continue
        model = guess.model
        incidents = guess.incidents(chosen[rows] - first[number])
        source[rows] = model.nodes[incidents.node]
        reports = model.report(np.array([seconds])).tolist()
        for which, _, values in engines(model).snapshots(incidents, reports):
            positive[np.ix_(rows[which], model.nodes)] = values > guess.sample_limit
            contaminated[model.nodes] += weights[rows[which]] @ (values > guess.harm_threshold)
    return Outlook(source, weights, positive, np.minimum(contaminated, 1), error)


def thin(probabilities: Floats) -> tuple[Ints, Floats, float]:
    """Choose at most `MOST_RUNS` hypotheses, and give their weights and a bound on the standard error.

    The likeliest keep their own probability. The rest are cut, in their order, into strata of equal
    probability, and one is drawn from each. The seed is fixed, so equal inputs give equal answers.
    """
    top = np.sort(probabilities)[::-1][:MOST_RUNS]
    rest = 1 - np.append(0, top.cumsum()[:-1])
    stratum = np.maximum(rest / (MOST_RUNS - np.arange(len(top))), _ALWAYS_DRAWN)
    least = stratum[np.argmax(top < stratum)] if (top < stratum).any() else top[-1]
    weights = np.where(probabilities >= least, probabilities, 0)
    so_far = (probabilities - weights).cumsum()
    draws = min(math.ceil(so_far[-1] / least), max(1, MOST_RUNS - int(np.count_nonzero(weights))))
    error = 0.0
    if draws:
        share = so_far[-1] / draws
        points = (np.arange(draws) + np.random.default_rng(1).random(draws)) * share
        np.add.at(weights, np.searchsorted(so_far, np.minimum(points, so_far[-1])), share)
        error = float(share * math.sqrt(draws) / 2)
    chosen = np.flatnonzero(weights)
    return chosen, weights[chosen], error
