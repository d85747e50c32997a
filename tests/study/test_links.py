"""`network.roughness` and `network.closed`, against models that were edited by hand."""

import numpy as np
import pytest

from spotflow.network.hydraulics import solve_hydraulics
from spotflow.report.conditions import _setting_name
from spotflow.workflow.plan import build_plan
from tests.kit import HEALTH, out_of, run, write_study
from tests.study.kit import loaded, refusal
from tests.transport.models import street, town

OPENERS = """
[CONTROLS]
LINK B-C OPEN AT TIME 2
LINK pump 1.1 AT TIME 3
LINK valve 3 AT TIME 1
[RULES]
RULE 1
IF SYSTEM TIME >= 4
AND LINK B-C STATUS IS CLOSED
THEN PIPE B-C STATUS IS OPEN
AND PIPE C-D STATUS IS CLOSED
AND PUMP pump SETTING IS 0.9
ELSE VALVE valve SETTING IS 7
"""


def study_of(folder, text, **network):
    (folder / "a.inp").write_text(text)
    network = {"file": "a.inp", "duration": "5h", **network}
    return loaded({"network": network, "ensembles.daily.incidents.0.start": "0h"}, folder)


def flows(study):
    network = study.model.network
    return dict(
        zip(network.links, solve_hydraulics(network, legacy=study.model.is_legacy).flow.T, strict=True)
    )


@pytest.mark.parametrize("engine", ["auto", "legacy"])
@pytest.mark.parametrize("link", ["B-C", "C-E", "pump", "valve"])
def test_nothing_opens_a_closed_link(tmp_path, link, engine):
    text = town(OPENERS).replace("HEAD head", "PATTERN on HEAD head") + "[PATTERNS]\non 1 1.05\n"
    assert flows(study_of(tmp_path, text, engine=engine))[link].any()
    found = flows(study_of(tmp_path, text, engine=engine, closed=link))
    assert not found[link].any()
    if link == "B-C":  # The rule's other action stays.
        assert found["C-D"][0] and not found["C-D"][-1]


def test_consumers_who_are_cut_off_are_named_and_draw_nothing(tmp_path):
    study = study_of(tmp_path, street(), closed=["AB"], demand={"multiplier": 2})
    assert any("cuts 1 of the junctions" in text and text.endswith(": B") for text in study.warnings)
    assert flows(study)["RA"] * 28.317 == pytest.approx(20, rel=1e-4)
    assert study.incident_count == study_of(tmp_path, street()).incident_count
    # Water cannot go back through the check valve from E to C.
    warnings = study_of(tmp_path, town(), closed=["C-A", "C-D", "B-C"]).warnings
    assert any(text.endswith("draw no water: C") for text in warnings)
    assert not any("cuts" in text for text in study_of(tmp_path, town(), closed="B-C").warnings)


@pytest.mark.parametrize(("formula", "smoother"), [("H-W", True), ("D-W", False), ("C-M", False)])
def test_what_a_multiplier_means(tmp_path, formula, smoother):
    coefficient = {"H-W": 100, "D-W": 0.5, "C-M": 0.012}[formula]
    text = (
        f"[JUNCTIONS]\nA 0 1\n[RESERVOIRS]\nR 50\nS 40\n[PIPES]\nRA R A 900 300 {coefficient}\n"
        f"AS A S 900 300 {coefficient}\n[OPTIONS]\nUnits LPS\nHeadloss {formula}\n"
    )
    changed = flows(study_of(tmp_path, text, roughness={"multiplier": 2}))["RA"][0]
    assert (changed > flows(study_of(tmp_path, text))["RA"][0]) == smoother
    assert (
        changed
        == flows(study_of(tmp_path, text.replace(f"300 {coefficient}", f"300 {2 * coefficient}")))["RA"][0]
    )


@pytest.mark.slow
def test_noise_has_mean_1_and_the_spread_that_was_asked():
    def coefficients(roughness):
        network = loaded({"network.builtin": "ky4", "network.roughness": roughness}).model.network
        return np.array([float(line.words[5]) for line in network.inp.section("PIPES")])

    factors = coefficients({"noise": 0.2}) / coefficients(None)
    assert (factors.mean(), factors.std()) == pytest.approx((1, 0.2), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["linear", "epanet", "legacy", "msx", "epanet_2_3"])
def test_impacts_equal_those_of_an_edited_model(tmp_path, request, engine):
    leakage = "[LEAKAGE]\nA-B 1 0" * (engine == "epanet_2_3")
    text = town(f"[REACTIONS]\nRoughness Correlation -50\n{leakage}")
    edited = text.replace("470.0 100.0 110", "470.0 100.0 110 0 Closed").replace(" 110 ", " 88 ")
    ensemble = {"incidents": {"nodes": ["A", "B"], "strength": 100, "duration": "2h"}}
    if engine == "msx":  # Kc is the pipe's roughness.
        (tmp_path / "a.msx").write_text("[SPECIES]\nBULK X MG\n[PIPES]\nRATE X -X/Kc\n[TANKS]\nRATE X 0\n")
        ensemble["msx"] = "../a.msx"
    if engine in ("msx", "epanet_2_3"):
        request.getfixturevalue(engine)
        engine = "auto"
    impacts = []
    for name, model, keys in [
        ("a", text, {"closed": "B-C", "roughness": {"multiplier": 0.8}}),
        ("b", edited, {}),
    ]:
        network = {"file": "a.inp", "duration": "12h", "engine": engine, **keys}
        study = write_study(
            tmp_path / name, {"network": network, "ensembles.daily": ensemble, "placements": None}
        )
        study.with_name("a.inp").write_text(model)
        run(study)
        impacts.append([(out_of(study) / f"study_{each}.impact").read_bytes() for each in ("ec", "mc")])
    assert impacts[0] == impacts[1]


def test_conditions_doubt_the_model():
    conditions = {"worn": {"network.roughness.noise": 0.1, "samples": 2}, "shut": {"network.closed": [111]}}
    study = loaded({"conditions": conditions, "ensembles.daily.health": HEALTH})
    assert {key: value for key, value in study.settings.items() if ".network." in key} == {
        "conditions.shut.network.closed": ["111"],
        "conditions.worn-1.network.roughness.noise": 0.1,
        "conditions.worn-1.network.roughness.seed": 2,
        "conditions.worn-2.network.roughness.noise": 0.1,
        "conditions.worn-2.network.roughness.seed": 3,
    }
    base, *others = (step for step in build_plan(study).steps if step.kind == "simulate")
    assert len({step.flows.key for step in (base, *others)}) == 4
    assert all(step.usual_flows is base.flows for step in others)


@pytest.mark.parametrize(
    ("key", "name"),
    [
        ("network.roughness.seed", "roughness seed"),
        ("network.demand.noise", "demand noise"),
        ("ensembles.a.incidents.0.sample.seed", "sample seed"),
        ("ensembles.a.incidents.0.likelihood.119", "likelihood at 119"),
        ("impacts.customers.hospitals.119", "hospitals at 119"),
    ],
)
def test_how_a_condition_names_its_changes(key, name):
    assert _setting_name(key) == name


def test_a_link_that_does_not_exist(tmp_path):
    fault = refusal(tmp_path, {"network.closed": [10, "1111"]})
    assert fault.cause == "the network has no link '1111'" and "111" in fault.hint
