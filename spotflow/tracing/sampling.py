"""Where to sample next: a greedy choice for the most mutual information with the source."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.tracing.hypotheses import Rates
from spotflow.tracing.outlook import Outlook

MOST_SAMPLES = 10
"""Each one doubles the results that the next must allow for."""
LEAST_GAIN = 1e-3
"""A sample that gives fewer bits is not worth a visit."""


class Choice(NamedTuple):
    node: int
    gain: float
    """These are the bits that it adds to those of the samples before it."""
    chance: float
    """It reads positive with this probability."""


def choose_samples(
    outlook: Outlook, no_incident: float, allowed: Ints, count: int, rates: Rates
) -> list[Choice]:
    """Choose up to `count` of the `allowed` nodes. Having no incident counts as one more source.

    A sample's gain is the entropy of its result, given the earlier results, less that entropy if the source
    were known as well.
    """
    nodes = np.intersect1d(allowed, np.flatnonzero(outlook.positive.any(axis=0)))
    positive = np.vstack([outlook.positive[:, nodes], np.zeros(len(nodes), bool)])
    source = np.append(outlook.source, -1)
    prior = np.append(outlook.probability * (1 - no_incident), no_incident)
    order = np.argsort(source, kind="stable")
    by_source = np.split(order, np.flatnonzero(np.diff(source[order])) + 1)
    # Each column is one way in which the samples so far could come out.
    joint = prior[:, None]
    taken: list[int] = []
    choices = []
    for _ in range(min(count, len(nodes))):
        gains = _entropy(joint, positive, rates)
        for rows in by_source:
            gains -= _entropy(joint[rows], positive[rows], rates)
        gains[taken] = 0
        best = int(np.argmax(gains >= gains.max() - 1e-12))
        if gains[best] < LEAST_GAIN:
            break
        chance = np.where(positive[:, best], 1 - rates.false_negative, rates.false_positive)
        taken.append(best)
        choices.append(Choice(int(nodes[best]), float(gains[best]), float(prior @ chance)))
        joint = np.hstack([joint * chance[:, None], joint * (1 - chance[:, None])])
    return choices


def _entropy(joint: Floats, positive: Bools, rates: Rates) -> Floats:
    """Give each node's bits, given the earlier results, weighted by the probability of these hypotheses."""
    mass = joint.sum(axis=0)
    always = positive.all(axis=0)
    bits = mass.sum() * _bits(np.array(rates))[always.astype(np.intp)]
    mixed = np.flatnonzero(positive.any(axis=0) & ~always)
    if len(mixed):
        share = (joint / np.where(mass > 0, mass, 1)).T @ positive[:, mixed]
        bits[mixed] = mass @ _bits(rates.false_positive + (1 - sum(rates)) * share)
    return bits


def _bits(chance: Floats) -> Floats:
    return -chance * np.log2(chance) - (1 - chance) * np.log2(1 - chance)
