"""Demands that are scaled or noisy, as lines of the model that EPANET solves."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.network.inp import Inp, Line
from spotflow.network.network import DemandChange, Network

MOST_VALUES = 20_000_000
"""Pattern steps times the junctions that need a pattern of their own."""
_ON_A_LINE = 12


def values_needed(network: Network) -> int:
    return len(_patterned(network)) * _pattern_steps(network)


def lognormal(noise: float, seed: int | list[int], shape: tuple[int, ...]) -> Floats:
    """Draw factors with mean 1, whose coefficient of variation is `noise`."""
    spread = math.sqrt(math.log1p(noise**2))
    # NumPy promises that this generator's numbers never change. A longer run begins with the same ones.
    return np.exp(spread * np.random.RandomState(seed).standard_normal(shape) - spread**2 / 2)


def with_demand_change(network: Network) -> Inp:
    """Give the model with the study's demands.

    Consumers who are cut off draw nothing. EPANET would pull their water as far as the closed link.
    """
    inp = _scaled(network)
    if not network.cut_off:
        return inp
    return _without_demands(inp, inp.typed(network.nodes[node] for node in network.cut_off))


def _without_demands(inp: Inp, junctions: Iterable[str]) -> Inp:
    own = set(junctions)
    inp = inp.editing("JUNCTIONS", lambda line: line.words[:2] if line.words[0] in own else line.words)
    return inp.without(lambda line: line.section == "DEMANDS" and line.words[0] in own)


def _scaled(network: Network) -> Inp:
    """The file's multiplier takes the study's too. Noise, and inflows that must stay, need own patterns."""
    change, demands, inp = network.demand_change, network.demands, network.inp
    if change == DemandChange():
        return inp
    nodes, steps = _patterned(network), _pattern_steps(network)
    factors = lognormal(change.noise, change.seed, (steps, len(nodes))).T
    typed, taken = inp.typed(network.nodes[node] for node in nodes), inp.unused_names()
    added = []
    for node, id, noise in zip(nodes, typed, factors, strict=True):
        values = np.array(
            [base * np.resize(demands.patterns[pattern], steps) for base, pattern in demands.of[node]]
        )
        total = np.where(values > 0, values * noise, values / change.multiplier).sum(axis=0)
        name, words = next(taken), [f"{value:.9g}" for value in total.tolist()]
        added.append(Line("DEMANDS", (id, "1", name)))
        added += [
            Line("PATTERNS", (name, *words[at : at + _ON_A_LINE])) for at in range(0, steps, _ON_A_LINE)
        ]
    inp = _without_demands(inp, typed).with_lines(sorted(added, key=lambda line: line.section))
    return inp.adding("OPTIONS", f"Demand Multiplier {demands.multiplier * change.multiplier!r}")


def _patterned(network: Network) -> list[int]:
    change, demands = network.demand_change, network.demands
    if change.noise or change.multiplier == 1:
        return list(demands.of) if change.noise else []
    return [
        node
        for node, categories in demands.of.items()
        if any((base * demands.patterns[pattern] < 0).any() for base, pattern in categories)
    ]


def _pattern_steps(network: Network) -> int:
    return (network.times.duration + network.demands.start) // network.demands.step + 1
