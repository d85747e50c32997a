"""Empty words and times, which programs spell in more ways than EPANET reads."""

from __future__ import annotations

import itertools
import re

from spotflow.network.inp import Line

_NEEDED = {"JUNCTIONS": 2, "RESERVOIRS": 2, "TANKS": 6, "PIPES": 6, "VALVES": 6, "DEMANDS": 2}
"""How many words come before those that may be left out."""
_VOLUME_CURVE = 7
_AFTERNOON = re.compile(r"(1[3-9]|2[0-3])(\.\d*|(:\d+){1,2})? PM", re.IGNORECASE)
_TIME = re.compile(
    r"[\d.]+( (SEC|MIN|HOU|DAY)\w*)?|\d+(:\d+){1,2}|0*(1[0-2]|\d)(\.\d*|(:\d+){1,2})? [AP]M", re.IGNORECASE
)


def respelled(line: Line) -> Line:
    """With no "" where that means nothing, and 14:00 for 14:00 PM."""
    if "" in line.words:
        return line._replace(words=_without_empty_words(line))
    if _AFTERNOON.fullmatch(_time(line)):
        return line._replace(words=line.words[:-1])
    return line


def unreadable_time(line: Line) -> str:
    """The line's time, if it has one in no form that EPANET knows."""
    time = _time(line)
    return "" if _TIME.fullmatch(time) else time


def _time(line: Line) -> str:
    if line.section == "TIMES":
        return " ".join(itertools.dropwhile(lambda word: not word[:1].isdigit(), line.words))
    for keyword in ("TIME", "CLOCKTIME"):
        if line.is_in("CONTROLS", "", "", "", "AT", keyword):
            return " ".join(line.words[5:])
        if line.is_in("RULES", "", "SYSTEM", keyword):
            return " ".join(line.words[4:])
    return ""


def _without_empty_words(line: Line) -> tuple[str, ...]:
    """Any that is left gets a stand-in, and so is refused wherever a number or a known id is needed."""
    words = list(line.words)
    if line.section == "PUMPS":
        for at in reversed(range(3, len(words) - 1, 2)):
            if words[at].upper().startswith("PATT") and not words[at + 1]:
                del words[at : at + 2]
    elif line.section == "DEMANDS":
        del words[3:]  # a category's name, which EPANET does not read
    # A tank of three words is a reservoir with its pattern.
    section = "RESERVOIRS" if line.section == "TANKS" and len(words) == 3 else line.section
    while len(words) > _NEEDED.get(section, len(words)) and not words[-1]:
        words.pop()
    if section == "TANKS" and words[_VOLUME_CURVE:][:1] == [""]:
        words[_VOLUME_CURVE] = "*"
    return tuple(words)
