import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from spotflow.data.health import Yardstick
from spotflow.data.incidents import Incidents
from spotflow.formats.tso.file import TsoReader, TsoWriter
from spotflow.impacts.exposure import build_exposure
from spotflow.impacts.traces import Views
from spotflow.network.geometry import read_geometry
from spotflow.network.hydraulics import report_steps, solve_hydraulics
from spotflow.network.inp import Inp
from spotflow.network.load import load_network
from spotflow.transport.engines import open_engine
from spotflow.transport.tso import trace_tso
from spotflow.workflow.steps.archive import simulate_to_archive

MODEL = """[JUNCTIONS]
A 0 10
B 0 10
C 0 10
[RESERVOIRS]
R 100
[PIPES]
P1 R A 100 {0} 100
P2 B A 300 {0} 100
[VALVES]
V B C {0} TCV 1
[TIMES]
Duration 6:00
Report Timestep 0:10
[OPTIONS]
Units {1}
[COORDINATES]
A 1.5 2.5
"""
INCIDENTS = Incidents.of(
    [[(0, 1, 600, 0, 3600)], [(2, 1, 60, 600, 1200)], [(1, 3, 2, 3600, 7200), (0, 1, 9, 0, 60)]]
)


def archive(path, diameter, units):
    """The TSO's reader, and the traces that the engine gives without one."""
    inp = Inp.parse(MODEL.format(diameter, units), "model.inp")
    network = load_network(inp)
    hydraulics = solve_hydraulics(network)
    steps = report_steps(network, hydraulics)
    with closing(open_engine("linear", network, hydraulics)) as engine:
        released = simulate_to_archive(
            TsoWriter(path), network, read_geometry(inp, network), hydraulics, INCIDENTS, "linear", abs
        )
        assert released.all() and path.with_suffix(".sdx").exists()
        (direct,) = engine.trace(
            INCIDENTS.take(np.array([2, 0])), build_exposure(steps, [Yardstick()]), Views.plain(2)
        )
        return TsoReader(path), direct


@pytest.mark.parametrize(
    ("diameter", "units", "speed"),
    [(200, "LPS", 0.01 / (np.pi * 0.1**2)), (6, "GPM", 10 / 448.831 / (np.pi * 0.25**2))],
)
def test_the_header_is_in_the_networks_units(tmp_path, diameter, units, speed):
    header = archive(tmp_path / "a.tso", diameter, units)[0].header()
    assert header.steps.flow_units == units and header.link_ids == ("P1", "P2", "V")
    assert header.steps.length.tolist() == [100, 300, 0]
    assert header.steps.flow[1] == pytest.approx([30, -20, 10], rel=1e-4)
    assert header.velocity[1] == pytest.approx([3 * speed, 2 * speed, 0], rel=1e-4)
    assert header.coordinates.tolist() == [[1.5, 2.5], [0, 0], [0, 0], [0, 0]]


def test_chosen_incidents_trace_as_they_do_in_the_engine(tmp_path):
    reader, direct = archive(tmp_path / "a.tso", 200, "LPS")
    (kept,) = trace_tso(reader, np.array([2, 0]), build_exposure(reader.steps, [Yardstick()]), Views.plain(2))
    assert kept.arrays().keys() == direct.arrays().keys() and len(kept.witness) == 6
    for name, array in direct.arrays().items():
        np.testing.assert_allclose(kept.arrays()[name], array, rtol=1e-6)


def test_importing_it_does_not_load_numba():
    code = "import sys, spotflow.transport.tso; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
