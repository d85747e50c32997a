"""The samples that tell the most pairs of scenarios apart: maximum coverage, solved as a placement."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Ints, offsets
from spotflow.data.table import ImpactTable
from spotflow.errors import Fault, InputError, SpotflowError
from spotflow.placement.problem import NS, Goal, Problem
from spotflow.placement.solve import solve

MOST_SCENARIOS = 500
MOST_CELLS = 100_000_000
"""Pairs of scenarios, times the nodes that differ in which scenarios they see."""


class Separation(NamedTuple):
    nodes: list[int]
    """These are the samples, without the fixed sensors."""
    objective: int
    """It is the weight of the pairs that the samples and the fixed sensors tell apart."""
    total: int
    """It is the weight of all pairs."""


def separate(
    above: Bools, fixed: Ints, allowed: Ints, count: int, *, weighted: bool, greedy: bool
) -> Separation:
    """Choose up to `count` of the `allowed` nodes. `above` is by [scenario, node].

    A pair weighs 1 or, if `weighted`, the number of nodes that tell it apart.
    """
    first, second = np.triu_indices(len(above), 1)
    shared = above.astype(float) @ above.T
    differing = (shared[first, first] + shared[second, second] - 2 * shared[first, second]).astype(np.int64)
    weights = differing if weighted else np.ones_like(differing)

    def told_by(nodes: Ints) -> Bools:
        _, kind = np.unique(above[:, nodes], axis=0, return_inverse=True)
        return kind.ravel()[first] != kind.ravel()[second]

    left = np.flatnonzero(~told_by(fixed) & (differing > 0))
    # Of the nodes that see the same scenarios, the first stands for all.
    nodes = allowed[np.sort(np.unique(above[:, allowed], axis=1, return_index=True)[1])]
    if len(left) * len(nodes) > MOST_CELLS:
        cause = (
            f"there are {len(left):,} pairs and {len(nodes):,} nodes; their product's limit is {MOST_CELLS:,}"
        )
        raise InputError(Fault(cause, hint="Give fewer scenarios or fewer feasible nodes."))
    tells = above[:, nodes][first[left]] != above[:, nodes][second[left]]
    chosen = nodes[_cover(tells, weights[left], count, greedy)] if tells.any() else nodes[:0]
    objective = weights[told_by(np.union1d(fixed, chosen))].sum()
    return Separation(chosen.tolist(), int(objective), int(weights.sum()))


def _cover(tells: Bools, weights: Ints, count: int, greedy: bool) -> list[int]:
    """Take each pair for an incident, which the nodes that tell it apart detect."""
    witness = np.nonzero(tells)[1]
    table = ImpactTable(
        nodes=tuple(map(str, range(tells.shape[1]))),
        indptr=offsets(tells.sum(axis=1)),
        witness=witness,
        seconds=np.zeros_like(witness),
        values={"nfd": np.zeros(len(witness))},
        undetected={"nfd": np.ones(len(tells))},
        end=np.zeros(len(tells), np.int64),
        weights=weights.astype(float),
    )
    problem = Problem(Goal.parse("nfd"), ((NS, min(count, tells.shape[1])),))
    solution = solve(table, problem, "greedy" if greedy else "mip")
    if not solution.finished:
        raise KeyboardInterrupt
    if not (greedy or solution.status == "optimal"):
        raise SpotflowError("the best samples could not be proved.\n    Try 'greedy selection: true'.")
    return sorted(solution.sensors)
