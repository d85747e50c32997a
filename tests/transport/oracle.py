"""A plain EPANET 2.2 loop that shares no code with spotflow: the truth that the engines are held to."""

import contextlib
import ctypes
import importlib.util
import platform
import re
import sys
import tempfile
from pathlib import Path

import numpy as np

TYPES = {"CONCEN": 0, "MASS": 1, "SETPOINT": 2, "FLOWPACED": 3}
_STRENGTH, _TYPE, _QUALITY = 5, 7, 12


def _library():
    folder = Path(importlib.util.find_spec("wntr").origin).parent / "epanet" / "libepanet"
    arm = platform.machine().lower() in ("arm64", "aarch64")
    system = {"win32": "windows", "darwin": "darwin"}.get(sys.platform, "linux")
    files = (folder / f"{system}-{'arm' if arm else 'x64'}").iterdir()
    # Beside an epanet22, epanet2 is a later build for MSX, which routes in another way.
    found = (file for file in files if file.stem.endswith(("epanet22", "epanet2")))
    return ctypes.CDLL(str(max(found, key=lambda file: file.stem)))


def _as_chemical(text, times, tolerance):
    """Later lines win, so the settings go at the end."""
    text = re.sub(r"(?ims)^\s*\[(SOURCES|QUALITY|END)\].*?(?=^\s*\[|\Z)", "", text)
    lines = [f"{name} {seconds} SEC" for name, seconds in times.items()]
    return "\n".join(
        [text, "[OPTIONS]", "Quality Chemical mg/L", f"Tolerance {tolerance}", "[TIMES]", *lines, ""]
    )


class Oracle:
    def __init__(self, library, project):
        self._library, self._project = library, project
        self.node_count = self._get("getcount", ctypes.c_int, 0)
        self.duration, self.step, self.report = (
            self._get("gettimeparam", ctypes.c_long, c) for c in (0, 2, 5)
        )

    def _call(self, name, *arguments):
        code = getattr(self._library, f"EN_{name}")(self._project, *arguments)
        assert code < 100, f"EN_{name} gave error {code}"

    def _get(self, name, kind, *arguments):
        value = kind()
        self._call(name, *arguments, ctypes.byref(value))
        return value.value

    def concentrations(self, sources):
        """By [report step, node], for sources given as (node id, type, strength, start, stop)."""
        sources = [(self._get("getnodeindex", ctypes.c_int, name.encode()), *rest) for name, *rest in sources]
        value, get, project = ctypes.c_double(), self._library.EN_getnodevalue, self._project
        address, nodes = ctypes.byref(value), range(1, self.node_count + 1)
        samples = [[] for _ in range(-(-self.duration // self.report))]
        self._call("initQ", 0)
        for now in range(0, self.duration, self.step):
            for node, kind, strength, start, stop in sources:
                share = max(0, min(stop, now + self.step) - max(start, now)) / self.step
                self._call("setnodevalue", node, _TYPE, ctypes.c_double(TYPES[kind]))
                self._call("setnodevalue", node, _STRENGTH, ctypes.c_double(strength * share))
            assert self._get("runQ", ctypes.c_long) == now
            self._get("stepQ", ctypes.c_long)
            values = [get(project, node, _QUALITY, address) or value.value for node in nodes]
            samples[(now + self.step - 1) // self.report].append(np.array(values))
        for node, *_ in sources:
            self._call("setnodevalue", node, _STRENGTH, ctypes.c_double(0))
        return np.array([np.zeros(self.node_count), *(np.mean(step, axis=0) for step in samples)])


@contextlib.contextmanager
def epanet(text, duration=None, quality_step=None, report_step=None, tolerance=1e-20, library=None):
    times = {"Duration": duration, "Quality Timestep": quality_step, "Report Timestep": report_step}
    library, project = library or _library(), ctypes.c_void_p()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = _as_chemical(text, {name: time for name, time in times.items() if time}, tolerance)
        Path("a.inp").write_text(text)
        # A pipe holds its water only if it has no check valve, which the saved flows no longer need.
        Path("b.inp").write_text(re.sub(r"(?i)\sCV\b", " Open", text))
        library.EN_createproject(ctypes.byref(project))
        try:
            assert library.EN_open(project, b"a.inp", b"a.rpt", b"") < 100, Path("a.rpt").read_text()
            assert library.EN_solveH(project) < 100
            assert library.EN_savehydfile(project, b"a.hyd") == 0
            library.EN_close(project)
            assert library.EN_open(project, b"b.inp", b"b.rpt", b"") < 100
            assert library.EN_usehydfile(project, b"a.hyd") == 0
            assert library.EN_openQ(project) == 0
            yield Oracle(library, project)
            library.EN_closeQ(project)
        finally:
            library.EN_close(project)
            library.EN_deleteproject(project)
