import subprocess
import sys

import psutil
import pytest

from tests.kit import ROOT, survivors, wait_for

SOLVING = """
import pathlib, subprocess, sys
solver = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(120)"])
pathlib.Path("solving").touch()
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
        family = [p for p in psutil.Process(parent.pid).children(recursive=True) if "python" in p.name()]
        family = [process for process in family if PARENT not in process.cmdline()]  # not a venv's launcher
        assert len(family) >= 2
        if how == "the block ends":
            parent.stdin.write(b"\n")
            parent.stdin.flush()
        else:
            parent.kill()
        wait_for(lambda: not survivors(family), 30)
