import ntpath
import os
import sys
from pathlib import Path

import pytest

from spotflow import names
from tests.kit import finish, network_text, out_of, outputs, read, run, start, write_study


@pytest.mark.parametrize(
    ("text", "on_windows"),
    [
        ("con", "%63on"),
        ("AUX.mip.sensors", "%41UX.mip.sensors"),
        ("Com1 .nodemap", "%43om1 .nodemap"),
        ("etc.", "etc%2E"),
        ("a ", "a%20"),
        ("ns<=5: 10%", "ns%3C=5%3A 10%25"),
        *[(plain, plain) for plain in ("control", "aux_pumps", "a.con", "com10", "two words")],
    ],
)
def test_file_names(monkeypatch, text, on_windows):
    monkeypatch.setattr(names, "WINDOWS", False)
    assert names.file_name(text) == text
    monkeypatch.setattr(names, "WINDOWS", True)
    assert names.file_name(text) == on_windows


def test_commands_are_quoted_for_the_shell(monkeypatch):
    paths = [r"C:\a\b.yaml", "my town.yaml", "R&D.yaml", "it's $5.yaml"]
    monkeypatch.setattr(names, "WINDOWS", True)
    assert list(map(names.quoted, paths)) == [paths[0], '"my town.yaml"', '"R&D.yaml"', "'it''s $5.yaml'"]
    monkeypatch.setattr(names, "WINDOWS", False)
    assert names.quoted(paths[1]) == "'my town.yaml'"


def test_a_file_on_another_drive_keeps_its_whole_path(tmp_path, monkeypatch):
    assert names.relative_path(tmp_path / "a" / "b", tmp_path / "c") == "../a/b"
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", lambda *_, real=ntpath.relpath: real("D:/a", "C:/b"))
        assert Path(names.relative_path(tmp_path / "a", tmp_path)) == tmp_path / "a"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only there do file names depend on the locale")
def test_accented_names_give_the_same_files_in_an_ascii_locale(tmp_path, monkeypatch):
    changes = {
        "network.builtin": None,
        "network.file": "modèle.inp",
        "placements": {"côté": {"objective": "ec", "bounds": {"ns": 1}, "solvers": "greedy"}},
    }
    studies = [write_study(tmp_path / folder, changes, name="réseau.yaml") for folder in ("utf8", "àscii")]
    for study in studies:
        study.with_name("modèle.inp").write_text(network_text())
    arguments = "--set", "placements.côté.bounds.ns=2", "--only", "côté"
    run(studies[0], *arguments)
    for name, value in {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}.items():
        monkeypatch.setenv(name, value)
    for _ in range(2):  # the second must know the first's files as its own
        finish(start("run", studies[1], *arguments))
    assert outputs(out_of(studies[1])) == outputs(out_of(studies[0]))
    assert "côté.greedy.sensors" in read(out_of(studies[1]), ".spotflow-outputs.json")["files"]


def test_a_placement_may_be_renamed_in_letter_case_alone(tmp_path):
    """Windows and macOS take the two names for one file."""
    placement = {"objective": "ec", "bounds": {"ns": 1}, "solvers": "greedy"}
    for name in ("base", "Base"):
        run(study := write_study(tmp_path, {"name": "study", "placements": {name: placement}}))
        assert [path.name for path in out_of(study).glob("*.sensors")] == [f"{name}.greedy.sensors"]
