"""EPANET 2.3's files, beside its own library."""

import ctypes
from types import SimpleNamespace

import numpy as np
import pytest

from spotflow.errors import InputError
from spotflow.network import libraries
from spotflow.network.binding import open_project
from spotflow.network.hydraulics import solve_hydraulics
from spotflow.network.inp import read_inp
from spotflow.network.libraries import VARIABLE, find_library
from spotflow.network.load import load_network
from spotflow.transport.engines import choose_engine
from tests.kit import cli, out_of, read, run, write_study
from tests.transport.models import HOUR, UNITS, Model, street, town

PER_METRE = {"PSI": 1.4216, "KPA": 9.802, "BAR": 0.09802, "METERS": 1, "FEET": 3.2808}


@pytest.fixture
def no_2_3(monkeypatch):
    monkeypatch.setattr(libraries, "_from_epanet_plus", list)


@pytest.fixture
def only_2_3(monkeypatch, tmp_path):
    """As on ARM Linux."""
    monkeypatch.setenv(VARIABLE, str(find_library("2.3").path))
    monkeypatch.setattr(libraries, "_from_wntr", lambda _: tmp_path / "none")


def pressurised(units, pressure, gravity=1, marked=True):
    """Each place at which a pressure is read changes the flows."""
    size = PER_METRE[pressure]
    return town(
        f"Pressure {pressure}\nSpecific Gravity {gravity}\n{'Backflow Allowed Yes' * marked}\n"
        f"Demand Model PDA\nMinimum Pressure {5 * size}\nRequired Pressure {44 * size}\n"
        f"Emitter Exponent 0.6\n[JUNCTIONS]\nG 0 0\n[VALVES]\nprv A G 100 PRV 1\n[STATUS]\nprv {20 * size}\n"
        f"[EMITTERS]\nG {0.1 / UNITS[units][0]}\n"
        f"[CONTROLS]\nLINK prv {30 * size} AT TIME 5\nLINK B-C CLOSED IF NODE A ABOVE {46.5 * size}\n"
        f"[RULES]\nRULE 1\nIF JUNCTION G PRESSURE ABOVE {25 * size}\nAND SYSTEM TIME > 9\n"
        f"THEN VALVE prv SETTING IS {12 * size}\n",
        units=units,
    )


def hourly_flows(text, release):
    """Straight from the library."""
    flows = []
    with open_project(text, release) as project:
        links = range(1, project.get("getcount", ctypes.c_int, 2) + 1)
        project.call("openH")
        project.call("initH", 0)
        while True:
            if project.get("runH", ctypes.c_long) % HOUR == 0:
                flows.append(project.values("getlinkvalue", links, 8))
            if not project.get("nextH", ctypes.c_long):
                project.call("closeH")
                return np.array(flows)


def assert_flows(model, truth):
    ours = model.hydraulics.flow[model.hydraulics.times % HOUR == 0]
    ours = ours * 28.317 / UNITS[model.network.flow_units][0]
    assert np.abs(ours - truth).max() < 1e-3 * np.abs(truth).max()


@pytest.mark.parametrize("gravity", [1, 1.2])
@pytest.mark.parametrize("pressure", PER_METRE)
@pytest.mark.parametrize("units", ["LPS", "GPM"])
def test_pressures_are_read_as_2_3_reads_them(epanet_2_3, units, pressure, gravity):
    text = pressurised(units, pressure, gravity)
    model = Model(text)
    assert model.network.inp.release == "2.2" and not model.network.notes
    assert_flows(model, hourly_flows(text, "2.3"))


@pytest.mark.parametrize(("units", "pressure"), [("LPS", "PSI"), ("LPS", "KPA"), ("GPM", "METERS")])
def test_a_machine_with_only_2_3_reads_old_files_as_2_2_does(epanet_2_3, request, units, pressure):
    text = pressurised(units, pressure, 1.2, marked=False)
    truth = hourly_flows(text, "2.2")
    request.getfixturevalue("only_2_3")
    model = Model(text)
    assert model.network.inp.release == "2.3" and bool(model.network.notes) == (pressure != "KPA")
    assert_flows(model, truth)


NEWER = {
    "pipe leakage": street("[LEAKAGE]\nAB 150 0"),
    "Units CMS": street("Units CMS", demands=(0.01, 0.01)),
    "forbidding backflow through emitters": street("Backflow Allowed NO\n[EMITTERS]\nB 1"),
    r"a positional control valve \(PCV\)": street(
        "[JUNCTIONS]\nC 0 1\n[VALVES]\nV B C 200 PCV 50 1 K\n[CURVES]\nK 0 0 VALVE\nK 100 100"
    ),
}


@pytest.mark.parametrize("engine", ["linear", "epanet"])
@pytest.mark.parametrize("feature", NEWER)
def test_models_that_need_2_3_run_on_it(epanet_2_3, feature, engine):
    model = Model(NEWER[feature], engine)
    assert model.network.inp.release == "2.3"
    traces = model.run(model.incidents([("B", "FLOWPACED", 1, 0, HOUR)])).traces
    litres = model.steps.demand[1, :-1].sum() - model.steps.demand[1, 0]
    litres *= 1000 if feature == "Units CMS" else 1
    assert traces.curves["mc"][0, -1] == pytest.approx(litres * HOUR, rel=1e-4)
    with pytest.raises(InputError, match=r"the legacy engine is EPANET 2\.0"):
        choose_engine("legacy", model.network)


@pytest.mark.parametrize("engine", ["linear", "epanet"])
def test_nobody_drinks_leakage(epanet_2_3, engine):
    model = Model(NEWER["pipe leakage"], engine)
    through = model.steps.flow[1, 1]
    assert through > 12 and model.steps.demand[1, :2] == pytest.approx([10, 10], rel=1e-6)
    traces = model.run(model.incidents([("B", "MASS", 100, 0, HOUR)])).traces
    assert traces.curves["mc"][0, -1] == pytest.approx(6000 * 10 / through, rel=1e-4)


@pytest.mark.parametrize("feature", NEWER)
def test_without_2_3_the_error_says_how_to_get_it(no_2_3, feature):
    with pytest.raises(
        InputError, match=rf"(?s)model.inp:\d+: {feature} needs EPANET 2.3.*epanet-plus.*{VARIABLE}"
    ):
        Model(NEWER[feature])


def test_a_named_library_serves_only_the_models_that_need_it(epanet_2_3, tmp_path, monkeypatch):
    monkeypatch.setenv(VARIABLE, str(epanet_2_3.path))
    monkeypatch.setattr(libraries, "_from_epanet_plus", list)
    for name, text, version in (
        ("old", street(), "2.2.0"),
        ("new", NEWER["pipe leakage"], epanet_2_3.version),
    ):
        (tmp_path / f"{name}.inp").write_text(text)
        network = {"file": f"{name}.inp", "duration": "12h"}
        run(study := write_study(tmp_path, {"network": network}, name=f"{name}.yaml"))
        assert read(out_of(study), "run.json")["versions"]["epanet"] == version


@pytest.mark.parametrize(("units", "pressure"), [("LPS", "PSI"), ("LPS", "KPA"), ("GPM", "METERS")])
@pytest.mark.parametrize("marked", [False, True])
def test_a_study_that_names_2_3_keeps_the_meaning_of_pressures(epanet_2_3, tmp_path, units, pressure, marked):
    (tmp_path / "town.inp").write_text(text := pressurised(units, pressure, 1.2, marked))
    network = load_network(read_inp(tmp_path / "town.inp"), release="2.3")
    model = SimpleNamespace(network=network, hydraulics=solve_hydraulics(network))
    assert network.inp.release == "2.3"
    assert_flows(model, hourly_flows(text, "2.3" if marked else "2.2"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "release"),
    [
        ([], "2.2"),
        (["epanet=2.2"], "2.2"),
        (["epanet=2.3"], "2.3"),
        (['epanet="2.3"', "engine=epanet"], "2.3"),
        (["epanet=2.3", "engine=legacy"], "2.0"),
    ],
)
def test_a_study_names_its_release(epanet_2_3, tmp_path, settings, release):
    run(study := write_study(tmp_path), *(f"--set=network.{each}" for each in settings))
    assert read(out_of(study), "run.json")["versions"]["epanet"] == find_library(release).version


def test_a_release_that_cannot_serve_is_refused(no_2_3, tmp_path):
    (tmp_path / "leaky.inp").write_text(NEWER["pipe leakage"])
    study = write_study(tmp_path, {"network": {"file": "leaky.inp", "duration": "12h", "epanet": "2.2"}})
    assert "leakage needs EPANET 2.3, and network.epanet is 2.2" in cli("validate", study, status=2)
    study = write_study(tmp_path)
    assert "EPANET 2.3 is not installed" in cli("validate", study, "--set=network.epanet=2.3", status=2)
    assert "Use one of 2.2, 2.3" in cli("validate", study, "--set=network.epanet=3", status=2)


def test_a_named_file_that_is_no_library(tmp_path, monkeypatch):
    monkeypatch.setenv(VARIABLE, str(tmp_path / "absent.so"))
    with pytest.raises(InputError, match=f"{VARIABLE} names .* which cannot be loaded as EPANET"):
        Model(street())
