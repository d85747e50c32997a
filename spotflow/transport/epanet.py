"""The `epanet` and `legacy` engines: one EPANET quality run for each incident."""

from __future__ import annotations

import ctypes
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import Incidents, SourceType
from spotflow.impacts.collect import Series, trace_series
from spotflow.impacts.exposure import Exposure
from spotflow.impacts.traces import Traces, Views
from spotflow.kernels.decorators import tight
from spotflow.network.binding import Project, open_project
from spotflow.network.hydraulics import Hydraulics, drawn_by_consumers, write_hydraulics_file
from spotflow.network.network import STAGNANT, Network, NodeKind
from spotflow.network.releases import for_legacy
from spotflow.transport.injection import Outlets, one_source, source_strengths
from spotflow.transport.schedule import cut_steps, quality_steps
from spotflow.transport.standin import stand_in

_SOURCE_STRENGTH, _SOURCE_TYPE, _QUALITY, _QUALITY_STEP = 5, 7, 12, 2
# EPANET 2.2 leaves a reservoir at its last value when its source goes to 0. So the source is
# turned down to a trace instead, and anything near that trace is read as 0.
# So is what the tolerance of `without_merging` still smears.
_TRACE, _NEAR_TRACE = 1e-250, 1e-200


@tight
def _read_2_2(get: Any, project: int, values: Floats) -> None:
    """Every node's concentration. A Python loop would take ten times as long as the simulation."""
    for node in range(len(values)):
        get(project, node + 1, _QUALITY, values.ctypes.data + node * values.itemsize)


@tight
def _read_2_0(get: Any, values: Floats) -> None:
    for node in range(len(values)):
        get(node + 1, _QUALITY, values.ctypes.data + node * values.itemsize)


class EpanetEngine:
    """The library keeps global state, so parallel runs need a process each."""

    def __init__(self, network: Network, hydraulics: Hydraulics, *, legacy: bool) -> None:
        self.network, self.legacy = network, legacy
        self._outlets = Outlets.of(network, hydraulics)
        inp, self._hydraulics = (
            (for_legacy(network.inp), hydraulics) if legacy else stand_in(network, hydraulics)
        )
        self._text, self._release = inp.text(), inp.release
        self._quality_steps = quality_steps(network.times)
        # TEVA-SPOT reads the concentrations only at the ends of whole quality steps.
        self._steps = cut_steps(network.times, hydraulics.times[: 1 if legacy else None])
        self._drawn = drawn_by_consumers(network, hydraulics)

    def close(self) -> None:
        """Nothing outlives a call."""

    def trace(self, incidents: Incidents, exposure: Exposure, views: Views) -> list[Traces]:
        return trace_series(exposure, views, incidents, self.network.times.report_step, self.runs(incidents))

    def series(self, incidents: Incidents) -> Iterator[tuple[Ints, Floats]]:
        return (run[:2] for run in self.runs(incidents))

    def runs(self, incidents: Incidents) -> Iterator[Series]:
        # A project changes the working directory, so none stays open while the caller has control.
        size = max(1, min(32, 7_000_000 // (len(self.network.nodes) * int(self._steps.report[-1]))))
        for start in range(0, len(incidents), size):
            with open_project(self._text, self._release) as project:
                write_hydraulics_file(self._hydraulics, Path("model.hyd"))
                project.call("usehydfile", b"model.hyd")
                project.call("openQ")
                try:
                    group = range(start, min(start + size, len(incidents)))
                    results = [self._run(project, incidents.take(np.array([index]))) for index in group]
                finally:
                    project.call("closeQ")
            yield from results

    def _run(self, project: Project, incident: Incidents) -> Series:
        steps = self._steps
        means, mass, sips = np.zeros((3, steps.report[-1] + 1, len(self.network.nodes)))
        reports = self._quality_steps.report[steps.quality_step].tolist()
        for step, values in enumerate(self._concentrations(project, incident)):
            means[reports[step]] += steps.weight[step] * values
            if not self.legacy:
                mass[reports[step]] += values * self._drawn[steps.solution[step]] * steps.litres[step]
            if steps.drinks[step]:
                sips[reports[step]] += values * steps.drinks[step]
        for sums in (means, mass, sips):
            sums[sums < _NEAR_TRACE] = 0
        nodes = np.flatnonzero(means.any(axis=0) | mass.any(axis=0) | sips.any(axis=0))
        if self.legacy:
            return Series(nodes, means[:, nodes].T)
        return Series(nodes, means[:, nodes].T, mass[:, nodes].T, sips[:, nodes].T)

    def _concentrations(self, project: Project, incident: Incidents) -> Iterator[Floats]:
        """Every node's, after each step."""
        values: Floats = np.zeros(len(self.network.nodes), np.float32 if self.legacy else np.float64)
        address = ctypes.cast(project.function("getnodevalue"), ctypes.c_void_p).value or 0
        lead = () if self.legacy else (ctypes.c_size_t,)
        get = ctypes.CFUNCTYPE(ctypes.c_int, *lead, ctypes.c_int, ctypes.c_int, ctypes.c_size_t)(address)
        changes, idle = self._source_changes(incident), self._idle_reservoirs(incident)
        if self.legacy:  # it orients its pipes by the flows that it read last, so read the first ones
            project.call("initQ", 0)
            project.get("runQ", ctypes.c_long)
        project.call("initQ", 0)
        for step, seconds in enumerate(self._steps.seconds.tolist()):
            for node, kind, strength in changes.get(step, ()):
                project.call("setnodevalue", node + 1, _SOURCE_TYPE, project.real(kind))
                project.call("setnodevalue", node + 1, _SOURCE_STRENGTH, project.real(strength))
            project.get("runQ", ctypes.c_long)
            self._step(project, int(seconds))
            if self.legacy:
                _read_2_0(get, values)
            else:
                _read_2_2(get, project.handle.value or 0, values)
            if step in idle:
                values[idle[step]] = 0
            yield values
        for node in incident.node.tolist():
            project.call("setnodevalue", node + 1, _SOURCE_STRENGTH, project.real(0))

    def _step(self, project: Project, seconds: int) -> None:
        """EPANET 2.0 cannot be told of a short step."""
        usual = self.network.times.quality_step
        if seconds == usual or self.legacy:
            project.get("stepQ", ctypes.c_long)
            return
        project.call("settimeparam", _QUALITY_STEP, ctypes.c_long(seconds))
        project.get("stepQ", ctypes.c_long)
        project.call("settimeparam", _QUALITY_STEP, ctypes.c_long(usual))

    def _idle_reservoirs(self, incident: Incidents) -> dict[int, list[int]]:
        """By step: source reservoirs with no outflow, where EPANET 2.2 keeps an old value."""
        idle = defaultdict(list)
        nodes = incident.node[self.network.node_kind[incident.node] == NodeKind.RESERVOIR]
        for node, outflow in zip(nodes.tolist(), self._outlets.outflow(nodes), strict=True):
            for step in np.flatnonzero(outflow[self._steps.solution] <= STAGNANT).tolist():
                idle[step].append(node)
        return {} if self.legacy else idle

    def _source_changes(self, incident: Incidents) -> dict[int, list[tuple[int, int, float]]]:
        """By step: the (node, type, strength) to set before it. EPANET has one source a node."""
        strengths = source_strengths(incident, self._quality_steps, whole_steps=self.legacy)
        changes: dict[int, list[tuple[int, int, float]]] = {}
        for node in np.unique(incident.node).tolist():
            here = incident.node == node
            kind, strength = one_source(incident.type[here], strengths[here], self.network.nodes[node])
            strength = strength[self._steps.quality_step]
            if not self.legacy:
                strength *= self._outlets.spill_correction(node, kind)[self._steps.solution]
            sticks = not self.legacy and self.network.node_kind[node] == NodeKind.RESERVOIR
            for step in np.flatnonzero(np.diff(strength, prepend=0)).tolist():
                if sticks:
                    changes.setdefault(step, []).append((node, *_at_reservoir(kind, strength[step])))
                else:
                    changes.setdefault(step, []).append((node, kind, strength[step]))
        return changes


def _at_reservoir(kind: int, strength: float) -> tuple[int, float]:
    """A reservoir's own water is clean, so a setpoint there is a plain concentration.

    EPANET would subtract the reservoir's last value from the setpoint, and then lose it.
    """
    return (SourceType.CONCEN if kind == SourceType.SETPOINT or not strength else kind), strength or _TRACE
