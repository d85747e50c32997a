"""`summary.html` says what is bought and achieved, and nothing of where. Both pages are accessible."""

import html
import re

import pytest

from tests.report.page.test_browser import shown

IDS = ("Jx7741", "Jx7742", "Jx7743")
SECRETS = (
    *IDS,
    *("P0", "P1", "P2", "Quarry", "Orchard", "Millrace", "uptown", "lowlands", "clinics", "nightshift"),
    *("drowsy", "flagship", "waterworks", "line.inp"),
    *("500000", "500,000", "500100", "500,100", "500200", "500300", "8765", "8,765", "0.0123", "0.0456"),
)
SITES = "node,name,cost,installed\nJx7741,Quarry,,analyser\nJx7742,Orchard,100,\nJx7743,Millrace,200,\n"


def study(run_line, objective, starts=("0h", "1h"), **more):
    incidents = [{"nodes": "NZD", "strength": 8765, "start": list(starts), "duration": "2h"}]
    people = {"population": {"nodes": dict(zip(IDS, (100, 300, 900), strict=True))}}
    types = {
        "<b>probe": {"cost": 5000, "yearly": 800, "detection_limit": 0.0123},
        "analyser": {"cost": 14000, "detection_limit": 0.0456},
    }
    return run_line(
        IDS,
        length=400,
        files={"sites.csv": SITES},
        name="waterworks",
        sites="sites.csv",
        ensembles={"nightshift": {"incidents": incidents, "health": people}},
        impacts={"measures": ["pr"], "customers": {"clinics": [IDS[2]]}, "response_time": "10min"},
        sensor_types=types,
        lifetime={"years": 10},
        zones={"uptown": list(IDS[:2]), "lowlands": [IDS[2]]},
        conditions={"drowsy": {"impacts.response_time": "1h"}},
        placements={
            "flagship": {
                "objective": objective,
                "bounds": {"cost": 6000},
                "rules": [{"zone": "uptown", "at_least": 1}],
            }
        },
        **more,
    )


@pytest.fixture(scope="module")
def town(run_line):
    return study(run_line, "pr")


def source(run):
    return (run.folder / "summary.html").read_text(encoding="utf-8")


def words(run):
    return " ".join(html.unescape(re.sub(r"<style.*?</style>|<[^>]*>", " ", source(run), flags=re.S)).split())


@pytest.mark.parametrize("objective", ["pr", "clinics", "pr_worst"])
def test_it_holds_no_id_name_coordinate_strength_or_limit(run_line, objective):
    run = study(run_line, objective)
    assert [secret for secret in SECRETS if secret.lower() in source(run).lower()] == []
    assert all(secret in run.html for secret in (*IDS, "Orchard", "uptown", "drowsy", "8,765", "0.0123"))
    assert "<script" not in source(run) and "<b>" not in source(run)


def test_it_gives_the_purchase_and_the_results(town):
    (entry,) = town.entries
    assert entry["cost"] in (5100, 5200) and len(entry["sensors"]) == 2
    text = words(town)
    assert f"adds 1 sensor to the 1 already provided, for {entry['cost']:,.0f}." in text
    assert f"<b>probe 1 {entry['cost']:,.0f}" in text
    assert f"costs 800 a year. With the purchase, that makes {entry['cost'] + 8000:,.0f} over" in text
    for label, figures in (
        ("With no sensors", entry["baseline"]),
        ("Today", entry["today"]["statistics"]),
        ("With this plan", entry["statistics"]),
    ):
        assert f"{label} {figures['pr']['mean']:,.0f} people" in text
    assert "It is proved that no other choice" in text and "2 sets of guesses" in text
    assert "6 imagined incidents" in text and "The harm stops 10 min after the alarm." in text


def test_a_few_incidents_give_no_figures(run_line):
    text = words(study(run_line, "pr", starts=["0h"]))
    assert "too few incidents" in text and not re.search(r"\d people", text)


def test_a_study_with_no_placement_recommends_nothing(run_small):
    run = run_small()
    assert "recommends no plan" in words(run)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["report.html", "summary.html"])
def test_axe_finds_no_barrier(town, visit, name):
    axe = pytest.importorskip("axe_playwright_python.sync_playwright").Axe()
    page = visit(town, name)
    assert shown(page, "h1").count() == 1
    found = axe.run(page).response["violations"]
    assert [(each["id"], each["nodes"][0]["html"]) for each in found] == []
