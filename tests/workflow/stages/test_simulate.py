import threading
import time

import numpy as np
import pytest

from spotflow.data.arrays import LANES
from spotflow.workflow.pools.local import in_processes
from spotflow.workflow.stages.sweeps import deal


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
        list(in_processes(None, chunks(), 2))
    assert not crashes
