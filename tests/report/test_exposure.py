"""Who is left exposed: by the harm threshold, whatever the sensors can notice."""

import json
import re

import numpy as np
import pytest

from tests.kit import out_of, read, run, write_study

MAPPED = {"network.crs": "EPSG:4326", "placements": None, "evaluations.two.sensors": ["12", "23"]}


def exposure(study):
    features = read(out_of(study), "map.geojson")["features"]
    return np.array([each["properties"]["exposure"] for each in features if "node" in each["properties"]])


def page_data(study):
    page = (out_of(study) / "report.html").read_text(encoding="utf-8")
    return json.loads(re.search(r'id="data">(.*?)</script>', page)[1])


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["linear", "epanet"])
def test_a_duller_sensor_never_lowers_any_nodes_exposure(tmp_path, engine):
    maps = []
    arrivals = []
    for limit in (0, 0.01, 0.1, 1e6):
        changes = {"ensembles.daily.harm_threshold": 0.01, "ensembles.daily.detection_limit": limit}
        shown = {"outputs.incidents": [1], "network.engine": engine}
        run(study := write_study(tmp_path, MAPPED | changes | shown))
        maps.append(exposure(study))
        arrivals.append(page_data(study)["tracks"]["0 "])
    assert (np.diff(maps, axis=0) >= -1e-12).all()
    assert maps[-1].sum() > maps[0].sum() > 0
    assert all(each == arrivals[0] for each in arrivals) and len(arrivals[0]["nodes"]) > 1


def test_a_source_that_stays_under_the_threshold_is_not_reached(tmp_path):
    run(study := write_study(tmp_path, MAPPED | {"ensembles.daily.harm_threshold": 1e6}))
    assert not exposure(study).any()


def test_each_node_is_reached_when_its_water_first_passes_the_threshold(tmp_path):
    """A sensor whose limit is the threshold detects at that moment, apart from the source."""
    changes = {"ensembles.daily.harm_threshold": 0.002, "outputs.incidents": [1]}
    run(study := write_study(tmp_path, MAPPED | changes | {"ensembles.daily.detection_limit": 0.002}))
    lines = (out_of(study) / "study_ec.impact").read_text().splitlines()[2:]
    rows = [line.split() for line in lines]
    witnessed = {int(node) - 1: 60 * int(minute) for a, node, minute, _ in rows if a == "1" and node != "-1"}
    run(study := write_study(tmp_path, MAPPED | changes | {"ensembles.daily.detection_limit": 5}))
    track = page_data(study)["tracks"]["0 "]
    times = np.repeat(track["times"], np.diff(track["counts"], prepend=0)).tolist()
    reached = dict(zip(track["nodes"], times, strict=True))
    source = next(iter(witnessed))
    assert len(reached) > 3 and reached | {source: 0} == witnessed | {source: 0}


def test_impact_files_show_their_witnesses_in_the_map_and_the_page_alike(tmp_path):
    """The first measure's file has other witnesses than that of the objective."""
    (tmp_path / "ec.impact").write_text("11\n1 0\n1 1 10 1\n1 -1 60 9\n")
    (tmp_path / "mc.impact").write_text("11\n1 0\n1 2 10 1\n1 3 20 2\n1 -1 60 9\n")
    files = {"ensembles": None, "impacts": {"files": {"ec": "ec.impact", "mc": "mc.impact"}}}
    asked = {"placements.base": {"objective": "mc", "bounds": {"ns": 1}}}
    run(study := write_study(tmp_path, files | asked | {"network": {"builtin": "Net1", "crs": "EPSG:4326"}}))
    assert exposure(study).tolist() == [0, 1, *[0] * 9]
    assert page_data(study)["designs"][0]["exposure"] == [0, 1000, *[0] * 9]
    for name in ("report.html", "map.geojson"):
        assert "Impact files hold no concentrations" in (out_of(study) / name).read_text(encoding="utf-8")
