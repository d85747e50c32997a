"""The arithmetic and the rounding behind the page."""

from types import SimpleNamespace

import numpy as np
import pytest

from spotflow.data.incidents import Incidents
from spotflow.report import wording
from spotflow.report.compare import Score, shared_sensors
from spotflow.report.content import Drawing
from spotflow.report.outcomes import SourceMeans, exceedance
from spotflow.report.page.curves import sweeps
from spotflow.report.page.map import map_data
from spotflow.results.json import read_results


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0"),
        (8478.9674, "8,479"),
        (100, "100"),
        (999.99, "1,000"),
        (0.012345, "0.01235"),
        (2.5e14, "2.5e+14"),
    ],
)
def test_numbers(value, text):
    assert wording.number(value) == text


@pytest.mark.parametrize(
    ("share", "text"),
    [(0, "0%"), (1e-6, "<0.1%"), (0.1, "10%"), (0.999, "99.9%"), (0.9999, ">99.9%"), (1, "100%")],
)
def test_a_share_is_never_rounded_to_all_or_none(share, text):
    assert wording.percent(share) == text


@pytest.mark.parametrize(("gap", "text"), [(0, "0%"), (1e-9, "0.01%"), (0.07, "7%"), (0.012301, "1.24%")])
def test_a_gap_is_rounded_up(gap, text):
    assert wording.gap_percent(gap) == text


@pytest.mark.parametrize(
    ("value", "best", "text"),
    [(0, 0, "best"), (0.1 + 0.2, 0.3, "best"), (5, 0, "above 0"), (103, 100, "+3%"), (-1, -2, "+50%")],
)
def test_regret(value, best, text):
    assert Score(value, best).text == text


def test_exceedance_counts_weights_and_merges_ties():
    levels, above = exceedance(np.array([5.0, 1, 5, 9]), np.array([1.0, 4, 2, 1]))
    assert (levels.tolist(), above.tolist()) == ([1, 5, 9], [0.5, 0.125, 0])


def test_a_thinned_curve_stays_within_half_a_percent():
    random = np.random.default_rng(1)
    values, weights = random.lognormal(size=5000), random.pareto(1.5, size=5000)
    levels, above = exceedance(values, weights)
    drawn = above[levels.searchsorted(values, side="right") - 1]
    true = np.array([weights[values > value].sum() for value in values]) / weights.sum()
    assert len(levels) < 500
    assert (levels[0], levels[-1]) == (values.min(), values.max())
    assert np.abs(drawn - true).max() <= 0.005


def test_an_incident_counts_once_at_each_of_its_sources():
    incidents = Incidents.of([[(node, 1, 1, 0, 60) for node in nodes] for nodes in ([4], [4, 4, 2], [0])])
    sources = SourceMeans(incidents, 5)
    assert sources.nodes.tolist() == [0, 2, 4]
    means = sources.mean(np.array([10.0, 50, 7]), np.array([3.0, 1, 0]))
    np.testing.assert_array_equal(means, [np.nan, 50, 20])


def test_sensors_are_grouped_by_the_solvers_that_chose_them():
    answers = [
        SimpleNamespace(
            solver=solver, sensors=list(sensors), is_placed=bool(sensors), by_sensor=(), sensor_types=None
        )
        for solver, sensors in (("greedy", "xab"), ("mip", "abc"), ("grasp", "acy"), ("lagrangian", ""))
    ]
    assert shared_sensors(answers) == [
        ("by greedy, mip, grasp", ["a"]),
        ("only by greedy, mip", ["b"]),
        ("only by mip, grasp", ["c"]),
        ("only by greedy", ["x"]),
        ("only by grasp", ["y"]),
    ]


def points(chart):
    return {line["name"]: [(point["x"], point["y"]) for point in line["points"]] for line in chart["series"]}


def test_sweeps_put_what_is_spent_along_the_bottom(run_small):
    mip = {"solvers": ["mip"]}
    placements = {
        "both": mip | {"objective": "ec", "bounds": {"mc": [6, 20], "ns": [2, 1]}},
        "fewest": mip | {"objective": "ns", "bounds": {"ec": [40, 31, 5]}},
    }
    both, fewest = sweeps(read_results(run_small(placements=placements).folder).placements, {})
    assert points(both) == {
        "mip, mc_mean \u2264 6": [(1, 77.5), (2, 32.5)],
        "mip, mc_mean \u2264 20": [(1, 37.5), (2, 30)],
    }
    assert points(fewest) == {"mip": [(1, 37.5), (2, 30)]}
    assert both["baseline"] == fewest["baseline"] == 100


def drawn(coordinates, crs=None, vertices=()):
    count = len(coordinates)
    links = np.arange(count - 1), np.arange(1, count)
    drawing = Drawing(np.array(coordinates, float), np.zeros(count, int), *links, dict(vertices), crs)
    return map_data(drawing, tuple(map(str, range(count))))


def test_the_map_keeps_north_up_and_drops_links_to_nodes_without_a_place():
    data = drawn([(np.nan, np.nan), (10, 10), (30, 20)], vertices={0: [(0, 0)], 1: [(20, 10)]})
    assert (data["x"], data["y"]) == ([None, 0, 100_000], [None, 50_000, 0])
    assert (data["from"], data["to"], data["bendCounts"], data["bends"]) == ([1], [2], [1], [50_000, 50_000])


def test_a_stray_node_is_left_out_of_the_first_view():
    data = drawn([(0, 0), *((500_000 + i, 4_000_000 + i) for i in range(41))])
    assert (data["outside"], data["x"][1], data["x"][-1]) == (1, 0, 100_000)


def test_longitudes_shrink_with_latitude():
    assert drawn([(10, 59.5), (11, 60.5)], "EPSG:4326")["size"] == [50_000, 100_000]


def test_nodes_all_on_one_spot_make_no_map():
    assert drawn([(0, 0), (0, 0)]) is None
