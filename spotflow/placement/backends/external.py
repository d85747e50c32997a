"""Any MIP solver that Pyomo can drive. It runs in a child process, which a stop can end at once."""

from __future__ import annotations

import json
import math
import subprocess
import time
from contextlib import suppress
from typing import Any

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.errors import Fault, SpotflowError, did_you_mean
from spotflow.files import scratch_folder
from spotflow.placement.backends.child import LOG, running
from spotflow.placement.backends.logs import read_ending
from spotflow.placement.backends.program import Answer, LinearProgram
from spotflow.placement.problem import PROVED, SolveOptions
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
        reply, log = self._call(self._request(relax, gap))
        ending = read_ending(self._name, log)
        if reply is None:
            if relax:
                self._watch.halt()
            return Answer("unfinished", ending.bound, [])
        points: list[Floats] = [np.array(reply["point"], dtype=np.float64)] if "point" in reply else []
        if points and (reply["solved"] or ending.at_gap):
            value = float((self._model.cost * points[0]).sum())
            if relax or self._name in _OPTIONS:
                bound = value - (min(gap, PROVED / 10) if ending.complete else gap) * abs(value)
            else:  # it stopped at its own default gap, so only its own bound is trusted
                bound = reply.get("bound", -math.inf)
            return Answer("solved", min(value, max(bound, ending.bound)), points)
        # This comes first, as a solver that is cut short may call the model infeasible.
        if reply["timed_out"] or ending.timed_out:
            return Answer("timed_out", ending.bound, points)
        if reply["infeasible"] or ending.infeasible:
            return Answer("infeasible", math.inf, [])
        return Answer("failed", -math.inf, points)

    def _request(self, relax: bool, gap: float) -> dict[str, Any]:
        options: dict[str, float | str] = {}
        request = {"solver": self._name, "relax": relax, "options": options}
        if relax or self._name not in _OPTIONS:
            return request
        gap_option, time_option = _OPTIONS[self._name]
        options[gap_option] = gap
        if self._name == "cbc":
            options["timeMode"] = "elapsed"  # and not the processor's time, which falls behind
            if (self._model.cost * self._model.lower).sum() < 0:  # below 0, its gap is a share of the bound
                options[gap_option] = gap / (1 + gap)
        if math.isfinite(self._watch.remaining):
            request |= {"time_option": time_option, "deadline": time.time() + self._watch.remaining}
        return request

    def _call(self, request: dict[str, Any]) -> tuple[dict[str, Any] | None, str]:
        """The child's reply, or None if it had to be ended; and the solver's log so far."""
        with scratch_folder() as folder:
            self._model.save(folder / "model.npz")
            (folder / "request.json").write_text(json.dumps(request))
            with running("spotflow.placement.backends.pyomo", folder) as child:
                while child.poll() is None and not self._watch.due:
                    with suppress(subprocess.TimeoutExpired):
                        child.wait(0.05)
            log = (folder / LOG).read_text(errors="replace")
            if not child.returncode:
                return json.loads((folder / "answer.json").read_text()), log
            if self._watch.due:  # what stops the run may have reached the child too
                return None, log
            last = log.strip().rpartition("\n")[2]
            raise SpotflowError(f"the MIP backend '{self._name}' failed: {last}")
