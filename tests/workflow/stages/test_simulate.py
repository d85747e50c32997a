import threading
import time

import numpy as np
import pytest

from spotflow.data.arrays import LANES
from spotflow.impacts.traces import Traces
from spotflow.workflow.cache.store import Store
from spotflow.workflow.pools.local import in_processes
from spotflow.workflow.stages.sweeps import deal
from tests.kit import HEALTH, run, write_study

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
