"""People and customers reached, results by zone, and the mean over detected incidents."""

import csv
import itertools
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spotflow
from spotflow.formats.tso.file import TsoReader
from tests.kit import ROOT, SMALL, cli, edited, network_text, out_of, read, run, write_study
from tests.transport import oracle

NODES = ["10", "11", "12", "13", "21", "22", "23", "31", "32", "9", "2"]
PEOPLE = {"11": 100, "12": 7, "13": 30, "21": 200, "22": 50, "23": 400, "31": 60, "32": 9}
HOSPITALS = {"13": 1, "32": 2}
ZONES = {"north": ["11", "12", "13"], "west": ["21", "31"], "east": ["23", "32"]}
THRESHOLD = 0.003
TOWN = edited(
    SMALL,
    {
        "ensembles.daily.harm_threshold": THRESHOLD,
        "ensembles.daily.detection_limit": 0.01,
        "ensembles.daily.source_witness": "measured",
        "ensembles.daily.health": {"population": {"nodes": PEOPLE}},
        "impacts": {"measures": ["pr", "ec"], "response_time": "1h", "customers": {"care_homes": HOSPITALS}},
        "zones": ZONES,
        "placements.base": {"objective": "pr", "bounds": {"ns": 2}},
    },
)


def town(folder, changes=None):
    return write_study(folder, changes, TOWN)


def epanet_concentrations():
    """By incident, report step and node."""
    text = network_text().replace("[END]", "[REACTIONS]\nGlobal Bulk 0\nGlobal Wall 0\n[END]")
    with oracle.epanet(text, 86400, 300, 3600) as epanet:
        sources = ([(node, "MASS", 100, start, start + 7200)] for start in (0, 21600) for node in NODES[1:9])
        return np.array([epanet.concentrations(source) for source in sources])


def sums(concentrations, values, threshold=THRESHOLD):
    """By incident and report step, the sum of the values at the nodes that have passed the threshold."""
    return np.maximum.accumulate(concentrations > threshold, axis=1) @ [values.get(node, 0) for node in NODES]


def check_sums(results, concentrations):
    frame = results.impacts.to_frame()
    step = np.minimum(frame["minutes"] // 60 + 1, 24).astype(int)  # one hour to respond
    for measure, values in (("pr", PEOPLE), ("care_homes", HOSPITALS)):
        expected = sums(concentrations, values)[frame["incident"] - 1, step]
        assert frame[measure].tolist() == expected.tolist() and len(set(expected)) > 3


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["linear", "epanet", "msx", "tso"])
def test_they_are_sums_over_epanets_own_concentrations(tmp_path, request, engine):
    changes = {"network.engine": engine}
    if engine == "msx":
        request.getfixturevalue("msx")
        (tmp_path / "a.msx").write_text(INERT)
        changes = {"ensembles.daily.msx": "a.msx", "ensembles.daily.decay": None}
    if engine == "tso":
        run(study := town(tmp_path / "first", {"outputs.tso": True}))
        changes = {"ensembles.daily.tso": str(out_of(study) / "study.tso")}
        changes |= {"ensembles.daily.incidents": None, "ensembles.daily.decay": None, "network": None}
    check_sums(spotflow.run(town(tmp_path, changes), jobs=1), epanet_concentrations())


INERT = "[OPTIONS]\nTIMESTEP 300\nATOL 1e-9\n[SPECIES]\nBULK X MG\n[PIPES]\nRATE X 0\n[TANKS]\nRATE X 0\n"


@pytest.mark.slow
def test_the_legacy_engine_sums_epanet_2_0s_concentrations(tmp_path):
    results = spotflow.run(town(tmp_path, {"network.engine": "legacy", "outputs.tso": True}), jobs=1)
    reader = TsoReader(results.folder / "study.tso")
    concentrations = np.zeros((16, 25, len(NODES)))
    for incident, (nodes, values) in enumerate(reader):
        concentrations[incident][:, nodes] = values.T
    check_sums(results, concentrations)


def test_a_change_of_people_customers_or_zones_simulates_nothing(tmp_path):
    run(town(tmp_path))
    changes = {}
    for key, value, measured in (
        ("ensembles.daily.health.population", {"demand": 0.1}, {"impacts pr"}),
        ("impacts.customers.care_homes", ["22"], {"impacts care_homes"}),
        ("zones", {"all": NODES}, set()),
    ):
        changes[key] = value
        study = town(tmp_path, changes)
        assert not measured or key in cli("run", study, "--dry-run")
        assert {each for each in run(study) if each.split()[0] not in ("place", "evaluate")} == measured
    assert list(read(out_of(study))["placements"][0]["zones"]) == ["all"]


def exposure_rows(folder):
    with (folder / "exposure.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
@settings(max_examples=12)
@given(
    sensors=st.lists(st.sampled_from(NODES), max_size=3, unique=True),
    more=st.sampled_from([{}, {"imperfect": 0.6}, {"confirmations": 2}, {"weights": list(range(16))}]),
    limits=st.lists(st.sampled_from([0, 0.003, 0.02, 0.1]), min_size=2, max_size=2).map(sorted),
    hours=st.lists(st.sampled_from([0, 1, 2.5, 30]), min_size=2, max_size=2).map(sorted),
)
def test_zones_and_exposure_add_up_and_worse_sensing_never_lowers_them(sensors, more, limits, hours):
    found = []
    for limit, hour in zip(limits, hours, strict=True):
        changes = {"ensembles.daily.detection_limit": limit, "impacts.response_time": f"{hour}h"}
        with tempfile.TemporaryDirectory() as folder:
            run(
                study := town(
                    Path(folder), changes | {"placements": None, "evaluations.e": {"sensors": sensors} | more}
                )
            )
            (entry,) = read(out_of(study))["evaluations"]
            rows = exposure_rows(out_of(study))
        zones = entry["zones"].values()
        whole = entry["statistics"]["pr"]["mean"]
        assert sum(zone["reached"] for zone in zones) == pytest.approx(whole)
        assert sum(zone["baseline"] for zone in zones) == pytest.approx(entry["baseline"]["pr"]["mean"])
        assert [sum(zone[key] for zone in zones) for key in ("people", "sensors")] == [856, len(sensors)]
        assert sum(float(row["people"]) * float(row["e"]) for row in rows) == pytest.approx(whole)
        found.append([*(zone["reached"] for zone in zones), *(float(row["e"]) for row in rows)])
    assert (np.diff(found, axis=0) >= -1e-9).all()


def test_ensembles_may_have_different_people(tmp_path):
    night = edited(TOWN["ensembles"]["daily"], {"health.population": {"nodes": {"22": 1000}}, "weight": 3})
    results = spotflow.run(town(tmp_path, {"ensembles.night": night}), jobs=1)
    whole = results.json["placements"][0]["value"]
    assert results.zones["reached"].sum() == pytest.approx(whole)
    assert results.exposure["base.auto:people"].sum() == pytest.approx(whole)
    assert results.exposure.set_index("node")["people"]["22"] == (50 + 3 * 1000) / 4


@pytest.fixture(scope="module")
def by_zone(tmp_path_factory):
    """Each zone's own impacts, from a study that has only its people."""
    found = {}
    for zone, nodes in ZONES.items():
        people = {"ensembles.daily.health.population.nodes": {node: PEOPLE[node] for node in nodes}}
        found[zone] = spotflow.run(town(tmp_path_factory.mktemp(zone), people), jobs=1).impacts
    return found


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [{"ns": 1}, {"ns": 2}, {"ns": 2, "pr": 215}, {"ns": 2, "care_homes": 0.8}])
def test_across_zones_is_the_best_of_all(tmp_path, by_zone, bounds):
    asked = {"objective": "pr", "bounds": bounds, "across": "zones"}
    results = spotflow.run(
        town(tmp_path, {"placements.base": asked, "conditions.slow": {"impacts.response_time": "5h"}}), jobs=1
    )
    (entry,) = read(results.folder)["placements"]
    sets = [each for count in range(bounds["ns"] + 1) for each in itertools.combinations(NODES, count)]
    means = [results.impacts.evaluate(each)["mean"] for each in sets]
    allowed = [
        each
        for each, mean in zip(sets, means, strict=True)
        if all(mean.get(key, 0) <= most for key, most in bounds.items())
    ]
    assert 0 < len(allowed) <= len(sets) - (len(bounds) - 1)
    values = np.array(
        [[zone.evaluate(each)["mean"]["pr"] for zone in by_zone.values()] for each in [(), *allowed]]
    )
    best = values[1:].min(axis=0)
    helped = values[0] > best  # A zone that no sensor helps has no say.
    lost = ((values[1:] - best)[:, helped] / (values[0] - best)[helped]).max(axis=1)
    assert (entry["status"], entry["objective"], entry["value"]) == (
        "optimal",
        "pr_mean",
        pytest.approx(lost.min()),
    )
    assert [entry["zones"][zone]["best"] for zone in ZONES] == pytest.approx(best)
    assert min(entry["zones"][zone]["kept"] for zone in ZONES) == pytest.approx(1 - lost.min())
    assert entry["judged_by"] == {"goal": "pr_mean", "value": pytest.approx(lost.min())}


def test_when_detected_is_the_mean_of_the_detected_incidents_alone(tmp_path):
    rows = ["1 1 10 10", "1 -1 60 100", "2 1 10 40", "2 -1 60 100", "3 -1 60 40"]
    (tmp_path / "ec.impact").write_text("\n".join(["2", "1 0", *rows, ""]))
    evaluations = {
        "sure": {"sensors": [1], "weights": [1, 2, 5]},
        "unsure": {"sensors": [1], "imperfect": 0.5},
        "blind": {"sensors": [2]},
    }
    run(
        study := write_study(
            tmp_path,
            base={"spotflow": 1, "impacts": {"files": {"ec": "ec.impact"}}, "evaluations": evaluations},
        )
    )
    found = [entry["statistics"]["ec"]["when_detected"] for entry in read(out_of(study))["evaluations"]]
    assert found == [pytest.approx(30), pytest.approx(25), None]


@pytest.mark.slow
def test_a_sample_has_a_standard_error_that_covers_the_whole(tmp_path):
    entry = {
        "nodes": "ALL",
        "strength": 100,
        "duration": "2h",
        "start": {"from": "0h", "to": "11h", "every": "1h"},
    }
    changes = {"ensembles.daily.incidents": [entry], "placements": None, "evaluations.e.sensors": ["22"]}
    whole = spotflow.run(town(tmp_path, changes), jobs=1).json["evaluations"][0]["statistics"]["pr"]
    errors = []
    for seed in range(20):
        entry["sample"] = {"count": 30, "seed": seed}
        drawn = spotflow.run(town(tmp_path, changes), jobs=1).statistics.set_index("measure").loc["pr"]
        errors.append((drawn["mean"] - whole["mean"]) / drawn["standard_error"])
    assert "standard_error" not in whole and 0.6 < np.std(errors) < 1.5


def test_the_frames(tmp_path):
    results = spotflow.run(town(tmp_path, {"ensembles.daily.incidents.0.likelihood": {"12": 5}}), jobs=1)
    assert results.incidents.iloc[9].tolist() == [10, "daily", ("12",), 360, 5]
    assert results.exposure.columns.tolist() == ["node", "zone", "people", "base.auto"]
    assert results.exposure["base.auto"].tolist() == [
        float(row["base.auto"]) for row in exposure_rows(results.folder)
    ]
    assert results.zones["zone"].tolist() == [*ZONES, "(none)"]
    assert results.impacts.place("Care_Homes_worst", {"ns": 2}).json["objective"] == "care_homes_worst"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ensembles.daily.health": None}, "pr needs a population, and ensembles.daily has none"),
        ({"placements.base.objective": "care_home"}, "Did you mean 'care_homes'?"),
        ({"impacts.measures": ["hospitals"]}, "'hospitals' is not a measure"),
        ({"placements.base": {"objective": "ec", "across": "zones"}}, "cannot minimise ec_mean"),
        ({"placements.base.across": "zones", "zones": None}, "no zones to place across"),
    ],
)
def test_bad_input_is_refused_with_its_line(tmp_path, changes, message):
    printed = " ".join(cli("validate", town(tmp_path, changes), status=2).split())
    assert message in printed and "study.yaml:" in printed


@pytest.mark.slow
def test_the_four_figures_of_the_battle_of_the_water_sensor_networks(tmp_path, reference):
    shutil.copy(reference / "networks" / "BWSN_Network_1.inp", tmp_path)
    study = Path(shutil.copy(ROOT / "studies" / "bwsn.yaml", tmp_path))
    cli("run", study, "--only", "given", "--only", "most-detected")
    shutil.rmtree(tmp_path / ".spotflow")
    results = read(out_of(study))
    (entry,) = results["evaluations"]
    figures = [round(entry["statistics"][measure]["when_detected"]) for measure in ("td", "pe", "vc")]
    assert (results["incidents"], figures, round(entry["detected"], 3)) == (37152, [538, 136, 2431], 0.61)
    (best,) = results["placements"]
    assert (best["status"], round(best["detected"], 3)) == ("optimal", 0.84)
