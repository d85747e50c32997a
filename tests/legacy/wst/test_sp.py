"""`wst sp` on the toy table, whose answers are worked by hand, and on WST's own examples."""

import shutil
from pathlib import Path

import pytest
import yaml

from tests import kit

BASE = {
    "impact data": [{"name": "mass", "impact file": "toy_mc.impact", "nodemap file": "toy.nodemap"}],
    "objective": [{"name": "least", "goal": "mass", "statistic": "MEAN"}],
    "constraint": [{"name": "few", "goal": "NS", "statistic": "TOTAL", "bound": 1}],
    "sensor placement": {"objective": "least", "constraint": "few"},
    "solver": {"type": "glpk"},
    "configure": {"output prefix": "out/toy"},
}
STEPS = "sensor placement.location"
COSTS = {"cost": [{"name": "price", "cost file": "costs"}]}
AGGREGATE = {
    "aggregate": [
        {"name": "a", "type": "THRESHOLD", "goal": "mass", "value": 60, "disable aggregation": [0]}
    ],
    "sensor placement.aggregate": "a",
}


@pytest.fixture
def config(toy, save, tmp_path):
    save("costs", "A 2\nB 9\nC 1\n")
    save("weights", "3 1\n")
    save("ids", "B,\r\nC\r\n")
    save("classes", "1 1\n2 0.1\n")
    save("junctions", "1 1\n2 2\n3 1\n")
    save(
        "toy_nfd.impact",
        "3\n1 0\n1 1 0 0\n1 3 9 0\n1 -1 60 1\n2 3 0 0\n2 -1 60 1\n3 3 0 0\n3 -1 60 1\n4 -1 60 1\n",
    )
    return lambda changes=None: kit.write_study(tmp_path, changes, BASE, "sp.yml").name


def results(prefix="out/toy"):
    return yaml.safe_load(Path(f"{prefix}sp_output.yml").read_text())["sensor placement"]


CASES = [
    ({}, "B", 32.5),
    ({"solver": None}, "B", 32.5),
    ({"solver.type": "lagrangian", "constraint.0.bound": "1e0"}, "B", 32.5),
    ({"impact data.0.weight file": "weights"}, "C", 0),
    ({"objective.0.statistic": "cvar", "objective.0.gamma": 0.75, "constraint.0.gamma": 0.05}, "B", 130 / 3),
    ({"objective.0": {"name": "least", "goal": "NFD", "statistic": "TOTAL"}}, "C", 0.25),
    ({**COSTS, "constraint.0.goal": "price", "constraint.0.bound": 2}, "A", 40),
    (
        {
            "objective.0.goal": "ns",
            "objective.0.statistic": None,
            "constraint.0": {"name": "few", "goal": "mass", "bound": 30},
        },
        "BC",
        2,
    ),
    ({STEPS: [{"infeasible nodes": "B"}]}, "A", 40),
    ({STEPS: [{"infeasible nodes": "ids", "feasible nodes": "ALL"}]}, "A", 40),
    ({STEPS: [{"infeasible nodes": "ALL"}, {"feasible nodes": ["C"]}]}, "C", 45),
    ({STEPS: {"fixed nodes": ["A", "C"], "unfixed nodes": ["A"]}}, "C", 45),
    ({STEPS: [{"infeasible nodes": ["B"]}, {"feasible nodes": "NONE", "infeasible nodes": ["A"]}]}, "C", 45),
    (
        {
            "imperfect": {"name": "i", "sensor class file": "classes", "junction class file": "junctions"},
            "sensor placement.imperfect": "i",
        },
        "A",
        40,
    ),
    ({**AGGREGATE, "aggregate.0.value": 1}, "B", 32.5),
]


def edited_lists(changes):
    """`kit.edited` replaces no item of a list, so the whole list is."""
    return {
        key.removesuffix(".0"): [value] if key.endswith(".0") else value for key, value in changes.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize(("changes", "sensors", "value"), CASES)
def test_the_command_and_its_study_agree_with_the_hand(config, run, changes, sensors, value):
    name = config(edited_lists(changes))
    run(f"wst sp {name}")
    assert (results()["nodes"], results()["upper bound"]) == ([list(sensors)], pytest.approx(value))
    assert f"Sensor junctions:           {' '.join(sensors)}\n" in Path("out/toy_evalsensor.out").read_text()
    kit.cli("init", name, "--out", "plans/study.yaml")
    kit.run(Path("plans/study.yaml"))
    (placement,) = kit.read(Path("plans/results/study"))["placements"]
    assert (placement["sensors"], placement["value"]) == (list(sensors), pytest.approx(value))


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({STEPS: [{"feasible nodes": ["A"]}]}, "this list excludes nothing"),
        ({STEPS: [{"infeasible nodes": ["B"]}, {"infeasible nodes": ["A"]}]}, "undoes the earlier steps"),
        (
            {"constraint": [*BASE["constraint"], {"name": "x", "goal": "NS", "bound": 0}]},
            "constraint 'x' has no effect",
        ),
        ({"sensor placement": [BASE["sensor placement"], {"objective": "x"}]}, "only the first entry"),
        ({"solver.options": {"mipgap": 0.5}}, "options have no effect"),
        ({**AGGREGATE, "solver.type": "att_grasp"}, "GRASP solves the whole table"),
        ({**AGGREGATE, "aggregate.0.disable aggregation": 1}, "are not merged"),
        ({"cost": [*COSTS["cost"], {"name": "x", "cost file": "costs"}]}, "cost 'x' has no effect"),
        ({"flushing": {"detection": ["A"]}}, "'flushing' has no effect"),
    ],
)
def test_what_has_no_effect_is_named(config, run, changes, warning):
    assert warning in run(f"wst sp {config(changes)}").err
    assert results()["nodes"] == [["B"]]
    assert warning in Path("out/toysp_output.log").read_text()


def test_an_entry_that_is_not_named_is_only_evaluated(config, run):
    other = {"name": "other", "impact file": "toy_mc.impact", "weight file": "weights"}
    ran = run(f"wst sp {config({'impact data': [other, *BASE['impact data']]})}")
    assert (results()["nodes"], ran.numbers("Mean impact")) == ([["B"]], [32.5, 20])


def test_nzd_is_read_from_the_network(config, run, refuses, line, save):
    refuses(f"wst sp {config({STEPS: {'infeasible nodes': 'NZD'}})}", "Add a 'network' block")
    save("line.inp", line.replace("C 0 10", "C 0 0"))
    run(f"wst sp {config({STEPS: {'infeasible nodes': 'NZD'}, 'network.epanet file': 'line.inp'})}")
    assert results()["nodes"] == [["C"]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objective.0.statistc": "MEAN"}, "unknown key 'statistc' in objective"),
        ({"problem": {"type": "default"}}, "unknown key 'problem'"),
        ({STEPS: [{"fixd nodes": "A"}]}, "Did you mean 'fixed nodes'?"),
        ({STEPS: [{"fixed nodes": "sites.txt"}]}, "there is no file or node 'sites.txt'"),
        ({STEPS: [{"fixed nodes": ["A", "B"]}]}, "2 sensors are fixed, but the bound on ns is 1"),
        ({"objective": "least"}, "'objective' must hold keys and values"),
        ({"objective.0.goal": "mas"}, "Did you mean 'mass'?"),
        ({"objective.0.statistic": "TOTAL"}, "TOTAL is for a cost"),
        ({"constraint.0.statistic": "MEAN"}, "the statistic of NS must be TOTAL"),
        ({"constraint.0.bound": "1,000"}, "'bound' must be a number"),
        ({"constraint.0.bound": None}, "constraint needs 'bound'"),
        ({"constraint.0.scenario": [{"name": "later"}]}, "two-stage problems are not supported"),
        ({"sensor placement.type": "multi-stage"}, "two-stage problems are not supported"),
        ({"solver.type": "ph"}, "two-stage problems are not supported"),
        ({"sensor placement.constraint": ["few", "x"]}, "no entry of 'constraint' is named 'x'"),
        ({"sensor placement.compute bound": True, "solver.type": "snl_grasp"}, "gives no lower bound"),
        ({"impact data.0.impact file": "no.impact"}, "sp.yml:3:3: there is no file no.impact"),
        ({"configure.output prefix": "${SPOTFLOW_UNSET}/toy"}, "${SPOTFLOW_UNSET} is not set"),
        ({"configure.output prefix": "out/"}, "names a folder"),
        ({"solver.logfile": "toy.nodemap"}, "this output is also an input"),
        (
            {
                "objective.0.statistic": "TCE",
                "objective.0.gamma": 0.5,
                "constraint.0.goal": "mass",
                "constraint.0.statistic": "VAR",
            },
            "A placement has one gamma",
        ),
    ],
)
def test_bad_files(config, refuses, changes, message):
    refuses(f"wst sp {config(changes)}", message)


def test_an_infeasible_problem_replaces_the_earlier_answer(config, run):
    run(f"wst sp {config()}")
    ran = run(f"wst sp {config({'constraint.0.goal': 'mass', 'constraint.0.statistic': 'WORST'})}", 3)
    assert "infeasible" in ran.err and results()["nodes"] == []
    assert "Mean impact" not in Path("out/toy_evalsensor.out").read_text()


def test_a_file_as_windows_saves_it(config, run, tmp_path, monkeypatch):
    monkeypatch.setenv("IMPACTS", "..")
    changes = {"impact data.0.directory": "${IMPACTS}\\", "impact data.0.impact file": "TOY_mc.impact"}
    text = Path(config(changes | {"configure.output prefix": "${CWD}\\here\\toy"})).read_text()
    Path("sub").mkdir()
    Path("sub/sp.yml").write_text(text.replace("goal", "Goal"), encoding="utf-16", newline="\r\n")
    run("wst SP sub/sp.yml")
    assert results("here/toy")["nodes"] == [["B"]]


@pytest.mark.parametrize("name", ["ex1", "ex3", "bound", "ex4", "ex6a", "ex7"])
def test_wsts_examples(reference, run, name):
    shutil.copytree(reference / "successors/wst", "wst", copy_function=shutil.copyfile)
    Path("wst").chmod(0o755)
    run(f"wst sp wst/sp_{name}.yml")
    prefix = "wst/sp_bound/Net3" if name == "bound" else f"sp_{name}/Net3"
    found, expected = (
        results(prefix),
        yaml.safe_load(Path(f"wst/expected/sp_{name}_output.yml").read_text())["sensor placement"],
    )
    upper = expected.pop("upper bound")  # which has six digits after GRASP
    assert found.pop("upper bound") == (upper and pytest.approx(upper, rel=1e-6))
    nodes, theirs = found.pop("nodes"), expected.pop("nodes")
    assert found == expected
    if name not in ("bound", "ex4"):  # many placements have the least worst impact
        assert nodes == theirs[-1:]
        ours, wsts = (
            [
                line.split()
                for line in Path(path).read_text().splitlines()
                if not line.endswith((".impact", "---"))
            ][1:]
            for path in (f"{prefix}_evalsensor.out", f"wst/expected/sp_{name}_evalsensor.out")
        )
        assert ours == wsts
