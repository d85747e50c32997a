"""Tracing an alarm to its source."""

from __future__ import annotations

import warnings
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from spotflow.api.study import AnyPath, Study
from spotflow.errors import Fault, InputError, InputWarning
from spotflow.reading.tables import TableSource
from spotflow.report.trace import TraceWording
from spotflow.results.trace import Trace
from spotflow.study.load import load
from spotflow.study.yaml.frames import is_pandas, unpacked
from spotflow.workflow.resources import Resources
from spotflow.workflow.run import Request
from spotflow.workflow.trace.options import TraceOptions
from spotflow.workflow.trace.run import run_trace

if TYPE_CHECKING:
    import pandas as pd


def trace(
    study: Study | AnyPath,
    readings: pd.DataFrame | AnyPath,
    *,
    origin: str | datetime | None = None,
    since: str | datetime | timedelta | None = None,
    at: str | datetime | timedelta | None = None,
    samples: int = 3,
    limit: float | None = None,
    false_positive: float = 0.05,
    false_negative: float = 0.05,
    no_incident: float = 0.5,
    out: AnyPath | None = None,
    cache: AnyPath | None = None,
    jobs: int | None = None,
) -> Trace:
    """Find an alarm's source and where to sample next, as `spotflow trace` does, and write the same files.

    It gives an `InputWarning` if no hypothesis fits the readings, and for each of the result's `warnings`.

    Args:
        study: A `Study`, or the path of a study file.
        readings: A file or a pandas frame with the columns `node`, `time` and `result`, and perhaps `limit`.
        origin: The date and time of the model's time 0. Times that are dates need it.
        since: The earliest that the incident may have begun, such as `"6:00"`. The default is time 0.
        at: The time of `contaminated` and `next_samples`. The default is that of the last reading.
        samples: How many nodes to suggest, from 0 to 10.
        limit: The mg/L above which a sample is positive, and a reading that has no limit of its own. The
            default is the study's detection limit.
        false_positive: The chance that clean water reads positive.
        false_negative: The chance that water above the limit reads negative.
        no_incident: The chance that there is no incident, before the readings are seen.
        out: The output folder. The default is `results/NAME` beside the study.
        cache: The cache folder. The default is `.spotflow` beside the study.
        jobs: How many cores may solve the hydraulics. The default is all of them.

    Example:
        >>> import pandas as pd
        >>> times = ["7:30", "7:45", "8:00", "8:15", "8:30"]
        >>> readings = pd.DataFrame({"node": "163", "time": times, "result": [0, 0, 1, 1, 1]})
        >>> found = spotflow.trace("studies/net3.yaml", readings, limit=0.001, at="9:00")
        >>> found.fits, "161" in found.likely, len(found.next_samples)
        (True, True, 3)
    """
    if jobs is not None and jobs < 1:
        raise InputError(Fault(f"jobs must be at least 1, not {jobs}"))
    options = TraceOptions(
        origin=None if origin is None else str(origin),
        since=None if since is None else str(since),
        at=None if at is None else str(at),
        limit=None if limit is None else float(limit),
        false_positive=float(false_positive),
        false_negative=float(false_negative),
        no_incident=float(no_incident),
        samples=samples,
    )
    if is_pandas(readings):
        source = TableSource(Path("readings"), cells=unpacked(readings, ["file"]).cells)
    else:
        source = TableSource(Path(readings))  # type: ignore[arg-type]
    document = (study if isinstance(study, Study) else Study.load(study))._document
    request = Request(
        load(document),
        document.folder,
        out=None if out is None else Path(out),
        cache=None if cache is None else Path(cache),
    )
    found = run_trace(request, source, options, Resources(jobs)).trace
    words = TraceWording(found, {})
    for text in (*found.warnings, *[f"{words.headline} {words.verdict}"] * (not found.fits)):
        warnings.warn(text, InputWarning, stacklevel=2)
    return found
