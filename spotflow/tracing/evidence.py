"""Which readings each hypothesis would make positive."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Ints
from spotflow.data.incidents import SourceType
from spotflow.data.readings import Readings
from spotflow.errors import Fault, InputError
from spotflow.tracing.hypotheses import Engines, Guess

if TYPE_CHECKING:
    from spotflow.transport.linear.probe import ProbeEngine

MOST_SETPOINTS = 200_000
"""Each SETPOINT hypothesis that reaches a reading needs a forward run. One model may need this many."""
_AT_ONCE = 2048


class Evidence(NamedTuple):
    """How many readings a guess contaminates, by [node, start]."""

    hits: Ints
    """These count the positive readings."""
    misses: Ints
    """These count the negative ones."""


def gather_evidence(guesses: Sequence[Guess], readings: Readings, engines: Engines) -> list[Evidence]:
    """Run one backward pass in each model, for all of its guesses."""
    found: dict[Guess, Evidence] = {}
    for model in dict.fromkeys(guess.model for guess in guesses):
        own = [guess for guess in guesses if guess.model is model]
        counted = dict(zip(own, _backward(own, readings, engines(model)), strict=True))
        setpoints = {guess: each for guess, each in counted.items() if guess.type == SourceType.SETPOINT}
        _recount_forward(setpoints, readings, engines(model))
        found |= counted
    return [found[guess] for guess in guesses]


def predictions(guess: Guess, hypotheses: Ints, readings: Readings, engine: ProbeEngine) -> Bools:
    """Run some hypotheses forward, and tell by [hypothesis, reading] which would be positive."""
    nodes = guess.model.own(readings.node)
    reports = guess.model.report(readings.seconds)
    in_report = {report: np.flatnonzero(reports == report) for report in np.unique(reports).tolist()}
    positive = np.zeros((len(hypotheses), len(readings)), bool)
    for which, report, values in engine.snapshots(guess.incidents(hypotheses), list(in_report)):
        read = in_report[report]
        positive[which, read] = values[:, nodes[read]] > guess.limits[read]
    return positive


def _backward(guesses: Sequence[Guess], readings: Readings, engine: ProbeEngine) -> list[Evidence]:
    from spotflow.transport.linear.probe import Injection

    model = guesses[0].model
    injections = [Injection(guess.type, guess.duration, guess.nodes) for guess in guesses]
    counts = [np.zeros((len(guess.nodes), len(model.starts), 2), np.int32) for guess in guesses]
    by_result = np.column_stack([readings.positive, ~readings.positive]).astype(np.float32)
    where = model.own(readings.node), model.report(readings.seconds)
    for number, sources, read, concentration in engine.responses(*where, injections, model.starts):
        guess = guesses[number]
        if guess.strength:
            above = (concentration > guess.limits[read] / guess.strength).reshape(-1, len(read))
            counted = (above.astype(np.float32) @ by_result[read]).astype(np.int32)
            counts[number][sources] += counted.reshape(len(sources), len(model.starts), 2)
    return [Evidence(each[..., 0], each[..., 1]) for each in counts]


def _recount_forward(setpoints: dict[Guess, Evidence], readings: Readings, engine: ProbeEngine) -> None:
    """Correct the counts of SETPOINT sources, which are not linear: the backward pass only bounds them."""
    reaching = {guess: np.flatnonzero(each.hits + each.misses) for guess, each in setpoints.items()}
    if (count := sum(map(len, reaching.values()))) > MOST_SETPOINTS:
        cause = f"{count:,} SETPOINT hypotheses each need a simulation, and the limit is {MOST_SETPOINTS:,}"
        raise InputError(Fault(cause, hint="Allow fewer starts with --since, or use the type FLOWPACED."))
    for guess, hypotheses in reaching.items():
        for first in range(0, len(hypotheses), _AT_ONCE):
            part = hypotheses[first : first + _AT_ONCE]
            positive = predictions(guess, part, readings, engine)
            setpoints[guess].hits.flat[part] = positive[:, readings.positive].sum(axis=1)
            setpoints[guess].misses.flat[part] = positive[:, ~readings.positive].sum(axis=1)
