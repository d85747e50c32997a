"""What a study takes for granted, in plain words."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from spotflow.data.health import Yardstick
from spotflow.data.incidents import Incidents, SourceType
from spotflow.report.wording import count, number, span

_IDEAL = (
    "A detection limit of 0 means sensors that notice any trace, so real ones will do less than this. "
    "Set detection_limit, or try several under conditions."
)


class Assumptions(NamedTuple):
    text: str
    caution: str
    """Empty unless they flatter the sensors."""
    response_time: float
    """In seconds, as the impacts count it: a whole number of report steps."""


def noticed(yardstick: Yardstick) -> float:
    """The detection limit that applies."""
    return 0.0 if yardstick.detection_confidence > 1 else yardstick.detection_limit


def assumptions(
    how_many: int,
    incidents: Incidents | None,
    yardsticks: Sequence[Yardstick],
    response_time: float,
    ideal: bool,
) -> Assumptions:
    """A study of impact files has no `yardsticks`. It is `ideal` if no condition has a detection limit."""
    sentences = [count(how_many, "incident") + (_describe(incidents) if incidents else "") + "."]
    limits = [noticed(each) for each in yardsticks]
    if not limits:
        sentences.append("The impact files do not say what a sensor notices.")
    elif any(limits):
        sentences.append(
            f"A sensor notices more than {_range(limits, number)} mg/L, and any incident at its own node."
        )
    else:
        sentences.append("A sensor notices any trace.")
    if max(reached := [each.detection_confidence for each in yardsticks], default=1) > 1:
        sentences.append(f"No alarm is raised until {_range(reached, number)} more nodes are contaminated.")
    if any(thresholds := [each.harm_threshold for each in yardsticks]):
        sentences.append(f"Water counts as contaminated above {_range(thresholds, number)} mg/L.")
    delay = f"{span(response_time)} after" if response_time else "at the moment of"
    sentences.append(f"The harm stops {delay} detection.")
    return Assumptions(" ".join(sentences), _IDEAL * ideal, response_time)


def _range(values: Iterable[float], spell: Callable[[float], str]) -> str:
    every = list(values)
    return " to ".join(dict.fromkeys((spell(min(every)), spell(max(every)))))


def _describe(incidents: Incidents) -> str:
    by_mass = incidents.type == SourceType.MASS
    strengths = [
        f"{_range(np.unique(incidents.strength[chosen]).tolist(), number)} {unit}"
        for chosen, unit in ((by_mass, "mg a minute"), (~by_mass, "mg/L"))
        if chosen.any()
    ]
    lasting = _range(np.unique(incidents.stop - incidents.start).tolist(), span)
    where = count(len(np.unique(incidents.node)), "node")
    when = count(len(np.unique(incidents.onset)), "start time")
    return f" of {' or '.join(strengths)} for {lasting}, from {where} and {when}"
