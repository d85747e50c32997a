import threading

import numpy as np
import pytest

from spotflow.errors import InputError
from spotflow.formats.archive import open_archive
from spotflow.formats.erd.writer import ErdWriter
from spotflow.formats.tso.file import TsoWriter
from spotflow.network.geometry import Geometry
from spotflow.network.libraries import find_library
from spotflow.workflow.steps import archive
from tests.transport.models import HOUR, Model, builtin

LEGACY = pytest.param("legacy", marks=pytest.mark.skipif(not find_library("2.0"), reason="no EPANET 2.0"))


def simulate(writer, model, incidents, **room):
    done, geometry = [], Geometry(np.zeros((len(model.nodes), 2)), {})
    network = model.network, geometry, model.hydraulics
    archive.simulate_to_archive(writer, *network, incidents, model.name, done.append, **room)
    assert sum(done) == len(incidents)
    return [path.read_bytes() for path in writer.files]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["linear", LEGACY])
def test_any_number_of_jobs_gives_the_same_bytes(tmp_path, monkeypatch, engine):
    model = Model(builtin("Net3"), engine, duration=20 * HOUR, quality_step=900, report_step=HOUR)
    incidents, pools = model.quarterly().take(np.arange(0, 236, 3)), []
    alone = simulate(ErdWriter(tmp_path / "a"), model, incidents)
    monkeypatch.setattr(archive, "_WORTH_A_PROCESS", 1)
    name = "in_threads" if engine == "linear" else "in_processes"
    pool = getattr(archive, name)
    monkeypatch.setattr(archive, name, lambda *given: pools.append(given[2]) or pool(*given))
    assert simulate(ErdWriter(tmp_path / "a"), model, incidents, jobs=2, memory=1) == alone
    assert pools == [2]


def test_chunks_that_finish_early_wait_their_turn(tmp_path, monkeypatch):
    model, records, second = Model(builtin("Net3"), duration=20 * HOUR), archive._records, threading.Event()

    def first_last(engine, writer, shape, first, incidents):
        assert first != 0 or second.wait(60)
        if first == 128:  # so the one before it is done
            second.set()
        return records(engine, writer, shape, first, incidents)

    alone = simulate(TsoWriter(tmp_path / "a.tso"), model, model.quarterly())
    monkeypatch.setattr(archive, "_records", first_last)
    assert simulate(TsoWriter(tmp_path / "a.tso"), model, model.quarterly(), jobs=2) == alone
    assert len(list(open_archive(tmp_path / "a.tso"))) == 236


def test_a_workers_refusal_leaves_no_file(tmp_path):
    model = Model(builtin("Net1"))
    incidents = model.incidents(
        *[[("11", "MASS", 1, 0, HOUR)]] * 70, [("11", "FLOWPACED", 3e38, 0, HOUR)] * 2
    )
    with pytest.raises(InputError, match="incident 71 has a concentration"):
        simulate(ErdWriter(tmp_path / "a"), model, incidents, jobs=2)
    assert not list(tmp_path.iterdir())
