import itertools
from fractions import Fraction

import numpy as np
import pytest

from spotflow.placement.problem import Goal, Problem
from spotflow.placement.proofs.cut import ChargedSum, Misses
from spotflow.placement.proofs.incremental import IncrementalCuts
from spotflow.placement.state.instance import Instance
from spotflow.placement.state.ranking import Charge
from tests.placement.oracle import examples, random_table, values_of

NODES = 7


def points(rng, count):
    """Yield sparse, dense and whole points, and quarters, whose sums are often exactly one."""
    for _ in range(count):
        sparse = rng.random(NODES) < 0.3
        kinds = [rng.random(NODES), rng.integers(1, 4, NODES) / 4, np.ones(NODES)]
        yield np.maximum(sparse * kinds[rng.integers(3)], rng.choice([0, 0, 0.0625, 0.25]))


@pytest.mark.parametrize("detection", [None, np.ones(NODES)], ids=["by impact", "by time"])
@pytest.mark.parametrize("measure", ["ec", "mc", "vc", "nfd"])
def test_an_incremental_cut_is_the_plain_cut_whatever_came_before(measure, detection):
    for rng in examples(15, measure):
        goal = Goal(measure, "mean")
        instance = Instance([random_table(rng, NODES)], Problem(goal, detection=detection))
        ranked, groups = instance.ranked(goal), int(rng.integers(1, 4))
        if ranked.harmful:
            continue
        level, step, cap = rng.choice([0, *ranked.least, *ranked.most], 3)
        total = ChargedSum(ranked, ranked.shares, Charge(level, float(rng.integers(2)), step))
        total.cap = rng.choice([np.inf, cap / 4])
        misses = Misses.of(ranked.ranking.chance, instance.allowed, 0.0)
        kept = IncrementalCuts(total, groups)
        for point in points(rng, 25):
            cuts, fresh = kept.at(point)[0], IncrementalCuts(total, groups).at(point)[0]
            for ours, first, plain in zip(cuts, fresh, total.cuts(point, misses, groups)[0], strict=True):
                assert np.array_equal(ours, first)
                assert ours == pytest.approx(plain, abs=1e-12 * (ranked.most.max() + step))


def test_round_off_does_not_build_up_in_an_incremental_cut():
    for rng in examples(5, "drift"):
        table, goal = random_table(rng, NODES), Goal("mc", "mean")
        ranked = Instance([table], Problem(goal)).ranked(goal)
        shares = 10 ** rng.uniform(-12, 0, len(ranked.shares))
        kept = IncrementalCuts(ChargedSum(ranked, shares, Charge(0.0, 1.0, 0.0)), 1)
        for point in points(rng, 300):
            cut = kept.at(point)[0]
        for sensors in itertools.combinations(range(NODES), 2):
            truth = shares @ values_of(table, "mc", np.array(sensors), None)
            below = Fraction(cut.constant[0]) - sum(Fraction(cut.gain[0, node]) for node in sensors)
            assert below <= truth + 1e-15 * cut.constant[0]
