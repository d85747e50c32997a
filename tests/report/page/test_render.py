"""What the page says, checked against the small table that `conftest.py` works out by hand."""

import html
import re
from dataclasses import replace

import pytest

from spotflow.report import wording, write
from spotflow.results.model import ParetoPoint

TWO = {"objective": "ec", "bounds": {"ns": 2}, "solvers": ["mip"]}


def text(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def section(page, name):
    return re.search(rf'<section id="{name}".*?</section>', page, re.DOTALL)[0]


def first_screen(page):
    return text(re.search(r'<div data-design="\d+">.*?(?=<div data-design|</section>)', page, re.DOTALL)[0])


def regret(page, choice):
    return text(re.search(rf'data-scores="{choice}".*?</table>', page, re.DOTALL)[0])


@pytest.fixture
def content(run_small, monkeypatch):
    """What a run hands to the report."""
    seen, render = [], write.render_page
    monkeypatch.setattr(write, "render_page", lambda content: seen.append(content) or render(content))
    run_small(placements={"base": TWO | {"solvers": ["greedy", "mip"]}})
    return seen[0]


def altered(content, *changes, **results):
    designs = [
        replace(d, entry=replace(d.entry, **change))
        for d, change in zip(content.designs, changes, strict=True)
    ]
    results = replace(content.results, placements=[design.entry for design in designs], **results)
    return write.render_page(replace(content, designs=designs, results=results))


def test_the_first_screen_gives_the_reduction_the_detection_and_the_proof(content):
    assert first_screen(write.render_page(content)) == (
        "Recommended placement base 2 sensors reduce the mean extent of contamination by 70 ft (70%) "
        "Extent of contamination is the length of pipe that contaminated water enters, in feet. "
        "The aim: the lowest mean extent of contamination, with at most 2 sensors. "
        "Shown first because \u201cbase\u201d is the first placement of this run. "
        "None of its 2 solvers did better. "
        "Assumed: 4 incidents. The impact files do not say what a sensor notices. "
        "The harm stops at the moment of detection. Sensors at B C "
        "Mean extent of contamination 30 ft Down from 100 ft with no sensors. "
        "Incidents detected 75% 3 of 4 simulated incidents. "
        "How close to the best Proved best "
        "No placement within the limits has a lower mean extent of contamination. "
        "A reduction of 70 ft (70%) in the mean goes with 75% detected "
        "because the detected incidents would do 90% of all "
        "the harm. The missed ones are the smaller ones: they average 40 ft."
    )


def test_an_unfinished_unproved_answer_says_so(content):
    unproved = {"status": "feasible", "lower_bound": None, "gap": None, "finished": False}
    screen = first_screen(altered(content, unproved, unproved))
    assert "The solver was stopped before it finished. This is the best it had found." in screen
    assert "Not proved No lower bound is known" in screen


def test_a_gap_is_rounded_up_and_may_rest_on_another_solvers_bound(content):
    heuristic = {"status": "feasible", "lower_bound": None, "gap": None}
    bounded = {"status": "feasible", "value": 37.5, "lower_bound": 29.0, "gap": 8.5 / 37.5}
    statistics = content.designs[1].entry.statistics
    bounded["statistics"] = statistics | {"ec": statistics["ec"] | {"mean": 37.5}}
    screen = first_screen(altered(content, heuristic, bounded))
    assert "contamination 30 ft" in screen
    assert (
        "Within 3.34% No placement within the limits has a mean extent of contamination below 29 ft."
        in screen
    )


def test_a_pareto_points_bound_is_its_own_and_holds_only_at_its_second_objective(content):
    point = {
        "status": "feasible",
        "pareto": ParetoPoint(of="base", objectives=("ec_mean", "mc_mean"), point=1, values=(30.0, 16.5)),
    }
    page = altered(
        content, point | {"lower_bound": 15.0, "gap": 0.5}, point | {"lower_bound": 27.0, "gap": 0.6}
    )
    assert (
        "Within 50% No placement within the limits has a mean extent of contamination below 15 ft "
        "without a higher mean mass" in first_screen(page)
    )


def test_warnings_are_flagged_at_the_top_and_listed_with_the_provenance(content):
    page = altered(content, {}, {}, warnings=["hydraulics: node <J1> is disconnected"])
    assert "The run gave 1 warning" in text(section(page, "summary"))
    provenance = text(section(page, "provenance"))
    assert "hydraulics: node <J1> is disconnected" in provenance
    assert content.inputs and content.versions
    for name, value in {**content.inputs, **content.versions}.items():
        assert f"{name} {value}" in provenance


def test_equal_content_gives_equal_bytes(content, tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
    first, second = (write.write_report(tmp_path / name, content) for name in "ab")
    assert [path.name for path in first] == ["report.html", "summary.html", "comparison.csv", "schedule.csv"]
    assert [path.read_bytes() for path in first] == [path.read_bytes() for path in second]


def test_the_policy_allows_no_outside_source(content):
    policy = re.search(r'Content-Security-Policy" content="([^"]*)"', write.render_page(content))[1]
    sources = {name: rest for name, *rest in map(str.split, policy.split(";"))}
    assert all(source.startswith("'sha256-") for source in sources.pop("script-src"))
    assert sources["default-src"] == ["'none'"]
    assert {source for rest in sources.values() for source in rest} == {"'none'", "'unsafe-inline'", "data:"}


def test_a_sweep_opens_on_its_best_point_and_names_it(run_small):
    screen = first_screen(run_small(placements={"n": TWO | {"bounds": {"ns": [1, 4, 2]}}}).html)
    assert "n-ns4 3 sensors reduce the mean extent of contamination by 75 ft (75%)" in screen
    assert "Of its sweep's 3 points, this one (at most 4 sensors) has the lowest" in screen


def test_a_front_of_sensors_against_impact_opens_on_its_least_impact(run_small):
    front = {"pareto": {"objectives": ["ns", "ec"]}, "solvers": ["mip"]}
    screen = first_screen(run_small(placements={"front": front}).html)
    assert "front-p4 3 sensors reduce the mean extent of contamination by 75 ft (75%)" in screen


def test_an_impossible_first_placement_is_not_passed_over(run_small):
    page = run_small(placements={"never": TWO | {"objective": "mc", "bounds": {"ec": 20}}, "fine": TWO}).html
    screen = first_screen(page)
    assert screen.startswith("Placement never No placement can meet these limits")
    assert (
        "Not met: a mean extent of contamination of at most 20 ft. The least that was found is 25 ft."
        in screen
    )
    assert "Recommended" not in section(page, "summary")


def test_the_fewest_sensors_are_judged_by_the_bounded_impact(run_small):
    placement = {"objective": "ns", "bounds": {"mc_worst": 10}, "solvers": ["mip"]}
    screen = first_screen(run_small(placements={"few": placement}, units=None).html)
    assert "1 sensor reduces the worst-case mass consumed by 72 mg (90%)" in screen


def test_imperfect_sensors_and_weights_are_named(run_small):
    design = {"sensors": ["B"], "imperfect": 0.5, "weights": [2, 1, 1, 0]}
    screen = first_screen(run_small(evaluations={"old": design}).html)
    # (2 * 65 + 110 + 60) / 4 against (2 * 100 + 200 + 60) / 4
    assert "75 ft Down from 115 ft" in screen
    assert "37.5% The expected share of the 3 incidents with any weight, counted by their weights." in screen
    assert "assume imperfect sensors (set 1), own incident weights (set 1)" in screen


def test_regret_is_measured_only_among_like_designs(run_small):
    page = run_small(
        evaluations={
            "a": {"sensors": ["A"]},
            "b": {"sensors": ["B"], "weights": [3, 3, 3, 3], "gamma": 0.5},
            "all": {"sensors": ["A", "B", "C"]},
            "lucky": {"sensors": ["A"], "weights": [1, 0, 0, 0]},
        }
    ).html
    assert regret(page, "mean all").endswith(
        "With perfect sensors, the study's incident weights a 1 77.5 +210% 5.25 +40% "
        "b 1 37.5 +50% 16.5 +340% all 3 25 best 3.75 best "
        "With perfect sensors, own incident weights (set 1) lucky 1 10 1"
    )
    assert "a 1 77.5 +107% 5.25 best b 1 37.5 best 16.5 +214%" in regret(page, "mean peers")
    assert "gamma 0.5 b 1 30 4 With" in regret(page, "var all")
    assert "cannot be compared" in regret(page, "mean all")


def test_a_model_without_coordinates_has_no_map_and_no_geojson(run_line):
    run = run_line(drawn=(), evaluations={"middle": {"sensors": ["J2"]}})
    assert "no map, because the study gives no coordinates" in text(section(run.html, "network"))
    assert re.search(r" 3 J3 0:00 no ", text(section(run.html, "impacts")))
    assert not (run.folder / "sensors.geojson").exists()


def test_the_first_screen_names_no_tail_statistic_and_no_solver(run_small):
    tail = {
        "objective": "ec_tce",
        "bounds": {"ns": 2, "mc_var": 90},
        "gamma": 0.5,
        "solvers": ["grasp", "mip"],
    }
    screen = first_screen(run_small(placements={"tail": tail}).html)
    assert "mean extent of contamination in the worst 50% of incidents" in screen
    assert not re.search("VaR|TCE|mip|grasp", screen)


@pytest.mark.parametrize(
    ("value", "shown"), [(0, "0 people"), (0.2, "<1 person"), (1.4, "1 person"), (1234.56, "1,235 people")]
)
def test_people_are_whole(value, shown):
    assert wording.amount(value, "pe", {"pe": "people"}) == shown


def test_the_assumptions_are_stated_and_ideal_sensors_are_flagged(run_line):
    middle = {"middle": {"sensors": ["J2"]}}
    screen = first_screen(run_line(evaluations=middle, length=2000).html)
    assert "Assumed: 3 incidents of 100 mg a minute for 2 h, from 3 nodes and 1 start time." in screen
    assert "A detection limit of 0 means sensors that notice any trace" in screen
    # One starts at the sensor. From J1, 20 L/s takes 52 min through the 63 m3 of pipe, and is sampled at 55.
    assert "Half of those are caught at once; the mean time is 28 min." in screen

    incidents = [{"nodes": ["J1"], "type": "SETPOINT", "strength": 2, "start": "0h", "duration": "90min"}]
    ensembles = {"one": {"incidents": incidents, "detection_limit": 0.05, "harm_threshold": 1}}
    screen = first_screen(
        run_line(evaluations=middle, ensembles=ensembles, impacts={"response_time": "2h"}).html
    )
    assert (
        "1 incident of 2 mg/L for 1 h 30 min, from 1 node and 1 start time. A sensor notices more than "
        "0.05 mg/L, and any incident at its own node. "
        "Water counts as contaminated above 1 mg/L. The harm stops 2 h after detection. Sensors"
    ) in screen
