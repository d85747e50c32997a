"""From a user's .inp file to the private copy that EPANET runs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from spotflow.network.inp import Inp, Line
from spotflow.network.libraries import Release
from spotflow.network.releases import for_its_library
from spotflow.network.spellings import respelled

# The model's own contaminant, and what has no effect on the water.
_DROPPED = frozenset(
    (
        "SOURCES",
        "QUALITY",
        "TITLE",
        "REPORT",
        "ENERGY",
        "TAGS",
        "LABELS",
        "BACKDROP",
        "COORDINATES",
        "VERTICES",
    )
)
_DROPPED_OPTIONS = (("QUAL",), ("HYDR",), ("MAP",))
_MOST_WORDS, _MOST_CHARACTERS = 40, 250
"""EPANET drops what lies past these on a line, without a word. The second is EPANET 2.0's."""


@dataclass(frozen=True)
class Decay:
    """First-order decay rates, 0 or more: `bulk` per day, `wall` in ft or m a day."""

    bulk: float = 0.0
    wall: float = 0.0


def clock(seconds: int) -> str:
    """H:MM, or H:MM:SS where there are seconds."""
    return f"{seconds // 3600}:{seconds // 60 % 60:02}" + (f":{seconds % 60:02}" if seconds % 60 else "")


def prepare(inp: Inp, release: Release | None = None) -> Inp:
    """A chemical analysis with no contaminant of its own, in words that its EPANET library reads."""

    def unwanted(line: Line) -> bool:
        if line.section == "OPTIONS":
            return any(line.starts(*option) for option in _DROPPED_OPTIONS)
        if line.section == "TIMES":
            return line.starts("REPO", "STAR") or line.starts("STAT")
        return line.section in _DROPPED

    inp = for_its_library(inp.without(unwanted), release)
    inp = replace(inp, lines=tuple(map(respelled, inp.lines))).with_stand_ins()
    inp = replace(inp, lines=tuple(part for line in inp.lines for part in _within_limits(line)))
    return inp.adding("OPTIONS", "Quality Chemical mg/L")


def _within_limits(line: Line) -> Iterator[Line]:
    """Only a pattern can need a long line, and it may go on over several."""
    if line.section != "PATTERNS" or (
        len(line.words) <= _MOST_WORDS and len(" ".join(line.words)) <= _MOST_CHARACTERS
    ):
        yield line
        return
    for start in range(1, len(line.words), 6):
        yield line._replace(words=(line.words[0], *line.words[start : start + 6]))


def with_times(inp: Inp, duration: int | None, quality_step: int | None, report_step: int | None) -> Inp:
    """Set each time that is given, in seconds."""
    times = {"DURATION": duration, "QUALITY TIMESTEP": quality_step, "REPORT TIMESTEP": report_step}
    given = {key: seconds for key, seconds in times.items() if seconds is not None}
    inp = inp.without(lambda line: line.section == "TIMES" and any(line.starts(key[:4]) for key in given))
    return inp.adding("TIMES", *(f"{key} {clock(seconds)}" for key, seconds in given.items()))


def with_unbalanced(inp: Inp, choice: str | None) -> Inp:
    """`stop` or `continue`. A file that already says so keeps its own number of extra trials."""
    own = [line for line in inp.section("OPTIONS") if line.starts("UNBA")]
    continues = bool(own) and own[-1].starts("UNBA", "CONT")
    if choice is None or continues == (choice == "continue"):
        return inp
    line = "Unbalanced Continue 10" if choice == "continue" else "Unbalanced Stop"
    return inp.without(own.__contains__).adding("OPTIONS", line)


def with_decay(inp: Inp, decay: Decay) -> Inp:
    """Replace all of the file's reactions. Bulk decay acts in tanks too."""
    return inp.without(lambda line: line.section == "REACTIONS").adding(
        "REACTIONS", f"Global Bulk {-decay.bulk!r}", f"Global Wall {-decay.wall!r}"
    )


def without_merging(inp: Inp) -> Inp:
    """Let EPANET 2.2 merge only equal parcels. A tolerance of 0 gives the same but is far slower.

    Even 1e-20 is too much: a front that is weaker still merges with the clean water ahead of it,
    and that ghost reaches the far end of the pipe at once.
    """
    inp = inp.without(lambda line: line.section == "OPTIONS" and line.starts("TOLE"))
    return inp.adding("OPTIONS", "Tolerance 1e-230")


def hydraulic_part(inp: Inp) -> Inp:
    """Without the lines that only matter to water quality."""
    return inp.without(
        lambda line: (
            line.section in ("REACTIONS", "MIXING")
            or (line.section == "TIMES" and line.starts("QUAL"))
            or (line.section == "OPTIONS" and (line.starts("TOLE") or line.starts("DIFF")))
        )
    )
