"""`comparison.csv` and `sensors.geojson`."""

import json

import pytest

from spotflow.placement.statistics import STATISTICS


def test_the_csv_holds_the_exact_numbers_of_results_json(net3):
    least = min(entry["statistics"]["mc"]["mean"] for entry in net3.entries)
    for row, entry in zip(net3.rows, net3.entries, strict=True):
        assert (row["name"], row["solver"]) == (entry["name"], entry.get("solver", ""))
        assert row["sensors"].split() == [step["sensor"] for step in entry["greedy_order"]["steps"]]
        for key in ("value", "lower_bound", "gap", "detected", "cost"):
            assert (float(row[key]) if row[key] else None) == entry.get(key)
        for measure, statistics in entry["statistics"].items():
            assert {
                name: float(row[f"{measure}_{name}"]) for name in (*STATISTICS, "when_detected")
            } == statistics
            assert row[f"{measure}_unit"] == net3.results["units"][measure]
        assert float(row["mc_mean_regret"]) == pytest.approx(entry["statistics"]["mc"]["mean"] / least - 1)


def test_a_placement_that_failed_has_empty_cells_and_not_zeros(run_small):
    (row,) = run_small(
        placements={"never": {"objective": "ns", "bounds": {"ec": 20}, "solvers": ["mip"]}}
    ).rows
    assert row["status"] == "infeasible"
    assert {row[key] for key in ("value", "ns", "cost", "sensors", "ec_mean", "ec_mean_regret")} == {""}


def test_text_that_a_spreadsheet_would_run_is_marked_as_text(run_small):
    ids = ["=1+1", "@SUM(A1)", "-2+3", "<script>"]
    names = ["+cmd", " =2", 'a,"b"', "=1+1"]
    rows = run_small(ids=ids, evaluations={n: {"sensors": [i]} for n, i in zip(names, ids, strict=True)}).rows
    assert [row["name"] for row in rows] == ["'+cmd", "' =2", 'a,"b"', "'=1+1"]
    assert [row["sensors"] for row in rows] == ["'=1+1", "'@SUM(A1)", "'-2+3", "<script>"]


def test_the_geojson_has_the_models_coordinates_and_the_studys_crs(run_line):
    run = run_line(
        drawn=("R", 0, 1), network={"crs": "EPSG:32617"}, evaluations={"old": {"sensors": ["R", "J3", "J1"]}}
    )
    assert run.geojson["crs"]["properties"]["name"] == "urn:ogc:def:crs:EPSG::32617"
    features = run.geojson["features"]
    assert {feature["properties"]["node"]: feature["geometry"] for feature in features} == {
        "R": {"type": "Point", "coordinates": [500000.125, 100]},
        "J1": {"type": "Point", "coordinates": [500100, 100]},
        "J3": None,
    }
    steps = run.entries[0]["greedy_order"]["steps"]
    assert [(f["properties"]["order"], f["properties"]["node"]) for f in features] == [
        (order, step["sensor"]) for order, step in enumerate(steps, 1)
    ]
    assert "Not drawn: 1 node with no coordinates." in run.html


def test_the_geojson_marks_fixed_sensors_and_names_no_crs_of_its_own(net3):
    sensors = [feature["properties"] for feature in net3.geojson["features"]]
    assert len(sensors) == sum(len(entry["sensors"]) for entry in net3.entries)
    assert [(sensor["name"], sensor["node"]) for sensor in sensors if sensor["fixed"]] == [("sites", "101")]
    assert "crs" not in net3.geojson


def test_the_map_is_in_longitude_and_latitude(run_line):
    run = run_line(network={"crs": "EPSG:32631"}, evaluations={"middle": {"sensors": ["J2"]}}, length=2000)
    collection = json.loads((run.folder / "map.geojson").read_text(encoding="utf-8"))
    assert set(collection) == {"type", "description", "features"}
    links = {f["properties"]["link"]: f for f in collection["features"] if f["properties"]["layer"] == "link"}
    nodes = {f["properties"]["node"]: f for f in collection["features"] if f["properties"]["layer"] == "node"}
    # The zone's middle is 3 degrees east. At the equator a degree is 111,319 m by 110,574, scaled by 0.9996.
    where = [3 + 100 / 0.9996 / 111_319, 100 / 0.9996 / 110_574]
    assert nodes["J1"]["geometry"]["coordinates"] == pytest.approx(where, abs=2e-7)
    assert links["P1"]["geometry"]["coordinates"] == [
        nodes[n]["geometry"]["coordinates"] for n in ("J1", "J2")
    ]
    assert [
        [nodes[n]["properties"][key] for n in ("J1", "J2", "J3", "R")]
        for key in ("sensor", "missed", "exposure")
    ] == [
        [None, 1, None, None],
        [0, 0, 1, None],
        pytest.approx([1 / 3, 1 / 3, 1 / 3, 0]),  # J2's own incident is stopped before its first step
    ]


@pytest.mark.parametrize("network", [{}, {"crs": "the town's own grid"}])
def test_there_is_no_map_without_a_known_system(run_line, network):
    run = run_line(network=network, evaluations={"middle": {"sensors": ["J2"]}})
    assert run.geojson["features"] and not (run.folder / "map.geojson").exists()
