"""What an MSX file sets at single nodes and links: sources, initial quality and parameters."""

from __future__ import annotations

from collections.abc import Iterator

from spotflow.errors import listed
from spotflow.network.inp import Inp, Line
from spotflow.network.network import Network, NodeKind
from spotflow.transport.msx.expressions import number


def is_local(line: Line) -> bool:
    return line.section in ("SOURCES", "PARAMETERS") or (
        line.section == "QUALITY" and len(line.words) > 3 and not line.starts("GLOBAL")
    )


def local_lines(file: Inp, network: Network) -> Iterator[Line]:
    """For the end of the copy, as a general value overwrites the local ones before it.

    Nodes and links go by the words that the model's own copy has for them.
    """
    kinds = dict(zip(network.nodes, network.node_kind.tolist(), strict=True))
    stand_ins = {old: new for new, old in network.inp.originals.items()}
    sources = _sources(file)
    emptied = []
    for line in filter(is_local, file.lines):
        first, id, species, *rest = line.words
        typed = stand_ins.get(id, id)
        # The library knows CONCEN only at a junction. Elsewhere it is to act as in EPANET 2.2.
        if line.is_in("SOURCES", "CONC") and kinds.get(id, NodeKind.JUNCTION) != NodeKind.JUNCTION:
            first = "FLOWPACED"
            in_force = sources[id, species] == line and number(rest[0]) > 0
            if in_force and kinds[id] == NodeKind.RESERVOIR:  # it takes the place of the reservoir's quality
                emptied.append(line._replace(section="QUALITY", words=("NODE", typed, species, "0")))
        yield line._replace(words=(first, typed, species, *rest))
    yield from emptied


def local_notes(file: Inp, network: Network) -> list[str]:
    """Of lines that do not do what they seem to, each kind once."""
    positions = {id: at for at, id in enumerate(network.nodes)}
    walls = {line.words[1] for line in file.section("SPECIES") if line.starts("WALL")}
    sources = _sources(file)

    def note(line: Line) -> str:
        _, id, name, amount = line.words[:4]
        if line.starts("LINK") or line.starts("PIPE"):
            return ""
        kind = network.node_kind[positions[id]]
        if line.section == "PARAMETERS":
            return "no effect, as the node is no tank. Mend the id." * bool(kind != NodeKind.TANK)
        if name in walls:
            return "no effect, as a wall species has no value at a node. Give it LINK or GLOBAL quality."
        if line.section == "QUALITY":
            return ""
        if sources[id, name] != line:
            return "no effect, as a later source of the species at that node replaces it. Keep one."
        if number(amount) < 0:
            return "no effect, as a source cannot be negative. Write the loss as a RATE."
        if line.starts("CONC") and kind == NodeKind.TANK:
            return "CONCEN at a tank adds to its outflow, as in EPANET 2.2. To top that up, use SETPOINT."
        if line.starts("CONC") and kind == NodeKind.JUNCTION and not _has_inflow(network, positions[id]):
            return "no effect, as CONCEN needs a negative demand at a junction. Use SETPOINT or FLOWPACED."
        return ""

    numbers: dict[str, list[str]] = {}
    for line in filter(is_local, file.lines):
        if text := note(line):
            numbers.setdefault(text, []).append(str(line.number))
    return [f"line{'s' * (len(lines) > 1)} {listed(lines)}: {text}" for text, lines in numbers.items()]


def _sources(file: Inp) -> dict[tuple[str, ...], Line]:
    """The one that holds for each node and species."""
    return {line.words[1:3]: line for line in file.section("SOURCES")}


def _has_inflow(network: Network, node: int) -> bool:
    demands = network.demands
    return any((base * demands.patterns[pattern] < 0).any() for base, pattern in demands.of.get(node, ()))
