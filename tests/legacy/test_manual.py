"""Every command line of the TEVA-SPOT manual's chapters 2, 4 and 5, with the results that it prints."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from spotflow.formats.impact.file import read_impacts
from spotflow.network.libraries import find_library
from tests.formats.counterparts import read_config, read_lag

needs_legacy = pytest.mark.skipif(find_library("2.0") is None, reason="wntr has no EPANET 2.0 here")
BEST = "119 141 193 207 239"
BEST_ORDER = ["54 29124.8004", "19 18687.7292", "63 11471.6750", "75 9951.8699", "28 8478.9674"]
DEC_ORDER = ["19 4845.7771", "28 3613.4678", "54 10489.1614", "63 7097.6114", "75 8184.5182"]
NFD_ORDER = ["75 0.2712", "28 0.2500", "19 0.2500", "54 0.2500", "63 0.2500"]
BEST_EC = [0, 8478.9674, 0, 6949, 12530, 25960, 33323.2833, 42994.8]
BEST_DEC = [0, 8184.5182, 0, 6949, 12530, 25960, 33323.2833, 42994.8]
BEST_MC = [0, 43636.7076, 220.002, 1909.95, 105031, 144271, 144345, 144477]
BEST_NFD = [0, 0.25, 0, 0, 0, 1, 1, 1]


def statistics(ran):
    """For each impact file, the eight statistics in the order printed."""
    labels = ("Min", "Mean", "Lower quartile", "Median", "Upper quartile", "Value at Risk", "TCE", "Max")
    return [list(row) for row in zip(*map(ran.numbers, labels), strict=True)]


def rows(path):
    """An impact file's (minutes, impact) by (incident, node), read without the package."""
    return {(int(a), int(node)): (t, value) for a, node, t, value in np.loadtxt(path, skiprows=2).tolist()}


def assert_close_to_the_original(path, expected):
    ours, theirs = rows(path), rows(expected)
    assert theirs.keys() <= ours.keys()
    values = np.array([(ours[key][1], value) for key, (_, value) in theirs.items()]).T
    assert np.isclose(*values, rtol=0.01, atol=0).mean() > 0.99


@pytest.mark.slow
@needs_legacy
def test_the_chain_of_chapter_2(simulated, run, reference):
    assert "Incidents:      236" in Path("Net3.out").read_text()
    run("tso2Impact --mc --vc --td --nfd --ec Net3 Net3.tso")
    for name in ("Net3.nodemap", "Net3.scenariomap", "Net3_ec.impact.id"):
        assert Path(name).read_text().split() == (reference / "net3" / name).read_text().split()
    for measure in ("mc", "vc", "td", "nfd", "ec"):
        name = f"Net3_{measure}.impact"
        assert len(rows(name)) == 9480 and Path(f"{name}.id").exists()
        assert_close_to_the_original(name, reference / "net3" / name)

    placed = run('sp --print-log --network="Net3" --objective=mc --solver=snl_grasp --ub=ns,5 --seed=1234567')
    assert placed.numbers("Mean impact") == pytest.approx([21782], rel=0.01)
    log = Path("Net3.log").read_text()
    assert "best" in log and placed.out.startswith(log)
    ran = run("evalsensor --nodemap=Net3.nodemap Net3.sensors Net3_ec.impact Net3_mc.impact Net3_nfd.impact")
    assert ran.all("Sensor junctions") == placed.all("Sensor junctions")
    assert statistics(ran)[1] == statistics(placed)[0]


@needs_legacy
def test_the_chain_gives_the_five_junctions(simulated, run):
    run("tso2Impact --mc --vc --td --nfd --ec Net3 Net3.tso")
    ran = run("sp --network=Net3 --objective=ec --ub=ns,5 --solver=pico")
    assert ran.all("Sensor junctions") == [BEST]
    mean = ran.numbers("Mean impact")[0]
    assert mean == pytest.approx(8478.9674, rel=0.01)  # the original's
    assert round(mean) == 8486 or sys.platform != "linux"  # other builds of EPANET round in other ways


@pytest.mark.slow
@needs_legacy
def test_a_response_time_and_a_detection_limit(simulated, run, reference):
    run("tso2Impact --mc plain Net3.tso")
    run("tso2Impact --responseTime 60 --detectionLimit 0.1 --mc Net3 Net3.tso")
    assert Path("Net3_mc.impact").read_text().startswith("97\n1 60\n")
    plain, late = rows("plain_mc.impact"), rows("Net3_mc.impact")
    assert late.keys() < plain.keys()
    assert all(late[key][0] >= plain[key][0] and late[key][1] >= plain[key][1] for key in late)
    assert all(late[a, -1] == plain[a, -1] for a in range(1, 237))
    run("tso2Impact -r 100 --mc slow Net3.tso")
    assert_close_to_the_original("slow_mc.impact", reference / "net3/Net3_response100_mc.impact")


@pytest.mark.slow
@needs_legacy
def test_two_tso_files_with_a_limit_each(simulated, run):
    for name in ("Net3_1a", "Net3_1b"):
        for suffix in ("tso", "sdx"):
            shutil.copyfile(f"Net3.{suffix}", f"{name}.{suffix}")
    run("tso2Impact --detectionLimit 30000000 --detectionLimit 0.0001 --mc Net3 Net3_1a.tso Net3_1b.tso")
    run("tso2Impact --detectionLimit 0.0001 --mc second Net3_1b.tso")
    both = rows("Net3_mc.impact")
    assert sum(a <= 236 for a, _ in both) == 2 * 236  # only a source's own node sees so high a limit
    assert {(a - 236, node): row for (a, node), row in both.items() if a > 236} == rows("second_mc.impact")
    assert len(Path("Net3.scenariomap").read_text().splitlines()) == 472


@needs_legacy
def test_population_exposed(simulated, run, reference):
    run("tso2Impact --pe Net3 Net3.tso bio.tai")
    assert_close_to_the_original("Net3_pe.impact", reference / "net3/Net3_pe.impact")


@pytest.mark.parametrize("measure", ["ec", "mc", "vc", "td", "nfd", "pe"])
def test_the_original_tso_gives_the_original_impacts(old_tso, run, measure):
    assert "GPM (assumed" in run(f"tso2Impact --{measure} new bio.tso bio.tai").out
    assert Path("new.nodemap").read_text().split() == Path("TestNet3.nodemap").read_text().split()
    ours, theirs = (np.loadtxt(f"{name}_{measure}.impact", skiprows=2) for name in ("new", "TestNet3"))
    assert len(theirs) == 1975
    np.testing.assert_array_equal(ours[:, :3], theirs[:, :3])
    np.testing.assert_allclose(ours[:, 3], theirs[:, 3], rtol=1e-4)


def test_scenario_aggregation(net3, run):
    run("scenarioAggr --numEvents=236 Net3_mc.impact")
    weights = np.loadtxt("aggrNet3_mc.impact.prob")[:, 1]
    assert len(weights) == 173 and weights.sum() == pytest.approx(1)
    whole, merged = (run(f"evalsensor none {name}") for name in ("Net3_mc.impact", "aggrNet3_mc.impact"))
    assert merged.numbers("Mean impact") == pytest.approx(whole.numbers("Mean impact"), rel=1e-9)
    assert run("sp -n aggrNet3 --objective mc --ub ns,5").all("Number of events") == ["173"]


def test_filtering(net3, run):
    run("filter_impacts --percent=5 Net3_mc.impact filtered.impact")
    whole, kept = (read_impacts({"mc": Path(name)}) for name in ("Net3_mc.impact", "filtered.impact"))
    assert sorted(kept.undetected["mc"]) == sorted(whole.undetected["mc"])[-12:]
    assert len(kept.nodes) == 97


@pytest.mark.parametrize("solver", ["pico", "snl_grasp", "lagrangian"])
def test_the_simple_example(net3, run, solver):
    ran = run(f"sp --network=Net3 --objective=ec --ub=ns,5 --solver={solver}")
    assert ran.all("Number of Nodes") == ["97"] and ran.all("Number of Contamination Impacts") == ["9458"]
    assert ran.all("Sensor node IDs") == ["19 28 54 63 75"] and ran.all("Sensor junctions") == [BEST]
    assert statistics(ran) == [BEST_EC] and ran.orderings == BEST_ORDER
    assert ran.out.endswith("Done with sp\n") and not ran.err
    assert [goal.name for goal in read_config(Path("Net3.config")).goals] == ["ec", "ns"]
    assert Path("Net3.log").exists() and Path("Net3.lag").exists() == (solver == "lagrangian")
    if solver == "lagrangian":
        assert read_lag(Path("Net3.lag")).undetected.sum() == pytest.approx(58840.1271)
    again = run(
        "evalsensor --nodemap=Net3.nodemap Net3.sensors Net3_ec.impact Net3_mc.impact Net3_nfd.impact"
    )
    assert statistics(again) == [BEST_EC, BEST_MC, BEST_NFD]


def test_the_optimum_for_mass_consumed(net3, run):
    ran = run('sp --print-log --network="Net3" --objective=mc --solver=snl_grasp --ub=ns,5 --seed=1234567')
    assert ran.numbers("Mean impact") == [21781.9899]


def test_the_lower_bound(net3, run):
    ran = run("sp --network=Net3 --objective=ec --ub=ns,5 --solver=pico --compute-bound")
    assert ran.all("Objective lower bound") == ["8478.96737288"]
    assert not ran.all("Mean impact") and not Path("Net3.sensors").exists()


def test_the_fewest_sensors(net3, run):
    ran = run("sp --network=Net3 --objective=ns --ub=ec,40000 --solver=pico")
    assert ran.all("Sensor junctions") == ["161"]
    assert statistics(ran) == [[0, 26901.9572, 3940, 22450, 38855, 71377.8, 81046.0667, 103746]]


def test_fixed_and_infeasible_locations(net3, run):
    ran = run("sp --network=Net3 --objective=ec --ub=ns,5 --solver=pico --sensor-locations=locations")
    assert ran.all("Sensor junctions") == ["115 151 161 185 211"]
    assert statistics(ran) == [[0, 9338.7119, 0, 7640, 14120, 27335, 32282.3, 45300]]
    config = read_config(Path("Net3.config"))
    assert (config.fixed, config.infeasible) == ((36,), (18, 27, 53, 62, 74))


def test_a_robust_objective(net3, run):
    ran = run("sp --network=Net3 --objective=ec_tce --ub=ns,5 --solver=snl_grasp")
    assert ran.all("Sensor junctions") == ["115 119 127 209 267"]
    assert statistics(ran) == [[0, 10266.111, 0, 10400, 16930, 24199, 26376.2167, 28564.8]]


def test_the_robust_placement_on_another_measure(net3, run):
    ran = run("evalsensor --nodemap=Net3.nodemap Net3_ec.sensors Net3_mc.impact")
    assert ran.all("Sensor placement id") == ["23112"]
    assert statistics(ran) == [[0, 70895.2854, 503.917, 83150.7, 144002, 144271, 144546.8333, 144693]]
    assert ran.orderings == [
        "65 71599.4274",
        "88 71256.6780",
        "24 71042.6323",
        "17 70952.7213",
        "19 70895.2854",
    ]


def test_a_side_constraint(net3, run):
    ran = run("sp --network=Net3 --objective=ec_tce --ub=mc_mean,30000 --ub=ns,5 --solver=snl_grasp")
    assert ran.all("Impact File") == ["Net3_ec.impact", "Net3_mc.impact"]
    assert ran.numbers("TCE")[0] <= 48340.3667
    assert ran.numbers("Mean impact")[1] <= 30000 and ran.numbers("Number of sensors")[0] <= 5


def test_evaluating_detected_measures(net3, run):
    ran = run(
        "evalsensor --nodemap=Net3.nodemap Net3_orig.sensors Net3_ec.impact Net3_dec.impact Net3_nfd.impact"
    )
    assert statistics(ran) == [BEST_EC, BEST_DEC, BEST_NFD]
    assert ran.orderings == BEST_ORDER + DEC_ORDER + NFD_ORDER


def test_minimising_a_detected_measure(net3, run):
    ran = run("sp --network=Net3 --objective=dec --ub=ns,5 --ub=nfd,0.25 --solver=pico")
    assert ran.all("Sensor junctions") == [BEST] and statistics(ran) == [BEST_DEC, BEST_NFD]


@pytest.mark.parametrize(
    ("flags", "manual"),
    [
        ("--disable-aggregation=ec", 8525),
        ("--aggregation-percent=ec,0.0", 8525),
        ("--aggregation-percent=ec,0.125", 9513),
        ("--aggregation-ratio=ec,0.125 --distinguish-detection=ec", 10991),
    ],
)
def test_the_table_of_witness_aggregation(net3, run, flags, manual):
    shutil.copyfile("Net3.nodemap", "Net3_hourly.nodemap")
    ran = run(f"sp --network=Net3_hourly --objective=ec --ub=ns,5 --solver=pico {flags}")
    assert 8525.6843 <= ran.numbers("Mean impact")[0] < manual + 1
    assert bool(ran.all("Witnesses after merging")) == (manual > 8525)


def test_evaluating_two_files(net3, run):
    ran = run("evalsensor --nodemap=Net3.nodemap Net3_orig.sensors Net3_ec.impact Net3_mc.impact")
    assert statistics(ran) == [BEST_EC, BEST_MC]
    mc_order = ["75 59403.2616", "28 44478.4678", "63 43854.6979", "54 43659.7307", "19 43636.7076"]
    assert ran.orderings == BEST_ORDER + mc_order


def test_evaluating_imperfect_sensors(net3, run):
    ran = run(
        "evalsensor --nodemap=Net3.nodemap --sc-probabilities=Net3.imperfectsc "
        "--scs=Net3.imperfectjc Net3_orig.sensors Net3_ec.impact"
    )
    assert statistics(ran) == [
        [0, 17161.8656, 3940, 15307.25, 26537.2156, 47637.7773, 54977.0644, 75509.9043]
    ]
    assert ran.orderings == [
        "54 36553.6321",
        "63 25655.0376",
        "28 21209.3084",
        "75 18810.1629",
        "19 17161.8656",
    ]


def test_placing_imperfect_sensors(net3, run):
    ran = run(
        "sp --network=Net3 --objective=ec --ub=ns,5 --imperfect-scfile=Net3.imperfectsc "
        "--imperfect-jcfile=Net3.imperfectjc --solver=snl_grasp"
    )
    assert ran.numbers("Mean impact")[0] <= 13414.2479 and ran.all("Number of sensors") == ["5"]
