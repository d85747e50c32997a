import doctest
import json
import shutil

import pandas as pd
import pytest

import spotflow
from tests.kit import ROOT, SMALL, edited, network_text, out_of, outputs, run, write_study

IMPACT = pd.DataFrame({"Scenario": list("aabc"), "Sensor": ["X", "Y", "Y", "Z"], "Impact": [5, 1, 2, 3]})
SCENARIO = pd.DataFrame(
    {"Scenario": list("abcd"), "Undetected Impact": [10, 20, 40, 8], "Probability": [0.4, 0.4, 0.1, 0.1]}
)


def renamed(entry, **names):
    text = json.dumps(entry)
    for old, new in names.items():
        text = text.replace(f': "{old}"', f': "{new}"')
    return json.loads(text)


@pytest.mark.slow
def test_the_examples_in_the_docs(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "studies", tmp_path / "studies", ignore=shutil.ignore_patterns(".*", "results"))
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8").replace("```", "")
    test = doctest.DocTestParser().get_doctest(text, {}, "python.md", None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert (failed, attempted > 15) == (0, True)


def test_the_api_writes_what_the_command_does(tmp_path):
    study = write_study(tmp_path / "a", {"variants.slow": {"impacts.response_time": "1h"}})
    run(study)
    built = spotflow.Study(SMALL, tmp_path / "b").with_settings(
        {"variants.slow": {"impacts.response_time": "1h"}}
    )
    results = spotflow.run(built)
    assert outputs(results.folder) == outputs(out_of(study))
    assert results.variants["slow"].placements["value"][0] > results.placements["value"][0]
    assert results.stages["incidents"].sum() == 16
    placed = results.impacts.place("ec", {"ns": 2}, solver="mip")
    assert placed.json == renamed(results.json["placements"][0], base="placement")


@pytest.mark.slow
def test_a_wntr_model_is_a_network(tmp_path):
    import wntr

    (tmp_path / "town.inp").write_text(network_text())
    model = wntr.network.WaterNetworkModel(str(tmp_path / "town.inp"))
    study = spotflow.Study(edited(SMALL, {"network": None}) | {"network": model}, tmp_path)
    first, plain = spotflow.run(study), spotflow.run(spotflow.Study(SMALL, tmp_path), out=tmp_path / "plain")
    assert first.placements["value"][0] == pytest.approx(plain.placements["value"][0])
    assert spotflow.run(study.with_settings({"network": model})).stages["cached"].all()
    other = {
        "variants.big": {"network": wntr.network.WaterNetworkModel("Net2")},
        "ensembles.daily.incidents.0.nodes": "10",
    }
    both = spotflow.run(study.with_settings(other))
    assert (both.json["nodes"], both.variants["big"].json["nodes"]) == (11, 36)
    model.get_link("21").length *= 2
    assert not spotflow.run(study.with_settings({"network.file": model})).stages["cached"].any()


def test_chamas_tables_go_in_and_come_out():
    impacts = spotflow.from_chama(IMPACT, SCENARIO, "td")
    placement = impacts.place("td", {"ns": 1})
    assert (placement.sensors, placement.value) == (
        ["Y"],
        pytest.approx(0.4 * 1 + 0.4 * 2 + 0.1 * 40 + 0.1 * 8),
    )
    impact, scenario = impacts.to_chama()
    assert impact.to_numpy().tolist() == [["S1", "Y", 1], ["S1", "X", 5], ["S2", "Y", 2], ["S3", "Z", 3]]
    assert scenario.iloc[:, 1:].to_numpy() == pytest.approx(SCENARIO.iloc[:, 1:].to_numpy())
    assert impacts.to_frame()["witness"].isna().sum() == 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda impacts: impacts.place("mc", {"ns": 1}), "no impacts for 'mc'"),
        (lambda impacts: impacts.place("ec", {"ns": 1}, sede=2), "Did you mean 'seed'?"),
        (lambda impacts: impacts.place("ec", {"ns": [1, 2]}), "place solves one problem"),
        (lambda impacts: impacts.evaluate(["W"]), "there is no node 'W'"),
        (lambda _: spotflow.from_chama(IMPACT, SCENARIO[1:]), "scenario 'a' is not in the scenario table"),
        (lambda _: spotflow.from_chama(pd.concat([IMPACT] * 2), SCENARIO), "has two impacts"),
        (lambda _: spotflow.from_chama(IMPACT.assign(Impact=None), SCENARIO), "not a finite number"),
        (lambda _: spotflow.Study({"network": {"builtin": "Net1"}}).validate(), "the study has no incidents"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(spotflow.InputError) as error:
        call(spotflow.from_chama(IMPACT, SCENARIO))
    assert message in str(error.value)


def test_a_trap_is_named_before_any_solve(tmp_path):
    study = spotflow.Study(edited(SMALL, {"placements.base.locations": {"feasible": ["12"]}}), tmp_path)
    with pytest.warns(spotflow.InputWarning, match="feasible"):
        study.validate()


@pytest.mark.slow
def test_the_examples_in_the_docstrings(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "studies", tmp_path / "studies", ignore=shutil.ignore_patterns(".*", "results"))
    monkeypatch.chdir(tmp_path)
    for module in (spotflow.api.study, spotflow.api.results, spotflow.api.impacts, spotflow.api.chama):
        failed, tried = doctest.testmod(module, extraglobs={"spotflow": spotflow})
        assert tried and not failed


def test_place_is_robust_and_keeps_a_phase_as_a_study_does(tmp_path):
    dull = {"ensembles.daily.detection_limit": 0.1}
    now = {"objective": "ec", "bounds": {"ns": 1}, "across": "robust"}
    placements = {"now": now, "later": now | {"bounds": {"ns": 3}, "keep": "now"}}
    study = spotflow.Study(SMALL | {"placements": placements, "conditions": {"dull": dull}}, tmp_path)
    results = spotflow.run(study, jobs=1)
    other = spotflow.run(spotflow.Study(SMALL, tmp_path / "dull").with_settings(dull), jobs=1).impacts
    first = results.impacts.place("ec", {"ns": 1}, across="robust", conditions={"dull": other})
    later = results.impacts.place("ec", {"ns": 3}, across="robust", conditions={"dull": other}, keep=first)
    expected = results.json["placements"]
    assert first.json == renamed(expected[0], now="placement")
    assert later.json == renamed(expected[1], now="the earlier phase", later="placement")
    assert results.impacts.place("ec", {"ns": 2}, keep=["9"]).json["keep"]["sensors"] == ["9"]
    for conditions, cause in ((None, "needs conditions"), ({"base": other}, "other than 'base'")):
        with pytest.raises(spotflow.InputError, match=cause):
            results.impacts.place("ec", {"ns": 1}, across="robust", conditions=conditions)
