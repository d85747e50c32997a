"""Each study in docs/teva-spot.md gives what the commands beside it give."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from spotflow.cli.main import main
from spotflow.network.libraries import find_library

PAGE = (Path(__file__).parents[2] / "docs/teva-spot.md").read_text(encoding="utf-8")
CHAIN, ARCHIVE, PLACEMENT, EVALUATION = re.findall(r"```sh\n(.*?)```.*?```yaml\n(.*?)```", PAGE, re.DOTALL)


def both_ways(run, example):
    """What the last command printed, and the study's results."""
    commands, study = example
    *_, ran = (run(line.removeprefix("spotflow ")) for line in commands.splitlines())
    Path("study.yaml").write_text(study)
    result = CliRunner().invoke(main, ["run", "study.yaml", "--out", "out", "--jobs", "1"])
    assert result.exit_code == 0, result.output
    return ran, json.loads(Path("out/results.json").read_text())


def assert_same_impacts(*names):
    for name in names:
        ours, studied = (np.loadtxt(path, skiprows=2) for path in (name, f"out/{name}"))
        np.testing.assert_allclose(ours, studied, rtol=1e-6)  # a TSO holds 32-bit floats


@pytest.mark.slow
@pytest.mark.skipif(find_library("2.0") is None, reason="wntr has no EPANET 2.0 here")
def test_the_whole_chain(net3, run):
    ran, results = both_ways(run, CHAIN)
    assert ran.all("Sensor junctions")[0].split() == results["placements"][0]["sensors"]
    assert_same_impacts(*(f"Net3_{measure}.impact" for measure in ("mc", "vc", "td", "nfd", "ec")))


@pytest.mark.slow
def test_impacts_from_a_tso(simulated, run):
    both_ways(run, ARCHIVE)
    assert_same_impacts("slow_pe.impact", "slow_mc.impact")


def test_a_placement(net3, run):
    ran, results = both_ways(run, PLACEMENT)
    assert ran.all("Sensor junctions")[0].split() == results["placements"][0]["sensors"]
    assert ran.numbers("TCE")[0] == round(results["placements"][0]["value"], 4)


def test_an_evaluation(net3, run):
    ran, results = both_ways(run, EVALUATION)
    assert ran.numbers("Mean impact") == [round(results["evaluations"][0]["statistics"]["ec"]["mean"], 4)]
