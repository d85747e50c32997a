import errno
import os
import stat
import sys
from pathlib import Path

import numpy as np
import pytest

from spotflow.workflow.cache.keys import STAGES
from spotflow.workflow.cache.store import Store
from tests.kit import cli, out_of, outputs, read, run, write_study

DAMAGE = {
    "flipped": lambda data: data[:9] + bytes([data[9] ^ 1]) + data[10:],
    "cut": lambda data: data[: len(data) // 2],
    "empty": lambda data: b"",
}


def entries(folder):
    return {path: path.read_bytes() for path in sorted((folder / ".spotflow").rglob("*.entry"))}


def test_an_entry_reads_back(tmp_path):
    arrays = {
        "none": np.zeros(0),
        "grid": np.arange(6, dtype=np.uint16).reshape(2, 3).T,
        "flags": np.array([True]),
    }
    with Store(tmp_path) as store, store.writing("impacts/a") as draft:
        draft.facts = {"x": [1.5]}
        draft.allocate("late", 3, np.int32)[:] = 7
        for name, array in arrays.items():
            draft.add(name, array)
    entry = Store(tmp_path).get("impacts/a")
    assert entry.facts == {"x": [1.5]}
    expected = {"late": [7, 7, 7], **{name: array.tolist() for name, array in arrays.items()}}
    assert {name: array.tolist() for name, array in entry.arrays().items()} == expected


def test_an_entry_under_another_name_is_not_taken(tmp_path):
    with Store(tmp_path) as store:
        store.put("place/a", 1).path.rename(tmp_path / "place" / "b.entry")
    assert Store(tmp_path).get("place/b") is None


@pytest.mark.slow
@pytest.mark.parametrize("damage", DAMAGE)
def test_each_damaged_entry_is_noticed_and_recomputed(tmp_path, damage):
    study = write_study(tmp_path)
    run(study)
    expected = outputs(out_of(study))
    for path, data in entries(tmp_path).items():
        path.write_bytes(DAMAGE[damage](data))
        assert "its cache entry is damaged" in cli("run", study, "--dry-run")
        (stage,) = run(study)
        assert stage.split()[0] == path.relative_to(tmp_path).parts[1]
        assert outputs(out_of(study)) == expected
    assert run(study) == set()


@pytest.mark.parametrize("locked", ["", "place"])
def test_a_cache_that_cannot_be_written_is_still_read(tmp_path, monkeypatch, locked):
    run(write_study(tmp_path))
    before, folder = entries(tmp_path), tmp_path / ".spotflow" / locked

    # Permissions do not stop root, which tests often run as.
    def denying(real, target):
        def call(*arguments, **options):
            if Path(arguments[target]).is_relative_to(folder):
                raise OSError(errno.EROFS, "Read-only file system")
            return real(*arguments, **options)

        return call

    monkeypatch.setattr(Path, "mkdir", denying(Path.mkdir, 0))
    monkeypatch.setattr(Path, "replace", denying(Path.replace, 1))
    study = write_study(tmp_path, {"placements.base.bounds.ns": 1})
    assert "cannot be written, so new results are not kept" in cli("run", study)
    assert read(out_of(study), "run.json")["incidents_simulated"] == 0
    assert len(read(out_of(study))["placements"][0]["sensors"]) == 1
    assert all(not path.is_relative_to(folder) for path in entries(tmp_path).keys() - before.keys())


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
@pytest.mark.parametrize("name", [".spotflow", "results/study"])
def test_a_read_only_folder_is_no_fault_of_ours(tmp_path, name):
    run(study := write_study(tmp_path))
    (tmp_path / name).chmod(0o555)
    refused = name != ".spotflow" and not os.access(tmp_path / name, os.W_OK)
    output = cli("run", study, status=2 if refused else 0)
    assert ("cannot be written" if refused else "Report: ") in output


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_a_shared_cache_passes_its_permissions_on(tmp_path):
    cache = tmp_path / ".spotflow"
    cache.mkdir()
    cache.chmod(0o770)
    run(write_study(tmp_path))
    assert {stat.S_IMODE(path.stat().st_mode) for path in cache.rglob("*")} == {0o770, 0o660}


def test_pruning_keeps_what_the_named_studies_use(tmp_path):
    run(write_study(tmp_path, {"network.duration": "12h"}))
    unused = set(entries(tmp_path))
    kept = [
        write_study(tmp_path, {"variants.slow": {"impacts.response_time": "1h"}}),
        write_study(tmp_path, {"ensembles.daily.incidents.0.start": "3h"}, name="other.yaml"),
    ]
    for study in kept:
        run(study)
    every = set(entries(tmp_path))
    mine = tmp_path / ".spotflow" / "place" / "notes.txt"
    mine.write_text("mine")
    sizes = cli("cache", "--cache", tmp_path / ".spotflow")
    assert [line.split()[0] for line in sizes.splitlines()[2:]] == [*STAGES, "total"]
    assert f"Would remove {len(unused)} files" in cli("cache", *kept, "--prune", "--dry-run")
    with Store(tmp_path / ".spotflow"):
        assert "a run is using the cache" in cli("cache", *kept, "--prune", status=1)
    assert set(entries(tmp_path)) == every
    cli("cache", *kept, "--prune")
    assert set(entries(tmp_path)) == every - unused
    assert mine.exists()
    assert all("would run  " not in cli("run", study, "--dry-run") for study in kept)
    assert "needs the studies" in cli("cache", "--prune", status=2)
