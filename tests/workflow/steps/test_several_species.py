"""Studies whose ensembles name an MSX file."""

import shutil

import numpy as np
import pytest

from tests.kit import ROOT, cli, out_of, read, write_study
from tests.transport.models import street
from tests.transport.msx.test_engine import REACTION, TRAVEL

pytestmark = pytest.mark.usefixtures("msx")
STUDY = {
    "spotflow": 1,
    "network": {"file": "street.inp", "duration": "1h"},
    "ensembles": {
        "e": {
            "msx": "model.msx",
            "incidents": [{"nodes": ["A"], "type": "FLOWPACED", "strength": 0.5, "duration": "20min"}],
        }
    },
    "impacts": {"measures": ["mc"]},
    "evaluations": {"none": {"sensors": ["R"]}},
}


def study_in(folder, changes=None):
    (folder / "street.inp").write_text(street())
    (folder / "model.msx").write_text(REACTION)
    (folder / "two.tsg").write_text("A FLOWPACED X 0.5 0 1200\nA FLOWPACED CL 0.5 0 1200\n")
    (folder / "plain.tsg").write_text("A FLOWPACED 0.5 0 1200\n")
    return write_study(folder, changes, STUDY)


def left(x):
    return x * (x - 1) / (x - np.exp(-3 * (x - 1) * TRAVEL))


def undetected(study, name="study_mc.impact"):
    (path,) = out_of(study).rglob(name)
    rows = [line.split() for line in path.read_text().splitlines()[2:]]
    return [float(row[3]) for row in rows if row[1] == "-1"]


@pytest.mark.slow
def test_a_stronger_condition_is_simulated_and_not_scaled(tmp_path):
    conditions = {
        "strong": {"ensembles.e.incidents.0.strength": 5},
        "dull": {"ensembles.e.detection_limit": 1},
    }
    study = study_in(tmp_path, {"conditions": conditions})
    output = " ".join(cli("run", study, "--jobs", "1").split())
    assert "an incident here" in output
    assert "for 2 on 1 core" in output
    assert undetected(study) == pytest.approx([12000 * (0.5 + left(0.5))], rel=1e-4)

    stronger = study_in(tmp_path, {"ensembles.e.incidents.0.strength": 5, "ensembles.e.species": "X"})
    assert "an incident here" not in cli("run", stronger, "--jobs", "1")
    assert undetected(stronger) == pytest.approx([12000 * (5 + left(5))], rel=1e-4)
    assert read(out_of(study))["ensembles"][0]["engine"] == "msx"


@pytest.mark.slow
def test_a_tsg_names_what_is_injected_and_the_ensemble_what_is_measured(tmp_path):
    changes = {"ensembles.e.incidents": None, "ensembles.e.tsg": "two.tsg", "ensembles.e.species": "P"}
    study = study_in(tmp_path, changes)
    assert "none of the measured species" in " ".join(cli("run", study, "--jobs", "1").split())
    assert undetected(study) == pytest.approx([12000 * (0.5 - left(0.5)), 0], rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ensembles.e.species": "Q"}, "the MSX file has no species 'Q'"),
        ({"ensembles.e.incidents.0.species": "Q"}, "The species in its water are X, CL, P."),
        ({"ensembles.e.decay": {"bulk": 1}}, "decay cannot go with an MSX file"),
        ({"conditions": {"c": {"ensembles.e.decay.bulk": 1}}}, "decay cannot go with an MSX file"),
        ({"network.engine": "legacy"}, "the legacy engine cannot run an MSX file"),
        ({"ensembles.e.msx": None, "ensembles.e.species": "X"}, "species needs an MSX file or an ERD"),
        ({"ensembles.e.msx": None, "ensembles.e.incidents.0.species": "X"}, "0.species needs an MSX file"),
        ({"ensembles.e.incidents": None, "ensembles.e.tsg": "plain.tsg"}, "the line names no species"),
    ],
)
def test_what_cannot_go_together_is_refused_by_name(tmp_path, changes, message):
    assert message in " ".join(cli("run", study_in(tmp_path, changes), status=2).split())


@pytest.mark.parametrize("unit", ["UG", "MMOL", "mg"])
@pytest.mark.parametrize(
    "changes",
    [{"ensembles.e.incidents.0.species": "X"}, {"ensembles.e.incidents": None, "ensembles.e.tsg": "two.tsg"}],
)
def test_the_unit_of_an_injected_species_is_named(tmp_path, changes, unit):
    study = study_in(tmp_path, {"ensembles.e.species": "P", **changes})
    (tmp_path / "model.msx").write_text(REACTION.replace("X MG", f"X {unit}"))
    output = " ".join(cli("validate", study).split())
    assert (f"injects X in {unit}. Read that unit for mg in the strengths" in output) == (unit != "mg")
    assert "measures P in" not in output


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mc"),
    [("square", 210_648), ("global_last", 190_470), ("reservoir_source", 142.6), ("flow_units", 11_947.8)],
)
def test_files_that_the_library_alone_would_misread(tmp_path, request, name, mc):
    if name == "flow_units":
        request.getfixturevalue("epanet_2_3")
    study = shutil.copytree(ROOT / "tests/transport/msx/twins" / name, tmp_path / name) / "study.yaml"
    cli("run", study, "--jobs", "1")
    results = read(out_of(study))
    (design,) = results["placements"] or results["evaluations"]
    assert design["statistics"]["mc"]["mean"] == pytest.approx(mc, rel=2e-5)


def test_measuring_a_species_that_is_always_there_is_warned_of(tmp_path):
    output = cli("run", study_in(tmp_path, {"ensembles.e.species": "CL"}), "--dry-run")
    assert "count as contaminant in every incident" in " ".join(output.split())
