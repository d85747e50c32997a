"""A study's changes to a model's links: other roughness, and links that stay shut."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spotflow.data.arrays import Bools
from spotflow.errors import InputError
from spotflow.network.demand import lognormal
from spotflow.network.inp import Inp, Line
from spotflow.network.network import LinkKind, Network, NodeKind, read_network

_ROUGHNESS = 5
"""The position of the coefficient among a pipe's words."""
_REGULATORS = (3, 4)
"""EPANET's numbers for a PRV and a PSV, which pass water one way unless they are held open."""


def with_roughness(network: Network, multiplier: float, noise: float, seed: int) -> Network:
    """Multiply each pipe's coefficient, whatever the head-loss formula."""
    inp = network.inp
    # The second number keeps these factors apart from those of demands with the same seed.
    factors = iter(lognormal(noise, [seed, 1], (len(inp.section("PIPES")),)).tolist())

    def scaled(line: Line) -> tuple[str, ...]:
        if len(line.words) <= _ROUGHNESS:
            raise InputError(inp.fault(line, "this pipe has no roughness to change", "Give it one."))
        value = float(line.words[_ROUGHNESS]) * multiplier * next(factors)
        return (*line.words[:_ROUGHNESS], f"{value:.9g}", *line.words[_ROUGHNESS + 1 :])

    inp = inp.editing("PIPES", scaled)
    # A model may derive its wall reactions from the roughness.
    return replace(network, inp=inp, reactions=read_network(inp).reactions)


def with_closed(network: Network, links: tuple[str, ...]) -> Network:
    """Shut these links from the start, and take away all that could open them."""
    words = network.inp.typed(links)
    closed = set(words)
    actions = {line for line in _rule_actions(network.inp) if line.words[2] in closed}

    def edited(line: Line) -> Line:
        if line in actions:  # A rule needs an action, and its other actions must stay.
            return line._replace(words=(*line.words[:3], "STATUS", "IS", "CLOSED"))
        if line.section == "PIPES" and line.words[0] in closed:  # A check valve takes no status.
            rest = ("Open" if word.upper().startswith("CV") else word for word in line.words[6:])
            return line._replace(words=(*line.words[:6], *rest))
        if line.section == "PUMPS" and line.words[0] in closed:
            while at := _pattern_at(line):
                line = line._replace(words=(*line.words[:at], *line.words[at + 2 :]))
        return line

    inp = network.inp.without(lambda line: line.section == "CONTROLS" and line.words[1] in closed)
    inp = replace(inp, lines=tuple(map(edited, inp.lines)))
    inp = inp.adding("STATUS", *(f"{word} Closed" for word in words))
    changed = replace(network, inp=inp, link_kind=read_network(inp).link_kind)
    shut = np.isin(network.links, links)
    lost = _supplied(network, np.zeros_like(shut)) & ~_supplied(network, shut) & network.has_consumers
    return replace(changed, cut_off=tuple(np.flatnonzero(lost).tolist()))


def _rule_actions(inp: Inp) -> Iterator[Line]:
    acting = False
    for line in inp.section("RULES"):
        acting = line.starts("THEN") or line.starts("ELSE") or (acting and line.starts("AND"))
        if acting:
            yield line


def _pattern_at(pump: Line) -> int:
    """Give the position of the word PATTERN, or 0 if the pump has none."""
    return next((at for at in range(3, len(pump.words), 2) if pump.words[at].upper().startswith("PATT")), 0)


def _supplied(network: Network, shut: Bools) -> Bools:
    """Say by node whether water could ever reach it from a reservoir, a tank or an inflow."""
    inp = network.inp
    steered = {line.words[1] for line in inp.section("CONTROLS")}
    steered |= {line.words[2] for line in _rule_actions(inp)}
    steered |= {line.words[0] for line in inp.section("PUMPS") if _pattern_at(line)}
    status = {line.words[0]: line.words[-1].upper() for line in inp.section("PIPES") + inp.section("STATUS")}
    onward: list[list[int]] = [[] for _ in network.nodes]
    ends = zip(network.link_from.tolist(), network.link_to.tolist(), strict=True)
    for link, (word, (start, end)) in enumerate(zip(inp.typed(network.links), ends, strict=True)):
        fixed = "" if word in steered else status.get(word, "")
        if shut[link] or fixed.startswith("CLOSED"):
            continue
        kind = network.link_kind[link]
        regulates = kind in _REGULATORS and word not in steered and not fixed.startswith("OPEN")
        onward[start].append(end)
        if kind not in (LinkKind.CHECK_VALVE_PIPE, LinkKind.PUMP) and not regulates:
            onward[end].append(start)
    supplied: Bools = network.node_kind != NodeKind.JUNCTION
    supplied[[node for node in network.demands.of if (network.demands.total(node) < 0).any()]] = True
    waiting = np.flatnonzero(supplied).tolist()
    while waiting:
        for node in onward[waiting.pop()]:
            if not supplied[node]:
                supplied[node] = True
                waiting.append(node)
    return supplied
