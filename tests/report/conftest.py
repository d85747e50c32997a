"""Real runs of small studies, and a browser to read their reports in."""

import csv
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml

import spotflow
from tests.kit import read

# Four incidents on nodes A to D, small enough to work out by hand. Nothing witnesses the fourth.
# Mean ec: none 100, A 77.5, B 37.5, C 55, B C 30, A B C 25. Mean mc: none 25, A 5.25, B 16.5, C 24.
ROWS = [
    # incident, node, minute, ec, mc
    (1, 1, 10, 10, 1),
    (1, 2, 20, 30, 50),
    (1, -1, 60, 100, 80),
    (2, 2, 10, 20, 4),
    (2, 3, 20, 50, 6),
    (2, -1, 60, 200, 8),
    (3, 3, 10, 30, 2),
    (3, -1, 60, 60, 4),
    (4, -1, 60, 40, 8),
]


@dataclass
class Run:
    folder: Path

    @property
    def results(self):
        return read(self.folder)

    @property
    def entries(self):
        return self.results["placements"] + self.results["evaluations"]

    @property
    def html(self):
        return (self.folder / "report.html").read_text(encoding="utf-8")

    @property
    def rows(self):
        with (self.folder / "comparison.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    @property
    def geojson(self):
        return json.loads((self.folder / "sensors.geojson").read_text(encoding="utf-8"))


@pytest.fixture(scope="session")
def run_study(tmp_path_factory):
    def run(study, files=()):
        folder = tmp_path_factory.mktemp("report")
        text = yaml.safe_dump({"spotflow": 1} | study, sort_keys=False)
        for name, content in {"study.yaml": text, **dict(files)}.items():
            (folder / name).write_text(content, encoding="utf-8")
        spotflow.run(folder / "study.yaml", out=folder / "out", cache=folder / "cache")
        return Run(folder / "out")

    return run


@pytest.fixture(scope="session")
def run_small(run_study):
    """Runs a study of `ROWS`, from impact files alone."""

    def run(ids="ABCD", units="US", **study):
        files = {"nodemap": "".join(f"{index} {name}\n" for index, name in enumerate(ids, 1))}
        for column, measure in enumerate(("ec", "mc"), 3):
            lines = (f"{row[0]} {row[1]} {row[2]} {row[column]}\n" for row in ROWS)
            files[f"{measure}.impact"] = "4\n1 0\n" + "".join(lines)
        impacts = {"files": {"ec": "ec.impact", "mc": "mc.impact"}, "nodemap": "nodemap"}
        return run_study({"impacts": impacts | ({"units": units} if units else {})} | study, files)

    return run


@pytest.fixture(scope="session")
def run_line(run_study):
    """Runs a study of a reservoir that feeds three junctions in a row, with an incident at each."""

    def run(ids=("J1", "J2", "J3"), drawn=("R", 0, 1, 2), network=(), length=100, files=(), **study):
        chain = ["R", *ids]
        points = {
            "R": "R 500000.125 100",
            **{i: f"{name} {500100 + 100 * i} 100" for i, name in enumerate(ids)},
        }
        lines = [
            *("[JUNCTIONS]", *(f"{name} 0 10" for name in ids), "[RESERVOIRS]", "R 100", "[PIPES]"),
            *(f"P{i} {chain[i]} {chain[i + 1]} {length} 200 100" for i in range(3)),
            *("[TIMES]", "Duration 6:00", "Report Timestep 0:05", "[OPTIONS]", "Units LPS", "[COORDINATES]"),
            *(points[key] for key in drawn),
        ]
        incidents = [{"nodes": "NZD", "type": "MASS", "strength": 100, "start": "0h", "duration": "2h"}]
        base = {
            "network": {"file": "line.inp", **dict(network)},
            "ensembles": {"each": {"incidents": incidents}},
            "impacts": {"measures": ["mc", "nfd"]},
        }
        return run_study(base | study, {"line.inp": "\n".join(lines) + "\n", **dict(files)})

    return run


@pytest.fixture(scope="session")
def net3(run_study):
    incidents = [{"nodes": "NZD", "type": "MASS", "strength": 100, "start": ["0h", "6h"], "duration": "12h"}]
    sites = {"fixed": ["101"], "infeasible": ["119", "141"]}
    return run_study(
        {
            "network": {"builtin": "Net3", "duration": "24h", "report_step": "15min"},
            "ensembles": {"twice": {"incidents": incidents}},
            "impacts": {"measures": ["ec", "mc", "nfd"]},
            "placements": {
                "base": {"objective": "ec", "bounds": {"ns": 5}, "solvers": ["greedy", "mip"]},
                "sites": {"objective": "mc", "bounds": {"ns": 3}, "solvers": ["mip"], "locations": sites},
                "count": {"objective": "ec", "bounds": {"ns": [1, 3, 8]}, "solvers": ["greedy"]},
            },
            "evaluations": {"installed": {"sensors": ["119", "141", "193"]}},
        }
    )


def no_browser(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def on_path(*names):
    return next(filter(None, map(shutil.which, names)), None)


@pytest.fixture(scope="module", params=os.environ.get("SPOTFLOW_BROWSERS", "chromium").split(","))
def browser(request):
    try:
        from playwright.sync_api import Error, sync_playwright
    except ImportError:
        no_browser("playwright is not installed")
    with sync_playwright() as playwright:
        try:
            if request.param == "firefox":  # this channel drives an ordinary Firefox
                found = on_path("firefox", "firefox-esr")
                browser = playwright.firefox.launch(channel="moz-firefox", executable_path=found)
            else:
                found = on_path("chromium", "chromium-browser", "google-chrome")
                browser = playwright.chromium.launch(
                    executable_path=found, args=["--disable-gpu", "--disable-3d-apis"]
                )
        except Error as error:
            no_browser(f"there is no {request.param} that starts: {error.message.splitlines()[0]}")
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Opens a report. The test fails on any console message, dialog or request for another file."""
    context = browser.new_context(viewport={"width": 1280, "height": 1000}, offline=True)
    context.set_default_timeout(120_000)
    trouble = []

    def open_report(run, name="report.html"):
        address = (run.folder / name).as_uri()
        page = context.new_page()
        page.on(
            "console", lambda message: message.type in ("error", "warning") and trouble.append(message.text)
        )
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url != address and trouble.append(request.url))
        page.goto(address)
        return page

    yield open_report
    context.close()
    assert trouble == []
