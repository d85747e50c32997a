"""What `spotflow run` prints by default, on tables that are small enough to work out by hand."""

import pytest

from tests.kit import ROOT, cli, out_of, read, write_study
from tests.report.conftest import ROWS
from tests.workflow.test_people import town

# The mean ec is 100 with no sensors, 77.5 with A, 37.5 with B, 55 with C, 30 with B C, and 25 with A B C.
TABLES = {"spotflow": 1, "impacts": {"files": {"ec": "ec.impact"}, "nodemap": "nodemap", "units": "US"}}
ONE = {"objective": "ec", "bounds": {"ns": 1}}


@pytest.fixture
def study(tmp_path):
    (tmp_path / "nodemap").write_text("1 A\n2 B\n3 C\n4 D\n")
    (tmp_path / "ec.impact").write_text("4\n1 0\n" + "".join(f"{a} {b} {c} {d}\n" for a, b, c, d, _ in ROWS))
    return lambda **changes: write_study(tmp_path, changes, TABLES)


def said(*arguments, status=0):
    return " ".join(cli("run", *arguments, status=status).split())


@pytest.mark.slow
def test_the_readmes_example_prints_at_most_30_lines(tmp_path):
    printed = cli("run", ROOT / "studies" / "net3-robust.yaml", "--out", tmp_path, "--cache", tmp_path / "c")
    assert len(printed.splitlines()) <= 30
    quoted = (ROOT / "README.md").read_text(encoding="utf-8").split("```text\n")[1].split("```")[0]
    assert " ".join(quoted.split()) in " ".join(printed.split())


def test_it_says_what_to_buy_what_it_achieves_and_how_sure_that_is(study):
    assert (
        "base: Install 1 sensor, at node B. "
        "An incident then contaminates 37.5 ft of pipe on average, against 100 ft with no sensors. "
        "The sensors detect 50% of incidents. "
        "No other choice with at most 1 sensor does better (proved)."
    ) in said(study(placements={"base": ONE}))


def test_a_heuristic_claims_no_proof(study):
    printed = said(study(placements={"base": ONE | {"solvers": ["greedy"]}}))
    assert "It is not proved that no other choice" in printed and "(proved)" not in printed


def test_several_solvers_are_compared_unasked(study):
    printed = said(study(placements={"base": ONE | {"solvers": ["greedy", "mip"]}}))
    assert "greedy 1 37.5 ft proved best mip 1 37.5 ft proved best" in printed


def test_a_sweep_shows_what_each_sensor_gains(study):
    printed = said(study(placements={"base": {"objective": "ec", "bounds": {"ns": [1, 3]}}}))
    assert "ns3 3 25 ft 75% 6.25 ft a sensor" in printed


def test_an_evaluation_is_graded_by_the_best_placement_of_its_size(study):
    path = study(
        placements={"base": ONE}, evaluations={"one": {"sensors": ["C"]}, "two": {"sensors": ["A", "C"]}}
    )
    assert "These avoid 45 ft where it avoids 62.5 ft: 72% as much." in said(path)
    one, two = read(out_of(path))["evaluations"]
    expected = {
        "name": "base",
        "solver": "auto",
        "alike_in": "ns",
        "goal": "ec_mean",
        "value": 37.5,
        "share": 0.72,
    }
    assert one["compared_with"] == pytest.approx(expected) and "compared_with" not in two
    assert "72% as much" in (out_of(path) / "report.html").read_text(encoding="utf-8")


def test_an_evaluation_with_costs_is_graded_by_a_placement_that_costs_no_more(study):
    costs = {"costs": {"A": 9, "B": 4, "C": 4, "D": 1}}
    placements = {"base": {"objective": "ec", "bounds": {"cost": [8, 17]}} | costs}
    path = study(placements=placements, evaluations={"dear": {"sensors": ["A"]} | costs})
    said(path)
    rival = read(out_of(path))["evaluations"][0]["compared_with"]
    assert (rival["name"], rival["alike_in"], rival["share"]) == (
        "base-cost8",
        "cost",
        pytest.approx(22.5 / 70),
    )


def test_other_weights_are_not_compared(study):
    path = study(placements={"base": ONE}, evaluations={"one": {"sensors": ["C"], "weights": [1, 1, 5, 1]}})
    assert "as much" not in said(path)


def test_quiet_prints_only_trouble(study):
    assert said(study(placements={"base": ONE}), "--quiet") == ""
    hopeless = study(placements={"base": {"objective": "ns", "bounds": {"ec": 1}}})
    assert said(hopeless, "--quiet", status=3).startswith("warning: base (auto): impossible.")
    assert "cannot go with --verbose" in said(hopeless, "--quiet", "--verbose", status=2)


def test_a_placement_across_zones_is_told_as_a_shortfall(tmp_path):
    path = town(tmp_path, {"placements.base.across": "zones", "placements.base.bounds": {"ns": 1}})
    printed = said(path)
    assert (
        "nearer the best for every zone at once (proved)" in printed
        and "has the largest share of its people reached" in printed
    )
    (entry,) = read(out_of(path))["placements"]
    assert entry["across"] == "zones" and entry["zones"]["north"]["best_proved"] and 0 < entry["value"] < 1
    assert f"{round(100 * entry['value'], 1):g}%" in said(path, "--verbose")
    page = (out_of(path) / "report.html").read_text(encoding="utf-8")
    assert "best mean number of people reached in every zone" in page and "every condition" not in page
