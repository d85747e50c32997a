"""`likelihood`, `distinct` and `sample`, against enumeration and sums worked by hand."""

import itertools
import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spotflow.data.strata import Stratum, standard_error
from spotflow.transport.combinations import DistinctSets, draw
from spotflow.workflow.outputs.files import assumptions_of
from tests.kit import out_of, read, run, write_study
from tests.study.kit import loaded, refusal

ENTRY = "ensembles.daily.incidents.0"


def entries(*each):
    return {"ensembles.daily.incidents": [{"strength": 100, "duration": "2h"} | entry for entry in each]}


def listing(study):
    made = study.incidents
    nodes = np.split(made.node, made.indptr[1:-1])
    return [
        (start // 3600, *(study.nodes[n] for n in at)) for start, at in zip(made.onset, nodes, strict=True)
    ]


@pytest.mark.slow
@given(st.lists(st.sets(st.integers(0, 6), min_size=1), min_size=1, max_size=4))
def test_distinct_sets_are_those_of_enumeration(choices):
    truth = {tuple(sorted(way)) for way in itertools.product(*choices) if len(set(way)) == len(way)}
    sets = DistinctSets([np.array(sorted(choice)) for choice in choices])
    assert sorted(map(tuple, sets.nodes(np.arange(sets.count)).tolist())) == sorted(truth)


def test_distinct_incidents_come_by_start_and_then_by_node():
    study = loaded(entries({"together": [[12, 11], [10, 11, 12]], "distinct": True, "start": ["0h", "1h"]}))
    pairs = [("10", "11"), ("10", "12"), ("11", "12")]
    assert listing(study) == [(hour, *pair) for hour in (0, 1) for pair in pairs]


def test_a_weight_is_the_product_of_the_ensembles_and_the_likelihoods():
    changes = entries(
        {"nodes": [10, 11, 12], "likelihood": {10: 5, 11: 0}},
        {"together": [[10, 11], [11, 12]], "likelihood": {10: 5, 11: 3, "__default__": 0.5}},
        {"nodes": 13, "likelihood": 7},
        {"nodes": 21},
    )
    study = loaded(changes | {"ensembles.daily.weight": 2})
    assert study.ensembles[0].weights.tolist() == [10, 0, 2, 30, 5, 6, 3, 14, 2]
    assert (
        "A likelihood of 0 leaves 1 incident out of every figure but the least and the worst."
        in assumptions_of(study).text
    )


@pytest.mark.parametrize(
    "table",
    [
        "node,likelihood\n11,4\n__default__,2\n",
        {"file": "11 4\n__default__ 2\n"},
        pd.Series({"11": 4, "__default__": 2}),
        pd.DataFrame({"node": ["11", "__default__"], "chance": [4, 2]}),
    ],
)
def test_likelihoods_from_a_table(table):
    study = loaded(entries({"nodes": [10, 11], "likelihood": table}))
    assert study.ensembles[0].weights.tolist() == [2, 4]
    assert study.settings[f"{ENTRY}.likelihood.11"] == 4


def test_settings_with_no_effect_are_told():
    study = loaded(entries({"nodes": [10], "likelihood": {12: 3}, "distinct": True}))
    assert [text.partition(" has no effect")[0] for text in study.warnings] == [
        f"{ENTRY}.likelihood",
        f"{ENTRY}.distinct",
    ]
    (told,) = loaded(entries({"nodes": 10, "likelihood": 3}) | {"placements.base.weights": [1]}).warnings
    assert told.startswith("placements.base.weights replaces the weights")


def test_a_draw_is_even_and_grows_by_adding():
    for count in (2, 4):
        seen = Counter(frozenset(draw(count, 5, (seed, 0)).tolist()) for seed in range(500))
        expected = 500 / math.comb(5, count)
        assert len(seen) == math.comb(5, count)
        assert all(abs(times - expected) < 4 * expected**0.5 for times in seen.values())
    whole = draw(101, 101, (3, 0)).tolist()
    assert sorted(whole) == list(range(101))
    assert all(draw(count, 101, (3, 0)).tolist() == whole[:count] for count in (1, 30, 50, 51, 90))


def test_a_seed_gives_the_same_draw_everywhere():
    assert draw(3, 1000, (1, 0)).tolist() == [501, 74, 735]
    assert draw(2, 10**15, (1, 0)).tolist() == [477143246526538, 398984432664112]


def test_a_sample_is_part_of_its_entry_and_weighs_as_much():
    entry = {"together": ["ALL", "ALL"], "distinct": True, "start": ["0h", "6h"]}
    whole = listing(loaded(entries(entry)))
    sampled = entry | {"sample": {"count": 9}}
    other = {"ensembles.later": {"incidents": entries(sampled)["ensembles.daily.incidents"]}}
    study = loaded(entries({"nodes": 10}, sampled) | other)
    first, second = listing(study)[1:10], listing(study)[10:]
    assert first == [each for each in whole if each in first] and second != first
    assert study.ensembles[0].weights.tolist() == [1] + [8] * 9
    assert study.strata == (
        Stratum("ensembles.daily.incidents.1", 1, 9, 72),
        Stratum("ensembles.later.incidents.0", 10, 9, 72),
    )
    assert "Of these, 18 were drawn at random from 144" in assumptions_of(study).text
    everything = loaded(entries(entry | {"sample": {"count": 72}}))
    assert listing(everything) == whole and not everything.strata


@pytest.mark.slow
@pytest.mark.parametrize(("distinct", "total"), [(True, math.comb(3323, 4)), (False, 3323**4)])
def test_a_city_is_sampled_without_listing_it(distinct, total):
    entry = {"together": ["ALL"] * 4, "distinct": distinct, "sample": {"count": 2000}}
    study = loaded(entries(entry) | {"network.builtin": "Net6"})
    assert study.strata[0].total == total and len(set(listing(study))) == 2000
    assert study.incidents.node.mean() == pytest.approx(3322 / 2, rel=0.03)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"nodes": "ALL", "likelihood": -1}, "must be at least 0"),
        ({"nodes": "ALL", "likelihood": {10: -1}}, "likelihood.10 must be at least 0"),
        ({"nodes": "ALL", "likelihood": {99: 1}}, "there is no node '99'"),
        ({"nodes": "ALL", "likelihood": 0}, "every incident has weight 0"),
        ({"together": [10, 11], "likelihood": 1e20}, "is above 1e+30"),
        ({"nodes": "ALL", "sample": {"count": 10}}, "asks for 10 incidents, but its entry has only 9"),
        ({"nodes": "ALL", "sample": {"seed": 1}}, "needs 'count'"),
        ({"together": ["ALL"] * 20, "sample": {"count": 1}}, "more than 1e+18 incidents"),
        ({"together": ["ALL"] * 9, "sample": {"count": 20_000_001}}, "the limit is 20,000,000"),
        ({"together": [10, 10], "distinct": True}, "leaves no incident"),
    ],
)
def test_errors(tmp_path, entry, cause):
    assert cause in refusal(tmp_path, entries(entry)).cause


def test_the_squared_standard_error_averages_to_the_variance_over_all_samples():
    one, other = [1.0, 4, 9, 30, 2], [7.0, 0, 11, 3]
    strata = [Stratum("a", 1, 3, 5), Stratum("b", 4, 2, 4)]
    weights = np.array([3, 5 / 3, 5 / 3, 5 / 3, 4, 4])
    samples = itertools.product(itertools.combinations(one, 3), itertools.combinations(other, 2))
    values = [np.array([100, *a, *b]) for a, b in samples]
    means = [np.average(each, weights=weights) for each in values]
    assert np.mean(means) == pytest.approx((300 + sum(one) + 2 * sum(other)) / 16)
    assert np.mean([standard_error(each, weights, strata) ** 2 for each in values]) == pytest.approx(
        np.var(means)
    )


def test_standard_errors_by_hand():
    values, weights = np.array([2.0, 6.0]), np.array([1.0, 3.0])
    # The mean is 5, so the weighted residuals are -3/4 and 3/4.
    assert standard_error(values, weights, [Stratum("", 0, 2, 8)]) == pytest.approx((0.75 * 2 * 1.125) ** 0.5)
    assert standard_error(values, weights, []) == standard_error(values, weights, [Stratum("", 0, 1, 1)]) == 0
    assert standard_error(values, weights, [Stratum("", 0, 1, 8)]) is None


@pytest.mark.slow
def test_a_likelihood_simulates_nothing_and_reaches_the_prob_file(tmp_path):
    run(write_study(tmp_path, entries({"nodes": [11, 22]})))
    study = write_study(tmp_path, entries({"nodes": [11, 22], "likelihood": {11: 3}}))
    assert {stage.split()[0] for stage in run(study)} == {"place", "evaluate"}
    out = out_of(study)
    assert all(
        "likelihood.11 changed" in s["why"] for s in read(out, "run.json")["stages"] if not s["cached"]
    )
    assert np.loadtxt(out / "study_ec.impact.prob")[:, 1].tolist() == [3, 1]
    missed = [
        float(line.split()[3])
        for line in (out / "study_ec.impact").read_text().splitlines()
        if " -1 " in line
    ]
    mean = read(out)["placements"][0]["baseline"]["ec"]["mean"]
    assert mean == pytest.approx((3 * missed[0] + missed[1]) / 4)
