"""tevasim and tso2Impact, on a network whose impacts can be worked out by hand."""

import errno
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from spotflow.data.measures import TOOLKIT_MEASURES
from spotflow.formats.impact.file import read_impacts
from spotflow.formats.tso.file import TsoReader
from spotflow.legacy.tevasim import simulation
from spotflow.network.libraries import find_library
from spotflow.transport.traits import TRAITS, TSO

FILES = "--tso line.tso line.inp line.out"


def impacts(measure, prefix="line"):
    table = read_impacts({measure: Path(f"{prefix}_{measure}.impact")})
    return table.values[measure].tolist(), table.undetected[measure].tolist()


@pytest.mark.parametrize("engine", ["", "--engine=auto", "--engine=linear", "--engine=epanet"])
def test_an_si_network_needs_no_flag_for_its_units(line, run, engine):
    run(f"tevasim {engine} --tsg=line.tsg {FILES}")
    assert "flows in LPS\n" in run("tso2Impact --mc --ec --td line line.tso").out
    assert impacts("mc")[1] == pytest.approx([600 * 60] * 3, rel=1e-3)  # all that goes in is drunk
    assert impacts("ec")[1] == [800, 500, 0]
    assert impacts("td") == ([0, 30, 60, 0, 30, 0], [360] * 3)


def test_units_may_be_repeated_but_not_contradicted(line_tso, run, refuses):
    run("tso2Impact --vc line line.tso")
    for prefix, flag in (("named", "--flow-units=lps"), ("model", "--epanetin=line.inp")):
        run(f"tso2Impact --vc {flag} {prefix} line.tso")
        assert impacts("vc", prefix) == impacts("vc")
    refuses("tso2Impact --vc --flow-units=GPM line line.tso", "flows are in LPS, not GPM")
    refuses("tso2Impact --vc --flow-units=LPH line line.tso", "unknown flow units 'LPH'")


def test_the_units_of_a_tso_that_records_none(line_tso, run):
    run("tso2Impact --mc line line.tso")
    line_tso.write_bytes(line_tso.read_bytes().replace(b"flows in LPS", b"Unknown".ljust(12, b"\0")))
    assert "GPM (assumed" in run("tso2Impact --mc assumed line.tso").out
    assert impacts("mc", "assumed")[1] == pytest.approx(np.array(impacts("mc")[1]) * 3.785411784 / 60)
    for flag in ("--flow-units=LPS", "--epanetin=line.inp"):
        assert "assumed" not in run(f"tso2Impact --mc {flag} told line.tso").out
        assert impacts("mc", "told") == impacts("mc")


def test_a_tsi_with_sources_that_act_together(line, save, run):
    save("line.tsi", "A 1 1 600 0 3600  C 1 1 300 1800 3600\nB 1 1 100 3600 7200\n")
    run(f"tevasim --engine=linear --tsi line.tsi {FILES}")
    run("tso2Impact --mc line line.tso")
    assert impacts("mc")[1] == pytest.approx([36000 + 9000, 6000], rel=1e-4)
    assert Path("line_mc.impact.id").read_text() == "1 1 0\n2 2 3600\n"
    assert len(Path("line.scenariomap").read_text().splitlines()) == 3


@pytest.mark.skipif(find_library("2.0") is None, reason="wntr has no EPANET 2.0 here")
def test_the_default_engine_gives_way_when_it_cannot_run_the_model(line, save, run, refuses):
    assert "legacy engine" in run(f"tevasim --tsg line.tsg {FILES}").out
    save("line.inp", line + "Demand Model PDA\n")
    ran = run(f"tevasim --tsg line.tsg {FILES}")
    assert "results differ from TEVA-SPOT's" in ran.err and "linear engine" in ran.out
    refuses(f"tevasim --engine legacy --tsg line.tsg {FILES}", "line.inp:17", "'engine:' is --engine")


def test_the_report_may_be_thrown_away(line, run, monkeypatch):
    monkeypatch.setattr(os, "devnull", "nowhere")
    run("tevasim --engine=linear --tsg line.tsg --tso line.tso line.inp nowhere")
    assert len(TsoReader(Path("line.tso"))) == 3 and not Path("nowhere").exists()


def test_a_model_with_no_duration(line, save, refuses):
    save("line.inp", line.replace("6:00", "0"))
    refuses(f"tevasim --tsg line.tsg {FILES}", "line.inp", "Duration under [TIMES]")


def test_a_guessed_code_page_is_reported(line, run):
    Path("line.inp").write_bytes(line.replace("C ", "É ").encode("cp1252"))
    assert "'É' were read as Windows-1252" in run(f"tevasim --tsg line.tsg {FILES}").err
    assert TsoReader(Path("line.tso")).steps.nodes == ("A", "B", "É", "R")


def test_incidents_that_release_nothing_are_reported(line, save, run):
    save("line.tsg", "A MASS 1 0 3600\nB CONCEN 1 0 3600\n")
    message = "1 of the 2 incidents of line.tsg releases nothing, such as at node 'B'"
    assert message in run(f"tevasim --engine=linear --tsg line.tsg {FILES}").err
    assert message in Path("line.out").read_text()


@pytest.mark.parametrize(
    ("error", "status"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "No space left on device"), 1)]
)
def test_a_failure_at_the_very_end_leaves_no_file(line, run, tmp_path, monkeypatch, error, status):
    def fail(*_):
        raise error

    before = set(tmp_path.iterdir())
    monkeypatch.setattr(simulation, "write_text", fail)
    run(f"tevasim --engine=linear --tsg line.tsg {FILES}", status)
    assert set(tmp_path.iterdir()) == before


def test_every_measure_and_its_detected_form(line_tso, save, run):
    save("line.tai", Path("line.tai").read_text() + "FATALITYRATE 0.25\nDOSE_THRESHOLDS 0\n")
    run(f"tso2Impact {' '.join(f'--{name}' for name in TOOLKIT_MEASURES)} -r 30 line line.tso line.tai")
    assert impacts("pd")[1] == [3000, 2000, 1000]
    assert impacts("pk")[1] == pytest.approx(np.array(impacts("pe")[1]) / 4) and min(impacts("pe")[1]) > 0
    for name, measure in TOOLKIT_MEASURES.items():
        if measure.detected:
            assert impacts(name) == (impacts(measure.base)[0], [0, 0, 0])


def test_each_tso_has_its_own_tai_and_its_own_times(line, line_tso, save, run, monkeypatch):
    save("short.inp", line.replace("6:00", "4:00").replace("0:30", "0:10"))
    save("second.txt", Path("line.tai").read_text().replace("0.01", "0.02"))
    run("tevasim --engine=linear --tsg line.tsg --tso short.tso short.inp short.out")
    run("tso2Impact --pe --td a line.tso line.tai")
    run("tso2Impact --pe --td b short.tso second.txt")
    monkeypatch.setitem(TRAITS, "tso", replace(TSO, chunk=2))
    run("tso2Impact --pe --td line line.tso short.tso line.tai second.txt")
    for measure in ("pe", "td"):
        parts = zip(impacts(measure, "a"), impacts(measure, "b"), strict=True)
        assert list(impacts(measure)) == [first + second for first, second in parts]
    assert impacts("td")[1] == [360] * 3 + [240] * 3


def test_the_detection_limit_is_compared_with_the_concentrations(line_tso, run):
    run("tso2Impact --nfd -d 0.4 line line.tso")
    peaks = [values.max(axis=1).tolist() for _, values in TsoReader(line_tso)]
    assert [np.round(peak, 2).max() for peak in peaks] == [0.33, 0.5, 1]
    assert read_impacts({"nfd": Path("line_nfd.impact")}).witness.tolist() == [0, 1, 2, 2]


def test_a_prefix_may_have_a_folder_and_dots(line_tso, run):
    Path("out").mkdir()
    assert "line.tai: not read" in run("tso2Impact --td out/v1.2 line.tso line.tai").err
    names = {"v1.2_td.impact", "v1.2_td.impact.id", "v1.2.nodemap", "v1.2.scenariomap"}
    assert {path.name for path in Path("out").iterdir()} == names


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"tevasim {FILES}", "either --tsg or --tsi"),
        (f"tevasim --tsg line.tsg --tsi line.tsg {FILES}", "either --tsg or --tsi"),
        (f"tevasim --tsg lines.tsg {FILES}", "lines.tsg: no such file"),
        (f"tevasim -v 9 --tsg line.tsg {FILES}", "--tso-version 9 is not supported"),
        ("tevasim --tsg line.tsg --tso x.tso line.inp line.inp", "line.inp: this output is also an input"),
        ("tevasim --tsg line.tsg --tso x.tso line.inp x.sdx", "x.sdx: this output is named twice"),
        ("tevasim --tsg line.tsg --tso no/x.tso line.inp x.out", "no: no such folder"),
        ("tevasim --tsg line.tsg --tso . line.inp x.out", "this output is a folder"),
        ("tso2Impact line line.tso", "at least one measure"),
        ("tso2Impact --mc line.tso line.tso", "the prefix of the outputs"),
        ("tso2Impact --mc line .", "a folder of TSO files is not supported"),
        ("tso2Impact --mc line line.inp", "this is not a TSO file"),
        ("tso2Impact --pe line line.tso", "--pe needs a TAI file for each TSO: 1, not 0"),
        ("tso2Impact --pk line line.tso line.tai", "line.tai: --pk needs FATALITYRATE"),
        ("tso2Impact --dpd line line.tso line.tai", "line.tai: --dpd needs DOSE_THRESHOLDS"),
        ("tso2Impact --mc -d 1 line line.tso line.tso", "once for each TSO file: 2, not 1"),
        ("tso2Impact --mc -d nan line line.tso", "nan is not a finite number"),
        ("tso2Impact --mc -r -5 line line.tso", "--responseTime"),
        ("tso2Impact --mc --detectionConfidence=0 line line.tso", "0 is not in the range 1<=x"),
    ],
)
def test_bad_command_lines(line_tso, refuses, command, message):
    refuses(command, message)
