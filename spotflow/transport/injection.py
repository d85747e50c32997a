"""What sources put into the water: when, at what concentration, and how much in all."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.data.incidents import Incidents, SourceType
from spotflow.data.steps import LITRES_A_SECOND, ReportSteps
from spotflow.errors import Fault, InputError
from spotflow.network.hydraulics import Hydraulics
from spotflow.network.network import LITRES_PER_CUBIC_FOOT, STAGNANT, Network
from spotflow.transport.schedule import QualitySteps
from spotflow.transport.traits import EngineTraits

_EXCESS = 0.01
_NAMED = 3


def source_strengths(incidents: Incidents, steps: QualitySteps, *, whole_steps: bool = False) -> Floats:
    """By [source, quality step], scaled by the part of the step that the injection covers.

    With `whole_steps`, as in TEVA-SPOT, a source is fully on in the steps that begin while it runs.
    """
    start, stop = incidents.start[:, None], incidents.stop[:, None]
    if whole_steps:
        share = (steps.start >= start) & (steps.start < stop)
    else:
        covered = np.minimum(stop, steps.end) - np.maximum(start, steps.start)
        share = covered.clip(0) / (steps.end - steps.start)
    return incidents.strength[:, None] * share


def one_source(types: Ints, strengths: Floats, node: str) -> tuple[int, Floats]:
    """The type and strengths that stand for several at a node, where a library allows only one."""
    kind, *others = np.unique(types).tolist()
    if others:
        cause = f"an incident has sources of different types at node '{node}'"
        raise InputError(Fault(cause, hint="Only the linear engine can run that."))
    return kind, (np.max if kind == SourceType.SETPOINT else np.sum)(strengths, axis=0)


class Outlets(NamedTuple):
    """The water on which sources act. Flows are by [period, link or node], in cfs."""

    times: Ints
    """Period `p` lasts from `times[p]` to `times[p + 1]`."""
    link_from: Ints
    link_to: Ints
    junction_count: int
    flow: Floats
    leaving: Floats

    @classmethod
    def of(cls, network: Network, hydraulics: Hydraulics) -> Outlets:
        links, h = (network.link_from, network.link_to), hydraulics
        return cls(h.times, *links, network.junction_count, h.flow, h.leaving)

    @classmethod
    def of_means(cls, steps: ReportSteps) -> Outlets:
        """Where only the report steps' means are known."""
        cfs = LITRES_A_SECOND[steps.flow_units] / LITRES_PER_CUBIC_FOOT
        flow, demand = (np.roll(values, -1, axis=0) * cfs for values in (steps.flow, steps.demand))
        return cls(steps.ends, steps.link_from, steps.link_to, steps.junction_count, flow, demand)

    def outflow(self, nodes: Ints) -> Floats:
        """By [node, period]: into its links and, at a junction, out of the network."""
        distinct, inverse = np.unique(nodes, return_inverse=True)
        outflow = (
            self.leaving[:, distinct].T.clip(0).astype(float) * (distinct < self.junction_count)[:, None]
        )
        for ends, forward in ((self.link_from, True), (self.link_to, False)):
            links = np.flatnonzero(np.isin(ends, distinct))
            flow = self.flow[:, links].T.astype(float)
            np.add.at(
                outflow,
                np.searchsorted(distinct, ends[links]),
                np.abs(flow) * ((flow > -STAGNANT) == forward),
            )
        return outflow[inverse]

    def spill_correction(self, node: int, kind: int) -> Floats:
        """By period: the factor that keeps a source at a tank out of the water that overflows."""
        spill = self.leaving[:, node] * (node >= self.junction_count)
        (outflow,) = self.outflow(np.array([node]))
        more = spill / np.maximum(outflow, STAGNANT) * (kind == SourceType.MASS)
        return np.where(spill > 0, (outflow > STAGNANT) * (1 + more), 1)

    def yields(self, incidents: Incidents) -> Floats:
        """The concentration that each source gives at strength 1, by [source, period]."""
        node, kind, outflow = incidents.node, incidents.type[:, None], self.outflow(incidents.node)
        flowing = np.maximum(outflow, STAGNANT)
        # At a junction, a CONCEN source is only in the water that enters the network there.
        well = (kind == SourceType.CONCEN) & (node < self.junction_count)[:, None]
        entering = np.maximum(-self.leaving[:, node].T, 0) / flowing
        share = np.select(
            [kind == SourceType.MASS, well], [1 / (60 * LITRES_PER_CUBIC_FOOT * flowing), entering], 1
        )
        return np.ascontiguousarray(share * (outflow > STAGNANT))


def most_injected(incidents: Incidents, outlets: Outlets, step: int) -> Floats:
    """The mg that each incident can have put in. An engine may spread an injection over whole `step`s."""
    start, stop = incidents.start, np.minimum(incidents.stop, outlets.times[-1])
    mass = incidents.strength * (stop - start).clip(0) / 60
    others = np.flatnonzero(incidents.type != SourceType.MASS)
    others = others[np.argsort(incidents.node[others], kind="stable")]
    nodes, firsts = np.unique(incidents.node[others], return_index=True)
    for outflow, at in zip(outlets.outflow(nodes), np.split(others, firsts[1:]), strict=False):
        litres = np.append(0, np.cumsum(outflow[:-1] * np.diff(outlets.times))) * LITRES_PER_CUBIC_FOOT
        span = np.interp([start[at] // step * step, -(-stop[at] // step) * step], outlets.times, litres)
        mass[at] = incidents.strength[at] * (span[1] - span[0])
    return np.bincount(incidents.owner, mass, len(incidents)).astype(float)


def excess_warning(
    where: str,
    incidents: Incidents,
    consumed: Floats,
    outlets: Outlets,
    step: int,
    nodes: Sequence[str],
    engine: EngineTraits,
) -> str:
    """Names the incidents that consume more than they inject, which cannot happen without growth."""
    injected = most_injected(incidents, outlets, step)
    broken = np.flatnonzero(consumed > (1 + _EXCESS) * injected)
    if not len(broken):
        return ""
    broken = broken[np.argsort(injected[broken] / consumed[broken], kind="stable")]
    named = [
        f"incident {a + 1} at '{nodes[incidents.node[incidents.indptr[a]]]}' "
        f"({consumed[a]:,.0f} mg of {injected[a]:,.0f})"
        for a in broken[:_NAMED].tolist()
    ]
    return (
        f"{len(broken):,} of the {len(incidents):,} incidents of {where} consume{'s' * (len(broken) == 1)} "
        f"more mass than was injected, which is impossible: {', '.join(named)}"
        f"{' and others' * (len(broken) > _NAMED)}. {engine.why_excess}"
    )


def idle_warning(
    where: str, incidents: Incidents, released: Bools, nodes: Sequence[str], engine: EngineTraits
) -> str:
    idle = np.flatnonzero(~released)
    if not len(idle):
        return ""
    source = incidents.indptr[idle[0]]
    if not incidents.strength[source]:
        cause = "its strength is 0"
    else:
        cause = "no water leaves the source while it is on"
        if incidents.type[source] == SourceType.CONCEN:
            cause += ", or it is at a junction with no inflow of its own, which CONCEN needs"
        cause += engine.why_idle
    return (
        f"{len(idle):,} of the {len(incidents):,} incidents of {where} release{'s' * (len(idle) == 1)} "
        f"nothing, such as at node '{nodes[incidents.node[source]]}': {cause}"
    )
