"""The manual's examples on Net3, whose optima are known from exhaustive search or an exact solve."""

from typing import NamedTuple

import pytest

from spotflow.formats.classes import read_detection
from spotflow.formats.impact.file import read_impacts
from spotflow.formats.locations import read_locations
from spotflow.placement.evaluate import evaluate, greedy_order
from spotflow.placement.problem import SolveOptions
from spotflow.placement.solve import solve
from tests.placement.oracle import problem, value_of

FIRST = "119 141 193 207 239"


class Known(NamedTuple):
    objective: str
    bounds: dict
    value: float
    sensors: str | None = None
    """None where several placements tie."""


KNOWN = {
    "ec": Known("ec", {"ns": 5}, 8478.9674, FIRST),
    "mc": Known("mc", {"ns": 5}, 21781.9899),
    "ns": Known("ns", {"ec": 40000}, 1, "161"),
    "locations": Known("ec", {"ns": 5}, 9338.7119, "115 151 161 185 211"),
    "tce": Known("ec_tce", {"ns": 5}, 26376.2167),
    "cvar": Known("ec_cvar", {"ns": 5}, 26413.1186),
    "tce_mc": Known("ec_tce", {"ns": 5, "mc": 30000}, 44637.4750),
    "dec": Known("dec", {"ns": 5, "nfd": 0.25}, 8184.5182),
    "imperfect": Known("ec", {"ns": 5}, 13414.2479, "151 207 239 257 265"),
    "hourly": Known("ec", {"ns": 5}, 8525.6843),
}
MEANS = ["ec", "mc", "locations", "imperfect", "hourly"]


def printed(value):
    """Equal to the four decimals given."""
    return pytest.approx(value, rel=0, abs=0.51e-4)


def ids(table, sensors):
    return " ".join(sorted(table.nodes[sensor] for sensor in sensors))


def positions(table, names):
    return [table.nodes.index(name) for name in names.split()]


@pytest.fixture(scope="module")
def detection(net3, reference):
    folder = reference / "net3"
    return read_detection(folder / "Net3.imperfectsc", folder / "Net3.imperfectjc", len(net3.nodes))


@pytest.fixture(scope="module")
def posed(net3, reference, detection):
    """Each known answer's table and problem."""
    folder = reference / "net3"
    tables = {"hourly": read_impacts({"ec": folder / "Net3_hourly_ec.impact"}, folder / "Net3.nodemap")}
    settings = {
        "locations": read_locations(folder / "locations", net3.nodes)._asdict(),
        "imperfect": {"detection": detection},
    }
    return {
        name: (tables.get(name, net3), problem(known.objective, settings.get(name), **known.bounds))
        for name, known in KNOWN.items()
    }


def assert_known(name, table, solution):
    assert solution.value == printed(KNOWN[name].value)
    assert solution.finished
    if KNOWN[name].sensors:
        assert ids(table, solution.sensors) == KNOWN[name].sensors


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["mip", "auto"])
@pytest.mark.parametrize("name", KNOWN)
def test_optimum_is_proved(posed, name, solver):
    solution = solve(*posed[name], solver)
    assert_known(name, posed[name][0], solution)
    assert (solution.status, solution.lower_bound) == ("optimal", solution.value)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 11))
@pytest.mark.parametrize("name", KNOWN)
def test_grasp_reaches_the_answer(posed, name, seed):
    assert_known(name, posed[name][0], solve(*posed[name], "grasp", SolveOptions(seed=seed)))


@pytest.mark.parametrize("name", [name for name in MEANS if name != "imperfect"])
def test_lagrangian_reaches_the_answer_and_bounds_it(posed, name):
    solution = solve(*posed[name], "lagrangian")
    assert_known(name, posed[name][0], solution)
    assert 0.999 * solution.value <= solution.lower_bound <= solution.value


def test_lagrangian_bounds_imperfect_sensors_far_above_perfect_ones(posed):
    table, imperfect = posed["imperfect"]
    solution = solve(table, imperfect, "lagrangian")
    assert_known("imperfect", table, solution)
    assert 0.9 * solution.value < solution.lower_bound <= solution.value


@pytest.mark.parametrize("name", MEANS)
def test_greedy_is_the_textbook_rule(posed, name):
    table, asked = posed[name]
    chosen = list(asked.fixed)
    while len(chosen) < 5:
        free = [i for i in range(len(table.nodes)) if i not in (*chosen, *asked.infeasible)]
        means = [
            evaluate(table, [*chosen, i], measures=asked.measures, detection=asked.detection) for i in free
        ]
        chosen.append(min(zip((each[asked.measures[0]]["mean"] for each in means), free, strict=True))[1])
    solution = solve(table, asked, "greedy")
    assert solution.sensors == tuple(sorted(chosen))
    assert solution.value >= KNOWN[name].value - 1e-4


@pytest.mark.parametrize("solver", ["mip", "auto", "lagrangian"])
def test_bound_alone(posed, solver):
    solution = solve(*posed["ec"], solver, SolveOptions(bound_only=True))
    assert (solution.status, solution.sensors, solution.value) == ("bound_only", (), None)
    assert solution.lower_bound == printed(8478.9674)


def test_the_manuals_worse_answers_are_beaten(posed):
    assert solve(*posed["ec"], "lagrangian").value < 12306.8229
    table, asked = posed["tce_mc"]
    sensors = solve(table, asked, "grasp").sensors
    assert value_of(table, asked, asked.objective, sensors) < 48340.3667
    assert evaluate(table, sensors)["mc"]["mean"] <= 30000


def test_statistics_of_the_first_placement(net3):
    results = evaluate(net3, positions(net3, FIRST))
    ec = {"mean": 8478.9674, "q1": 0, "median": 6949, "q3": 12530, "var": 25960}
    ec |= {"tce": 33323.2833, "worst": 42994.8}
    assert {name: results["ec"][name] for name in ec} == printed(ec)
    assert results["mc"]["mean"] == printed(43636.7076)
    assert results["mc"]["tce"] == printed(144345)


@pytest.mark.parametrize("sensors", ["115 119 127 209 267", "115 119 139 209 267"])
def test_the_manuals_tce_placement_is_one_of_several(net3, sensors):
    assert evaluate(net3, positions(net3, sensors))["ec"]["tce"] == printed(KNOWN["tce"].value)


def test_statistics_with_imperfect_sensors(net3, detection):
    ec = evaluate(net3, positions(net3, FIRST), detection=detection)["ec"]
    assert (ec["mean"], ec["worst"]) == printed((17161.8656, 75509.9043))


def test_the_best_single_sensor(net3):
    [(sensor, mean), *_] = greedy_order(net3, "ec", range(len(net3.nodes)))
    assert (net3.nodes[sensor], mean) == ("161", printed(26901.9572))
