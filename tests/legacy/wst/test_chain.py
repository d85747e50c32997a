"""`wst tevasim` and `wst sim2Impact` give what the older commands give, and so does their study."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from tests import kit

SIMULATE = {
    "network": {"epanet file": "line.inp"},
    "scenario": {
        "location": ["ALL"],
        "type": "MASS",
        "strength": 600,
        "start time": 30,
        "end time": 90,
        "merlion": True,
    },
    "configure": {"output prefix": "sim/line"},
}
CONVERT = {
    "impact": {
        "erd file": ["sim/line.erd"],
        "metric": ["PE", "mc"],
        "tai file": "line.tai",
        "response time": 30,
        "detection limit": [0.4],
    },
    "configure": {"output prefix": "impacts/line"},
}


@pytest.fixture
def configs(line, tmp_path):
    def configs(simulate=None, convert=None):
        kit.write_study(tmp_path, simulate, SIMULATE, "sim.yml")
        kit.write_study(tmp_path, convert, CONVERT, "impact.yml")

    return configs


def summary(path, title):
    return yaml.safe_load(Path(path).read_text())[title]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulate", "rule", "convert", "flags"),
    [
        ({}, "ALL MASS 600 1800 5400", {}, ""),
        (
            {"scenario.location": ["A", "NZD"], "scenario.erd compression": "rle"},
            "A NZD MASS 600 1800 5400",
            {},
            "",
        ),
        (
            {"scenario.tsg file": "line.tsg"},
            "ALL MASS 600 0 3600",
            {"impact.detection confidence": 2},
            "--detectionConfidence 2",
        ),
    ],
)
def test_the_same_impacts_three_ways(configs, run, save, simulate, rule, convert, flags):
    configs(simulate, convert)
    assert "spotflow's own linear engine" in run("wst tevasim sim.yml").err
    run("wst sim2Impact impact.yml")
    for folder, title in (("sim", "tevasim"), ("impacts", "sim2Impact")):
        for names in summary(f"{folder}/line{title}_output.yml", title).values():
            assert all(Path(folder, name).is_file() for name in np.atleast_1d(names))
    assert (
        "spotflow-" not in Path("sim/line.rpt").read_text() + Path("sim/linetevasim_output.log").read_text()
    )

    save("old.tsg", rule)
    run("tevasim --engine linear --tsg old.tsg --tso old.tso line.inp old.out")
    run(f"tso2Impact --pe --mc -r 30 -d 0.4 {flags} old old.tso line.tai")
    kit.cli("init", "impact.yml", "sim.yml", "--out", "whole.yaml")
    kit.cli("init", "impact.yml", "--out", "stored.yaml")
    for name in ("whole", "stored"):
        kit.run(Path(f"{name}.yaml"))
    for measure in ("pe", "mc"):
        old = np.loadtxt(f"old_{measure}.impact", skiprows=2)
        assert old[:, 3].any()
        for prefix in ("impacts/line", "results/whole/whole", "results/stored/stored"):
            np.testing.assert_allclose(np.loadtxt(f"{prefix}_{measure}.impact", skiprows=2), old, rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenario.location": "Z"}, "sim.yml:4: the network has no node 'Z'"),
        ({"scenario.location": None}, "scenario needs a 'tsi file', a 'tsg file' or a 'location'"),
        ({"scenario.strength": None}, "scenario needs 'strength'"),
        ({"scenario.end time": 30}, "'end time' must be after 'start time'"),
        ({"scenario.end time": 1e300}, "'end time' must be at most"),
        ({"scenario.dvf file": "line.tsg"}, "'dvf file' is not supported"),
        ({"scenario.msx file": "line.tsg"}, "cannot take an 'msx file'"),
        ({"network": None}, "the file needs 'network'"),
    ],
)
def test_a_bad_scenario(configs, refuses, changes, message):
    configs(changes)
    refuses("wst tevasim sim.yml", message)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "there is no file sim/line.erd"),
        ({"impact.erd file": "line.inp"}, "line.inp"),
        ({"impact.metric": ["MX"]}, "'MX' is not a valid metric"),
        ({"impact.tai file": "none"}, "PE needs a 'tai file'"),
        ({"impact.detection limit": [0, 1]}, "'detection limit' has 2 values, but 'erd file' has 1"),
        ({"impact.detection confidence": 1.5}, "must be a whole number"),
    ],
)
def test_a_bad_impact_block(configs, refuses, changes, message):
    configs(None, changes)
    refuses("wst sim2Impact impact.yml", message.replace("/", str(Path("a/b"))[1]))


@pytest.mark.parametrize("name", ["flushing", "booster_msx", "booster_mip", "uq", "visualization"])
def test_other_subcommands_are_refused_by_name(refuses, name):
    refuses(f"wst {name} config.yml", f"wst {name} is not supported. ")


def test_keys_that_a_tsg_file_outranks_are_named(configs, run, save):
    save("one.tsg", "ALL MASS 1 0 600\n")
    configs({"scenario.location": None, "scenario.tsg file": "one.tsg"})
    assert "these have no effect: type, strength, start time, end time" in run("wst tevasim sim.yml").err


@pytest.mark.slow
def test_the_templates_make_a_chain(line, run, refuses, save):
    save("Net3.inp", line)
    for name in ("tevasim", "sim2Impact", "sp"):
        run(f"wst {name} --template {name}.yml")
        run(f"wst {name} {name}.yml")
    refuses("wst sp --template sp.yml", "this file exists")
    placed = summary("Net3sp_output.yml", "sensor placement")
    assert (placed["nodes"], placed["upper bound"]) == ([["A", "B", "C"]], 0)
    kit.cli("init", "tevasim.yml", "sim2Impact.yml", "sp.yml")
    kit.run(Path("study.yaml"))
    assert kit.read(Path("results/study"))["placements"][0]["sensors"] == ["A", "B", "C"]
    assert "sp.yml is an input" in kit.cli("init", "sp.yml", "--out", "sp.yml", "--force", status=2)
    refuses("wst sp study.yaml", "this is a study")


def test_a_traceback_is_asked_for_before_the_subcommand(run):
    with pytest.raises(Exception, match="no such file"):
        run("wst -t sp absent.yml")


def test_wsts_examples(reference, run, save):
    shutil.copytree(reference / "successors/wst", "wst", copy_function=shutil.copyfile)
    save("wst/Net3/Net3.tsg", "101 MASS 100 0 86400\n")  # the lists of files do not depend on the incidents
    text = Path("wst/sim2Impact_ex1.yml").read_text()
    save("wst/sim2Impact_ex1.yml", text.replace("Net3/Net3.erd", "../tevasim_ex1/Net3.erd"))
    for name in ("tevasim", "sim2Impact"):
        run(f"wst {name} wst/{name}_ex1.yml")
        expected = summary(f"wst/expected/{name}_ex1_output.yml", name)
        assert summary(f"{name}_ex1/Net3{name}_output.yml", name) == expected


def test_init_never_takes_a_faulty_file_for_its_output(run, save):
    save("sp.yml", "impact data:\n- name: [a\n")
    assert "not valid YAML" in kit.cli("init", "sp.yml", "--force", status=2)
    assert Path("sp.yml").read_text().startswith("impact data") and not Path(".gitignore").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("msx")
def test_several_species(configs, run, save):
    species = "[SPECIES]\nBULK X MG\nBULK P MG\nBULK Y MG\n"
    save("line.msx", f"[OPTIONS]\nRATE_UNITS HR\n{species}[PIPES]\nRATE X -X\nRATE P X\nRATE Y 2*X\n")
    scenario = {
        "merlion": False,
        "msx file": "line.msx",
        "species": "X",
        "msx species": "Y,P",
        "location": "A",
    }
    configs({"scenario": SIMULATE["scenario"] | scenario}, {"impact.detection limit": None})
    run("wst tevasim sim.yml")
    assert "incidents of P" in run("wst sim2Impact impact.yml").out
    kit.cli("init", "sim.yml", "impact.yml")
    kit.run(Path("study.yaml"))
    ours, studied = (
        np.loadtxt(f"{p}_mc.impact", skiprows=2) for p in ("impacts/line", "results/study/study")
    )
    assert 0 < ours[-1, 3] < 600 * 60  # part of what was injected has become P
    np.testing.assert_allclose(ours, studied, rtol=1e-5)
