"""Any MIP solver that Pyomo can drive. It runs in a child process, which a stop can end at once."""

from __future__ import annotations

import json
import math
import subprocess
from contextlib import suppress
from typing import Any

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.errors import Fault, SpotflowError, did_you_mean
from spotflow.files import scratch_folder
from spotflow.placement.backends.child import LOG, running
from spotflow.placement.backends.program import Answer, LinearProgram
from spotflow.placement.problem import SolveOptions
from spotflow.placement.state.stopping import Watch

# Each solver's names for the relative gap and for the time limit in seconds.
_OPTIONS = {
    "cbc": ("ratioGap", "sec"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "glpk": ("mipgap", "tmlim"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "scip": ("limits/gap", "limits/time"),
}


def backend_faults(options: SolveOptions) -> list[Fault]:
    from spotflow.placement.backends.pyomo import is_installed

    name = options.backend
    if not is_installed(name):
        near = "" if name in _OPTIONS else did_you_mean(name, ["highs", *_OPTIONS])
        hint = near or "Install it so that Pyomo finds it, or leave the backend out to use HiGHS."
        return [Fault(f"the MIP backend '{name}' is not installed", hint=hint)]
    if options.gap and name not in _OPTIONS:
        return [
            Fault(f"a gap cannot be passed to '{name}'", hint=f"It can be to highs, {', '.join(_OPTIONS)}.")
        ]
    return []


class External:
    def __init__(self, model: LinearProgram, watch: Watch, name: str) -> None:
        self._model, self._watch, self._name = model, watch, name

    def relax(self) -> Answer:
        return self._answer(relax=True, gap=0.0)

    def solve(self, gap: float, start: Floats | None) -> Answer:
        return self._answer(relax=False, gap=min(gap, 1.0))

    def _answer(self, *, relax: bool, gap: float) -> Answer:
        self._watch.check()
        options: dict[str, float] = {}
        if self._name in _OPTIONS and not relax:
            gap_option, time_option = _OPTIONS[self._name]
            options[gap_option] = gap
            if math.isfinite(self._watch.remaining):  # early enough to hand back what it has
                options[time_option] = max(1, int(0.9 * self._watch.remaining) - 3)
        reply = self._call({"solver": self._name, "relax": relax, "options": options})
        if reply["infeasible"]:
            return Answer("infeasible", math.inf, [])
        points: list[Floats] = [np.array(reply["point"], dtype=np.float64)] if "point" in reply else []
        if not reply["solved"] or not points:
            self._watch.halted |= len(options) == 2
            return Answer("unfinished", -math.inf, points)
        value = float((self._model.cost * points[0]).sum())
        # A solver whose gap was not set stops at its own default, so only its own bound is trusted.
        bound = value - gap * abs(value) if options or relax else min(value, reply.get("bound", -math.inf))
        return Answer("solved", bound, points)

    def _call(self, request: dict[str, Any]) -> dict[str, Any]:
        with scratch_folder() as folder:
            self._model.save(folder / "model.npz")
            (folder / "request.json").write_text(json.dumps(request))
            with running("spotflow.placement.backends.pyomo", folder) as child:
                while child.poll() is None:
                    self._watch.check()
                    with suppress(subprocess.TimeoutExpired):
                        child.wait(0.05)
            if child.returncode:
                self._watch.check()  # what stops the run may have reached the child too
                last = (folder / LOG).read_text(errors="replace").strip().rpartition("\n")[2]
                raise SpotflowError(f"the MIP backend '{self._name}' failed: {last}")
            return json.loads((folder / "answer.json").read_text())
