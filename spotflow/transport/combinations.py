"""Number the ways to choose an incident's nodes, so that a few can be drawn without listing the rest."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from spotflow.data.arrays import Ints
from spotflow.errors import Fault, InputError

MOST_TO_DRAW_FROM = 10**18
"""Their numbers must fit in 64 bits."""
MOST_DISTINCT_SOURCES = 100
MOST_MIXES = 10_000


class Tuples:
    """Every way to take one node from each of `choices`, with the first changing slowest."""

    def __init__(self, choices: Sequence[Ints]) -> None:
        self._choices = choices
        self.count = math.prod(map(len, choices))

    def nodes(self, numbers: Ints) -> Ints:
        """Give the nodes of the ways with these numbers, by [way, source]."""
        nodes = np.empty((len(numbers), len(self._choices)), np.int64)
        for source, choice in reversed(list(enumerate(self._choices))):
            numbers, at = np.divmod(numbers, len(choice))
            nodes[:, source] = choice[at]
        return nodes


class DistinctSets:
    """Every set of different nodes that can be had by taking one from each of `choices`.

    Nodes that lie in the same choices form a group. A mix says how many nodes come from each group.
    Each set has exactly one mix, and the sets of a mix are counted by binomial coefficients.
    """

    def __init__(self, choices: Sequence[Ints]) -> None:
        self._width = len(choices)
        if self._width > MOST_DISTINCT_SOURCES:
            cause = f"'distinct' has {self._width:,} sources, and the limit is {MOST_DISTINCT_SOURCES}"
            raise InputError(Fault(cause, hint="Use fewer sources, or remove 'distinct'."))
        nodes = np.unique(np.concatenate(choices))
        member = np.column_stack([np.isin(nodes, choice) for choice in choices])
        groups: dict[tuple[bool, ...], list[int]] = {}
        for node, row in zip(nodes.tolist(), member.tolist(), strict=True):
            groups.setdefault(tuple(row), []).append(node)
        self._groups = [np.array(group, np.int64) for group in groups.values()]
        mixes: set[tuple[int, ...]] = {()}
        for source in range(self._width):
            mixes = self._extended(mixes, [group for group, row in enumerate(groups) if row[source]])
        self._mixes = [Counter(mix) for mix in sorted(mixes)]
        self._sizes = [
            math.prod(math.comb(len(self._groups[group]), taken) for group, taken in mix.items())
            for mix in self._mixes
        ]
        self.count = sum(self._sizes)

    def _extended(self, mixes: set[tuple[int, ...]], groups: Sequence[int]) -> set[tuple[int, ...]]:
        """Add a node from one of these groups to each mix, which lists the group of each of its nodes."""
        longer: set[tuple[int, ...]] = set()
        for mix in mixes:
            longer.update(tuple(sorted((*mix, g))) for g in groups if mix.count(g) < len(self._groups[g]))
            if len(longer) > MOST_MIXES:
                cause = (
                    f"the lists of 'together' overlap in over {MOST_MIXES:,} ways, the limit of 'distinct'"
                )
                raise InputError(Fault(cause, hint="Use lists that are equal or share no node."))
        return longer

    def nodes(self, numbers: Ints) -> Ints:
        """Give the nodes of the sets with these numbers, by [set, source], each set in rising order."""
        nodes = np.empty((len(numbers), self._width), np.int64)
        first = 0
        for mix, size in zip(self._mixes, self._sizes, strict=True):
            rows = np.flatnonzero((first <= numbers) & (numbers < first + size))
            rest = numbers[rows] - first
            columns = []
            for group, taken in mix.items():
                members = self._groups[group]
                rest, own = np.divmod(rest, math.comb(len(members), taken))
                columns += [members[at] for at in _subsets(own, len(members), taken)]
            nodes[rows] = np.column_stack(columns)
            first += size
        return np.sort(nodes, axis=1)


def _subsets(numbers: Ints, size: int, taken: int) -> list[Ints]:
    """Give the members of these subsets of `range(size)`, by the combinatorial number system."""
    # Entry i of table j is the binomial coefficient C(i + j, j + 1).
    tables = [np.arange(size - taken + 1, dtype=np.int64)]
    while len(tables) < taken:
        tables.append(tables[-1].cumsum())
    members: list[Ints] = []
    for j, table in reversed(list(enumerate(tables))):
        at = np.searchsorted(table, numbers, "right") - 1
        numbers = numbers - table[at]
        members.append(at + j)
    return members


def draw(count: int, total: int, seed: Sequence[int]) -> Ints:
    """Draw `count` different numbers below `total`, evenly. A larger draw begins with the same ones."""
    # NumPy promises that this generator's numbers never change. Its default integer differs by system.
    random = np.random.RandomState(list(seed))
    drawn = np.empty(0, np.int64)
    while lacking := min(count, total // 2) - len(drawn):
        drawn = np.append(drawn, random.randint(total, size=lacking, dtype=np.int64))
        drawn = drawn[np.sort(np.unique(drawn, return_index=True)[1])]
    if count == len(drawn):
        return drawn
    # Beyond a half, most tries would be repeats.
    others = np.setdiff1d(np.arange(total, dtype=np.int64), drawn)
    return np.append(drawn, random.permutation(others)[: count - len(drawn)])
