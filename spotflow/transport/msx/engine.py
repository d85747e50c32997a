"""The `msx` engine: one EPANET-MSX run for each incident."""

from __future__ import annotations

import contextlib
import ctypes
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import Incidents, SourceType
from spotflow.errors import Fault, InputError
from spotflow.impacts.collect import Series, trace_series
from spotflow.impacts.exposure import Exposure
from spotflow.impacts.traces import Traces, Views
from spotflow.network.binding import EpanetError
from spotflow.network.hydraulics import Hydraulics, drawn_by_consumers, solve_heads, write_hydraulics_file
from spotflow.network.network import Network
from spotflow.network.prepare import clock
from spotflow.transport.injection import Outlets, one_source, source_strengths
from spotflow.transport.msx.binding import MsxProject, open_msx
from spotflow.transport.schedule import cut_steps, quality_steps
from spotflow.transport.standin import stand_in

_MERGING = 1e-3
"""Parcels merge only if the injected and measured species differ by less than this share."""
_FIRST_PARCELS, _MOST_PARCELS = 100, 5000
"""The library's, in each pipe."""
_TRIAL_SECONDS = 3
_UNITS = ((86400, "days"), (3600, "h"), (60, "min"), (1, "s"))


class MsxEngine:
    """The library keeps global state, so parallel runs need a process each."""

    def __init__(self, network: Network, hydraulics: Hydraulics) -> None:
        assert network.chemistry
        self.network, self.chemistry = network, network.chemistry
        self._inp, self._hydraulics = stand_in(network, hydraulics)
        self._heads = solve_heads(network) if self.chemistry.needs_heads else None
        self._outlets = Outlets.of(network, hydraulics)
        times = replace(network.times, quality_step=self.chemistry.step)
        self._steps, self._pieces = quality_steps(times), cut_steps(times, hydraulics.times)
        self._drawn = drawn_by_consumers(network, hydraulics)

    def close(self) -> None:
        """Nothing outlives a call."""

    def trace(self, incidents: Incidents, exposure: Exposure, views: Views) -> list[Traces]:
        """No view may scale an incident, since the reactions are not linear."""
        assert np.isin(views.scale, (0, 1)).all()
        measured = self.chemistry.measured
        runs = (run for (run,) in self.runs(incidents, [measured]))
        return trace_series(
            exposure, views, incidents.injecting(measured), self.network.times.report_step, runs
        )

    def series(self, incidents: Incidents) -> Iterator[tuple[Ints, Floats]]:
        return (run[:2] for (run,) in self.runs(incidents, [self.chemistry.measured]))

    def runs(self, incidents: Incidents, species: Sequence[int]) -> Iterator[list[Series]]:
        """For each incident, the species at these positions. A wall species' `nodes` are links."""
        for index in range(len(incidents)):
            incident = incidents.take(np.array([index]))
            with self._opened(incident) as project:
                found = self._run(project, incident, species)
            yield found

    def seconds(self, incidents: Incidents) -> float:
        """Roughly how long the first incident takes: a short trial, carried on by the parcels still to react.

        The trial's sources start at once, because the solver works hardest where they have been.
        """
        first = incidents.take(np.array([0]))
        first = replace(first, start=first.start - first.onset, stop=first.stop - first.onset)
        with self._opened(first) as project:
            times = [time.perf_counter()]
            for _ in self._stepping(project, first):
                times.append(time.perf_counter())
                if times[-1] - times[0] > _TRIAL_SECONDS:
                    break
        parcels, done = self._parcels(), len(times) - 1
        lately = done * 3 // 4
        rate = (times[-1] - times[lately]) / parcels[lately:done].sum()
        return float(times[-1] - times[0] + rate * parcels[done:].sum())

    def _parcels(self) -> Floats:
        """By step, if none merged: a pipe holds one for each step since its oldest water came in."""
        times, flow = self._hydraulics.times, np.abs(self._hydraulics.flow[:-1], dtype=float)
        moments = np.linspace(0, self.network.times.duration, 200)
        total = np.full(len(moments), float(len(self.network.nodes)))
        for pipe in np.flatnonzero(volumes := self.network.pipe_volume):
            passed = np.append(0, np.cumsum(flow[:, pipe] * np.diff(times)))
            flowing = np.append(0, np.cumsum((flow[:, pipe] > 0) * np.diff(times)))
            left = np.interp(moments, times, passed) - volumes[pipe]
            age = np.interp(moments, times, flowing) - np.interp(left, passed, flowing)
            count = age / self.chemistry.step + _FIRST_PARCELS * (-left / volumes[pipe]).clip(0)
            total += count.clip(1, _MOST_PARCELS)
        return np.interp(self._steps.start, moments, total)

    @contextlib.contextmanager
    def _opened(self, incident: Incidents) -> Iterator[MsxProject]:
        """Afresh for each incident, so that nothing of one is left for the next."""
        try:
            with open_msx(self._inp, self.chemistry.text + self._against_merging(incident)) as project:
                write_hydraulics_file(self._hydraulics, Path("model.hyd"), self._heads)
                project.call("usehydfile", b"model.hyd")
                project.call("init", 0)
                yield project
        except EpanetError as error:
            node, start = self.network.nodes[incident.node[0]], clock(int(incident.onset[0]))
            cause = f"EPANET-MSX stopped in the incident at '{node}' that starts at {start}: {error.message}"
            hint = "Check the expressions for a division by 0, or try SOLVER ROS2 or a shorter TIMESTEP."
            raise InputError(Fault(cause, self.chemistry.file, hint=hint)) from None

    def _injected(self, incident: Incidents) -> Ints:
        measured = np.full(len(incident.node), self.chemistry.measured)
        return measured if incident.species is None else incident.species

    def _against_merging(self, incident: Incidents) -> str:
        """More species, each the logarithm of one that matters.

        The library merges parcels that differ by less than ATOL in every species. A front that is weaker
        would merge with the clean water ahead of it, and reach the far end of the pipe at once. A smaller
        ATOL would also stop that, but it binds the solver of the reactions too.
        """
        lines, stem = [], "LOG_"
        while stem in self.chemistry.text:
            stem += "_"
        for at in sorted({self.chemistry.measured, *self._injected(incident).tolist()}):
            formula = f"FORMULA {stem}{at} log(1+abs({self.chemistry.species[at].name})*1e200)"
            lines += ["[SPECIES]", f"BULK {stem}{at} MG {_MERGING} {_MERGING}", "[PIPES]", formula]
            lines += ["[TANKS]", formula] * self.chemistry.has_tank_section
        return "\n".join([*lines, ""])

    def _run(self, project: MsxProject, incident: Incidents, species: Sequence[int]) -> list[Series]:
        steps, pieces = self._steps, self._pieces
        walls = [self.chemistry.species[at].wall for at in species]
        counts = [len(self.network.links if wall else self.network.nodes) for wall in walls]
        sums = [np.zeros((3, steps.report[-1] + 1, count)) for count in counts]
        for at, wall, count, (means, _, _) in zip(species, walls, counts, sums, strict=True):
            means[0] = project.values("getinitqual", wall, count, at).clip(0)
        # The library shows no value at a hydraulic event, so that at the step's end serves all its pieces.
        firsts = np.searchsorted(pieces.quality_step, np.arange(len(steps.end) + 1))
        for step in self._stepping(project, incident):
            own, report = slice(firsts[step], firsts[step + 1]), steps.report[step]
            litres = (pieces.litres[own, None] * self._drawn[pieces.solution[own]]).sum(axis=0)
            for at, wall, count, (means, mass, sips) in zip(species, walls, counts, sums, strict=True):
                values = project.values("getqual", wall, count, at).clip(0)
                if not np.isfinite(values).all():
                    raise EpanetError(524, "a concentration is no longer a finite number.")
                means[report] += steps.weight[step] * values
                if not wall:
                    mass[report] += litres * values
                    sips[report] += pieces.drinks[own].sum() * values
        reached = [np.flatnonzero(each[0].any(axis=0)) for each in sums]
        return [Series(at, *(part[:, at].T for part in each)) for at, each in zip(reached, sums, strict=True)]

    def _stepping(self, project: MsxProject, incident: Incidents) -> Iterator[int]:
        """Each step's number, once it is taken."""
        changes = self._source_changes(incident)
        for step in range(len(self._steps.end)):
            for node, at, kind, strength in changes.get(step, ()):
                project.call("setsource", node + 1, at + 1, kind, ctypes.c_double(strength), 0)
            project.step()
            yield step

    def _spill_correction(self, node: int, kind: int) -> Floats:
        """By step. Where a tank starts to overflow within one, the harmonic mean keeps the mass."""
        pieces = self._pieces
        factor = self._outlets.spill_correction(node, kind)[pieces.solution]
        seconds = np.bincount(pieces.quality_step, pieces.seconds * (factor > 0))
        weighted = np.bincount(pieces.quality_step, pieces.seconds / np.where(factor, factor, np.inf))
        return seconds / np.where(seconds, weighted, 1)

    def _source_changes(self, incident: Incidents) -> dict[int, list[tuple[int, int, int, float]]]:
        """By step: the (node, species, type, strength) to set before it, in place of the file's source."""
        strengths, injected = source_strengths(incident, self._steps), self._injected(incident)
        changes: dict[int, list[tuple[int, int, int, float]]] = {}
        for node, at in sorted(set(zip(incident.node.tolist(), injected.tolist(), strict=True))):
            here = (incident.node == node) & (injected == at)
            kind, strength = one_source(incident.type[here], strengths[here], self.network.nodes[node])
            strength = strength * self._spill_correction(node, kind)
            if kind == SourceType.CONCEN and node >= self.network.junction_count:
                kind = SourceType.FLOWPACED  # the library knows CONCEN only at a junction
            for step in np.flatnonzero(np.diff(strength, prepend=-1)).tolist():
                changes.setdefault(step, []).append((node, at, int(kind), strength[step]))
        return changes


def forecast(network: Network, hydraulics: Hydraulics, first: Incidents, count: int, cores: int) -> str:
    """How long `count` incidents like the first will take."""
    each = MsxEngine(network, hydraulics).seconds(first)
    total = each * -(-count // cores)
    return (
        f"EPANET-MSX will take roughly {_roughly(each)} an incident here: {_roughly(total)} for {count:,} "
        f"on {cores} core{'s' * (cores > 1)}. "
        "That can grow several times as the contaminant spreads. A longer TIMESTEP is much faster."
    )


def _roughly(seconds: float) -> str:
    size, unit = next(each for each in _UNITS if seconds >= 2 * each[0] or each[0] == 1)
    return f"{max(round(seconds / size), 1):,} {unit}"
