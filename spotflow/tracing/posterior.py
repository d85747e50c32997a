"""Bayes' rule over every hypothesis, and what that says of each node.

`evidence.py` counts the readings that each hypothesis explains. `outlook.py` runs the likely ones forward,
`sampling.py` chooses where to test next, and `fit.py` asks whether any of them fits at all.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.tracing.evidence import Evidence
from spotflow.tracing.hypotheses import Guess, Rates

CONFIDENCE = 0.95
_TIED = 1e-9
"""Probabilities within this share of each other differ only by round-off."""
_START_TAIL = 0.025


@dataclass(frozen=True, eq=False)
class Posterior:
    guesses: Sequence[Guess]
    probabilities: Sequence[Floats]
    """Each guess has an array by [node, start]. They assume an incident, so together they sum to 1."""
    no_incident: float
    false_alarm: float
    """Every positive reading is false with this probability, be there no incident or one that none saw."""
    explains_any: bool
    """It is False if no hypothesis makes even one of the positive readings positive."""


class Sources(NamedTuple):
    """The nodes at which an incident may have begun, the likeliest first."""

    node: Ints
    probability: Floats
    start: Ints
    """It is the earliest of the node's likeliest starts."""
    earliest: Ints
    latest: Ints
    """These two bound the starts that hold 95% of the node's probability."""


def weigh(
    guesses: Sequence[Guess], evidence: Sequence[Evidence], rates: Rates, no_incident: float
) -> Posterior:
    """Give the posterior, where `no_incident` is the prior probability that nothing has happened."""
    total = sum(guess.weights.sum() for guess in guesses)
    logs = [
        np.log(guess.weights / total / len(guess.model.starts))[:, None] + rates.log_ratio(*each)
        for guess, each in zip(guesses, evidence, strict=True)
    ]
    top = max(each.max() for each in logs)
    log_incident = top + np.log(sum(np.exp(each - top).sum() for each in logs))
    probabilities = [np.exp(each - log_incident) for each in logs]
    none = 0.0
    if no_incident:
        log_odds = log_incident + np.log1p(-no_incident) - np.log(no_incident)
        none = float(np.exp(-np.logaddexp(0, log_odds)))
    unseen = sum(p[each.hits == 0].sum() for p, each in zip(probabilities, evidence, strict=True))
    false_alarm = min(1.0, none + (1 - none) * float(unseen))
    return Posterior(guesses, probabilities, none, false_alarm, any(each.hits.any() for each in evidence))


def rank_sources(posterior: Posterior) -> Sources:
    """Sum the posterior over all but the node."""
    guesses = posterior.guesses
    nodes = np.unique(np.concatenate([guess.model.nodes[guess.nodes] for guess in guesses]))
    starts = np.unique(np.concatenate([guess.model.starts for guess in guesses]))
    joint = np.zeros((len(nodes), len(starts)))
    for guess, probabilities in zip(guesses, posterior.probabilities, strict=True):
        rows = np.searchsorted(nodes, guess.model.nodes[guess.nodes])
        joint[np.ix_(rows, np.searchsorted(starts, guess.model.starts))] += probabilities
    so_far = joint.cumsum(axis=1)
    totals = so_far[:, -1:]
    best = (joint >= joint.max(axis=1, keepdims=True) * (1 - _TIED)).argmax(axis=1)
    earliest = np.minimum((so_far >= _START_TAIL * totals).argmax(axis=1), best)
    latest = np.maximum((so_far >= (1 - _START_TAIL) * totals).argmax(axis=1), best)
    order = best_first(totals[:, 0])
    probability = np.minimum(totals[order, 0], 1)
    return Sources(
        nodes[order], probability, starts[best[order]], starts[earliest[order]], starts[latest[order]]
    )


def best_hypothesis(posterior: Posterior) -> tuple[Guess, int]:
    """Give the likeliest hypothesis, as its guess and its number there. Ties go to the likelier node."""
    ranked = rank_sources(posterior).node
    rank = np.zeros(ranked.max() + 1, np.int64)
    rank[ranked] = np.arange(len(ranked))
    least = max(each.max() for each in posterior.probabilities) * (1 - _TIED)
    found = []
    for guess, probabilities in zip(posterior.guesses, posterior.probabilities, strict=True):
        tied = np.flatnonzero(probabilities >= least)
        if len(tied):
            ranks = rank[guess.model.nodes[guess.nodes[tied // len(guess.model.starts)]]]
            found.append((ranks.min(), guess, int(tied[ranks.argmin()])))
    return min(found, key=lambda each: each[0])[1:]


def best_first(scores: Floats) -> Ints:
    """Order the scores from the greatest. Ties keep their order, whatever round-off has done to them."""
    order = np.argsort(-scores, kind="stable")
    falls = scores[order][1:] < scores[order][:-1] * (1 - _TIED)
    return order[np.lexsort((order, np.append(0, falls.cumsum())))]


def count_likely(ranked: Floats, confidence: float = CONFIDENCE) -> int:
    """Count the fewest of these falling probabilities that hold `confidence`, with ties kept whole."""
    last = min(int(np.searchsorted(ranked.cumsum(), confidence * (1 - _TIED))), len(ranked) - 1)
    return int(np.count_nonzero(ranked >= ranked[last] * (1 - _TIED)))
