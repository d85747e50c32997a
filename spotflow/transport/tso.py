"""Simulations kept as TSO files. Importing this does not load Numba."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.data.incidents import Incidents
from spotflow.data.steps import ReportSteps
from spotflow.formats.tso.file import TsoHeader, TsoReader, write_tso
from spotflow.impacts.traces import Traces, Views
from spotflow.network.geometry import Geometry
from spotflow.network.hydraulics import Hydraulics, report_steps
from spotflow.network.network import PER_CFS, Network
from spotflow.transport.engines import PLAN_MEMORY, open_engine

if TYPE_CHECKING:
    from spotflow.impacts.exposure import Exposure

_METRES_A_FOOT = 0.3048


def simulate_to_tso(
    path: Path,
    network: Network,
    geometry: Geometry,
    hydraulics: Hydraulics,
    incidents: Incidents,
    engine: str,
    advance: Callable[[int], None],
    memory: int = PLAN_MEMORY,
) -> Bools:
    """Stream each incident into a TSO and its SDX. Returns which incidents release anything."""
    steps = report_steps(network, hydraulics, legacy=engine == "legacy")
    released: list[np.bool_] = []
    # The format has no way to say that a node is not drawn.
    header = TsoHeader(steps, network.links, np.nan_to_num(geometry.coordinates), _velocities(network, steps))

    def series() -> Iterator[tuple[Ints, Floats]]:
        for nodes, values in opened.series(incidents):
            released.append(values.any())
            yield nodes, values
            advance(1)

    with contextlib.closing(open_engine(engine, network, hydraulics, memory)) as opened:
        write_tso(path, header, incidents, series())
    return np.array(released)


def _velocities(network: Network, steps: ReportSteps) -> Floats:
    """Speeds by [step, link], in ft/s or m/s; 0 in pumps and valves, which hold no water."""
    area = np.pi / 4 * network.diameter**2
    scale = (_METRES_A_FOOT if network.metric else 1) / PER_CFS[steps.flow_units]
    speeds = np.abs(steps.flow, dtype=np.float32)
    speeds *= np.divide(scale, area, out=np.zeros(len(area)), where=area > 0)
    return speeds


def trace_tso(reader: TsoReader, chosen: Ints, exposure: Exposure, views: Views) -> list[Traces]:
    """The traces of these incidents of a TSO, in this order, read one at a time."""
    from spotflow.impacts.collect import trace_series

    incidents = reader.incidents.take(chosen)
    return trace_series(exposure, views, incidents, reader.steps.step, reader.read(chosen.tolist()))
