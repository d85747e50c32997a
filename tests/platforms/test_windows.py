"""Runs under Windows' rules: the real ones there, and on Linux those that `as_windows` imitates."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.kit import (
    ROOT,
    finish,
    litter,
    out_of,
    outputs,
    read,
    run,
    start,
    survivors,
    wait_for,
    write_study,
)

pytestmark = pytest.mark.skipif(sys.platform == "darwin", reason="the imitation needs Linux's /proc")


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    run(study := write_study(tmp_path_factory.mktemp("plain")))
    return outputs(out_of(study))


@pytest.fixture(autouse=True)
def as_windows(monkeypatch):
    if sys.platform != "win32":
        folders = Path(__file__).with_name("as_windows"), ROOT
        monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, folders)))


def python(code, folder):
    """With spotflow's warnings as errors."""
    head = "import spotflow, warnings\nwarnings.simplefilter('error', spotflow.InputWarning)\n"
    done = subprocess.run([sys.executable, "-c", head + code], cwd=folder, capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout.decode()


def everything(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.name: path.read_bytes() for path in files if path.name != ".spotflow-lock"}


def test_the_traits_are_in_force(tmp_path):
    code = """
import mmap, os, pytest
with open("a", "w+b", 0) as file:
    file.write(b"text")
    mapped = mmap.mmap(file.fileno(), 4)
    assert file.tell() == 0
pytest.raises(PermissionError, os.remove, "a")
mapped.close()
os.remove("a")
"""
    python(code, tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_first_example(tmp_path):
    finish(start("run", ROOT / "studies" / "net3.yaml", "--out", tmp_path, "--cache", tmp_path / "cache"))
    base = read(tmp_path)["placements"][0]
    assert sorted(base["sensors"]) == ["113", "121", "163", "207", "237"]
    assert (base["status"], base["value"]) == ("optimal", pytest.approx(8629.16, abs=0.005))


@pytest.mark.slow
def test_a_run_and_a_forced_rerun_while_its_results_are_held(tmp_path, expected):
    study = write_study(tmp_path)
    code = """
import shutil
first = spotflow.run("study.yaml", jobs=1)
again = spotflow.run("study.yaml", jobs=1, force=True)
assert not again.stages.cached.any() and spotflow.run("study.yaml").stages.cached.all()
assert first.impacts.evaluate(["11"]).equals(again.impacts.evaluate(["11"]))
del first, again
shutil.rmtree(".spotflow")
"""
    python(code, tmp_path)
    assert outputs(out_of(study)) == expected
    assert not litter(tmp_path)


@pytest.mark.slow
def test_an_entry_in_use_is_neither_replaced_nor_pruned_in_silence(tmp_path):
    code = """
import numpy, pathlib, pytest
from spotflow.workflow.cache.prune import held_entries, prune
from spotflow.workflow.cache.store import Store
cache, name = pathlib.Path("cache"), "impacts/" + "a" * 32
with Store(cache) as store:
    store.put("place/" + "b" * 32, None)
    held = store.put(name, None, {"x": numpy.zeros(1)}).arrays()
with Store(cache, force=True) as store, pytest.warns(spotflow.InputWarning, match="a.entry is in use"):
    assert store.put(name, None, {"x": numpy.ones(1)}).arrays()["x"] == 1
with pytest.raises(spotflow.SpotflowError, match="except for what a program has open: " + name):
    prune(cache, held_entries(cache))
assert held["x"] == 0
"""
    python(code, tmp_path)
    assert [path.stem for path in tmp_path.rglob("*.entry")] == ["a" * 32]


@pytest.mark.slow
def test_ctrl_c_in_the_impacts_stage(tmp_path, expected):
    interrupting = """
import signal
from spotflow.impacts import assemble
assemble._impacts = lambda *_: signal.raise_signal(signal.SIGINT)
"""
    study = write_study(tmp_path)
    assert "interrupted: what had finished is kept" in finish(start("run", study, before=interrupting), 130)
    assert not litter(tmp_path) and not list(tmp_path.glob(".spotflow/impacts/*"))
    assert "simulate daily" not in run(study)
    assert outputs(out_of(study)) == expected


@pytest.mark.slow
@pytest.mark.parametrize("name", ["comparison.csv", "study_mc.impact"], ids=["replaced", "removed"])
def test_an_output_that_is_open_is_named_and_the_folder_stays_whole(tmp_path, name):
    run(study := write_study(tmp_path))
    before, held = everything(out_of(study)), out_of(study) / name
    write_study(tmp_path, {"impacts.measures": ["ec"], "placements.base.bounds.ns": 1})
    output = finish(start("run", study, before=f"excel = open({str(held)!r})"), 1)
    assert f"{held}: this file is open in a program, or is read-only\n    Close it" in output
    assert everything(out_of(study)) == before
    assert run(study) == set()
    assert len(read(out_of(study))["placements"][0]["sensors"]) == 1


@pytest.mark.slow
def test_files_that_belong_together_stay_so(tmp_path):
    code = """
import pathlib, pytest
from spotflow.files import together, write_text
a, b, new, stale = map(pathlib.Path, ["a", "b", "new", "stale"])
with b.open(), pytest.raises(spotflow.SpotflowError, match="^b: this file is open"), together() as batch:
    batch.remove(stale)
    for path in (new, a, b):
        write_text(path, "new")
"""
    for name in ("a", "b", "stale"):
        (tmp_path / name).write_text("old")
    python(code, tmp_path)
    assert everything(tmp_path) == dict.fromkeys(("a", "b", "stale"), b"old")


@pytest.mark.slow
def test_names_that_windows_reserves(tmp_path):
    aux = {"objective": "ec", "bounds": {"ns": 1}, "solvers": "greedy"}
    study = write_study(tmp_path, {"name": "con", "placements": {"aux": aux}, "variants": {"v2.": {}}})
    finish(start("run", study))
    out = tmp_path / "results" / "%63on"
    for folder in (out, out / "variants" / "v2%2E"):
        assert {"%63on.nodemap", "%63on_ec.impact", "%61ux.greedy.sensors"} <= set(outputs(folder))
    (out / ".spotflow-outputs.json").unlink()  # so that the names must be foreseen
    assert "Removed" not in finish(start("run", study))


@pytest.mark.slow
def test_workers_end_with_a_killed_run(tmp_path):
    study = write_study(tmp_path, {"network": {"builtin": "Net3", "duration": "48h", "engine": "epanet"}})
    (tmp_path / "tmp").mkdir()
    with start("run", study, "--jobs", 2, scratch=tmp_path / "tmp") as process:
        wait_for(lambda: list(tmp_path.glob(".spotflow/simulate/*/*.entry")))
        family = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    assert len(family) >= 2
    wait_for(lambda: not survivors(family), 30)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends Ctrl-C to a POSIX process group")
def test_ctrl_c_keeps_the_best_placement_of_an_external_backend(tmp_path, monkeypatch):
    """The solver is a script that never answers."""
    (tmp_path / "bin").mkdir()
    (solver := tmp_path / "bin" / "glpsol").write_text(
        f"#!/bin/sh\n[ $1 = --version ] && echo 'GLPSOL 5.0' && exit\ntouch '{tmp_path}/solving'; sleep 60"
    )
    solver.chmod(0o755)
    monkeypatch.setenv("PATH", f"{solver.parent}{os.pathsep}{os.environ['PATH']}")
    study = write_study(tmp_path, {"placements.base.backend": "glpk"})
    process = start("run", study)
    wait_for(lambda: (tmp_path / "solving").exists() or process.poll() is not None)
    os.killpg(process.pid, signal.SIGINT)
    finish(process, 130)
    (entry,) = read(out_of(study))["placements"]
    assert entry["sensors"] and not entry["finished"]
