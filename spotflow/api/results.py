"""A run's results as pandas tables."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from spotflow.api import display
from spotflow.api.impacts import Impacts
from spotflow.placement.statistics import STATISTICS
from spotflow.report import headline
from spotflow.report.entries import leading
from spotflow.workflow.outputs.files import assumptions_of, drawing_of
from spotflow.workflow.run import Outcome

_PLACEMENT = (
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
)
_IN_A_CONDITION = ("value", "baseline", "best", "kept", "detected")


class Results:
    """What `run` returns."""

    def __init__(self, outcome: Outcome, variants: Mapping[str, Results]) -> None:
        self._outcome = outcome
        self.variants = variants
        """The results of each variant that ran, by name."""

    @property
    def folder(self) -> Path:
        return self._outcome.folder

    @property
    def json(self) -> dict[str, Any]:
        """The content of `results.json`."""
        return self._outcome.results

    @property
    def impacts(self) -> Impacts:
        assert self._outcome.table
        return Impacts(self._outcome.table, study=self._outcome.study)

    @property
    def placements(self) -> pd.DataFrame:
        """A row for each placement and solver."""
        frame = pd.DataFrame(self.json["placements"], columns=[*_PLACEMENT, "finished"])
        return frame.astype(dict.fromkeys(("value", "lower_bound", "gap", "detected"), float))

    @property
    def evaluations(self) -> pd.DataFrame:
        return pd.DataFrame(self.json["evaluations"], columns=["name", "detected", "cost", "sensors"])

    @property
    def statistics(self) -> pd.DataFrame:
        """A row for each design and measure. An evaluation has no solver."""
        rows = [
            {
                "name": entry["name"],
                "solver": entry.get("solver"),
                "measure": name,
                "unit": self.json["units"][name],
            }
            | values
            for entry in self._entries
            for name, values in entry["statistics"].items()
        ]
        return pd.DataFrame(rows, columns=["name", "solver", "measure", "unit", *STATISTICS])

    @property
    def conditions(self) -> pd.DataFrame:
        """A row for each design and condition. An evaluation has no objective, and so no `value`."""
        rows = [
            {"name": entry["name"], "solver": entry.get("solver"), "condition": name}
            | self.json["conditions"][name]
            | there
            | {f"{measure}_mean": values["mean"] for measure, values in there["statistics"].items()}
            for entry in self._entries
            for name, there in entry.get("conditions", {}).items()
        ]
        figures = [*_IN_A_CONDITION, *(f"{measure}_mean" for measure in self.json["units"])]
        frame = pd.DataFrame(rows, columns=["name", "solver", "condition", "hold_out", *figures])
        return frame.astype(dict.fromkeys(figures, float))

    @property
    def by_sensor(self) -> pd.DataFrame:
        """A row for each sensor of each design, in greedy order."""
        return display.by_sensor(self._entries)

    @property
    def _entries(self) -> list[dict[str, Any]]:
        return [*self.json["placements"], *self.json["evaluations"]]

    @property
    def stages(self) -> pd.DataFrame:
        """What ran, and what was cached."""
        columns = ["stage", "name", "cached", "incidents", "seconds", "why"]
        columns += ["condition"] * bool(self._outcome.study.conditions)
        return pd.DataFrame([vars(stage) for stage in self._outcome.stages], columns=columns)

    def __repr__(self) -> str:
        return f"<Results of {self.json['study']!r} in {self.folder}>"

    def _repr_html_(self) -> str:
        study, entry = self._outcome.study, leading(self.json)
        lines = [*(headline.in_brief(entry, self.json) if entry else ()), assumptions_of(study).text]
        parts = [*map(display.paragraph, lines), *map(display.table, (self.placements, self.evaluations))]
        return "".join(parts) + (display.sensors(entry, drawing_of(study), study.nodes) if entry else "")
