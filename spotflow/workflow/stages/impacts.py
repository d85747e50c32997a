"""The `impacts` stage. The rows are one cache entry, and each measure's values another."""

from __future__ import annotations

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from spotflow.data.arrays import Floats
from spotflow.data.arrivals import ArrivalPiece
from spotflow.data.measures import MEASURES
from spotflow.data.table import ImpactTable, OwnRows
from spotflow.digest import content_label, digest
from spotflow.files import check_unchanged
from spotflow.impacts.assemble import Piece, assemble
from spotflow.study.checked import CheckedStudy
from spotflow.workflow.cache.entry import Draft
from spotflow.workflow.cache.keys import key_of
from spotflow.workflow.pools.local import in_threads
from spotflow.workflow.session import Session
from spotflow.workflow.stages.simulate import Simulation, pieces_of

_ROWS = "rows"
_PATTERN = ("indptr", "witness", "seconds")
_NO_RESPONSE_TIME = ("td", "nfd")


@dataclass(frozen=True, eq=False)
class CachedImpacts:
    session: Session
    study: CheckedStudy
    keys: Mapping[str, str]
    """Of the rows and of each measure."""
    weights_key: str
    simulations: Sequence[Simulation]
    onto: tuple[str, ...] | None = None
    """The study's own nodes, where a condition's differ. Every table counts nodes by these."""

    def key(self, measures: Iterable[str]) -> str:
        """Of the table of these measures alone."""
        keys = {measure: self.keys[measure] for measure in measures}
        matched = [self.study.nodes, self.onto] if self.onto else []
        return digest(keys or self.keys[_ROWS], self.weights_key, *matched)

    @property
    def file_settings(self) -> dict[str, str]:
        """For impact files, a hash of what each holds: the same however it was saved."""
        if not self.study.files:
            return {}
        entries = {name: self.session.store.get(f"impacts/{key}") for name, key in self.keys.items()}
        return {f"impacts.files.{name}": entry.facts for name, entry in sorted(entries.items()) if entry}

    @functools.cached_property
    def table(self) -> ImpactTable:
        return _matched(self.mapped(), self.onto) if self.onto else self.mapped()

    def arrivals(self) -> Iterator[ArrivalPiece]:
        for piece in pieces_of(self.simulations):
            yield ArrivalPiece(piece.traces.reached, piece.chosen, piece.position, piece.ends)

    def mapped(self) -> ImpactTable:
        entries = {name: self.session.store.get(f"impacts/{key}") for name, key in self.keys.items()}
        arrays = {name: entry.arrays() for name, entry in entries.items() if entry}
        rows, measures = arrays[_ROWS], self.study.measures
        apart = {
            measure: OwnRows(
                **{column: rows[f"{column}-{measure}"] for column in _PATTERN},
                values=arrays[measure]["values"],
            )
            for measure in measures
            if f"indptr-{measure}" in rows
        }
        return ImpactTable(
            self.study.nodes,
            rows["indptr"],
            rows["witness"],
            rows["seconds"],
            {measure: arrays[measure]["values"] for measure in measures if measure not in apart},
            {measure: arrays[measure]["undetected"] for measure in measures},
            rows["end"],
            rows["weights"] if self.study.files else _weights(self.study),
            apart,
        ).only(measures)


def _matched(table: ImpactTable, nodes: tuple[str, ...]) -> ImpactTable:
    """With witnesses matched to `nodes` by id. One that is not among them can hold no sensor."""
    if table.apart:
        return ImpactTable.join(_matched(table.only([name]), nodes) for name in table.measures)
    position = {id: at for at, id in enumerate(nodes)}
    moved = np.array([position.get(id, -1) for id in table.nodes], np.int32)
    table = table.at(np.flatnonzero(moved >= 0).tolist())
    witness = moved[table.witness]
    incident = np.repeat(np.arange(table.incident_count, dtype=np.int32), np.diff(table.indptr))
    order = np.lexsort((witness, table.seconds, incident))
    values = {name: column[order] for name, column in table.values.items()}
    return replace(table, nodes=nodes, witness=witness[order], seconds=table.seconds[order], values=values)


def _weights(study: CheckedStudy) -> Floats:
    return np.repeat([e.weight for e in study.ensembles], [len(e.incidents) for e in study.ensembles])


def _keys(study: CheckedStudy, simulations: Sequence[Simulation]) -> tuple[dict[str, str], str]:
    if files := study.files:
        # The rows' key covers every file, so that a new one is always checked against the others.
        keys = {_ROWS: key_of("impacts", files.digests, files.weights_digest)}
        keys |= {name: key_of("impacts", name, files.digests[name]) for name in study.measures}
        return keys, files.weights_digest
    keys = {_ROWS: key_of("impacts", [simulation.key for simulation in simulations])}
    for name in study.measures:
        base = MEASURES[name].base
        rates = [e.health.fatality_rate for e in study.ensembles if e.health and base == "pk"]
        response_time = 0 if base in _NO_RESPONSE_TIME else study.response_time
        keys[name] = key_of("impacts", name, keys[_ROWS], response_time, rates)
    return keys, digest(_weights(study))


def compute_impacts(
    session: Session, study: CheckedStudy, simulations: Sequence[Simulation], condition: str
) -> CachedImpacts:
    keys, weights_key = _keys(study, simulations)
    rows, _ = session.look_up("impacts", _ROWS, keys[_ROWS])
    session.stages.remove(rows)
    stages = [
        session.look_up("impacts", name, keys[name], "impacts", condition)[0] for name in study.measures
    ]
    if not rows.cached and all(stage.cached for stage in stages):
        stages[0].cached, stages[0].damaged = False, rows.damaged
    due = [stage for stage in stages if not stage.cached]
    if due and not session.options.dry_run:
        with session.running(due), contextlib.ExitStack() as stack:
            names = [_ROWS] * (not rows.cached) + [stage.name for stage in due]
            drafts = {
                name: stack.enter_context(session.store.writing(f"impacts/{keys[name]}")) for name in names
            }
            if study.files:
                _from_files(study, drafts)
            else:
                _from_traces(study, simulations, drafts, session.jobs)
    return CachedImpacts(session, study, keys, weights_key, simulations)


def read_files(study: CheckedStudy) -> ImpactTable:
    from spotflow.formats.impact.file import read_impacts

    assert study.files
    with warnings.catch_warnings():
        # The study says so in every run.
        warnings.filterwarnings("ignore", ".*these weights were also applied|the witnesses in ")
        table = read_impacts(study.files.paths, None, study.files.response_time)
    check_unchanged(study.stamps)
    return table


def _from_files(study: CheckedStudy, drafts: Mapping[str, Draft]) -> None:
    table = read_files(study)
    rows = {column: getattr(table, column) for column in (*_PATTERN, "end", "weights")}
    rows |= {
        f"{column}-{name}": getattr(own, column) for name, own in table.apart.items() for column in _PATTERN
    }
    for name, draft in drafts.items():
        arrays = (
            rows
            if name == _ROWS
            else {"values": table.of(name).values[name], "undetected": table.undetected[name]}
        )
        draft.facts = content_label(arrays)
        for column, array in arrays.items():
            draft.add(column, array)


def _from_traces(
    study: CheckedStudy, simulations: Sequence[Simulation], drafts: Mapping[str, Draft], jobs: int
) -> None:
    def pieces() -> Iterator[Piece]:
        for piece in pieces_of(simulations):
            yield piece
            for draft in drafts.values():
                draft.unload()

    def allocate(name: str, length: int, dtype: DTypeLike) -> np.ndarray:
        column, _, measure = name.partition("-")
        draft = drafts.get(measure or _ROWS)
        return draft.allocate(column, length, dtype) if draft else np.empty(length, dtype)

    def each(fill: Callable[[Piece], None], pieces: Iterable[Piece]) -> Iterable[object]:
        return in_threads(fill, zip(pieces), jobs)

    measures = [name for name in drafts if name != _ROWS]
    table = assemble(pieces, study.nodes, _weights(study), measures, int(study.response_time), allocate, each)
    for name, draft in drafts.items():
        if name == _ROWS:
            draft.add("indptr", table.indptr)
            draft.add("end", table.end)
        else:
            draft.add("undetected", table.undetected[name])
