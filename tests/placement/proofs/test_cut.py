import itertools

import numpy as np
import pytest

from spotflow.placement.problem import Goal, Problem
from spotflow.placement.proofs.cut import ChargedSum, Misses
from spotflow.placement.state.instance import Instance
from spotflow.placement.state.ranking import Charge
from tests.placement.oracle import examples, random_table, values_of

NODES = 5
PLACEMENTS = np.array(list(itertools.product([0.0, 1.0], repeat=NODES)))


@pytest.mark.slow
@pytest.mark.parametrize("chances", [None, [0.6], [0, 1], [0.2, 0.7, 1]], ids=str)
@pytest.mark.parametrize("measure", ["ec", "mc", "vc", "dec"])
def test_a_cut_touches_where_it_was_made_and_lies_under_every_placement(measure, chances):
    for rng in examples(10, measure, chances):
        table, detection = random_table(rng, NODES), chances and rng.choice(chances, NODES)
        goal = Goal(measure, "mean")
        instance = Instance([table], Problem(goal, detection=detection))
        ranked, charge = instance.ranked(goal), Charge(0.0, 1.0, 0.0)
        fine, level, step = rng.choice([0, *ranked.most], 3)
        if not chances:  # a charge on an expectation is not the expected charge
            charge = Charge(level, float(rng.integers(2)), step)
        values, missed = (
            np.array([values_of(table, name, np.flatnonzero(each), detection) for each in PLACEMENTS])
            for name in (measure, "nfd")
        )
        charges = (values > charge.level) * (charge.step + charge.slope * (values - charge.level))
        charges += fine * missed * (ranked.most > table.undetected[measure])
        truth, size = charges @ ranked.shares, 1e-9 * (fine + ranked.most.max() + charge.step)

        total = ChargedSum(ranked, ranked.shares, charge, fine)
        misses = Misses.of(ranked.ranking.chance, instance.allowed, 0.0)
        for point in rng.random((4, NODES)) ** 3:
            cut = total.cuts(point, misses, 1)[0]
            assert cut.constant[0] - cut.gain[0] @ point == pytest.approx(cut.value[0], abs=size)
            assert (cut.constant[0] - PLACEMENTS @ cut.gain[0] <= truth + size).all()
        if not chances or measure == "ec":
            at_placements = [total.cuts(each, misses, 1)[0].value[0] for each in PLACEMENTS]
            assert at_placements == pytest.approx(truth, abs=size)


@pytest.mark.parametrize("confirmations", [2, 3, 9])
@pytest.mark.parametrize("measure", ["ec", "mc", "vc"])
def test_a_cut_with_confirmations_lies_under_every_placement_of_one_sensor_to_a_site(measure, confirmations):
    for rng in examples(15, measure, confirmations):
        table, sites = random_table(rng, NODES), rng.integers(0, 7, NODES)
        goal = Goal(measure, "mean")
        instance = Instance([table], Problem(goal, sites=sites, confirmations=confirmations))
        ranked = instance.ranked(goal)
        placements = np.array([each for each in PLACEMENTS if np.bincount(sites, each).max() <= 1])
        values = [values_of(table, measure, np.flatnonzero(each), None, confirmations) for each in placements]
        truth, size = np.array(values) @ ranked.shares, 1e-9 * ranked.most.max()

        total = ChargedSum(ranked, ranked.shares, Charge(0.0, 1.0, 0.0))
        misses = Misses.of(ranked.ranking.chance, instance.allowed, 0.0)
        for point in [*rng.random((6, NODES)) ** 2, *placements]:
            cut = total.cuts(point, misses, 1)[0]
            assert cut.constant[0] - cut.gain[0] @ point == pytest.approx(cut.value[0], abs=size)
            assert (cut.constant[0] - placements @ cut.gain[0] <= truth + size).all()
        if measure != "vc":
            at_placements = [total.cuts(each, misses, 1)[0].value[0] for each in placements]
            assert at_placements == pytest.approx(truth, abs=size)
