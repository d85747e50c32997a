"""Finding, following and printing things in the report, in headless Chromium."""

import re

import pytest
import yaml

from spotflow.data.measures import MEASURES
from spotflow.report import wording
from tests.report.page.test_browser import exact, on_paper, overflow, settle, shown

pytestmark = pytest.mark.slow

LONG = (
    "The Municipal Water Treatment and Distribution Booster Pumping Station Number Twelve at North Riverside"
)
SITES = {
    "12": "\xc9lm St pump",
    "13": "Depot",
    "21": "School",
    "22": "Mill",
    "23": LONG,
    "31": "Park",
    "32": "Mall",
}


@pytest.fixture(scope="module")
def town(run_study):
    """Net1 with named sites and 17 conditions."""
    incidents = [{"nodes": "NZD", "strength": 100, "start": ["0h", "6h"], "duration": "2h"}]
    conditions = {f"response_{n}": {"impacts.response_time": f"{10 * n}min"} for n in range(1, 16)}
    conditions["strong"] = {"ensembles.daily.incidents.0.strength": 10_000}
    robust = {"objective": "mc", "across": "robust"}
    return run_study(
        {
            "network": {"builtin": "Net1", "duration": "24h", "report_step": "5min"},
            "ensembles": {"daily": {"incidents": incidents, "decay": {"bulk": 0}}},
            "impacts": {"measures": ["mc", "ec", "td", "nfd"]},
            "sites": "sites.csv",
            "conditions": conditions,
            "placements": {
                "now": robust | {"bounds": {"ns": 2}},
                "later": robust | {"bounds": {"ns": 3}, "keep": "now"},
            },
            "evaluations": {"old": {"sensors": ["23", "12", "13", "31", "32"]}, "one": {"sensors": ["12"]}},
            "outputs": {"incidents": [{"node": 11, "start": "6h"}]},
        },
        {"sites.csv": "node,name\n" + "".join(f"{node},{name}\n" for node, name in SITES.items())},
    )


def is_on_map(page, selector):
    settle(page)
    box = page.locator(selector).bounding_box()
    frame = page.locator("#map").bounding_box()
    return all(0 <= box[at] - frame[at] <= frame[size] for at, size in (("x", "width"), ("y", "height")))


def test_the_top_says_who_it_is_for_and_what_the_measure_is(town, visit):
    page = visit(town)
    assert re.match("For internal use.*weak points", page.inner_text("main > :first-child"))
    assert shown(page, "#summary .meaning").inner_text() == (
        "Mass consumed is the amount of contaminant in the water that customers draw, in milligrams."
    )
    assert not re.search(r"\b(cuts?|keeps \d+%)\b", page.text_content("main"), re.IGNORECASE)


@pytest.mark.parametrize("measure", [name for name in MEASURES if name != "nfd"])
def test_every_measure_is_explained(measure):
    sentence = wording.definition(measure, {measure: MEASURES[measure].si_unit})
    assert " is the " in sentence and ("counts as 0" in sentence) == MEASURES[measure].detected


def test_a_difference_of_shares_is_in_points():
    assert wording.difference(0.25, "nfd", {"nfd": "share"}) == "25 percentage points"


def test_what_if_gives_a_robust_placement_amounts(town, visit, run_study):
    page = visit(town)
    entry = town.entries[0]
    changed = []
    for sensor in entry["by_sensor"]:
        rest = [node for node in entry["sensors"] if node != sensor["node"]]
        changed += [rest, *([*rest, other["node"]] for other in sensor["alternatives"])]
    study = yaml.safe_load((town.folder.parent / "study.yaml").read_text(encoding="utf-8"))
    plain = {key: study[key] for key in ("network", "ensembles", "impacts")}
    scored = run_study(
        plain | {"evaluations": {f"e{at}": {"sensors": each} for at, each in enumerate(changed)}}
    )
    assert exact(page, ".by-sensor :is([data-key=without], .others) data") == pytest.approx(
        [each["statistics"]["mc"]["mean"] for each in scored.entries]
    )
    value = entry["statistics"]["mc"]["mean"]
    assert sum(exact(page, ".by-sensor [data-key=gain] data")) == pytest.approx(
        entry["baseline"]["mc"]["mean"] - value
    )
    assert all(text.endswith(" mg") for text in shown(page, ".by-sensor data").all_inner_texts())
    worst = max(exact(page, ".by-sensor [data-key=without] data"))
    assert exact(page, "#what-if .lead data") == pytest.approx([value, worst])
    page.select_option("#design", label="later")
    phases = shown(page, ".phases td:nth-child(3)").all_inner_texts()
    assert phases[:2] == [
        wording.amount(e["statistics"]["mc"]["mean"], "mc", {"mc": "mg"}) for e in town.entries[:2]
    ]


def test_a_site_is_found_marked_and_described(town, visit):
    page = visit(town)
    assert {"Depot", "School"} <= set(page.evaluate("map.named"))
    page.fill("#find", "ELM")
    page.press("#find", "Enter")
    assert page.inner_text("#marked").startswith("\xc9lm St pump (12), junction")
    assert "Reached before the response" in page.inner_text("#marked") and is_on_map(page, ".marker")
    page.fill("#find", "2")
    assert page.locator("#matches button").first.inner_text() == "2"
    page.fill("#find", "nowhere")
    assert page.inner_text("#matches") == "No site or node has that name or id."
    row = shown(page, ".sensors [data-node]").last
    row.locator("td").last.click()
    assert row.get_attribute("class") == "marked" and is_on_map(page, ".marker")
    assert re.search(r"(?s)Sensor 2.*If it is down: [\d,.]+ mg, against", page.inner_text("#marked"))


def test_the_worst_condition_leaves_the_most_harm(town, visit):
    page = visit(town)
    for index, entry in enumerate(town.entries):
        page.select_option("#design", str(index))
        left = {name: there["statistics"]["mc"]["mean"] for name, there in entry["conditions"].items()}
        reduced = {
            name: 1 - left[name] / c["no_sensors"]["mc"]["mean"] for name, c in entry["conditions"].items()
        }
        assert max(left, key=left.get) == "strong" != min(reduced, key=reduced.get)
        said = f"the worst is \u201cstrong\u201d (strength 10000), which leaves {left['strong']:,.0f} mg"
        assert said in shown(page, ".range").inner_text()
    assert "worst condition" not in page.text_content("main")


def test_no_condition_is_the_worst_of_equals(run_line, visit):
    page = visit(run_line(conditions={"again": {}}, evaluations={"old": {"sensors": ["J2"]}}))
    assert shown(page, ".range").inner_text().startswith("All 2 conditions leave the same harm: ")


def test_every_colour_of_a_table_is_in_its_legend(town, visit):
    page = visit(town)
    colours = "all => all.map(each => getComputedStyle(each).backgroundColor)"
    for section in ("#conditions", "#cross"):
        cells = set(shown(page, f"{section} td[class*=heat]").evaluate_all(colours)) - {"rgba(0, 0, 0, 0)"}
        assert cells and cells <= set(shown(page, f"{section} .heats .key").evaluate_all(colours))


@pytest.mark.parametrize("colouring", ["exposure", "impact"])
def test_designs_share_one_colour_scale(town, visit, colouring):
    page = visit(town)
    page.select_option("#shading", colouring)
    scales = set()
    counts = set()
    for index in range(len(town.entries)):
        page.select_option("#design", str(index))
        scales.add(page.evaluate("map.layer.classes.map(({text, colour}) => text + colour).join()"))
        counts.add(page.inner_text("#shades"))
    assert len(scales) == 1 < len(counts)


def test_playing_brings_the_source_into_view(town, visit):
    page = visit(town)
    page.select_option("#incident", label="9: 11 at 6:00")
    for start in (lambda: page.click("#play"), lambda: page.click("[data-play='9'] >> visible=true")):
        page.evaluate("player.pause(); map.visit(map.network.ids.indexOf('32')); map.view.zoomBy(5)")
        assert not page.evaluate("map.inView(player.shown.sources[0])")
        start()
        assert page.evaluate("map.inView(player.shown.sources[0])")


def test_the_design_and_the_incident_outlast_a_new_colouring_and_a_reload(town, visit):
    page = visit(town)
    page.select_option("#design", label="old")
    page.select_option("#incident", "9")
    page.locator("#moment").fill(str(7 * 3600))
    page.select_option("#shading", "exposure")
    for _ in range(2):
        values = [page.input_value(f"#{name}") for name in ("design", "incident", "moment", "shading")]
        assert values == ["2", "9", "25200", "exposure"]
        assert shown(page, ".eyebrow span").text_content() == "old"
        assert page.inner_text("#played b") == "Incident 9, nodes reached by 7:00:"
        page.click("nav a[href='#impacts']")
        settle(page)
        page.reload()


def test_the_keyboard_reaches_sensors_and_nodes(town, visit):
    page = visit(town)
    page.focus("#map")
    read = set()
    for _ in range(11):
        page.keyboard.press("n")
        read.add(page.inner_text("#marked p"))
    assert len(read) == 11
    for _ in range(6):
        if not page.evaluate("document.activeElement.matches('.sensors .id')"):
            page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert "Sensor 1" in page.inner_text("#marked")

    shown(page, "#cross button:text-is('old')").press("Enter")
    page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.closest('section').id") == "summary"
    shown(page, "[data-play] button").first.press("Enter")
    assert page.evaluate("document.activeElement.id") == "play"


@pytest.mark.parametrize("width", [360, 1024, 1210])
def test_the_sections_can_be_reached_in_a_narrow_window(town, visit, width):
    page = visit(town)
    page.set_viewport_size({"width": width, "height": 700})
    for link in page.locator("nav a").all():
        assert link.is_visible()
        link.click()
        bar = page.locator(".bar").bounding_box()
        assert bar["height"] <= page.locator(link.get_attribute("href")).bounding_box()["y"] < 700
    assert overflow(page) == 0


def test_every_condition_prints(town, visit):
    page = visit(town)
    on_paper(page, 1017)
    assert shown(page, ".standings [data-row='0'] [data-condition]").count() == 17
    assert (
        max(shown(page, "th, td").evaluate_all("all => all.map(e => e.getBoundingClientRect().right)")) <= 688
    )
    assert not re.search("Click|Drag|See each", page.inner_text("main"))
    unbroken = shown(page, "main *").evaluate_all(
        "all => all.filter(e => getComputedStyle(e).breakInside === 'avoid').map(e => e.offsetHeight)"
    )
    assert max(unbroken) < 0.4 * 1017


def test_a_long_name_hides_no_sensor(town, visit):
    page = visit(town)
    page.select_option("#design", label="old")
    chips = shown(page, ".chips.at span").all_inner_texts()
    assert len(chips) == 5 and "The Municipal Water Treatment a\u2026 (23)" in chips
    assert LONG in shown(page, ".by-sensor").inner_text()


def test_an_amount_stays_on_one_line(run_line, visit):
    page = visit(run_line(length=2000, evaluations={"last": {"sensors": ["J3"]}}))
    times = shown(page, ".card .whole")
    assert re.search(r"\d+ h \d+ min", "|".join(times.all_inner_texts()))
    page.add_style_tag(content=".card p { width: 2em; }")
    assert set(times.evaluate_all("all => all.map(each => each.getClientRects().length)")) == {1}
