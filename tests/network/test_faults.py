"""Small models that each stand for a kind of fault, run as a user runs them."""

import re
import shutil
from pathlib import Path

import pytest

from spotflow.errors import SpotflowError
from spotflow.formats.impact.file import read_impacts
from spotflow.network.libraries import find_library
from tests.kit import cli, out_of, read
from tests.transport.models import Model

FAULTS = Path(__file__).with_name("faults")
both_engines = pytest.mark.parametrize("engine", ["linear", "epanet"])


@pytest.fixture
def study(tmp_path):
    def copy(name, edit=lambda model: model):
        (tmp_path / f"{name}.inp").write_bytes(edit((FAULTS / f"{name}.inp").read_bytes()))
        return Path(shutil.copy(FAULTS / f"{name}.yaml", tmp_path))

    return copy


def run(study, *settings, status=0):
    output = cli("run", study, "--jobs=1", *(f"--set={setting}" for setting in settings), status=status)
    return " ".join(output.split())


def table(study, *settings):
    run(study, *settings)
    files = {name: out_of(study) / f"{study.stem}_{name}.impact" for name in ("mc", "ec")}
    return read_impacts(files, out_of(study) / f"{study.stem}.nodemap")


def arrivals(table):
    return {table.nodes[node]: second / 60 for node, second in zip(table.witness, table.seconds, strict=True)}


@pytest.mark.slow
@both_engines
@pytest.mark.parametrize(
    ("name", "mc", "ec"),
    [
        ("halfhour_demand", [12000], [0]),
        ("trickle_day", [6000], [5]),  # in the second hour no water leaves the source
        ("closed_demand", [6000, 0], [0, 0]),
        ("pattern48_oneline", [0], [500]),
        ("press_psi_23", [6000], [0]),
        ("press_bar", [6000], [0]),
        ("nul_padding", [6000], [100]),
        pytest.param("pcv", [6000], [0], marks=pytest.mark.skipif(not find_library("2.3"), reason="no 2.3")),
    ],
)
def test_the_undetected_impacts(study, name, mc, ec, engine):
    undetected = table(study(name), f"network.engine={engine}").undetected
    assert undetected["mc"] == pytest.approx(mc, rel=1e-5) and undetected["ec"] == pytest.approx(ec)


@pytest.mark.slow
@both_engines
@pytest.mark.parametrize("step", ["1min", "7min", "45min", "6h"])
def test_the_mass_does_not_depend_on_the_report_step(study, step, engine):
    found = table(study("halfhour_demand"), f"network.engine={engine}", f"network.report_step={step}")
    assert found.undetected["mc"] == pytest.approx([12000], rel=1e-6)


@pytest.mark.slow
@both_engines
def test_a_pipe_with_a_check_valve_holds_its_water(study, engine):
    assert arrivals(table(study("cv_pipe"), f"network.engine={engine}")) == {"J1": 0, "J2": 160}


@pytest.mark.slow
@both_engines
def test_water_that_overflows_leaves_its_tank(study, engine):
    """20 L/s at 1/12 mg/L for an hour take the 39 m3 to 0.070 mg/L. Half of what leaves is drunk."""
    path = study("overflow_limit")
    for limit, seen in ((0.069, True), (0.071, False)):
        found = table(path, f"network.engine={engine}", f"ensembles.e.detection_limit={limit * 0.97}")
        assert ("T" in arrivals(found)) == seen
    assert found.undetected["mc"] == pytest.approx([3000], rel=1e-5)
    assert "agrees" in cli("verify", path)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("empty_tank", "tank T is empty at 0:32:44 and goes on supplying water"),
        ("growth", "positive rates make the contaminant grow"),
        (
            "press_psi",
            "reads pressures in m, as spotflow does here. EPANET 2.3 reads them in psi (1 psi is 0.7034 m)",
        ),
        ("closed_demand", "cut off from every source in 73 hydraulic periods, first at 0:00:00 (Node J2)"),
        ("pattern48_oneline", "mc_mean is 0 with no sensors, so there is nothing for a sensor to lower"),
    ],
)
def test_warnings_come_before_the_solve(study, name, text, monkeypatch):
    def stop(*_, **__):
        raise SpotflowError("the solve began")

    monkeypatch.setattr("spotflow.workflow.steps.solve.solve_placement", stop)
    output, began, _ = run(path := study(name), status=1).partition("the solve began")
    assert began
    assert text in output and "impossible" not in output
    monkeypatch.undo()
    run(path)
    assert any(text in warning for warning in read(out_of(path))["warnings"])


def test_an_objective_of_0_is_no_proved_optimum(study):
    run(path := study("pattern48_oneline"))
    (entry,) = read(out_of(path))["placements"]
    assert (entry["status"], entry["value"], entry["lower_bound"]) == ("feasible", 0, None)
    page = (out_of(path) / "report.html").read_text(encoding="utf-8")
    assert "Nothing to lower" in page and "Proved best" not in page


def test_an_unmarked_file_keeps_the_reading_of_epanet_2_2(study):
    assert table(study("press_psi")).undetected["ec"] == [200]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("island", "island.inp:6: EPANET error 110: no link leads from a reservoir or tank to J3, J4"),
        (
            "unknown_section",
            "unknown_section.inp:11: EPANET has no section [CORDINATES] Did you mean '[COORDINATES]'?",
        ),
    ],
)
def test_refusals_name_the_cause(study, name, message):
    assert message in run(study(name), status=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        (b"J2 0 10", b'J2 0 10 ""', None),
        (b"12 20 0", b'12 20 0 ""', None),
        (b"[JUNCTIONS]", b"[JUNCTION]", "[JUNCTION] on line 3 as [JUNCTIONS]"),
        (b"[COORDINATES]", b"[COORDS]", "[COORDS] on line 17 as [COORDINATES]"),
    ],
)
def test_other_spellings_give_the_same_placement_and_map(study, old, new, warning):
    run(path := study("tank_line", lambda model: model.replace(old, new)))
    results = read(out_of(path))
    (entry,) = results["placements"]
    assert entry["value"] == pytest.approx(7415.01, abs=0.005)
    assert read(out_of(path), "sensors.geojson")["features"][0]["geometry"]["coordinates"] == [1400, 500]
    assert [warning in text for text in results["warnings"] if "headings" in text] == [True] * bool(warning)


def test_a_rule_at_14_pm_acts_at_2_pm(study):
    def flows(time):
        rule = f"[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME >= {time}\nTHEN PIPE P5 STATUS IS CLOSED\n[END]"
        path = study("tank_line", lambda model: model.replace(b"[END]", rule.encode()))
        return Model(path.with_suffix(".inp").read_text()).steps.flow[:, 4].tolist()

    assert flows("14:00 PM") == flows("2:00 PM") != flows("2:00 AM")


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "utf-32"])
def test_padding_after_the_end_in_wide_encodings(study, encoding):
    path = study("nul_padding", lambda model: model.rstrip(b"\0").decode().encode(encoding) + bytes(77))
    assert table(path).undetected["mc"] == pytest.approx([6000])


def test_zero_bytes_before_the_end_are_damage(study):
    assert "binary or damaged" in run(
        study("nul_padding", lambda model: model.replace(b"[END]", b"")), status=2
    )


def test_decimal_commas_give_the_map(study):
    assert "warning" not in run(path := study("coords_comma"))
    assert read(out_of(path), "sensors.geojson")["features"][0]["geometry"]["coordinates"] == [1.5, 0.5]


def test_dropped_coordinates_are_named(study):
    output = run(study("coords_comma", lambda model: model.replace(b",5", b",500")))
    assert "leaves out 3 of the model's lines of coordinates. The first is line 12, 'R 0,500 0,500'" in output


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["network.engine=legacy", "outputs.tso=true"])
def test_impossible_mass_is_named_above_the_headline(study, setting):
    output = run(path := study("halfhour_demand"), setting)
    if "tso" in setting:
        tso = shutil.copytree(out_of(path), path.with_name("kept")) / "halfhour_demand.tso"
        assert "which is impossible" in cli("tso2Impact", "--mc", path.with_name("out"), tso)
        path.write_text("spotflow: 1\nensembles: {e: {tso: kept/halfhour_demand.tso}}\n")
        output = run(path)
    assert re.search(r"which is impossible: incident 1 at 'J2' \(\d\d,\d\d\d mg of 12,000\)", output)
    page = (out_of(path) / "report.html").read_text(encoding="utf-8")
    assert page.index('id="summary"') < page.index("which is impossible") < page.index("<h1")


def test_init_says_that_it_extends_a_model_and_sets_its_reactions_aside(study, tmp_path):
    study("growth", lambda model: model.replace(b"Duration 6:00", b"Duration 0"))
    output = cli("init", tmp_path / "growth.inp", "--out", tmp_path / "new.yaml")
    assert "The model is steady-state, and the study extends it to 48h" in output
    assert re.search(r"\n    decay: \{bulk: 0, wall: 0\} +#.*chlorine", (tmp_path / "new.yaml").read_text())
    assert "grow" not in cli("validate", tmp_path / "new.yaml")
