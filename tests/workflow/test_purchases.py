"""Sensor types, costs over a lifetime, zones, rules and confirmations, from the study file to its outputs."""

import csv
import itertools

import highspy
import numpy as np
import pytest

import spotflow
from tests.kit import SMALL, cli, edited, network_text, out_of, read, run, write_study

NODES = ["10", "11", "12", "13", "21", "22", "23", "31", "32", "9", "2"]
LIMITS = {"basic": 0.04, "precise": 0.002}
TYPED = edited(
    SMALL,
    {
        "sensor_types": {
            "basic": {"cost": 5, "yearly": 1, "detection_limit": LIMITS["basic"]},
            "precise": {"cost": 14, "yearly": 2, "detection_limit": LIMITS["precise"]},
        },
        "lifetime": {"years": 2, "discount_rate": 0.25},
        "zones": {"west": ["10", "11", "21", "31"], "east": ["13", "23"]},
        "placements.base": {"objective": "ec", "bounds": {"cost": 24}},
    },
)
ANNUITY = 0.8 + 0.64


def typed(folder, changes=None):
    return write_study(folder, changes, TYPED)


def placement(folder, changes=None, status=0):
    run(study := typed(folder, changes), status=status)
    return read(out_of(study))["placements"][0]


def alone(folder, limit, witness="measured"):
    """The study with no types, and one limit."""
    changes = {"ensembles.daily.detection_limit": limit, "ensembles.daily.source_witness": witness}
    return spotflow.run(write_study(folder, changes), jobs=1)


@pytest.fixture(scope="module")
def mean_ec(tmp_path_factory):
    """The mean ec of any sensors, worked out from a separate study for each type."""
    harm = {}
    for name, limit in LIMITS.items():
        frame = alone(tmp_path_factory.mktemp(name), limit).impacts.to_frame()
        missed = frame[frame["witness"].isna()]["ec"].to_numpy()
        for node in NODES:
            rows = frame[frame["witness"] == node]
            harm[node, name] = missed.copy()
            harm[node, name][rows["incident"] - 1] = rows["ec"]

    def value(sensors, confirmations=1):
        ranked = np.sort([*(harm[each] for each in sensors), *[missed] * confirmations], axis=0)
        return ranked[confirmations - 1].mean()

    return value


def designs(most):
    for count in range(most + 1):
        for nodes in itertools.combinations(NODES, count):
            for types in itertools.product(LIMITS, repeat=count):
                yield list(zip(nodes, types, strict=True))


def cost(sensors, annuity=0):
    types = TYPED["sensor_types"]
    return sum(types[name]["cost"] + annuity * types[name]["yearly"] for _, name in sensors)


def count(sensors, zone=None, name=None):
    return sum((not zone or node in TYPED["zones"][zone]) and name in (None, own) for node, own in sensors)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("asked", "allows"),
    [
        ({}, lambda s: cost(s) <= 24),
        ({"types": ["precise"]}, lambda s: cost(s) <= 24 and not count(s, name="basic")),
        ({"bounds": {"lifetime_cost": 24}}, lambda s: cost(s, ANNUITY) <= 24),
        ({"bounds": {"yearly_cost": 3}}, lambda s: cost(s, 1) - cost(s) <= 3),
        (
            {"rules": {"zone": "each", "at_least": 1}},
            lambda s: cost(s) <= 24 and count(s, "west") and count(s, "east"),
        ),
        (
            {"rules": [{"zone": "EAST", "type": "basic", "at_least": 2}]},
            lambda s: cost(s) <= 24 and count(s, "east", "basic") == 2,
        ),
        (
            {"rules": [{"sites": NODES[:7], "at_most": 1}]},
            lambda s: cost(s) <= 24 and sum(n in NODES[:7] for n, _ in s) <= 1,
        ),
        ({"locations": {"fixed": ["13"]}}, lambda s: cost(s) <= 24 and "13" in dict(s)),
        ({"confirmations": 2, "bounds": {"ns": 3}}, lambda s: len(s) <= 3),
    ],
)
def test_the_placement_is_the_best_of_all(tmp_path, mean_ec, asked, allows):
    entry = placement(tmp_path, {f"placements.base.{key}": value for key, value in asked.items()})
    confirmations = asked.get("confirmations", 1)
    best = min(mean_ec(sensors, confirmations) for sensors in designs(4) if allows(sensors))
    chosen = list(entry["sensor_types"].items())
    assert entry["status"] == "optimal" and allows(chosen) and entry["sensors"] == list(dict(chosen))
    assert entry["value"] == pytest.approx(best) == pytest.approx(mean_ec(chosen, confirmations))
    assert entry["statistics"]["ec"]["mean"] == pytest.approx(best)
    assert (entry["cost"], entry["lifetime_cost"]) == pytest.approx((cost(chosen), cost(chosen, ANNUITY)))
    if "rules" in asked:
        free = min(mean_ec(sensors) for sensors in designs(4) if cost(sensors) <= 24)
        assert entry["without_rules"]["value"] == pytest.approx(free) and free <= best
        assert "rules" in (out_of(tmp_path / "study.yaml") / "report.html").read_text(encoding="utf-8")


def test_each_types_impact_file_is_that_of_a_study_with_its_limit(tmp_path):
    run(study := typed(tmp_path))
    for name, limit in LIMITS.items():
        expected = (alone(tmp_path / name, limit).folder / "study_ec.impact").read_bytes()
        assert (out_of(study) / f"study_{name}_ec.impact").read_bytes() == expected
    assert not (out_of(study) / "study_ec.impact").exists()


@pytest.mark.slow
def test_a_new_type_leaves_the_others_cached_and_a_price_simulates_nothing(tmp_path):
    run(typed(tmp_path, {"ensembles.daily.incidents.0.start": ["0h"]}))
    run(typed(tmp_path))  # so that the types' incidents lie in different chunks
    more = {"sensor_types.middling": {"cost": 9, "detection_limit": 0.02}}
    assert {each for each in run(typed(tmp_path, more)) if "simulate" in each} == {"simulate daily.middling"}
    run(typed(tmp_path / "fresh", more))
    assert read(out_of(tmp_path / "study.yaml")) == read(out_of(tmp_path / "fresh" / "study.yaml"))
    assert run(typed(tmp_path, more | {"sensor_types.basic.cost": 4})) == {
        "place base.auto",
        "evaluate base.auto",
    }


def test_a_source_that_is_measured_does_not_flatter_a_blind_sensor(tmp_path):
    cuts = {}
    for witness in ("always", "measured"):
        statistics = alone(tmp_path, 1e9, witness).impacts.evaluate(NODES)
        cuts[witness] = 1 - statistics["mean"]["ec"] / alone(tmp_path, 0).impacts.evaluate([])["mean"]["ec"]
    assert cuts == {"always": 1, "measured": 0}


def test_a_type_never_sees_a_contaminant_even_at_its_source(tmp_path):
    changes = {
        "ensembles.daily.source_witness": "always",
        "ensembles.other": TYPED["ensembles"]["daily"],
        "sensor_types.precise.detection_limit": {"daily": "Never", "other": 0.002},
        "evaluations.all.sensors": dict.fromkeys(NODES, "precise"),
    }
    assert "Type precise notices more than 0.002 mg/L, but never daily." in " ".join(
        cli("run", study := typed(tmp_path, changes)).split()
    )
    assert read(out_of(study))["evaluations"][0]["detected"] == 0.5


def test_a_condition_may_change_a_types_limit(tmp_path, mean_ec):
    changes = {"conditions.worn": {"sensor_types.precise.detection_limit": LIMITS["basic"]}}
    entry = placement(tmp_path, changes | {"placements.base.across": "mean"})

    def both(sensors):
        return (mean_ec(sensors) + mean_ec([(node, "basic") for node, _ in sensors])) / 2

    assert entry["value"] == pytest.approx(min(both(each) for each in designs(4) if cost(each) <= 24))


SITES = """node,name,cost,yearly,installed,types,zone
12,Old,,3,Basic,,mid
22,,1,0,,basic,mid
23,=Mill,2,0,,,
32,,0,0,,basic; precise,
"""


def test_a_site_list_adds_costs_and_limits_types(tmp_path, mean_ec):
    (tmp_path / "sites.csv").write_text(SITES)
    changes = {"sites": "sites.csv", "placements.base.bounds": {"ns": 4}, "placements.base.types": "precise"}
    entry = placement(tmp_path, changes | {"placements.base.rules": {"sites": [23, 32], "at_least": 2}})
    assert entry["sensor_types"] == {"12": "basic", "23": "precise", "32": "precise"}
    assert (entry["cost"], entry["yearly_cost"]) == (0 + 16 + 14, 4 + 2 + 2)
    assert entry["today"]["value"] == pytest.approx(mean_ec([("12", "basic")]))
    with (out_of(tmp_path / "study.yaml") / "schedule.csv").open(encoding="utf-8") as file:
        rows = {row["node"]: row for row in csv.DictReader(file)}
    keys = ("phase", "site", "zone", "type", "cost", "yearly_cost", "installed")
    assert [rows["12"][key] for key in keys] == ["", "Old", "mid", "basic", "0.0", "4.0", "true"]
    assert [rows["23"][key] for key in keys] == ["base", "'=Mill", "east", "precise", "16.0", "2.0", "false"]
    first = read(out_of(tmp_path / "study.yaml"), "sensors.geojson")["features"][0]["properties"]
    assert (first["type"], first["yearly_cost"], first["installed"]) == ("basic", 4, True)


def test_a_kept_sensor_keeps_its_type_and_its_probability(tmp_path):
    first = {"objective": "ec", "bounds": {"ns": 1}, "types": "precise"}
    later = {"objective": "ec", "bounds": {"ns": 2}, "types": "basic", "keep": "first"}
    run(
        study := typed(
            tmp_path,
            {"placements": {"first": first, "later": later}, "sensor_types.precise.probability": 0.5},
        )
    )
    first, later = read(out_of(study))["placements"]
    assert first["sensor_types"].items() < later["sensor_types"].items()
    assert [(each["type"], each["phase"]) for each in later["by_sensor"]] == [
        ("precise", "first"),
        ("basic", "later"),
    ]
    assert later["keep"]["value"] == first["value"]


def test_confirmations_go_with_a_perfect_type_beside_an_imperfect_one(tmp_path, mean_ec):
    sure = {"objective": "ec", "bounds": {"ns": 3}, "types": "basic", "confirmations": 2}
    offer = {"sensors": {22: "basic", 23: "basic"}, "confirmations": 2}
    changes = {"sensor_types.precise.probability": 0.95, "placements.base": sure, "evaluations.offer": offer}
    assert placement(tmp_path, changes)["confirmations"] == 2
    (entry,) = read(out_of(tmp_path / "study.yaml"))["evaluations"]
    assert entry["statistics"]["ec"]["mean"] == pytest.approx(mean_ec([("22", "basic"), ("23", "basic")], 2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"placements.base.bounds": {"ns": 1}}, "2 zones need 2 sensors, and ns is 1"),
        ({"sites": ["10", "12"]}, "zone east has no site"),
    ],
)
def test_rules_that_clash_are_named(tmp_path, changes, message):
    study = typed(tmp_path, changes | {"placements.base.rules": [{"zone": "each", "at_least": 1}]})
    assert message in " ".join(cli("run", study, status=3).split())
    assert read(out_of(study))["placements"][0]["status"] == "infeasible"


@pytest.mark.slow
@pytest.mark.parametrize("across", ["mean", "worst", "robust"])
def test_a_front_and_an_export_go_across_conditions(tmp_path, mean_ec, across):
    rule = {"rules": {"zone": "east", "at_most": 0}, "across": across, "bounds": {"ns": 2}}
    placements = {
        "front": rule | {"pareto": {"objectives": ["ec", "cost"], "points": 20}},
        "model": rule | {"objective": "ec", "export": "lp"},
    }
    worn = {"sensor_types.precise.detection_limit": LIMITS["basic"]}
    run(study := typed(tmp_path, {"placements": placements, "conditions.worn": worn}))
    *points, model = read(out_of(study))["placements"]
    allowed = [each for each in designs(2) if not count(each, "east")]
    values = np.array([[mean_ec(each), mean_ec([(node, "basic") for node, _ in each])] for each in allowed])
    lost = (values - values.min(axis=0)) / (mean_ec([]) - values.min(axis=0))
    combined = {"mean": values.mean(axis=1), "worst": values.max(axis=1), "robust": lost.max(axis=1)}[across]
    costs = np.array([cost(each) for each in allowed])
    least = {spent: combined[costs <= spent].min() for spent in sorted(set(costs), reverse=True)}
    front = {value: spent for spent, value in least.items()}
    assert [each["pareto"]["values"] for each in points] == [
        pytest.approx(pair) for pair in map(list, front.items())
    ]
    solver = highspy.Highs()
    solver.readModel(str(out_of(study) / "model.lp"))
    solver.run()
    assert (
        solver.getObjectiveValue() == pytest.approx(model["value"], abs=1e-6) == pytest.approx(combined.min())
    )


def test_zones_are_the_same_from_a_list_a_table_and_tags(tmp_path):
    pairs = [(node, zone) for zone, nodes in TYPED["zones"].items() for node in nodes]
    (tmp_path / "zones.csv").write_text(
        "Zone;Node ID\n" + "".join(f"{z};{n}\n" for n, z in pairs) + ";12\n", "utf-16"
    )
    tags = "[TAGS]\nLINK 10 pipe\n" + "".join(f"node {n} {z}\n" for n, z in pairs)
    (tmp_path / "town.inp").write_text(network_text().replace("[TAGS]", tags))
    common = {
        "network.builtin": None,
        "network.file": "town.inp",
        "placements.base.rules": {"zone": "each", "at_least": 1},
    }
    found = []
    for zones in (TYPED["zones"], "zones.csv", "Tags"):
        run(study := typed(tmp_path, common | {"zones": zones}))
        found.append(read(out_of(study)))
    assert found[0] == found[1] == found[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"placements.base.types": ["basik"]},
            "there is no sensor type 'basik' | - basik Did you mean 'basic'?",
        ),
        (
            {"placements.base.rules": {"zone": "north", "at_least": 1}},
            "there is no zone 'north' | zone: north There are west, east.",
        ),
        ({"placements.base.rules": {"zone": "each", "at_least": 1}, "zones": None}, "the study has no zones"),
        ({"placements.base.rules": [{"zone": "west"}]}, "placements.base.rules.0 has no limit"),
        ({"placements.base.rules": {"at_least": 3, "at_most": 2}}, "at least 3 and at most 2"),
        ({"sensor_types.basic.cost": -1}, "sensor_types.basic.cost must be at least 0"),
        ({"sensor_types.basic.detection_limit": {"dayly": 1}}, "there is no ensemble 'dayly'"),
        ({"sensor_types.basic.detection_limit": "seldom"}, "or never"),
        ({"zones.east": ["13", "11"]}, "node '11' is in both zone west and zone east"),
        ({"zones": {"each": ["13"]}}, "a zone cannot be called 'each'"),
        ({"zones": "tags"}, "[TAGS] section"),
        ({"lifetime": None, "placements.base.bounds": {"lifetime_cost": 9}}, "needs the sensors' lifetime"),
        ({"evaluations.old.sensors": ["12"]}, "does not say which type of sensor is at 12"),
        ({"ensembles.daily.detection_confidence": 2}, "cannot go with sensor_types"),
        (
            {"conditions.dear": {"sensor_types.basic.cost": 9}},
            "changes more of sensor_types than a detection_limit",
        ),
        ({"sites": "node,installed\n12,yes\n"}, "must name the type of the installed sensor"),
        ({"sites": "node,types\n12,fancy\n"}, "there is no sensor type 'fancy'"),
        ({"sites": "node,zone\n11,east\n"}, "in zone west here, and in zone east in the site list"),
        ({"sensor_types": {f"t{n}": {"cost": n} for n in range(31)}}, "31 sensor types, and the limit is 30"),
        (
            {"placements.base.rules": [{"zone": "each", "at_most": n} for n in range(2501)]},
            "the limit is 5,000",
        ),
        ({"placements.base.confirmations": 2, "sensor_types.basic.probability": 0.9}, "imperfect sensors"),
    ],
)
def test_bad_input_is_refused_with_its_line(tmp_path, changes, message):
    printed = " ".join(cli("validate", typed(tmp_path, changes), status=2).split())
    assert message in printed and "study.yaml:" in printed


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        (
            {"conditions.dull": {"ensembles.daily.detection_limit": 0.1}},
            "0.1 in ensembles.daily has no effect",
        ),
        ({"sensor_types": None, "placements.base.bounds": {"ns": 1}}, "lifetime has no effect"),
        ({"sensor_types.basic.cost": None}, "a sensor costs nothing at 11 of the candidates"),
    ],
)
def test_a_setting_with_no_effect_is_named(tmp_path, changes, warning):
    assert warning in " ".join(cli("validate", typed(tmp_path, changes)).split())


def test_diff_names_a_change_of_type(tmp_path):
    for name in LIMITS:
        cli("run", typed(tmp_path, {"evaluations.one.sensors": {12: name}}), "--out", tmp_path / name)
    printed = " ".join(cli("diff", *(tmp_path / name for name in LIMITS)).split())
    assert "sensors removed: 12 (basic) sensors added: 12 (precise)" in printed


def test_the_python_api_takes_types_rules_and_zones(tmp_path, mean_ec):
    impacts = spotflow.run(typed(tmp_path), jobs=1).impacts
    rule = {"zone": "far", "type": "basic", "at_least": 1}
    found = impacts.place(
        "ec", {"lifetime_cost": 35}, rules=[rule], zones={"far": ["9"]}, lifetime={"years": 1}
    )
    best = min(mean_ec(s) for s in designs(4) if ("9", "basic") in s and cost(s, 1) <= 35)
    assert found.value == pytest.approx(best) and found.sensor_types["9"] == "basic"
    assert impacts.evaluate(found.sensor_types)["mean"]["ec"] == pytest.approx(best)
    assert set(impacts.to_frame()["type"].dropna()) == set(LIMITS) and impacts.nodes == tuple(NODES)
