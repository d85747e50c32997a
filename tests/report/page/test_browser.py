"""The report as a reader sees it, in headless Chromium."""

import re

import pytest

pytestmark = pytest.mark.slow

HOSTILE_IDS = ("</script>", "=1+1", "<b>%{x}<!--<script>")
CANVAS = "document.querySelector('#map canvas').toDataURL()"


def shown(page, selector):
    return page.locator(selector).locator("visible=true")


def exact(page, selector):
    return [float(text) for text in shown(page, selector).evaluate_all("all => all.map(data => data.value)")]


def traces(page, selector):
    return page.eval_on_selector(selector, "chart => chart.data.map(({name, x, y}) => ({name, x, y}))")


def settle(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def is_firefox(page):
    return page.context.browser.browser_type.name == "firefox"


def overflow(page):
    return page.evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth")


def on_paper(page, height):
    if is_firefox(page):
        pytest.skip("Firefox's driver cannot show a page as it prints")
    page.set_viewport_size({"width": 688, "height": height})  # A4 less its margins
    page.emulate_media(media="print")
    page.evaluate("window.dispatchEvent(new Event('beforeprint'))")


def pin_centre(page, number):
    settle(page)
    box = page.locator("#map .pin").nth(number - 1).bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_every_design_shows_the_numbers_of_results_json(net3, visit):
    page = visit(net3)
    assert shown(page, ".eyebrow span").text_content() == "base"
    assert page.input_value("#design") == "1"
    pictures = set()
    for index, entry in enumerate(net3.entries):
        page.select_option("#design", str(index))
        measure, steps = entry["greedy_order"]["measure"], entry["greedy_order"]["steps"]
        judged = entry.get("objective", "ec_mean").partition("_")[0]
        statistics = entry["statistics"][judged]
        before = entry["baseline"][judged]["mean"]
        avoided = f"{before - statistics['mean']:,.0f} {net3.results['units'][judged]}"
        share = 100 * (1 - statistics["mean"] / before)
        assert shown(page, "h1").inner_text().endswith(f" by {avoided} ({round(share, 1):g}%)")
        assert shown(page, ".card .figure").all_inner_texts()[:2] == [
            f"{statistics['mean']:,.0f} {net3.results['units'][judged]}",
            f"{round(100 * entry['detected'], 1):g}%",
        ]
        assert shown(page, ".sensors .id").all_inner_texts() == [step["sensor"] for step in steps]
        assert exact(page, ".sensors data") == [
            entry["baseline"][measure]["mean"],
            *(s["mean"] for s in steps),
        ]
        assert page.locator("#map .pin").all_inner_texts() == [str(n + 1) for n in range(len(steps))]
        assert exact(page, ".statistics [data-statistic] data") == [
            entry["statistics"][name][statistic]
            for name in shown(page, ".statistics [data-measure]").evaluate_all(
                "a => a.map(r => r.dataset.measure)"
            )
            for statistic in ("mean", "median", "var", "tce", "cvar", "worst")
        ]
        assert exact(page, ".worst data")[0] == statistics["worst"]
        marks = page.eval_on_selector("#distribution", "chart => chart.layout.shapes.map(shape => shape.x0)")
        assert marks == [statistics["mean"], statistics["var"], statistics["tce"]]
        assert traces(page, "#distribution")[-1]["x"][-1] == pytest.approx(statistics["worst"], rel=1e-5)
        assert exact(page, ".by-sensor [data-key=without] data") == [s["without"] for s in entry["by_sensor"]]
        pictures.add(page.evaluate(CANVAS))
    assert len(pictures) == len({frozenset(entry["sensors"]) for entry in net3.entries})

    placements = net3.results["placements"]
    for key in ("value", "lower_bound"):
        assert exact(page, f"#solvers [data-key={key}] data") == [
            p[key] for p in placements if p[key] is not None
        ]
    greedy, mip = placements[:2]
    assert exact(page, "#solvers [data-key=gap] data") == [
        (greedy["value"] - mip["lower_bound"]) / greedy["value"],
        *(p["gap"] for p in placements if p["gap"] is not None),
    ]
    assert page.locator("#solvers [data-key=gap] small").all_inner_texts() == ["from mip's bound"]
    sweep = next(trace for trace in traces(page, "[data-curve]") if trace.get("name") == "greedy")
    assert (sweep["x"], sweep["y"]) == ([1, 3, 8], [p["value"] for p in placements if p["sweep"]])
    page.select_option("#statistic", "tce")
    assert exact(page, ".regret [data-measure=mc] data") == [
        e["statistics"]["mc"]["tce"] for e in net3.entries
    ]


def test_the_map_pans_zooms_and_describes_nodes(net3, visit):
    page = visit(net3)
    assert not page.is_visible("#key-fixed")
    page.click("#cross button:text-is('sites (mip)') >> visible=true")
    assert page.is_visible("#key-fixed") and page.is_visible("#key-infeasible")
    order = shown(page, ".sensors .id").all_inner_texts()
    assert page.locator("#map .pin.fixed").all_inner_texts() == [str(order.index("101") + 1)]

    page.locator("#map").scroll_into_view_if_needed()
    x, y = start = pin_centre(page, 1)
    page.mouse.move(x, y)
    assert page.inner_text("#map .tip").startswith(f"{order[0]} (junction)\nSensor 1")
    page.mouse.down()
    page.mouse.move(x + 40, y - 25)
    page.mouse.up()
    assert pin_centre(page, 1) == pytest.approx((x + 40, y - 25), abs=1)

    def spread():
        return pin_centre(page, 2)[1] - pin_centre(page, 1)[1]

    before = spread()
    if is_firefox(page):  # its driver sends two single clicks
        page.dispatch_event("#map canvas", "dblclick", {"clientX": x + 40, "clientY": y - 25})
    else:
        page.mouse.dblclick(x + 40, y - 25)
    assert pin_centre(page, 1) == pytest.approx((x + 40, y - 25), abs=1)
    assert spread() == pytest.approx(2 * before, abs=1)
    scrolled = page.evaluate("scrollY")
    page.mouse.wheel(0, -200)
    page.wait_for_function("() => map.view.zoom > 2")
    settle(page)
    assert page.evaluate("scrollY") == scrolled
    page.click("#zoom-fit")  # which may scroll the button out from under the top bar
    moved = page.evaluate("scrollY") - scrolled
    assert pin_centre(page, 1) == pytest.approx((start[0], start[1] - moved), abs=1)


def test_a_large_map_slides_while_it_moves_and_is_redrawn_at_rest(net3, visit):
    page = visit(net3)
    before = page.evaluate(CANVAS)
    width, growth, shift = page.evaluate(
        """() => new Promise(done => {
            NetworkMap.LINKS_IN_A_FRAME = 0;
            map.view.zoomBy(2);
            requestAnimationFrame(() => {
                const matrix = new DOMMatrix(map.canvas.style.transform);
                done([map.view.width, matrix.a, matrix.e]);
            });
        })"""
    )
    assert (growth, shift) == pytest.approx((2, -width / 2), abs=0.01)
    page.wait_for_function("() => map.canvas.style.transform === ''")
    assert page.evaluate(CANVAS) != before


def test_it_fits_a_phone_and_a_sheet_of_paper(net3, visit):
    page = visit(net3)
    page.set_viewport_size({"width": 360, "height": 700})
    settle(page)
    assert overflow(page) == 0
    assert page.eval_on_selector("#distribution", "chart => chart.layout.width") < 360

    on_paper(page, 1000)
    assert page.evaluate("document.documentElement.scrollWidth") == 688
    assert page.eval_on_selector_all(".chart", "all => all.map(chart => chart.layout.width)") == [640, 640]
    assert page.locator("details:not([open])").count() == 0
    assert page.eval_on_selector("#map canvas", "canvas => canvas.width") == 3 * 640


def test_hostile_ids_and_names_stay_text(run_line, visit):
    name, other = "<script><b>&lt;alert(1)", "<img src=x onerror=alert(1)><a href='x'>{{7*7}}"
    run = run_line(
        ids=HOSTILE_IDS,
        name="<i>town",
        placements={name: {"objective": "mc", "bounds": {"ns": [1, 3]}, "solvers": ["greedy"]}},
        evaluations={other: {"sensors": list(HOSTILE_IDS)}},
    )
    page = visit(run)
    assert page.title() == "<i>town: sensor placement"
    assert page.locator("option").all_text_contents()[:3] == [f"{name}-ns1", f"{name}-ns3", other]
    page.locator("[data-curve] .trace:nth-child(2) .point").first.hover(force=True)
    assert page.locator("[data-curve] .hovertext .line").first.text_content() == f"{name}-ns1 (greedy)"

    page.select_option("#design", "2")
    order = shown(page, ".sensors .id").all_inner_texts()
    assert sorted(order) == sorted(HOSTILE_IDS)
    page.locator("#map").scroll_into_view_if_needed()
    for number, node in enumerate(order, 1):
        page.mouse.move(*pin_centre(page, number))
        assert page.inner_text("#map .tip").startswith(f"{node} (junction)")
    assert page.locator("script").count() == 3
    assert page.locator("img, a[href='x']").count() == 0


def test_the_map_marks_sources_that_no_sensor_covers(run_line, visit):
    # Water runs from J1 to J3, so a sensor at J2 never sees an incident at J3.
    page = visit(run_line(evaluations={"middle": {"sensors": ["J2"]}}))
    assert page.locator("#shades span").all_inner_texts() == ["all detected (2)", "all missed (1)"]
    assert page.evaluate("map.layer.classes.at(-1).nodes.map(node => map.describe(node).slice(0, 2))") == [
        ["J3 (junction)", "Incidents starting here: 100% missed"]
    ]
    page.select_option("#shading", "impact")
    assert page.inner_text("#shades b") == "Mean mass consumed, by where incidents start:"


def test_impact_files_alone_with_a_front_and_an_impossible_placement(run_small, visit):
    hostile = "<b>B%{x}</b>"
    front = {"pareto": {"objectives": ["ec", "mc"], "points": 5}, "bounds": {"ns": 1}, "solvers": ["mip"]}
    never = {"objective": "mc", "bounds": {"ns": 1, "ec": 20}, "solvers": ["mip"]}
    page = visit(run_small(ids=["A", hostile, "C", "D"], placements={"front": front, "never": never}))
    assert "no map, because the study starts from impact files" in page.inner_text("#network")
    assert traces(page, "#fronts .chart")[0] == {"name": "mip", "x": [37.5, 77.5], "y": [16.5, 5.25]}
    page.locator("#greedy .trace:nth-child(2) .point").first.hover(force=True)
    assert page.locator("#greedy .hovertext .line").first.text_content() == f"1: node {hostile}"

    page.locator("#fronts .trace:first-child .point").nth(1).click(force=True)
    assert (
        shown(page, "h1").inner_text()
        == "1 sensor reduces the mean extent of contamination by 22.5 ft (22.5%)"
    )
    page.select_option("#design", label="never")
    assert shown(page, "h1").inner_text() == "No placement can meet these limits"
    assert shown(page, ".card, .statistics, #distribution, #greedy").count() == 0


def test_a_study_with_no_placement_shows_the_unchecked_incidents(run_line, visit):
    run = run_line()
    page = visit(run)
    assert shown(page, "h1").inner_text().startswith("With no sensors, the mean mass consumed is ")
    assert page.inner_text("#shades b").startswith("Mean mass consumed")
    assert run.rows == []
    assert run.geojson["features"] == []


def slide(page, minutes):
    page.locator("#moment").fill(str(60 * minutes))
    return page.evaluate("map.moment.classes.map(({text, nodes}) => [text, nodes.map(n => map.name(n))])")


def test_an_incident_plays_until_the_response_and_exposure_is_mapped(run_line, visit):
    # Each pipe holds 63 m3. At 20 and then 10 L/s, water needs 52 min from J1 to J2, and 105 more to J3.
    name = "<b>Mill</b> Road"
    run = run_line(
        length=2000,
        files={"sites.csv": f"node,name\nJ2,{name}\n"},
        sites="sites.csv",
        impacts={"measures": ["mc"], "response_time": "30min"},
        placements={"one": {"objective": "mc", "bounds": {"ns": 1}}},
    )
    page, site = visit(run), f"{name} (J2)"
    assert shown(page, ".chips.at span").inner_text() == site
    assert page.is_visible("#key-allowed") and not page.is_visible("#key-infeasible")
    page.click("[data-play='1']")
    page.wait_for_function("() => !player.frame")
    assert page.input_value("#incident") == "1"
    assert slide(page, 50) == [["reached", ["J1"]]]
    assert page.inner_text("#story").endswith("No sensor has detected it yet.")
    assert slide(page, 55) == [["reached", ["J1", site]]]
    assert page.inner_text("#story").endswith(
        f"{site} detects it at 0:55. The response will stop it at 1:25."
    )
    assert page.locator("#map .ringing").count() == 1
    assert slide(page, 160) == [["reached", ["J1", site]], ["spared by the response", ["J3"]]]
    page.select_option("#incident", "3")
    assert page.inner_text("#story").endswith("No sensor detects it.")

    page.select_option("#shading", "exposure")
    assert page.input_value("#incident") == "3"
    assert page.evaluate("[0, 1, 2].map(node => map.describe(node).find(line => /^Reached/.test(line)))") == [
        f"Reached before the response by {share}% of incidents" for share in (33.3, 66.7, 33.3)
    ]


def test_each_design_stands_against_each_condition(run_line, visit):
    hostile = "<img src=x>"
    conditions = {
        hostile: {"impacts.response_time": "1h"},
        "check": {"impacts.response_time": "6h", "hold_out": True},
    }
    placements = {
        "now": {"objective": "mc", "bounds": {"ns": 1}, "across": "robust"},
        "later": {"objective": "mc", "bounds": {"ns": 2}, "keep": "now"},
    }
    run = run_line(length=2000, conditions=conditions, placements=placements)
    page = visit(run)
    assert re.search(r" by between 0 mg and [\d,]+ mg \(0% to ", shown(page, "h1").inner_text())
    assert "the worst is \u201ccheck\u201d (response time 6h; held out)" in shown(page, ".range").inner_text()
    headings = page.locator(".standings thead th").all_inner_texts()
    assert [heading.split("\n")[:2] for heading in headings[2:]] == [
        [hostile, "response time 1h"],
        ["check", "held out"],
    ]
    assert exact(page, ".standings data") == [
        c["value"] for e in run.entries for c in e["conditions"].values()
    ]
    page.select_option("#design", label="later")
    keep = run.entries[1]["keep"]
    assert exact(page, ".phases data") == [keep["value"], keep["phased"], keep["at_once"]["value"]]
    assert page.locator("img").count() == 0
