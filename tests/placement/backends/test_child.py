import subprocess
import sys

import psutil
import pytest

from tests.kit import ROOT, survivors, wait_for

SOLVING = """
import os, pathlib, subprocess, sys
solver = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(120)"])
pathlib.Path("pids").write_text(f"{os.getpid()} {solver.pid}")
os.rename("pids", "solving")
solver.wait()
"""
PARENT = f"""
import pathlib, sys
sys.path.insert(0, {str(ROOT)!r})
from spotflow.placement.backends.child import running
with running("solving_module", pathlib.Path("work").absolute()):
    sys.stdin.readline()
sys.stdin.readline()
"""


@pytest.mark.parametrize("how", ["the block ends", "the parent is killed"])
def test_a_child_and_its_solver_end_when(tmp_path, how):
    (tmp_path / "work").mkdir()
    (tmp_path / "solving_module.py").write_text(SOLVING)
    with subprocess.Popen([sys.executable, "-c", PARENT], cwd=tmp_path, stdin=subprocess.PIPE) as parent:
        wait_for((tmp_path / "solving").exists)
        family = [psutil.Process(int(pid)) for pid in (tmp_path / "solving").read_text().split()]
        assert survivors(family) == family
        if how == "the block ends":
            parent.stdin.write(b"\n")
            parent.stdin.flush()
        else:
            parent.kill()
        wait_for(lambda: not survivors(family), 30)
