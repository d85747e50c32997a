"""What a study takes for granted, in plain words."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spotflow.data.health import Yardstick
from spotflow.data.incidents import Incidents, SourceType
from spotflow.report.wording import count, number, span

_IDEAL = (
    "A detection limit of 0 means sensors that notice any trace, so real ones will do less than this. "
    "Set detection_limit, or try several under conditions."
)
_LIMIT_UNUSED = (
    "With a detection_confidence above 1, sensors notice any trace whatever their limit, so real ones will "
    "do less than this. Remove detection_confidence to have a detection limit count."
)
_REACHED_IN_FILES = (
    "Impact files hold no concentrations, so a node counts as reached when a sensor there would detect the "
    "incident. Files made with a higher detection limit show less, though the harm is no smaller."
)


class Assumptions(NamedTuple):
    text: str
    caution: str
    """Empty unless they flatter the sensors."""
    response_time: float
    """In seconds, as the impacts count it: a whole number of report steps."""
    reached: str
    """What the exposure map and the playback count."""


def _noticed(yardstick: Yardstick) -> float:
    """The detection limit that applies."""
    return 0.0 if yardstick.detection_confidence > 1 else yardstick.detection_limit


def assumptions(
    how_many: int,
    incidents: Incidents | None,
    yardsticks: Sequence[Yardstick],
    response_time: float,
    in_conditions: Sequence[Yardstick],
) -> Assumptions:
    """A study of impact files has no `yardsticks`."""
    sentences = [count(how_many, "incident") + (_describe(incidents) if incidents else "") + "."]
    sentences += _detection(yardsticks)
    reached = "A node counts as reached by any trace, since the study sets no harm_threshold."
    if any(thresholds := [each.harm_threshold for each in yardsticks]):
        level = f"{_range(thresholds, number)} mg/L"
        sentences.append(f"Water counts as contaminated above {level}.")
        reached = f"A node counts as reached once its water passes {level}, whether or not that is detected."
    delay = f"{span(response_time)} after" if response_time else "at the moment of"
    sentences.append(f"The harm stops {delay} detection.")
    caution = _caution(yardsticks, in_conditions)
    return Assumptions(
        " ".join(sentences), caution, response_time, reached if yardsticks else _REACHED_IN_FILES
    )


def _detection(yardsticks: Sequence[Yardstick]) -> Iterator[str]:
    limits = [_noticed(each) for each in yardsticks]
    if not limits:
        yield "The impact files do not say what a sensor notices."
    elif any(limits):
        yield f"A sensor notices more than {_range(limits, number)} mg/L, and any incident at its own node."
    else:
        yield "A sensor notices any trace."
    if waiting := [each for each in yardsticks if each.detection_confidence > 1]:
        where = "In some ensembles, no" if len(waiting) < len(yardsticks) else "No"
        nodes = _range((each.detection_confidence for each in waiting), number)
        yield (
            f"{where} alarm is raised until a trace has reached {nodes} nodes besides the source, "
            "with or without sensors."
        )
        if unused := [each.detection_limit for each in waiting if each.detection_limit]:
            there = " there" * (len(waiting) < len(yardsticks))
            yield f"The detection limit of {_range(unused, number)} mg/L is not used{there}."


def _caution(yardsticks: Sequence[Yardstick], in_conditions: Sequence[Yardstick]) -> str:
    every = [*yardsticks, *in_conditions]
    ideal = bool(every) and not any(map(_noticed, every))
    if any(each.detection_confidence > 1 and (ideal or each.detection_limit) for each in every):
        return _LIMIT_UNUSED
    return _IDEAL * ideal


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
