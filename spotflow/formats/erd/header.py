"""`NAME.erd`: the network, the species, and the names of the database's other files."""

from __future__ import annotations

import os
import struct
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.formats.tso.header import (
    CHEMICAL,
    ID_WIDTH,
    MARK,
    REDO,
    RUN_CODED,
    UNIT_LABELS,
    TsoHeader,
    packed,
    packed_layout,
    padded,
    read_ids,
    read_layout,
    read_names,
    read_times,
    recorded_units,
)
from spotflow.reading.binary import Cursor, fault_at
from spotflow.reading.paths import any_case

VERSIONS = (12, 13)
LZMA = 4
DEMAND, FLOW, VELOCITY, PRESSURE, PROFILES = 1, 2, 4, 8, 16
"""The flags that say which arrays the hydraulic file holds."""
MOST_VALUES = 400_000_000
"""Report steps times nodes, or times links. Compression lets a small file claim any number."""
HYDRAULIC, QUALITY, INDEX = ".hyd.erd", ".qual.erd", ".index.erd"
_MULTISPECIES = 4
_MOST_SPECIES = 1000
_LONGEST_NAME = 4096
_UNITS_AT = 16
"""The format has no place for units, so any but those it assumes go in the signature's spare bytes."""


class StoredSpecies(NamedTuple):
    name: str
    kept: bool = True
    """Whether the database has its concentrations."""
    wall: bool = False


class ErdHeader(NamedTuple):
    version: int
    compressed: bool
    """By LZMA, and not in runs."""
    arrays: int
    units: str | None
    incidents: int
    steps: int
    multispecies: bool
    duration: int
    step: int
    clock: int
    controlled_links: int
    nodes: tuple[str, ...]
    junctions: int
    link_ids: tuple[str, ...]
    species: tuple[StoredSpecies, ...]
    coordinates: Floats
    link_from: Ints
    link_to: Ints
    length: Floats
    hydraulic_files: tuple[Path, ...]
    quality_files: tuple[Path, ...]


def read_erd_header(cursor: Cursor, flow_units: str | None) -> ErdHeader:
    signature = cursor.array("u1", 32, "an ERD header").tobytes()
    version, method, width, arrays = _check_signature(cursor.path, signature)
    units = recorded_units(cursor.path, signature[_UNITS_AT:], flow_units)
    if (runs := cursor.count("the count of hydraulic runs", 1)) > 1:
        raise cursor.fault(f"the database has {runs:,} hydraulic runs; spotflow reads one", REDO)
    incidents = cursor.count("the count of incidents", 1)
    nodes, links = cursor.count("the count of nodes", 1), cursor.count("the count of links")
    tanks, junctions = cursor.count("the count of tanks"), cursor.count("the count of junctions")
    if tanks + junctions != nodes:
        raise cursor.fault(f"{junctions} junctions and {tanks} tanks are not {nodes} nodes")
    if (species_count := cursor.count("the count of species", 1)) > _MOST_SPECIES:
        raise cursor.fault(f"the header claims {species_count:,} species, and the limit is {_MOST_SPECIES:,}")
    steps = cursor.count("the count of steps", 1)
    if cause := too_many_values(steps, nodes, links):
        raise cursor.fault(cause)
    cursor.skip(8, "the header")  # the step in hours, and the largest float
    if (quality := cursor.count("the quality code")) not in (CHEMICAL, _MULTISPECIES):
        raise cursor.fault(f"the quality code is {quality}, so the values are not concentrations", REDO)
    duration, step = read_times(cursor, steps)
    clock, controlled = cursor.count("the start clock time"), cursor.count("the count of controlled links")
    cursor.skip(4 * controlled, "the controlled links")
    ids, link_ids = read_names(cursor, nodes, junctions, links, width, 0)
    species = tuple(_read_species(cursor, width) for _ in range(species_count))
    coordinates, link_from, link_to, length = read_layout(cursor, nodes, links, diameters=version >= 13)
    hydraulic_files, quality_files = _read_files(cursor)
    return ErdHeader(
        version=version,
        compressed=method == LZMA,
        arrays=arrays,
        units=units,
        incidents=incidents,
        steps=steps,
        multispecies=quality == _MULTISPECIES,
        duration=duration,
        step=step,
        clock=clock,
        controlled_links=controlled,
        nodes=ids,
        junctions=junctions,
        link_ids=link_ids,
        species=species,
        coordinates=coordinates,
        link_from=link_from,
        link_to=link_to,
        length=length,
        hydraulic_files=hydraulic_files,
        quality_files=quality_files,
    )


def too_many_values(steps: int, nodes: int, links: int) -> str:
    if steps * max(nodes, links) <= MOST_VALUES:
        return ""
    return (
        f"{steps:,} steps of {nodes:,} nodes and {links:,} links are too many for an ERD: "
        f"the limit is {MOST_VALUES:,} values in an array"
    )


def _check_signature(path: Path, signature: bytes) -> tuple[int, int, int, int]:
    mark, version, method, width, application, arrays = signature[:6]
    if mark != MARK:
        raise fault_at(path, 0, "this is not an ERD file")
    if version not in VERSIONS:
        raise fault_at(path, 1, f"ERD version {version} is not supported, only 12 and 13", REDO)
    if method not in (RUN_CODED, LZMA):
        raise fault_at(path, 2, f"storage method {method} is not supported, only 3 (RLE) and 4 (LZMA)", REDO)
    if not width:
        raise fault_at(path, 3, "the width of an id is 0")
    if application:
        raise fault_at(path, 4, f"this ERD is of application {application}, not of tevasim", REDO)
    if not arrays & DEMAND or not arrays & FLOW:
        raise fault_at(path, 5, "this ERD lacks the demands or the flows, which impacts need", REDO)
    return version, method, width, arrays


def _read_species(cursor: Cursor, width: int) -> StoredSpecies:
    kept = cursor.count("a species' position", -1) >= 0
    if (kind := cursor.count("a species' kind")) > 1:
        raise cursor.fault(f"a species is of kind 0 (bulk) or 1 (wall), not {kind}")
    return StoredSpecies(read_ids(cursor, 1, width, "a species' id")[0], kept, kind == 1)


def _read_files(cursor: Cursor) -> tuple[tuple[Path, ...], tuple[Path, ...]]:
    """They lie beside the header, whatever folder their names give."""
    names = []
    while cursor.offset < cursor.size:
        if (size := cursor.count("the length of a file's name", 1)) > _LONGEST_NAME:
            raise cursor.fault(f"no file's name has {size:,} bytes")
        names.append(PureWindowsPath(read_ids(cursor, 1, size, "a file's name")[0]).name)
        if not names[-1].lower().endswith((HYDRAULIC, QUALITY)):
            raise cursor.fault(f"'{names[-1]}' is not the name of a hydraulic or a quality file")
    hydraulic, quality = (
        tuple(any_case(cursor.path.parent / name) for name in names if name.lower().endswith(ending))
        for ending in (HYDRAULIC, QUALITY)
    )
    if not hydraulic or not quality:
        raise fault_at(cursor.path, cursor.size, "the header ends before it has named the database's files")
    return hydraulic, quality


def packed_header(
    path: Path,
    header: TsoHeader,
    version: int,
    method: int,
    incidents: int,
    species: Sequence[StoredSpecies],
    files: Sequence[Path],
) -> bytes:
    """With no `species`, there is the one contaminant of a run without EPANET-MSX."""
    steps, (count, n), links = header.steps, header.steps.demand.shape, len(header.link_ids)
    quality, species = _MULTISPECIES if species else CHEMICAL, species or [StoredSpecies("species")]
    signature = bytes([MARK, version, method, ID_WIDTH, 0, DEMAND | FLOW | VELOCITY | PROFILES])
    parts = [
        (signature.ljust(_UNITS_AT, b"\0") + UNIT_LABELS.get(steps.flow_units, b"")).ljust(32, b"\0"),
        packed(
            [1, incidents, n, links, n - steps.junction_count, steps.junction_count, len(species), count],
            "<i4",
        ),
        packed([steps.step / 3600, float(np.finfo(np.float32).max)]),
        packed([quality, steps.duration, 0, steps.step, steps.clock, 0], "<i4"),  # no controlled links
        packed(np.arange(steps.junction_count, n), "<i4"),
        padded(path, (*steps.nodes, *header.link_ids)),
        *(
            struct.pack("<ii", at if each.kept else -1, each.wall) + padded(path, [each.name])
            for at, each in enumerate(species)
        ),
        packed_layout(header, diameters=version >= 13),
        *(struct.pack("<i", len(name)) + name for name in (os.fsencode(file.name) for file in files)),
    ]
    return b"".join(parts)
