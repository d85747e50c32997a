"""Several species, against reactions solved by hand and against the linear engine."""

import subprocess
import sys

import numpy as np
import pytest

from spotflow.data.health import HealthModel, Probit
from spotflow.errors import InputError
from spotflow.transport.msx.load import with_chemistry
from tests.kit import ROOT
from tests.transport.models import FOREVER, HOUR, Model, street, town

pytestmark = pytest.mark.usefixtures("msx")
TRAVEL = 750 / HOUR
DECAY = "[OPTIONS]\nRATE_UNITS DAY\nSOLVER RK5\n[SPECIES]\nBULK X MG\n[PIPES]\nRATE X -{}*X\n"
# X and chlorine use each other up, and make P.
REACTION = """
[OPTIONS]
RATE_UNITS HR
SOLVER RK5
TIMESTEP 30
ATOL 1e-6
RTOL 1e-6
[SPECIES]
BULK X MG
BULK CL MG
BULK P MG
[COEFFICIENTS]
CONSTANT k 3
[PIPES]
RATE X - k * X * CL
RATE CL - k * X * CL
RATE P k * X * CL
[QUALITY]
GLOBAL CL 1
"""


def reacting(folder, text, msx, measured=None, **settings):
    (folder / "model.msx").write_text(msx, encoding="utf-8")
    model = Model(text, "msx", **settings)
    model.network = with_chemistry(model.network, folder / "model.msx", measured)
    return model


def injecting(species, incidents):
    return type(incidents)(incidents.indptr, *incidents.columns, np.array(species))


@pytest.mark.parametrize("x", [0.4, 2.5])
def test_a_second_order_reaction_is_as_solved_by_hand(tmp_path, x):
    model = reacting(tmp_path, street(), REACTION, duration=HOUR)
    (found,) = model.engine.runs(model.incidents([("A", "FLOWPACED", x, 0, FOREVER)]), [0, 1, 2])
    left = x * (x - 1) / (x - np.exp(-3 * (x - 1) * TRAVEL))
    at_b = [series.concentration[series.nodes == 1][0] for series in found]
    assert [each[-1] for each in at_b] == pytest.approx([left, 1 - x + left, x - left], rel=1e-4)
    assert [each[:3].tolist() for each in at_b] == [[0, 0, 0], pytest.approx([1, 1, 1]), [0, 0, 0]]


def test_a_product_is_measured_and_its_source_is_no_witness(tmp_path):
    model = reacting(tmp_path, street(), REACTION, "P", duration=HOUR)
    traces = model.run(injecting([0], model.incidents([("A", "FLOWPACED", 1, 0, 1200)]))).traces
    assert (traces.witness.tolist(), traces.step.tolist()) == ([1], [3])
    assert traces.curves["mc"][0, -1] == pytest.approx(10 * 1200 * (1 - 1 / (1 + 3 * TRAVEL)), rel=1e-4)


@pytest.mark.parametrize("mixing", ["MIXED", "2COMP 0.4", "FIFO", "LIFO"])
def test_first_order_decay_is_the_linear_engines(tmp_path, mixing):
    text = town(f"[REACTIONS]\nGlobal Bulk -0.8\n[MIXING]\nT {mixing}")
    sources = [[("A", "MASS", 100, 450, 3 * HOUR)], [("T", "CONCEN", 2, 0, 7 * HOUR)]]
    if mixing == "MIXED":
        sources += [
            [("well", "CONCEN", 2, 0, HOUR)],
            [("R", "SETPOINT", 1, 0, HOUR), ("C", "FLOWPACED", 1, 0, HOUR)],
        ]
    ours, theirs = (
        reacting(tmp_path, text, DECAY.format(0.8), duration=9 * HOUR),
        Model(text, duration=9 * HOUR),
    )
    for found, true in zip(ours.concentrations(*sources), theirs.concentrations(*sources), strict=True):
        assert true.max() > 0
        assert np.abs(found - true).max() < 2e-3 * true.max()


@pytest.mark.parametrize("ingestion", ["demand", "fixed5"])
def test_the_measures_are_the_linear_engines_however_weak_the_source(tmp_path, ingestion):
    """The concentrations are far under the file's ATOL, where parcels would merge and arrive too soon."""
    text = town("[REACTIONS]\nGlobal Bulk -0.8")
    health = HealthModel(0.01, 2, ingestion, Probit(2, 1e-5), dose_threshold=1e-6)
    ours, theirs = (
        reacting(tmp_path, text, DECAY.format(0.8), duration=10 * HOUR),
        Model(text, duration=10 * HOUR),
    )
    incidents = ours.incidents([("in", "MASS", 0.1, 4 * HOUR, 8 * HOUR)])
    found, true = (model.run(incidents, health=health).traces for model in (ours, theirs))
    assert (found.witness.tolist(), found.step.tolist()) == (true.witness.tolist(), true.step.tolist())
    for name, curve in true.curves.items():
        assert curve[0, -1] > 0
        assert found.curves[name] == pytest.approx(curve, rel=2e-3)


def test_a_source_at_a_tank_keeps_its_mass_when_that_starts_to_overflow_within_a_step(tmp_path):
    text = town(tank_top=4.5, overflow="YES")
    msx = DECAY.format(0) + "[OPTIONS]\nTIMESTEP 60"
    models = reacting(tmp_path, text, msx, duration=12 * HOUR), Model(text, duration=12 * HOUR)
    incidents = models[0].incidents([("T", "MASS", 100, 0, HOUR)])
    found, true = (model.run(incidents).traces.curves["mc"][0, -1] for model in models)
    assert found == pytest.approx(true, rel=1e-5)


def test_an_incident_replaces_the_files_source_only_at_its_node_and_in_its_own_run(tmp_path):
    model = reacting(tmp_path, street(), DECAY.format(0) + "[SOURCES]\nFLOWPACED A X 1\n", duration=HOUR)
    here, there = [("A", "FLOWPACED", 5, 1800, FOREVER)], [("B", "FLOWPACED", 5, 0, FOREVER)]
    first, second, again = model.concentrations(here, there, here)
    assert first[[1, -1], 0] == pytest.approx([0, 5])
    assert second[-1, :2] == pytest.approx([1, 6])
    assert (first == again).all()


def test_a_wall_species_is_given_by_link(tmp_path):
    msx = DECAY.format(0) + "RATE W 24*X\n[SPECIES]\nWALL W MG\n[TANKS]\nRATE X 0\n[OPTIONS]\nTIMESTEP 30\n"
    model = reacting(tmp_path, street(), msx, duration=HOUR)
    ((wall,),) = model.engine.runs(model.incidents([("A", "FLOWPACED", 1, 0, FOREVER)]), [1])
    assert wall.nodes.tolist() == [1]
    assert wall.concentration[0, -1] == pytest.approx(1 - 150 / HOUR - TRAVEL / 2, rel=0.01)


def test_friction_is_that_of_the_hydraulics(tmp_path):
    model = reacting(tmp_path, street(), DECAY.format("24*100*Ff"), duration=HOUR)
    bore = (7.5 / 300 * 4 / np.pi) ** 0.5
    slope = 10.667 * 0.01**1.852 / (100**1.852 * bore**4.871)  # Hazen-Williams
    friction = slope * bore * 2 * 9.81 / 0.4**2
    (found,) = model.concentrations([("A", "FLOWPACED", 1, 0, FOREVER)])
    assert -np.log(found[-1, 1]) == pytest.approx(100 * friction * TRAVEL, rel=0.02)


@pytest.mark.parametrize("reaction", ["FORMULA Y 1/X", "RATE Y 1e12*(X-Y)"])
def test_a_failure_of_the_reactions_names_the_incident(tmp_path, reaction):
    model = reacting(tmp_path, street(), DECAY.format(1) + f"{reaction}\n[SPECIES]\nBULK Y MG\n", "Y")
    with pytest.raises(InputError, match="stopped in the incident at 'A' that starts at 0:10"):
        model.concentrations([("A", "MASS", 1, 600, 900)])


@pytest.mark.slow
def test_the_result_is_the_same_when_epanet_2_3_was_loaded_first(tmp_path, epanet_2_3):
    code = f"""
import ctypes, pathlib
ctypes.CDLL({str(epanet_2_3.path)!r})
from tests.transport.msx.test_engine import in_town
print(in_town(pathlib.Path({str(tmp_path)!r})))
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == repr(in_town(tmp_path))


def in_town(folder):
    model = reacting(folder, town("[MIXING]\nT 2COMP 0.4"), DECAY.format(0.8), duration=6 * HOUR)
    return model.concentrations([("A", "MASS", 100, 0, HOUR)]).sum(axis=1).tolist()
