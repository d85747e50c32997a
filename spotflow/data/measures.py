"""The impact measures. Each has one row here; a `d` before its name gives the detected form."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace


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
    effect: str = ""
    """What an incident does, with a place for the amount."""
    meaning: str = field(kw_only=True)
    """What it is in everyday words, which follow its title and "is"."""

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
    Measure(
        "ec",
        "extent of contamination",
        "ft",
        "m",
        "ec",
        effect="contaminates {} of pipe",
        meaning="the length of pipe that contaminated water enters",
    ),
    Measure(
        "mc",
        "mass consumed",
        "mg",
        "mg",
        "mc",
        effect="delivers {} of contaminant to consumers",
        meaning="the amount of contaminant in the water that customers draw",
    ),
    Measure(
        "vc",
        "volume consumed",
        "gal",
        "L",
        "vc",
        effect="delivers {} of contaminated water to consumers",
        meaning="the amount of contaminated water that customers draw",
    ),
    Measure(
        "td",
        "time to detection",
        "min",
        "min",
        is_time=True,
        meaning="the time from an incident's start until it is detected, or until the simulation ends",
    ),
    Measure(
        "nfd",
        "incidents not detected",
        "share",
        "share",
        is_share=True,
        meaning="the share of incidents that raise no alarm",
    ),
    Measure(
        "pe",
        "population exposed",
        "people",
        "people",
        "pe",
        health=True,
        effect="makes {} ill",
        meaning="the number of people who are expected to fall ill",
    ),
    Measure(
        "pd",
        "population dosed",
        "people",
        "people",
        "pd",
        health=True,
        needs="dose_threshold",
        effect="gives {} a dose above the threshold",
        meaning="the number of people who take in more than the dose threshold",
    ),
    Measure(
        "pk",
        "population killed",
        "people",
        "people",
        "pe",
        health=True,
        needs="fatality_rate",
        is_fatal=True,
        effect="kills {}",
        meaning="the number of people who are expected to die",
    ),
    Measure(
        "tec",
        "timed extent of contamination",
        "ft-steps",
        "m-steps",
        "tec",
        meaning="the length of pipe that contaminated water enters, counted again at every report step",
    ),
    Measure(
        "pr",
        "number of people reached",
        "people",
        "people",
        by_junction=True,
        effect="reaches {}",
        meaning="the number who live where contaminated water arrives",
    ),
)


class _Measures(dict[str, Measure]):
    def __missing__(self, name: str) -> Measure:
        """Any other name is that of a study's customers."""
        title = f"number of {name.replace('_', ' ')} reached"
        return Measure(
            name,
            title,
            "",
            "",
            by_junction=True,
            meaning="the sum of their values wherever contaminated water arrives",
        )


MEASURES = _Measures({measure.name: measure for measure in _PLAIN})
MEASURES |= {
    f"d{m.name}": replace(m, name=f"d{m.name}", title=f"{m.title}, if detected", detected=True, effect="")
    for m in _PLAIN
    if not m.is_share
}
TOOLKIT_MEASURES = {name: measure for name, measure in MEASURES.items() if not measure.by_junction}
"""Those that the commands of TEVA-SPOT and WST can compute."""
ZONE_PEOPLE = "zone pr"
"""The measure `pr` with only one zone's people. No study can name it."""


def has_timed_extent(measures: Iterable[str]) -> bool:
    return any(MEASURES[name].curve == "tec" for name in measures)
