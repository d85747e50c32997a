"""Distances and their units, and that pyproj sends nothing."""

import http.server
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from spotflow.errors import InputError
from spotflow.report.content import Drawing
from spotflow.report.page.map import map_data
from spotflow.study.load import Document, load
from tests.kit import ROOT, network_text, write_study

pytestmark = pytest.mark.filterwarnings("ignore::spotflow.errors.InputWarning")
NEW_YORK = "name,lon,lat\nPier,-74,40.7\n"
EAST = "name,lon,lat\nSchool,-84.498,38\n"
"""0.002 degrees east of junction 12. At this latitude a degree of longitude is 87,832 m."""


def study_of(folder, crs, sites, within=None, centre=(-84.5, 38), step=0.0005):
    """Net1, with junction 12 at `centre`, and with its neighbours 20 steps away."""
    before, _, rest = network_text().partition("[COORDINATES]")
    drawing, _, after = rest.partition("[VERTICES]")
    rows = [line.split() for line in drawing.splitlines() if line.strip() and ";" not in line]
    moved = [
        f"{id} {centre[0] + (float(x) - 50) * step} {centre[1] + (float(y) - 70) * step}" for id, x, y in rows
    ]
    (folder / "town.inp").write_text("\n".join([before, "[COORDINATES]", *moved, "[VERTICES]", after]))
    (folder / "sites.csv").write_text(sites)
    changes = {
        "network.builtin": None,
        "network.file": "town.inp",
        "network.crs": crs,
        "sites.file": "sites.csv",
        "sites.within": within,
    }
    return write_study(folder, changes)


def loaded(*arguments, **options):
    return load(Document.read(study_of(*arguments, **options)))[0]


def refusal(*arguments, **options):
    with pytest.raises(InputError) as caught:
        loaded(*arguments, **options)
    (fault,) = caught.value.faults
    return fault


@pytest.mark.parametrize("within", [None, 0.002, "180 m", "180\u00a0M", "0.18km", "580 ft", "0.11 mi"])
def test_degrees_are_measured_on_the_ground(tmp_path, within):
    study = loaded(tmp_path, "EPSG:6318", EAST, within)
    assert study.settings["sites.12"] == "School, 176 m from the node"
    assert study.warnings == ("1 of the sites took the nearest junction: School is 176 m from 12",)


@pytest.mark.parametrize(
    ("within", "limit"), [(0.001, "0.001 degrees, or 112 m"), ("170 m", "170 m"), ("500 ft", "152 m")]
)
def test_a_site_beyond_the_limit(tmp_path, within, limit):
    cause = refusal(tmp_path, "EPSG:4326", EAST, within).cause
    assert cause == f"this site is 176 m from the nearest junction, '12', and 'within' is {limit}"


def test_two_hundred_degrees_admit_no_other_city(tmp_path):
    fault = refusal(tmp_path, "EPSG:4326", NEW_YORK, 200)
    assert fault.line == 2
    assert "this site is 95" in fault.cause and "'within' is 200 degrees" in fault.cause
    assert "sites.within is 200 degrees" in loaded(tmp_path, "EPSG:4326", EAST, 200).warnings[1]


def test_an_absurd_distance_that_was_asked_for_is_a_warning(tmp_path):
    _, limit, distance = loaded(tmp_path, "EPSG:4326", NEW_YORK, "1000 km").warnings
    assert "sites.within is 1,000,000 m" in limit
    assert "1 of the sites lie more than 10,000 m from any junction" in distance
    _, limit, distance = loaded(tmp_path, None, "x,y\n50,570\n", 900, (50, 70), 1).warnings
    assert "sites.within is 900 map units" in limit and "up to 500 map units" in distance


@pytest.mark.parametrize(
    ("crs", "unit", "within"), [("EPSG:3089", "ft", "31 m"), ("EPSG:3088", "m", "330 ft")]
)
def test_a_projected_system_has_its_own_unit(tmp_path, crs, unit, within):
    where = {"centre": (1_500_000, 1_200_000), "step": 50}
    sites = "x,y\n1500060,1200080\n"
    for enough in (within, 100):
        assert (
            loaded(tmp_path, crs, sites, enough, **where).settings["sites.12"] == f"100 {unit} from the node"
        )
    assert f"is 100 {unit} from" in refusal(tmp_path, crs, sites, "30 m", **where).cause


@pytest.mark.parametrize(
    ("crs", "centre", "site", "distance"),
    [("EPSG:4326", (179.999, 0), "-179.999,0", "223 m"), ("EPSG:4807", (0, 50), "0,50.002", "200 m")],
    ids=["the 180th meridian", "grads"],
)
def test_other_angles(tmp_path, crs, centre, site, distance):
    study = loaded(tmp_path, crs, f"x,y\n{site}\n", centre=centre)
    assert study.settings["sites.12"] == f"{distance} from the node"


@pytest.mark.parametrize(
    ("crs", "within", "cause"),
    [
        (None, "200 m", "the unit of the model's coordinates is not known"),
        ("EPSG:4326", "200 yards", "must be a distance, not '200 yards'"),
        ("EPSG:4326", -1, "must be at least 0"),
    ],
)
def test_a_limit_that_cannot_be_used(tmp_path, crs, within, cause):
    fault = refusal(tmp_path, crs, "x,y\n-84.5,38\n-84.49,38\n", within)
    assert cause in fault.cause and "within" in fault.text


@pytest.mark.parametrize(
    ("crs", "axes", "site"), [("EPSG:3089", "lon,lat", "0,-90"), ("EPSG:4326", "x,y", "5,200")]
)
def test_a_point_with_no_place_in_the_system(tmp_path, crs, axes, site):
    fault = refusal(tmp_path, crs, f"{axes}\n{site}\n")
    assert (fault.file.name, fault.line) == ("sites.csv", 2)
    assert fault.cause == f"this site's coordinates, {site.replace(',', ' and ')}, have no place in {crs}"
    assert "so its node '12' is used" in loaded(tmp_path, crs, f"node,{axes}\n12,{site}\n").warnings[-1]


@pytest.mark.parametrize(
    ("crs", "latitude", "width"),
    [
        ("EPSG:6318", 60, 50_000),
        ("OGC:CRS84", 60, 50_000),
        ("+proj=longlat +datum=WGS84", 60, 50_000),
        ("EPSG:4807", 60 / 0.9, 50_000),
        ("EPSG:3089", 60, 100_000),
        ("EPSG:6318", 6000, 100_000),
        ("the town's own", 60, 100_000),
    ],
)
def test_the_map_narrows_every_geographic_system(crs, latitude, width):
    coordinates = np.array([(10, latitude - 0.5), (11, latitude + 0.5)])
    drawing = Drawing(coordinates, np.zeros(2, int), np.array([0]), np.array([1]), {}, crs)
    assert map_data(drawing, ("a", "b"))["size"] == [width, 100_000]


@pytest.fixture
def grid_server(tmp_path):
    """An environment in which PROJ fetches from a local server, and the paths that this was asked for."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        settings = {
            "PROJ_NETWORK": "ON",
            "PROJ_NETWORK_ENDPOINT": f"http://127.0.0.1:{server.server_port}",
            "PROJ_USER_WRITABLE_DIRECTORY": str(tmp_path),
            "no_proxy": "127.0.0.1",
        }
        yield os.environ | settings, asked
        server.shutdown()


IN_THREADS = """
import sys
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from pyproj import Transformer, network
from spotflow import Study
from spotflow.network.crs import in_degrees

def work():
    Study.load(sys.argv[1]).validate()
    assert np.isfinite(in_degrees("EPSG:4267", np.array([[-84.5, 38]]))).all()
    return network.is_network_enabled()

def in_thread(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()

# This thread's setting differs from that of later threads, and both must stay.
default = sys.argv[2] == "on"
network.set_network_enabled(not default)
in_thread(network.set_network_enabled, default)
assert (work(), in_thread(work), in_thread(work), work()) == (not default, default, default, not default)
if sys.argv[3:]:
    in_thread(lambda: Transformer.from_crs(4326, 4267).transform(38, -84.5))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "fetches"), [(["on"], False), (["off"], False), (["on", "the user's own"], True)]
)
def test_only_the_users_own_transforms_ask_for_a_grid(tmp_path, grid_server, arguments, fetches):
    environment, asked = grid_server
    command = [sys.executable, "-c", IN_THREADS, study_of(tmp_path, "EPSG:4267", EAST), *arguments]
    done = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True, check=False)
    assert bool(asked) == fetches, asked
    assert done.returncode == 0, done.stderr
