"""Site lists, the terms that apply on top of them, and the network's reference system."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

from spotflow import Study
from spotflow.cli.options import load_studies
from spotflow.errors import InputError
from spotflow.study.load import Document, load
from spotflow.study.yaml.tree import from_python
from tests.kit import HEALTH, ROOT, SMALL, cli, edited, out_of, read, run, write_study

pytestmark = pytest.mark.filterwarnings("ignore::spotflow.errors.InputWarning")
BASE = "placements.base"
LIST = """\
site name,node,cost,installed,probability
Works,10,9000,yes,1
Library,12,"$1,200",,50%
School,22,700,no,0.9
Depot,31,500,N,0.8
"""
KY4 = {
    "network": {"builtin": "ky4", "duration": "2h", "crs": "EPSG:3089"},
    "ensembles.daily.incidents.0.start": "0h",
}


def loaded(changes, sites=LIST):
    return load(Document(from_python(edited(SMALL, {"sites": sites, **changes})), ROOT))[0]


def refusal(changes, sites=LIST):
    with pytest.raises(InputError) as caught:
        loaded(changes, sites)
    return str(caught.value)


def terms(study):
    """Each candidate's cost and probability, and the fixed ones."""
    p = study.placements[0].problem
    free = (node for node in range(len(study.nodes)) if node not in p.infeasible)
    values = {
        study.nodes[n]: tuple(None if part is None else part[n] for part in (p.costs, p.detection))
        for n in free
    }
    return values, [study.nodes[node] for node in p.fixed]


def test_the_list_shapes_placements_and_evaluations():
    study = loaded({"evaluations": {"now": {"sensors": [10, 12]}, "bare": {"sensors": 12, "sites": False}}})
    assert terms(study) == ({"10": (0, 1), "12": (1200, 0.5), "22": (700, 0.9), "31": (500, 0.8)}, ["10"])
    assert {study.nodes[n]: name for n, name in study.sites.items()} == {
        "10": "Works",
        "12": "Library",
        "22": "School",
        "31": "Depot",
    }
    now, bare = (each.problem for each in study.evaluations)
    problem = study.placements[0].problem
    assert (now.fixed, now.infeasible, now.costs[2], now.detection[2]) == (
        (0,),
        problem.infeasible,
        1200,
        0.5,
    )
    assert (bare.fixed, bare.infeasible, bare.costs, bare.detection) == ((), (), None, None)
    assert not study.warnings
    ignored = loaded({f"{BASE}.sites": False})
    assert terms(ignored) == (dict.fromkeys(study.nodes, (None, None)), [])


@pytest.mark.parametrize(
    "sites", [[12, 22], "12\n22\n", "Node ID\n12\n22\n", "node;probability\n12;1\n22;\n"]
)
def test_a_list_of_ids_alone(sites):
    assert terms(loaded({}, sites)) == ({"12": (None, None), "22": (None, None)}, [])


@pytest.mark.parametrize(
    ("locations", "candidates", "fixed", "warning"),
    [
        ({"infeasible": 12, "fixed": 22}, "10 22 31", "10 22", ""),
        ({"infeasible": "ALL", "feasible": [10, 12, 13]}, "10 12", "10", "and so stay out: 13."),
        ({"feasible": "ALL"}, "10 12 22 31", "10", ""),
        ({"feasible": 12}, "10 12 22 31", "10", "excludes nothing"),
        ({"unfixed": 10}, "10 12 22 31", "", ""),
        ({"infeasible": 10}, "12 22 31", "", ""),
        ({"fixed": 13}, "10 12 13 22 31", "10 13", "no cost, which count as free: 13"),
    ],
)
def test_own_locations_apply_on_top(locations, candidates, fixed, warning):
    study = loaded({f"{BASE}.locations": locations})
    values, found = terms(study)
    assert (list(values), found) == (candidates.split(), fixed.split())
    assert warning in study.warnings[0] if warning else not study.warnings


def test_own_costs_and_probabilities_apply_on_top():
    values, _ = terms(loaded({f"{BASE}.costs": {10: 5, 12: 6}, f"{BASE}.imperfect": {22: 0.25}}))
    assert values == {"10": (0, 1), "12": (6, 0.5), "22": (700, 0.25), "31": (500, 0.8)}
    study = loaded({f"{BASE}.costs": {12: 6, "__default__": 2}, f"{BASE}.imperfect": 0.75})
    assert terms(study)[0] == {"10": (0, 0.75), "12": (6, 0.75), "22": (2, 0.75), "31": (2, 0.75)}
    assert study.warnings == ("__default__ in placements.base.costs replaces the costs of the site list",)


def test_sensors_kept_from_outside_the_list_would_be_free():
    anywhere = {"objective": "ec", "bounds": {"ns": 1}, "sites": False}
    study = loaded({"placements.anywhere": anywhere, f"{BASE}.keep": "anywhere"})
    assert study.warnings == (
        "anywhere may choose nodes that have no cost in base, which would keep them for free",
    )


@pytest.mark.parametrize(
    ("sites", "cause"),
    [
        ("name,node\nA,12\nB,22\nC,12\n", "'A' on line 2 and 'C' on line 4 are both at node '12'"),
        ("node,x,y\n12,,\n,50,71\n", "line 2 and line 3 are both at node '12'"),
        ("node,cost\n12,5\n22,\n", "this site has no cost"),
        ("node,install cost\n12,\n22,\n", "this site has no cost"),
        ("node,installed\n12,maybe\n", "'installed' must be yes, no or empty, not 'maybe'"),
        ("node,probability\n12,90\n", "the probability must be from 0 to 1, not 90"),
        ("name,node\nA,12\nB,\n", "this site has neither a node nor coordinates"),
        ("name,x,y\nA,50,\nB,50,70\n", "y is missing"),
        (
            "x,y\n50,170\n",
            "this site is 100 map units from the nearest junction, '12', and 'within' is 20 map units",
        ),
        (
            {"file": "x,y\n53,74\n", "within": 4},
            "is 5 map units from the nearest junction, '12', and 'within' is 4 map units",
        ),
        ("lon,lat\n-84,38\n", "needs a known network.crs"),
        ("name,where,cost\nA,12,5\n", "cannot tell which column holds the node"),
        ("12,5\n22,6\n", "a list with no header has one node id on each line"),
        ("node,cost\n\n", "the file holds no sites"),
        ({"file": LIST, "columns": {"price": "cost"}}, "'price' is not something that a column holds"),
        (
            {"file": LIST, "columns": {"weight": "cost"}},
            "'columns' names 'weight', which this table does not",
        ),
        ([12, 99], "there is no node '99'"),
    ],
)
def test_faults(sites, cause):
    text = refusal({f"{BASE}.bounds": {"cost": 5}}, sites)
    assert cause in text and "no costs are given" not in text


def test_coordinates_take_the_nearest_junction():
    # The tank, at (50, 90), is nearer to the first, but is no junction.
    study = loaded({}, "ID,Name,Easting,Northing\nS1,Tower,50,85\nS2,Depot,33,14\nTotal,,83,99\n")
    assert list(terms(study)[0]) == ["12", "31"]
    assert study.warnings[2:] == (  # after the unread column and the total
        "2 of the sites took the nearest junction: "
        "Tower is 15 map units from 12, Depot is 5 map units from 31",
    )
    assert study.settings["sites.31"] == "Depot, 5 map units from the node"


def test_coordinates_beside_a_node_are_a_check():
    study = loaded({}, "node,x,y\n31,30,70\n")
    assert list(terms(study)[0]) == ["31"]
    assert "coordinates are 60 map units from its node '31', which is used" in study.warnings[0]


def test_the_saved_lists_and_longitudes_agree():
    from pyproj import Transformer

    folder = ROOT / "tests" / "formats" / "faults"
    by_node, by_place = (loaded(KY4, folder / name) for name in ("sites.csv", "sites_xy.csv"))
    frame = pd.read_csv(folder / "sites.csv", sep=";", skiprows=1)
    assert {by_node.nodes[n]: name for n, name in by_node.sites.items()} == dict(
        frame.iloc[:, [1, 0]].to_numpy()
    )
    assert terms(by_node) == terms(by_place) and terms(by_node)[1] == ["J-32", "J-625"]
    assert ["taken for a title" in text for text in by_node.warnings] == [True]
    longitude, latitude = Transformer.from_crs(3089, 4326, always_xy=True).transform(frame.x, frame.y)
    assert -89.6 < longitude[0] < -81.9 and 36.5 < latitude[0] < 39.2  # Kentucky
    degrees = frame.drop(columns=["node id", "x", "y"]).assign(Lat=latitude, Lon=longitude)
    assert terms(loaded(KY4, degrees)) == terms(by_node)


@pytest.mark.parametrize(
    ("crs", "warning"),
    [
        ("EPSG:99999", "is not a known reference system"),
        ("EPSG:5703", "is not a known reference system"),
        ("EPSG:3088", "964 of the model's 964 mapped nodes fall outside the area of network.crs EPSG:3088"),
        ("EPSG:4326", "The first lies nowhere on Earth."),
    ],
)
def test_a_doubtful_reference_system(crs, warning):
    (found,) = loaded(KY4 | {"network.crs": crs}, None).warnings
    assert warning in found


def test_frames_and_columns():
    frame = pd.DataFrame({"node": [12.0, 22.0, 31.0], "cost": [1.125, 2, 3], "name": ["# a", None, "c"]})
    costs = {"12": (1.125, None), "22": (2, None), "31": (3, None)}
    indexed = frame.set_index("node")
    for sites in (frame, indexed, indexed.cost, {"file": frame}, frame.iloc[::-1]):
        assert terms(loaded({}, sites))[0] == costs
    assert list(terms(loaded({}, frame.node[frame.cost > 1.5]))[0]) == ["22", "31"]
    only = {f"{BASE}.locations": {"infeasible": "ALL", "feasible": frame.node}}
    for given in (
        frame,
        indexed.cost,
        indexed[["cost"]].rename_axis(None),
        pd.DataFrame(frame.to_numpy()[:, :2]),
    ):
        assert terms(loaded(only | {f"{BASE}.costs": given}, None))[0] == costs
    assert terms(loaded({f"{BASE}.locations": pd.Series({12: "fixed"})}, None))[1] == ["12"]
    for weights in (pd.Series(range(16)), pd.DataFrame({"incident": range(1, 17), "weight": range(16)})):
        assert loaded({f"{BASE}.weights": weights}).placements[0].problem.weights.tolist() == list(range(16))
    for people in (pd.Series({12: 40}), pd.DataFrame({"node": [12], "people": [40]})):
        health = HEALTH | {"population": people}
        assert loaded({"ensembles.daily.health": health}).ensembles[0].health.population == {"12": 40}
    assert "two values for '12'" in refusal({f"{BASE}.costs": pd.Series([1, 2], [12, 12])})
    with pytest.raises(InputError, match="DataFrame:3: this site has no cost"):
        Study(SMALL).with_settings({"sites": frame.assign(cost=[1, np.nan, 2])}).validate()


def test_a_tables_warnings_are_shown_once_and_stay_with_the_results(tmp_path):
    (tmp_path / "sites.txt").write_text("node\tcost\n12\t12.000\n22\t900\nTotal\t912\n")
    study = write_study(tmp_path, {"sites": "sites.txt"})
    printed, kept = " ".join(cli("run", study).split()), " ".join(read(out_of(study))["warnings"])
    for warning in ("may mean 12000", "in sites, line 4 (Total 912), this line was taken for a total"):
        assert (printed.count(warning), kept.count(warning)) == (1, 1)
    assert loaded({f"{BASE}.costs": "12 5\n" * 101}, None).warnings[-1].count("76 more lines") == 1
    with pytest.warns(match="line 1 .* taken for a title"):
        refusal({}, "Our sites\nnode,cost\n12,\n")


@pytest.mark.parametrize(
    "heading",
    ["Detection limit", "problems", "probe depth", "Existing power", "drain installed", "cost centre"],
)
def test_a_heading_that_only_sounds_right_is_not_read(heading):
    study = loaded({}, f"node,{heading}\n12,1\n22,0\n")
    assert terms(study) == ({"12": (None, None), "22": (None, None)}, [])
    assert f"not '{heading}'" in study.warnings[0]


def test_longer_headings_are_read_and_none_scales_its_numbers():
    study = loaded({}, "node,Sensor already installed?,detection rate,cost ($000)\n12,y,1,\n22,n,0.5,7\n")
    assert terms(study) == ({"12": (0, 1), "22": (7, 0.5)}, ["12"])
    assert ["'cost ($000)' are taken as they stand" in text for text in study.warnings] == [True]


def test_the_warnings_of_other_files_stay_with_the_study(tmp_path):
    (tmp_path / "a.tsg").write_text("11 MASS X 100 0 3600\n")
    (tmp_path / "people.txt").write_text("node,people\n11,5\nTotal,5\n")
    (tmp_path / "a.tai").write_text(
        "INGESTIONRATE 2\nINGESTIONTYPE ATUS RANDOM\nDR:BETA 1\nDR:LD50 1\n"
        "POPULATION FILE C:\\old\\people.txt\n"
    )
    (tmp_path / "a.impact").write_text("1\n1 0\n1 1 0 0\n1 -1 60 5\n")
    (tmp_path / "a.nodemap").write_bytes("1 Église\n".encode("cp1252"))
    simulated = {"ensembles.daily": {"tsg": "D:/a.tsg", "health": {"tai": "a.tai"}}}
    given = {
        "network": None,
        "ensembles": None,
        "impacts": {"files": {"ec": "a.impact"}, "nodemap": "a.nodemap"},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        studies = [load(Document.read(write_study(tmp_path, each)))[0] for each in (simulated, given)]
    kept = "\n".join(text for study in studies for text in study.warnings)
    for warning in (
        "in ensembles.daily.tsg, there is no D:/a.tsg, so the a.tsg beside this file was read",
        "in ensembles.daily.tsg, line 1 (11 MASS X 100 0 3600), 'X' was taken for a species",
        "in ensembles.daily.health.tai, line 1 (INGESTIONRATE 2), INGESTIONRATE has no effect",
        "in ensembles.daily.health.tai, there is no C:",
        "in ensembles.daily.health.tai, people.txt, line 3 (Total,5), this line was taken for a total",
        "in impacts.nodemap, line 1 (1 Église), the file is not UTF-8",
    ):
        assert kept.count(warning) == 1
    assert str(tmp_path) not in kept


def test_a_table_is_chosen_in_the_study():
    text = "Knoten;Kauf;Betrieb\n12;1.500;3\n"
    chosen = {"file": text, "columns": {"node": "Knoten", "cost": "Kauf"}, "Decimal": "Comma"}
    assert terms(loaded({f"{BASE}.costs": chosen}, None))[0]["12"] == (1500, None)
    assert loaded({f"{BASE}.costs": "12 1.500\n22 7\n"}, None).warnings == (
        "in placements.base.costs, line 1 (12 1.500), '1.500' was read as 1.5, but may mean 1500, and so may "
        "others in its column. Write 1500 or 1.5000, or give 'decimal: point' or 'decimal: comma' beside "
        "'file' in the study.",
    )
    assert "there is no node 'Sheet'" in refusal({f"{BASE}.costs": {"Sheet": 5, "file": 6}})


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"locations": {"feasible": [12, 22]}}, "leaves every node feasible"),
        (
            {"locations": {"feasible": [12, 22], "fixed": 10}},
            "the feasible list of placements.base.locations",
        ),
        ({"bounds": {"cost": 5}, "costs": {12: 5}}, "a sensor costs nothing at 10 of the candidates"),
    ],
)
def test_traps_are_named(changes, warning):
    (found,) = loaded({f"{BASE}.{key}": value for key, value in changes.items()}, None).warnings
    assert warning in found


@pytest.mark.parametrize(
    ("bounds", "cause"),
    [
        ("{cost: 120,000}", "YAML ends a value at a comma, so 120,000 would be read as 120"),
        ("{cost: $1,000,000.50, ns: 3}", "Write 1000000.50, with no thousands marks."),
        ("{cost: [60,000, 120,000]}", "60,000 in placements.base.bounds.cost is read as several bounds"),
        ("\n      cost: 120,000", "Write digits alone"),
    ],
)
def test_thousands_marks_in_a_study(tmp_path, bounds, cause):
    path = write_study(tmp_path, {"sites": LIST, f"{BASE}.bounds": "BOUNDS"})
    with pytest.raises(InputError) as by_option:
        load_studies(path, [f"{BASE}.bounds={bounds if '{' in bounds else '{cost: 12k}'}"])
    path.write_text(path.read_text().replace("BOUNDS", bounds))
    with pytest.raises(InputError) as in_file:
        load_studies(path, [])
    for caught in (in_file, by_option) if "{" in bounds else (in_file,):
        assert len(caught.value.faults) == 1 and cause in str(caught.value)


def test_a_run_takes_the_best_sites_and_a_diff_names_what_changed(tmp_path):
    prices = {"12": 1200, "22": 700, "31": 500, "23": 600}
    sites = tmp_path / "sites.csv"
    sites.write_text(
        "node,name,cost,installed\n10,Works,,x\n" + "".join(f"{k},At {k},{v},\n" for k, v in prices.items())
    )
    within = [
        c for n in range(3) for c in itertools.combinations(prices, n) if sum(map(prices.get, c)) <= 1300
    ]
    evaluations = {f"e{k}": {"sensors": ["10", *each]} for k, each in enumerate(within)}
    changes = {"sites": "sites.csv", f"{BASE}.bounds": {"cost": 1300}, "evaluations": evaluations}
    study = write_study(tmp_path, changes | {f"{BASE}.costs": {"23": 600}})
    run(study)
    results = read(out_of(study))
    best = min(results["evaluations"], key=lambda e: e["statistics"]["ec"]["mean"])
    (placed,) = results["placements"]
    assert (placed["value"], placed["cost"]) == pytest.approx(
        (best["statistics"]["ec"]["mean"], best["cost"])
    )

    before = (out_of(study) / "results.json").rename(tmp_path / "before.json")
    sites.write_text(sites.read_text().replace("700", "750").replace("31,At 31", "32,At 32"))
    stages = run(study, "--set", f"{BASE}.costs.23=650")
    assert {stage.split()[0] for stage in stages} == {"place", "evaluate"}
    assert cli("diff", before, out_of(study)).partition("Settings\n")[2].splitlines()[:4] == [
        "  placements.base.costs.23: 600 -> 650",
        "  sites.22: At 22, cost 700 -> At 22, cost 750",
        "  sites.31: At 31, cost 500 -> (not set)",
        "  sites.32: (not set) -> At 32, cost 500",
    ]
