import os
import re
import subprocess
import sys
import zipfile
from graphlib import TopologicalSorter

import pytest

from spotflow.cli.options import load_studies
from spotflow.study.yaml.schema import schema
from tests.kit import ROOT, cli, read

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
def test_a_wheel_holds_every_file_and_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        shipped = set(wheel.namelist())
    files = (path for path in (ROOT / "spotflow").rglob("*.*") if "__pycache__" not in path.parts)
    assert {path.relative_to(ROOT).as_posix() for path in files} <= shipped
    code = "import spotflow.cli.main as cli; print(cli.__file__); cli.main(['init'])"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0 and done.stdout.startswith(str(tmp_path / "site")), done.stderr
    assert (tmp_path / "study.schema.json").read_bytes() == (
        ROOT / "schemas" / "study.schema.json"
    ).read_bytes()


def test_the_health_example(tmp_path):
    places = "--out", tmp_path / "out", "--cache", tmp_path / "cache"
    cli("run", ROOT / "studies" / "health.yaml", *places, "--only", "people")
    mip, grasp = read(tmp_path / "out")["placements"]
    assert mip["status"] == "optimal" and grasp["value"] == pytest.approx(mip["value"])
    assert 0 < mip["statistics"]["pk"]["mean"] < mip["value"] < mip["baseline"]["pe"]["mean"]


@pytest.mark.slow
def test_the_first_example(tmp_path):
    cli(
        "run", ROOT / "studies" / "net3-robust.yaml", "--out", tmp_path / "out", "--cache", tmp_path / "cache"
    )
    safe, plain = read(tmp_path / "out")["placements"]
    shaping = [there for name, there in safe["conditions"].items() if name != "summer"]
    cuts = sorted(round(100 * (1 - there["value"] / there["baseline"])) for there in shaping)
    assert (safe["status"], cuts[0], cuts[-1], round(100 * safe["value"])) == ("optimal", 20, 52, 10)
    assert plain["value"] < safe["conditions"]["base"]["value"]


@pytest.mark.slow
def test_the_walk_through_the_manual(tmp_path):
    cli("run", ROOT / "studies" / "manual.yaml", "--out", tmp_path / "out", "--cache", tmp_path / "cache")
    found = {entry["name"]: entry for entry in reversed(read(tmp_path / "out")["placements"])}
    assert found["bound"]["lower_bound"] <= found["simple"]["value"] == pytest.approx(8629.16, rel=1e-5)
    assert len(found["fewest"]["sensors"]) == 1 and "161" in found["fixed"]["sensors"]
    assert found["robust"]["value"] <= found["compromise"]["value"]
    assert found["compromise"]["statistics"]["mc"]["mean"] <= 30000
    assert found["detected"]["detected"] >= 0.75
    assert all(
        found[name]["value"] >= found["simple"]["value"] for name in ("aggregated", "worst-half", "imperfect")
    )


@pytest.mark.parametrize("page", ["README.md", "docs/study.md"])
def test_the_study_on_a_page_is_valid(tmp_path, page):
    (text,) = re.findall(r"```yaml\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    (tmp_path / "study.yaml").write_text(text)
    assert load_studies(tmp_path / "study.yaml")[0].incident_count == 236


def test_the_reference_names_every_key():
    def keys(rules):
        if isinstance(rules, dict):
            yield from rules.get("properties", ())
            for child in rules.values():
                yield from keys(child)

    text = (ROOT / "docs" / "study.md").read_text(encoding="utf-8")
    assert {key for key in keys(schema()) if not re.search(rf"`{key}`|\b{key}:", text)} == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}


def test_no_modules_import_each_other():
    graph = pytest.importorskip("grimp").build_graph("spotflow", cache_dir=None)
    TopologicalSorter(
        {name: graph.find_modules_directly_imported_by(name) - {name} for name in graph.modules}
    ).prepare()


def test_each_package_says_where_to_start():
    for path in (ROOT / "spotflow").rglob("__init__.py"):
        first = re.search(r"Start with `([\w/.]+)`", path.read_text(encoding="utf-8"))
        assert first and (path.parent / first[1]).is_file(), path
