"""Each sensor's part, and phases, on a table that is worked by hand."""

from types import SimpleNamespace

import pytest

import spotflow
from tests.kit import cli, out_of, read, run, write_study

# M sees the first two incidents, but late. L and R see one each, at once. Nothing sees the third.
# Mean ec: none 80, M 40, L 50, R 160/3, L M 30, M R 100/3, L R 70/3.
ROWS = ["1 1 10 10", "1 2 20 40", "1 -1 60 100", "2 3 10 20", "2 2 20 40", "2 -1 60 100", "3 -1 60 40"]
SITES = "node,name,cost\nL,Left <Lane>,1\nM,Mid Street,1\nR,,3\n"


def town(folder, **sections):
    (folder / "ec.impact").write_text("\n".join(["4", "1 0", *ROWS, ""]))
    (folder / "nodemap").write_text("1 L\n2 M\n3 R\n4 X\n")
    (folder / "sites.csv").write_text(SITES)
    impacts = {"files": {"ec": "ec.impact"}, "nodemap": "nodemap"}
    return write_study(folder, base={"spotflow": 1, "impacts": impacts, "sites": "sites.csv"} | sections)


def asked(**bounds):
    return {"objective": "ec", "bounds": bounds}


def test_by_sensor(tmp_path):
    study = town(tmp_path, placements={"cheap": asked(cost=2)}, evaluations={"old": {"sensors": ["L", "M"]}})
    printed = " ".join(cli("run", "--verbose", study).split())
    results = read(out_of(study))
    (old,), (cheap,) = results["evaluations"], results["placements"]
    near = pytest.approx
    price = {"cost": 1, "yearly_cost": 0, "lifetime_cost": 1, "installed": False, "phase": None}
    assert old["by_sensor"] == [
        price
        | {"node": "M", "name": "Mid Street", "gain": 40, "without": 50, "first": near(1 / 3)}
        | {"alternatives": [{"node": "R", "name": None, "value": near(70 / 3)}], "over_budget": None},
        price
        | {"node": "L", "name": "Left <Lane>", "gain": 10, "without": 40, "first": near(1 / 3)}
        | {"alternatives": [{"node": "R", "name": None, "value": near(100 / 3)}], "over_budget": None},
    ]
    assert cheap["by_sensor"] == [  # R costs 3
        sensor
        | {"alternatives": [], "phase": "cheap"}
        | {"over_budget": sensor["alternatives"][0] | {"cost": 4, "yearly_cost": 0, "lifetime_cost": 4}}
        for sensor in old["by_sensor"]
    ]
    assert "The budget bars R, which would give 23.33 at a total cost of 4." in printed
    assert "2 sensors at Left <Lane> (L); Mid Street (M)" in printed
    assert "# site: Mid Street (M)" in (out_of(study) / "cheap.auto.sensors").read_text()
    assert "Mid Street (M); Left <Lane> (L)" in (out_of(study) / "comparison.csv").read_text()


def test_the_fewest_sensors_are_judged_by_the_impact_that_is_bounded(tmp_path):
    run(study := town(tmp_path, placements={"few": {"objective": "ns", "bounds": {"ec": 51}}}))
    (entry,) = read(out_of(study))["placements"]
    assert entry["judged_by"] == {"goal": "ec_mean", "value": 40}
    assert [(other["node"], other["value"]) for other in entry["by_sensor"][0]["alternatives"]] == [("L", 50)]


def test_phasing_keeps_the_first_sensors_and_says_what_it_loses(tmp_path):
    study = town(tmp_path, placements={"later": asked(ns=2) | {"keep": "now"}, "now": asked(ns=1)})
    assert "Phasing loses 6.667 (28.6%)" in " ".join(cli("run", study, "--only", "later").split())
    later = read(out_of(study))["placements"][0]
    assert (later["sensors"], later["cost"], later["by_sensor"][0]["alternatives"]) == (["L", "M"], 2, [])
    at_once = {"sensors": ["L", "R"], "value": pytest.approx(70 / 3), "status": "optimal"}
    assert later["keep"] == {"of": "now", "sensors": ["M"], "value": 40, "phased": 30, "at_once": at_once}
    assert run(study) == set()


@pytest.mark.parametrize("across", [{}, {"across": "robust"}])
def test_bounds_are_totals(tmp_path, across):
    later = asked(cost=3) | {"keep": "now"} | across
    study = town(tmp_path, placements={"now": asked(ns=2), "later": later})
    assert "Bounds are totals." in " ".join(cli("run", study, status=3).split())
    assert read(out_of(study))["placements"][1]["status"] == "infeasible"
    assert "Nothing would run" in cli("run", study, "--dry-run")
    dearer = cli("run", study, "--dry-run", "--set", "placements.now.bounds.ns=3")
    assert "later.auto: the placement that it keeps may change" in dearer


def test_a_later_phase_is_set_against_the_best_that_keeps_the_same(tmp_path):
    later = asked(ns=2) | {"keep": "now"}
    study = town(tmp_path, placements={"later": later, "now": asked(ns=1)}, conditions={"again": {}})
    assert "best reduction possible there with the sensors of now." in " ".join(cli("run", study).split())


def test_a_kept_sensor_that_is_ruled_out_is_named(tmp_path):
    later = asked(ns=2) | {"keep": "now", "locations": {"infeasible": ["M"]}}
    study = town(tmp_path, placements={"now": asked(ns=1), "later": later})
    assert "It keeps M from now, though its own sites rule that out." in " ".join(cli("run", study).split())


@pytest.mark.parametrize(
    ("now", "message"),
    [(asked(ns=[1, 2]), "single answer"), (asked(ns=1) | {"keep": "later"}, "circle")],
)
def test_what_cannot_be_kept_is_refused(tmp_path, now, message):
    study = town(tmp_path, placements={"now": now, "later": asked(ns=3) | {"keep": "now"}})
    assert message in " ".join(cli("validate", study, status=2).split())


def test_diff_names_the_sites_and_costs_that_changed(tmp_path):
    study = town(tmp_path, placements={"cheap": asked(cost=2)})
    cli("run", study, "--out", tmp_path / "before")
    (tmp_path / "sites.csv").write_text(SITES.replace(",3", ",1"))
    run(study)
    printed = cli("diff", tmp_path / "before", out_of(study))
    assert "sites.R: cost 3 -> cost 1" in printed and "sensors removed: Mid Street (M)" in printed


def test_a_notebook_shows_tables_and_the_map(tmp_path):
    (tmp_path / "sites.csv").write_text("node,name\n12,<script>\n22,\n23,\n")
    results = spotflow.run(
        write_study(tmp_path, {"sites": "sites.csv", "placements.base.bounds.ns": 3}), jobs=1
    )
    assert results.by_sensor["node"].tolist() == [
        s["sensor"] for s in results.json["placements"][0]["greedy_order"]["steps"]
    ]
    with pytest.warns(spotflow.InputWarning, match="site list does not apply"):
        placement = results.impacts.place("ec", {"ns": 2}, locations={"fixed": ["12"]})
    for shown, sensors in ((results, len(results.by_sensor)), (placement, 2)):
        page = shown._repr_html_()
        assert "<table" in page and page.count("<circle") == sensors
        assert "&lt;script&gt; (12)" in page and "<script" not in page


def test_the_assumptions_and_the_map_take_the_response_time_as_the_impacts_do(tmp_path):
    def shown(response_time):
        changes = {"impacts.response_time": response_time, "network.crs": "EPSG:4326"}
        study = write_study(tmp_path, changes | {"placements.base.objective": "mc"})
        printed = " ".join(cli("run", study, "--jobs", 1).split())
        assert "The harm stops 2 h after detection" in printed
        return read(out_of(study), "map.geojson")

    assert shown("61min") == shown("2h")


def test_a_detection_limit_that_has_no_effect_is_not_given_as_an_assumption(tmp_path):
    changes = {"ensembles.daily.detection_limit": 0.1, "ensembles.daily.detection_confidence": 3}
    printed = " ".join(cli("run", write_study(tmp_path, changes), "--jobs", 1).split())
    assert (
        "A sensor notices any trace. No alarm is raised until a trace has reached 3 nodes besides the "
        "source, with or without sensors. The detection limit of 0.1 mg/L is not used."
    ) in printed
    assert "Remove detection_confidence" in printed and "Set detection_limit" not in printed


def test_a_site_that_adds_nothing_is_no_substitute(tmp_path):
    run(study := town(tmp_path, evaluations={"old": {"sensors": ["L"], "sites": False}}))
    (sensor,) = read(out_of(study))["evaluations"][0]["by_sensor"]
    assert [other["node"] for other in sensor["alternatives"]] == ["M", "R"]  # and not X, which sees nothing


def with_r_installed(folder, **sections):
    study = town(folder, **sections)
    (folder / "sites.csv").write_text("node,installed\nL,\nM,\nR,yes\n")
    return study


def test_gains_are_counted_from_the_installed_sensors(tmp_path):
    study = with_r_installed(
        tmp_path, placements={"more": asked(ns=2)}, evaluations={"old": {"sensors": "R"}}
    )
    printed = " ".join(cli("run", "--verbose", study).split())
    (more,), (old,) = (read(out_of(study))[kind] for kind in ("placements", "evaluations"))
    assert [(each["node"], each["gain"]) for each in more["by_sensor"]] == [
        ("R", pytest.approx(80 - 160 / 3)),
        ("L", pytest.approx(30)),
    ]
    assert more["today"] == {
        "sensors": ["R"],
        "value": pytest.approx(160 / 3),
        "statistics": old["statistics"],
        "detected": pytest.approx(1 / 3),
    }
    headline = "1 new sensor reduces the mean extent of contamination by 30 (56.2%) from today"
    assert headline in printed and headline in (out_of(study) / "report.html").read_text(encoding="utf-8")
    assert "Against no sensors at all, the whole design reduces it by 56.67 (70.8%)." in printed


def test_a_design_that_is_worse_than_today_claims_no_reduction(tmp_path):
    study = town(tmp_path, evaluations={"moved": {"sensors": "R"}}, conditions={"again": {}})
    (tmp_path / "sites.csv").write_text("node,installed\nM,yes\nR,\n")
    printed = " ".join(cli("run", "--verbose", study).split())
    assert "With 1 sensor, the mean extent of contamination is 53.33, against 40 today" in printed


def test_earlier_phases_come_before_later_ones(tmp_path):
    """Left to itself, the greedy order would be M, L, R."""
    first = asked(ns=2)
    study = with_r_installed(tmp_path, placements={"first": first, "next": asked(ns=3) | {"keep": "first"}})
    fixed = ["--set", "placements.next.locations.fixed=[M]"]
    for settings, order in ((fixed, "RML"), ([*fixed, "--set", "placements.first.bounds.ns=1"], "RML")):
        run(study, *settings)
        assert "".join(each["node"] for each in read(out_of(study))["placements"][1]["by_sensor"]) == order
    only_l = first | {"locations": {"infeasible": ["M", "R"]}}
    run(
        study := town(
            tmp_path,
            placements={
                "first": only_l,
                "next": asked(ns=2) | {"keep": "first", "locations": {"infeasible": ["R"]}},
            },
        )
    )
    entry = read(out_of(study))["placements"][1]
    assert [(each["node"], each["gain"]) for each in entry["by_sensor"]] == [("L", 30), ("M", 20)]
    assert [step["sensor"] for step in entry["greedy_order"]["steps"]] == ["L", "M"]


def test_incidents_that_are_given_no_weight_are_counted(tmp_path):
    study = town(tmp_path, placements={"one": asked(ns=1) | {"weights": {1: 5}}})
    printed = " ".join(cli("run", study).split())
    assert "placements.one.weights gives no weight to 2 of the 3 incidents" in printed
    assert read(out_of(study))["placements"][0]["weighted_incidents"] == 1
    for shown in (printed, (out_of(study) / "report.html").read_text(encoding="utf-8")):
        assert "Only 1 of the 3 incidents carries weight." in shown


@pytest.mark.parametrize("more", [{}, {"across": "robust"}, {"across": "robust", "keep": "now"}])
def test_all_of_a_placements_solves_share_its_time_limit(tmp_path, monkeypatch, more):
    from spotflow.placement import solve as solving

    limits = []
    solve = solving.solve

    def using_it_all(tables, problem, solver, options, **rest):
        limits.append(options.time_limit or 0)
        clock[0] += limits[-1]
        return solve(tables, problem, solver, options, **rest)

    clock = [0.0]
    monkeypatch.setattr(solving, "solve", using_it_all)
    monkeypatch.setattr("spotflow.workflow.steps.solve.time", SimpleNamespace(perf_counter=lambda: clock[0]))
    placements = {"now": asked(ns=1), "later": asked(ns=2) | {"time_limit": "600s"} | more}
    run(
        write_study(
            tmp_path, {"placements": placements, "conditions.dull.ensembles.daily.detection_limit": 0.1}
        )
    )
    assert sum(limits) == pytest.approx(600)
