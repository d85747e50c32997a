"""Placing and evaluating sensors on an impact table, with the keys of the study file."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from spotflow.api import display
from spotflow.data.candidates import Candidates
from spotflow.data.measures import MEASURES
from spotflow.data.table import ImpactTable
from spotflow.errors import Fault, InputError, InputWarning, did_you_mean
from spotflow.files import scratch_folder
from spotflow.formats.impact import file as impact
from spotflow.placement.evaluate import evaluate, require_measures
from spotflow.placement.problem import Solution
from spotflow.placement.score import sensing
from spotflow.report.wording import number
from spotflow.results.json import from_json, to_json
from spotflow.results.model import PlacementResult
from spotflow.study import limits
from spotflow.study.checked import CheckedStudy, EvaluationSpec, PlacementSpec
from spotflow.study.sections.impacts import measure_of
from spotflow.study.sections.placements import read_evaluation, read_placement
from spotflow.study.sections.sensor_types import read_lifetime
from spotflow.study.sections.terms import Terms
from spotflow.study.sections.zones import read_zones
from spotflow.study.yaml.fields import Field, Reading
from spotflow.study.yaml.schema import check
from spotflow.study.yaml.tree import from_python
from spotflow.workflow.cache.store import Store
from spotflow.workflow.designs import DesignPlanner, design_steps
from spotflow.workflow.execute import execute
from spotflow.workflow.outputs.files import drawing_of
from spotflow.workflow.results import ResultBuilder
from spotflow.workflow.steps.impacts import GivenTable
from spotflow.workflow.steps.solve import Solved
from spotflow.workflow.steps.step import Context, Given

AnyPath = str | PathLike[str]
Sensors = Iterable[str | int] | Mapping[str, str]
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Placement:
    """One set of sensors, as `Impacts.place` returns it.

    Attributes:
        status: `optimal`, `feasible`, `bound_only`, `infeasible` or `not_found`.
        sensors: The ids of the nodes that get a sensor.
        value: The objective's value with these sensors.
        lower_bound: A value that no placement can get below, if the solver proves one.
        statistics: A table with a row for each measure.
        json: All that its entry in `results.json` would hold.
    """

    status: str
    sensors: list[str]
    value: float | None
    lower_bound: float | None
    statistics: pd.DataFrame
    json: Mapping[str, Any]
    _origin: Impacts | None = None

    @property
    def sensor_types(self) -> dict[str, str]:
        """The type of the sensor at each node. It is empty if the study has no sensor types."""
        return dict(self._result.sensor_types or {})

    @property
    def by_sensor(self) -> pd.DataFrame:
        """A table with a row for each sensor, in the order of installation."""
        return display.by_sensor([self._result]).drop(columns=["name", "solver"])

    @property
    def _result(self) -> PlacementResult:
        return from_json(PlacementResult, self.json)

    def _repr_html_(self) -> str:
        study = self._origin and self._origin._study
        where = (drawing_of(study), study.nodes) if study else (None, ())
        tables = display.sensors(self._result, *where) + display.table(self.statistics.reset_index())
        return display.paragraph(f"{self.status}: {self._result.objective} {number(self.value, 6)}") + tables

    def __repr__(self) -> str:
        return f"<Placement: {self.status}, {self._result.objective} {self.value}, sensors {self.sensors}>"


class Impacts:
    """The harm that each incident has done by the time each node detects it.

    Get one from `read_impacts`, `from_chama` or `Results.impacts`.

    Example:
        >>> impacts = spotflow.run("studies/net3.yaml", only="base").impacts
        >>> impacts.incident_count, len(impacts.nodes)
        (236, 97)
    """

    def __init__(self, table: ImpactTable, timed: bool = True, study: CheckedStudy | None = None) -> None:
        self._table = table
        self._timed = timed
        self._study = study
        self._candidates = study.candidates if study else Candidates(table.nodes)

    @property
    def nodes(self) -> tuple[str, ...]:
        """The ids of the nodes."""
        return self._candidates.nodes

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of the measures of harm, such as `ec`."""
        return self._table.measures

    @property
    def incident_count(self) -> int:
        """The number of incidents."""
        return self._table.incident_count

    def place(
        self,
        objective: str,
        bounds: Mapping[str, float] | None = None,
        *,
        solver: str = "auto",
        keep: Placement | Sensors | None = None,
        zones: Any = None,
        lifetime: Mapping[str, float] | None = None,
        conditions: Mapping[str, Impacts] | None = None,
        **settings: Any,
    ) -> Placement:
        """Choose the sensors that make one goal least.

        Args:
            objective: The goal to minimise, such as `ec`, `td_worst`, `ns` or `cost`.
            bounds: The most that each of some other goals may be, such as `{"ns": 5}`.
            solver: `auto`, `mip`, `grasp`, `lagrangian` or `greedy`.
            keep: An earlier phase, whose sensors stay: a `Placement`, or sensors as for `evaluate`.
            zones: Each zone's node ids, or a table of node and zone. The default is the study's.
            lifetime: `years` and `discount_rate`, for `lifetime_cost`. The default is the study's.
            conditions: The impacts on the same nodes under other guesses, by name. These impacts are the
                condition `base`. All weigh alike, and `across` says how to place across them.
            **settings: A placement's other keys in a study file, such as `locations`, `types` or `rules`.

        Example:
            >>> impacts = spotflow.run("studies/net3.yaml", only="base").impacts
            >>> first = impacts.place("ec", {"ns": 2})
            >>> set(first.sensors) < set(impacts.place("ec", {"ns": 4}, keep=first).sensors)
            True
        """
        table = self._table
        many: list[str] = [key for key in ("solvers", "pareto", "export") if key in map(str.lower, settings)]
        if "sites" in map(str.lower, settings):
            raise InputError(Fault("'sites' refers to other parts of a study", hint="Run a Study."))
        sweeps = (
            [key for key, bound in bounds.items() if np.ndim(bound)] if isinstance(bounds, Mapping) else []
        )
        if many := many + [f"a list for {key}" for key in sweeps]:
            raise InputError(
                Fault(f"place solves one problem, so it cannot take {many[0]}", hint="Run a Study.")
            )

        def read(field: Field, sites: Terms) -> list[PlacementSpec]:
            return read_placement(
                "placement", field, sites, lambda _, name: require_measures(table, [name]), 1
            )

        asked = {"objective": objective, "bounds": bounds, "solvers": solver, **settings}
        (spec,) = self._read("placement", asked, read, self._terms(zones, lifetime))
        if spec.across == "zones":
            raise InputError(Fault("'across: zones' needs each zone's own impacts", hint="Run a Study."))
        if spec.keep or (spec.across and not conditions):
            cause = (
                "write 'keep' in small letters" if spec.keep else "'across' needs conditions to place across"
            )
            raise InputError(Fault(cause, hint="See help(spotflow.Impacts.place)."))
        tables = {"base": table, **self._condition_tables(conditions, spec)} if conditions else {}
        kept = None if keep is None else self._kept(keep)
        result = self._solve(
            replace(spec, key="", keep=None if kept is None else "the earlier phase"), tables, kept
        )
        statistics = _by_measure(result.statistics)
        return Placement(
            result.status,
            list(result.sensors),
            result.value,
            result.lower_bound,
            statistics,
            to_json(result),
            self,
        )

    def _condition_tables(
        self, conditions: Mapping[str, Impacts], spec: PlacementSpec
    ) -> dict[str, ImpactTable]:
        if len(conditions) >= limits.CONDITIONS:
            raise InputError(Fault(f"there may be at most {limits.CONDITIONS} conditions, with base"))
        for name, other in conditions.items():
            if name == "base" or not isinstance(name, str) or not isinstance(other, Impacts):
                cause = "conditions must map names other than 'base' to Impacts"
            elif other._candidates != self._candidates:
                cause = f"condition '{name}' has other nodes or sensor types, or has them in another order"
            elif lacking := [measure for measure in self.measures if measure not in other.measures]:
                cause = f"condition '{name}' has no impacts for {lacking[0]}"
            elif spec.problem.weights is not None and other.incident_count != self.incident_count:
                cause = f"condition '{name}' has other incidents, so it cannot take the same weights"
            else:
                continue
            raise InputError(Fault(cause))
        return {name: other._table.select_measures(self.measures) for name, other in conditions.items()}

    def _kept(self, keep: Placement | Sensors) -> Solution:
        if isinstance(keep, Placement) and keep.value is None:
            return Solution("not_found")
        sensors = self._evaluation(
            keep.sensor_types or keep.sensors if isinstance(keep, Placement) else keep
        ).sensors
        return Solution("feasible", tuple(sorted(sensors)), value=0.0)

    def _solve(
        self, spec: PlacementSpec, conditions: Mapping[str, ImpactTable], kept: Solution | None
    ) -> PlacementResult:
        """Run a study's own steps, with a cache that lasts for the call."""
        tables = [
            GivenTable(name=name, key=name, table=table)
            for name, table in (conditions or {"": self._table}).items()
        ]
        earlier = [Given(name="kept", key="kept", value=Solved((kept,)))] if kept else []
        planner = DesignPlanner(
            tables,
            self.measures,
            self._candidates,
            list(conditions),
            dict.fromkeys(range(len(conditions)), 1.0),
        )
        plan = planner.placement(spec, earlier)
        with scratch_folder() as folder, Store(folder) as store:
            context = Context(store)
            execute([*tables, *earlier, *design_steps(planner.solves, [plan])], context)
        sites = self._study.sites if self._study else {}
        (design,) = ResultBuilder(
            context, self._candidates, self.measures, sites, list(conditions)
        ).placements(plan)
        assert isinstance(design.entry, PlacementResult)
        return design.entry

    def evaluate(self, sensors: Sensors, **settings: Any) -> pd.DataFrame:
        """Give every statistic of a set of sensors, in a row for each measure.

        Args:
            sensors: The ids of the nodes that have a sensor, or the type of the sensor at each id.
            **settings: `gamma`, `weights`, `imperfect` and `confirmations`, as in a study file.

        Example:
            >>> impacts = spotflow.run("studies/net3.yaml", only="base").impacts
            >>> round(impacts.evaluate(["113", "121", "163", "207", "237"])["mean"]["ec"].item())
            8629
        """
        if "costs" in settings:
            raise InputError(Fault("costs change no statistic, so evaluate does not take them"))
        spec = self._evaluation(sensors, **settings)
        return _by_measure(
            evaluate(self._table, spec.sensors, gamma=spec.problem.gamma, **sensing(spec.problem))
        )

    def _evaluation(self, sensors: Sensors, **settings: Any) -> EvaluationSpec:
        asked = {"sensors": sensors if isinstance(sensors, str | Mapping) else list(sensors), **settings}
        (spec,) = self._read(
            "evaluation", asked, lambda field, sites: read_evaluation("", field, sites), self._terms(), 4
        )
        return spec

    def _terms(self, zones: Any = None, lifetime: Mapping[str, float] | None = None) -> Terms:
        terms = Terms(self.nodes, self.incident_count, customers=self.measures)
        if study := self._study:
            terms = replace(
                terms, known_types=study.sensor_types, known_zones=study.zones, annuity=study.annuity
            )
        if zones is not None:
            model = study.model if study else None
            settings = {"spotflow": 1, "zones": zones}
            found = _checked(None, settings, lambda root: read_zones(root, self.nodes, model, {}))
            terms = replace(terms, known_zones=found)
        if lifetime is not None:
            terms = replace(terms, annuity=_checked("lifetime", lifetime, read_lifetime))
        return terms

    def _read(
        self,
        kind: str,
        settings: Mapping[str, Any],
        read: Callable[[Field, Terms], T],
        terms: Terms,
        depth: int = 3,
    ) -> T:
        result = _checked(kind, settings, lambda field: read(field, terms), depth + 1)
        if self._study and self._study.sites:
            text = "the site list does not apply here. To use it, run a Study."
            warnings.warn(text, InputWarning, stacklevel=depth)
        return result

    def to_frame(self) -> pd.DataFrame:
        """Give a table with a row for each incident, counted from 1, and each node that detects it.

        A missing `witness` marks the impact when no sensor detects the incident. Where the measures'
        witnesses differ, a row has no value for a measure that lacks it. With sensor types, there is a row
        for each `type` that detects the incident at the node.

        Example:
            >>> impacts = spotflow.run("studies/net3.yaml", only="base").impacts
            >>> list(impacts.to_frame().columns[:4])
            ['incident', 'witness', 'minutes', 'ec']
        """
        table = self._table
        if table.apart:
            frame, *others = (Impacts(table.select_measures([name])).to_frame() for name in table.measures)
            for other in others:
                frame = frame.merge(other, "outer", ["incident", "witness", "minutes"])
            frame = frame.sort_values(["incident", "minutes", "witness"])
            return frame.reset_index(drop=True)
        ends, incidents = table.indptr[1:], np.arange(1, table.incident_count + 1)
        codes = np.insert(table.witness.astype(np.int32), ends, -1)
        nodes, kinds = np.divmod(codes, self._candidates.width)
        types = pd.Index(self._candidates.types)
        columns = {
            "incident": np.repeat(incidents, np.diff(table.indptr) + 1),
            "witness": pd.Categorical.from_codes(nodes, pd.Index(self.nodes)),
            **(
                {"type": pd.Categorical.from_codes(np.where(codes < 0, -1, kinds), types)}
                if len(types)
                else {}
            ),
            "minutes": np.insert(table.seconds, ends, table.end) / 60 if self._timed else np.nan,
        }
        values = {
            name: np.insert(table.values[name], ends, table.undetected[name]) for name in table.measures
        }
        return pd.DataFrame(columns | values)

    def to_chama(self, measure: str | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Give the `impact` and `scenario` tables that Chama's `ImpactFormulation` takes.

        Args:
            measure: The measure of harm. The default is the first.

        Example:
            >>> impacts = spotflow.run("studies/net3.yaml", only="base").impacts
            >>> impact, scenario = impacts.to_chama("ec")
            >>> list(impact.columns)
            ['Scenario', 'Sensor', 'Impact']
        """
        table, measure = self._table, measure or self.measures[0]
        require_measures(table, [measure])
        table = table.for_measure(measure)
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


def _checked(kind: str | None, settings: Mapping[str, Any], read: Callable[[Field], T], depth: int = 4) -> T:
    """Read settings as a study file's are read. Warnings point `depth` calls back, at the user's."""
    root, faults, broken = check(from_python(settings), kind)
    field = Field(Reading(Path(), broken, faults), (), root, root.place)
    result = field.attempt(read)
    if faults or result is None:
        raise InputError(*dict.fromkeys(faults))
    for text in field.reading.warnings:
        warnings.warn(text, InputWarning, stacklevel=depth)
    return result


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
    """Read TEVA-SPOT's impact files.

    Args:
        files: One file named like `town_ec.impact`, or a file for each measure.
        nodemap: The file that gives each node's id. Without it, nodes are named by their index.
        response_time: In minutes. It picks one, if the files hold impacts for several.

    Example:
        >>> folder = spotflow.run("studies/net3.yaml", only="base").folder
        >>> spotflow.read_impacts(folder / "net3_ec.impact", folder / "net3.nodemap").measures
        ('ec',)
    """
    if not isinstance(files, Mapping):
        files = {measure_of(Path(files)): files}
    if nodemap is None:
        warnings.warn("there is no nodemap, so nodes are named by their index", InputWarning, stacklevel=2)
    paths = {known_measure(name): Path(path) for name, path in files.items()}
    return Impacts(impact.read_impacts(paths, None if nodemap is None else Path(nodemap), response_time))
