import json
import shutil

import numpy as np
import pytest

import spotflow
from spotflow.report.entries import leading
from spotflow.results.json import read_results
from spotflow.workflow.cache.store import Store
from tests.kit import HEALTH, ROOT, SMALL, cli, edited, network_text, out_of, outputs, read, run, write_study

BASE = "placements.base"
FILES = {"network": None, "ensembles": None}


def test_the_first_example_gives_the_reference_values(tmp_path):
    cli("run", ROOT / "studies" / "net3.yaml", "--out", tmp_path / "out", "--cache", tmp_path / "cache")
    results = read(tmp_path / "out")
    assert (results["incidents"], results["rows"], results["units"]["ec"]) == (236, 7643, "ft")
    expected = {"base": ("113 121 163 207 237", 8629.16), "mass": ("15 35 203 219 253", 22557.1)}
    assert [entry["solver"] for entry in results["placements"]] == ["mip", "grasp"] * 2
    for entry in results["placements"]:
        sensors, value = expected[entry["name"]]
        assert (entry["sensors"], entry["value"]) == (sensors.split(), pytest.approx(value, rel=1e-5))
        assert entry["baseline"]["ec"]["mean"] == pytest.approx(46085.9, rel=1e-5)
        assert entry["baseline"]["mc"]["mean"] == pytest.approx(136606.6, rel=1e-5)
    assert str(tmp_path) not in json.dumps(results) and str(ROOT) not in json.dumps(results)


def test_a_study_from_the_reference_impact_file(tmp_path, reference):
    net3 = reference / "net3"
    impacts = {"files": {"ec": str(net3 / "Net3_ec.impact")}, "nodemap": str(net3 / "Net3.nodemap")}
    study = write_study(
        tmp_path, FILES | {"impacts": impacts, f"{BASE}.bounds.ns": 5, f"{BASE}.solvers": ["mip", "grasp"]}
    )
    run(study)
    mip, grasp = read(out_of(study))["placements"]
    expected = {
        "mean": 8478.9674,
        "q1": 0,
        "median": 6949,
        "q3": 12530,
        "var": 25960,
        "tce": 33323.2833,
        "worst": 42994.8,
    }
    for entry in (mip, grasp):
        assert entry["sensors"] == ["119", "141", "193", "207", "239"]
        assert {name: entry["statistics"]["ec"][name] for name in expected} == pytest.approx(
            expected, abs=1e-4
        )
    assert (mip["status"], mip["lower_bound"]) == ("optimal", mip["value"])


def test_a_study_from_its_own_outputs_gives_the_same_answers(tmp_path):
    """With weights, and with ids that have spaces, accents and leading zeros."""
    ids = {" 22 ": ' "Rue \N{LATIN CAPITAL LETTER E WITH ACUTE}mile" ', " 23 ": " 0023 "}
    text = network_text().replace("\t", " ").replace("\n", " \n ")
    for old, new in ids.items():
        text = text.replace(old, new)
    home = tmp_path / "mod\N{LATIN SMALL LETTER E WITH GRAVE}le de ville"
    heavy = edited(SMALL["ensembles"]["daily"], {"weight": 3, "incidents.0.start": "3h"})
    fixed = [id.strip(' "') for id in ids.values()]
    placing = {f"{BASE}.locations": {"fixed": fixed}, f"{BASE}.bounds.ns": 3}
    study = write_study(
        home, placing | {"network.builtin": None, "network.file": "a b.inp", "ensembles.heavy": heavy}
    )
    (home / "a b.inp").write_text(text, encoding="utf-16")
    run(study)
    files = {measure: f"results/study/study_{measure}.impact" for measure in ("ec", "mc")}
    maps = {name: f"results/study/study.{name}" for name in ("nodemap", "scenariomap")}
    changes = {
        "impacts": {"files": files, **maps},
        "evaluations.same": {"file": "results/study/base.mip.sensors"},
    }
    again = write_study(home, FILES | placing | changes, name="again.yaml")
    run(again)
    (first,), (second,) = (read(out_of(each))["placements"] for each in (study, again))
    assert set(fixed) < set(first["sensors"])
    for entry in (second, *read(out_of(again))["evaluations"]):
        assert entry["sensors"] == first["sensors"]
        assert entry["statistics"]["mc"] == pytest.approx(first["statistics"]["mc"], rel=1e-6)


def test_ensembles_are_concatenated_each_with_its_own_settings(tmp_path):
    daily = edited(SMALL["ensembles"]["daily"], {"health": HEALTH})
    other = edited(
        daily, {"detection_limit": 0.05, "decay.bulk": 3, "health.fatality_rate": 0.7, "weight": 3}
    )

    def table(ensembles):
        study = edited(SMALL, {"ensembles": ensembles, "impacts.measures": ["mc", "pk"]})
        return spotflow.run(spotflow.Study(study, tmp_path), cache=tmp_path / "".join(ensembles)).impacts

    a, b, both = table({"a": daily}), table({"b": other}), table({"a": daily, "b": other})
    values = [each.to_frame()[["minutes", "mc", "pk"]].to_numpy() for each in (a, b, both)]
    assert np.array_equal(np.concatenate(values[:2]), values[2])
    assert len(values[1]) < len(values[0])
    means = [each.evaluate(["23"]).loc["pk", "mean"] for each in (a, b, both)]
    assert means[2] == pytest.approx((means[0] + 3 * means[1]) / 4)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["linear", "epanet", "legacy"])
def test_results_do_not_depend_on_jobs(tmp_path, engine):
    every = "10min" if engine == "linear" else "6h"
    starts = {"from": "0h", "to": "23h", "every": every}
    study = write_study(tmp_path, {"network.engine": engine, "ensembles.daily.incidents.0.start": starts})
    for jobs in "12":
        cli("run", study, "--jobs", jobs, "--out", tmp_path / jobs, "--cache", tmp_path / f"cache{jobs}")
    assert len(list(tmp_path.glob("cache2/simulate/*/*"))) > 1
    assert outputs(tmp_path / "1") == outputs(tmp_path / "2")
    assert read(tmp_path / "1")["ensembles"][0]["engine"] == engine


def test_a_small_memory_budget_changes_nothing(tmp_path):
    studies = [write_study(tmp_path / name) for name in "ab"]
    run(studies[0])
    run(studies[1], "--memory", "20kB")
    assert outputs(out_of(studies[0])) == outputs(out_of(studies[1]))
    assert "not an amount of memory" in cli("run", studies[0], "--memory", "lots", status=2)


@pytest.mark.slow
def test_auto_says_which_engine_and_whose_reactions(tmp_path):
    (tmp_path / "town.inp").write_text(network_text().replace("[END]", "[REACTIONS]\nOrder Bulk 2\n[END]"))
    own = edited(SMALL["ensembles"]["daily"], {"decay": None})
    study = write_study(tmp_path, {"network.builtin": None, "network.file": "town.inp", "ensembles.own": own})
    output = cli("run", "--verbose", study)
    assert "daily: 16 incidents, linear engine (nothing reacts)" in output
    assert "own: 16 incidents, epanet engine (the bulk reaction has order 2)" in output
    assert "ensembles.own uses the .inp file's reactions" in output
    assert "cannot run this model" in cli(
        "run", "--verbose", study, "--set", "network.engine=linear", status=2
    )


def test_a_tso_that_a_study_wrote_is_an_ensemble_of_another(tmp_path):
    # With steady flows, since a TSO has only each report step's means.
    study = write_study(tmp_path, {"outputs.tso": True, "network.duration": "12h"})
    assert "simulate study.tso" in run(study)
    assert run(study) == set()
    again = write_study(
        tmp_path, {"network": None, "ensembles.daily": {"tso": "results/study/study.tso"}}, name="again.yaml"
    )
    run(again)
    (first,), (second,) = (read(out_of(each))["placements"] for each in (study, again))
    assert second["sensors"] == first["sensors"]
    for measure in ("ec", "mc"):
        assert second["statistics"][measure] == pytest.approx(first["statistics"][measure], rel=1e-5)


def test_an_infeasible_placement_does_not_stop_the_others(tmp_path):
    study = write_study(
        tmp_path, {"placements.hopeless": {"objective": "mc", "bounds": {"ns": 1, "td_worst": 1}}}
    )
    output = " ".join(cli("run", "--verbose", study, status=3).split())
    base, hopeless = read(out_of(study))["placements"]
    assert (base["status"], hopeless["status"], hopeless["sensors"]) == ("optimal", "infeasible", [])
    (unmet,) = hopeless["unmet"]
    assert (
        f"td_worst <= 1 min cannot be met; the best that can be reached is {unmet['best']:,.0f} min" in output
    )
    assert run(study, status=3) == set()
    assert [path.name for path in out_of(study).glob("*.sensors")] == ["base.mip.sensors"]


@pytest.mark.slow
def test_fronts_exports_reductions_and_bounds_alone(tmp_path):
    placements = {
        "front": {"pareto": {"objectives": ["ec", "mc"], "points": 3}, "bounds": {"ns": 2}},
        "small": {
            "objective": "ec",
            "bounds": {"ns": 2},
            "reduce": {"keep_count": 4},
            "export": ["lp", "mps"],
        },
        "floor": {"objective": "ec", "bounds": {"ns": 2}, "bound_only": True},
    }
    study = write_study(tmp_path, {f"placements.{name}": value for name, value in placements.items()})
    output = " ".join(cli("run", "--verbose", study).split())
    base, *front, small, floor = read(out_of(study))["placements"]
    assert [entry["name"] for entry in front] == ["front-p1", "front-p2", "front-p3"]
    assert floor["lower_bound"] <= base["value"] == front[0]["value"] <= small["value"]
    assert "reduced from 16 incidents" in output
    assert {"front-p3.auto.sensors", "small.lp", "small.mps"} < outputs(out_of(study)).keys()
    assert run(study) == set()


def test_outputs_that_are_no_longer_made_go_and_others_files_stay(tmp_path):
    study = write_study(tmp_path, {f"{BASE}.bounds.ns": [1, 2, 3]})
    run(study)
    out = out_of(study)
    (out / "mine.sensors").write_text("mine")
    (out / "base-ns3.mip.sensors").write_text("edited")
    (out / "study.nodemap").unlink()
    run(write_study(tmp_path, {"outputs.impact_files": False}))
    assert outputs(out).keys() == {
        *("results.json", "run.json", "report.html", "comparison.csv", "sensors.geojson"),
        *("schedule.csv", "provenance.json", "summary.html", "exposure.csv"),
        *("study.nodemap", "study.scenariomap", "base.mip.sensors", "mine.sensors", "base-ns3.mip.sensors"),
    }


def test_a_file_that_spotflow_did_not_write_is_not_replaced(tmp_path):
    study = write_study(tmp_path)
    (tmp_path / "report.html").write_text("mine")
    assert "spotflow did not write this file" in cli("run", study, "--out", tmp_path, status=2)
    assert (tmp_path / "report.html").read_text() == "mine"
    run(study)
    reading = write_study(tmp_path, FILES | {"impacts": {"files": {"ec": "results/study/study_ec.impact"}}})
    assert "this input of the study would be replaced" in cli("run", reading, status=2)


def test_a_manifest_cannot_lead_out_of_the_folder(tmp_path):
    study = write_study(tmp_path)
    run(study)
    manifest = read(out_of(study), ".spotflow-outputs.json")
    manifest["files"] |= {"../../study.yaml": None, str(study): None}
    (out_of(study) / ".spotflow-outputs.json").write_text(json.dumps(manifest))
    run(study)
    assert study.exists() and (out_of(study) / "results.json").exists()


def test_results_copied_without_hidden_files_can_be_rerun(tmp_path):
    run(write_study(tmp_path / "a", {f"{BASE}.solvers": "greedy", "variants.v": {}}))
    shutil.copytree(tmp_path / "a", tmp_path / "b", ignore=shutil.ignore_patterns(".*"))
    mine = tmp_path / "b" / "results" / "study" / "base.mip.sensors"
    mine.write_text("mine")
    assert "spotflow did not write this file" in cli("run", write_study(tmp_path / "b"), status=2)
    mine.unlink()
    for name in "ab":
        run(write_study(tmp_path / name))
    assert outputs(tmp_path / "b" / "results") == outputs(tmp_path / "a" / "results")


def test_what_is_removed_replaced_or_left_stale_is_said(tmp_path):
    more = {"placements.other": {"objective": "mc", "solvers": "greedy"}, "variants.v": {}}
    study = write_study(tmp_path, more)
    run(study)
    output = cli("run", study, "--only", "base", "--set", "impacts.response_time=1h")
    assert "Left out, as neither named nor cached: placements.other" in output
    assert "Variant v was not run, and its results are out of date." in output
    run(study)
    (out_of(study) / "comparison.csv").write_text("edited")
    study = write_study(tmp_path)
    plan, output = cli("run", study, "--dry-run"), cli("run", study)
    for would, did, what in [
        ("remove", "Removed", "what the study no longer makes: other.greedy.sensors"),
        ("replace", "Replaced", "outputs that had been edited: comparison.csv"),
        ("remove", "Removed", "the results of variant v"),
    ]:
        assert f"Would {would} {what}" in plan and f"{did} {what}" in output


def test_a_sensors_file_of_an_earlier_model_is_refused(tmp_path):
    study = write_study(tmp_path)
    run(study)
    shutil.copy(out_of(study) / "base.mip.sensors", tmp_path / "old.sensors")
    text = (
        network_text()
        .replace("[JUNCTIONS]", "[JUNCTIONS]\nNew 700 0")
        .replace("[PIPES]", "[PIPES]\nP 10 New 9 9 99")
    )
    (tmp_path / "town.inp").write_text(text)
    changes = {
        "network.builtin": None,
        "network.file": "town.inp",
        "evaluations.old": {"file": "old.sensors"},
    }
    assert "old.sensors:2: these indices were nodes" in cli("run", write_study(tmp_path, changes), status=2)


def test_an_input_that_changes_during_the_run_is_not_cached(tmp_path, monkeypatch):
    text = "2\n1 0\n1 1 0 3\n1 -1 60 5\n"
    (tmp_path / "a").write_text(text)
    study = write_study(tmp_path, FILES | {"impacts": {"files": {"ec": "a"}}})
    real = Store.__enter__
    with monkeypatch.context() as patch:
        patch.setattr(
            Store,
            "__enter__",
            lambda self: (tmp_path / "a").write_text(text.replace("3", "1.5")) and real(self),
        )
        assert "changed during the run" in cli("run", study, status=1)
    (tmp_path / "a").write_text(text)
    run(study)
    assert read(out_of(study))["placements"][0]["value"] == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"impacts.response_time": "1min"}, "the response time counts as 1h"),
        (
            {f"{BASE}.bounds": {"cost": 5}, f"{BASE}.costs": {"12": 5}},
            "a sensor costs nothing at 10 of the candidates",
        ),
        ({f"{BASE}.locations": {"feasible": "12"}}, "leaves every node feasible"),
        ({"network.quality_step": "2h"}, "the quality step is shortened to 3600 s"),
        (
            {"ensembles.daily.health": HEALTH | {"population": {"nodes": {"10": 900, "11": 100}}}},
            "900 of the 1,000 people never drink, as their nodes, such as '10', have no demand",
        ),
        ({"ensembles.daily.health": HEALTH | {"population": {"demand": 5000}}}, "the population is 0"),
        ({"ensembles.daily.incidents.0.strength": 0}, "at node '11': its strength is 0"),
        (
            {"ensembles.daily.incidents.0.type": "CONCEN"},
            "16 of the 16 incidents of ensembles.daily release nothing",
        ),
    ],
)
def test_a_setting_that_does_less_than_it_says_is_in_every_runs_warnings(tmp_path, changes, warning):
    study = write_study(tmp_path, changes)
    for _ in range(2):
        run(study)
        found, *others = read(out_of(study))["warnings"]
        assert warning in found and all("is 0 with no sensors" in other for other in others)


LINE = """[JUNCTIONS]\nA 0 10 P\nB 0 10\n[RESERVOIRS]\nR 100\n[PIPES]\nP1 R A 10 200 100\nP2 A B 10 200 100
[PATTERNS]\nP {}\n[OPTIONS]\nUnits LPS\n"""


def line_impacts(folder, changes, pattern="1"):
    (folder / "line.inp").write_text(LINE.format(pattern))
    study = edited(SMALL, {"network.builtin": None, "network.file": "line.inp", "placements": None} | changes)
    frame = spotflow.run(spotflow.Study(study, folder)).impacts.to_frame()
    return frame[frame["witness"].isna()]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["linear", "epanet"])
@pytest.mark.parametrize(("quality", "report"), [("10min", "15min"), ("5min", "12min")])
def test_mass_is_kept_when_the_report_step_is_no_multiple_of_the_quality_step(
    tmp_path, engine, quality, report
):
    entry = {"nodes": "B", "strength": 100, "start": ["0min", "10min", "20min"], "duration": "10min"}
    times = {"network.quality_step": quality, "network.report_step": report, "network.engine": engine}
    undetected = line_impacts(tmp_path, times | {"ensembles.daily.incidents": entry})
    assert undetected["mc"].tolist() == pytest.approx([1000] * 3, rel=1e-4)


@pytest.mark.parametrize("pattern", ["1", "1 -0.98", "1 -1.02"])
def test_people_drink_their_daily_rate_though_their_demand_changes_sign(tmp_path, pattern):
    entry = {"nodes": "A", "type": "SETPOINT", "strength": 1, "duration": "24h"}
    for threshold, dosed in ((1.99, 100), (2.01, 0)):  # 2 L at 1 mg/L
        health = HEALTH | {"population": {"nodes": {"A": 100}}, "dose_threshold": threshold}
        changes = {"ensembles.daily": {"incidents": entry, "health": health}, "impacts.measures": "pd"}
        assert line_impacts(tmp_path, changes, pattern)["pd"].tolist() == [dosed]


def test_the_report_does_not_recommend_the_loosest_point_of_a_sweep(tmp_path):
    study = write_study(tmp_path, {BASE: {"objective": "ns", "bounds": {"ec": [1e9, 5000]}}})
    run(study)
    assert leading(read_results(out_of(study))).name == "base-ec5000"
