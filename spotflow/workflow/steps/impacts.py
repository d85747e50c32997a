"""Turn traces or impact files into an impact table. The rows and each measure are cached apart."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from spotflow.data.arrays import Floats
from spotflow.data.measures import MEASURES, ZONE_PEOPLE
from spotflow.data.strata import Stratum
from spotflow.data.table import ImpactTable, OwnRows
from spotflow.digest import content_label, digest
from spotflow.files import check_unchanged
from spotflow.formats.impact.file import read_impacts, unlike_witnesses
from spotflow.impacts.assemble import Piece, assemble
from spotflow.study.checked import CheckedStudy
from spotflow.workflow.cache.entry import Draft
from spotflow.workflow.cache.keys import key_of
from spotflow.workflow.cache.store import Store
from spotflow.workflow.pools.local import in_threads
from spotflow.workflow.progress import Task
from spotflow.workflow.steps.people import PeopleStep, people_step
from spotflow.workflow.steps.simulate import SimulateStep, pieces_of
from spotflow.workflow.steps.step import Context, Found, Promised, Step, look_up_entries

_ROWS = "rows"
_PATTERN = ("indptr", "witness", "seconds")


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasureStep(Step[bool]):
    """Its value says only that its entries are in the cache."""

    kind = "impacts"
    is_batched = True

    study: CheckedStudy
    simulations: Sequence[SimulateStep]
    entries: Mapping[str, str]
    """The entries that it writes, by measure. A table's first step also writes the rows."""
    people: Sequence[PeopleStep] = ()
    """Each ensemble's, if it counts the people that are reached."""
    factors: Floats | None = None
    """By node: the values of customers, or 1 for the people of one zone and 0 for all others."""

    @property
    def id(self) -> str:
        return " ".join(self.entries.values())

    @property
    def needs(self) -> Sequence[Step[Any]]:
        return [*(step for first in self.simulations for step in first.by_type), *self.people]

    def why_new(self, before: Mapping[str, Any]) -> str:
        is_new = self.name in self.study.measures and self.name not in before.get("impacts.measures", ())
        return "a new measure" if is_new else ""

    def why_else(self, changed: Sequence[Step[Any]]) -> str:
        if self.study.files:  # what they hold is known only once they are read
            return f"impacts.files.{self.name}, or a file that goes with it, has changed"
        return "the simulation changes" if changed else ""

    def by_junction(self, context: Context, ensemble: int) -> Floats:
        people = context[self.people[ensemble]] if self.people else np.ones(len(self.study.nodes))
        return people if self.factors is None else people * self.factors

    def look_up(self, context: Context, promised: Promised) -> Found:
        return look_up_entries(context.store, list(self.entries.values()), promised)

    def load(self, context: Context) -> bool | None:
        return all(map(context.store.get, self.entries.values())) or None

    @classmethod
    def run_together(cls, steps: Sequence[MeasureStep], context: Context, task: Task) -> list[bool]:
        """A table's measures are made in one pass."""
        for study, simulations in {step.study: step.simulations for step in steps}.items():
            entries = {
                name: entry for step in steps if step.study is study for name, entry in step.entries.items()
            }
            with contextlib.ExitStack() as stack:
                drafts = {
                    name: stack.enter_context(context.store.writing(entry))
                    for name, entry in entries.items()
                    if not context.store.get(entry)
                }
                if study.files:
                    _from_files(study, drafts)
                else:
                    summed = [
                        step for step in steps if step.study is study and MEASURES[step.name].by_junction
                    ]
                    by_junction = [
                        {step.name: step.by_junction(context, at) for step in summed}
                        for at in range(len(simulations))
                    ]
                    _from_traces(study, lambda: pieces_of(simulations, context, by_junction), drafts, context)  # noqa: B023
        return [True] * len(steps)


@dataclass(frozen=True, eq=False, kw_only=True)
class TableStep(Step[ImpactTable]):
    """A condition's impact table, as the solvers and the scores see it."""

    kind = "table"
    is_stored = False

    strata: Sequence[Stratum] = ()
    """Its incidents that are a sample of more."""

    def key_for(self, measures: Iterable[str]) -> str:
        """Give the key of the table that has only these measures."""
        return self.key


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenTable(TableStep):
    table: ImpactTable

    def run(self, context: Context, task: Task) -> ImpactTable:
        return self.table


@dataclass(frozen=True, eq=False, kw_only=True)
class CachedTable(TableStep):
    study: CheckedStudy
    simulations: Sequence[SimulateStep]
    people: Sequence[PeopleStep]
    """Each ensemble's. There are none unless all have a population."""
    measures: Sequence[MeasureStep]
    keys: Mapping[str, str]
    """The keys of the rows and of each measure."""
    weights_key: str
    onto: tuple[str, ...] | None
    """The study's own nodes, where a condition's differ. Every table counts nodes by these."""

    @property
    def needs(self) -> Sequence[Step[Any]]:
        return [*self.measures, *self.people]

    def key_for(self, measures: Iterable[str]) -> str:
        keys = {measure: self.keys[measure] for measure in measures}
        matched = [self.study.nodes, self.onto] if self.onto else []
        return digest(keys or self.keys[_ROWS], self.weights_key, *matched)

    def run(self, context: Context, task: Task) -> ImpactTable:
        table = self.mapped(context.store)
        return _matched(table, self.onto) if self.onto else table

    def warnings(self, context: Context) -> Iterable[str]:
        return (
            [unlike_witnesses(self.mapped(context.store), self.study.files.paths)] if self.study.files else []
        )

    def file_settings(self, store: Store) -> dict[str, str]:
        """Give a hash of what each impact file holds, which is the same however the file was saved."""
        entries = {name: store.get(f"impacts/{key}") for name, key in self.keys.items() if self.study.files}
        return {f"impacts.files.{name}": entry.facts for name, entry in sorted(entries.items()) if entry}

    def mapped(self, store: Store) -> ImpactTable:
        """Map the table from the cache anew. Its pages take up memory only while it is held."""
        entries = {name: store.get(f"impacts/{key}") for name, key in self.keys.items()}
        arrays = {name: entry.arrays() for name, entry in entries.items() if entry}
        rows = arrays[_ROWS]
        measures = self.study.measures
        apart = {
            measure: OwnRows(
                **{column: rows[f"{column}-{measure}"] for column in _PATTERN},
                values=arrays[measure]["values"],
            )
            for measure in measures
            if f"indptr-{measure}" in rows
        }
        return ImpactTable(
            self.study.candidates.labels,
            rows["indptr"],
            rows["witness"],
            rows["seconds"],
            {measure: arrays[measure]["values"] for measure in measures if measure not in apart},
            {measure: arrays[measure]["undetected"] for measure in measures},
            rows["end"],
            rows["weights"] if self.study.files else _weights(self.study),
            apart,
        ).select_measures(measures)


@dataclass(frozen=True, eq=False, kw_only=True)
class ZoneTable(TableStep):
    """The study's table with one more measure: the people that are reached in one zone."""

    base: CachedTable
    measure: MeasureStep

    @property
    def needs(self) -> Sequence[Step[Any]]:
        return self.base, self.measure

    def key_for(self, measures: Iterable[str]) -> str:
        return digest(self.base.key_for(name for name in measures if name != ZONE_PEOPLE), self.measure.key)

    def run(self, context: Context, task: Task) -> ImpactTable:
        table = context[self.base]
        entry = context.store.get(self.measure.id)
        assert entry
        arrays = entry.arrays()
        return replace(
            table,
            values={**table.values, ZONE_PEOPLE: arrays["values"]},
            undetected={**table.undetected, ZONE_PEOPLE: arrays["undetected"]},
        )

    def warnings(self, context: Context) -> Iterable[str]:
        if not context[self].undetected[ZONE_PEOPLE].any():
            yield f"no incident reaches anybody in zone {self.name}, so it has no say in 'across: zones'"


def zone_tables(base: CachedTable) -> Iterator[ZoneTable]:
    whole = next(step for step in base.measures if step.name == "pr")
    for name, nodes in base.study.zones.items():
        key = key_of("impacts", whole.key, nodes)
        label = f"pr of zone {name}"
        measure = replace(
            whole,
            name=label,
            key=key,
            reads=(*whole.reads, f"zones.{name}", "sites."),
            entries={label: f"impacts/{key}"},
            factors=np.bincount(nodes, minlength=len(base.study.nodes)).astype(float),
        )
        yield ZoneTable(name=name, key=digest(base.key, key), strata=base.strata, base=base, measure=measure)


def _counts_reached(measure: str) -> bool:
    return MEASURES[measure].by_junction and MEASURES[measure].counts_people


def table_step(
    study: CheckedStudy, simulations: Sequence[SimulateStep], condition: str, columns: tuple[str, ...]
) -> CachedTable:
    """Plan the table of a study or of one of its conditions. `columns` are the labels of the study's own."""
    if files := study.files:
        # The rows' key covers every file, so that a new one is always checked against the others.
        rows_key = key_of("impacts", files.digests, files.weights_digest)
        weights_key = files.weights_digest
    else:
        rows_key = key_of("impacts", [step.key for first in simulations for step in first.by_type])
        weights_key = digest(_weights(study))
    # A condition needs its people only for a measure. The study's own are also shown by zone.
    are_counted = all(e.population is not None for e in study.ensembles)
    are_used = not condition or any(_counts_reached(name) for name in study.measures)
    people = [people_step(step) for step in simulations if are_counted and are_used]
    measures = [
        _measure_step(study, simulations, people, condition, name, rows_key) for name in study.measures
    ]
    keys = {_ROWS: rows_key} | {step.name: step.key for step in measures}
    return CachedTable(
        name=condition,
        key=digest(keys, weights_key, study.candidates),
        condition=condition,
        study=study,
        strata=study.strata,
        simulations=simulations,
        people=people,
        measures=measures,
        keys=keys,
        weights_key=weights_key,
        onto=None if study.candidates.labels == columns else columns,
    )


def _measure_step(
    study: CheckedStudy,
    simulations: Sequence[SimulateStep],
    people: Sequence[PeopleStep],
    condition: str,
    name: str,
    rows_key: str,
) -> MeasureStep:
    traits = MEASURES[name]
    people = people if _counts_reached(name) else ()
    customers = study.customers.get(name)
    fatal = {e.name: e.health.fatality_rate for e in study.ensembles if e.health and traits.is_fatal}
    reads = ["ensembles", f"impacts.customers.{name}", f"impacts.customers.{name}."]
    reads += [f"ensembles.{ensemble}.health.fatality_rate" for ensemble in fatal]
    reads += [key for step in people for key in step.reads]
    reads += ["impacts.response_time"] * traits.grows
    # A smaller sample is already simulated, so this is the first step that can name the change.
    reads += [f"ensembles.{ensemble.name}.incidents.sample." for ensemble in study.ensembles]
    if study.files:
        key = key_of("impacts", name, study.files.digests[name])
    else:
        factors = [
            *fatal.values(),
            *(step.key for step in people),
            *([] if customers is None else [customers]),
        ]
        key = key_of("impacts", name, rows_key, study.response_time if traits.grows else 0, factors)
    rows = {_ROWS: f"impacts/{rows_key}"} if name == study.measures[0] else {}
    return MeasureStep(
        name=name,
        key=key,
        condition=condition,
        section="impacts",
        reads=tuple(reads),
        study=study,
        simulations=simulations,
        entries=rows | {name: f"impacts/{key}"},
        people=people,
        factors=customers,
    )


def _matched(table: ImpactTable, nodes: tuple[str, ...]) -> ImpactTable:
    """Match the witnesses to `nodes` by id. One that is not among them can hold no sensor."""
    if table.apart:
        return ImpactTable.join(_matched(table.select_measures([name]), nodes) for name in table.measures)
    position = {id: at for at, id in enumerate(nodes)}
    moved = np.array([position.get(id, -1) for id in table.nodes], np.int32)
    table = table.select_nodes(np.flatnonzero(moved >= 0).tolist())
    witness = moved[table.witness]
    incident = np.repeat(np.arange(table.incident_count, dtype=np.int32), np.diff(table.indptr))
    order = np.lexsort((witness, table.seconds, incident))
    values = {name: column[order] for name, column in table.values.items()}
    return replace(table, nodes=nodes, witness=witness[order], seconds=table.seconds[order], values=values)


def _weights(study: CheckedStudy) -> Floats:
    return np.concatenate([ensemble.weights for ensemble in study.ensembles])


def read_files(study: CheckedStudy) -> ImpactTable:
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
            else {"values": table.for_measure(name).values[name], "undetected": table.undetected[name]}
        )
        draft.facts = content_label(arrays)
        for column, array in arrays.items():
            draft.add(column, array)


def _from_traces(
    study: CheckedStudy, traces: Callable[[], Iterable[Piece]], drafts: Mapping[str, Draft], context: Context
) -> None:
    def pieces() -> Iterator[Piece]:
        for piece in traces():
            yield piece
            for draft in drafts.values():
                draft.unload()

    def allocate(name: str, length: int, dtype: DTypeLike) -> np.ndarray:
        column, _, measure = name.partition("-")
        draft = drafts.get(measure or _ROWS)
        return draft.allocate(column, length, dtype) if draft else np.empty(length, dtype)

    def each(fill: Callable[[Piece], None], pieces: Iterable[Piece]) -> Iterable[object]:
        return in_threads(fill, zip(pieces), context.resources.jobs)

    measures = [name for name in drafts if name != _ROWS]
    table = assemble(
        pieces, study.candidates.labels, _weights(study), measures, int(study.response_time), allocate, each
    )
    for name, draft in drafts.items():
        if name == _ROWS:
            draft.add("indptr", table.indptr)
            draft.add("end", table.end)
        else:
            draft.add("undetected", table.undetected[name])
