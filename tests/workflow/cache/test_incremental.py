import re
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.kit import HEALTH, SMALL, cli, edited, network_text, out_of, outputs, ran, read, run, write_study

ENTRY, BASE = "ensembles.daily.incidents.0", "placements.base"
SOLVING = {"place base.mip", "evaluate base.mip"}
MEASURING = {"impacts ec", "impacts mc", *SOLVING}
SIMULATING = {"simulate daily", *MEASURING}
EVERYTHING = {"hydraulics network", *SIMULATING}


def planned(study, *arguments):
    """What a dry run would run, with its reasons."""
    return dict(
        re.findall(r"would run +(\S+ \S+?)(?: \(.*?\))?: (.*)", cli("run", study, "--dry-run", *arguments))
    )


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def test_an_unchanged_rerun_computes_and_rewrites_nothing(tmp_path):
    study = write_study(tmp_path)
    assert run(study) == EVERYTHING
    before = stamps(tmp_path)
    assert run(study, "--jobs", "2") == set()
    assert read(out_of(study), "run.json")["incidents_simulated"] == 0
    changed = {path.name for path, stamp in stamps(tmp_path).items() if stamp != before.get(path)}
    assert {name for name in changed if not name.startswith(".")} == {"run.json"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "expected", "why"),
    [
        ({f"{ENTRY}.duration": "120min", f"{ENTRY}.type": "mass", "ensembles.daily.weight": 1}, set(), None),
        ({"network": dict(reversed(SMALL["network"].items())), "name": "study"}, set(), None),
        ({"placements": {"renamed": SMALL["placements"]["base"]}}, set(), None),
        ({"ensembles": {"renamed": SMALL["ensembles"]["daily"]}}, set(), None),
        ({"impacts.response_time": "2h"}, MEASURING, "impacts.response_time changed: 0h -> 2h"),
        ({"impacts.measures": ["ec", "mc", "vc"]}, {"impacts vc", "evaluate base.mip"}, "a new measure"),
        ({f"{BASE}.bounds.ns": 3}, SOLVING, "placements.base.bounds.ns changed: 2 -> 3"),
        ({f"{BASE}.solvers": ["mip", "greedy"]}, {"place base.greedy", "evaluate base.greedy"}, None),
        ({"evaluations.old": {"sensors": ["10"]}}, {"evaluate old"}, "evaluations.old is new"),
        (
            {"ensembles.daily.detection_limit": 0.1},
            SIMULATING,
            "ensembles.daily.detection_limit changed: 0 -> 0.1",
        ),
        ({"ensembles.daily.decay.bulk": 1}, SIMULATING, "ensembles.daily.decay.bulk changed: 0 -> 1"),
        ({"network.quality_step": "10min"}, SIMULATING, "network.quality_step changed: 5min -> 10min"),
        ({"network.duration": "30h"}, EVERYTHING, "network.duration changed: 24h -> 30h"),
    ],
)
def test_only_what_changed_runs_and_the_dry_run_says_why(tmp_path, changes, expected, why):
    run(write_study(tmp_path))
    study = write_study(tmp_path, changes)
    before = stamps(tmp_path)
    plan = planned(study)
    assert stamps(tmp_path) == before
    assert set(plan) == run(study) == expected
    assert why is None or why in plan.values()


def test_a_dry_run_of_a_new_study_leaves_no_trace(tmp_path):
    assert set(planned(write_study(tmp_path))) == EVERYTHING
    assert [path.name for path in tmp_path.iterdir()] == ["study.yaml"]


def test_one_more_start_simulates_only_its_incidents(tmp_path):
    run(write_study(tmp_path))
    study = write_study(tmp_path, {f"{ENTRY}.start": ["0h", "3h", "6h"]})
    assert "simulate daily (8 incidents)" in cli("run", study, "--dry-run")
    run(study)
    assert read(out_of(study), "run.json")["incidents_simulated"] == 8
    assert "simulate daily" not in run(write_study(tmp_path, {f"{ENTRY}.start": ["3h"]}))


def test_a_moved_folder_and_a_second_study_use_the_cache(tmp_path):
    run(write_study(tmp_path / "a"))
    before = outputs(tmp_path / "a" / "results")
    shutil.move(tmp_path / "a", tmp_path / "b")
    assert run(tmp_path / "b" / "study.yaml") == set()
    assert outputs(tmp_path / "b" / "results") == before
    other = write_study(tmp_path / "c", {f"{BASE}.bounds.ns": 1}, name="other.yaml")
    assert run(other, "--cache", tmp_path / "b" / ".spotflow") == SOLVING


@pytest.mark.slow
def test_bytes_that_matter_in_input_files(tmp_path):
    tai = "POPULATION FILE people.csv\nINGESTIONRATE 2\nINGESTIONTYPE DEMAND\n"
    tai += "DR:BETA 2\nDR:LD50 0.01\nFATALITYRATE 0.1\n"
    texts = {
        "town.inp": network_text(),
        "a.tai": tai,
        "people.csv": "node,people\n11,100\n",
        "costs": "10 1\n",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    changes = {
        "network.builtin": None,
        "network.file": "town.inp",
        "ensembles.daily.health": {"tai": "a.tai"},
    }
    study = write_study(
        tmp_path, changes | {"impacts.measures": ["ec", "mc", "pk"], f"{BASE}.costs": "costs"}
    )
    run(study)
    assert set(read(out_of(study), "run.json")["inputs"]) == set(texts)

    def after(name, old, new):
        assert old in texts[name]
        texts[name] = texts[name].replace(old, new)
        (tmp_path / name).write_text(texts[name])
        assert set(planned(study)) == run(study)
        return ran(out_of(study))

    assert after("town.inp", "[PIPES]", "; a remark\n[PIPES]") == set()
    assert after("town.inp", "20.000", "21.000") == set()  # coordinates
    assert after("people.csv", ",", ";") == set()
    assert after("costs", "10 1", "10 2") == SOLVING
    assert after("a.tai", "RATE 0.1", "RATE 0.2") == {"impacts pk", "evaluate base.mip"}
    assert after("people.csv", "100", "101") == SIMULATING | {"impacts pk"}
    assert after("town.inp", "10530", "10531") == EVERYTHING | {"impacts pk"}


def test_force_and_only(tmp_path):
    study = write_study(
        tmp_path, {"placements.mass": {"objective": "mc", "solvers": "greedy", "bounds": {"ns": 1}}}
    )
    assert run(study, "--only", "base") == EVERYTHING
    assert [entry["name"] for entry in read(out_of(study))["placements"]] == ["base"]
    assert run(study) == {"place mass.greedy", "evaluate mass.greedy"}
    before = outputs(out_of(study))
    assert (
        set(planned(study, "--force", "--only", "base"))
        == run(study, "--force", "--only", "base")
        == EVERYTHING
    )
    assert outputs(out_of(study)) == before
    assert "Did you mean 'base'?" in cli("run", study, "--only", "bsae", status=2)


def test_variants_share_stages_and_go_when_they_are_removed(tmp_path):
    variants = {"slow": {"impacts.response_time": "2h"}, "more": {f"{ENTRY}.start": ["0h", "9h"]}}
    study = write_study(tmp_path, {"variants": variants})
    plan = cli("run", study, "--dry-run")
    assert re.findall(r"would run +simulate daily \((\d+)", plan) == ["16", "8"]
    assert "impacts.response_time changed: 0h -> 2h" in plan
    run(study)
    folder = out_of(study) / "variants"
    assert ran(folder / "slow") == MEASURING
    assert read(folder / "more", "run.json")["incidents_simulated"] == 8
    alone = write_study(tmp_path / "alone", variants["slow"])
    run(alone)
    assert read(folder / "slow")["placements"] == read(out_of(alone))["placements"]
    (folder / "more" / "notes.txt").write_text("mine")
    run(write_study(tmp_path))
    assert [str(path.relative_to(folder)) for path in sorted(folder.rglob("*"))] == ["more", "more/notes.txt"]


EDITS = {
    f"{ENTRY}.start": [["0h"], ["6h", "0h"], ["3h", "6h"]],
    f"{ENTRY}.nodes": ["NZD", "ALL", ["11", "2"]],
    f"{ENTRY}.strength": [100, 5],
    f"{ENTRY}.type": ["MASS", "SETPOINT"],
    "ensembles.daily.detection_limit": [0, 0.05],
    "ensembles.daily.decay": [None, {"bulk": 2}],
    "ensembles.daily.weight": [1, 3],
    "ensembles.daily.health.fatality_rate": [0.1, 0.5],
    "ensembles.daily.health.dose_threshold": [0.001, 0.01],
    "ensembles.other": [None, edited(SMALL["ensembles"]["daily"], {"health": HEALTH})],
    "network.report_step": ["1h", "30min"],
    "network.duration": ["24h", "20h"],
    "impacts.response_time": ["0h", "90min"],
    "impacts.measures": [["ec"], ["td", "mc", "dec"], ["pk", "pd", "nfd"]],
    f"{BASE}.objective": ["ec", "mc_worst", "pk"],
    f"{BASE}.bounds": [{"ns": 1}, {"ns": [1, 2]}],
    f"{BASE}.gamma": [None, 0.3],
    f"{BASE}.locations": [None, {"infeasible": ["22", "23"]}],
    "evaluations": [None, {"old": {"sensors": ["12"]}}, {"old": {"sensors": ["12"], "imperfect": 0.5}}],
    "outputs": [None, {"impact_files": False}, {"tso": True}],
    "variants": [None, {"slow": {"impacts.response_time": "3h"}}],
    "name": ["study", "town"],
}
edit = st.sampled_from([(key, value) for key, values in EDITS.items() for value in values])


@pytest.mark.slow
@settings(max_examples=8)
@given(st.lists(st.lists(edit, min_size=1, max_size=4), min_size=3, max_size=5))
def test_any_sequence_of_edits_ends_as_a_fresh_run_does(rounds):
    with tempfile.TemporaryDirectory() as folder:
        home, settings = Path(folder), edited(SMALL, {"ensembles.daily.health": HEALTH})
        for number, changes in enumerate([[], *rounds]):
            settings = edited(settings, dict(changes))
            study = write_study(home, base=settings)
            plan = cli("run", study, "--out", home / "out", "--dry-run").partition("variant slow")[0]
            cli("run", study, "--out", home / "out")
            assert set(re.findall(r"would run +(\S+ [^\s:]+)", plan)) == ran(home / "out")
            cli("run", study, "--out", home / f"out{number}", "--cache", home / f"cache{number}")
            assert outputs(home / "out") == outputs(home / f"out{number}")


def test_an_impact_file_saved_another_way_gives_the_same_results(tmp_path):
    text = "2\n1 0\n1 1 0 0\n1 -1 60 5\n2 2 10 1.5\n2 -1 60 7\n"
    study = write_study(tmp_path, {"network": None, "ensembles": None, "impacts": {"files": {"ec": "a"}}})
    (tmp_path / "a").write_text(text)
    run(study)
    before = outputs(out_of(study))
    (tmp_path / "a").write_text(text.replace(" ", "\t"), encoding="utf-16", newline="\r\n")
    assert planned(study)["impacts ec"].startswith("impacts.files.ec")
    run(study)
    after = outputs(out_of(study))
    assert after.pop("provenance.json") != before.pop("provenance.json")  # it hashes the file's bytes
    assert after == before
