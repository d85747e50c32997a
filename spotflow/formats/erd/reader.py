"""Reading an ERD database, an incident at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.data.steps import ReportSteps
from spotflow.errors import Fault, InputError, did_you_mean, listed
from spotflow.formats.erd.blocks import read_block, skip_block
from spotflow.formats.erd.header import (
    INDEX,
    MOST_VALUES,
    PRESSURE,
    PROFILES,
    VELOCITY,
    ErdHeader,
    read_erd_header,
)
from spotflow.formats.erd.index import read_index
from spotflow.formats.tso.concentrations import Concentrations, check_end, checked, read_count, read_runs
from spotflow.formats.tso.header import known_units
from spotflow.formats.tso.sdx import MISMATCH, locate
from spotflow.reading.binary import Cursor, fault_at
from spotflow.reading.encodings import reading
from spotflow.reading.paths import any_case


class ErdReader:
    """One species of a database, by default its first stored bulk one. It serves as a `TsoReader`."""

    def __init__(self, path: Path, flow_units: str | None = None, species: str | None = None) -> None:
        flow_units = known_units(path, flow_units)
        with reading(path) as file:
            self._header = header = read_erd_header(Cursor(path, file), flow_units)
        self.path, self.version, self.records_units = path, header.version, header.units is not None
        self.link_ids, self.coordinates = header.link_ids, header.coordinates
        self.measured = _choose(path, header, species)
        """The position of the species."""
        self.species: str | None = header.species[self.measured].name if header.multispecies else None
        """None without EPANET-MSX."""
        self._index_path = any_case(path.with_name(path.stem + INDEX))
        self.files = (path, self._index_path, *header.hydraulic_files, *header.quality_files)
        if missing := [part for part in self.files if not part.exists()]:
            hint = (
                f"It is a part of the database {path.name}. Keep them in one folder, under their first names."
            )
            raise InputError(*(Fault("no such file", part, hint=hint) for part in missing))
        index = read_index(self._index_path, header, path)
        self._records, self.incidents = index.records, index.records.incidents
        self._starts = locate(index.records, self._index_path, header.quality_files, 0)
        with reading(index.hydraulic_file) as file:
            cursor = Cursor(index.hydraulic_file, file)
            if cursor.size != index.hydraulic_length:
                cause = (
                    f"the file ends here, but {self._index_path.name} says at byte {index.hydraulic_length}"
                )
                raise fault_at(cursor.path, cursor.size, cause, MISMATCH)
            self.steps = _read_hydraulics(cursor, header, header.units or flow_units or "GPM")

    def __len__(self) -> int:
        return len(self.incidents)

    def __iter__(self) -> Iterator[Concentrations]:
        return self.read(range(len(self)))

    def read(self, incidents: Iterable[int]) -> Iterator[Concentrations]:
        """The concentrations of these incidents alone, in this order."""
        for number, together in groupby(incidents, lambda incident: self._records.file[incident]):
            path = self._header.quality_files[number]
            with reading(path) as file:
                cursor = Cursor(path, file)
                for incident in together:
                    file.seek(self._starts[incident])
                    yield self._record(cursor, int(incident))

    def _record(self, cursor: Cursor, incident: int) -> Concentrations:
        header, name = self._header, f"incident {incident + 1}"
        end, id = cursor.offset + int(self._records.length[incident]), int(cursor.array("<i4", 1, name)[0])
        # Several files come from separate processes, which may each count from 0.
        if id != incident and len(header.quality_files) == 1:
            raise cursor.fault(f"incident {id + 1} lies where {self._index_path.name} has {name}", MISMATCH)
        for position, species in enumerate(header.species):
            if not species.kept:
                continue
            most, kind = (len(header.link_ids), "links") if species.wall else (len(header.nodes), "nodes")
            count = read_count(cursor, name, most, kind)
            if position == self.measured:
                found = checked(cursor, name, self._values(cursor, name, count, end), most)
            elif not header.compressed:
                self._values(cursor, name, count, end)
            elif count:
                skip_block(cursor, name)
        check_end(cursor, name, end)
        return found

    def _values(self, cursor: Cursor, name: str, count: int, end: int) -> Concentrations:
        steps = self._header.steps
        if not self._header.compressed:
            return read_runs(cursor, name, count, steps, end)
        content = read_block(cursor, 4 * count * (1 + steps), name) if count else b""
        rows = np.frombuffer(content, "<i4").reshape(count, 1 + steps)
        return rows[:, 0].astype(np.int64), rows[:, 1:].view("<f4")


def _choose(path: Path, header: ErdHeader, wanted: str | None) -> int:
    """The position of the species to measure."""
    usable = {each.name: at for at, each in enumerate(header.species) if each.kept and not each.wall}
    if not usable:
        raise InputError(Fault("this database stores no bulk species, so there is nothing to measure", path))
    if wanted is None:
        return min(usable.values())
    if wanted in usable:
        return usable[wanted]
    named = next((each for each in header.species if each.name == wanted), None)
    if named is None:
        cause = f"this database has no species '{wanted}'"
    else:
        cause = (
            f"'{wanted}' is a wall species, which nobody drinks"
            if named.wall
            else f"the species '{wanted}' was simulated, but not stored"
        )
    near = "" if named else did_you_mean(wanted, usable)
    raise InputError(
        Fault(cause, path, hint=near or f"The bulk species that it stores: {listed(list(usable), 20)}.")
    )


def _read_hydraulics(cursor: Cursor, header: ErdHeader, flow_units: str) -> ReportSteps:
    steps, nodes, links = header.steps, len(header.nodes), len(header.link_ids)

    def floats(count: int, what: str) -> Floats:
        if not header.compressed:
            return cursor.floats(count, what)
        values = np.frombuffer(read_block(cursor, 4 * count, what), "<f4")
        if not np.isfinite(values).all():
            raise cursor.fault(f"a value in {what} is not finite")
        return values

    def skip(flag: int, count: int, what: str) -> None:
        if header.arrays & flag and header.compressed:
            skip_block(cursor, what)
        elif header.arrays & flag:
            cursor.skip(4 * count, what)

    cursor.skip(4 * steps * header.controlled_links, "the links' statuses")
    demand = floats(steps * nodes, "the demands").reshape(steps, nodes)
    skip(PRESSURE, steps * nodes, "the pressures")
    flow = floats(steps * links, "the flows").reshape(steps, links)
    skip(VELOCITY, steps * links, "the velocities")
    profiles, left = [], MOST_VALUES
    for _ in range(nodes if header.arrays & PROFILES else 0):
        if (left := left - (count := cursor.count("a profile's length"))) < 0:
            raise cursor.fault(f"the demand profiles have more than the limit of {MOST_VALUES:,} values")
        profiles.append(floats(count, "a demand profile") if count else np.zeros(0, np.float32))
    check_end(cursor, "the hydraulic run", cursor.size)
    return ReportSteps(
        nodes=header.nodes,
        junction_count=header.junctions,
        link_from=header.link_from,
        link_to=header.link_to,
        length=header.length,
        flow_units=flow_units,
        step=header.step,
        duration=header.duration,
        clock=header.clock,
        demand=demand,
        flow=flow,
        demand_profile=tuple(profiles) if any(map(len, profiles)) else None,
    )
