"""A study in a real Git repository."""

import hashlib
import json
import shutil
import subprocess

import pytest

import spotflow
from spotflow.cli.gitignore import ignore_outputs
from tests.kit import cli, network_text, out_of, read, run, write_study

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("git"), reason="Git is not installed")]

MORE = {
    "conditions.slow": {"impacts.response_time": "4h"},
    "variants.l\xe9ger": {"impacts.response_time": "1h"},
}


def git(folder, *arguments):
    settings = ("user.name=A", "user.email=a@example.org", "commit.gpgsign=false", "core.autocrlf=false")
    options = [part for setting in settings for part in ("-c", setting)]
    return subprocess.check_output(["git", *options, *arguments], cwd=folder, encoding="utf-8")


def commit(folder):
    git(folder, "add", "-A")
    git(folder, "commit", "-q", "-m", "Run the study")


@pytest.fixture
def study(tmp_path):
    """A committed study with its results, below the top of its repository."""
    path = write_study(tmp_path / "repo" / "the town", MORE)
    git(tmp_path / "repo", "init", "-q")
    ignore_outputs(path.parent)
    run(path)
    commit(path.parent)
    return path


def alter(folder, change):
    results = read(folder)
    change(results["placements"][0])
    (folder / "results.json").write_text(json.dumps(results), encoding="utf-8")


def test_a_rerun_with_an_empty_cache_changes_no_tracked_file(study, tmp_path):
    shutil.rmtree(study.parent / ".spotflow")
    assert run(study)
    assert git(study.parent, "status", "--porcelain") == ""
    git(tmp_path, "clone", "-q", "repo", "clone")
    assert run(tmp_path / "clone" / "the town" / "study.yaml")
    assert git(tmp_path / "clone", "status", "--porcelain") == ""


def test_outputs_that_a_pull_brings_are_spotflows_own(study):
    manifest = read(out_of(study), ".spotflow-outputs.json")
    del manifest["files"]["provenance.json"]
    (out_of(study) / ".spotflow-outputs.json").write_text(json.dumps(manifest), encoding="utf-8")
    run(study)


def test_a_provenance_file_of_the_users_is_not_replaced(tmp_path):
    (tmp_path / "provenance.json").write_text('{"versions": {"mine": 1}}')
    assert "did not write this file" in cli("run", write_study(tmp_path), "--out", tmp_path, status=2)


@pytest.mark.parametrize("backend", ["highs", "cbc", "glpk"])
def test_provenance_has_the_versions_and_the_inputs(tmp_path, backend):
    if backend != "highs" and not shutil.which({"glpk": "glpsol"}.get(backend, backend)):
        pytest.skip(f"{backend} is not installed")
    (tmp_path / "town.inp").write_text(network_text())
    own = {"network.builtin": None, "network.file": "town.inp", "placements.base.backend": backend}
    run(study := write_study(tmp_path, own))
    found = read(out_of(study), "provenance.json")
    assert found["inputs"] == {"town.inp": hashlib.sha256((tmp_path / "town.inp").read_bytes()).hexdigest()}
    assert found["versions"].keys() == {"spotflow", "epanet", "wntr", "highspy", backend} - {"highs"}
    assert found["versions"]["spotflow"] == spotflow.__version__
    assert all(version[0].isdigit() for version in found["versions"].values())


def test_a_small_edit_gives_a_short_diff(study):
    run(write_study(study.parent, MORE | {"impacts.response_time": "2h"}))
    changes = [
        line.split("\t")
        for line in git(study.parent, "diff", "--numstat", "--", ":!*/variants/*").splitlines()
    ]
    assert [name.rpartition("/")[2] for *_, name in changes] == [
        "results.json",
        "schedule.csv",
        "summary.html",
        "study.yaml",
    ]
    assert sum(int(added) for added, *_ in changes) < 25
    sensors = json.dumps(read(out_of(study))["placements"][0]["sensors"])
    assert f'      "sensors": {sensors},' in (out_of(study) / "results.json").read_text("utf-8").splitlines()


def test_a_revision_is_compared_with_the_disk(study, monkeypatch):
    assert cli("diff", "--rev", "HEAD", study, "--exit-code").count("are the same") == 2
    write_study(study.parent, MORE | {"placements.base.bounds.ns": 1})
    assert "its results are out of date" in cli("diff", "--rev", "HEAD", study)
    run(study)
    monkeypatch.setenv("GIT_DIR", ".git")  # as in a hook
    for path in (study, out_of(study), out_of(study) / "results.json"):
        printed = cli("diff", "--rev", "HEAD", path)
        assert "placements.base.bounds.ns: 2 -> 1" in printed and "sensors removed" in printed
        assert ("Variant l\xe9ger" in printed) == (path.suffix != ".json")
        assert "base.mip: sensors" in cli(
            "diff", "--rev", "HEAD", path, "--exit-code", "--tolerance", 99, status=4
        )
    monkeypatch.delenv("GIT_DIR")
    commit(study.parent)
    cli("diff", "--rev", "HEAD", study, "--exit-code")
    cli("diff", "--rev", "HEAD~1", study, "--exit-code", status=4)


@pytest.mark.parametrize("name", ["ec mean", "ec tce in slow"])
def test_the_tolerance_is_a_share_of_the_earlier_value(study, name):
    def raise_it(entry):
        there = entry["conditions"]["slow"] if "slow" in name else entry
        there["statistics"]["ec"][name.split()[1]] *= 1.02

    alter(out_of(study), raise_it)
    command = ("diff", "--rev", "HEAD", out_of(study))
    cli(*command, "--tolerance", 0.01)
    assert cli(*command, "--exit-code", status=4).endswith(f"tolerance of 0%:\n  base.mip: {name}\n")
    cli(*command, "--exit-code", "--tolerance", 0.0199, status=4)
    assert cli(*command, "--exit-code", "--tolerance", 0.02).endswith("tolerance of 2%: nothing.\n")


def test_a_setting_alone_passes_but_a_lost_design_or_variant_does_not(study):
    command = ("diff", "--rev", "HEAD", study, "--exit-code")
    run(write_study(study.parent, MORE | {"outputs.incidents": [1]}))
    assert "outputs.incidents: (not set) -> [1]" in cli(*command)
    run(write_study(study.parent, MORE | {"evaluations.old.sensors": ["10"]}))
    assert "old (evaluated): only in B" in cli(*command, status=4)
    run(write_study(study.parent, MORE | {"variants": None}))
    assert "variant l\xe9ger: only in A" in cli(*command, status=4)


def test_what_cannot_be_compared_is_explained(study, tmp_path, monkeypatch):
    out = out_of(study)
    for revision in ("nowhere", "", "--output=written", "^HEAD", "HEAD..HEAD"):
        assert f"Git knows no revision '{revision}'" in cli("diff", f"--rev={revision}", out, status=2)
    assert git(study.parent, "status", "--porcelain", "--", ".") == ""
    other = write_study(study.parent, name="other.yaml")
    assert "Run the study first" in cli("diff", "--rev", "HEAD", other, status=2)
    run(other)
    assert "revision 'HEAD' does not have this file" in cli("diff", "--rev", "HEAD", other, status=2)
    monkeypatch.setenv("GIT_CEILING_DIRECTORIES", str(tmp_path))
    assert "Git says" in cli("diff", "--rev", "HEAD", shutil.copytree(out, tmp_path / "loose"), status=2)
    for arguments in ([out], [out, out, "--rev", "HEAD"]):
        assert "Give two results" in cli("diff", *arguments, status=2)
    for tolerance in ("-1", "nan"):
        assert "must be a share" in cli("diff", out, out, "--tolerance", tolerance, status=2)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "--rev needs Git" in cli("diff", "--rev", "HEAD", out, status=2)
