"""The schemas follow the code, and every release's results still open."""

import json
import runpy

import pytest

from spotflow.results.json import read_results
from tests.kit import ROOT, cli, read, results_validator

# The BWSN example needs a model that is not shipped, and has a test of its own.
EXAMPLES = [path for path in sorted((ROOT / "studies").glob("*.yaml")) if path.stem != "bwsn"]
RELEASES = sorted((ROOT / "tests" / "results" / "released").glob("*.json"))


@pytest.mark.parametrize("name", ["study", "results"])
def test_the_schemas_are_what_the_code_generates(name):
    generated = runpy.run_path(str(ROOT / "schemas" / "generate.py"))[f"{name}_schema"]()
    stored = (ROOT / "schemas" / f"{name}.schema.json").read_text(encoding="utf-8")
    assert stored == generated, "Run: python schemas/generate.py"


@pytest.mark.slow
@pytest.mark.parametrize("study", EXAMPLES, ids=lambda path: path.stem)
def test_every_examples_results_fit_the_schema(tmp_path, study):
    """The city's examples keep their form with the incidents of a few nodes."""
    few = [
        "--set",
        "ensembles.*.incidents.*.nodes=[JUNCTION-10, JUNCTION-900]",
        "--set",
        "network.duration=24h",
    ]
    cli("run", study, "--out", tmp_path, "--cache", tmp_path / "cache", *few * study.stem.startswith("net6"))
    assert read(tmp_path)["placements"]


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_released_results_open(path):
    content = json.loads(path.read_text(encoding="utf-8"))
    results_validator().validate(content)
    sensors = [list(entry.sensors) for entry in read_results(path).designs]
    assert sensors == [entry["sensors"] for entry in content["placements"] + content["evaluations"]]
    assert "are the same" in cli("diff", path, path)


@pytest.mark.parametrize(
    ("key", "value"), [("sensors", "10"), ("value", "1"), ("status", "good"), ("name", None)]
)
def test_damaged_results_are_refused(tmp_path, key, value):
    content = json.loads(RELEASES[0].read_text(encoding="utf-8"))
    content["placements"][0][key] = value
    (path := tmp_path / "results.json").write_text(json.dumps(content))
    assert f"damaged: '{key}' cannot be" in " ".join(cli("diff", path, path, status=2).split())
