"""The impact measures. Each has one row here; a `d` before its name gives the detected form."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Measure:
    name: str
    title: str
    us_unit: str
    si_unit: str
    health: bool = False
    """Whether it needs a health model."""
    detected: bool = False
    """Whether an undetected incident counts as 0."""

    @property
    def base(self) -> str:
        """The measure whose witness values it shares."""
        return self.name[1:] if self.detected else self.name

    def unit(self, metric: bool) -> str:
        return self.si_unit if metric else self.us_unit


_PLAIN = (
    Measure("ec", "extent of contamination", "ft", "m"),
    Measure("mc", "mass consumed", "mg", "mg"),
    Measure("vc", "volume consumed", "gal", "L"),
    Measure("td", "time to detection", "min", "min"),
    Measure("nfd", "incidents not detected", "share", "share"),
    Measure("pe", "population exposed", "people", "people", health=True),
    Measure("pd", "population dosed", "people", "people", health=True),
    Measure("pk", "population killed", "people", "people", health=True),
    Measure("tec", "timed extent of contamination", "ft-steps", "m-steps"),
)

MEASURES: dict[str, Measure] = {measure.name: measure for measure in _PLAIN} | {
    f"d{m.name}": replace(m, name=f"d{m.name}", title=f"{m.title}, if detected", detected=True)
    for m in _PLAIN
    if m.name != "nfd"
}


def has_timed_extent(measures: Iterable[str]) -> bool:
    return any(MEASURES[name].base == "tec" for name in measures)
