"""sp, on four incidents."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from spotflow.formats.config import Config, GoalRecord
from spotflow.formats.sensors import read_sensors
from spotflow.legacy.sp.request import SOLVER_NAMES
from tests.formats.counterparts import read_config, read_lag

SP = "sp -n toy --objective mc --ub ns,1"


def junctions(ran):
    return ran.all("Sensor junctions")[0]


@pytest.mark.parametrize("solver", SOLVER_NAMES)
def test_every_solver_name(toy, run, solver):
    ran = run(f"{SP} --solver {solver}")
    assert (junctions(ran), ran.numbers("Mean impact")) == ("B", [32.5])
    assert read_sensors(Path("toy.sensors"), 3) == [(1, (1,))]


def test_the_evaluation_is_evalsensors(toy, run):
    placed = run(f"{SP} -g 0.5 --summary=summary.txt")
    evaluated = run("evalsensor --nodemap toy.nodemap --gamma=0.5 toy.sensors toy_mc.impact").out
    assert Path("summary.txt").read_text() == evaluated and evaluated in placed.out


def test_weights_by_flag_outrank_those_beside_the_file(toy, save, run):
    save("toy_mc.impact.prob", "3 1\n")
    assert junctions(run(SP)) == "C"
    save("weights.csv", "incident,weight\n1,3\n4,1\n")
    ran = run(f"{SP} --incident-weights weights.csv --solver lagrangian")
    assert (junctions(ran), ran.numbers("Mean impact")) == ("A", [25])
    assert "toy_mc.impact.prob: not used" in ran.err
    assert read_lag(Path("toy.lag")).undetected.tolist() == [75, 0, 0, 25]


@pytest.mark.parametrize(
    ("flag", "text"), [("--costs", "B 9\n__default__ 2.5\n"), ("--costs-indices", "2 9\n-1 2.5\n")]
)
def test_a_cost_budget(toy, save, run, flag, text):
    save("costs", text)
    ran = run(f"sp -n toy --objective=mc --ub=cost,5 --ub=mc_worst,100 {flag}=costs --solver=pico")
    assert (junctions(ran), ran.all("Total cost"), ran.numbers("Mean impact")) == ("A C", ["5"], [32.5])
    mc = GoalRecord("mc", "toy_mc.impact", (("mean", None), ("worst", 100)))
    expected = Config(3, 0, (mc, GoalRecord("cost", None, (("total", 5),))), costs={0: 2.5, 1: 9, 2: 2.5})
    assert read_config(Path("toy.config")) == expected


def test_only_candidates_need_a_sensor_class(toy, save, run, refuses):
    save("classes", "1 1\n2 0.1\n")
    save("junctions", "1 1\n2 2\n")
    save("locations", "infeasible C\n")
    imperfect = f"{SP} --imperfect-scfile classes --imperfect-jcfile junctions"
    refuses(imperfect, "junctions: no class for node index 3")
    assert junctions(run(f"{imperfect} --sensor-locations locations")) == "A"
    assert junctions(run(f"{imperfect} --sensor-locations locations --solver pico")) == "A"


def test_where_files_are_read_and_written(toy, run, tmp_path):
    Path("in").mkdir()
    for name in ("toy_mc.impact", "toy.nodemap"):
        Path(name).rename(f"in/{name}")
    assert junctions(run(f"{SP} --impact-dir in -o best.txt --tmp-file scratch")) == "B"
    names = {"in", "b.sensors", "best.txt", "scratch.log", "scratch.config"}
    assert {path.name for path in tmp_path.iterdir()} == names


def test_eval_all_adds_the_measures_that_have_files(toy, save, run):
    save("toy_vc.impact", toy.replace(" 100", " 200"))
    save("toy_other_ec.impact", "of another prefix")
    ran = run(f"{SP} --eval-all")
    assert ran.all("Impact File") == ["toy_mc.impact", "toy_vc.impact"]
    assert ran.numbers("Mean impact") == [32.5, 57.5]


def test_without_a_nodemap_no_index_passes_for_an_id(toy, save, run, refuses):
    Path("toy.nodemap").unlink()
    ran = run(SP)
    assert ran.all("Sensor node IDs") == ["2"] and "there is no toy.nodemap" in ran.err
    assert "junctions" not in ran.out + Path("toy.sensors").read_text()
    save("locations", "fixed 1\n")
    refuses(f"{SP} --sensor-locations locations", "toy.nodemap: no such file")


@pytest.mark.parametrize("solver", ["pico", "snl_grasp"])
def test_no_placement_leaves_no_earlier_answer(toy, run, solver):
    run(SP)
    ran = run(f"{SP} --ub mc,30 --solver {solver}", 3)
    assert "no placement" in ran.err and "Mean impact" not in ran.out and "Done" not in ran.out
    assert not Path("toy.sensors").exists() and "Status:" in Path("toy.log").read_text()


def test_aggregation_changes_the_choice_but_not_its_evaluation(toy, run):
    ran = run(f"{SP} --solver=pico --threshold=mc,60 --no-event-collapse=mc")
    assert (junctions(ran), ran.numbers("Mean impact")) == ("C", [45])
    assert read_config(Path("toy.config")).goals[0] == GoalRecord(
        "mc", "toy_mc.impact", (("mean", None),), 60, 0, 0, True
    )


@pytest.mark.parametrize(
    ("flags", "warning"),
    [
        ("--solver=pico --numsamples=3", "--numsamples has no effect"),
        ("--gap=0.1", "--gap has no effect"),
        ("--aggregation-threshold=mc,60", "GRASP solves the whole table"),
        ("--solver=pico --threshold=mc,60 --disable-aggregation=all", "because of --disable-aggregation"),
        ("--solver=pico --threshold=mc,60 --percent=mc,0.01", "--aggregation-percent outranks it"),
        ("--solver=pico --aggregation-ratio=ec,0.5", "--aggregation-ratio has no effect on ec"),
        ("--path=a --path b", "--path has no effect"),
        ("--grasp-representation=0", "--grasp-representation has no effect"),
        ("--conserve-memory 0", "--conserve-memory has no effect"),
    ],
)
def test_a_setting_that_cannot_apply_is_named(toy, run, flags, warning):
    ran = run(f"{SP} {flags}")
    assert warning in ran.err and junctions(ran) == "B"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sp -n toy --ub ns,1", "--objective"),
        ("sp -n toy --objective mc", "--ub"),
        (f"{SP} --objective mc_tce", "only one --objective"),
        ("sp -n toy --objective mc_wrst --ub ns,1", "Did you mean 'mc_worst'?"),
        ("sp -n toy --objective ns --ub ns,1", "names an impact"),
        ("sp -n toy --objective ec --ub ns,1", "toy_ec.impact: no such file"),
        ("sp -n toy --objective cost --ub mc,50", "no costs are given"),
        (f"{SP} --ub mc,30,000", "with one comma"),
        (f"{SP} --ub mc", "with one comma"),
        (f"{SP} --ub mc,inf", "not a finite number"),
        (f"{SP} --solver simplex", "'simplex' is not one of"),
        (f"{SP} --gamma 5", "--gamma"),
        (f"{SP} --gap 5 --solver pico", "1% is 0.01"),
        (f"{SP} --compute-bound", "gives no lower bound"),
        (f"{SP} --compute-bound --solver pico -o x", "--output"),
        (f"{SP} --solver pico --percent mc,12.5", "from 0 to 1"),
        (f"{SP} --solver pico --percent mc,0.1 --percent mc,0.2", "two values for mc"),
        (f"{SP} --imperfect-scfile x", "must be given together"),
        (f"{SP} --costs x --costs-indices y", "not both"),
        (f"{SP} -o toy_mc.impact", "this output is also an input"),
        (f"{SP} -o no/x", "no such folder"),
    ],
)
def test_bad_command_lines(toy, refuses, command, message):
    refuses(command, message)


@pytest.fixture
def endless(save):
    """Arguments of a search that nothing but a limit or a signal ends."""
    rng = np.random.default_rng(0)
    lines = ["60", "1 0"]
    for incident in range(1, 201):
        lines += [f"{incident} {node + 1} {k} {k}" for k, node in enumerate(rng.permutation(60)[:15])]
        lines.append(f"{incident} -1 60 100")
    save("hard_td.impact", "\n".join(lines))
    return "-n hard --objective=td --ub=ns,5 --numsamples=100000000 --print-log"


def test_the_time_limit_is_in_minutes_and_keeps_a_placement(endless, run, monkeypatch):
    from spotflow.legacy.sp import solving

    limits, solve = [], solving.solve
    monkeypatch.setattr(solving, "solve", lambda *a, **k: limits.append(a[3].time_limit) or solve(*a, **k))
    ran = run(f"sp {endless} --runtime 0.005")
    assert limits == [0.3] and "time limit" in ran.out and ran.all("Status") == ["feasible"]
    assert run("evalsensor hard.sensors hard_td.impact").all("Mean impact") == ran.all("Mean impact")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_keeps_the_best_placement_so_far(endless, run):
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from spotflow.legacy.commands import sp; sp()"
    )
    arguments = [sys.executable, "-c", code, *endless.split()]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            values = (float(line.split()[3]) for line in process.stdout if " best " in line)
            seen = next(value for value in values if value < 100)
            process.send_signal(signal.SIGINT)
            _, err = process.communicate(timeout=300)
        finally:
            process.kill()
    assert process.returncode == 130 and "the best placement so far is in hard.sensors" in err
    assert run("evalsensor hard.sensors hard_td.impact").numbers("Mean impact")[0] <= seen
