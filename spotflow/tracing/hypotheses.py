"""What may have happened. A hypothesis is a guess, one of its source nodes, and a start."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import Incidents, SourceType
from spotflow.errors import Fault, InputError
from spotflow.network.network import Times

if TYPE_CHECKING:
    from spotflow.transport.linear.probe import ProbeEngine

MOST_GUESSES = 1_000
MOST_HYPOTHESES = 20_000_000
MOST_COMPARISONS = 50_000_000_000
"""Hypotheses times readings."""
_START_SPACING = 300
"""Starts are as many quality steps apart as fit in these seconds, and at least one."""


@dataclass(frozen=True, eq=False)
class Model:
    """A network with its flows and its decay. Models may differ in their nodes and their steps."""

    times: Times
    nodes: Ints
    """Each of its nodes has this position among those of all models, which is how readings name it."""
    starts: Ints
    """The seconds at which an incident may have begun."""

    def own(self, nodes: Ints) -> Ints:
        """Give the model's own positions of some of its nodes."""
        order = np.argsort(self.nodes)
        return order[np.searchsorted(self.nodes, nodes, sorter=order)]

    def report(self, seconds: Ints) -> Ints:
        """Give the first report step that ends at or after each time."""
        return -(-seconds // self.times.report_step)


Engines = Callable[[Model], "ProbeEngine"]
"""It gives a model's engine, which need only serve until the next call."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Guess:
    """A kind of injection in one model, with the nodes at which it may be."""

    model: Model
    type: SourceType
    strength: float
    duration: int
    nodes: Ints
    """These are positions in the model's own network."""
    weights: Floats
    """This is each node's prior weight, which is spread evenly over the starts."""
    limits: Floats
    """Each reading is positive above this many mg/L."""
    sample_limit: float = 0.0
    harm_threshold: float = 0.0
    ensemble: str = ""
    condition: str = ""

    @property
    def size(self) -> int:
        return len(self.nodes) * len(self.model.starts)

    def incidents(self, hypotheses: Ints) -> Incidents:
        """Make the incidents of some of its hypotheses, which count by node and then by start."""
        source, when = np.divmod(hypotheses, len(self.model.starts))
        start = self.model.starts[when]
        kind = np.full(len(start), self.type.value)
        strength = np.full(len(start), self.strength)
        return Incidents(
            np.arange(len(start) + 1), self.nodes[source], kind, strength, start, start + self.duration
        )


class Rates(NamedTuple):
    """The chances that a reading is wrong. Each is above 0 and under a half."""

    false_positive: float
    false_negative: float

    def log_ratio(self, hits: Ints, misses: Ints) -> Floats:
        """Give the log of how much likelier the readings are than with no incident.

        A hypothesis contaminates `hits` of the positive readings and `misses` of the negative ones.
        """
        gain = math.log1p(-self.false_negative) - math.log(self.false_positive)
        loss = math.log(self.false_negative) - math.log1p(-self.false_positive)
        return hits * gain + misses * loss


def starts_between(times: Times, since: int, until: int, spacing: int = _START_SPACING) -> Ints:
    """List the starts, from the last that is not after `since` to the last before `until`.

    A real incident does not wait for a report step. With starts that far apart, none of the true node's may
    match the readings while a neighbour's does, and the answer is surer than it should be.
    """
    step = times.quality_step * max(1, spacing // times.quality_step)
    return np.arange(since - since % step, until, step)


def check_size(guesses: Sequence[Guess], readings: int, hint: str) -> None:
    """Refuse more hypotheses than can be weighed. `hint` says how to have fewer."""
    count = sum(guess.size for guess in guesses)
    if count > MOST_HYPOTHESES:
        raise InputError(
            Fault(f"there are {count:,} hypotheses, and the limit is {MOST_HYPOTHESES:,}", hint=hint)
        )
    if count * readings > MOST_COMPARISONS:
        cause = (
            f"there are {count:,} hypotheses and {readings:,} readings, "
            f"and the limit of their product is {MOST_COMPARISONS:,}"
        )
        raise InputError(Fault(cause, hint=hint))
