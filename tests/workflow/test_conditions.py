"""Studies with conditions, against answers worked by hand and against studies of one condition each."""

import _thread
import csv
import itertools
from dataclasses import replace

import pytest

import spotflow
from spotflow.workflow.steps import solve as solving
from tests.kit import SMALL, cli, edited, network_text, out_of, read, run, write_study

# One incident. A is best where it is calm, B in a storm, and C is the best of neither.
#   calm:  none 100, A 20, B 90, C 40, D 60     storm:  none 1000, A 1000, B 200, C 500, D 350
IMPACTS = {"calm": ({1: 20, 3: 40, 4: 60, 2: 90}, 100), "storm": ({2: 200, 4: 350, 3: 500}, 1000)}
ONE = {"objective": "ec", "bounds": {"ns": 1}}
GUESSES = {
    "dull": {"ensembles.*.detection_limit": 0.05},
    "strong": {"ensembles.daily.incidents.0.strength": 5000, "ensembles.daily.harm_threshold": 0.5},
    "slow": {"impacts.response_time": "3h"},
    "busy": {"network.demand.multiplier": 1.2},
}


def weather(folder, storm=(), **sections):
    for name, (rows, undetected) in IMPACTS.items():
        lines = [f"1 {node} {10 * at} {impact}" for at, (node, impact) in enumerate(rows.items(), 1)]
        (folder / f"{name}.impact").write_text("\n".join(["4", "1 0", *lines, f"1 -1 60 {undetected}", ""]))
    (folder / "nodemap").write_text("1 A\n2 B\n3 C\n4 D\n")
    study = {
        "spotflow": 1,
        "impacts": {"files": {"ec": "calm.impact"}, "nodemap": "nodemap"},
        "conditions": {"storm": {"impacts.files.ec": "storm.impact", **dict(storm)}},
    }
    return write_study(folder, base=study | sections)


def placements(study):
    run(study)
    return {entry["name"]: entry for entry in read(out_of(study))["placements"]}


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "mip", "grasp", "greedy"])
def test_each_way_across_gives_the_answer_worked_by_hand(tmp_path, solver):
    asked = {how: ONE | {"across": how, "solvers": [solver]} for how in ("mean", "worst", "robust")}
    found = placements(weather(tmp_path, {"weight": 0.1}, placements={"plain": ONE} | asked))
    assert {name: (entry["sensors"], entry["value"]) for name, entry in found.items()} == {
        "plain": (["A"], 20),
        "mean": (["C"], pytest.approx((40 + 50) / 1.1)),
        "worst": (["B"], 200),
        "robust": (["C"], pytest.approx(1 - 500 / 800)),
    }
    keys = ("value", "baseline", "best", "kept", "best_sensors")
    assert {name: [there[key] for key in keys] for name, there in found["robust"]["conditions"].items()} == {
        "base": [40, 100, 20, 0.75, ["A"]],
        "storm": [500, 1000, 200, 0.625, ["B"]],
    }
    assert found["robust"]["statistics"]["ec"]["mean"] == 40
    assert found["plain"]["conditions"]["storm"]["kept"] == 0
    (sensor,) = found["robust"]["by_sensor"]
    assert sensor["without"] == 1
    assert [(each["node"], each["value"]) for each in sensor["alternatives"]] == [
        ("D", 0.5),
        ("B", 0.875),
    ]  # A gives 1, as no sensor does
    if solver in ("auto", "mip"):
        assert {(entry["status"], entry["gap"]) for entry in found.values()} == {("optimal", 0)}


def test_a_hold_out_scores_every_design_and_shapes_none(tmp_path):
    safe = ONE | {"across": "robust", "bounds": {"ns": 1, "ec": 600}}
    entry = placements(weather(tmp_path, {"hold_out": True}, placements={"safe": safe}))["safe"]
    assert (entry["sensors"], entry["value"]) == (["A"], 0)
    assert [entry["conditions"]["storm"][key] for key in ("value", "kept", "meets_bounds")] == [
        1000,
        0,
        False,
    ]


def test_a_bound_holds_in_every_condition_and_a_budget_keeps_nothing(tmp_path):
    few = {"objective": "ns", "bounds": {"ec": 300}}
    found = placements(weather(tmp_path, placements={"plain": few, "all": few | {"across": "worst"}}))
    assert (found["plain"]["sensors"], found["all"]["sensors"]) == ([], ["B"])
    assert [(there["best"], there["kept"]) for there in found["all"]["conditions"].values()] == [
        (0, None),
        (1, None),
    ]


def test_phases_across_conditions_are_set_against_choosing_at_once(tmp_path):
    safe = ONE | {"across": "robust"}
    found = placements(
        weather(tmp_path, placements={"now": safe, "later": safe | {"bounds": {"ns": 2}, "keep": "now"}})
    )
    assert found["later"]["sensors"] == ["B", "C"]
    assert found["later"]["keep"] == {
        "of": "now",
        "sensors": ["C"],
        "value": 0.375,
        "phased": 0.25,
        "at_once": {"sensors": ["A", "B"], "value": 0, "status": "optimal"},
    }


def test_the_scores_reach_the_terminal_the_csv_diff_and_python(tmp_path):
    sections = {
        "placements": {"safe": ONE | {"across": "robust"}},
        "evaluations": {"old": {"sensors": ["D"]}},
    }
    study = weather(tmp_path, **sections)
    printed = " ".join(cli("run", "--verbose", study).split())
    assert "reduces the mean extent of contamination by between 60 and 500 (50% to 60%)" in printed
    assert "the worst is \u201cstorm\u201d (impact files storm.impact)" in printed
    with (out_of(study) / "comparison.csv").open(encoding="utf-8") as file:
        rows = [(row["across"], row["storm:kept"], row["storm:ec_mean"]) for row in csv.DictReader(file)]
    assert rows == [("robust", "0.625", "500.0"), ("", "", "350.0")]
    results = spotflow.run(
        spotflow.Study.load(study).with_settings({"placements.safe.across": "worst"}), out=tmp_path / "b"
    )
    assert results.conditions["ec_mean"].tolist() == [90, 200, 60, 350]
    assert "share of the best reduction in storm 0.625 1 " in " ".join(
        cli("diff", out_of(study), tmp_path / "b").split()
    )


@pytest.mark.slow
def test_each_condition_is_the_study_with_its_changes_and_robust_is_the_best_of_all(tmp_path):
    nodes = ["10", "11", "12", "13", "21", "22", "23", "31", "32", "9", "2"]
    pairs = {"_".join(pair): {"sensors": list(pair)} for pair in itertools.combinations(nodes, 2)}
    safe = {"objective": "ec", "bounds": {"ns": 2}, "across": "robust"}
    study = spotflow.Study(SMALL | {"conditions": GUESSES, "placements": {"safe": safe}}, tmp_path)
    (entry,) = spotflow.run(study, jobs=1).json["placements"]
    lost = dict.fromkeys(pairs, 0)
    for name, changes in {"base": {}, **GUESSES}.items():
        alone = spotflow.Study(edited(SMALL, {"placements": None}), tmp_path / name).with_settings(changes)
        impacts = spotflow.run(alone, jobs=1).impacts
        there = entry["conditions"][name]
        assert there["statistics"] == impacts.evaluate(entry["sensors"]).to_dict("index")
        values = {key: impacts.evaluate(**pair).loc["ec", "mean"] for key, pair in pairs.items()}
        best = min(values.values())
        assert there["best"] == pytest.approx(best)
        lost = {key: max(lost[key], (values[key] - best) / (there["baseline"] - best)) for key in pairs}
    assert (entry["status"], entry["value"]) == ("optimal", pytest.approx(min(lost.values())))


def test_a_new_condition_computes_only_itself(tmp_path):
    limit = {"placements.base.time_limit": "10min"}  # which the conditions share
    run(write_study(tmp_path, limit | {"conditions.dull": GUESSES["dull"]}))
    study = write_study(
        tmp_path, limit | {"conditions": {name: GUESSES[name] for name in ("dull", "strong")}}
    )
    due = [line for line in cli("run", study, "--dry-run").splitlines() if "  would run" in line]
    assert len(due) == 5 and all(line.endswith(": conditions.strong is new") for line in due)
    run(study)
    record = read(out_of(study), "run.json")
    assert {stage["condition"] for stage in record["stages"] if not stage["cached"]} == {"strong"}
    assert record["incidents_simulated"] == 16
    assert run(study) == set()


def test_samples_share_their_weight_and_differ(tmp_path):
    study = write_study(
        tmp_path, {"conditions.noisy": {"network.demand.noise": 0.3, "samples": 2, "weight": 3}}
    )
    values = [there["statistics"]["mc"]["mean"] for there in placements(study)["base"]["conditions"].values()]
    weights = {name: each["weight"] for name, each in read(out_of(study))["conditions"].items()}
    assert weights == {"base": 1, "noisy-1": 1.5, "noisy-2": 1.5}
    assert len(set(values)) == 3


def test_another_networks_nodes_are_matched_by_id(tmp_path):
    lines = network_text().splitlines()
    first = next(at for at, line in enumerate(lines) if line.split()[:1] == ["10"])
    lines[first : first + 9] = reversed(lines[first : first + 9])
    renamed = [" ".join("X" if word == "32" else word for word in line.split()) for line in lines]
    (tmp_path / "other.inp").write_text("\n".join(renamed))
    changes = {
        "conditions.other": {"network.file": "other.inp"},
        "placements.base": {"objective": "mc", "bounds": {"ns": 4}, "across": "worst"},
    }
    entry = placements(study := write_study(tmp_path, changes))["base"]
    same, other = (there["statistics"]["mc"] for there in entry["conditions"].values())
    assert other == pytest.approx(same, rel=1e-3) and "32" not in entry["sensors"]
    assert any("1 of the 11 nodes are left out as sites" in text for text in read(out_of(study))["warnings"])
    assert "<small>network other.inp" in (out_of(study) / "report.html").read_text(encoding="utf-8")
    held = write_study(tmp_path, changes | {"conditions.other.hold_out": True})
    assert "held-out condition other has no node 32" in " ".join(cli("validate", held).split())
    renumbered = write_study(tmp_path, changes | {"placements.base.weights": {1: 1}})
    assert "has other incidents than the study" in " ".join(cli("run", renumbered, status=2).split())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"conditions.a": {"placements.base.bounds.ns": 3}},
            "a condition cannot change 'placements.base.bounds.ns'",
        ),
        ({"conditions.a": {"impacts.response_time": "1h", "samples": 2}}, "nothing is random"),
        ({"conditions.a": {"network.demand.noise": 0.1, "samples": 10**9}}, "the limit is 100"),
        (
            {"conditions": {f"c{n}": {"impacts.response_time": f"{n}h"} for n in range(200)}},
            "the limit is 200",
        ),
        (
            {"placements.base": {"objective": "ns", "bounds": {"ec": 1}, "across": "robust"}},
            "no meaning for ns",
        ),
        ({"conditions.a": {"ensembles.daily.detection_limit": -1}}, "(in condition 'a')"),
    ],
)
def test_what_cannot_work_is_refused_before_any_work(tmp_path, changes, message):
    assert message in " ".join(cli("run", write_study(tmp_path, changes), status=2).split())
    assert not (tmp_path / ".spotflow").exists()


def test_failing_hydraulics_name_their_condition(tmp_path):
    text = network_text().replace("[END]", "[OPTIONS]\nTrials 1\nUnbalanced STOP\n[END]")
    (tmp_path / "stiff.inp").write_text(text)
    study = write_study(
        tmp_path, {"conditions.stiff": {"network.file": "stiff.inp", "network.builtin": None}}
    )
    assert "condition 'stiff'" in " ".join(cli("run", study, "--jobs", 1, status=2).split())


def test_a_study_without_conditions_has_no_word_of_them(tmp_path):
    entry = placements(study := write_study(tmp_path))["base"]
    assert not {"conditions", "across"} & {*entry, *read(out_of(study))}


def test_a_variant_has_conditions_of_its_own(tmp_path):
    variants = {"likely": {"conditions.storm.weight": 10}}
    study = weather(tmp_path, {"weight": 0.1}, placements={"a": ONE | {"across": "mean"}}, variants=variants)
    assert placements(study)["a"]["sensors"] == ["C"]
    assert read(out_of(study) / "variants" / "likely")["placements"][0]["sensors"] == ["B"]


def test_a_robust_answer_is_not_optimal_while_a_best_is_unproved(tmp_path, monkeypatch):
    solve = solving.solve_placement

    def loosely(tables, placement, *rest, **more):
        (answer,) = solve(tables, placement, *rest, **more)
        unproved = replace(answer, status="feasible", lower_bound=0.5 * answer.value)
        return [answer if placement.across else unproved]

    monkeypatch.setattr(solving, "solve_placement", loosely)
    entry = placements(weather(tmp_path, placements={"safe": ONE | {"across": "robust"}}))["safe"]
    assert (entry["status"], entry["sensors"], entry["value"]) == ("feasible", ["C"], 0.375)
    assert entry["notes"][-1].endswith("is at least 55.5%.")  # (1000 - 500) / (1000 - 100)
    assert [there["best_proved"] for there in entry["conditions"].values()] == [False, False]
    page = (out_of(tmp_path / "study.yaml") / "report.html").read_text(encoding="utf-8")
    assert "of the best reduction that was found there" in page and "against the best found in each" in page


def test_a_condition_with_no_harm_has_no_say(tmp_path):
    changes = {"conditions.mild": {"ensembles.*.harm_threshold": 1e9}, "placements.base.across": "robust"}
    printed = " ".join(cli("run", "--verbose", study := write_study(tmp_path, changes), "--jobs", 1).split())
    (entry,) = read(out_of(study))["placements"]
    assert (entry["status"], entry["value"], entry["conditions"]["mild"]["kept"]) == ("optimal", 0, 1)
    assert f"Chosen whatever is assumed: {' '.join(entry['sensors'])}" in printed


def test_rounding_is_no_benefit(tmp_path, monkeypatch):
    monkeypatch.setitem(IMPACTS, "storm", ({2: 999.9999}, 1000))
    entry = placements(weather(tmp_path, placements={"safe": ONE | {"across": "robust"}}))["safe"]
    assert (entry["sensors"], entry["conditions"]["storm"]["kept"]) == (["A"], 1)


def test_a_hold_out_that_repeats_a_fitted_condition_is_named(tmp_path):
    noisy = {"network.demand.noise": 0.2}
    study = write_study(tmp_path, {"conditions": {"noisy": noisy, "check": noisy | {"hold_out": True}}})
    assert "conditions.check is the same as noisy" in cli("validate", study)


def test_a_seed_without_noise_is_no_change(tmp_path):
    study = write_study(tmp_path, {"conditions.again": {"network.demand.seed": 5}})
    assert "conditions.again changes nothing" in cli("validate", study)


def test_ctrl_c_among_the_bests_gives_the_most_robust_of_them(tmp_path, monkeypatch):
    solve = solving.solve_placement

    def stopping(tables, placement, progress, stop, *rest, **more):
        found = solve(tables, placement, progress, stop, *rest, **more)
        if not placement.across:
            _thread.interrupt_main()
            assert stop.wait(60)
        return found

    monkeypatch.setattr(solving, "solve_placement", stopping)
    run(study := weather(tmp_path, placements={"safe": ONE | {"across": "robust"}}), status=130)
    (entry,) = read(out_of(study))["placements"]
    assert (entry["status"], entry["finished"], entry["sensors"]) == ("feasible", False, ["A"])
    assert "Not proved" in (out_of(study) / "report.html").read_text(encoding="utf-8")
    monkeypatch.undo()
    assert placements(study)["safe"]["sensors"] == ["C"]


def test_what_builds_on_a_stopped_solve_is_not_cached(tmp_path, monkeypatch):
    solve = solving.solve_placement

    def hurried(tables, placement, *rest, **more):
        (answer,) = solve(tables, placement, *rest, **more)
        stopped = placement.key == "safe" and not placement.across
        return [replace(answer, status="feasible", finished=False) if stopped else answer]

    monkeypatch.setattr(solving, "solve_placement", hurried)
    later = {"objective": "ec", "bounds": {"ns": 2}, "keep": "safe"}
    run(study := weather(tmp_path, placements={"safe": ONE | {"across": "robust"}, "later": later}))
    foreseen = cli("run", study, "--dry-run")
    assert "would run  place safe.auto" in foreseen and "would run  place later.auto:" in foreseen


def test_a_warning_of_the_study_is_not_repeated_for_a_condition(tmp_path):
    guesses = {"dull": GUESSES["dull"], "slow": {"impacts.response_time": "2h"}}
    run(study := write_study(tmp_path, {"conditions": guesses, "ensembles.daily.incidents.0.strength": 0}))
    assert sum("release nothing" in text for text in read(out_of(study))["warnings"]) == 1
