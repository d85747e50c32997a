"""The part of a TSO file that comes before its incidents: the network and its hydraulics."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spotflow.data.arrays import Floats
from spotflow.data.steps import LITRES_A_SECOND, ReportSteps
from spotflow.errors import Fault, InputError
from spotflow.reading.binary import Cursor, fault_at
from spotflow.reading.encodings import decode

_MARK = 0xFF
_OLDEST, _VERSION = 9, 11
_RUN_CODED = 3
_ID_WIDTH, _SPECIES_WIDTH = 64, 16
_CHEMICAL = 1
_REDO = "Repeat the simulation with spotflow."
_BLOCK = 1 << 20
_UNIT_LABELS = {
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
    tanks = cursor.indices(n - sizes.junctions, n, "the tanks")
    if sorted(tanks) != list(range(sizes.junctions, n)):
        raise cursor.fault("the tanks are not the last nodes, as EPANET orders them")
    nodes = _read_ids(cursor, n, width, "the node ids")
    if len(set(nodes)) < n or "" in nodes:
        raise cursor.fault("a node id is empty or repeated")
    link_ids = _read_ids(cursor, links, width, "the link ids")
    recorded = _read_units(cursor, flow_units)
    coordinates = cursor.array("<f4", 2 * n, "the coordinates").reshape(2, n).T
    link_from, link_to = cursor.indices(2 * links, n, "the links' ends").reshape(2, links)
    length = cursor.floats(links, "the link lengths").astype(float)
    for _ in range(links):
        cursor.skip(8 * cursor.count("a link's count of vertices"), "a link's vertices")
    demand = cursor.floats(count * n, "the demands").reshape(count, n)
    profile = None
    if version >= 10:
        profile = tuple(cursor.floats(cursor.count("a profile's length"), "a demand profile") for _ in nodes)
    flow = cursor.floats(count * links, "the flows").reshape(count, links)
    velocity_offset = cursor.offset
    cursor.skip(4 * count * links, "the velocities")
    parts: list[str] = []
    while size := cursor.count("the length of a part file's name"):
        parts += _read_ids(cursor, 1, size, "a part file's name")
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


def _read_units(cursor: Cursor, given: str | None) -> str | None:
    """The flow units, if the file records them."""
    name = cursor.array("u1", _SPECIES_WIDTH, "the name of the species").tobytes()
    recorded = next((units for units, label in _UNIT_LABELS.items() if label == name), None)
    if recorded and given not in (None, recorded):
        hint = "The file records its flow units, so there is no need to give them."
        raise InputError(Fault(f"this file's flows are in {recorded}, not {given}", cursor.path, hint=hint))
    return recorded


def _read_signature(cursor: Cursor) -> tuple[int, int]:
    """The version, and the width of an id."""
    mark, version, storage, width = cursor.array("u1", 32, "a TSO header")[:4].tolist()
    if mark != _MARK:
        raise cursor.fault("this is not a TSO file", "A TSO is the binary file that tevasim writes.")
    if not _OLDEST <= version <= _VERSION:
        cause = f"TSO version {version} is not supported, only {_OLDEST} to {_VERSION}"
        raise fault_at(cursor.path, 1, cause, _REDO)
    if storage != _RUN_CODED:
        raise fault_at(cursor.path, 2, f"storage method {storage} is not supported, only {_RUN_CODED}", _REDO)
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
        raise fault_at(
            cursor.path, start + 16, f"the file holds {species} species; spotflow reads one", _REDO
        )
    if quality != _CHEMICAL:
        cause = f"the quality code is {quality}, so the values are not a chemical's concentrations"
        raise fault_at(cursor.path, start + 32, cause, _REDO)
    duration = cursor.count("the duration")
    if report_start := cursor.count("the report start"):
        raise cursor.fault(f"reporting starts at {report_start} s; spotflow needs it to start at 0", _REDO)
    step = cursor.count("the report step", 1)
    if not _spans(steps, step, duration):
        raise cursor.fault(f"{steps} steps of {step} s do not span the duration of {duration} s")
    clock = cursor.count("the start clock time") if version >= 11 else 0
    return _Sizes(nodes, links, junctions, steps, duration, step, clock)


def _spans(steps: int, step: int, duration: int) -> bool:
    """Step 0 is the start, and a last partial step may be there or not."""
    return duration // step <= steps - 1 <= -(-duration // step)


def _read_ids(cursor: Cursor, count: int, width: int, what: str) -> tuple[str, ...]:
    data = cursor.array("u1", count * width, what).tobytes()
    # The original pads with zeros or spaces, and may leave anything after the first zero.
    ids = [data[at : at + width].partition(b"\0")[0].rstrip(b" ") for at in range(0, len(data), width)]
    if any(byte < 32 for id in ids for byte in id):
        raise cursor.fault(f"there is a control character in {what}")
    # Decoded together, as in the network file. The empty line keeps an id from passing for a signature.
    return tuple(decode(b"\n".join([b"", *ids]), cursor.path).text.split("\n")[1:])


def write_header(path: Path, file: BinaryIO, header: TsoHeader) -> None:
    steps = header.steps
    n, links, count = len(steps.nodes), len(header.link_ids), len(steps.demand)
    profiles = steps.demand_profile or (np.zeros(0),) * n
    shapes = (steps.demand, steps.flow, header.velocity, header.coordinates, steps.link_from, steps.length)
    if [a.shape for a in shapes] != [(count, n), (count, links), (count, links), (n, 2), (links,), (links,)]:
        raise ValueError("the header's arrays do not agree on the counts of nodes, links and steps")
    if len(profiles) != n or not _spans(count, steps.step, steps.duration):
        raise ValueError("the header's demand profiles or times do not agree with its counts")
    if steps.duration >= 2**31:
        raise InputError(Fault("a TSO cannot hold a duration of 2^31 seconds or more", path))

    def put(values: ArrayLike, dtype: str = "<f4") -> None:
        file.write(np.ascontiguousarray(values, dtype).tobytes())

    def put_steps(values: Floats) -> None:
        rows = max(1, _BLOCK // max(1, values.shape[1]))
        for at in range(0, count, rows):
            put(values[at : at + rows])

    file.write(bytes([_MARK, _VERSION, _RUN_CODED, _ID_WIDTH]).ljust(32, b"\0"))
    put([n, links, n - steps.junction_count, steps.junction_count, 1, count], "<i4")
    put([steps.step / 3600, float(np.finfo(np.float32).max)])
    put([_CHEMICAL, 1, steps.duration, 0, steps.step, steps.clock], "<i4")
    put(np.arange(steps.junction_count, n) + 1, "<i4")
    file.write(_padded(path, (*steps.nodes, *header.link_ids)))
    file.write(_UNIT_LABELS.get(steps.flow_units, b"Unknown".ljust(_SPECIES_WIDTH, b"\0")))
    put(header.coordinates.T)
    put(np.array([steps.link_from, steps.link_to], np.int64) + 1, "<i4")
    put(steps.length)
    put(np.zeros(links), "<i4")  # no vertices
    put_steps(steps.demand)
    for profile in profiles:
        file.write(struct.pack("<i", len(profile)))
        put(profile)
    put_steps(steps.flow)
    put_steps(header.velocity)
    put([0], "<i4")  # no part files


def _padded(path: Path, ids: Sequence[str]) -> bytes:
    unfit = [
        id for id in ids if len(id.encode()) >= _ID_WIDTH or id.endswith(" ") or min(id, default="") < " "
    ]
    if unfit:
        hint = (
            f"An id may have 1 to {_ID_WIDTH - 1} bytes of UTF-8, no control character, and no closing space."
        )
        raise InputError(*(Fault(f"a TSO cannot hold the id '{id}'", path, hint=hint) for id in unfit))
    return b"".join(id.encode().ljust(_ID_WIDTH, b"\0") for id in ids)
