"""Hydraulics: solved once by EPANET, and averaged over report steps."""

from __future__ import annotations

import ctypes
import errno
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.data.steps import ReportSteps
from spotflow.errors import Fault, InputError
from spotflow.network.epanet import EpanetError, open_project
from spotflow.network.model import PER_CFS, STAGNANT, Network
from spotflow.network.prepare import clock, for_legacy, hydraulic_part

_HEADER_WORDS = 8
_CLOSED, _OPEN = 2, 3
_TRICKLE = 1e-20
_WARNINGS = {
    "unbalanced": "the hydraulic equations did not converge",
    "trials": "the solution may be unstable",
    "disconnected": "nodes with demand were cut off from every source",
    "negative pressure": "pressures were negative",
    "pump": "a pump could not deliver enough flow or head",
    "cannot deliver": "a valve could not deliver its flow or pressure",
}


@dataclass(frozen=True, eq=False)
class Hydraulics:
    """Solution `p` is in force from `times[p]` to `times[p + 1]`."""

    times: Ints
    demand: Floats
    """[solution, node], in cfs."""
    flow: Floats
    """[solution, link], in cfs. It is 0 in a closed link, and -0.0 in an open one with no flow at all."""
    header: Ints
    """Of EPANET's hydraulics file."""
    warnings: tuple[str, ...]


def _record(nodes: int, links: int) -> np.dtype[np.void]:
    """One solution in EPANET's hydraulics file."""
    by_node = [(name, "f4", (nodes,)) for name in ("demand", "head")]
    by_link = [(name, "f4", (links,)) for name in ("flow", "status", "setting")]
    return np.dtype([("time", "i4"), *by_node, *by_link, ("length", "i4")])


def solve_hydraulics(network: Network, *, legacy: bool = False) -> Hydraulics:
    inp = hydraulic_part(for_legacy(network.inp) if legacy else network.inp)
    try:
        with open_project(
            inp.adding("OPTIONS", "Hydraulics Save model.hyd").text(), legacy=legacy
        ) as project:
            project.call("openH")
            project.call("initH", 1)
            while True:  # a period a call, so that Ctrl-C is heard
                project.get("runH", ctypes.c_long)
                if project.get("nextH", ctypes.c_long) == 0:
                    break
            project.call("closeH")
            report = project.finish()
            header = np.fromfile("model.hyd", np.int32, _HEADER_WORDS)
            record = _record(len(network.nodes), len(network.links))
            solutions = np.fromfile("model.hyd", record, offset=header.nbytes)
    except EpanetError as error:
        raise InputError(*inp.explain(error)) from None
    if len(solutions) == 0 or solutions["length"][-1] != 0:
        raise OSError(errno.ENOSPC, "EPANET could not write its scratch file in the temporary folder")
    times = solutions["time"].astype(np.int64)
    if times[-1] < network.times.duration or "HALTED" in report:
        cause = (
            f"the hydraulics halted at {clock(times[-1])} of {clock(network.times.duration)}, "
            "because EPANET could not balance the network"
        )
        hint = "Mend the model, shorten the duration, or set 'unbalanced: continue' under 'network:'."
        raise InputError(Fault(cause, inp.name, hint=hint))
    demand, flow = solutions["demand"].copy(), solutions["flow"].copy()
    flow[flow == 0] = np.where(solutions["status"][flow == 0] > _CLOSED, -0.0, 0.0)
    if not (np.isfinite(demand).all() and np.isfinite(flow).all()):
        raise InputError(Fault("EPANET's flows are not finite numbers", inp.name, hint="Mend the model."))
    return Hydraulics(times, demand, flow, header, _count_warnings(report) + _spills(network, times, demand))


def _spills(network: Network, times: Ints, demand: Floats) -> tuple[str, ...]:
    """EPANET 2.2's water quality model knows of no overflow, and the engines follow it."""
    tanks = np.flatnonzero(np.isfinite(network.spills_at))
    volume = network.tank_volume[tanks] + np.cumsum(demand[:-1, tanks] * np.diff(times)[:, None], axis=0)
    over = volume > 1.01 * network.spills_at[tanks]
    return tuple(
        f"tank {network.nodes[tank]} overflows by {clock(times[1 + when.argmax()])}; as in EPANET 2.2, "
        "the spilled water still counts as being in the tank"
        for tank, when in zip(tanks, over.T, strict=True)
        if when.any()
    )


def _count_warnings(report: str) -> tuple[str, ...]:
    seen = dict.fromkeys(
        (next((text for word, text in _WARNINGS.items() if word in message.lower()), message), time)
        for message, time in re.findall(r"WARNING: (.*?) at (\d+:\d\d:\d\d) hrs", report)
    )
    first = dict(reversed(seen))
    return tuple(
        f"{text} in {count} hydraulic period{'s' if count > 1 else ''}, first at {first[text]}"
        for text, count in Counter(text for text, _ in seen).items()
    )


def write_hydraulics_file(hydraulics: Hydraulics, path: Path) -> None:
    """The file from which an EPANET quality run reads its flows. Such a run needs no heads."""
    lengths = np.diff(hydraulics.times, append=hydraulics.times[-1])
    solution = np.zeros((), _record(hydraulics.demand.shape[1], hydraulics.flow.shape[1]))
    with path.open("wb") as file:
        file.write(hydraulics.header.tobytes())
        for index, flow in enumerate(hydraulics.flow):
            solution["time"], solution["length"] = hydraulics.times[index], lengths[index]
            solution["demand"], solution["flow"] = hydraulics.demand[index], flow
            solution["status"] = np.where(flow == 0, _CLOSED, _OPEN)
            file.write(solution.tobytes())


def report_steps(network: Network, hydraulics: Hydraulics, *, legacy: bool = False) -> ReportSteps:
    """Time-weighted mean demands and flows. `legacy` weights a period with the solution at its end."""
    times = network.times
    ends = np.minimum(
        np.arange(-(-times.duration // times.report_step) + 1) * times.report_step, times.duration
    )
    cuts = np.union1d(ends, hydraulics.times[hydraulics.times < times.duration])
    solution = np.searchsorted(hydraulics.times, cuts[:-1], "right") - (0 if legacy else 1)
    step = np.searchsorted(ends, cuts[1:])
    weight = np.diff(cuts) / np.diff(ends)[step - 1] * PER_CFS[network.flow_units]

    def mean(values: Floats | Bools) -> Floats:
        means = np.zeros((len(ends), values.shape[1]))
        for piece, at in enumerate(step):
            means[at] += weight[piece] * values[solution[piece]]
        return means

    flow = mean(hydraulics.flow)
    if not legacy:
        # The sign of a stagnant flow is the solver's round-off, on which `ec` must not depend.
        # As in the routing, an open link then points from its start node to its end node.
        is_open = mean((hydraulics.flow != 0) | np.signbit(hydraulics.flow)) > 0
        stagnant = is_open & (np.abs(flow) < STAGNANT * PER_CFS[network.flow_units])
        flow[stagnant] = np.maximum(np.abs(flow[stagnant]), _TRICKLE)
    return ReportSteps(
        nodes=network.nodes,
        junction_count=network.junction_count,
        link_from=network.link_from,
        link_to=network.link_to,
        length=np.round(network.length * (0.3048 if network.metric else 1), 9),
        flow_units=network.flow_units,
        step=times.report_step,
        duration=times.duration,
        clock=times.clock,
        demand=mean(hydraulics.demand),
        flow=flow,
    )
