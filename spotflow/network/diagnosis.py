"""EPANET's errors, each at the user's line or elements, with what to do."""

from __future__ import annotations

import itertools
import re

from spotflow.errors import Fault, did_you_mean, listed
from spotflow.network.binding import EpanetError, error_text
from spotflow.network.inp import SECTIONS, Inp, Line, quoted
from spotflow.network.spellings import unreadable_time

_ERROR = re.compile(r"\s*(?:Input |System )?Error (\d+):\s*(.*?):?\s*$")
_NODES, _LINKS = ("JUNCTIONS", "RESERVOIRS", "TANKS"), ("PIPES", "PUMPS", "VALVES")
_JOIN = "Join it to the network with a pipe, or remove it."
_HINTS = {
    201: "Check that the line has its section's fields, and that the section's heading is above it.",
    202: "Write a number in its range, with a point for decimals and no thousands marks.",
    203: "Define it under [JUNCTIONS], [RESERVOIRS] or [TANKS], or mend the id. Letter case counts.",
    204: "Define it under [PIPES], [PUMPS] or [VALVES], or mend the id. Letter case counts.",
    205: "Define it under [PATTERNS], or mend the id. Letter case counts.",
    206: "Define it under [CURVES], or mend the id. Letter case counts.",
    207: "A pipe with a check valve, or a general purpose valve, cannot be set. Remove the line.",
    208: "The required pressure must be at least 0.1 above the minimum pressure.",
    209: "Mend the value: it is out of range for a node.",
    211: "Mend the value: it is out of range for a link.",
    213: "Give the option a value that the EPANET manual lists, or remove the line.",
    214: "Shorten the line.",
    215: "Give each node, and each link, an id of its own.",
    219: "Put a short pipe between the valve and the tank or reservoir.",
    220: "Put a short pipe between the two valves.",
    221: "A rule goes RULE, IF, AND or OR, THEN, AND, ELSE, AND, PRIORITY, in that order.",
    222: "A link must join two different nodes.",
    223: "Is this an EPANET .inp file? EPANET exports one with File > Export > Network.",
    224: "Add the network's source under [RESERVOIRS] or [TANKS].",
    225: "A tank's initial level must lie between its minimum and its maximum, and within its volume curve.",
    226: "Give the pump HEAD and a curve, or POWER and a number.",
    227: "The head of a pump's curve must fall as the flow rises.",
    230: "List the curve's points by rising x.",
    231: "Give the curve its points.",
    233: _JOIN,
    234: _JOIN,
    252: "An id has at most 31 characters.",
}
_OPEN_IT = "Open the model in EPANET, run it there, and mend what its status report names."
_WRITE_TIME = "Write a time as 14:30, 14.5, 2:30 PM or 90 MIN. With AM, the hour is at most 12."
# These errors quote no line, but end in the id of an element of these sections.
_ABOUT = {225: ("TANKS",), 226: ("PUMPS",), 227: ("PUMPS",), 230: ("CURVES",), 231: ("CURVES",)}
_ABOUT |= {233: ("JUNCTIONS",), 234: ("JUNCTIONS",)}


def explain(inp: Inp, error: EpanetError) -> list[Fault]:
    faults = _unknown_sections(inp) or (
        _unsolvable(inp, error) if error.code == 110 else _reported(inp, error)
    )
    hint = _HINTS.get(error.code, _OPEN_IT)
    return faults or [Fault(f"EPANET cannot use this model: {error.message}", inp.name, hint=hint)]


def _unknown_sections(inp: Inp) -> list[Fault]:
    """EPANET blames the section before such a one, and then misreads all of its lines."""
    faults = []
    for name in dict.fromkeys(line.section for line in inp.lines if line.section not in SECTIONS):
        hint = did_you_mean(f"[{name}]", [f"[{known}]" for known in SECTIONS]) or "Remove it, with its lines."
        faults.append(Fault(f"EPANET has no section [{name}]", inp.name, inp.headings[name], hint))
    return faults


def _reported(inp: Inp, error: EpanetError) -> list[Fault]:
    by_words = {line.words: line for line in inp.lines}
    report, faults = error.report.splitlines(), []
    for text, following in zip(report, [*report[1:], ""], strict=False):
        found = _ERROR.match(text)
        if not found or (code := int(found[1])) == 200:  # 200 says only "one or more errors"
            continue
        words = _ERROR.sub(r"\2", found[2]).split()  # some messages give their number twice
        if words[0] == "Error" and code in _ABOUT:  # the Windows build prints over its own message
            words = [*error_text(code).removeprefix("network has ").split(), words[-1]]
        echoed = tuple(following.split())
        line = _in_rule(inp, words[-1], echoed) if words[-2:-1] == ["Rule"] else None
        line = line or by_words.get(echoed) or _defining(inp, _ABOUT.get(code, ()), words[-1])
        cause = f"EPANET error {code}: {quoted(inp.restore([word]) for word in words)}"
        hint = _HINTS.get(code, _OPEN_IT)
        if line and code in (202, 213) and (time := unreadable_time(line)):
            cause = f"EPANET error {code}: '{inp.restore(time.split())}' cannot be read as a time"
            hint = _WRITE_TIME
        faults.append(inp.fault(line, cause, hint) if line else Fault(cause, inp.name, hint=hint))
    return [fault for fault in faults if fault.line] or faults


def _in_rule(inp: Inp, id: str, echoed: tuple[str, ...]) -> Line | None:
    """Rules often have equal lines. EPANET may echo a time only as far as its first colon."""
    lines = itertools.dropwhile(
        lambda line: not (line.starts("RULE") and line.words[1:2] == (id,)), inp.section("RULES")
    )
    alike = (
        line
        for line in lines
        if line.words == echoed
        or (unreadable_time(line) and tuple(word.partition(":")[0] for word in line.words) == echoed)
    )
    return next(alike, None)


def _defining(inp: Inp, sections: tuple[str, ...], id: str) -> Line | None:
    return next((line for name in sections for line in inp.section(name) if line.words[0] == id), None)


def _unsolvable(inp: Inp, error: EpanetError) -> list[Fault]:
    if apart := _islands(inp):
        names = listed([inp.restore(line.words[:1]) for line in apart])
        cause = f"EPANET error 110: no link leads from a reservoir or tank to {names}"
        return [inp.fault(apart[0], cause, "Join these junctions to the network, or remove them.")]
    node = re.search(r"ill-conditioned at node (\S+)", error.report)
    if node and (line := _defining(inp, _NODES, node[1])):
        cause = f"EPANET error 110: the hydraulic equations cannot be solved at node {inp.restore([node[1]])}"
        hint = (
            "Look for closed links and valves that cut it off, and for extreme lengths and diameters near it."
        )
        return [inp.fault(line, cause, hint)]
    return []


def _islands(inp: Inp) -> list[Line]:
    """The junctions that no source reaches, even with every link open."""
    neighbours: dict[str, list[str]] = {}
    for line in (line for name in _LINKS for line in inp.section(name)):
        start, end = line.words[1:3]
        neighbours.setdefault(start, []).append(end)
        neighbours.setdefault(end, []).append(start)
    waiting = [line.words[0] for name in _NODES[1:] for line in inp.section(name)]
    reached = set(waiting)
    while waiting:
        new = set(neighbours.get(waiting.pop(), ())) - reached
        reached |= new
        waiting += new
    return [line for line in inp.section("JUNCTIONS") if line.words[0] not in reached]
