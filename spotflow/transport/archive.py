"""Simulations kept as TSO files. Importing this does not load Numba."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import Incidents
from spotflow.data.steps import ReportSteps
from spotflow.formats.tso import TsoHeader, TsoReader, write_tso
from spotflow.impacts.traces import Traces
from spotflow.network.geometry import Geometry
from spotflow.network.model import PER_CFS, Network

if TYPE_CHECKING:
    from spotflow.impacts.tally import Exposure

_METRES_A_FOOT = 0.3048


def write_archive(
    path: Path,
    network: Network,
    geometry: Geometry,
    steps: ReportSteps,
    incidents: Incidents,
    series: Iterable[tuple[Ints, Floats]],
) -> list[Path]:
    """Stream each incident's nodes and concentrations into a TSO and its SDX. Returns the two files."""
    # The format has no way to say that a node is not drawn.
    coordinates = np.nan_to_num(geometry.coordinates)
    header = TsoHeader(steps, network.links, coordinates, _velocities(network, steps))
    return write_tso(path, header, incidents, series)


def _velocities(network: Network, steps: ReportSteps) -> Floats:
    """Speeds by [step, link], in ft/s or m/s; 0 in pumps and valves, which hold no water."""
    area = np.pi / 4 * network.diameter**2
    scale = (_METRES_A_FOOT if network.metric else 1) / PER_CFS[steps.flow_units]
    speeds = np.abs(steps.flow, dtype=np.float32)
    speeds *= np.divide(scale, area, out=np.zeros(len(area)), where=area > 0)
    return speeds


def trace_archive(reader: TsoReader, chosen: Ints, exposure: Exposure) -> Traces:
    """The traces of these incidents of a TSO, in this order, read one at a time."""
    from spotflow.impacts.tally import trace_series

    incidents = reader.incidents.take(chosen)
    return trace_series(exposure, incidents, reader.steps.step, reader.read(chosen.tolist()))
