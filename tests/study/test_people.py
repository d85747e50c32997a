"""Populations, customers, and the tables of points that serve both."""

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod, Transformer

from spotflow.errors import InputError
from spotflow.network.nearest import in_space, nearest
from spotflow.workflow.plan import build_plan
from tests.kit import HEALTH, network_text, out_of, read, run, write_study
from tests.study.kit import loaded, refusal

pytestmark = pytest.mark.filterwarnings("ignore::spotflow.errors.InputWarning")
KEY = "ensembles.daily.health"
# In Net1, junction 10 at (20, 70) has no demand. 11 is at (30, 70), 12 at (50, 70) and 32 at (50, 10).
CENSUS = "x,y,people\n20,70,5\n31,69,7\n40,70,1\n50,88,20\n50,-30,100\n"


def placed(table, changes=(), **more):
    study = loaded({KEY: {"population": {"file": table, **more}}, **dict(changes)})
    return study.ensembles[0].population, " ".join(study.warnings)


def test_points_add_up_at_the_nearest_junction_with_demand():
    people, told = placed(CENSUS)
    assert people == {"11": 13, "12": 20, "32": 100}
    assert "1 of the 5 points, with 100 of their 133 people, lie beyond 'within' (20 map units)" in told
    people, told = placed(CENSUS, within=15, beyond="omit")
    assert people == {"11": 13}
    assert "2 of the 5 points, with 120 of their 133 people" in told and "left out" in told


def test_frames_and_rows_that_name_a_node():
    frame = pd.DataFrame({"node": ["12", None], "X": [30, 50], "Y": [70, 71], "residents": [4, 2.5]})
    people, told = placed(frame)
    assert people == {"12": 6.5} and "the node is used, and not the coordinates, in 1 of the rows" in told
    assert placed(frame, columns={"node": ""})[0] == {"11": 4, "12": 2.5}
    assert "have no effect" in placed("node,anything\n12,4\n", within=3)[1]


def test_a_census_s_own_numbers_are_not_node_ids():
    assert placed("id,x,y,pop\n12,30,70,1\n14,30,70,2\n")[0] == {"11": 3}


def test_nobody_lives_at_a_well(tmp_path):
    (tmp_path / "a.inp").write_text(network_text().replace("[DEMANDS]", "[DEMANDS]\n10 -5"))
    changes = {"network": {"file": str(tmp_path / "a.inp")}}
    assert placed("x,y,people\n20,70,5\n", changes)[0] == {"11": 5}


@pytest.mark.slow
def test_longitudes_against_a_search_of_every_junction():
    network = {"network": {"builtin": "ky4", "duration": "8h", "crs": "EPSG:3089"}}
    model = loaded(network).model
    junctions = np.flatnonzero(model.network.has_demand)
    drawn = model.geometry.coordinates[junctions]
    points = np.random.default_rng(1).uniform(drawn.min(axis=0), drawn.max(axis=0), (300, 2))
    distances = np.linalg.norm(points[:, None] - drawn, axis=2)
    kept = distances.min(axis=1) <= 1000 / 0.3048
    truth = pd.Series(np.array(model.network.nodes)[junctions[distances.argmin(axis=1)]][kept]).value_counts()
    lon, lat = Transformer.from_crs("EPSG:3089", "EPSG:4326", always_xy=True).transform(*points.T)
    frame = pd.DataFrame({"lon": lon, "lat": lat, "people": 1})
    people, told = placed(frame, network, within="1 km", beyond="omit")
    assert people == truth.to_dict() and f"{(~kept).sum()} of the 300 points" in told


def test_distances_in_degrees_are_on_the_ground():
    places = np.array([[179.999, 60.0], [-179.99, 60.0], [-179.999, 60.002]])
    found, distance = nearest(in_space(places), in_space(np.array([[-179.999, 60.0]])))
    assert found.tolist() == [0]
    assert distance[0] == pytest.approx(Geod(ellps="WGS84").inv(179.999, 60, -179.999, 60)[2], abs=1e-3)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("x,y,people\n30,70,1\n30,70,-1\n", "the population must be from 0"),
        ("x,y,people\n30,70,1\n30,,1\n", "y is missing"),
        ("x,y,people\n30,70,1\n,,1\n", "neither a node nor coordinates"),
        ("lon,lat,people\n\n30,70,1\n", "needs a known network.crs"),
    ],
)
def test_a_bad_point_is_refused_with_its_line(tmp_path, table, cause):
    (tmp_path / "a.csv").write_text(table)
    fault = refusal(tmp_path, {KEY: {"population": {"file": "a.csv"}}})
    assert cause in fault.cause and fault.line == 3


def test_a_census_of_another_place_is_refused():
    with pytest.raises(InputError, match="no point is nearer than"):
        placed("x,y,people\n3000,7000,1\n")


def test_a_population_alone_changes_no_other_step():
    def keys(changes):
        return [step.key for step in build_plan(loaded(changes)).steps if step.kind != "people"]

    changes = {KEY: {"population": {"demand": 0.2}}, "impacts.measures": None}
    study = loaded(changes)
    assert (study.ensembles[0].population, study.ensembles[0].health) == (0.2, None)
    assert study.measures == ("ec", "mc", "vc", "td", "nfd")
    assert keys(changes) == keys({"impacts.measures": None})
    assert loaded({KEY: HEALTH}).ensembles[0].population == 0.139
    idle = loaded({KEY: {"population": {"demand": 0.2}, "ingestion_rate": 2, "body_mass": 70}})
    assert sum("has no effect without a response" in text for text in idle.warnings) == 2


DOSED = {"population": {"demand": 0.139}, "ingestion_rate": 2, "dose_threshold": 0.001}


@pytest.mark.parametrize(
    ("health", "measure", "cause"),
    [
        (DOSED, "pe", "pe needs a response, and"),
        (DOSED, "pk", "pk needs a response and a fatality rate"),
        ({"population": {"demand": 1}}, "dpd", "dpd needs an ingestion rate and a dose threshold"),
        ({"population": {"demand": 1}, "dose_threshold": 1}, "ec", "needs 'ingestion_rate'"),
    ],
)
def test_a_measure_is_refused_with_what_it_lacks(tmp_path, health, measure, cause):
    assert cause in refusal(tmp_path, {KEY: health, "impacts.measures": [measure]}).cause


@pytest.mark.slow
@pytest.mark.parametrize("habits", [{}, {"ingestion_rate": "random", "ingestion_type": "atus"}])
def test_pd_needs_no_response(tmp_path, habits):
    found = []
    for name, health in {"bare": DOSED, "full": HEALTH}.items():
        run(
            study := write_study(
                tmp_path, {KEY: health | habits, "impacts.measures": None}, name=f"{name}.yaml"
            )
        )
        found.append(read(out_of(study))["placements"][0]["baseline"])
    assert list(found[0]) == ["ec", "mc", "vc", "td", "nfd", "pd"]
    assert found[0]["pd"] == found[1]["pd"] and found[0]["pd"]["mean"] > 0


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ({11: 2, 12: 0.5}, {"11": 2, "12": 0.5}),
        ([10, 12], {"10": 1, "12": 1}),
        (12, {"12": 1}),
        ("node,beds\n11,300\n", {"11": 300}),
        ({"file": "x,y,n\n30,71,3\n29,70,4\n", "columns": {"value": "n"}, "within": 5}, {"11": 7}),
        (pd.Series({"11": 2}), {"11": 2}),
        (pd.Series(["11", "12"]), {"11": 1, "12": 1}),
        (pd.DataFrame({"x": [50], "y": [70], "value": [9]}), {"12": 9}),
    ],
)
def test_customers(given, values):
    study = loaded({"impacts.customers": {"care_homes": given}})
    assert study.customers["care_homes"].tolist() == [values.get(id, 0) for id in study.nodes]
    prefix = "impacts.customers.care_homes."
    assert {k.removeprefix(prefix): v for k, v in study.settings.items() if "customers" in k} == values


@pytest.mark.parametrize(
    ("customers", "cause"),
    [
        ({"a": {99: 1}}, "there is no node '99'"),
        ({"a": [11, 99]}, "there is no node '99'"),
        ({"a": 99}, "there is no node '99'"),
        ({"a": [11, 11]}, "twice"),
        ({"a": {2: 1}}, "tank or reservoir"),
        ({"a": [11, 9]}, "tank or reservoir"),
        ({"a": "node,value\n2,1\n"}, "tank or reservoir"),
        ({"a": {11: -1}}, "must be at least 0"),
        ({"a": {11: 0}}, "every value"),
        ({"a": [11], "A": [11]}, "could be read as 'a'"),
        ({"ocks": [11], "docks": [11]}, "the detected form"),
        *(
            ({name: [11]}, "could be read as")
            for name in ("PR", "dpr", "Ec", "ns", "Yearly_Cost", "x_Worst", "a_ec")
        ),
        *(({name: [11]}, "a file name") for name in ("a/b", "a.b", "a:b", "a b", "1", "a" * 41)),
    ],
)
def test_bad_customers(tmp_path, customers, cause):
    assert cause in refusal(tmp_path, {"impacts.customers": customers}).cause


def test_customers_need_a_simulation_and_the_same_names_in_every_condition(tmp_path):
    (tmp_path / "a_ec.impact").write_text("1\n1 0\n1 1 0 0\n1 -1 5 1\n")
    files = {"files": {"ec": "a_ec.impact"}, "customers": {"a": [1]}}
    changes = {"network": None, "ensembles": None, "impacts": files}
    assert "customers need a simulation" in refusal(tmp_path, changes).cause
    changes = {"conditions": {"more": {"impacts.customers": {"a": [11]}}}}
    assert "do not both have the customers 'a'" in refusal(tmp_path, changes).cause
