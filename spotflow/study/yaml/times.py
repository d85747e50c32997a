"""Times as a study writes them. The schema has already checked their form."""

from __future__ import annotations

import functools
import re
from fractions import Fraction

_UNITS = {"d": 86400, "h": 3600, "min": 60, "s": 1}


@functools.lru_cache(1024)
def seconds_of(text: str) -> Fraction:
    if ":" in text:
        return Fraction(
            sum(int(part) * unit for part, unit in zip(text.split(":"), (3600, 60, 1), strict=False))
        )
    number, unit = re.split(r" *(?=min$|[shd]$|$)", text.lower().strip(), maxsplit=1)
    return Fraction(number) * _UNITS[unit] if unit else Fraction(0)  # only 0 may lack a unit


def spell_time(seconds: float) -> str:
    """One spelling for each time, so that `120min` and `2h` are the same setting."""
    unit = next((unit for unit in ("h", "min") if seconds % _UNITS[unit] == 0), "s")
    return f"{seconds / _UNITS[unit]:.12g}{unit}"
