"""Incident weights, and `.impact.prob` files: lines of incident number and weight."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.errors import Fault, InputError
from spotflow.reading.columns import INCIDENT, Column
from spotflow.reading.tables import TableSource, is_whole, pair_records, read_pairs, write_pairs

_COLUMN = Column("weight", ("weights?", ".*(weight|prob).*"), "weight")


def read_weights(source: Path | TableSource, incident_count: int) -> Floats:
    """Each incident's weight, as written. An incident that is not listed weighs 0."""
    records = pair_records(source, ("incident", INCIDENT), is_whole, _COLUMN)
    listed = read_pairs(
        records,
        ("incident", "weight"),
        lambda r: records.integer(r, 0, "the incident", 1, incident_count) - 1,
    )
    weights = np.zeros(incident_count)
    weights[list(listed)] = list(listed.values())
    if not weights.any():
        raise InputError(
            Fault("every weight is 0", records.path, hint="Give some incident a weight above 0.")
        )
    return weights


def write_weights(path: Path, weights: Floats) -> None:
    write_pairs(path, enumerate(weights.tolist(), 1))
