"""The model and hydraulics on which EPANET 2.2's quality run keeps the contaminant's mass."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spotflow.network.hydraulics import Hydraulics
from spotflow.network.inp import Inp, Line
from spotflow.network.network import Network
from spotflow.network.prepare import without_merging
from spotflow.network.releases import for_quality

# Where the header of EPANET's hydraulics file has these counts.
_NODES, _LINKS, _SOURCES, _VALVES = 2, 3, 4, 6


def stand_in(network: Network, hydraulics: Hydraulics) -> tuple[Inp, Hydraulics]:
    """The network's own nodes and links keep their indices.

    The run reads its flows from a file, so a check valve has no work left. Without it, its pipe holds water.
    A tank that overflows gets a valve to a drain, and one that runs dry a valve from a clean source.
    """
    inp = without_merging(for_quality(network.inp)).editing("PIPES", _without_check_valve)
    tanks = network.junction_count + np.flatnonzero(
        hydraulics.leaving[:, network.junction_count :].any(axis=0)
    )
    if not len(tanks):
        return inp, hydraulics
    names, ids = inp.unused_names(), inp.typed(network.nodes[tank] for tank in tanks)
    drain, source = next(names), next(names)
    ends = [f"{id} {drain}" for id in ids] + [f"{source} {id}" for id in ids]
    inp = inp.adding("RESERVOIRS", f"{drain} 0", f"{source} 0")
    inp = inp.adding("VALVES", *(f"{next(names)} {pair} 1 TCV 0" for pair in ends))

    spill, header = hydraulics.leaving[:, tanks], hydraulics.header.copy()
    header[[_NODES, _SOURCES]] += 2
    header[[_LINKS, _VALVES]] += len(ends)
    flow = np.hstack([hydraulics.flow, spill.clip(0), (-spill).clip(0)])
    return inp, replace(
        hydraulics, leaving=np.pad(hydraulics.leaving, ((0, 0), (0, 2))), flow=flow, header=header
    )


def _without_check_valve(line: Line) -> tuple[str, ...]:
    return (*line.words[:6], *("Open" if word.upper().startswith("CV") else word for word in line.words[6:]))
