import itertools

import numpy as np
import pytest

from spotflow.data.arrays import offsets
from spotflow.placement.problem import NS, Goal, Problem
from spotflow.placement.search.covering import Cover, Lists
from spotflow.placement.solve import solve
from tests.placement.oracle import check_claims, examples, table_of


def sets(lists):
    return [set(lists.item[a:b].tolist()) for a, b in itertools.pairwise(lists.start)]


def cheapest(needs, costs):
    choices = (each for k in range(len(costs) + 1) for each in itertools.combinations(range(len(costs)), k))
    return min(costs[list(each)].sum() for each in choices if all(need & set(each) for need in needs))


def test_dominance_leaves_the_cheapest_cover_and_nothing_dominated():
    for rng in examples(40, "dominance"):
        needs = [rng.permutation(9)[: rng.integers(2, 8)] for _ in range(rng.integers(1, 80))]
        lists = Lists(offsets([len(each) for each in needs]), np.concatenate(needs))
        costs = rng.integers(1, 4, 9) * 1.0
        cover = Cover(lists, np.arange(9), costs)
        assert cheapest(sets(cover.needs), cover.costs) == cheapest(sets(lists), costs)
        assert not any(a <= b for a, b in itertools.permutations(sets(cover.needs), 2))
        sites = itertools.permutations(zip(sets(cover.sites), cover.costs, strict=True), 2)
        assert not any(a <= b and other <= cost for (a, cost), (b, other) in sites)


@pytest.mark.parametrize("aided", [False, True])
def test_p_center_is_proved_with_its_needs_made_in_pieces_and_added_lazily(aided, monkeypatch):
    monkeypatch.setattr("spotflow.placement.search.covering._PIECE", 16)
    monkeypatch.setattr("spotflow.placement.proofs.cover._ADDED", 2)
    if not aided:
        monkeypatch.setattr("spotflow.placement.search.restarts.Grasp.explore", lambda *_: None)
        monkeypatch.setattr(Cover, "search", lambda *_: None)
    for rng in examples(5, "p-center", aided):
        distances = rng.integers(0, 60, (25, 11))
        rows = [{int(node): each[node] for node in each.argsort()} for each in distances]
        table = table_of([(each, 60) for each in rows], nodes=11)
        problem = Problem(Goal("ec", "worst"), ((NS, 3),), fixed=(0,) * int(rng.integers(2)))
        solution = solve(table, problem, "mip")
        check_claims(table, problem, solution)
        assert solution.status == "optimal"
