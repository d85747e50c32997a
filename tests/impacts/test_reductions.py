import numpy as np
import pytest

from spotflow.formats.impact.file import read_impacts
from spotflow.impacts.reductions import (
    aggregate_incidents,
    aggregate_witnesses,
    filter_incidents,
    rescale,
    witness_groups,
)
from spotflow.placement.evaluate import evaluate
from tests.placement.oracle import examples, random_table, table_of

ONE = table_of([({0: 10, 1: 20, 2: 24, 3: 50, 4: 95}, 100)], nodes=5)


def incidents_of(table, measure="ec"):
    witness, values = table.witness.tolist(), table.values[measure].tolist()
    spans = zip(table.indptr[:-1], table.indptr[1:], table.undetected[measure].tolist(), strict=True)
    return [(dict(zip(witness[a:b], values[a:b], strict=True)), undetected) for a, b, undetected in spans]


@pytest.mark.parametrize(
    ("rule", "charged"),
    [
        ({}, [10, 20, 24, 50, 95]),
        ({"threshold": 4}, [10, 24, 24, 50, 95]),
        # 50 is 50 below the undetected value, which opened the group that 95 is in.
        ({"threshold": 45}, [50, 50, 50, 50, 95]),
        ({"threshold": 45, "distinguish_detection": True}, [24, 24, 24, 95, 95]),
        ({"percent": 0.5}, [50, 50, 50, 50, 95]),
        ({"percent": 1}, [95, 95, 95, 95, 95]),
        ({"ratio": 0.5}, [10, 24, 24, 95, 95]),
        ({"ratio": 0.5, "threshold": 26}, [10, 24, 24, 50, 95]),
    ],
)
def test_witnesses_are_charged_their_groups_highest(rule, charged):
    merged = aggregate_witnesses(ONE, "ec", **rule)
    assert merged.values["ec"].tolist() == charged
    assert merged.undetected["ec"].tolist() == [100]
    assert witness_groups(merged, "ec") == len(set(charged))


def swept(impacts, undetected, threshold, ratio, apart):
    """Witness aggregation of one incident, a witness at a time."""
    charges, first, charge = {}, None if apart else max([undetected, *impacts.values()]), None
    for node, impact in sorted(impacts.items(), key=lambda pair: -pair[1]):
        if first is None or first - impact > threshold or impact < ratio * first:
            first = charge = impact
        charges[node] = charge = impact if charge is None else charge
    return charges


@pytest.mark.parametrize("measure", ["ec", "mc", "vc", "dec"])
def test_witness_aggregation_agrees_with_a_plain_sweep(measure):
    for rng in examples(40, measure):
        table = random_table(rng)
        threshold = float(rng.random() * table.values[measure].max(initial=0))
        ratio, apart = float(rng.choice([0, 0.3, 0.9])), bool(rng.integers(2))
        rule = {"threshold": threshold, "ratio": ratio, "distinguish_detection": apart}
        expected = [
            (swept(impacts, undetected, threshold, ratio, apart or measure == "dec"), undetected)
            for impacts, undetected in incidents_of(table, measure)
        ]
        assert incidents_of(aggregate_witnesses(table, measure, **rule), measure) == expected


def test_a_detected_measures_percent_is_of_its_range_of_impacts():
    table = table_of([({0: 10, 1: 20, 2: 100}, 0)], nodes=3)
    table.values["dec"], table.undetected["dec"] = table.values["ec"], table.undetected["ec"]
    assert aggregate_witnesses(table, "dec", percent=0.2).values["dec"].tolist() == [20, 20, 100]


def test_an_incident_joins_the_first_list_that_extends_its_own():
    table = table_of(
        [
            ({0: 1, 2: 2}, 10),
            ({0: 2}, 20),
            ({1: 7}, 8),
            ({0: 6, 1: 8, 3: 12}, 40),
        ],
        nodes=4,
        weights=[1, 1, 2, 3],
    )
    merged = aggregate_incidents(table)
    assert incidents_of(merged) == [({0: 1, 2: 2}, 10), ({0: 5, 1: 11, 3: 14}, 35), ({1: 7}, 8)]
    assert merged.weights.tolist() == [1, 4, 2]


def test_merging_incidents_keeps_every_mean_of_an_impact_that_grows_with_time():
    merges = 0
    for rng in examples(60):
        table = random_table(rng, nodes=3, incidents=14)
        merged = aggregate_incidents(table)
        merges += table.incident_count - merged.incident_count
        for sensors in ([], [0], [1, 2], [0, 1, 2]):
            for detection in (None, rng.random(3)):
                before, after = (evaluate(t, sensors, detection=detection) for t in (table, merged))
                for measure in ("ec", "nfd"):
                    assert after[measure]["mean"] == pytest.approx(before[measure]["mean"], rel=1e-12, abs=0)
    assert merges > 200


def test_net3_merges_to_the_originals_size(reference):
    table = read_impacts({"mc": reference / "net3" / "Net3_mc.impact"})
    merged = aggregate_incidents(table)
    assert merged.incident_count == 173
    assert merged.weights.sum() == table.weights.sum()


@pytest.mark.parametrize(
    ("rule", "kept"),
    [
        ({"count": 2}, [1, 2]),
        ({"count": 9}, [0, 1, 2, 3, 4]),
        ({"percent": 60}, [1, 2, 4]),
        ({"percent": 1}, [1]),
        ({"threshold": 7}, [1, 2, 4]),
        ({"threshold": 10}, []),
    ],
)
def test_the_largest_incidents_are_kept_in_their_order(rule, kept):
    incidents = [({a: a}, size) for a, size in enumerate([5, 9, 7, 6, 7])]
    small = filter_incidents(table_of(incidents, nodes=5, weights=range(5)), "ec", **rule)
    assert incidents_of(small) == [incidents[a] for a in kept]
    assert small.weights.tolist() == kept


def test_a_detected_measure_is_filtered_by_its_highest_witness():
    table = table_of([({0: 1, 1: 3}, 0), ({0: 2, 1: 8}, 0), ({}, 0)], nodes=2)
    table.values["dec"], table.undetected["dec"] = table.values["ec"], table.undetected["ec"]
    assert incidents_of(filter_incidents(table, "dec", count=1)) == [({0: 2, 1: 8}, 0)]


def test_rescaling():
    table = table_of([({0: -99, 1: 0, 2: 4}, 999)], nodes=3)
    np.testing.assert_allclose(rescale(table).values["ec"], [-2, 0, np.log10(5)])
    assert incidents_of(rescale(table, rounded=True)) == [({0: -2, 1: 0, 2: 1}, 3)]


@pytest.mark.parametrize(
    ("reduction", "rule", "message"),
    [
        (aggregate_witnesses, {"threshold": 1, "percent": 0.5}, "not both"),
        (aggregate_witnesses, {"percent": 50}, "from 0 to 1"),
        (aggregate_witnesses, {"ratio": 2}, "from 0 to 1"),
        (aggregate_witnesses, {"threshold": -1}, "not be negative"),
        (filter_incidents, {}, "one of"),
        (filter_incidents, {"count": 1, "percent": 5}, "one of"),
        (filter_incidents, {"count": -1}, "not be negative"),
        (filter_incidents, {"percent": 101}, "from 0 to 100"),
    ],
)
def test_a_senseless_rule_is_refused(reduction, rule, message):
    with pytest.raises(ValueError, match=message):
        reduction(ONE, "ec", **rule)
