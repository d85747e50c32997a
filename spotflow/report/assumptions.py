"""What a study takes for granted, in plain words."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spotflow.data.health import Yardstick
from spotflow.data.incidents import Incidents, SourceType
from spotflow.data.strata import Stratum
from spotflow.errors import listed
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
    is_sampled: bool


class Guess(NamedTuple):
    """How one ensemble's concentrations are judged."""

    name: str
    yardstick: Yardstick
    type_limits: Sequence[float] = ()

    @property
    def limits(self) -> Sequence[float]:
        """The detection limits that apply."""
        own = 0.0 if self.yardstick.detection_confidence > 1 else self.yardstick.detection_limit
        return self.type_limits or [own]


def assumptions(
    how_many: int,
    incidents: Incidents | None,
    guesses: Sequence[Guess],
    response_time: float,
    in_conditions: Sequence[Guess],
    types: Sequence[str] = (),
    strata: Sequence[Stratum] = (),
    ruled_out: int = 0,
) -> Assumptions:
    """A study of impact files has no `guesses`. `ruled_out` incidents have a likelihood of 0."""
    sentences = [count(how_many, "incident") + (_describe(incidents) if incidents else "") + "."]
    if strata:
        drawn = sum(each.count for each in strata)
        which = "They were" if drawn == how_many else f"Of these, {drawn:,} {'was' if drawn == 1 else 'were'}"
        total = sum(each.total for each in strata)
        sentences.append(f"{which} drawn at random from {total:,}, so the figures are estimates.")
    if ruled_out:
        which = count(ruled_out, "incident")
        sentences.append(f"A likelihood of 0 leaves {which} out of every figure but the least and the worst.")
    sentences += _by_type(guesses, types) if types else _detection(guesses)
    reached = "A node counts as reached by any trace, since the study sets no harm_threshold."
    if any(thresholds := [each.yardstick.harm_threshold for each in guesses]):
        level = f"{_range(thresholds, number)} mg/L"
        sentences.append(f"Water counts as contaminated above {level}.")
        reached = f"A node counts as reached once its water passes {level}, whether or not that is detected."
    delay = f"{span(response_time)} after" if response_time else "at the moment of"
    sentences.append(f"The harm stops {delay} detection.")
    caution = _caution([*guesses, *in_conditions])
    return Assumptions(
        " ".join(sentences), caution, response_time, reached if guesses else _REACHED_IN_FILES, bool(strata)
    )


def _at_source(guesses: Sequence[Guess]) -> str:
    always = [each.name for each in guesses if not each.yardstick.source_is_measured]
    which = "" if len(always) == len(guesses) else f" of {listed(always)}"
    return f", and any incident{which} at its own node" if always else ""


def _by_type(guesses: Sequence[Guess], types: Sequence[str]) -> Iterator[str]:
    for at, name in enumerate(types):
        seen = [each for each in guesses if each.limits[at] < math.inf]
        limits = [each.limits[at] for each in seen]
        notices = f"more than {_range(limits, number)} mg/L{_at_source(seen)}" if any(limits) else "any trace"
        unseen = [each.name for each in guesses if each not in seen]
        never = f", but never {listed(unseen)}" if unseen else ""
        yield f"Type {name} notices {notices}{never}." if seen else f"Type {name} notices nothing."


def _detection(guesses: Sequence[Guess]) -> Iterator[str]:
    limits = [each.limits[0] for each in guesses]
    if not limits:
        yield "The impact files do not say what a sensor notices."
    elif any(limits):
        yield f"A sensor notices more than {_range(limits, number)} mg/L{_at_source(guesses)}."
    else:
        yield "A sensor notices any trace."
    if waiting := [each.yardstick for each in guesses if each.yardstick.detection_confidence > 1]:
        where = "In some ensembles, no" if len(waiting) < len(guesses) else "No"
        nodes = _range((each.detection_confidence for each in waiting), number)
        yield (
            f"{where} alarm is raised until a trace has reached {nodes} nodes besides the source, "
            "with or without sensors."
        )
        if unused := [each.detection_limit for each in waiting if each.detection_limit]:
            there = " there" * (len(waiting) < len(guesses))
            yield f"The detection limit of {_range(unused, number)} mg/L is not used{there}."


def _caution(guesses: Sequence[Guess]) -> str:
    ideal = bool(guesses) and not all(
        any(limits) for limits in zip(*(g.limits for g in guesses), strict=True)
    )
    yardsticks = (each.yardstick for each in guesses)
    if any(each.detection_confidence > 1 and (ideal or each.detection_limit) for each in yardsticks):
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
