"""From a user's .inp file to the private copy that EPANET runs."""

from __future__ import annotations

from dataclasses import dataclass

from spotflow.errors import Fault, InputError
from spotflow.network.inp import Inp, Line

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
_DROPPED_OPTIONS = (("QUAL",), ("HYDR",), ("MAP",), ("BACKFLOW",), ("EMIT", "BACK"))
_ONLY_IN_2_2 = (
    ("DEMAND", "MODEL"),
    ("MINI",),
    ("REQ",),
    ("PRESSURE", "EXP"),
    ("HEADERROR",),
    ("FLOWCHANGE",),
)


@dataclass(frozen=True)
class Decay:
    """First-order decay rates, 0 or more: `bulk` per day, `wall` in ft or m a day."""

    bulk: float = 0.0
    wall: float = 0.0


def clock(seconds: int) -> str:
    """H:MM, or H:MM:SS where there are seconds."""
    return f"{seconds // 3600}:{seconds // 60 % 60:02}" + (f":{seconds % 60:02}" if seconds % 60 else "")


def prepare(inp: Inp) -> Inp:
    """A chemical analysis with no contaminant of its own, in words that EPANET 2.2 reads."""
    if faults := _unsupported(inp):
        raise InputError(*faults)
    disabled = _disabled(inp)

    def unwanted(line: Line) -> bool:
        if line.section == "OPTIONS":
            return any(line.starts(*option) for option in _DROPPED_OPTIONS)
        if line.section == "TIMES":
            return line.starts("REPO", "STAR") or line.starts("STAT")
        return line.section in _DROPPED or line.section == "LEAKAGE" or line.number in disabled

    return inp.without(unwanted).with_stand_ins().adding("OPTIONS", "Quality Chemical mg/L")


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


def for_legacy(inp: Inp) -> Inp:
    """Without EPANET 2.2's options, provided that none of them is in use."""
    newer = [line for line in inp.section("OPTIONS") if any(line.starts(*key) for key in _ONLY_IN_2_2)]
    used = [
        line
        for line in newer
        if line.starts("DEMAND", "MODEL", "PDA")
        or ((line.starts("HEADERROR") or line.starts("FLOWCHANGE")) and not _all_zero(line.words[1:]))
    ]
    used += [line for line in inp.section("TANKS") if line.words[8:9] and line.words[8].upper() == "YES"]
    if used:
        cause = "the legacy engine is EPANET 2.0, which does not have this feature"
        raise InputError(*(inp.fault(line, cause, "Use engine: auto.") for line in used))
    lines = (
        line._replace(words=line.words[: 7 if line.words[7:8] == ("*",) else 8])
        if line.section == "TANKS"
        else line
        for line in inp.without(newer.__contains__).lines
    )
    return Inp(inp.name, tuple(lines), inp.originals)


def _all_zero(words: tuple[str, ...]) -> bool:
    try:
        return not any(float(word) for word in words)
    except ValueError:
        return False


def _unsupported(inp: Inp) -> list[Fault]:
    """Features of EPANET 2.3 that are in use, and so cannot simply be left out."""
    newer = "needs EPANET 2.3, and spotflow runs EPANET 2.2"
    leaks = [line for line in inp.section("LEAKAGE") if not _all_zero(line.words[1:])]
    faults = [
        inp.fault(line, f"pipe leakage {newer}", "Model it as emitters or demands.") for line in leaks[:1]
    ]
    emitters = any(not _all_zero(line.words[1:]) for line in inp.section("EMITTERS"))
    for line in inp.section("OPTIONS"):
        if line.starts("UNIT", "CMS"):
            hint = "Convert the model to other flow units, such as LPS or CMH."
            faults.append(inp.fault(line, f"Units CMS {newer}", hint))
        backflow = line.starts("BACKFLOW") or line.starts("EMIT", "BACK")
        if backflow and emitters and line.words[-1].upper() == "NO":
            faults.append(inp.fault(line, f"forbidding backflow through emitters {newer}", "Allow backflow."))
    return faults


def _disabled(inp: Inp) -> set[int | None]:
    """The lines of controls and rules that EPANET 2.3 marks as disabled. EPANET 2.2 would apply some."""
    groups = [[line] for line in inp.section("CONTROLS")]
    for index, line in enumerate(inp.section("RULES")):
        if index == 0 or line.starts("RULE"):
            groups.append([])
        groups[-1].append(line)
    return {line.number for group in groups if group[-1].words[-1].upper() == "DISABLED" for line in group}
