"""Simulations kept as TSO files or ERD databases. Importing this does not load Numba."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.steps import ReportSteps
from spotflow.formats.archive import ArchiveReader
from spotflow.formats.tso.header import TsoHeader
from spotflow.impacts.traces import Traces, Views
from spotflow.network.geometry import Geometry
from spotflow.network.hydraulics import Hydraulics, report_steps
from spotflow.network.network import PER_CFS, Network
from spotflow.transport.traits import TRAITS

if TYPE_CHECKING:
    from spotflow.impacts.exposure import Exposure

_METRES_A_FOOT = 0.3048


def archive_header(network: Network, geometry: Geometry, hydraulics: Hydraulics, engine: str) -> TsoHeader:
    steps = report_steps(network, hydraulics, legacy=TRAITS[engine].is_legacy)
    diameter = network.diameter * (1000 * _METRES_A_FOOT if network.metric else 12)
    # The formats have no way to say that a node is not drawn.
    coordinates = np.nan_to_num(geometry.coordinates)
    return TsoHeader(steps, network.links, coordinates, _velocities(network, steps), diameter)


def _velocities(network: Network, steps: ReportSteps) -> Floats:
    """Speeds by [step, link], in ft/s or m/s; 0 in pumps and valves, which hold no water."""
    area = np.pi / 4 * network.diameter**2
    scale = (_METRES_A_FOOT if network.metric else 1) / PER_CFS[steps.flow_units]
    speeds = np.abs(steps.flow, dtype=np.float32)
    speeds *= np.divide(scale, area, out=np.zeros(len(area)), where=area > 0)
    return speeds


def trace_tso(reader: ArchiveReader, chosen: Ints, exposure: Exposure, views: Views) -> list[Traces]:
    """The traces of these incidents of an archive, in this order, read one at a time."""
    from spotflow.impacts.collect import trace_series

    incidents = reader.incidents.take(chosen).injecting(reader.measured)
    return trace_series(exposure, views, incidents, reader.steps.step, reader.read(chosen.tolist()))
