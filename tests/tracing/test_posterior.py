"""Whole traces against Bayes' rule worked by brute force, on concentrations from the epanet engine."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest

from spotflow.data.readings import Readings
from spotflow.tracing import evidence, outlook
from spotflow.tracing.fit import fits
from spotflow.tracing.hypotheses import Rates
from spotflow.tracing.pairs import separate
from spotflow.tracing.posterior import best_first, count_likely
from tests.kit import cli, out_of, read, write_study
from tests.transport.models import HOUR, Model, town

FALSE_POSITIVE, FALSE_NEGATIVE, NO_INCIDENT = 0.1, 0.2, 0.7
TIMES = {"duration": 12 * HOUR, "report_step": HOUR, "quality_step": 1200}
STUDY = {
    "spotflow": 1,
    "network": {"file": "town.inp", "duration": "12h", "report_step": "1h", "quality_step": "20min"},
    "ensembles": {
        "stable": {
            "incidents": [
                {"nodes": ["A", "B", "T"], "strength": 900, "start": ["0h", "7h"], "duration": "100min"},
                {"nodes": ["B", "C"], "strength": 70, "duration": "5h"},
            ],
            "detection_limit": 0.03,
            "harm_threshold": 0.2,
        },
        "fading": {
            "incidents": [{"nodes": ["D", "well"], "type": "SETPOINT", "strength": 1.3, "duration": "9h"}],
            "decay": {"bulk": 3},
            "detection_limit": 0.11,
            "weight": 2,
        },
    },
    "conditions": {
        "busy": {"network.demand.multiplier": 1.3, "weight": 3},
        "unused": {"network.demand.multiplier": 0.5, "hold_out": True},
    },
}
# Each is node, weight, type, strength, duration, decay, limit and harm threshold.
GUESSES = [
    *((node, 2, "MASS", 900, 6000, 0, 0.03, 0.2) for node in "ABT"),
    *((node, 1, "MASS", 70, 5 * HOUR, 0, 0.03, 0.2) for node in "BC"),
    *((node, 2, "SETPOINT", 1.3, 9 * HOUR, 3, 0.11, 0) for node in ("D", "well")),
]
READINGS = [
    ("D", 1, False, None),
    ("E", 2, True, None),
    ("D", 3.5, True, None),
    ("C", 4, False, 0.5),
    ("D", 5, True, 0.9),
    ("F", 6, False, None),
]
AT = 7


def hypotheses():
    """Give each one's node, start, prior, concentrations by [hour, node], limit and threshold."""
    for (share, multiplier), decay in itertools.product([(1 / 4, 1), (3 / 4, 1.3)], [0, 3]):
        text = town(f"Demand Multiplier {multiplier}\n[REACTIONS]\nGlobal Bulk {-decay}")
        # A junction's inflow is not scaled by a condition.
        model = Model(text.replace("well 0 -3.0", f"well 0 {-3 / multiplier}"), "epanet", **TIMES)
        for node, weight, kind, strength, duration, own_decay, limit, threshold in GUESSES:
            for start in range(0, 5 * HOUR, 1200) if own_decay == decay else ():
                (values,) = model.concentrations([(node, kind, strength, start, start + duration)])
                levels = [dict(zip(model.nodes, row, strict=True)) for row in values]
                yield node, start, share * weight / 12 / 15, levels, limit, threshold


def chance(is_above, result):
    positive = 1 - FALSE_NEGATIVE if is_above else FALSE_POSITIVE
    return positive if result else 1 - positive


def information(worlds, nodes):
    """Give the mutual information of the source and the results at `nodes`, from their whole table."""
    joint, of_source, of_results = Counter(), Counter(), Counter()
    for source, probability, above in worlds:
        for results in itertools.product([False, True], repeat=len(nodes)):
            share = probability * math.prod(map(chance, (node in above for node in nodes), results))
            joint[source, results] += share
            of_source[source] += share
            of_results[results] += share
    return sum(p * math.log2(p / of_source[s] / of_results[r]) for (s, r), p in joint.items())


@pytest.mark.slow
def test_every_figure_is_that_of_brute_force(tmp_path):
    study = write_study(tmp_path, base=STUDY)
    (tmp_path / "town.inp").write_text(town())
    lines = [f"{node},{hour}h,{result},{limit or ''}\n" for node, hour, result, limit in READINGS]
    (tmp_path / "r.csv").write_text("node,time,result,limit\n" + "".join(lines))
    rates = (
        "--false-positive",
        FALSE_POSITIVE,
        "--false-negative",
        FALSE_NEGATIVE,
        "--no-incident",
        NO_INCIDENT,
    )
    cli("trace", study, tmp_path / "r.csv", "--at", f"{AT}h", "-j", 1, *rates)
    found = read(out_of(study), "trace.json")

    results = [result for _, _, result, _ in READINGS]
    nothing = NO_INCIDENT * math.prod(chance(False, result) for result in results)
    listed = []
    for node, start, prior, levels, limit, threshold in hypotheses():
        above = [levels[math.ceil(hour)][at] > (own or limit) for at, hour, _, own in READINGS]
        weight = (1 - NO_INCIDENT) * prior * math.prod(map(chance, above, results))
        listed.append((weight, node, start, above, levels[AT], limit, threshold))
    incident = sum(each[0] for each in listed)
    total = incident + nothing
    by_node, by_start, contaminated = Counter(), Counter(), Counter()
    worlds = [(None, nothing / total, set())]
    unseen = 0
    for weight, node, start, above, now, limit, threshold in listed:
        by_node[node] += weight / incident
        by_start[node, start] += weight
        contaminated.update({at: weight / total * (level > threshold) for at, level in now.items()})
        worlds.append((node, weight / total, {at for at, level in now.items() if level > limit}))
        unseen += weight * (not any(np.logical_and(above, results)))

    assert found["assumptions"]["hypotheses"] == len(listed)
    assert found["no_incident"] == pytest.approx(nothing / total)
    assert found["false_alarm"] == pytest.approx((nothing + unseen) / total)
    assert {each["node"]: each["probability"] for each in found["sources"]} == pytest.approx(by_node)
    ranked = [node for node, _ in by_node.most_common()]
    assert [each["node"] for each in found["sources"]] == ranked
    assert found["likely"] == ranked[: 1 + sum(np.cumsum([by_node[node] for node in ranked]) < 0.95)]
    for each in found["sources"]:
        greatest = max(weight for (node, _), weight in by_start.items() if node == each["node"])
        assert by_start[each["node"], each["start"]] == pytest.approx(greatest)
    assert found["contaminated"] == pytest.approx(contaminated, abs=1e-5)
    best = max(listed, key=lambda each: each[0])
    assert [each["line"] - 2 for each in found["mismatches"]] == np.flatnonzero(
        np.not_equal(best[3], results)
    ).tolist()
    taken = []
    assert len(found["next_samples"]) == 3
    for sample in found["next_samples"]:
        before = information(worlds, taken)
        gains = {at: information(worlds, [*taken, at]) - before for at in contaminated if at not in taken}
        assert sample["gain"] == pytest.approx(gains[sample["node"]], abs=1e-5)
        assert sample["gain"] == pytest.approx(max(gains.values()), abs=1e-5)
        taken.append(sample["node"])


@pytest.mark.slow
def test_a_setpoint_source_is_not_taken_for_a_linear_one(tmp_path, monkeypatch):
    """Water flows into the tank and back past the source, where FLOWPACED would add to it."""
    model = Model(town(), "epanet", report_step=HOUR, quality_step=1200)
    paced, held = model.concentrations(
        *([("D", kind, 1, 0, 30 * HOUR)] for kind in ("FLOWPACED", "SETPOINT"))
    )
    hour = int(paced[:, model.nodes.index("D")].argmax())
    assert paced[hour, model.nodes.index("D")] > 1.02 > 1.001 > held.max()
    entry = {"nodes": "D", "type": "SETPOINT", "strength": 1, "duration": "30h"}
    changes = {"network.duration": "30h", "conditions": None, "ensembles": {"held": {"incidents": [entry]}}}
    study = write_study(tmp_path, changes, STUDY)
    (tmp_path / "town.inp").write_text(town())
    (tmp_path / "r.csv").write_text(f"node,time,result,limit\nD,{hour}:00,yes,1.01\n")
    assert "No hypothesis fits" in cli("trace", study, tmp_path / "r.csv", "-j", 1)
    assert read(out_of(study), "trace.json")["no_incident"] == pytest.approx(0.5)
    monkeypatch.setattr(evidence, "MOST_SETPOINTS", 0)
    assert "the limit is 0" in cli("trace", study, tmp_path / "r.csv", "-j", 1, status=2)


@pytest.mark.parametrize(
    ("ranked", "count"),
    [
        ([1], 1),
        ([0.95, 0.05], 1),
        ([0.9, 0.06, 0.04], 2),
        ([0.94, 0.02, 0.02 - 1e-17, 0.02], 4),
        ([0.01] * 100, 100),
    ],
)
def test_the_likely_set_keeps_ties_whole(ranked, count):
    assert count_likely(np.array(ranked)) == count


def test_round_off_does_not_order_ties():
    assert best_first(np.array([0.1, 0.3, 0.1 + 0.2, 0.4])).tolist() == [3, 1, 2, 0]


@pytest.mark.parametrize("spread", [0, 2, 8, 300])
def test_a_sample_of_the_hypotheses_stands_for_all_within_its_error(spread):
    rng = np.random.default_rng(spread)
    logs = spread * rng.normal(size=24 * outlook.MOST_RUNS)
    probabilities = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    chosen, weights, error = outlook.thin(probabilities)
    assert len(chosen) <= outlook.MOST_RUNS and weights.sum() == pytest.approx(1) and error < 0.008
    # Every 24th is what an even stride would always or never meet.
    for event in (np.arange(len(logs)) % 24 == 0, rng.random(len(logs)) < 0.5, logs > 0):
        assert weights @ event[chosen] == pytest.approx(probabilities @ event, abs=3 * error + 1e-9)


def test_errors_at_the_stated_rates_fit_and_a_second_source_does_not():
    rng = np.random.default_rng(1)
    node, hour = np.divmod(np.arange(480), 24)
    predicted = (node < 3) & (hour > 10)

    def is_fit(wrong):
        return fits(predicted, Readings(node, hour * HOUR, predicted ^ wrong), Rates(0.05, 0.05))

    assert sum(not is_fit(rng.random(480) < 0.05) for _ in range(200)) <= 2
    assert not is_fit((node == 7) & (hour > 18))
    assert not is_fit((node == 7) & (hour % 2 == 0))
    assert not is_fit(hour % 6 == 0)


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_samples_tell_as_many_pairs_apart_as_any(seed, weighted):
    above = np.random.default_rng(seed).random((14, 12)) < 0.25
    fixed, allowed = np.arange(seed % 2), np.arange(2, 12)

    def objective(nodes):
        pairs = (first != second for first, second in itertools.combinations(above, 2))
        return sum(pair.sum() if weighted else 1 for pair in pairs if pair[[*fixed, *nodes]].any())

    best = max(map(objective, itertools.combinations(allowed, 3)))
    exact, greedy = (
        separate(above, fixed, allowed, 3, weighted=weighted, greedy=each) for each in (False, True)
    )
    assert exact.objective == objective(exact.nodes) == best and set(exact.nodes) <= set(allowed)
    assert 0.63 * best <= greedy.objective == objective(greedy.nodes) <= best
