"""Placing and evaluating sensors on an impact table, with the keys of the study file."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from spotflow.api import display
from spotflow.data.measures import MEASURES
from spotflow.data.table import ImpactTable
from spotflow.errors import Fault, InputError, InputWarning, did_you_mean
from spotflow.formats.impact import file as impact
from spotflow.placement.evaluate import evaluate, require_measures
from spotflow.report.wording import number
from spotflow.study.checked import CheckedStudy
from spotflow.study.sections.impacts import measure_of
from spotflow.study.sections.placements import read_evaluation, read_placement
from spotflow.study.sections.terms import Terms
from spotflow.study.yaml.fields import Field, Reading
from spotflow.study.yaml.schema import check
from spotflow.study.yaml.tree import from_python
from spotflow.workflow.outputs.entries import Labels, placement_entry
from spotflow.workflow.outputs.files import drawing_of
from spotflow.workflow.stages.scores import judged, placed, score_in_full
from spotflow.workflow.stages.solving import solve_placement

AnyPath = str | PathLike[str]
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Placement:
    """What `Impacts.place` returns."""

    status: str
    sensors: list[str]
    value: float | None
    lower_bound: float | None
    statistics: pd.DataFrame
    """A row for each measure."""
    json: Mapping[str, Any]
    """All that its entry in `results.json` would hold."""
    _origin: Impacts | None = None

    @property
    def by_sensor(self) -> pd.DataFrame:
        """A row for each sensor, in greedy order."""
        return display.by_sensor([self.json]).drop(columns=["name", "solver"])

    def _repr_html_(self) -> str:
        study = self._origin and self._origin._study
        where = (drawing_of(study), study.nodes) if study else (None, ())
        tables = display.sensors(self.json, *where) + display.table(self.statistics.reset_index())
        return display.paragraph(f"{self.status}: {self.json['objective']} {number(self.value, 6)}") + tables

    def __repr__(self) -> str:
        return f"<Placement: {self.status}, {self.json['objective']} {self.value}, sensors {self.sensors}>"


class Impacts:
    """An impact table, from `read_impacts`, `from_chama` or a run's results."""

    def __init__(self, table: ImpactTable, timed: bool = True, study: CheckedStudy | None = None) -> None:
        self._table, self._timed, self._study = table, timed, study

    @property
    def nodes(self) -> tuple[str, ...]:
        return self._table.nodes

    @property
    def measures(self) -> tuple[str, ...]:
        return self._table.measures

    @property
    def incident_count(self) -> int:
        return self._table.incident_count

    def place(
        self,
        objective: str,
        bounds: Mapping[str, float] | None = None,
        *,
        solver: str = "auto",
        **settings: Any,
    ) -> Placement:
        """Solve one problem. `settings` are a placement's other keys in a study file."""
        table = self._table
        many: list[str] = [key for key in ("solvers", "pareto", "export") if key in map(str.lower, settings)]
        if whole := [key for key in ("across", "keep", "sites") if key in map(str.lower, settings)]:
            raise InputError(Fault(f"'{whole[0]}' refers to other parts of a study", hint="Run a Study."))
        sweeps = (
            [key for key, bound in bounds.items() if np.ndim(bound)] if isinstance(bounds, Mapping) else []
        )
        if many := many + [f"a list for {key}" for key in sweeps]:
            raise InputError(
                Fault(f"place solves one problem, so it cannot take {many[0]}", hint="Run a Study.")
            )

        def read(field: Field, sites: Terms) -> Any:
            return read_placement(
                "placement", field, sites, lambda _, name: require_measures(table, [name]), 1
            )

        asked = {"objective": objective, "bounds": bounds, "solvers": solver, **settings}
        (placement,) = self._read("placement", asked, read)
        (solution,) = solve_placement([table], placement)
        measure = (placement.measures or table.measures)[0]
        problem = judged(placement.problem, measure)
        scores = score_in_full([table], placed(solution), problem, measure, earlier=[(), problem.fixed])
        labels = Labels(table.nodes, table.measures, self._study.sites if self._study else {})
        entry = placement_entry(placement, 1, solution, scores, problem.objective, labels)
        statistics = _by_measure(entry["statistics"])
        return Placement(
            solution.status, entry["sensors"], solution.value, solution.lower_bound, statistics, entry, self
        )

    def evaluate(self, sensors: Iterable[str | int], **settings: Any) -> pd.DataFrame:
        """Every statistic, in a row for each measure. `settings` are `gamma`, `weights` and `imperfect`."""
        if "costs" in settings:
            raise InputError(Fault("costs change no statistic, so evaluate does not take them"))
        asked = {"sensors": [sensors] if isinstance(sensors, str) else list(sensors), **settings}
        (e,) = self._read("evaluation", asked, lambda field, sites: read_evaluation("", field, sites))
        return _by_measure(
            evaluate(self._table, e.sensors, gamma=e.gamma, weights=e.weights, detection=e.detection)
        )

    def _read(self, kind: str, settings: Mapping[str, Any], read: Callable[[Field, Terms], T]) -> T:
        """Through the study file's own schema and readers."""
        root, faults, broken = check(from_python(settings), kind)
        field = Field(Reading(Path(), broken, faults), (), root, root.place)
        result = field.attempt(lambda field: read(field, Terms(self.nodes, self.incident_count)))
        if faults or result is None:
            raise InputError(*dict.fromkeys(faults))
        if self._study and self._study.sites:
            field.reading.warnings.append("the site list does not apply here. To use it, run a Study.")
        for text in field.reading.warnings:
            warnings.warn(text, InputWarning, stacklevel=3)
        return result

    def to_frame(self) -> pd.DataFrame:
        """A row for each incident (from 1) and witness. A missing `witness` marks the undetected impact.

        Where the measures' witnesses differ, a row has no value for a measure that lacks it.
        """
        table = self._table
        if table.apart:
            frame, *others = (Impacts(table.only([name])).to_frame() for name in table.measures)
            for other in others:
                frame = frame.merge(other, "outer", ["incident", "witness", "minutes"])
            frame = frame.sort_values(["incident", "minutes", "witness"])
            return frame.reset_index(drop=True)
        ends, incidents = table.indptr[1:], np.arange(1, table.incident_count + 1)
        codes = np.insert(table.witness.astype(np.int32), ends, -1)
        columns = {
            "incident": np.repeat(incidents, np.diff(table.indptr) + 1),
            "witness": pd.Categorical.from_codes(codes, pd.Index(table.nodes)),
            "minutes": np.insert(table.seconds, ends, table.end) / 60 if self._timed else np.nan,
        }
        values = {
            name: np.insert(table.values[name], ends, table.undetected[name]) for name in table.measures
        }
        return pd.DataFrame(columns | values)

    def to_chama(self, measure: str | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Chama's `impact` and `scenario` tables for a measure, by default the first."""
        table, measure = self._table, measure or self.measures[0]
        require_measures(table, [measure])
        table = table.of(measure)
        names = np.array([f"S{number}" for number in range(1, table.incident_count + 1)], object)
        rows = {
            "Scenario": np.repeat(names, np.diff(table.indptr)),
            "Sensor": np.array(table.nodes, object)[table.witness],
            "Impact": np.array(table.values[measure]),
        }
        shares = table.weights / table.weights.sum()
        scenarios = {
            "Scenario": names,
            "Undetected Impact": np.array(table.undetected[measure]),
            "Probability": shares,
        }
        return pd.DataFrame(rows), pd.DataFrame(scenarios)

    def __repr__(self) -> str:
        return repr(self._table).replace("ImpactTable", "Impacts", 1)


def _by_measure(statistics: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(dict(statistics), orient="index").rename_axis("measure")


def known_measure(name: str) -> str:
    if name.lower() not in MEASURES:
        hint = did_you_mean(name, MEASURES) or f"The measures are {', '.join(MEASURES)}."
        raise InputError(Fault(f"'{name}' is not a measure", hint=hint))
    return name.lower()


def read_impacts(
    files: AnyPath | Mapping[str, AnyPath],
    nodemap: AnyPath | None = None,
    *,
    response_time: float | None = None,
) -> Impacts:
    """Read a file named like `town_ec.impact`, or one for each measure. `response_time` is in minutes."""
    if not isinstance(files, Mapping):
        files = {measure_of(Path(files)): files}
    if nodemap is None:
        warnings.warn("there is no nodemap, so nodes are named by their index", InputWarning, stacklevel=2)
    paths = {known_measure(name): Path(path) for name, path in files.items()}
    return Impacts(impact.read_impacts(paths, None if nodemap is None else Path(nodemap), response_time))
