"""The part of a TSO file that comes before its incidents: the network and its hydraulics."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spotflow.data.arrays import Floats, Ints
from spotflow.data.steps import LITRES_A_SECOND, ReportSteps
from spotflow.errors import Fault, InputError, did_you_mean
from spotflow.reading.binary import Cursor, fault_at
from spotflow.reading.encodings import decode

MARK = 0xFF
_OLDEST, _VERSION = 9, 11
RUN_CODED = 3
ID_WIDTH, _SPECIES_WIDTH = 64, 16
CHEMICAL = 1
REDO = "Repeat the simulation with spotflow."
_BLOCK = 1 << 20
UNIT_LABELS = {
    units: f"flows in {units}".encode().ljust(_SPECIES_WIDTH, b"\0")
    for units in LITRES_A_SECOND
    if units != "GPM"
}
"""The format has no place for units, so any but those it assumes are written as the name of the species."""


@dataclass(frozen=True, eq=False)
class TsoHeader:
    steps: ReportSteps
    link_ids: tuple[str, ...]
    coordinates: Floats
    """[node, 2]: x and y."""
    velocity: Floats
    """[step, link], in ft/s or m/s."""
    diameter: Floats | None = None
    """By link, in inches or mm. Only an ERD of version 13 holds it."""


class Prologue(NamedTuple):
    """What a reader keeps of a header. No measure needs the velocities, so they stay on disk."""

    version: int
    records_units: bool
    steps: ReportSteps
    link_ids: tuple[str, ...]
    coordinates: Floats
    velocity_offset: int
    parts: tuple[str, ...]
    end: int


class _Sizes(NamedTuple):
    nodes: int
    links: int
    junctions: int
    steps: int
    duration: int
    step: int
    clock: int


def read_prologue(cursor: Cursor, flow_units: str | None) -> Prologue:
    version, width = _read_signature(cursor)
    sizes = _read_sizes(cursor, version, width)
    n, links, count = sizes.nodes, sizes.links, sizes.steps
    nodes, link_ids = read_names(cursor, n, sizes.junctions, links, width, 1)
    label = cursor.array("u1", _SPECIES_WIDTH, "the name of the species").tobytes()
    recorded = recorded_units(cursor.path, label, flow_units)
    coordinates, link_from, link_to, length = read_layout(cursor, n, links)
    demand = cursor.floats(count * n, "the demands").reshape(count, n)
    profile = None
    if version >= 10:
        profile = tuple(cursor.floats(cursor.count("a profile's length"), "a demand profile") for _ in nodes)
    flow = cursor.floats(count * links, "the flows").reshape(count, links)
    velocity_offset = cursor.offset
    cursor.skip(4 * count * links, "the velocities")
    parts: list[str] = []
    while size := cursor.count("the length of a part file's name"):
        parts += read_ids(cursor, 1, size, "a part file's name")
    steps = ReportSteps(
        nodes=nodes,
        junction_count=sizes.junctions,
        link_from=link_from,
        link_to=link_to,
        length=length,
        flow_units=recorded or flow_units or "GPM",
        step=sizes.step,
        duration=sizes.duration,
        clock=sizes.clock,
        demand=demand,
        flow=flow,
        demand_profile=profile if profile and any(map(len, profile)) else None,
    )
    return Prologue(
        version,
        recorded is not None,
        steps,
        link_ids,
        coordinates,
        velocity_offset,
        tuple(parts),
        cursor.offset,
    )


def read_names(
    cursor: Cursor, nodes: int, junctions: int, links: int, width: int, first: int
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The ids of the nodes and of the links. Before them come the tanks, counted from `first`."""
    tanks = cursor.array("<i4", nodes - junctions, "the tanks")
    if sorted(tanks.tolist()) != list(range(junctions + first, nodes + first)):
        raise cursor.fault("the tanks are not the last nodes, as EPANET orders them")
    ids = read_ids(cursor, nodes, width, "the node ids")
    if len(set(ids)) < nodes or "" in ids:
        raise cursor.fault("a node id is empty or repeated")
    return ids, read_ids(cursor, links, width, "the link ids")


def read_layout(
    cursor: Cursor, nodes: int, links: int, diameters: bool = False
) -> tuple[Floats, Ints, Ints, Floats]:
    """The nodes' coordinates, and the links' start nodes, end nodes and lengths."""
    coordinates = cursor.array("<f4", 2 * nodes, "the coordinates").reshape(2, nodes).T
    link_from, link_to = cursor.indices(2 * links, nodes, "the links' ends").reshape(2, links)
    length = cursor.floats(links, "the link lengths").astype(float)
    cursor.skip(4 * links * diameters, "the diameters")
    for _ in range(links):
        cursor.skip(8 * cursor.count("a link's count of vertices"), "a link's vertices")
    return coordinates, link_from, link_to, length


def known_units(path: Path, flow_units: str | None) -> str | None:
    if flow_units is not None and flow_units.upper() not in LITRES_A_SECOND:
        hint = did_you_mean(flow_units, LITRES_A_SECOND) or f"Use one of {', '.join(LITRES_A_SECOND)}."
        raise InputError(Fault(f"unknown flow units '{flow_units}'", path, hint=hint))
    return flow_units and flow_units.upper()


def recorded_units(path: Path, label: bytes, given: str | None) -> str | None:
    """The flow units, if the file records them."""
    recorded = next((units for units, known in UNIT_LABELS.items() if known == label), None)
    if recorded and given not in (None, recorded):
        hint = "The file records its flow units, so there is no need to give them."
        raise InputError(Fault(f"this file's flows are in {recorded}, not {given}", path, hint=hint))
    return recorded


def _read_signature(cursor: Cursor) -> tuple[int, int]:
    """The version, and the width of an id."""
    mark, version, storage, width = cursor.array("u1", 32, "a TSO header")[:4].tolist()
    if mark != MARK:
        raise cursor.fault(
            "this is not a TSO file, nor an ERD", "These are the binary files that tevasim writes."
        )
    if not _OLDEST <= version <= _VERSION:
        cause = f"TSO version {version} is not supported, only {_OLDEST} to {_VERSION}"
        raise fault_at(cursor.path, 1, cause, REDO)
    if storage != RUN_CODED:
        raise fault_at(cursor.path, 2, f"storage method {storage} is not supported, only {RUN_CODED}", REDO)
    if not width:
        raise fault_at(cursor.path, 3, "the width of an id is 0")
    return version, width


def _read_sizes(cursor: Cursor, version: int, width: int) -> _Sizes:
    start = cursor.offset
    nodes, links = cursor.count("the count of nodes", 1), cursor.count("the count of links")
    tanks, junctions = cursor.count("the count of tanks"), cursor.count("the count of junctions")
    species, steps = cursor.count("the count of species", 1), cursor.count("the count of steps", 1)
    least = nodes * (width + 8 + 4 * steps) + links * (width + 16 + 8 * steps)
    if least > cursor.size:
        cause = (
            f"the header's {nodes:,} nodes, {links:,} links and {steps:,} steps need {least:,} bytes, "
            f"but the file has {cursor.size:,}"
        )
        raise fault_at(cursor.path, start, cause)
    if tanks + junctions != nodes:
        raise fault_at(cursor.path, start, f"{junctions} junctions and {tanks} tanks are not {nodes} nodes")
    cursor.skip(8, "the header")  # the step in hours, and the largest float
    quality = cursor.count("the quality code")
    if (species := max(species, cursor.count("the count of bulk species", 1))) > 1:
        raise fault_at(cursor.path, start + 16, f"the file holds {species} species; spotflow reads one", REDO)
    if quality != CHEMICAL:
        cause = f"the quality code is {quality}, so the values are not a chemical's concentrations"
        raise fault_at(cursor.path, start + 32, cause, REDO)
    duration, step = read_times(cursor, steps)
    clock = cursor.count("the start clock time") if version >= 11 else 0
    return _Sizes(nodes, links, junctions, steps, duration, step, clock)


def read_times(cursor: Cursor, steps: int) -> tuple[int, int]:
    """The duration and the report step."""
    duration = cursor.count("the duration", 1)
    if report_start := cursor.count("the report start"):
        raise cursor.fault(f"reporting starts at {report_start} s; spotflow needs it to start at 0", REDO)
    step = cursor.count("the report step", 1)
    if steps < 2 or not _spans(steps, step, duration):
        raise cursor.fault(f"{steps} steps of {step} s do not span the duration of {duration} s")
    return duration, step


def _spans(steps: int, step: int, duration: int) -> bool:
    """Step 0 is the start, and a last partial step may be there or not."""
    return duration // step <= steps - 1 <= -(-duration // step)


def read_ids(cursor: Cursor, count: int, width: int, what: str) -> tuple[str, ...]:
    data = cursor.array("u1", count * width, what).tobytes()
    # The original pads with zeros or spaces, and may leave anything after the first zero.
    ids = [data[at : at + width].partition(b"\0")[0].rstrip(b" ") for at in range(0, len(data), width)]
    if any(byte < 32 for id in ids for byte in id):
        raise cursor.fault(f"there is a control character in {what}")
    # Decoded together, as in the network file. The empty line keeps an id from passing for a signature.
    return tuple(decode(b"\n".join([b"", *ids]), cursor.path).text.split("\n")[1:])


def check_header(path: Path, header: TsoHeader) -> tuple[Floats, ...]:
    """Returns each node's demand profile, which may be empty."""
    steps = header.steps
    n, links, count = len(steps.nodes), len(header.link_ids), len(steps.demand)
    profiles = steps.demand_profile or (np.zeros(0),) * n
    shapes = (steps.demand, steps.flow, header.velocity, header.coordinates, steps.link_from, steps.length)
    if [a.shape for a in shapes] != [(count, n), (count, links), (count, links), (n, 2), (links,), (links,)]:
        raise ValueError("the header's arrays do not agree on the counts of nodes, links and steps")
    if len(profiles) != n or not _spans(count, steps.step, steps.duration):
        raise ValueError("the header's demand profiles or times do not agree with its counts")
    if steps.duration >= 2**31:
        raise InputError(Fault("this format cannot hold a duration of 2^31 seconds or more", path))
    return profiles


def packed(values: ArrayLike, dtype: str = "<f4") -> bytes:
    return np.ascontiguousarray(values, dtype).tobytes()


def packed_rows(values: Floats) -> Iterator[bytes]:
    """A few at a time, so that no copy is made of the whole."""
    rows = max(1, _BLOCK // max(1, values.shape[1]))
    return (packed(values[at : at + rows]) for at in range(0, len(values), rows))


def packed_layout(header: TsoHeader, diameters: bool = False) -> bytes:
    steps, none = header.steps, np.zeros(len(header.link_ids))
    diameter = none if header.diameter is None else header.diameter
    ends = packed(np.array([steps.link_from, steps.link_to], np.int64) + 1, "<i4")
    vertices = packed(none, "<i4")
    return (
        packed(header.coordinates.T) + ends + packed(steps.length) + packed(diameter) * diameters + vertices
    )


def write_header(path: Path, file: BinaryIO, header: TsoHeader) -> None:
    steps, profiles = header.steps, check_header(path, header)
    (count, n), links = steps.demand.shape, len(header.link_ids)
    file.write(bytes([MARK, _VERSION, RUN_CODED, ID_WIDTH]).ljust(32, b"\0"))
    file.write(packed([n, links, n - steps.junction_count, steps.junction_count, 1, count], "<i4"))
    file.write(packed([steps.step / 3600, float(np.finfo(np.float32).max)]))
    file.write(packed([CHEMICAL, 1, steps.duration, 0, steps.step, steps.clock], "<i4"))
    file.write(packed(np.arange(steps.junction_count, n) + 1, "<i4"))
    file.write(padded(path, (*steps.nodes, *header.link_ids)))
    file.write(UNIT_LABELS.get(steps.flow_units, b"Unknown".ljust(_SPECIES_WIDTH, b"\0")))
    file.write(packed_layout(header))
    file.writelines(packed_rows(steps.demand))
    file.writelines(struct.pack("<i", len(profile)) + packed(profile) for profile in profiles)
    file.writelines(packed_rows(steps.flow))
    file.writelines(packed_rows(header.velocity))
    file.write(struct.pack("<i", 0))  # no part files


def padded(path: Path, ids: Sequence[str]) -> bytes:
    unfit = [
        id for id in ids if len(id.encode()) >= ID_WIDTH or id.endswith(" ") or min(id, default="") < " "
    ]
    if unfit:
        hint = (
            f"An id may have 1 to {ID_WIDTH - 1} bytes of UTF-8, no control character, and no closing space."
        )
        raise InputError(*(Fault(f"this format cannot hold the id '{id}'", path, hint=hint) for id in unfit))
    return b"".join(id.encode().ljust(ID_WIDTH, b"\0") for id in ids)
