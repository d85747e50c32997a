"""What an engine is, and which one runs a network. Importing this does not load Numba."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Protocol

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import Incidents
from spotflow.errors import Fault, InputError
from spotflow.impacts.traces import Traces, Views
from spotflow.network.hydraulics import Hydraulics
from spotflow.network.libraries import find_library
from spotflow.network.network import Network
from spotflow.network.releases import for_legacy
from spotflow.transport.traits import EPANET, LEGACY, LINEAR, MSX, TRAITS

if TYPE_CHECKING:
    from spotflow.impacts.exposure import Exposure
    from spotflow.transport.linear.plan import Plan

ENGINES = (LINEAR.name, EPANET.name, LEGACY.name)
"""Those that a user can ask for."""
PLAN_MEMORY = 1 << 30
"""The bytes of plan that the linear engine keeps in memory, unless it is told otherwise."""
_WORTH_SKETCHING = 500_000
"""Incidents times nodes. Below this, a good order saves less time than it takes to find."""


class Engine(Protocol):
    def trace(self, incidents: Incidents, exposure: Exposure, views: Views) -> list[Traces]:
        """What the measures need of each incident, by view. No incident's result depends on the others."""

    def series(self, incidents: Incidents) -> Iterator[tuple[Ints, Floats]]:
        """Each incident's contaminated nodes, and their concentrations by [node, report step]."""

    def close(self) -> None: ...


def choose_engine(wanted: str, network: Network) -> tuple[str, str]:
    """The engine that `wanted` or `auto` stands for, and why. One that cannot run the model is refused."""
    nonlinear = network.reactions.nonlinear
    if network.chemistry:
        if wanted not in ("auto", MSX.name):
            raise InputError(Fault(f"the {wanted} engine cannot run an MSX file", hint="Use engine: auto."))
        return MSX.name, f"measuring {network.chemistry.species[network.chemistry.measured].name}"
    if wanted == "auto" and nonlinear:
        return EPANET.name, nonlinear
    if wanted == "auto":
        return LINEAR.name, "the reactions are first-order" if network.reactions.active else "nothing reacts"
    if TRAITS[wanted].is_linear and nonlinear:
        hint = "Use engine: auto or epanet, or give the ensemble its own decay."
        raise InputError(Fault(f"the linear engine cannot run this model: {nonlinear}", hint=hint))
    if TRAITS[wanted].is_legacy:
        if find_library("2.0") is None:
            cause = "the legacy engine needs EPANET 2.0, which wntr does not ship for this machine"
            raise InputError(Fault(cause, hint="Use engine: auto."))
        for_legacy(network.inp)
    return wanted, "as asked"


def open_engine(
    name: str, network: Network, hydraulics: Hydraulics, memory: int = PLAN_MEMORY, plan: Plan | None = None
) -> Engine:
    """Threads may share a linear engine, which takes over a ready `plan`. The others need a process each."""
    traits = TRAITS[choose_engine(name, network)[0]]
    if traits.has_chemistry:
        from spotflow.transport.msx.engine import MsxEngine

        return MsxEngine(network, hydraulics)
    if traits.is_linear:
        from spotflow.transport.linear.engine import LinearEngine
        from spotflow.transport.linear.plan import Plan

        return LinearEngine(network, hydraulics, plan or Plan(network, hydraulics.periods(), memory))
    from spotflow.transport.epanet import EpanetEngine

    return EpanetEngine(network, hydraulics, legacy=traits.is_legacy)


def batch_order(network: Network, hydraulics: Hydraulics, incidents: Incidents) -> Ints:
    """An order in which neighbouring incidents reach much the same nodes, which makes a batch cheap."""
    node, onset = incidents.node[incidents.indptr[:-1]], incidents.onset
    if len(incidents) * len(network.nodes) > _WORTH_SKETCHING:
        from spotflow.transport.linear.footprints import footprint_ranks

        node = footprint_ranks(network, hydraulics, node, int(onset.min()))
    return np.lexsort((onset, node))
