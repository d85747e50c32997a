"""ERD databases and the later flags, through the commands and in studies."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import spotflow
from spotflow.formats.archive import open_archive
from spotflow.formats.erd.header import StoredSpecies
from spotflow.formats.erd.writer import ErdWriter
from spotflow.formats.impact.file import read_impacts
from tests.formats.test_tso import write
from tests.kit import cli
from tests.legacy.test_simulating import impacts

SIMULATE = "tevasim --engine=linear --tsg line.tsg line.inp line.out"


def witnesses(prefix="line", measure="td"):
    """For each incident, each witness's minute."""
    table = read_impacts({measure: Path(f"{prefix}_{measure}.impact")}, Path(f"{prefix}.nodemap"))
    return [
        {table.nodes[table.witness[row]]: table.seconds[row] // 60 for row in range(start, stop)}
        for start, stop in zip(table.indptr, table.indptr[1:], strict=False)
    ]


def study(ensemble, measures, **more):
    """Run it, and leave its impact files as `results/s/impacts/s_*`."""
    settings = {"spotflow": 1, "ensembles": {"e": ensemble}, "impacts": {"measures": measures}, **more}
    Path("s.yaml").write_text(json.dumps(settings))
    return " ".join(cli("run", "s.yaml", "--jobs", "1").split())


def of_study():
    return str(next(Path("results").rglob("s.nodemap")).with_suffix(""))


@pytest.mark.parametrize(
    ("flags", "signature"), [("db", (12, 4)), ("--rle db.erd", (12, 3)), ("-v 13 --merlion db", (13, 4))]
)
def test_an_erd_gives_the_impacts_of_a_tso(line_tso, run, flags, signature):
    ran = run(f"{SIMULATE} {flags}")
    assert "Wrote db.erd, db.index.erd, db-1.hyd.erd, db-1.qual.erd, line.out" in ran.out
    assert ("linear engine is used" in ran.err) == ("--merlion" in flags)
    assert tuple(Path("db.erd").read_bytes()[1:3]) == signature
    for prefix, archive in (("old", "line.tso"), ("new", "db.erd")):
        assert "flows in LPS\n" in run(f"tso2Impact --mc --ec --vc --pe {prefix} {archive} line.tai").out
    for path in Path().glob("old*"):
        assert path.read_bytes() == Path(path.name.replace("old", "new")).read_bytes()
    assert impacts("mc", "new")[1] == pytest.approx([600 * 60] * 3, rel=1e-3)


def test_an_erd_in_a_study_and_in_the_api(line_tso, run):
    run(f"{SIMULATE} db")
    run("tso2Impact --mc line line.tso db.erd")
    cli("init", "db.erd", "--out", "first.yaml")
    assert "tso: db.erd" in Path("first.yaml").read_text()
    ensembles = {"old": {"tso": "line.tso"}, "new": {"tso": "db.erd"}}
    Path("s.yaml").write_text(json.dumps({"spotflow": 1, "ensembles": ensembles}))
    assert spotflow.run("s.yaml", jobs=1).impacts.incident_count == 6
    assert impacts("mc", of_study()) == impacts("mc")


def test_timed_extent_by_hand(line, save, run):
    """A's water takes 471 s to B, and that 1,571 s to C. An hour's injection is in 2, then 3 report steps."""
    run(f"{SIMULATE} db")
    run("tso2Impact --tec --dtec line db.erd")
    rows, undetected = impacts("tec")
    assert undetected == [2 * 300 + 3 * 500, 2 * 500, 0]
    assert rows == [0, 800, 1600, 0, 500, 0] == impacts("dtec")[0]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["linear", "epanet"])
def test_timed_extent_and_confidence_in_a_study(line, run, engine):
    network = {"file": "line.inp", "engine": engine}
    study({"tsg": "line.tsg"}, ["ec"], network=network)
    placements = {"p": {"objective": "tec_worst", "bounds": {"ns": 1}}}
    study({"tsg": "line.tsg"}, ["ec"], network=network, placements=placements)
    assert impacts("tec", of_study()) == ([0, 800, 1600, 0, 500, 0], [2100, 1000, 0])
    ensemble = {"tsg": "line.tsg", "detection_confidence": 2, "detection_limit": 99}
    said = study(ensemble, ["td"], network=network, placements=placements)
    assert "the detection_limit of ensembles.e has no effect" in said
    assert witnesses(of_study()) == [{"A": 60, "B": 60, "C": 60}, {}, {}]


def test_confidence(line_tso, run):
    assert (
        "limit has no effect" in run("tso2Impact --td --nfd --detectionConfidence 2 -d 99 line line.tso").err
    )
    assert witnesses() == [{"A": 60, "B": 60, "C": 60}, {}, {}]
    assert run("sp -n line --objective nfd --ub ns,1").numbers("Mean impact") == [
        pytest.approx(2 / 3, abs=1e-4)
    ]


def test_a_confidence_that_no_incident_meets(line_tso, run):
    run("tso2Impact --td --detectionConfidence 3 line line.tso")
    assert witnesses() == [{}, {}, {}]
    assert run("sp -n line --objective td --ub ns,1").numbers("Mean impact") == [360]
    placements = {"p": {"objective": "td", "bounds": {"ns": 1}}}
    study({"tso": "line.tso", "detection_confidence": 3}, ["td"], placements=placements)
    assert impacts("td", of_study()) == ([], [360] * 3)


@pytest.fixture
def two_species(line_tso):
    """The sources inject X, and Y is a thousand times as much, an hour later."""
    tso = open_archive(line_tso)
    incidents = replace(tso.incidents, species=np.zeros(3, int))
    water = ([(nodes, values), (nodes, 1000 * np.roll(values, 2, axis=1))] for nodes, values in tso)
    writer = ErdWriter(Path("two"), species=[StoredSpecies("X"), StoredSpecies("Y")])
    write(writer, tso.header(), incidents, water)


def test_species(two_species, run, refuses):
    assert "3 incidents of X" in run("tso2Impact --td --mc x two.erd").out
    assert run("tso2Impact --td --mc --species Y y two.erd").err == ""
    assert witnesses("x") == [{"A": 0, "B": 30, "C": 60}, {"B": 0, "C": 30}, {"C": 0}]
    assert witnesses("y") == [{"A": 90, "B": 90, "C": 120}, {"B": 90, "C": 90}, {"C": 90}]
    assert impacts("mc", "y")[1] == pytest.approx([36e6] * 3, rel=1e-3)
    refuses("tso2Impact --td --species y y two.erd", "no species 'y'", "Did you mean 'Y'?")
    assert "a TSO has one species" in run("tso2Impact --td --species Y x line.tso").err
    for species in "XY":
        study({"tso": "two.erd", "species": species}, ["td"])
        assert witnesses(of_study()) == witnesses(species.lower())
    assert "species has no effect" in study({"tso": "line.tso", "species": "Y"}, ["td"])


# X turns into P at 2 an hour. W grows on the walls wherever there is X.
MSX = """[OPTIONS]
RATE_UNITS HR
SOLVER RK5
TIMESTEP 60
[SPECIES]
BULK X MG
WALL W MG
BULK P MG
[PIPES]
RATE X -2*X
RATE W X
RATE P 2*X
[TANKS]
RATE X 0
RATE P 0
"""
REACT = "tevasim --msx line.msx --tsg line.tsg line.inp line.out"


@pytest.fixture
def reacting(line, save, msx):
    save("line.msx", MSX)
    save("line.tsg", "A MASS X 600 0 3600\nB MASS P 600 0 3600\n")


@pytest.mark.slow
def test_several_species_are_simulated_into_an_erd(reacting, run, refuses):
    """A draws a third of the X at once, B a third after 471 s, and C the rest after 1,571 s more."""
    assert "EPANET-MSX will take roughly" in run(f"{REACT} --rle -j 2 all").out
    assert "Species:        X, W, P" in Path("line.out").read_text()
    left = 12000 * (1 + np.exp(-2 * 471.24 / 3600) + np.exp(-2 * (471.24 + 1570.8) / 3600))
    run("tso2Impact --mc x all.erd")
    run("tso2Impact --mc --td --species P p all.erd")
    assert impacts("mc", "x")[1] == pytest.approx([left, 0], rel=2e-3)
    assert impacts("mc", "p")[1] == pytest.approx([36000 - left, 36000], rel=2e-3)
    assert witnesses("p") == [{"B": 30, "C": 60}, {"B": 0, "C": 30}]
    run(f"{REACT} --mss p -j 1 one")
    run("tso2Impact --mc one one.erd")
    assert impacts("mc", "one") == impacts("mc", "p")
    refuses("tso2Impact --mc --species X x one.erd", "'X' was simulated, but not stored")
    refuses(f"{REACT} --mss X,Q db", "line.msx: there is no species 'Q' to store", "X, W, P")


def test_the_reference_database(reference, run):
    run(f"tso2Impact --mc bio '{reference / 'successors/erd12/Net3_bio.erd'}'")
    rows, undetected = impacts("mc", "bio")
    assert len(rows) == 80 and undetected == [pytest.approx(3.3849e10, rel=2e-5)]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (SIMULATE, "Name the output once"),
        (f"{SIMULATE} db --tso a.tso", "Name the output once"),
        (f"{SIMULATE} -v 11 db", "only 12 or 13"),
        (f"{SIMULATE} no/db", "no: no such folder"),
        (f"{SIMULATE} .", "this output is a folder"),
        ("tevasim --tsg line.tsg line.inp db.index.erd db", "this output is named twice"),
        ("tevasim --merlion --engine legacy --tsg line.tsg line.inp line.out db", "means the linear engine"),
        (f"{SIMULATE} --mss X db", "it needs --msx"),
        (f"{REACT} --tso a.tso", "A TSO holds one species"),
        (f"{REACT} --engine linear db", "Only EPANET-MSX can run --msx"),
        ("tso2Impact --mc db.erd db.erd", "the prefix of the outputs"),
    ],
)
def test_bad_command_lines(line, refuses, command, message):
    refuses(command, message)
