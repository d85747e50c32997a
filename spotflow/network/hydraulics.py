"""Hydraulics: solved once by EPANET, and averaged over report steps."""

from __future__ import annotations

import ctypes
import errno
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.data.steps import ReportSteps
from spotflow.errors import Fault, InputError
from spotflow.network.binding import EpanetError, Project, open_project
from spotflow.network.demand import with_demand_change
from spotflow.network.diagnosis import explain
from spotflow.network.inp import Inp
from spotflow.network.network import PER_CFS, STAGNANT, Network, NodeKind
from spotflow.network.prepare import clock, hydraulic_part
from spotflow.network.releases import for_legacy
from spotflow.network.supply import Supply

_HEADER_WORDS = 8
_CLOSED, _OPEN = 2, 3
_TRICKLE = 1e-20
_EMITTER_FLOW, _CONSUMER_FLOW = 29, 31
_WARNINGS = {
    "unbalanced": "the hydraulic equations did not converge",
    "trials": "the solution may be unstable",
    "disconnected": "nodes with demand were cut off from every source",
    "negative pressure": "pressures were negative",
    "pump": "a pump could not deliver enough flow or head",
    "cannot deliver": "a valve could not deliver its flow or pressure",
}


class Period(NamedTuple):
    """One solution of a `Hydraulics`, and when it is in force."""

    time: int
    seconds: int
    demand: Floats
    leaving: Floats
    flow: Floats


@dataclass(frozen=True, eq=False)
class Hydraulics:
    """Solution `p` is in force from `times[p]` to `times[p + 1]`."""

    times: Ints
    demand: Floats
    """[solution, node], in cfs: what a junction's consumers draw, or what a tank gains."""
    leaving: Floats
    """What leaves the network at a node: demand, leakage or overflow. Where it is negative, water enters."""
    flow: Floats
    """[solution, link], in cfs. It is 0 in a closed link, and -0.0 in an open one with no flow at all."""
    header: Ints
    """Of EPANET's hydraulics file."""
    warnings: tuple[str, ...]

    def periods(self) -> Iterator[Period]:
        seconds = np.diff(self.times, append=self.times[-1]).tolist()
        return map(Period, self.times.tolist(), seconds, self.demand, self.leaving, self.flow)


def _record(nodes: int, links: int) -> np.dtype[np.void]:
    """One solution in EPANET's hydraulics file."""
    by_node = [(name, "f4", (nodes,)) for name in ("demand", "head")]
    by_link = [(name, "f4", (links,)) for name in ("flow", "status", "setting")]
    return np.dtype([("time", "i4"), *by_node, *by_link, ("length", "i4")])


class _Reader:
    """Takes the solutions from EPANET's file as it grows."""

    def __init__(self, network: Network, legacy: bool, listener: Callable[[Period], object] | None) -> None:
        self._network, self._listener = network, listener
        self._record = _record(len(network.nodes), len(network.links))
        self.supply = None if legacy else Supply(network)
        self.periods: list[Period] = []
        self.drawn: list[Floats] = []
        """By solution, if there is leakage."""
        self.finite = True

    def read(self, file: BinaryIO) -> None:
        """As many as have been written whole."""
        size = self._record.itemsize
        file.seek(4 * _HEADER_WORDS + len(self.periods) * size)
        while len(data := file.read(size)) == size:
            self._add(np.frombuffer(data, self._record)[0])

    def _add(self, solution: np.void) -> None:
        leaving, flow = solution["demand"].copy(), solution["flow"].copy()
        flow[flow == 0] = np.where(solution["status"][flow == 0] > _CLOSED, -0.0, 0.0)
        period = Period(int(solution["time"]), int(solution["length"]), leaving.copy(), leaving, flow)
        self.finite &= bool(np.isfinite(leaving).all() and np.isfinite(flow).all())
        if self.finite and self.supply:
            if self.drawn:
                period.demand[: self._network.junction_count] = self.drawn[len(self.periods)]
            self.supply.mend(*period)
        self.periods.append(period)
        if self.finite and self._listener:
            self._listener(period)


def solve_hydraulics(
    network: Network, *, legacy: bool = False, listener: Callable[[Period], object] | None = None
) -> Hydraulics:
    """`listener` is given each period soon after it is solved, though a later one may yet fail."""
    inp = hydraulic_part(with_demand_change(network))
    inp = for_legacy(inp) if legacy else inp
    leaks, reader = bool(inp.section("LEAKAGE")), _Reader(network, legacy, listener)
    try:
        with open_project(inp.adding("OPTIONS", "Hydraulics Save model.hyd").text(), inp.release) as project:
            project.call("openH")
            project.call("initH", 1)
            with Path("model.hyd").open("rb", buffering=0) as file:
                while True:  # a period a call, so that Ctrl-C is heard
                    project.get("runH", ctypes.c_long)
                    if leaks:
                        reader.drawn.append(_drawn(project, network))
                    if project.get("nextH", ctypes.c_long) == 0:
                        break
                    reader.read(file)
                project.call("closeH")
                report = project.finish()
                reader.read(file)
            header = np.fromfile("model.hyd", np.int32, _HEADER_WORDS)
    except EpanetError as error:
        raise InputError(*explain(inp, error)) from None
    if not reader.periods or reader.periods[-1].seconds:
        raise OSError(errno.ENOSPC, "EPANET could not write its scratch file in the temporary folder")
    times, _, demand, leaving, flow = map(np.array, zip(*reader.periods, strict=True))
    if times[-1] < network.times.duration or "HALTED" in report:
        cause = (
            f"the hydraulics halted at {clock(times[-1])} of {clock(network.times.duration)}, "
            "because EPANET could not balance the network"
        )
        hint = "Mend the model, shorten the duration, or set 'unbalanced: continue' under 'network:'."
        raise InputError(Fault(cause, inp.name, hint=hint))
    if not reader.finite:
        raise InputError(Fault("EPANET's flows are not finite numbers", inp.name, hint="Mend the model."))
    warnings = _count_warnings(report, inp) + (reader.supply.warnings() if reader.supply else ())
    return Hydraulics(times, demand, leaving, flow, header, warnings)


def solve_heads(network: Network) -> Floats:
    """By [solution, node], in ft. So few runs need them that they are not kept with the flows."""
    inp = hydraulic_part(with_demand_change(network)).adding("OPTIONS", "Hydraulics Save model.hyd")
    with open_project(inp.text(), inp.release) as project:
        project.call("solveH")
        project.finish()
        record = _record(len(network.nodes), len(network.links))
        return np.fromfile("model.hyd", record, offset=4 * _HEADER_WORDS)["head"].copy()


def _drawn(project: Project, network: Network) -> Floats:
    """By junction, in cfs. EPANET 2.3 adds leakage to the demand in its file, but nobody drinks that."""
    flows = np.zeros((2, len(network.nodes)))
    for row, code in zip(flows, (_EMITTER_FLOW, _CONSUMER_FLOW), strict=True):
        project.call("getnodevalues", code, row.ctypes.data_as(ctypes.c_void_p))
    return flows.sum(axis=0)[: network.junction_count] / PER_CFS[network.flow_units]


def _count_warnings(report: str, inp: Inp) -> tuple[str, ...]:
    """Each kind once, with the first element that it names."""
    times: dict[str, dict[str, None]] = {}
    first: dict[str, str] = {}
    for message, time in re.findall(r"WARNING: (.*?) at (\d+:\d\d:\d\d) hrs", report):
        text = next((text for word, text in _WARNINGS.items() if word in message.lower()), message)
        times.setdefault(text, {})[time] = None
        element = re.match(r"(Node|Pump|[A-Z]{3}) (\S+) ", message)
        first.setdefault(text, time + (f" ({element[1]} {inp.restore([element[2]])})" if element else ""))
    return tuple(
        f"{text} in {len(when)} hydraulic period{'s' if len(when) > 1 else ''}, first at {first[text]}"
        for text, when in times.items()
    )


def drawn_by_consumers(network: Network, hydraulics: Hydraulics | Period) -> Floats:
    """By [solution, node] or by node, in cfs."""
    return hydraulics.demand.clip(0) * (network.node_kind == NodeKind.JUNCTION)


def write_hydraulics_file(hydraulics: Hydraulics, path: Path, heads: Floats | None = None) -> None:
    """The file from which an EPANET quality run reads its flows. Only friction needs the heads."""
    lengths = np.diff(hydraulics.times, append=hydraulics.times[-1])
    solution = np.zeros((), _record(hydraulics.leaving.shape[1], hydraulics.flow.shape[1]))
    with path.open("wb") as file:
        file.write(hydraulics.header.tobytes())
        for index, flow in enumerate(hydraulics.flow):
            solution["time"], solution["length"] = hydraulics.times[index], lengths[index]
            solution["demand"], solution["flow"] = hydraulics.leaving[index], flow
            solution["status"] = np.where(flow == 0, _CLOSED, _OPEN)
            if heads is not None:
                solution["head"][: heads.shape[1]] = heads[index]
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
