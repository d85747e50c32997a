"""The files that `tso2Impact` writes: an impact file for each measure, and the maps that explain them."""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from spotflow.data.incidents import Incidents
from spotflow.data.table import ImpactTable
from spotflow.files import Batch, together
from spotflow.formats.impact.file import impact_text, is_weighted, prob_path, write_impact_ids
from spotflow.formats.nodemap import write_nodemap
from spotflow.formats.scenariomap import write_scenariomap
from spotflow.formats.weights import write_weights


def write_impact_set(
    folder: Path,
    prefix: str,
    table: ImpactTable,
    measures: Sequence[str],
    incidents: Incidents | None,
    response_time_minutes: float,
    jobs: int = 1,
) -> list[Path]:
    """Write every file or none, and return their paths.

    An old `.prob`, `.id` or scenariomap that these impacts do not have is removed.
    """
    if incidents is not None and len(incidents) != table.incident_count:
        raise ValueError(f"there are {len(incidents)} incidents for a table of {table.incident_count}")
    paths = {measure: folder / f"{prefix}_{measure}.impact" for measure in measures}
    with together() as batch:
        drafts = {measure: batch.draft(path) for measure, path in paths.items()}
        _write_companions(batch, list(paths.values()), table, incidents)
        write_nodemap(batch.draft(folder / f"{prefix}.nodemap"), table.nodes)
        if incidents is None:
            batch.remove(folder / f"{prefix}.scenariomap")
        else:
            write_scenariomap(batch.draft(folder / f"{prefix}.scenariomap"), incidents, table.nodes)
        _write_measures(drafts, table, response_time_minutes, jobs)
    return list(batch.drafts)


def _write_companions(
    batch: Batch, paths: list[Path], table: ImpactTable, incidents: Incidents | None
) -> None:
    for path in paths:
        if is_weighted(table):
            write_weights(batch.draft(prob_path(path)), table.weights)
        else:
            batch.remove(prob_path(path))
        ids = path.with_name(path.name + ".id")
        if incidents is None:
            batch.remove(ids)
        else:
            write_impact_ids(batch.draft(ids), incidents)


def _write_measures(drafts: Mapping[str, Path], table: ImpactTable, minutes: float, jobs: int) -> None:
    abandoned = threading.Event()

    def write(measure: str) -> None:
        with drafts[measure].open("xb") as file:
            for text in impact_text(table, measure, minutes):
                if abandoned.is_set():
                    return
                file.write(text)

    with ThreadPoolExecutor(max(jobs, 1)) as pool:
        try:
            for done in as_completed([pool.submit(write, measure) for measure in drafts]):
                done.result()
        finally:  # after an error or Ctrl-C, the other threads stop at their next piece
            abandoned.set()
