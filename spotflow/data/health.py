"""The parameters of the health model, and all else that turns a concentration into harm."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Ingestion = Literal["demand", "fixed5", "atus"]
"""In step with the demand, at five fixed times, or at five times that differ from person to person."""
Population = float | Mapping[str, float]
"""The demand of one person in the network's flow units, or the people at each node id."""


@dataclass(frozen=True)
class Sigmoid:
    """TEVA-SPOT's `OLD` curve: `a (1 + m e) / (1 + n e)` with `e = exp(-dose / tau)`."""

    a: float
    m: float
    n: float
    tau: float


@dataclass(frozen=True)
class Probit:
    """The standard normal CDF of `beta log10(dose / ld50)`."""

    beta: float
    ld50: float


@dataclass(frozen=True)
class HealthModel:
    population: Population
    ingestion_rate: float | None
    """Litres that a person drinks a day. None if people differ as in a survey, which `demand` rules out."""
    ingestion: Ingestion
    response: Sigmoid | Probit | None
    """Needed for `pe` and `pk`."""
    body_mass: float | None = None
    """In kg. When given, the response curve sees the dose divided by it."""
    fatality_rate: float | None = None
    """Needed for `pk`."""
    dose_threshold: float | None = None
    """Needed for `pd`."""


@dataclass(frozen=True)
class Yardstick:
    """How concentrations are judged. One simulation serves any number of these."""

    detection_limit: float = 0.0
    harm_threshold: float = 0.0
    """`ec`, `tec` and `vc` count only concentrations above this."""
    health: HealthModel | None = None
    detection_confidence: int = 1
    """Above 1: how many nodes besides the sources must be reached, at any concentration, for a detection."""
    timed_extent: bool = False
    """Whether to tally `tec`, which few studies need and which slows the rest."""
    source_is_measured: bool | None = field(default=None, metadata={"only_if_set": True})
    """Whether a source's node detects as any other does. Otherwise it witnesses from the start."""
