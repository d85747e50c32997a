"""The settings of a trace. The command and the Python API are checked here alike."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from spotflow.errors import Fault, InputError
from spotflow.reading.moments import BadTime, read_origin, seconds_in_run
from spotflow.tracing.sampling import MOST_SAMPLES

_LEAST_RATE = 1e-9


@dataclass(frozen=True, kw_only=True)
class TraceOptions:
    """Times are texts, as in the readings."""

    origin: str | None
    since: str | None
    at: str | None
    limit: float | None
    false_positive: float
    false_negative: float
    no_incident: float
    samples: int

    def __post_init__(self) -> None:
        rates = {"--false-positive": self.false_positive, "--false-negative": self.false_negative}
        hint = "Give a share, such as 0.05 for 5%. No reading is taken to be certain."
        faults = [
            Fault(f"{name} must be at least {_LEAST_RATE:g} and under 0.5, not {rate:g}", hint=hint)
            for name, rate in rates.items()
            if not _LEAST_RATE <= rate < 0.5
        ]
        if not 0 <= self.no_incident < 1:
            faults.append(Fault(f"--no-incident must be at least 0 and under 1, not {self.no_incident:g}"))
        if self.samples not in range(MOST_SAMPLES + 1):
            hint = "Trace again when those results are in."
            faults.append(Fault(f"--samples must be from 0 to {MOST_SAMPLES}, not {self.samples}", hint=hint))
        if self.limit is not None and not 0 <= self.limit < math.inf:
            faults.append(Fault(f"--limit must be a concentration of 0 mg/L or more, not {self.limit:g}"))
        if faults:
            raise InputError(*faults)

    @property
    def time_zero(self) -> datetime | None:
        with _naming("--origin"):
            return None if self.origin is None else read_origin(self.origin)

    def seconds(self, name: str, duration: int, default: int) -> int:
        """Read the option `since` or `at`."""
        text = getattr(self, name)
        with _naming(f"--{name}"):
            return default if text is None else seconds_in_run(text, self.time_zero, duration)


@contextlib.contextmanager
def _naming(option: str) -> Iterator[None]:
    try:
        yield
    except BadTime as error:
        cause, hint = error.args
        raise InputError(Fault(f"{option}: {cause}", hint=hint)) from None
