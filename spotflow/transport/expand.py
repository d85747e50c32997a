"""From rules that name nodes to the incidents that they stand for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spotflow.data.arrays import Ints, offsets
from spotflow.data.incidents import IncidentRule, Incidents
from spotflow.errors import Fault, InputError
from spotflow.formats.tsg import read_tsg
from spotflow.formats.tsi import read_tsi
from spotflow.network.network import Network
from spotflow.network.prepare import clock
from spotflow.reading.records import nearest_id, positions_of
from spotflow.transport.combinations import Tuples

MOST_INCIDENTS = 20_000_000
MOST_SOURCES = 3 * MOST_INCIDENTS


class NodeSets:
    """The nodes behind an id, `ALL`, `NZD` or `EVERY`. An id wins over a keyword in another letter case."""

    def __init__(self, network: Network) -> None:
        self.positions = positions_of(network.nodes)
        self._keywords = {"ALL": np.arange(network.junction_count), "NZD": np.flatnonzero(network.has_demand)}
        if "EVERY" not in self.positions:
            self._keywords["EVERY"] = np.arange(len(network.nodes))
        self._known: dict[tuple[str, ...], Ints] = {}

    def fault(self, word: str) -> Fault | None:
        if word not in self.positions and word.upper() not in self._keywords:
            return Fault(f"the network has no node '{word}'", hint=nearest_id(word, self.positions))
        if not len(self.choices((word,))):
            return Fault(
                "NZD stands for no node: no junction has a demand", hint="Use ALL, or list the nodes."
            )
        return None

    def choices(self, words: tuple[str, ...]) -> Ints:
        """In the network's order, each once."""
        if words not in self._known:
            self._known[words] = np.unique(np.concatenate([self._one(word) for word in words]))
        return self._known[words]

    def _one(self, word: str) -> Ints:
        if word in self.positions and word not in self._keywords:
            return np.array([self.positions[word]])
        return self._keywords[word.upper()]


def late_start(start: int, network: Network) -> Fault | None:
    if start < network.times.duration:
        return None
    cause = f"a source starts at {clock(start)}, but the simulation ends at {clock(network.times.duration)}"
    return Fault(cause, hint="Start it earlier, or lengthen the duration.")


def too_many(count: int) -> Fault:
    cause = f"there are {count:,} incidents, and the limit is {MOST_INCIDENTS:,}"
    return Fault(cause, hint="Sources that act together multiply: each combination of nodes is an incident.")


def expand(rules: Sequence[IncidentRule], network: Network, file: str | None = None) -> Incidents:
    """Incidents by rule and then in node order, the first source changing slowest."""
    sets = NodeSets(network)
    faults = [
        Fault(fault.cause, file, rule.line, fault.hint)
        for rule in rules
        for fault in (
            *(sets.fault(w) for words in rule.sources for w in words),
            late_start(rule.start, network),
        )
        if fault
    ]
    if faults:
        raise InputError(*dict.fromkeys(faults))
    count = sources = 0
    for rule in rules:
        combinations = math.prod(len(sets.choices(words)) for words in rule.sources)
        count, sources = count + combinations, sources + combinations * len(rule.sources)
        if count > MOST_INCIDENTS or sources > MOST_SOURCES:
            fault = too_many(count)
            cause = (
                fault.cause if count > MOST_INCIDENTS else f"the incidents have over {MOST_SOURCES:,} sources"
            )
            raise InputError(Fault(cause, file, rule.line, fault.hint))
    return Incidents.concatenate([_combinations(rule, sets) for rule in rules])


def _combinations(rule: IncidentRule, sets: NodeSets) -> Incidents:
    ways = Tuples([sets.choices(words) for words in rule.sources])
    return incidents_at(ways.nodes(np.arange(ways.count)), rule)


def incidents_at(nodes: Ints, rule: IncidentRule) -> Incidents:
    """Make an incident of this rule from each row of `nodes`."""
    new = np.ones(nodes.shape, bool)
    for source in range(1, nodes.shape[1]):
        # A node that comes twice in an incident injects once.
        new[:, source] = (nodes[:, :source] != nodes[:, source, None]).all(axis=1)
    node = nodes[new]
    kind, start, stop = (np.full(len(node), value, np.int64) for value in (rule.type, rule.start, rule.stop))
    strength = np.full(len(node), float(rule.strength))
    species = None if rule.species is None else np.full(len(node), rule.species, np.int64)
    return Incidents(offsets(new.sum(axis=1)), node, kind, strength, start, stop, species)


def read_listed(path: Path, network: Network, *, rules: bool) -> Incidents:
    """From a TSG file of `rules`, or else a TSI file."""
    reacting = network.chemistry.bulk if network.chemistry else None
    if rules:
        return expand(read_tsg(path, reacting), network, str(path))
    incidents = read_tsi(path, network.nodes, reacting)
    last = int(incidents.start.argmax())
    if fault := late_start(int(incidents.start[last]), network):
        raise InputError(
            Fault(f"in incident {incidents.owner[last] + 1}, {fault.cause}", path, hint=fault.hint)
        )
    return incidents
