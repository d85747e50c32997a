"""A child process that never hears Ctrl-C, and that ends with all its own children when its parent does."""

from __future__ import annotations

import ctypes
import os
import runpy
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LOG = "log"


@contextmanager
def running(module: str, folder: Path) -> Iterator[subprocess.Popen[bytes]]:
    """Run `python -m module folder` for at most as long as the block. It prints to `LOG` in the folder."""
    flags = 0
    if sys.platform == "win32":  # where there are no sessions
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    with (
        (folder / LOG).open("wb") as log,
        subprocess.Popen(
            [sys.executable, "-u", "-m", __name__, module, str(folder)],  # a kill would lose a buffer
            stdin=subprocess.PIPE,  # never written to: it closes when this process dies
            stdout=log,
            stderr=log,
            env=os.environ | {"TMPDIR": str(folder)},
            start_new_session=True,
            creationflags=flags,
        ) as child,
    ):
        try:
            yield child
        finally:
            if child.poll() is None:
                _kill_group(child.pid)
                child.kill()


def _kill_group(leader: int) -> None:
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):  # macOS denies it if all are dead already
            os.killpg(leader, signal.SIGKILL)


def _own_a_job() -> None:
    """Windows has no group to kill. It ends the processes of a job when the job's one handle closes."""
    if sys.platform == "win32":
        kernel, handle = ctypes.WinDLL("kernel32"), ctypes.c_void_p
        kernel.CreateJobObjectW.restype = handle
        job, this_process = handle(kernel.CreateJobObjectW(None, None)), handle(-1)
        limits = (ctypes.c_uint32 * 36)()  # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, which is class 9
        limits[4] = 0x2000  # LimitFlags: JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE
        kernel.SetInformationJobObject(job, 9, limits, ctypes.sizeof(limits))
        kernel.AssignProcessToJobObject(job, this_process)


def _follow_parent(lifeline: int, folder: str) -> None:
    os.read(lifeline, 1)
    shutil.rmtree(folder, ignore_errors=True)
    _kill_group(os.getpid())
    os._exit(1)


def _main(module: str, folder: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _own_a_job()
    # On Windows, a read that waits on standard input blocks whatever else touches it, such as an import.
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_follow_parent, args=(lifeline, folder), daemon=True).start()
    sys.argv = [module, folder]
    runpy.run_module(module, run_name="__main__")


if __name__ == "__main__":
    _main(*sys.argv[1:])
