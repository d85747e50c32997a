"""Demands that are scaled or noisy, as lines of the model that EPANET solves."""

from __future__ import annotations

import math

import numpy as np

from spotflow.network.inp import Inp, Line
from spotflow.network.network import DemandChange, Network

MOST_VALUES = 20_000_000
"""Pattern steps times the junctions that need a pattern of their own."""
_ON_A_LINE = 12


def values_needed(network: Network) -> int:
    return len(_patterned(network)) * _pattern_steps(network)


def with_demand_change(network: Network) -> Inp:
    """The file's multiplier takes the study's too. Noise, and inflows that must stay, need own patterns."""
    change, demands, inp = network.demand_change, network.demands, network.inp
    if change == DemandChange():
        return inp
    nodes, steps = _patterned(network), _pattern_steps(network)
    spread = math.sqrt(math.log1p(change.noise**2))
    # NumPy promises that this generator's numbers never change. A longer run begins with the same ones.
    normal = np.random.RandomState(change.seed).standard_normal((steps, len(nodes)))
    factors = np.exp(spread * normal - spread**2 / 2).T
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
    own = set(typed)
    inp = inp.editing("JUNCTIONS", lambda line: line.words[:2] if line.words[0] in own else line.words)
    inp = inp.without(lambda line: line.section == "DEMANDS" and line.words[0] in own)
    inp = inp.with_lines(sorted(added, key=lambda line: line.section))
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
