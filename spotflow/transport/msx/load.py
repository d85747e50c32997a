"""From a user's MSX file to the private copy that EPANET-MSX runs.

The library judges the chemistry. What it would pass over in silence, or crash on, is caught here first.
"""

from __future__ import annotations

import graphlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from spotflow.data.chemistry import Chemistry, Species
from spotflow.errors import Fault, InputError, did_you_mean, listed
from spotflow.network.binding import EpanetError
from spotflow.network.inp import Inp, Line, read_inp
from spotflow.network.network import Network
from spotflow.network.prepare import clock
from spotflow.network.releases import for_quality
from spotflow.transport.msx.binding import try_reading
from spotflow.transport.msx.expressions import (
    EXPRESSION_AT,
    MOST_CHARACTERS,
    Expressions,
    names_in,
    number,
    undefined_names,
)
from spotflow.transport.msx.places import is_local, local_lines, local_notes

# By the start of its heading: each section's name, and the least and most words on a line.
_SECTIONS = {
    "TITLE": ("TITLE", 0, 0),
    "REPORT": ("REPORT", 0, 0),
    "OPTION": ("OPTIONS", 2, 2),
    "SPECIE": ("SPECIES", 3, 5),
    "COEFF": ("COEFFICIENTS", 2, 3),
    "TERM": ("TERMS", 2, 2),
    "PIPE": ("PIPES", 3, 3),
    "TANK": ("TANKS", 3, 3),
    "SOURCE": ("SOURCES", 4, 5),
    "QUALITY": ("QUALITY", 3, 4),
    "PARAM": ("PARAMETERS", 4, 4),
    "PATTERN": ("PATTERNS", 2, 7),
    "DIFFU": ("DIFFUSIVITY", 2, 3),
}
_WORDS = {name: range(least, most + 1) for name, least, most in _SECTIONS.values()}
_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_USUAL_STEP = 300
_LONGEST = (2**31 - 1) // 1000
"""Seconds. The library counts the duration in milliseconds, in 32 bits."""
_MOST_BYTES = 50_000_000
_LONGEST_WORD = 200
_MOST_LINES = {"SPECIES": 200, "TERMS": 2000, "COEFFICIENTS": 2000}


def with_chemistry(network: Network, path: Path, measured: str | None = None) -> Network:
    """The network with an MSX file's reactions in place of its own. The first bulk species is the default."""
    if network.times.duration > _LONGEST:
        cause = f"EPANET-MSX cannot simulate more than {clock(_LONGEST)}, which is under 25 days"
        raise InputError(Fault(cause, hint="Shorten the duration."))
    file = _read(path)
    step, notes = _step(file, network.times.quality_step)
    expressions = Expressions(file, network.flow_units)
    lines = [
        *map(expressions.rewritten, filter(_is_general, file.lines)),
        *expressions.added_terms(),
        *local_lines(file, network),
        Line("OPTIONS", ("TIMESTEP", str(step))),
    ]
    text = _accepted(file, lines, network.inp)
    notes += (*expressions.notes(), *local_notes(file, network))
    species = tuple(_species(file, line) for line in file.section("SPECIES"))
    names = {name.upper() for line in lines for name in names_in(line)}
    friction = bool("FF" in names or file.section("DIFFUSIVITY"))
    chemistry = Chemistry(str(path), text, species, 0, step, bool(file.section("TANKS")), friction, notes)
    return replace(
        network,
        chemistry=replace(chemistry, measured=bulk_position(chemistry, measured)),
        reactions=replace(network.reactions, nonlinear="the reactions are an MSX file's"),
    )


def bulk_position(chemistry: Chemistry, name: str | None) -> int:
    """Of the bulk species with this name, in another letter case if need be; or of the first."""
    bulk = chemistry.bulk
    alike = [each for each in bulk if name is None or each.upper() == name.upper()]
    if alike:
        return bulk[name if name and name in bulk else alike[0]]
    wall = any(each.name == name for each in chemistry.species)
    cause = f"'{name}' is a wall species" if wall else f"the MSX file has no species '{name}'"
    raise InputError(Fault(cause, hint=f"The species in its water are {listed(list(bulk), 10)}."))


def _read(path: Path) -> Inp:
    """With the sections' full names, each expression as one word, and patterns on short lines."""
    if path.is_file() and path.stat().st_size > _MOST_BYTES:
        raise InputError(Fault(f"an MSX file may have at most {_MOST_BYTES // 10**6} MB", path))
    file = read_inp(path, starts={start: name for start, (name, *_) in _SECTIONS.items()})
    faults = [
        Fault(f"an MSX file has no section [{heading}]", path, line, did_you_mean(heading, _WORDS))
        for heading, line in file.headings.items()
        if heading not in _WORDS
    ]
    if not faults:
        file = replace(file, lines=tuple(part for line in file.lines for part in _tidied(line)))
        faults = list(_malformed(file)) or [*_misnamed(file), *undefined_names(file)]
    if faults:
        raise InputError(*faults)
    return file


def _tidied(line: Line) -> Iterator[Line]:
    """The library drops all but 40 words of a line."""
    if line.section == "PATTERNS" and len(line.words) > 1:
        for start in range(1, len(line.words), 6):
            yield line._replace(words=(line.words[0], *line.words[start : start + 6]))
    elif len(line.words) > (at := EXPRESSION_AT.get(line.section, len(line.words))):
        yield line._replace(words=(*line.words[:at], "".join(line.words[at:])))
    elif line.section not in ("TITLE", "REPORT"):
        yield line


def _malformed(file: Inp) -> Iterator[Fault]:
    for line in file.lines:
        wanted, text = _WORDS[line.section], " ".join(line.words)
        if len(line.words) not in wanted:
            amount = "few" if len(line.words) < wanted.start else "many"
            yield file.fault(line, f"too {amount} words for a line of [{line.section}]")
        elif len(text.encode()) > MOST_CHARACTERS or re.search(rf"[\w.]{{{_LONGEST_WORD}}}", text):
            yield file.fault(line, "the line is too long for EPANET-MSX", "Move a part of it to [TERMS].")
        elif line.section in EXPRESSION_AT and not re.fullmatch(r"[\w.+\-*/^()]+", line.words[-1], re.ASCII):
            yield file.fault(line, "an expression may have only names, numbers and + - * / ^ ( )")
    for section, most in _MOST_LINES.items():
        if len(lines := file.section(section)) > most:
            yield file.fault(lines[most], f"[{section}] has more than {most:,} lines, the limit")
    if not any(line.starts("BULK") for line in file.section("SPECIES")):
        yield Fault("there is no bulk species", file.name, hint="Under [SPECIES], add one: BULK X MG")


def _misnamed(file: Inp) -> Iterator[Fault]:
    for line in file.section("SPECIES"):
        if not _NAME.fullmatch(line.words[1]):
            yield file.fault(line, "a species' name must be letters, digits and _, and start with a letter")
    parameters = [line.words[1] for line in file.section("COEFFICIENTS") if line.starts("PARAM")]
    for line in file.section("PARAMETERS"):
        if line.words[2] not in parameters:
            cause = f"'{line.words[2]}' is no PARAMETER of [COEFFICIENTS]"
            yield file.fault(line, cause, did_you_mean(line.words[2], parameters))
    terms = {line.words[0]: line for line in file.section("TERMS")}
    uses = {name: terms.keys() & names_in(line) for name, line in terms.items()}
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as error:
        first = min(error.args[1], key=list(terms).index)
        yield file.fault(terms[first], f"the term '{first}' depends on itself")


def _step(file: Inp, quality_step: int) -> tuple[int, tuple[str, ...]]:
    """One that straddled two report steps would count too long in one, and invent mass."""
    given, wanted = [line for line in file.section("OPTIONS") if line.starts("TIMESTEP")], float(_USUAL_STEP)
    for line in given:
        if not (wanted := number(line.words[1])) >= 1:
            raise InputError(file.fault(line, "TIMESTEP must be a number of seconds, 1 or more"))
    step = next(s for s in range(int(min(wanted, quality_step)), 0, -1) if quality_step % s == 0)
    notes = [f"its TIMESTEP is shortened to {step} s, to fit the quality step"] * bool(
        given and step < wanted
    )
    if any(line.starts("COMPILER") and not line.starts("", "NONE") for line in file.section("OPTIONS")):
        notes.append("its COMPILER is not used, as a study never builds and runs code")
    return step, tuple(notes)


def _is_general(line: Line) -> bool:
    """Whether it holds for the whole network, and is not an option that spotflow sets."""
    return not (is_local(line) or line.is_in("OPTIONS", "TIMESTEP") or line.is_in("OPTIONS", "COMPILER"))


def _accepted(file: Inp, lines: Sequence[Line], model: Inp) -> str:
    """The text of these lines, once the library has read it. Each has its heading, so its number is known."""
    text = "".join(f"[{line.section}]\n{' '.join(line.words)}\n" for line in lines)
    try:
        try_reading(for_quality(model), text)
        return text
    except EpanetError as error:
        found = re.findall(r"Error \d+ \((.*?)\) at line (\d+)", error.report)
        faults = [file.fault(lines[int(at) // 2 - 1], cause) for cause, at in found]
        hint = "Each species needs a line in [PIPES], and each bulk one in [TANKS] if that is in use."
        whole = Fault(
            f"EPANET-MSX refuses it: {error.message}", file.name, hint=hint * (error.code in (507, 508))
        )
        raise InputError(*dict.fromkeys(faults or [whole])) from None


def _species(file: Inp, line: Line) -> Species:
    name = line.words[1]
    amounts = [each.words[2:4] for each in file.section("SOURCES")]
    amounts += [each.words[-2:] for each in file.section("QUALITY")]
    background = any(of == name and number(amount) > 0 for of, amount in amounts)
    return Species(name, line.starts("WALL"), line.words[2], background)
