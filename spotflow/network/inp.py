"""An .inp file as lines of words. EPANET gives them their meaning; this only edits a private copy."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from spotflow.errors import Fault
from spotflow.network.epanet import EpanetError

_WORD = re.compile(r'"([^"]*)"?|([^ \t]+)')
_PLAIN = re.compile(r"[!-~]+")
_ERROR = re.compile(r"\s*(?:Input |System )?Error (\d+):\s*(.*?):?\s*$")


class Line(NamedTuple):
    section: str
    words: tuple[str, ...]
    number: int | None = None
    """In the user's file; None for a line that spotflow added."""

    def starts(self, *prefixes: str) -> bool:
        """Whether its first words begin with these, as EPANET matches keywords."""
        return len(self.words) >= len(prefixes) and all(
            word.upper().startswith(prefix) for word, prefix in zip(self.words, prefixes, strict=False)
        )


@dataclass(frozen=True, eq=False)
class Inp:
    name: str
    """What errors call the file."""
    lines: tuple[Line, ...]
    originals: Mapping[str, str] = field(default_factory=dict)
    """The user's word for each stand-in."""

    @classmethod
    def parse(cls, text: str, name: str) -> Inp:
        lines, section = [], "TITLE"
        for number, raw in enumerate(text.split("\n"), 1):
            content = raw.partition(";")[0].strip(" \t")
            if content.startswith("["):
                section = content[1:].partition("]")[0].strip().upper()
                if section == "END":
                    break
            elif content:
                plain = content.isascii() and '"' not in content
                words = content.split() if plain else [a or b for a, b in _WORD.findall(content)]
                lines.append(Line(section, tuple(words), number))
        return cls(name, tuple(lines))

    def section(self, name: str) -> list[Line]:
        return [line for line in self.lines if line.section == name]

    def without(self, unwanted: Callable[[Line], bool]) -> Inp:
        return replace(self, lines=tuple(line for line in self.lines if not unwanted(line)))

    def adding(self, section: str, *lines: str) -> Inp:
        return replace(self, lines=self.lines + tuple(Line(section, tuple(text.split())) for text in lines))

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
        return Inp(self.name, tuple(lines), {new: old for old, new in stand_in.items()})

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
        return Fault(cause, self.name, line.number, hint, self.restore(line.words))

    def explain(self, error: EpanetError) -> list[Fault]:
        """EPANET's own messages, each at the user's line where the report quotes one."""
        by_words = {line.words: line for line in self.lines}
        report = error.report.splitlines()
        faults = []
        for text, following in zip(report, [*report[1:], ""], strict=False):
            found = _ERROR.match(text)
            if not found or found[1] == "200":  # 200 says only "one or more errors"
                continue
            message = _ERROR.sub(r"\2", found[2])  # some messages give their number twice
            cause = f"EPANET error {found[1]}: {self.restore(message.split())}"
            hint = _HINTS.get(found[1], "")
            line = by_words.get(tuple(following.split()))
            faults.append(self.fault(line, cause, hint) if line else Fault(cause, self.name, hint=hint))
        return faults or [Fault(f"EPANET cannot use this model: {error.message}", self.name)]


_HINTS = {
    "223": "Is this an EPANET .inp file? EPANET exports one with File > Export > Network.",
    "252": "An id has at most 31 characters.",
}
