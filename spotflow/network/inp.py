"""An .inp file as lines of words. EPANET gives them their meaning; this only edits a private copy."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from spotflow.errors import Fault, listed
from spotflow.network.libraries import Release
from spotflow.reading.encodings import decode, reading

_WORD = re.compile(r'"([^"]*)"?|([^ \t]+)')
_PLAIN = re.compile(r"[!-~]+")
_PADDING = re.compile(rb"(\[\0*E\0*N\0*D\0*\])[\0\s\x1a]*\Z", re.IGNORECASE)
"""Some programs leave zero bytes after the last line."""
_NAMES = """
    TITLE JUNCTIONS RESERVOIRS TANKS PIPES PUMPS VALVES CONTROLS RULES DEMANDS SOURCES EMITTERS LEAKAGE
    PATTERNS CURVES QUALITY STATUS ROUGHNESS ENERGY REACTIONS MIXING REPORT TIMES OPTIONS COORDINATES VERTICES
    LABELS BACKDROP TAGS
"""
SECTIONS = tuple(_NAMES.split())
_STARTS = {name[:4]: name for name in SECTIONS if name != "LEAKAGE"}
"""EPANET 2.0 knows each of its sections by four letters."""


class Line(NamedTuple):
    section: str
    words: tuple[str, ...]
    number: int | None = None
    """In the user's file; None for a line that spotflow added."""
    written: tuple[str, ...] = ()
    """The user's own words, whatever has become of them since."""

    def starts(self, *prefixes: str) -> bool:
        """Whether its first words begin with these, as EPANET matches keywords."""
        return len(self.words) >= len(prefixes) and all(
            word.upper().startswith(prefix) for word, prefix in zip(self.words, prefixes, strict=False)
        )

    def is_in(self, section: str, *prefixes: str) -> bool:
        return self.section == section and self.starts(*prefixes)


@dataclass(frozen=True, eq=False)
class Inp:
    name: str
    """What errors call the file."""
    lines: tuple[Line, ...]
    originals: Mapping[str, str] = field(default_factory=dict)
    """The user's word for each stand-in."""
    headings: Mapping[str, int] = field(default_factory=dict)
    """The line at which each section first opens, even an empty one."""
    renamed: Mapping[str, int] = field(default_factory=dict)
    """The line of each heading that only starts like its section's name."""
    guessed: bool = False
    """Whether the file's code page had to be guessed."""
    release: Release = "2.2"
    """Of the library that is to read it."""

    @classmethod
    def parse(cls, text: str, name: str, starts: Mapping[str, str] = _STARTS) -> Inp:
        """`starts` gives each section's name by the start of its heading."""
        lines, section = [], "TITLE"
        headings: dict[str, int] = {}
        renamed: dict[str, int] = {}
        for number, raw in enumerate(text.split("\n"), 1):
            content = raw.partition(";")[0].strip(" \t")
            if content.startswith("["):
                heading = content[1:].partition("]")[0].strip().upper()
                if heading == "END":
                    break
                section = next((full for start, full in starts.items() if heading.startswith(start)), heading)
                if section != heading:
                    renamed.setdefault(heading, number)
                headings.setdefault(section, number)
            elif content:
                plain = content.isascii() and '"' not in content
                words = tuple(content.split() if plain else (a or b for a, b in _WORD.findall(content)))
                lines.append(Line(section, words, number, words))
        return cls(name, tuple(lines), headings=headings, renamed=renamed)

    @functools.cached_property
    def _sections(self) -> dict[str, list[Line]]:
        sections: dict[str, list[Line]] = {}
        for line in self.lines:
            sections.setdefault(line.section, []).append(line)
        return sections

    def section(self, name: str) -> list[Line]:
        return self._sections.get(name, [])

    def editing(self, section: str, edit: Callable[[Line], tuple[str, ...]]) -> Inp:
        """With new words for each line of a section."""
        lines = (line._replace(words=edit(line)) if line.section == section else line for line in self.lines)
        return replace(self, lines=tuple(lines))

    def without(self, unwanted: Callable[[Line], bool]) -> Inp:
        return replace(self, lines=tuple(line for line in self.lines if not unwanted(line)))

    def adding(self, section: str, *lines: str) -> Inp:
        return self.with_lines(Line(section, tuple(text.split())) for text in lines)

    def with_lines(self, lines: Iterable[Line]) -> Inp:
        return replace(self, lines=(*self.lines, *lines))

    def unused_names(self) -> Iterator[str]:
        words = {word for line in self.lines for word in line.words}
        return (name for number in itertools.count() if (name := f"~{number}") not in words)

    def typed(self, ids: Iterable[str]) -> list[str]:
        """The words that stand for the user's ids."""
        stand_ins = {old: new for new, old in self.originals.items()}
        return [stand_ins.get(id, id) for id in ids]

    def with_stand_ins(self) -> Inp:
        """Replace each word with a space or an accent, which EPANET misreads or finds too long."""
        words = dict.fromkeys(word for line in self.lines for word in line.words)
        awkward = [word for word in words if not _PLAIN.fullmatch(word)]
        if not awkward:
            return self
        mark = "~"
        while any(word.startswith(mark) for word in words):
            mark += "~"
        stand_in = {word: f"{mark}{index}~" for index, word in enumerate(awkward)}
        lines = (line._replace(words=tuple(stand_in.get(w, w) for w in line.words)) for line in self.lines)
        return replace(self, lines=tuple(lines), originals={new: old for old, new in stand_in.items()})

    def text(self) -> str:
        out, section = [], None
        for line in self.lines:
            if line.section != section:
                section = line.section
                out.append(f"[{section.encode('ascii', 'replace').decode()}]")
            out.append(" ".join(line.words))
        return "\n".join([*out, "[END]", ""])

    def restore(self, words: Iterable[str]) -> str:
        return " ".join(self.originals.get(word, word) for word in words)

    def fault(self, line: Line, cause: str, hint: str = "") -> Fault:
        return Fault(cause, self.name, line.number, hint, quoted(line.written or line.words))


def quoted(words: Iterable[str]) -> str:
    """As they must be typed."""
    return " ".join(word if word and " " not in word else f'"{word}"' for word in words)


def heading_warnings(inp: Inp) -> list[str]:
    read = [
        f"[{heading}] on line {line} as [{_STARTS[heading[:4]]}]" for heading, line in inp.renamed.items()
    ]
    return [
        f"{Path(inp.name).name} has headings that only EPANET 2.0 knows, by their first four letters. "
        f"spotflow too reads {listed(read)}. Later releases need the sections' own names."
    ] * bool(read)


def read_inp(path: Path, encoding: str | None = None, starts: Mapping[str, str] = _STARTS) -> Inp:
    with reading(path) as file:
        data = file.read()
    if padded := _PADDING.search(data):
        width = 1 + padded[0][: padded[0].upper().index(b"E")].count(b"\0")  # of a character, in bytes
        data = data[: -(-padded.end(1) // width) * width]
    decoded = decode(data, path, encoding)
    return replace(Inp.parse(decoded.text, str(path), starts), guessed=decoded.guessed)
