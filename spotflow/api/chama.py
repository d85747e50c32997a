"""From Chama's tables to an impact table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spotflow.api.impacts import Impacts, known_measure
from spotflow.data.arrays import Floats, offsets
from spotflow.data.table import ImpactTable
from spotflow.errors import Fault, InputError


def from_chama(impact: pd.DataFrame, scenario: pd.DataFrame, measure: str = "ec") -> Impacts:
    """Make an impact table from Chama's tables.

    They hold no times, so a witness with a lower impact is taken to be earlier.

    Args:
        impact: A table with the columns `Scenario`, `Sensor` and `Impact`.
        scenario: A table with `Scenario`, `Undetected Impact` and perhaps `Probability`, which is the weight.
            The incidents follow its rows.
        measure: The name that the impacts go by.

    Example:
        >>> import pandas as pd
        >>> impact = pd.DataFrame({"Scenario": ["a", "a"], "Sensor": ["J1", "J2"], "Impact": [5, 2]})
        >>> scenario = pd.DataFrame({"Scenario": ["a"], "Undetected Impact": [9]})
        >>> spotflow.from_chama(impact, scenario).place("ec", {"ns": 1}).sensors
        ['J2']
    """
    needed = {
        "impact": (impact, "Scenario", "Sensor", "Impact"),
        "scenario": (scenario, "Scenario", "Undetected Impact"),
    }
    for name, (frame, *columns) in needed.items():
        for column in (column for column in columns if column not in frame):
            raise InputError(Fault(f"the {name} table has no column '{column}'"))
    names = pd.Index(scenario["Scenario"])
    if names.has_duplicates or names.empty:
        raise InputError(Fault("the scenario table must list each scenario once"))
    incident = names.get_indexer(pd.Index(impact["Scenario"]))
    if (incident < 0).any():
        raise InputError(
            Fault(f"scenario '{impact['Scenario'].iloc[incident.argmin()]}' is not in the scenario table")
        )
    if impact["Sensor"].isna().any():
        raise InputError(Fault("a row of the impact table has no sensor"))
    witness, nodes = pd.factorize(impact["Sensor"].astype(str))
    if (twice := pd.Index(incident * len(nodes) + witness).duplicated()).any():
        row = impact.iloc[int(twice.argmax())]
        raise InputError(Fault(f"sensor '{row['Sensor']}' has two impacts in scenario '{row['Scenario']}'"))
    values, measure = _numbers(impact, "Impact"), known_measure(measure)
    order = np.lexsort((witness, values, incident))
    counts = np.bincount(incident, minlength=len(names))
    indptr = offsets(counts)
    table = ImpactTable(
        nodes=tuple(nodes),
        indptr=indptr,
        witness=witness[order].astype(np.int32),
        seconds=(np.arange(len(order)) - np.repeat(indptr[:-1], counts)).astype(np.int32),
        values={measure: values[order]},
        undetected={measure: _numbers(scenario, "Undetected Impact")},
        end=counts,
        weights=_numbers(scenario, "Probability") if "Probability" in scenario else np.ones(len(names)),
    )
    return Impacts(table, timed=False)


def _numbers(frame: pd.DataFrame, column: str) -> Floats:
    values = np.array(pd.to_numeric(frame[column], errors="coerce"), float)
    if not (finite := np.isfinite(values)).all():
        raise InputError(
            Fault(f"'{column}' is not a finite number in the row labelled {frame.index[finite.argmin()]}")
        )
    return values
