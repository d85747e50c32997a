"""A run's results as pandas tables."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from spotflow.api.impacts import Impacts
from spotflow.placement.statistics import STATISTICS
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
        return Impacts(self._outcome.table)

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
            for entry in (*self.json["placements"], *self.json["evaluations"])
            for name, values in entry["statistics"].items()
        ]
        return pd.DataFrame(rows, columns=["name", "solver", "measure", "unit", *STATISTICS])

    @property
    def stages(self) -> pd.DataFrame:
        """What ran, and what was cached."""
        columns = ["stage", "name", "cached", "incidents", "seconds", "why"]
        return pd.DataFrame([vars(stage) for stage in self._outcome.stages], columns=columns)

    def __repr__(self) -> str:
        return f"<Results of {self.json['study']!r} in {self.folder}>"
