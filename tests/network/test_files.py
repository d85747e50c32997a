"""Reading real .inp files. Each one in `awkward` is `base.inp` with one trait that trips other tools."""

from pathlib import Path

import numpy as np
import pytest

from spotflow.errors import InputError
from spotflow.network.geometry import read_geometry
from spotflow.network.inp import Inp
from spotflow.network.load import builtin_networks, decaying, load_network
from spotflow.network.prepare import Decay
from spotflow.reading.encodings import decode, read_text
from tests.transport.models import HOUR, Model, builtin, street, town

AWKWARD = Path(__file__).with_name("awkward")
BASE = (AWKWARD / "base.inp").read_text()
# What differs from base.inp: the junctions, their demands, the flow units and the hours.
RUNS = {
    "base": {},
    "bom": {},
    "chemical_time": {},
    "demands": {"demands": [10, 7]},
    "duration_days": {"hours": 48},
    "id_numeric": {"junctions": ("010", "10")},
    "id_quoted_space": {"junctions": ("J1", "J 2")},
    "latin1": {},
    "leakage_section": {},
    "mass_source": {},
    "no_units": {"units": "GPM"},
    "orphan_coordinate": {},
    "utf8_id": {"junctions": ("J1", "Jé2")},
}
REFUSED = {
    "id32": ("id32.inp:5: EPANET error 252", "An id has at most 31 characters."),
}


def load(text, **settings):
    return load_network(Inp.parse(text, "model.inp"), **settings)


def assert_runs(text, engine, junctions=("J1", "J2"), demands=(10, 10), units="LPS", hours=6):
    model = Model(text, engine)
    assert model.nodes == (*junctions, "R")
    assert (model.network.flow_units, model.network.times.duration) == (units, hours * HOUR)
    np.testing.assert_allclose(model.steps.demand[-1, :2], demands, rtol=1e-6)
    table = model.run(model.incidents([(junctions[1], "MASS", 100, 0, HOUR)])).table("mc")
    assert table.witness.tolist() == [1]  # and not J1, where one file has a source of its own
    assert table.undetected["mc"] == pytest.approx([6000], rel=1e-4)


def test_every_awkward_file_is_tested():
    assert {path.stem for path in AWKWARD.iterdir()} == RUNS.keys() | REFUSED.keys() | {"units_cms"}


@pytest.mark.parametrize("engine", ["linear", "epanet", "legacy"])
@pytest.mark.parametrize("name", RUNS)
def test_awkward_files_run(name, engine):
    assert_runs(read_text(AWKWARD / f"{name}.inp"), engine, **RUNS[name])


def test_units_cms(epanet_2_3):
    assert_runs(read_text(AWKWARD / "units_cms.inp"), "linear", demands=(0.01, 0.01), units="CMS")


@pytest.mark.parametrize("name", REFUSED)
def test_awkward_files_that_cannot_run_say_why(name):
    with pytest.raises(InputError) as caught:
        load_network(Inp.parse(read_text(AWKWARD / f"{name}.inp"), f"{name}.inp"))
    start, hint = REFUSED[name]
    assert str(caught.value).startswith(start) and hint in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_windows_files_and_a_scratch_folder_with_accents(encoding, tmp_path, monkeypatch):
    (folder := tmp_path / "réseau d'eau").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    data = BASE.replace("J2", '"Rue Émile"').replace("\n", "\r\n").encode(encoding)
    assert_runs(decode(data).text, "epanet", junctions=("J1", "Rue Émile"))
    assert not any(folder.iterdir())


def test_what_epanet_2_3_adds_on_saving_is_left_out():
    assert_runs(BASE + "Backflow Allowed YES\n[LEAKAGE]\n;Pipe Area Rate\nP1 0 0\n", "linear")


@pytest.mark.parametrize(
    "control",
    [
        "[CONTROLS]\nLINK AB CLOSED AT TIME 1",
        "[RULES]\nRULE 1\nIF SYSTEM TIME >= 1\nTHEN PIPE AB STATUS IS CLOSED\n",
    ],
)
def test_disabled_controls_are_dropped(control):
    assert Model(street(control)).steps.flow[-1, 1] == 0
    assert Model(street(f"{control} DISABLED")).steps.flow[-1, 1] == pytest.approx(10, rel=1e-5)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("[PIPES]\nP3 J1 Jé9 1 1 1", "model.inp:16: EPANET error 203: undefined node Jé9"),
        ("[JUNCTIONS]\nJ3 0 ten", "model.inp:16: EPANET error 202: illegal numeric value ten"),
        ("[JUNCTIONS]\nJ3 0 1", "model.inp:16: EPANET error 233: unconnected node J3"),
        ("[JUNCTIONS]\nJ1 0 1", "model.inp:16: EPANET error 215"),
        ("[TANKS]\nT 0 9 0 5 9 0\n[PIPES]\nP3 T J1 9 99 99", "model.inp:16: EPANET error 225"),
        ("[PUMPS]\nU R J2 SPEED 1", "model.inp:16: EPANET error 226"),
        ("[PUMPS]\nU R J2 HEAD C\n[CURVES]\nC 1 1\nC 2 5", "model.inp:16: EPANET error 227"),
        ("[PUMPS]\nU R J2 HEAD C", "model.inp:16: EPANET error 206"),
        ("[VALVES]\nV R J2 99 PRV 9", "model.inp:16: EPANET error 219"),
        ("[DEMANDS]\nJ1 1 P", "model.inp:16: EPANET error 205"),
        (
            "[RULES]\nRULE 1\nIF NODE X HEAD > 1\nTHEN PIPE P1 STATUS IS OPEN",
            "model.inp:17: EPANET error 203",
        ),
        ("[RULES]\nRULE 1\nTHEN PIPE P1 STATUS IS OPEN", "model.inp:17: EPANET error 221"),
        ("Headloss X-Y", "model.inp:15: EPANET error 213"),
    ],
)
def test_a_faulty_model_is_explained(extra, message):
    with pytest.raises(InputError) as caught:
        Model(BASE + extra)
    assert message in str(caught.value) and "rror 200" not in str(caught.value)
    assert all(fault.line and fault.hint for fault in caught.value.faults)


def test_a_file_that_is_no_model():
    with pytest.raises(InputError, match=r"Is this an EPANET \.inp file"):
        load("id,x,y\n1,2,3\n")


def test_settings_replace_the_files_times():
    text = town("[TIMES]\nReport Start 5:00\nStatistic Averaged\nStart ClockTime 3 PM")
    times = load(text, duration=100_000, quality_step=45, report_step=1800).times
    assert (times.duration, times.quality_step, times.report_step, times.clock) == (100_000, 45, 1800, 54000)
    assert load(text).inp.text() == load(text, duration=30 * HOUR, report_step=900).inp.text()


def test_decay_replaces_all_of_the_files_reactions():
    network = load(town("[REACTIONS]\nOrder Bulk 2\nGlobal Bulk -7\nWall A-B -9\nTank T -5"))
    assert decaying(network, None) is network
    reactions = decaying(network, Decay(bulk=0.864, wall=0.3048)).reactions
    pipes = network.length > 0
    assert reactions.nonlinear is None
    np.testing.assert_allclose(reactions.bulk[pipes], -1e-5)
    np.testing.assert_allclose(reactions.wall[pipes], -1 / 86400)
    assert reactions.tank[network.nodes.index("T")] == pytest.approx(-1e-5)
    assert not decaying(network, Decay()).reactions.active


@pytest.mark.parametrize(
    ("name", "nodes"), [("Net1", 11), ("Net2", 36), ("Net3", 97), ("Net6", 3356), ("ky4", 964), ("ky10", 935)]
)
def test_the_networks_that_wntr_ships_load(name, nodes):
    assert name in builtin_networks()
    assert len(load(builtin(name)).nodes) == nodes


def test_geometry_leaves_out_what_it_cannot_place():
    inp = Inp.parse(
        street("[COORDINATES]\nB 1 2\nX 3 4\nA nan 0\nR 5\n[VERTICES]\nAB 6 7\nAB 8 9"), "model.inp"
    )
    geometry = read_geometry(inp, load_network(inp))
    np.testing.assert_array_equal(geometry.coordinates, [[np.nan] * 2, [1, 2], [np.nan] * 2])
    assert geometry.vertices == {1: [(6, 7), (8, 9)]}
