"""What a run may use. None of it changes a result."""

from __future__ import annotations

import functools
import re
import subprocess
import threading
from dataclasses import dataclass, field
from typing import Any

from spotflow.errors import Fault, InputError
from spotflow.transport.engines import PLAN_MEMORY
from spotflow.workflow.progress import Progress


def bytes_of(size: str | None) -> int:
    """Read a memory budget such as `500MB`."""
    if size is None:
        return PLAN_MEMORY
    found = re.fullmatch(r"(\d{1,9}\.?\d*) *([kmgt])i?b?", str(size).strip().lower())
    if not found or not float(found[1]):
        raise InputError(Fault(f"'{size}' is not an amount of memory", hint="Write it like 500MB or 2GB."))
    return int(float(found[1]) * 1024 ** ("kmgt".index(found[2]) + 1))


@dataclass(frozen=True)
class Resources:
    cores: int | None = None
    """None for all of them."""
    memory: int = PLAN_MEMORY
    progress: Progress = field(default_factory=Progress)
    cluster: Any = None
    """The Dask client, if there is one."""
    stop: threading.Event = field(default_factory=threading.Event)
    """Set by the first Ctrl-C during a solve."""
    compiler: subprocess.Popen[bytes] | None = None
    """The process that compiles the solvers meanwhile, if there is one."""

    @functools.cached_property
    def jobs(self) -> int:
        if self.cores:
            return self.cores
        import joblib

        return int(joblib.cpu_count())

    def announce_compiling(self, kernels: str) -> None:
        """Say so if these kernels have yet to be compiled: `linear`, `epanet` or `place`.

        If another process is compiling them, wait for it.
        """
        from spotflow.kernels.cache import is_compiled

        if not is_compiled(kernels):
            part = "the solvers" if kernels == "place" else "the simulation"
            self.progress.say_once(f"Compiling {part} for this machine. This happens once.")
        while kernels == "place" and self.compiler and self.compiler.poll() is None:
            if self.stop.wait(0.02):
                break
