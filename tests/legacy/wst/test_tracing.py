"""`wst inversion` and `wst grabsample`."""

import json
from pathlib import Path

import pytest
import yaml

from tests import kit

MEASURED = "# node, seconds, result\n\nA 7200 0\nC 3600 0\nC 7190 1\nC 9000 1\n"


def summary(path, title):
    return yaml.safe_load(Path(path).read_text())[title]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "example"), [("inversion", "inversion_ex2"), ("grabsample", "grabsample_ex1")]
)
def test_the_examples_give_what_wst_gave(reference, run, tmp_path, name, example):
    folder = reference / "tracing"
    # Only the paths change, so that nothing is written beside the example.
    text = (
        (folder / f"{example}.yml").read_text().replace(": Net3/", f": {folder.absolute().as_posix()}/Net3/")
    )
    (tmp_path / "example.yml").write_text(text)
    assert "WARNING" not in run(f"wst {name} example.yml").err.upper()
    expected = summary(folder / "expected" / f"{example}_output.yml", name)
    assert summary(f"{example}/Net3{name}_output.yml", name) == expected


@pytest.fixture
def configs(line, run, save, tmp_path):
    def configs(name, changes=None, measured=MEASURED):
        save("Net3.inp", line)
        save("measurements.dat", measured)
        save("Net3profile.tsg", "ALL MASS 1000 0 21600\n")
        run(f"wst {name} --template sample.yml")
        kit.write_study(tmp_path, changes, yaml.safe_load(Path("sample.yml").read_text()), "c.yml")

    return configs


def test_an_inversion_worked_by_hand_feeds_grabsample(configs, run):
    """B and C can match all four measurements. A and the reservoir must get one wrong, at odds of 1 to 19."""
    configs("inversion")
    run("wst inversion c.yml")
    assert json.loads(Path("Net3inversion.json").read_text()) == [
        {"Objective": 0.475, "Nodes": [{"Name": id}]} for id in "BC"
    ]
    assert Path("Net3Likely_Nodes.dat").read_text() == "B\nC\n"
    assert Path("Net3profile.tsg").read_text().splitlines()[1] == "C MASS 10000 3600 21600"
    run("wst grabsample --template g.yml")
    assert "only 1 of the 2 samples" in run("wst grabsample g.yml").err
    found = summary("Net3grabsample_output.yml", "grabsample")
    assert (found["nodes"], found["objective"]) == (["B"], 1)


def test_the_horizon_and_the_feasible_nodes_narrow_the_search(configs, run):
    configs(
        "inversion",
        {"inversion.horizon": 40, "inversion.feasible nodes": ["A", "C"], "inversion.confidence": 1},
    )
    run("wst inversion c.yml")
    assert Path("Net3profile.tsg").read_text().splitlines()[0] == "C MASS 10000 6600 21600"
    assert summary("Net3inversion_output.yml", "inversion")["candidate nodes"] == ["C", "A"]


@pytest.mark.parametrize(
    ("name", "changes", "measured", "message"),
    [
        ("inversion", {"inversion.algorithm": "csa"}, MEASURED, "spotflow trace"),
        ("inversion", {"inversion.algorithm": None}, MEASURED, "'optimization' is not supported"),
        ("inversion", {"inversion.num injections": 2}, MEASURED, "only one injection"),
        ("inversion", {"inversion.measurement failure": 0}, MEASURED, "must be above 0"),
        ("inversion", {"inversion.feasible nodes": "D"}, MEASURED, "there is no file or node 'D'"),
        ("inversion", {"inversion.feasible nodes": "C"}, "A 900 1\n", "no feasible node reaches"),
        ("inversion", {}, "C 900 0\n", "no reading is positive"),
        ("inversion", {}, "C 900 1\nC 900 0\n", "measurements.dat:2: this reading contradicts line 1"),
        ("inversion", {}, "C 99999 1\n", "is outside the run"),
        ("inversion", {}, "C 900 0.4\n", "must be a whole number"),
        ("grabsample", {"grabsample.sample criteria": "probability1"}, "", "spotflow trace"),
        ("grabsample", {"grabsample.sample time": 361}, "", "must be at most 360"),
        ("grabsample", {"grabsample.num samples": 1.5}, "", "must be a whole number"),
        ("grabsample", {"grabsample.fixed sensors": ["A", "X"]}, "", "there is no node 'X'"),
    ],
)
def test_bad_input(configs, refuses, name, changes, measured, message):
    configs(name, changes, measured)
    refuses(f"wst {name} c.yml", message)
