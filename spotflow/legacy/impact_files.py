"""Impact files, as the commands read them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from spotflow.data.measures import MEASURES
from spotflow.data.table import ImpactTable
from spotflow.formats.impact.file import prob_path, read_impacts
from spotflow.formats.impact.rows import read_header
from spotflow.formats.weights import read_weights
from spotflow.legacy.options import warn
from spotflow.reading.encodings import spell


@dataclass(frozen=True, eq=False)
class LoadedImpacts:
    table: ImpactTable
    """With the weights that are in force."""
    files: Mapping[str, Path]
    """By the table's name for each."""
    minutes: float
    """The response time; that of the first file, if they differ."""
    named: bool
    """Whether a nodemap gave the nodes' ids."""
    weights_file: Path | None


def read_table(
    files: Mapping[str, Path],
    nodemap: Path | None = None,
    minutes: float | None = None,
    weights: Path | None = None,
) -> LoadedImpacts:
    """With no response time asked for, take 0 as TEVA-SPOT does, or failing that each file's first."""
    held = {path: read_header(path).response_times for path in files.values()}
    if minutes is None and all(0 in times for times in held.values()):
        minutes = 0
    table = read_impacts(files, nodemap, minutes)
    if minutes is None:
        first, (minutes, *_) = next(iter(held.items()))
        if len({times[0] for times in held.values()}) == 1:  # otherwise the reader has said so
            warn(f"{first}: the impacts are for a response time of {spell(minutes)} min")
    beside = next((prob for prob in map(prob_path, held) if prob.exists()), None)
    if weights:
        table = replace(table, weights=read_weights(weights, table.incident_count))
        if beside and not beside.samefile(weights):
            warn(f"{beside}: not used, because the weights in {weights} are given")
    return LoadedImpacts(table, files, minutes, nodemap is not None, weights or beside)


def read_one(path: Path, minutes: float | None) -> tuple[ImpactTable, str, float]:
    """A file that will be written again: its table, the table's name for it, and its response time."""
    ending = path.name.removesuffix(".impact").rpartition("_")[2]
    measure = ending if ending in MEASURES else "impact"
    times = read_header(path).response_times
    if minutes is None:
        minutes = 0 if 0 in times else times[0]
        if len(times) > 1:
            warn(f"{path}: only the response time of {spell(minutes)} min is kept; -r picks another")
    return read_impacts({measure: path}, None, minutes), measure, minutes
