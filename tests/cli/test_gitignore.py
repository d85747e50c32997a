import shutil
import subprocess

import pytest

from spotflow.cli.gitignore import PATTERNS, ignore_outputs
from tests import kit


@pytest.mark.parametrize(
    ("old", "end"),
    [
        (b"", b"\n"),
        (b"*.bak", b"\n"),
        (b"\xef\xbb\xbf.spotflow\r\ncaf\xe9\r\n", b"\r\n"),
        (b"*.log\n!keep.log\n", b"\n"),
    ],
)
def test_no_line_is_lost_or_repeated(tmp_path, old, end):
    path = tmp_path / ".gitignore"
    path.write_bytes(old)
    assert ignore_outputs(tmp_path)
    new = path.read_bytes()
    assert old in new and new.endswith(end) and new.count(b"\n") == new.count(end)
    lines = [line.removeprefix(b"\xef\xbb\xbf").strip(b"/") for line in new.split(end) if line]
    assert len(set(lines)) == len(lines) and {each.encode().strip(b"/") for each in PATTERNS} <= set(lines)
    assert (ignore_outputs(tmp_path), path.read_bytes()) == ([], new)


def test_a_file_that_git_cannot_read_is_left(tmp_path):
    (tmp_path / ".gitignore").write_text("*.bak\n", encoding="utf-16")
    assert "is not UTF-8" in ignore_outputs(tmp_path)[0]
    assert (tmp_path / ".gitignore").read_text(encoding="utf-16") == "*.bak\n"


@pytest.mark.skipif(not shutil.which("git"), reason="Git is not installed")
def test_git_takes_the_inputs_and_the_small_results(tmp_path):
    def git(*arguments):
        return subprocess.check_output(["git", *arguments], cwd=tmp_path, text=True).split()

    git("init", "-q")
    (tmp_path / ".gitignore").write_text("!/results/*/*_mc.impact\n")
    (tmp_path / "old_ec.impact").write_text("an input")
    kit.cli("init", "--out", tmp_path / "study.yaml")
    study = kit.write_study(tmp_path, {"outputs.tso": True, "placements.base.export": "lp"})
    kit.run(study)
    taken = set(git("ls-files", "--others", "--exclude-standard"))
    small = ("results.json", "provenance.json", "schedule.csv", "summary.html")
    kept = {".gitignore", "study.yaml", "study.schema.json", "old_ec.impact"}
    assert taken == kept | {f"results/study/{name}" for name in (*small, "study_mc.impact")}

    for name in taken:  # as in a fresh clone
        (tmp_path / "clone" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(tmp_path / name, tmp_path / "clone" / name)
    kit.run(tmp_path / "clone" / "study.yaml")
    assert kit.read(tmp_path / "clone/results/study") == kit.read(kit.out_of(study))
