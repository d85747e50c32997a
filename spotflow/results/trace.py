"""What `trace.json` holds. Times are seconds from the model's time 0, and concentrations are mg/L."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from spotflow.results.model import FORMAT


@dataclass(frozen=True, kw_only=True)
class Source:
    """A node at which the contaminant may have entered."""

    node: str
    probability: float
    start: int
    earliest_start: int
    latest_start: int
    """These two bound the starts that hold 95% of the node's probability."""


@dataclass(frozen=True, kw_only=True)
class Hypothesis:
    """One way in which the readings could have come about."""

    node: str
    start: int
    type: str
    strength: float
    duration: int
    ensemble: str
    condition: str | None
    fits: bool
    """It is True if the error rates account for the readings that it gets wrong."""


@dataclass(frozen=True, kw_only=True)
class Mismatch:
    """A reading whose result is the opposite of what the best hypothesis gives."""

    node: str
    time: int
    result: bool
    line: int | None


@dataclass(frozen=True, kw_only=True)
class NextSample:
    """A node that is worth testing."""

    node: str
    gain: float
    """These are the bits that it is expected to add to those of the samples before it."""
    chance_positive: float


@dataclass(frozen=True, kw_only=True)
class TraceAssumptions:
    """What a trace took for granted."""

    false_positive: float
    false_negative: float
    no_incident: float
    """This is the prior probability."""
    first_start: int
    last_start: int
    hypotheses: int
    limits: Mapping[str, float]
    """By ensemble, this is the limit of a next sample, and of a reading that has none of its own."""
    harm_thresholds: Mapping[str, float]
    samples: int
    """This many were asked for."""


@dataclass(frozen=True, kw_only=True)
class Trace:
    """The answer of `trace`, and the content of `trace.json`. Times are seconds from the model's time 0.

    Attributes:
        fits: Whether an incident or a false alarm accounts for the readings. If not, trust no probability.
        no_incident: The probability that there is no incident.
        false_alarm: The probability that every positive reading is false. It includes `no_incident`.
        likely: The ids of the fewest nodes that hold 95% of the probability, with ties kept whole.
        sources: Given an incident, each node's `probability` and likeliest `start`, the best first.
        best: The likeliest single hypothesis.
        mismatches: The readings that it gets wrong.
        at: The time of `contaminated` and `next_samples`.
        contaminated: By node id, the probability of being above the harm threshold.
        contaminated_error: A bound on the standard error of those, where hypotheses had to be sampled.
        next_samples: The nodes to test, each with its `gain` in bits.
        origin: The date and time of the model's time 0, if it was given.
        readings: How many were used. `positives` counts the positive ones.
        assumptions: The rates, the limits and the starts that were used.
        warnings: Whatever else bears on the answer.

    Example:
        >>> import pandas as pd
        >>> readings = pd.DataFrame({"node": "163", "time": ["8:00", "8:15", "8:30"], "result": "yes"})
        >>> found = spotflow.trace("studies/net3.yaml", readings, limit=0.001)
        >>> list(pd.DataFrame(found.sources).columns)
        ['node', 'probability', 'start', 'earliest_start', 'latest_start']
    """

    spotflow_trace: int = FORMAT
    study: str
    fits: bool
    no_incident: float
    false_alarm: float
    likely: tuple[str, ...]
    sources: tuple[Source, ...]
    best: Hypothesis
    mismatches: tuple[Mismatch, ...]
    at: int
    contaminated: Mapping[str, float]
    contaminated_error: float
    next_samples: tuple[NextSample, ...]
    origin: str | None
    readings: int
    positives: int
    assumptions: TraceAssumptions
    warnings: tuple[str, ...]
