"""Real processes, really killed."""

import os
import signal
import sys
from pathlib import Path

import psutil
import pytest
from filelock import FileLock

from tests.kit import (
    cli,
    finish,
    litter,
    out_of,
    outputs,
    ran,
    read,
    run,
    small_chunks,
    start,
    wait_for,
    write_study,
)

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

SMALL_CHUNKS = small_chunks(4)
SLOW = {"network": {"builtin": "Net3", "duration": "48h", "engine": "epanet"}}


def killing_at(text, count):
    """Code that has the process killed as it is about to move such a file into place."""
    return f"""{SMALL_CHUNKS}
import os, pathlib
seen, real = [], pathlib.Path.replace
def replace(self, target):
    seen.extend([1] * ({text!r} in str(target)))
    if len(seen) == {count}:
        os.kill(os.getpid(), 9)
    return real(self, target)
pathlib.Path.replace = replace
"""


def undisturbed(folder, changes=None):
    study = write_study(folder, changes)
    run(study)
    return outputs(out_of(study))


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return undisturbed(tmp_path_factory.mktemp("calm"))


@pytest.fixture(scope="module")
def expected_slow(tmp_path_factory):
    return undisturbed(tmp_path_factory.mktemp("calm"), SLOW)


def group_members(process):
    members = []
    for other in psutil.process_iter(["status"]):
        try:
            if os.getpgid(other.pid) == process.pid and other.info["status"] != psutil.STATUS_ZOMBIE:
                members.append(other)
        except ProcessLookupError:
            continue
    return members


def chunks(folder):
    return list(folder.glob(".spotflow/simulate/*/*.entry"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "count", "left"),
    [
        ("/hydraulics/", 1, 16),
        ("/simulate/", 4, 4),
        ("/impacts/", 2, 0),
        ("/place/", 1, 0),
        ("staging/study_mc.impact", 1, 0),
        ("results/study/study_ec.impact", 1, 0),
    ],
)
def test_after_kill_9_the_next_run_resumes(tmp_path, expected, text, count, left):
    study = write_study(tmp_path)
    finish(start("run", study, "--jobs", 1, before=killing_at(text, count)), -signal.SIGKILL)
    run(study)
    assert read(out_of(study), "run.json")["incidents_simulated"] == left
    assert outputs(out_of(study)) == expected
    assert not litter(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(("how", "status"), [("ctrl-c", 130), ("kill parent", -9), ("kill worker", 1)])
def test_workers_end_with_the_run_and_finished_chunks_stay(tmp_path, expected_slow, how, status):
    study = write_study(tmp_path, SLOW)
    (tmp_path / "tmp").mkdir()
    process = start("run", study, "--jobs", 2, scratch=tmp_path / "tmp")
    wait_for(lambda: chunks(tmp_path))
    if how == "ctrl-c":
        os.killpg(process.pid, signal.SIGINT)
    elif how == "kill parent":
        process.kill()
    else:
        next(p for p in group_members(process) if "LokyProcess" in " ".join(p.cmdline())).kill()
    output = finish(process, status)
    assert how != "kill worker" or "a worker of the epanet engine died" in output
    wait_for(lambda: not group_members(process), 30)
    assert not list((tmp_path / "tmp").iterdir())
    assert how == "kill parent" or not litter(tmp_path)
    run(study)
    assert 0 < read(out_of(study), "run.json")["incidents_simulated"] < 118
    assert outputs(out_of(study)) == expected_slow


@pytest.mark.slow
@pytest.mark.parametrize("limit", [200, 5_000, 20_000, 1_000_000])
def test_after_a_full_disk_the_next_run_resumes(tmp_path, expected, limit):
    study = write_study(tmp_path)
    full = f"import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))"
    assert "Free some disk space" in finish(start("run", study, before=full), 1)
    assert not litter(tmp_path)
    run(study)
    assert outputs(out_of(study)) == expected


@pytest.mark.slow
def test_ctrl_c_keeps_the_best_placement_and_does_not_cache_it(tmp_path):
    study = write_study(tmp_path, {"placements.base.solvers": "grasp", "placements.base.starts": 10**9})
    marking = f"""
import pathlib
from spotflow.terminal import progress as terminal
seen = []
def best(self, value, bound, is_share=False):
    seen.append(value)
    if len(set(seen)) > 1:
        pathlib.Path({str(tmp_path / "improved")!r}).touch()
terminal._Bar.best = best
"""
    process = start("run", study, before=marking)
    wait_for((tmp_path / "improved").exists)
    os.killpg(process.pid, signal.SIGINT)
    assert "stopped before it finished" in finish(process, 130)
    (entry,) = read(out_of(study))["placements"]
    assert (entry["status"], entry["finished"]) == ("feasible", False)
    assert entry["sensors"] and entry["value"] < entry["baseline"]["ec"]["mean"]
    assert (out_of(study) / "base.grasp.sensors").exists()
    assert not list(tmp_path.glob(".spotflow/place/*")) + list(tmp_path.glob(".spotflow/evaluate/*"))


def test_a_solve_that_met_its_time_limit_runs_again(tmp_path):
    endless = {"solvers": "grasp", "starts": 10**9, "time_limit": "0.2s"}
    study = write_study(tmp_path, {f"placements.base.{key}": value for key, value in endless.items()})
    run(study)
    assert run(study) == {"place base.grasp", "evaluate base.grasp"}


@pytest.mark.slow
def test_two_runs_at_once_on_one_cache(tmp_path, expected):
    studies = [write_study(tmp_path / name) for name in "ab"]
    for process in [start("run", s, "--cache", tmp_path / "cache", before=SMALL_CHUNKS) for s in studies]:
        finish(process)
    assert [outputs(out_of(study)) for study in studies] == [expected, expected]
    assert not litter(tmp_path)


@pytest.mark.slow
def test_two_runs_on_one_output_folder_take_turns(tmp_path, expected):
    study = write_study(tmp_path)
    out_of(study).mkdir(parents=True)
    with FileLock(out_of(study) / ".spotflow-lock"):
        processes = [start("run", study) for _ in range(2)]
        assert all("Waiting for it to finish" in process.stdout.readline() for process in processes)
        assert not outputs(out_of(study))
    for process in processes:
        finish(process)
    assert outputs(out_of(study)) == expected
    assert ran(out_of(study)) == set()


@pytest.mark.parametrize("change", [{"placements.base.bounds.ns": 1}, {"name": "other"}, {}])
def test_at_every_rename_a_folder_with_results_json_is_whole(tmp_path, monkeypatch, change):
    """A kill leaves the folder as it is between two renames."""
    out = tmp_path / "out"
    cli("run", write_study(tmp_path), "--out", out)
    (out / "study_ec.impact").write_text("edited")
    states = [outputs(out)]
    replace = Path.replace

    def watched(path, target):
        moved = replace(path, target)
        states.append({name: data for name, data in outputs(out).items() if not name.startswith(".")})
        return moved

    monkeypatch.setattr(Path, "replace", watched)
    cli("run", write_study(tmp_path, change), "--out", out)
    whole = [state for state in states if "results.json" in state]
    assert len(whole) < len(states) and all(state in (states[0], states[-1]) for state in whole)
