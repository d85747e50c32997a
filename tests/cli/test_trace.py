"""`spotflow trace` and `spotflow.trace`, as a user meets them."""

import datetime
import doctest
import shutil

import openpyxl
import pandas as pd
import pytest

import spotflow
import spotflow.api.tracing
import spotflow.results.trace
from spotflow.formats import readings as reader
from spotflow.results.json import from_json, to_json
from spotflow.tracing import hypotheses
from spotflow.workflow.steps import hydraulics
from tests import kit
from tests.transport.models import street

STUDY = {
    "spotflow": 1,
    "network": {"file": "street.inp", "duration": "30h", "report_step": "15min"},
    "ensembles": {
        "any": {"incidents": [{"nodes": "ALL", "strength": 600, "duration": "30h"}], "detection_limit": 0.01}
    },
    "impacts": {"measures": ["ec"]},
}
HEAD = "node,time,result\n"
ALARM = HEAD + "A,8:15,no\nB,8:15,yes\nB,24:00,yes\nB,26:30,yes\n"
ORIGIN = "--origin", "2031-03-04 00:00"


@pytest.fixture
def trace(tmp_path, monkeypatch):
    """Trace some readings, and return what is printed on one line."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "street.inp").write_text(street())

    def trace(text=ALARM, *arguments, changes=None, status=0, name="r.csv"):
        kit.write_study(tmp_path, changes, STUDY)
        if text is not None:
            (tmp_path / name).write_text(text, encoding="utf-8")
        return " ".join(kit.cli("trace", "study.yaml", name, "-j", 1, *arguments, status=status).split())

    return trace


@pytest.fixture
def found(tmp_path):
    return lambda: kit.read(tmp_path / "results" / "study", "trace.json")


def figures(found):
    return {
        key: found[key] for key in ("sources", "no_incident", "contaminated", "at", "readings", "positives")
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "A 8:15 0\nB 8:15 1\nB 24:00 1\nB 26:30 1\n",
        "Log\n\nResult;Node ID;Time;Crew\nNEGATIVE;A;08:15:00;x\nPositive;B;495 min;x\n"
        ";;;\ny;B;1d;x\nTRUE;B;26,5h;\n",
        ALARM + "B,26:30:00,1\n",
        HEAD
        + "A,2031-03-04T08:15,no\nB,4.3.2031 8:15,yes\nB,3/5/31 12:00 AM,yes\nB,05-Mar-2031 02:30:00,yes\n",
        "date,time,node,result\n2031-03-04,8:15,A,no\n3/4/2031,8:15 am,B,yes\n5/3/2031,0:00,B,yes\n"
        '"March 5, 2031",2:30,B,yes\n',
    ],
)
def test_readings_as_people_write_them(trace, found, text):
    trace()
    plain = figures(found())
    trace(text, *ORIGIN)
    assert figures(found()) == plain


@pytest.mark.parametrize("first", [datetime.timedelta(), datetime.datetime(2031, 3, 4)])
def test_a_workbook_and_a_frame(trace, found, tmp_path, first):
    trace()
    plain = figures(found())
    rows = [("A", 8.25, False), ("B", 8.25, True), ("B", 24, True), ("B", 26.5, True)]
    rows = [(node, first + datetime.timedelta(hours=hours), result) for node, hours, result in rows]
    book = openpyxl.Workbook()
    for row in [("Node", "Time", "Result"), *rows]:
        book.active.append(row)
    book.save(tmp_path / "r.xlsx")
    trace(None, *ORIGIN, name="r.xlsx")
    assert figures(found()) == plain
    frame = pd.DataFrame(rows, columns=["node", "time", "result"])
    result = spotflow.trace("study.yaml", frame, origin=datetime.datetime(2031, 3, 4), at=rows[-1][1], jobs=1)
    assert figures(to_json(result)) == plain and from_json(spotflow.Trace, found()) == result


def test_time_zones_are_converted(trace, found):
    trace(HEAD + "B,2031-03-04T07:15:00Z,yes\n", "--origin", "2031-03-04 00:00+01:00")
    assert found()["at"] == 29700


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (ALARM + "b,9:00,no\n", (), "r.csv:6: there is no node 'b' | b,9:00,no Did you mean 'B'?"),
        (
            ALARM + "B,30:01,no\n",
            (),
            "r.csv:6: the time '30:01' is outside the run, which goes from 0:00 to 30:00",
        ),
        (ALARM + "B,2031-03-03 23:00,no\n", ORIGIN, "goes from 2031-03-04 00:00 to 2031-03-05 06:00"),
        (
            ALARM + "B,495min,no\n",
            (),
            "r.csv:6: this reading contradicts line 3, which has the same node and time",
        ),
        ("node,time,result,limit\nB,1h,yes,2\nB,1h,no,1\n", (), "r.csv:3: this reading contradicts line 2"),
        (HEAD + "B,8:00,no\n", (), "no reading is positive (1 read), so there is no alarm to trace"),
        (HEAD, (), "the file holds no readings"),
        (HEAD + "B,0:00,yes\n", (), "The model starts clean"),
        (ALARM + "B,9,no\n", (), "'9' is not a time"),
        (ALARM + "B,9:00 PM,no\n", (), "'9:00 PM' is not a time"),
        (ALARM + "B,2031-03-04,no\n", ORIGIN, "'2031-03-04' is not a time"),
        (ALARM + "B,9:00,0.3\n", (), "the result must be yes or no, not '0.3'"),
        (ALARM + "B,9:00,\n", (), "the result is missing"),
        (ALARM + "B,2031-03-04 9:00,no\n", (), "as in --origin"),
        (ALARM + "B,2031-03-04 9:00Z,no\n", ORIGIN, "has a time zone"),
        ("node,time,result,limit (µg/L)\nB,1h,yes,2\n", (), "is not in mg/L"),
        ("node,time,result,limit\nB,1h,yes,-2\n", (), "the limit must be at least 0"),
        ("node;time;result;limit\nB;1h;yes;1.500\n", (), "Write 1500 or 1.5000"),
        (ALARM, ("--origin", "3/4/2031 0:00"), "--origin: '3/4/2031 0:00' could be day first or month first"),
        (ALARM, ("--at", "31h"), "--at: the time '31h' is outside the run"),
        (ALARM, ("--since", "27h"), "Give an earlier --since"),
        (ALARM, ("--false-positive", "5"), "Give a share, such as 0.05"),
        (ALARM, ("--false-negative", "0"), "No reading is taken to be certain"),
        (ALARM, ("--no-incident", "nan"), "--no-incident must be"),
        (ALARM, ("--samples", "11"), "--samples must be from 0 to 10"),
        (ALARM, ("--limit", "-1"), "--limit must be"),
    ],
)
def test_bad_input_is_refused_before_any_work(trace, tmp_path, text, arguments, message):
    assert message in trace(text, *arguments, status=2)
    assert not (tmp_path / "results").exists() and not (tmp_path / ".spotflow").exists()


@pytest.mark.parametrize(
    ("module", "name", "message"),
    [
        (reader, "MOST_READINGS", "there are 4 readings, and the limit is 3"),
        (reader, "MOST_BYTES", "larger than 3 bytes"),
        (hypotheses, "MOST_HYPOTHESES", "there are 636 hypotheses, and the limit is 3"),
        (hypotheses, "MOST_COMPARISONS", "the limit of their product is 3"),
    ],
)
def test_the_limits(trace, monkeypatch, module, name, message):
    monkeypatch.setattr(module, name, 3)
    assert message in trace(status=2)


def test_a_study_that_the_linear_engine_cannot_run(trace, tmp_path):
    (tmp_path / "street.inp").write_text(street("[REACTIONS]\nOrder Bulk 2\nGlobal Bulk -1"))
    assert "a trace needs the linear engine, which cannot run ensembles.any" in trace(status=2)
    trace(changes={"ensembles.any.decay": {"bulk": 0}})


def test_the_three_verdicts(trace, found):
    assert "The source is probably node B." in trace(ALARM + "A,24:00,no\nA,26:30,no\n")
    quiet = "".join(f"B,{hour}:00,{hour == 5}\n" for hour in range(1, 9))
    assert "A false alarm is likelier than a real one." in trace(HEAD + quiet)
    assert found()["fits"] and not found()["best"]["fits"]
    # Nothing flows to the reservoir. Its alarm is no false one merely because the study cannot explain it.
    printed = trace(HEAD + "R,1:00,yes\n")
    assert "No hypothesis fits these readings." in printed and "false alarm is" not in printed
    assert not found()["fits"]
    with pytest.warns(spotflow.InputWarning, match="No hypothesis fits"):
        spotflow.trace("study.yaml", "r.csv", jobs=1)


def test_an_early_false_positive_does_not_rule_out_a_later_start(trace, found):
    trace(HEAD + "".join(f"B,{hour}:00,{hour == 1 or hour > 8}\n" for hour in range(1, 13)))
    assert [each["time"] for each in found()["mismatches"]] == [3600]
    assert 7.5 * 3600 <= found()["best"]["start"] < 9 * 3600


def test_since_narrows_the_starts(trace, found):
    trace(ALARM, "--since", "6:04")
    assert found()["assumptions"]["first_start"] == 6 * 3600


def test_the_default_limit_under_sensor_types(trace, found):
    def types(*limits):
        kinds = {
            name: {"detection_limit": limit} for name, limit in zip(("fine", "dull"), limits, strict=True)
        }
        return {"ensembles.any.detection_limit": None, "sensor_types": kinds}

    assert "The limit is 0.02 mg/L" in trace(changes=types(0.02, 0.02))
    assert "r.csv:2: this reading has no limit" in trace(changes=types(0.02, 5), status=2)
    assert "The limit is 0.3 mg/L" in trace(ALARM, "--limit", 0.3, changes=types(0.02, 5))
    typed = "node,time,result,type\nB,2:00,yes,fine\nB,2:00,no,dull\n"
    assert "the next samples have no limit" in trace(typed, changes=types(0.02, 5), status=2)
    assert "gets no reading wrong" in trace(typed, "--samples", 0, changes=types(0.02, 5))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "arguments", "changes", "message"),
    [
        (ALARM, (), {"ensembles.any.detection_limit": 0}, "the study's detection limit is 0"),
        (ALARM + "B,8:10,no\n", (), {}, "the report step of 15 min holds several readings of one node"),
        (ALARM, ("--origin", "2031-03-04 06:00"), {}, "a time with no date counts from the model's time 0"),
        (ALARM, ("--origin", "2031-03-04 06:00"), {}, "the model's time 0 is at 0:00 by its own clock"),
        (ALARM, (), {"network.engine": "epanet"}, "a trace always uses the linear engine"),
        (ALARM, (), {"variants.slow": {"impacts.response_time": "1h"}}, "none of its variants"),
        (
            ALARM,
            (),
            {"ensembles.any.incidents.0.nodes": None, "ensembles.any.incidents.0.together": ["A", "B"]},
            "alone",
        ),
    ],
)
def test_what_could_mislead_is_said(trace, found, text, arguments, changes, message):
    assert message in trace(text, *arguments, changes=changes)
    assert any(message in each for each in found()["warnings"])


def test_conditions_match_nodes_by_id(trace, found, tmp_path):
    trace()
    plain = figures(found())
    (tmp_path / "other.inp").write_text(street().replace("A 0 10\nB 0 10", "B 0 10\nA 0 10"))
    trace(changes={"conditions.other": {"network.file": "other.inp"}})
    assert found()["contaminated"] == pytest.approx(plain["contaminated"], abs=1e-5)
    assert found()["sources"] == [pytest.approx(each) for each in plain["sources"]]


@pytest.mark.slow
def test_a_trace_and_a_run_share_hydraulics_and_leave_each_others_files(trace, tmp_path, monkeypatch):
    study = kit.write_study(tmp_path, base=STUDY)
    kit.run(study)
    before = kit.outputs(kit.out_of(study))
    monkeypatch.setattr(hydraulics, "solve_hydraulics", None)
    trace()
    after = kit.outputs(kit.out_of(study))
    assert after.items() > before.items() and after.keys() - before.keys() == {"trace.json", "trace.html"}
    kit.run(study)
    assert kit.outputs(kit.out_of(study)) == after


@pytest.mark.parametrize("name", ["trace.json", "trace.html"])
def test_a_file_of_the_users_is_not_replaced(trace, tmp_path, name):
    (tmp_path / name).write_text("{}")
    assert "spotflow did not write this file" in trace(ALARM, "--out", ".", status=2)
    assert (tmp_path / name).read_text() == "{}"


@pytest.mark.slow
def test_the_examples_in_the_docstrings(tmp_path, monkeypatch):
    shutil.copytree(
        kit.ROOT / "studies", tmp_path / "studies", ignore=shutil.ignore_patterns(".*", "results")
    )
    monkeypatch.chdir(tmp_path)
    for module in (spotflow.api.tracing, spotflow.results.trace):
        failed, tried = doctest.testmod(module, extraglobs={"spotflow": spotflow})
        assert tried and not failed


def test_likelihoods_are_the_prior(trace, found):
    def chances(changes):
        trace(HEAD + "B,8:15,yes\n", changes=changes)
        return {each["node"]: each["probability"] for each in found()["sources"]}

    even, tilted = chances({}), chances({"ensembles.any.incidents.0.likelihood": {"A": 4}})
    assert tilted["A"] / tilted["B"] == pytest.approx(4 * even["A"] / even["B"], rel=1e-4)


def test_a_sample_of_the_sources_is_refused(trace):
    assert "never name a source" in trace(
        changes={"ensembles.any.incidents.0.sample": {"count": 1}}, status=2
    )
