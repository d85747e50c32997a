import sys
import threading
import time
from unittest import mock

import numpy as np
import pytest

from spotflow.data.arrays import LANES
from spotflow.impacts.traces import Traces
from spotflow.network.hydraulics import Hydraulics
from spotflow.workflow.cache.store import Store
from spotflow.workflow.pools.local import in_processes
from spotflow.workflow.steps.sweeps import deal
from tests.kit import HEALTH, cli, out_of, outputs, read, run, write_study
from tests.transport.models import town

ENSEMBLE = {"ensembles.daily.health": HEALTH, "placements": None}
CONDITIONS = {
    "dull": {"ensembles.daily.detection_limit": 0.05},
    "harmless": {"ensembles.daily.harm_threshold": 0.05},
    "sipping": {"ensembles.daily.health.ingestion_type": "fixed5"},
    "late": {"ensembles.daily.incidents.0.start": ["6h", "9h"]},
    # More strengths than one sweep tallies.
    **{f"times{n}": {"ensembles.daily.incidents.0.strength": 100 * 3.3**n} for n in range(1, 10)},
}


def stored_traces(folder, changes):
    """The bytes of each trace that a study leaves in an empty cache, by its context and incident."""
    run(write_study(folder, ENSEMBLE | changes), "--cache", folder / "cache")
    store, found = Store(folder / "cache"), {}
    for group in (folder / "cache" / "simulate").iterdir():
        for entry in store.under(f"simulate/{group.name}").values():
            traces = Traces.from_arrays(entry.arrays())
            for at, incident in enumerate(entry.arrays()["incidents"]):
                arrays = traces.take(np.array([at])).arrays()
                found[group.name, incident] = {name: array.tobytes() for name, array in arrays.items()}
    return found


@pytest.mark.slow
def test_a_condition_has_the_traces_of_a_study_with_its_values_whatever_shares_its_sweep(tmp_path):
    together = stored_traces(tmp_path / "all", {"conditions": CONDITIONS})
    alone = stored_traces(tmp_path / "base", {})
    for name, changes in CONDITIONS.items():
        alone |= stored_traces(tmp_path / name, changes)
    assert len(together) == 16 * 13 + 8
    assert together == alone
    few = stored_traces(tmp_path / "few", {"conditions": {n: CONDITIONS[n] for n in ("times9", "sipping")}})
    assert len(few) == 16 * 3 and few.items() <= together.items()


@pytest.mark.parametrize("size", [4, 16, 32, 256])
@pytest.mark.parametrize("count", [1, 31, 256, 257, 6484])
def test_dealing_keeps_each_incident_once_and_each_batch_whole(count, size):
    chunks = deal(np.arange(count), size)
    assert sorted(np.concatenate(chunks)) == list(range(count))
    assert max(map(len, chunks)) <= size
    for chunk in chunks:
        for batch in np.split(chunk, range(LANES, len(chunk), LANES)):
            assert (np.diff(batch) == 1).all()


def test_chunks_cost_much_the_same_though_the_order_ends_with_the_dear_incidents():
    costs = [(chunk > 4800).sum() for chunk in deal(np.arange(6400), 256)]
    assert max(costs) - min(costs) <= LANES


def test_ctrl_c_just_after_a_chunk_is_handed_over_is_quiet(monkeypatch):
    def chunks():
        yield 0, None
        time.sleep(0.5)
        yield 1, None
        raise KeyboardInterrupt

    crashes = []
    monkeypatch.setattr(threading, "excepthook", crashes.append)
    with pytest.raises(KeyboardInterrupt):
        list(in_processes(print, chunks(), 2, "the test"))
    assert not crashes


@pytest.mark.parametrize("memory", ["1GB", "10kB"])
def test_a_plan_made_beside_the_hydraulics_is_used_and_changes_no_byte(tmp_path, monkeypatch, memory):
    monkeypatch.setattr("tempfile.tempdir", str(scratch := tmp_path / "scratch"))
    scratch.mkdir()
    one, two = (write_study(tmp_path / name, {"ensembles.daily.decay.bulk": -1} | ENSEMBLE) for name in "ab")
    run(one)
    with mock.patch.object(Hydraulics, "periods", side_effect=AssertionError("planned again")):
        cli("run", two, "--jobs", 2, "--memory", memory)
    assert outputs(out_of(one)) == outputs(out_of(two))
    assert not any(scratch.iterdir())


def test_hydraulics_that_halt_are_reported_though_a_plan_was_under_way(tmp_path):
    (tmp_path / "town.inp").write_text(town("[OPTIONS]\nTrials 1\nUnbalanced Stop"))
    study, usual = write_study(tmp_path, {"network": {"file": "town.inp"}}), sys.getswitchinterval()
    assert "the hydraulics halted" in cli("run", study, "--jobs", 2, status=2)
    assert sys.getswitchinterval() == usual


def test_the_timings_lie_within_their_stage_and_are_of_this_run_alone(tmp_path):
    run(study := write_study(tmp_path, ENSEMBLE))
    record = read(out_of(study), "run.json")
    assert list(record["timings"]) == ["order", "plan", "sweep", "impact_files", "report"]
    (whole,) = (stage["seconds"] for stage in record["stages"] if stage["stage"] == "simulate")
    assert 0 < sum(record["timings"][work] for work in ("order", "plan", "sweep")) <= whole + 0.002
    run(study)
    assert list(read(out_of(study), "run.json")["timings"]) == ["impact_files", "report"]
