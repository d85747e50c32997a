import shutil
import subprocess
import sys

import pytest

from spotflow.transport.linear.engine import LinearEngine
from tests.kit import ROOT, cli, network_text, out_of, outputs, read, run, write_study

BASE = "placements.base"


def loaded_by(*arguments):
    code = "import sys\nfrom spotflow.cli.main import main\nmain(standalone_mode=False)\nprint(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, check=True
    )
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.slow
def test_help_and_an_unchanged_rerun_load_nothing_heavy(tmp_path):
    assert not {"numpy", "rich", "yaml"} & loaded_by("--help")
    study = write_study(tmp_path)
    run(study)
    assert not {"numba", "pandas", "wntr", "highspy", "pyomo", "plotly", "joblib"} & loaded_by("run", study)


@pytest.mark.slow
def test_the_summary_is_plain_text_within_80_columns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "[bold red]<script>=1+1 :smile:"
    placements = {
        name: {"objective": "mc_worst", "bounds": {"ns": 2, "ec_tce": 1e9}, "solvers": ["mip", "grasp"]},
        "a_placement_with_a_very_long_name_indeed": {
            "objective": "ec",
            "bounds": {"ns": [1, 2], "td_worst": [1440]},
        },
    }
    changes = {
        "placements": placements,
        "ensembles.daily.incidents.0.strength": 1e12,
        "evaluations.old": {"sensors": "10"},
    }
    output = cli("run", write_study(tmp_path, changes).name, "--verbose")
    output += cli("run", "study.yaml")
    assert f"{name}: Install 2 sensors" in output
    assert f"{name}: least worst mass consumed (mc, mg)" in output
    assert "\x1b" not in output
    assert all(len(line) <= 80 and line == line.rstrip() for line in output.splitlines())
    entry = read(tmp_path / "results" / "study")["placements"][0]
    assert f"sensors at {' '.join(entry['sensors'])}" in output
    assert f"{entry['value']:.4g}" in output
    assert "cached" not in output and "ran" not in cli("run", "study.yaml").split()


def test_a_fault_of_our_own_has_no_traceback_without_debug(tmp_path, monkeypatch):
    monkeypatch.setattr(LinearEngine, "trace", lambda *_: 1 / 0)
    study = write_study(tmp_path)
    assert "ZeroDivisionError: division by zero\n    This is a fault in spotflow" in cli(
        "run", study, status=1
    )
    assert cli("run", study, "--debug", status=1) == ""


def test_diff(tmp_path):
    a = write_study(tmp_path, {f"{BASE}.bounds.ns": 1}, name="a.yaml")
    b = write_study(
        tmp_path, {f"{BASE}.solvers": "grasp", "evaluations.old": {"sensors": "10"}}, name="b.yaml"
    )
    run(a), run(b)
    (old,), (new,) = (read(out_of(study))["placements"] for study in (a, b))
    lines = [
        " ".join(line.split()) for line in cli("diff", out_of(a), out_of(b) / "results.json").splitlines()
    ]
    assert "placements.base.bounds.ns: 1 -> 2" in lines
    assert lines[lines.index("Only in B") + 1] == "old (evaluated)"
    assert "base.mip -> base.grasp" in lines
    assert f"sensors added: {' '.join(s for s in new['sensors'] if s not in old['sensors'])}" in lines
    row = next(line for line in lines if line.startswith("ec mean ft")).replace(",", "").split()[3:6]
    assert list(map(float, row)) == pytest.approx(
        [old["value"], new["value"], new["value"] - old["value"]], rel=1e-5
    )
    assert cli("diff", out_of(a), out_of(a)) == "The settings and results are the same.\n"
    assert "not spotflow's results" in cli("diff", out_of(a) / "run.json", out_of(b), status=2)
    assert "results.json" in cli("diff", tmp_path, out_of(b), status=2)


def test_diff_looks_into_variants(tmp_path):
    studies = [
        write_study(tmp_path / t, {"variants.slow": {"impacts.response_time": t}}) for t in ("1h", "2h")
    ]
    for study in studies:
        run(study)
    assert (
        "impacts.response_time: 1h -> 2h" in cli("diff", *map(out_of, studies)).partition("Variant slow")[2]
    )


def test_verify_reports_agreement_and_notices_a_wrong_engine(tmp_path, monkeypatch):
    study = write_study(tmp_path, {"ensembles.daily.decay": None})
    assert "the linear engine agrees with EPANET 2.2 on 5 incidents" in cli("verify", study, "--sample", 5)
    idle = "ensembles.daily.incidents.0.strength=0"
    assert "no incident of the sample releases anything" in cli("verify", study, "--set", idle, status=2)
    real = LinearEngine.series
    monkeypatch.setattr(
        LinearEngine, "series", lambda *a: ((nodes, 1.001 * values) for nodes, values in real(*a))
    )
    assert "DISAGREES" in cli("verify", study, status=1)


@pytest.mark.slow
def test_verify_says_the_same_with_any_number_of_jobs(tmp_path, monkeypatch):
    monkeypatch.setattr("spotflow.workflow.steps.archive._WORTH_A_PROCESS", 1)
    one, two = (cli("verify", write_study(tmp_path), "--sample", 5, "--jobs", jobs) for jobs in (1, 2))
    assert "agrees" in one and one[one.index("daily: the") :] == two[two.index("daily: the") :]


@pytest.mark.slow
def test_init_from_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("init")
    study = tmp_path / "study.yaml"
    assert (tmp_path / study.read_text().splitlines()[0].partition("$schema=")[2]).is_file()
    run(study)
    results = read(out_of(study))
    *robust, plain = results["placements"]
    assert [(each["across"], each["status"]) for each in robust] == [("robust", "optimal")] * 4
    assert robust[-1]["value"] < 1 - min(there["kept"] for there in plain["conditions"].values())
    assert results["warnings"] == []
    study.write_text("mine")
    assert "this file exists" in cli("init", status=2)
    assert study.read_text() == "mine"


@pytest.mark.slow
def test_init_leaves_its_hydraulics_for_the_first_run(epanet_2_3, tmp_path):
    (tmp_path / "town.inp").write_text(network_text())
    cli("init", tmp_path / "town.inp", "--out", study := tmp_path / "study.yaml")
    run(study)
    record = read(out_of(study), "run.json")
    assert [each["cached"] for each in record["stages"] if each["stage"] == "hydraulics"] == [True]
    assert record["versions"]["epanet"] == epanet_2_3.version
    run(study, "--cache", tmp_path / "empty", "--out", tmp_path / "fresh")
    assert outputs(tmp_path / "fresh") == outputs(out_of(study))


@pytest.mark.slow
def test_init_from_a_users_files(tmp_path):
    inp, tsg = tmp_path / "my town #1: 'a'.INP", tmp_path / "late.tsg"
    inp.write_text(network_text().replace("24:00", "0"))
    tsg.write_text("NZD MASS 100 180000 183600\n")
    shutil.copy(ROOT / "studies" / "generic.tai", tmp_path)
    study = tmp_path / "plans" / "town.yaml"
    cli("init", inp, tsg, tmp_path / "generic.tai", "--out", study)
    run(study, "--set", "outputs.tso=true")
    out = out_of(study)
    assert (read(out)["incidents"], read(out)["placements"][0]["objective"]) == (8, "pr_mean")
    for files in (
        [out / "town_pr.impact", out / "town_td.impact"],
        [out / "town.tso", tmp_path / "generic.tai"],
    ):
        cli("init", tmp_path / "again.yaml", *files, "--force")
        run(tmp_path / "again.yaml")
        assert (
            read(tmp_path / "results" / "again")["placements"][-1]["sensors"]
            == read(out)["placements"][-1]["sensors"]
        )
    assert "this needs a network" in cli("init", tmp_path / "none.yaml", tsg, status=2)
    assert not (tmp_path / "none.yaml").exists()
