"""First-order reaction rates, by the mass-transfer model of the EPANET manual."""

from __future__ import annotations

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.network.network import Network


def reaction_rates(network: Network, flow: Floats) -> Floats:
    """Per second, for each link and then each node, at these flows in cfs."""
    reactions = network.reactions
    rates = reactions.bulk.copy()
    pipes = np.flatnonzero(reactions.wall)
    wall, diameter = reactions.wall[pipes], network.diameter[pipes]
    if reactions.diffusivity > 0:  # the wall can only use what reaches it
        reynolds = 4 * np.abs(flow[pipes]) / (np.pi * diameter * reactions.viscosity)
        schmidt = reactions.viscosity / reactions.diffusivity
        transfer = (
            _sherwood(reynolds, schmidt, diameter / network.length[pipes]) * reactions.diffusivity / diameter
        )
        wall = wall * transfer / (transfer + np.abs(wall))
    rates[pipes] += 4 / diameter * wall
    return np.concatenate([rates, reactions.tank])


def _sherwood(reynolds: Floats, schmidt: float, width_over_length: Floats) -> Floats:
    graetz = width_over_length * reynolds * schmidt
    laminar = 3.65 + 0.0668 * graetz / (1 + 0.04 * graetz**0.667)
    turbulent = 0.0149 * reynolds**0.88 * schmidt**0.333
    return np.select([reynolds < 1, reynolds < 2300], [2.0, laminar], turbulent)
