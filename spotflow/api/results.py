"""A run's results as pandas tables."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spotflow.api import display
from spotflow.api.impacts import Impacts
from spotflow.placement.statistics import STATISTICS
from spotflow.report import headline
from spotflow.report.csv import exposure_columns
from spotflow.report.entries import leading
from spotflow.results.json import to_json
from spotflow.workflow.outputs.files import assumptions_of, drawing_of
from spotflow.workflow.run import Outcome

_PLACEMENT = [
    "name",
    "solver",
    "status",
    "objective",
    "value",
    "lower_bound",
    "gap",
    "detected",
    "cost",
    "sensors",
]
_BOUGHT = ["sensor_types", "yearly_cost", "lifetime_cost"]
_IN_A_CONDITION = ("value", "baseline", "best", "kept", "detected")


class Results:
    """The results of a study, as `run` returns them. A *design* is a placement or an evaluation.

    Attributes:
        variants: The results of each variant that ran, by name.

    Example:
        >>> results = spotflow.run("studies/net3.yaml", only="base")
        >>> results.placements["sensors"][0]
        ['113', '121', '163', '207', '237']
    """

    def __init__(self, outcome: Outcome, variants: Mapping[str, Results]) -> None:
        self._outcome = outcome
        self._results = outcome.results
        self.variants = variants

    @property
    def folder(self) -> Path:
        """The folder that holds the report and the other output files."""
        return self._outcome.folder

    @functools.cached_property
    def json(self) -> dict[str, Any]:
        """The content of `results.json`."""
        content: dict[str, Any] = to_json(self._results)
        return content

    @property
    def impacts(self) -> Impacts:
        """The impact table of the study as it is written, for further placements and evaluations."""
        return Impacts(self._outcome.table, study=self._outcome.study)

    @property
    def placements(self) -> pd.DataFrame:
        """A table with a row for each placement and solver."""
        frame = pd.DataFrame(to_json(self._results.placements), columns=[*_PLACEMENT, "finished", *_BOUGHT])
        return frame.astype(dict.fromkeys(("value", "lower_bound", "gap", "detected"), float))

    @property
    def evaluations(self) -> pd.DataFrame:
        """A table with a row for each given set of sensors."""
        return pd.DataFrame(
            to_json(self._results.evaluations), columns=["name", "detected", "cost", "sensors", *_BOUGHT]
        )

    @property
    def statistics(self) -> pd.DataFrame:
        """A table with a row for each design and measure. An evaluation has no solver."""
        rows = [
            {
                "name": entry.name,
                "solver": entry.solver,
                "measure": name,
                "unit": self._results.units[name],
                **values,
            }
            for entry in self._results.designs
            for name, values in entry.statistics.items()
        ]
        more = ["when_detected", *["standard_error"] * bool(self._outcome.study.strata)]
        return pd.DataFrame(rows, columns=["name", "solver", "measure", "unit", *STATISTICS, *more])

    @property
    def conditions(self) -> pd.DataFrame:
        """A table with a row for each design and condition. An evaluation has no `value`."""
        rows = [
            {"name": entry.name, "solver": entry.solver, "condition": name}
            | {"hold_out": self._results.conditions[name].hold_out}
            | vars(there)
            | {f"{measure}_mean": values["mean"] for measure, values in there.statistics.items()}
            for entry in self._results.designs
            for name, there in entry.conditions.items()
        ]
        figures = [*_IN_A_CONDITION, *(f"{measure}_mean" for measure in self._results.units)]
        frame = pd.DataFrame(rows, columns=["name", "solver", "condition", "hold_out", *figures])
        return frame.astype(dict.fromkeys(figures, float))

    @property
    def by_sensor(self) -> pd.DataFrame:
        """A table with a row for each sensor of each design, in the order of installation."""
        return display.by_sensor(self._results.designs)

    @property
    def incidents(self) -> pd.DataFrame:
        """A table with each incident's `number`, `ensemble`, `sources`, `start` in minutes, and `weight`.

        Impact files with no scenariomap do not tell the sources and the start.
        """
        study = self._outcome.study
        weights = self._outcome.table.weights
        names = [each.name for each in study.ensembles for _ in range(len(each.incidents))]
        sources = start = None
        if incidents := study.incidents:
            ids = [study.nodes[node] for node in incidents.node.tolist()]
            sources = [tuple(ids[first:last]) for first, last in pairwise(incidents.indptr.tolist())]
            start = incidents.onset / 60
        columns = {"ensemble": names or None, "sources": sources, "start": start, "weight": np.array(weights)}
        return pd.DataFrame({"number": np.arange(1, len(weights) + 1), **columns})

    @property
    def exposure(self) -> pd.DataFrame:
        """The table of `exposure.csv`: for each junction and design, the share of incidents that reach it."""
        return pd.DataFrame(exposure_columns(self._outcome.exposure))

    @property
    def zones(self) -> pd.DataFrame:
        """A table with a row for each design and zone: its people, its sensors, and the people reached."""
        rows = [
            {"name": entry.name, "solver": entry.solver, "zone": name, **vars(zone)}
            for entry in self._results.designs
            for name, zone in entry.zones.items()
        ]
        figures = ["people", "reached", "baseline", "best", "kept"]
        frame = pd.DataFrame(rows, columns=["name", "solver", "zone", "sensors", *figures])
        return frame.astype(dict.fromkeys(figures, float))

    @property
    def stages(self) -> pd.DataFrame:
        """A table of what ran and why, and what was cached."""
        rows = [
            (
                each.step.kind,
                each.step.name,
                each.cached,
                each.incidents,
                each.seconds,
                each.why,
                each.step.condition,
            )
            for each in self._outcome.statuses
        ]
        frame = pd.DataFrame(
            rows, columns=["stage", "name", "cached", "incidents", "seconds", "why", "condition"]
        )
        return frame if self._results.conditions else frame.drop(columns="condition")

    def __repr__(self) -> str:
        return f"<Results of {self._results.study!r} in {self.folder}>"

    def _repr_html_(self) -> str:
        study = self._outcome.study
        entry = leading(self._results)
        lines = [*(headline.in_brief(entry, self._results) if entry else ()), assumptions_of(study).text]
        parts = [*map(display.paragraph, lines), *map(display.table, (self.placements, self.evaluations))]
        return "".join(parts) + (display.sensors(entry, drawing_of(study), study.nodes) if entry else "")
