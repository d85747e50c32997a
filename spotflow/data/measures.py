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
    curve: str | None = None
    """The running total that it is read from, one response time after the detection."""
    is_time: bool = False
    """Whether it is the time until the detection. A missed incident counts until the simulation ends."""
    is_share: bool = False
    """Whether it is 1 for a missed incident and 0 for any other."""
    health: bool = False
    """Whether it needs a health model."""
    needs: str | None = None
    """The optional key of the health model that it needs too."""
    is_fatal: bool = False
    """Whether its curve is multiplied by the fatality rate."""
    by_junction: bool = False
    """Whether it sums a value over the junctions that are reached: their people, or some customers."""
    detected: bool = False
    """Whether an undetected incident counts as 0."""

    @property
    def grows(self) -> bool:
        """Whether it goes on rising until the response, one response time after the detection."""
        return self.curve is not None or self.by_junction

    @property
    def counts_people(self) -> bool:
        return self.us_unit == "people"

    @property
    def base(self) -> str:
        """The measure whose witness values it shares."""
        return self.name[1:] if self.detected else self.name

    def unit(self, metric: bool) -> str:
        return self.si_unit if metric else self.us_unit


_PLAIN = (
    Measure("ec", "extent of contamination", "ft", "m", "ec"),
    Measure("mc", "mass consumed", "mg", "mg", "mc"),
    Measure("vc", "volume consumed", "gal", "L", "vc"),
    Measure("td", "time to detection", "min", "min", is_time=True),
    Measure("nfd", "incidents not detected", "share", "share", is_share=True),
    Measure("pe", "population exposed", "people", "people", "pe", health=True),
    Measure("pd", "population dosed", "people", "people", "pd", health=True, needs="dose_threshold"),
    Measure(
        "pk", "population killed", "people", "people", "pe", health=True, needs="fatality_rate", is_fatal=True
    ),
    Measure("tec", "timed extent of contamination", "ft-steps", "m-steps", "tec"),
    Measure("pr", "number of people reached", "people", "people", by_junction=True),
)


class _Measures(dict[str, Measure]):
    def __missing__(self, name: str) -> Measure:
        """Any other name is that of a study's customers."""
        return Measure(name, f"number of {name.replace('_', ' ')} reached", "", "", by_junction=True)


MEASURES = _Measures({measure.name: measure for measure in _PLAIN})
MEASURES |= {
    f"d{m.name}": replace(m, name=f"d{m.name}", title=f"{m.title}, if detected", detected=True)
    for m in _PLAIN
    if not m.is_share
}
TOOLKIT_MEASURES = {name: measure for name, measure in MEASURES.items() if not measure.by_junction}
"""Those that the commands of TEVA-SPOT and WST can compute."""
ZONE_PEOPLE = "zone pr"
"""The measure `pr` with only one zone's people. No study can name it."""


def has_timed_extent(measures: Iterable[str]) -> bool:
    return any(MEASURES[name].curve == "tec" for name in measures)
