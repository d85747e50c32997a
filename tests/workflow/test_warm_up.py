"""The process that compiles the solvers while a first run simulates."""

import contextlib
import signal
import sys

import psutil
import pytest

from spotflow.workflow import warm_up
from tests.kit import finish, litter, out_of, outputs, run, start, survivors, wait_for, write_study

REPORT_COMPILING = """
from numba.core import event
class Listener(event.Listener):
    def on_start(self, event): print("compiles", event.data["dispatcher"].py_func.__module__)
    def on_end(self, event): pass
event.register("numba:compile", Listener())
"""


@pytest.mark.slow
def test_a_first_run_leaves_the_later_kernels_to_it(tmp_path, monkeypatch):
    run(usual := write_study(tmp_path / "usual"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    output = finish(start("run", study := write_study(tmp_path), "--jobs", 2, before=REPORT_COMPILING))
    assert "compiles spotflow.transport" in output
    assert "compiles spotflow.placement" not in output and "compiles spotflow.formats" not in output
    assert outputs(out_of(study)) == outputs(out_of(usual))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_it_ends_with_the_run(tmp_path, monkeypatch, name, status):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    (scratch := tmp_path / "scratch").mkdir()
    process = start("run", write_study(tmp_path), "--jobs", 2, scratch=scratch)
    children = wait_for(psutil.Process(process.pid).children)
    process.send_signal(getattr(signal, name))
    finish(process, status)
    wait_for(lambda: not survivors(children), 30)
    assert name == "SIGKILL" or not litter(scratch)


@pytest.mark.slow
@pytest.mark.parametrize(("jobs", "compiled", "starts"), [(1, False, 0), (2, True, 0), (2, False, 1)])
def test_it_starts_only_where_it_pays(tmp_path, monkeypatch, jobs, compiled, starts):
    started = []
    monkeypatch.setattr(warm_up, "is_compiled", lambda _: compiled)
    monkeypatch.setattr(warm_up, "running", lambda *given: contextlib.nullcontext(started.append(given)))
    for _ in ("fresh", "cached"):
        run(write_study(tmp_path), "--jobs", jobs)
    assert len(started) == starts
