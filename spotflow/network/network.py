"""A network as EPANET reads it, in EPANET's internal units: feet and seconds."""

from __future__ import annotations

import ctypes
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.data.chemistry import Chemistry
from spotflow.data.steps import LITRES_A_SECOND, is_metric
from spotflow.errors import InputError
from spotflow.network.binding import EpanetError, Project, open_project
from spotflow.network.diagnosis import explain
from spotflow.network.inp import Inp

# EPANET's own rounded constants. Matching its numbers means using them, not the exact ones.
PER_CFS = dict(
    zip(
        LITRES_A_SECOND,
        (1, 448.831, 0.64632, 0.5382, 1.9837, 28.317, 1699, 2.4466, 101.94, 2446.6, 0.028317),
        strict=True,
    )
)
LITRES_PER_CUBIC_FOOT = 28.317
STAGNANT = 0.005 / PER_CFS["GPM"]
"""A flow under this many cfs has no direction."""
NEGLIGIBLE = 1e-5
"""The share of a node's flow by which its balance may be out, through round-off."""
_VISCOSITY, _DIFFUSIVITY = 1.1e-5, 1.3e-8
_DAY = 86400


class NodeKind(IntEnum):
    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2


class LinkKind(IntEnum):
    """Valves have the higher numbers."""

    CHECK_VALVE_PIPE = 0
    PIPE = 1
    PUMP = 2


@dataclass(frozen=True)
class Times:
    """In seconds."""

    duration: int
    quality_step: int
    report_step: int
    clock: int
    """The time of day at the start."""


@dataclass(frozen=True, eq=False)
class Demands:
    """As the file gives them, in its flow units."""

    of: Mapping[int, list[tuple[float, int]]]
    """For each junction that has any: its categories' base demands and patterns."""
    patterns: list[Floats]
    multiplier: float
    step: int
    start: int
    """The second of the patterns at which the simulation starts."""

    def total(self, node: int) -> Floats:
        """Give a junction's demand in each step of its patterns. Its categories may cancel."""
        demands = [base * self.patterns[pattern] for base, pattern in self.of[node]]
        if len(demands) == 1:
            return demands[0]
        cycle = min(math.lcm(*map(len, demands)), 100_000)
        total: Floats = np.sum([np.resize(demand, cycle) for demand in demands], axis=0)
        return total

    def ever(self, node: int) -> bool:
        return bool(self.total(node).any())


@dataclass(frozen=True)
class DemandChange:
    """What a study does to consumers' demands. `noise` is a coefficient of variation."""

    multiplier: float = 1.0
    noise: float = 0.0
    seed: int = 1


@dataclass(frozen=True, eq=False)
class Reactions:
    bulk: Floats
    """By link, per second; negative for decay."""
    wall: Floats
    """By link, in ft/s."""
    tank: Floats
    """By node, per second."""
    viscosity: float
    diffusivity: float
    nonlinear: str | None
    """Why the reactions are not linear in the concentration, if they are not."""

    @property
    def active(self) -> bool:
        return bool(self.bulk.any() or self.wall.any() or self.tank.any())

    @property
    def growing(self) -> bool:
        return any((rates > 0).any() for rates in (self.bulk, self.wall, self.tank))


@dataclass(frozen=True, eq=False)
class Network:
    inp: Inp
    """The prepared copy that the rest was read from."""
    nodes: tuple[str, ...]
    links: tuple[str, ...]
    flow_units: str
    times: Times
    node_kind: Ints
    demands: Demands
    link_kind: Ints
    link_from: Ints
    link_to: Ints
    length: Floats
    diameter: Floats
    tank_volume: Floats
    """By node, at the start."""
    tank_least: Floats
    tank_most: Floats
    overflows: Bools
    """By node: whether a full tank spills, and does not close."""
    mixing: Ints
    """By node: EPANET's number for a tank's mixing model."""
    mixing_zone: Floats
    """By node: the volume of the inlet zone of a two-compartment tank."""
    reactions: Reactions
    notes: tuple[str, ...] = ()
    """Where it departs from what was asked."""
    demand_change: DemandChange = field(default_factory=DemandChange)
    chemistry: Chemistry | None = None
    """An MSX file's reactions, which then take the place of `reactions`."""
    cut_off: tuple[int, ...] = ()
    """The junctions whose consumers get no water, because the study closes links."""

    @functools.cached_property
    def has_demand(self) -> Bools:
        """By node: a junction whose demand is ever non-zero."""
        return np.isin(np.arange(len(self.nodes)), list(filter(self.demands.ever, self.demands.of)))

    @functools.cached_property
    def has_consumers(self) -> Bools:
        """Say by node whether it is a junction whose demand is ever above 0, and so no mere inflow."""
        drawing = [node for node in self.demands.of if (self.demands.total(node) > 0).any()]
        return np.isin(np.arange(len(self.nodes)), drawing)

    @property
    def junction_count(self) -> int:
        return int((self.node_kind == NodeKind.JUNCTION).sum())

    @property
    def pipe_volume(self) -> Floats:
        """By link, in cubic feet. Pumps and valves hold none."""
        quarter_pi = 0.785398  # EPANET's
        return quarter_pi * self.length * self.diameter**2

    @property
    def metric(self) -> bool:
        return is_metric(self.flow_units)


def read_network(inp: Inp) -> Network:
    try:
        with open_project(inp.text(), inp.release) as project:
            return _read(project, inp)
    except EpanetError as error:
        raise InputError(*explain(inp, error)) from None


def _read(project: Project, inp: Inp) -> Network:
    integer, long = ctypes.c_int, ctypes.c_long
    nodes = range(1, project.get("getcount", integer, 0) + 1)
    links = range(1, project.get("getcount", integer, 2) + 1)
    flow_units = list(PER_CFS)[project.get("getflowunits", integer)]
    foot, bore = (0.3048, 304.8) if is_metric(flow_units) else (1.0, 12.0)
    node_kind = np.array([project.get("getnodetype", integer, node) for node in nodes], np.int32)
    link_kind = np.array([project.get("getlinktype", integer, link) for link in links], np.int32)
    pipe = link_kind <= LinkKind.PIPE
    ends = np.array([_ends(project, link) for link in links], np.int32).reshape(-1, 2) - 1

    def by_tank(code: int) -> Floats:
        values, tanks = np.zeros(len(nodes)), np.flatnonzero(node_kind == NodeKind.TANK)
        values[tanks] = project.values("getnodevalue", tanks + 1, code)
        return values

    def by_pipe(code: int) -> Floats:
        return np.where(pipe, project.values("getlinkvalue", links, code), 0.0)

    bulk, wall, tank = by_pipe(6) / _DAY, by_pipe(7) / _DAY / foot, by_tank(23) / _DAY
    return Network(
        inp=inp,
        nodes=tuple(inp.restore([project.id("getnodeid", node)]) for node in nodes),
        links=tuple(inp.restore([project.id("getlinkid", link)]) for link in links),
        flow_units=flow_units,
        times=Times(*(project.get("gettimeparam", long, code) for code in (0, 2, 5, 10))),
        node_kind=node_kind,
        demands=_demands(project, inp, node_kind),
        link_kind=link_kind,
        link_from=ends[:, 0].copy(),
        link_to=ends[:, 1].copy(),
        length=by_pipe(1) / foot,
        diameter=by_pipe(0) / bore,
        tank_volume=by_tank(14) / foot**3,
        tank_least=by_tank(18) / foot**3,
        tank_most=by_tank(25) / foot**3,
        overflows=by_tank(26) != 0,
        mixing=by_tank(15).astype(np.int32),
        mixing_zone=by_tank(16) / foot**3,
        reactions=Reactions(
            bulk,
            wall,
            tank,
            viscosity=project.get("getoption", project.real, 13) * _VISCOSITY,
            diffusivity=project.get("getoption", project.real, 18) * _DIFFUSIVITY,
            nonlinear=_nonlinearity(project, bulk, wall, tank),
        ),
    )


def _ends(project: Project, link: int) -> tuple[int, int]:
    start, end = ctypes.c_int(), ctypes.c_int()
    project.call("getlinknodes", link, ctypes.byref(start), ctypes.byref(end))
    return start.value, end.value


def _nonlinearity(project: Project, bulk: Floats, wall: Floats, tank: Floats) -> str | None:
    """Judged by the coefficients: many files declare order 0 and have no reaction at all."""
    for name, coefficients, code in (("bulk", bulk, 19), ("wall", wall, 20), ("tank", tank, 21)):
        order = project.get("getoption", project.real, code)
        if coefficients.any() and order != 1:
            return f"the {name} reaction has order {order:g}"
    if (bulk.any() or tank.any()) and project.get("getoption", project.real, 22):
        return "the bulk reaction has a limiting potential"
    return None


def _demands(project: Project, inp: Inp, node_kind: Ints) -> Demands:
    integer, real = ctypes.c_int, project.real
    patterns: list[Floats] = [np.ones(1)]
    for pattern in range(1, project.get("getcount", integer, 3) + 1):
        periods = range(1, project.get("getpatternlen", integer, pattern) + 1)
        patterns.append(np.array([project.get("getpatternvalue", real, pattern, p) for p in periods]))
    if inp.release == "2.3":  # which leaves the default pattern to be looked up
        patterns[0] = patterns[int(project.get("getoption", real, 23))]
    of: dict[int, list[tuple[float, int]]] = {}
    for node in range(1, int((node_kind == NodeKind.JUNCTION).sum()) + 1):
        for category in range(1, project.get("getnumdemands", integer, node) + 1):
            if base := project.get("getbasedemand", real, node, category):
                of.setdefault(node - 1, []).append(
                    (base, project.get("getdemandpattern", integer, node, category))
                )
    step, start = (project.get("gettimeparam", ctypes.c_long, code) for code in (3, 4))
    return Demands(of, patterns, project.get("getoption", real, 4), step, start)
