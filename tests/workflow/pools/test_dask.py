"""A real scheduler and real workers, on loopback."""

import contextlib
import errno
import json
import os
import socket
import subprocess
import sys
import time

import pytest
from distributed import Client

from spotflow.errors import SpotflowError
from spotflow.workflow.pools.dask import connect, on_cluster
from tests.kit import cli, finish, out_of, outputs, run, small_chunks, start, wait_for, write_study

MANY = {"ensembles.daily.incidents.0.start": {"from": "0h", "to": "23h", "every": "10min"}}
SMALL_CHUNKS = small_chunks(32)


@contextlib.contextmanager
def started(tmp_path_factory, count):
    """The address, a client, and the processes: so many workers of one thread, and last the scheduler."""
    with contextlib.ExitStack() as stack:

        def dask(*arguments):
            """Each process has a folder of its own, so nothing can pass between them on disk."""
            command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
            folder = tmp_path_factory.mktemp("dask")
            process = subprocess.Popen(
                command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        file = tmp_path_factory.mktemp("dask") / "scheduler.json"
        scheduler = dask(
            "scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file
        )
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        options = ("--nthreads", "1", "--no-nanny", "--dashboard-address", "127.0.0.1:0")
        workers = [dask("worker", address, *options) for _ in range(count)]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(count, timeout=120)
        yield address, client, [*workers, scheduler]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with started(tmp_path_factory, 2) as parts:
        yield parts


@pytest.fixture(scope="module")
def lone(tmp_path_factory):
    with started(tmp_path_factory, 1) as parts:
        yield parts


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    study = write_study(tmp_path_factory.mktemp("local"), MANY)
    run(study)
    return outputs(out_of(study))


@pytest.mark.slow
def test_conditions_give_the_same_bytes_on_a_cluster(tmp_path, cluster):
    conditions = {
        "dull": {"ensembles.*.detection_limit": 0.1},
        "noisy": {"network.demand.noise": 0.2, "samples": 2},
    }
    here, there = (write_study(tmp_path / name, {"conditions": conditions}) for name in ("here", "there"))
    run(here)
    cli("run", there, "--scheduler", cluster[0])
    assert outputs(out_of(there)) == outputs(out_of(here))


@pytest.mark.slow
def test_a_cluster_gives_the_same_bytes_and_builds_each_plan_once(tmp_path, cluster, expected):
    address, client, _ = cluster
    built = (
        "__import__('spotflow.workflow.pools.engines').workflow.pools.engines.WORKER_ENGINES.engines_built"
    )
    before = client.run(eval, built, {})
    study = write_study(tmp_path, MANY)
    finish(start("run", study, "--scheduler", address, before=SMALL_CHUNKS))
    assert outputs(out_of(study)) == expected
    assert [count - before[worker] for worker, count in client.run(eval, built, {}).items()] == [1, 1]


@pytest.mark.slow
def test_another_version_is_refused(tmp_path, cluster):
    other = "import spotflow.version\nspotflow.version.__version__ = '9.9'"
    output = finish(start("run", write_study(tmp_path), "--scheduler", cluster[0], before=other), 1)
    assert "version mismatch: spotflow is" in output and "but 9.9" in output


@pytest.mark.slow
def test_nothing_is_lost_with_a_worker(tmp_path, cluster, expected):
    address, client, workers = cluster
    # Slowed down, so that the worker dies with chunks in hand.
    slowing = (
        "from spotflow.workflow.pools.engines import EngineCache\nimport time\nreal = EngineCache.trace\n"
        "EngineCache.trace = lambda *arguments: time.sleep(0.1) or real(*arguments)"
    )
    client.run(exec, slowing, {})
    study = write_study(tmp_path, MANY)
    process = start("run", study, "--scheduler", address, before=SMALL_CHUNKS)
    done = wait_for(lambda: list(tmp_path.glob(".spotflow/simulate/*/*.entry")))
    workers[0].kill()
    assert len(done) < 30
    finish(process)
    assert outputs(out_of(study)) == expected


@pytest.mark.slow
def test_one_worker_of_one_thread_does_the_work(lone):
    _, client, _ = lone
    [worker] = client.run(os.getpid).values()
    assert sorted(on_cluster(os.getpid, [()] * 5, client)) == [(number, worker) for number in range(5)]


def test_a_tasks_own_error_is_not_taken_for_a_lost_worker(lone, tmp_path):
    _, client, _ = lone
    with pytest.raises(SpotflowError, match=rf"a worker on .+ failed: \[Errno {errno.ENOENT}\] .*absent"):
        list(on_cluster(open, [(tmp_path / "absent",)], client))
    with pytest.raises(ValueError, match="many"):
        list(on_cluster(int, [("many",)], client))


def test_an_error_in_making_a_task_is_not_taken_for_a_lost_worker(lone, tmp_path):
    tasks = ((path.read_text(),) for path in [tmp_path / "absent"])
    with pytest.raises(FileNotFoundError):
        list(on_cluster(int, tasks, lone[1]))


@pytest.mark.slow
@pytest.mark.parametrize("lost", [0, 1], ids=["the last worker", "the scheduler"])
def test_a_real_loss_is_reported(tmp_path_factory, lost):
    with started(tmp_path_factory, 1) as (address, _, processes), connect(address) as client:
        shared = 0.05
        finished = on_cluster(time.sleep, [(shared,)] * 1000, client, [shared])
        next(finished)
        processes[lost].kill()
        with pytest.raises(SpotflowError, match="lost its workers or its scheduler"):
            list(finished)


@pytest.mark.slow
def test_an_unreachable_scheduler_is_a_clear_error(tmp_path):
    study = write_study(tmp_path)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert f"no Dask scheduler answered at {address}" in finish(
            start("run", study, "--scheduler", address), 1
        )
    assert "Write tcp://HOST:PORT" in cli("run", study, "--scheduler", "cluster", status=2)
