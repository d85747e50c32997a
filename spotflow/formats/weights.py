"""Incident weights, and `.impact.prob` files: lines of incident number and weight."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.errors import Fault, InputError
from spotflow.reading.tables import is_whole, pair_records, read_pairs, write_pairs


def read_weights(path: Path, incident_count: int) -> Floats:
    """Each incident's weight, as written. An incident that is not listed weighs 0."""
    records = pair_records(path, is_whole, "weight|prob")
    listed = read_pairs(
        records,
        ("incident", "weight"),
        lambda r: records.integer(r, 0, "the incident", 1, incident_count) - 1,
    )
    weights = np.zeros(incident_count)
    weights[list(listed)] = list(listed.values())
    if not weights.any():
        raise InputError(Fault("every weight is 0", path, hint="Give some incident a weight above 0."))
    return weights


def write_weights(path: Path, weights: Floats) -> None:
    write_pairs(path, enumerate(weights.tolist(), 1))
