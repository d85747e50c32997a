import json
from dataclasses import fields

import jsonschema
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from spotflow.cli.options import load_studies
from spotflow.data.incidents import SourceType
from spotflow.data.measures import MEASURES
from spotflow.data.steps import LITRES_A_SECOND
from spotflow.digest import digest
from spotflow.errors import InputError
from spotflow.placement.problem import BUDGETS, GOAL_STATISTICS, Aggregation, Reduction
from spotflow.placement.solvers.catalogue import SOLVERS
from spotflow.study.load import Document, load
from spotflow.study.yaml.schema import schema
from spotflow.study.yaml.times import seconds_of, spell_time
from spotflow.study.yaml.tree import from_python
from spotflow.transport.engines import ENGINES
from tests.kit import HEALTH, ROOT, SMALL, edited, write_study

TEXT = """\
spotflow: 1  # caf\N{LATIN SMALL LETTER E WITH ACUTE}
network:
  builtin: Net1
  engine: linear
ensembles:
  daily:
    incidents:
      - nodes: NZD
        type: MASS
        strength: 1e2
        start: [0h, 6:30]
        duration: 2h
placements:
  base:
    objective: ec_tce
    bounds: {ns: 2}
    bound_only: false
"""


def loaded(tmp_path, changes=None, settings=()):
    return load_studies(write_study(tmp_path, changes), settings)[0]


def meaning(study):
    return digest(study.settings, study.incidents, [(p.name, p.problem, p.options) for p in study.placements])


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", " \t\r\n\r\n").encode(),
        TEXT.replace("  ", "\t").replace(": ", ":\t").encode(),
        TEXT.upper().replace("DAILY", "daily").replace("BASE", "base").encode(),
        TEXT.lower().replace("false", "no").encode(),
        TEXT.replace("2h", "120 min").replace("6:30", "23400s").replace("1e2", "100.0").encode(),
        f"---\n{TEXT}...\n".encode(),
    ],
    ids=range(10),
)
def test_how_a_study_is_saved_changes_nothing(tmp_path, saved):
    (tmp_path / "a.yaml").write_text(TEXT, encoding="utf-8")
    (tmp_path / "b.yaml").write_bytes(saved)
    assert meaning(load_studies(tmp_path / "b.yaml")[0]) == meaning(load_studies(tmp_path / "a.yaml")[0])


def test_ids_are_text_as_typed(tmp_path):
    (tmp_path / "a.impact").write_text("6\n1 0\n1 1 0 0\n1 -1 60 5\n")
    (tmp_path / "a.nodemap").write_text("1 10\n2 010\n3 NO\n4 1e5\n5 null\n6 1.10\n")
    (tmp_path / "s.yaml").write_text(
        "spotflow: 1\nimpacts: {files: {ec: a.impact}, nodemap: a.nodemap}\n"
        "evaluations: {007: {sensors: [010, NO, 1e5, null, 1.10], costs: {010: 1e5, 10: 2}}}\n"
    )
    (evaluation,) = load_studies(tmp_path / "s.yaml")[0].evaluations
    assert (evaluation.name, evaluation.sensors) == ("007", (1, 2, 3, 4, 5))
    assert evaluation.problem.costs.tolist() == [2, 100_000, 0, 0, 0, 0]


def test_incidents_go_by_entry_then_start_then_node(tmp_path):
    entries = [
        {"nodes": ["12", "10"], "strength": 1, "start": ["2h", "1h"], "duration": "1h"},
        {"together": ["11", ["11", "13"]], "type": "SETPOINT", "strength": 2, "duration": "1h"},
        {"nodes": "9", "strength": 3, "start": {"from": "0h", "to": "2h", "every": "1h"}, "duration": "1h"},
    ]
    study = loaded(tmp_path, {"ensembles.daily.incidents": entries})
    incidents = study.incidents
    sources = np.split(np.array(study.nodes)[incidents.node], incidents.indptr[1:-1])
    assert [" ".join(ids) for ids in sources] == ["10", "12", "10", "12", "11", "11 13", "9", "9", "9"]
    assert (incidents.onset // 3600).tolist() == [1, 1, 2, 2, 0, 0, 0, 1, 2]
    assert (incidents.stop - incidents.start == 3600).all()


@pytest.mark.parametrize(
    ("key", "text", "inline"),
    [
        ("costs", "node;cost\n10;2,5\n__default__;1\n", {"10": 2.5, "__default__": 1}),
        ("weights", "1 2\n16 0.5\n", {1: 2, 16: 0.5}),
        ("weights", "1 2\n16 0.5\n", [2, *[0] * 14, 0.5]),
        (
            "locations",
            "infeasible ALL\nfeasible 10 11\nfixed 12\n",
            {"fixed": "12", "feasible": ["10", "11"], "infeasible": "ALL"},
        ),
        ("locations", "fixed 10\ninfeasible 10 11\n", [{"fixed": ["10"]}, "infeasible 10 11"]),
    ],
)
def test_a_file_and_its_content_inline_are_one_problem(tmp_path, key, text, inline):
    (tmp_path / "table.txt").write_text(text)
    studies = [loaded(tmp_path, {f"placements.base.{key}": form}) for form in ("table.txt", inline, text)]
    assert len({meaning(study) for study in (*studies, loaded(tmp_path))}) == 2
    assert len({meaning(study) for study in studies}) == 1


def test_imperfect_sensors_from_files_or_inline(tmp_path):
    (tmp_path / "sc").write_text("1 0.25\n2 1\n")
    (tmp_path / "jc").write_text("".join(f"{index} {1 if index == 2 else 2}\n" for index in range(1, 12)))
    for form in ({"classes": "sc", "junctions": "jc"}, {"11": 0.25, "__default__": 1}):
        study = loaded(tmp_path, {"placements.base.imperfect": form, "placements.base.solvers": "grasp"})
        assert study.placements[0].problem.detection.tolist() == [1, 0.25, *[1] * 9]


def test_a_tai_file_is_the_same_as_its_parameters(tmp_path):
    (tmp_path / "a.tai").write_text(
        "POPULATION DEMAND 0.139\nINGESTIONRATE 2\nINGESTIONTYPE DEMAND\nDR:BETA 2\nDR:LD50 0.01\n"
        "FATALITYRATE 0.9\nDOSE_THRESHOLDS 0.001\n"
    )
    from_file = loaded(tmp_path, {"ensembles.daily.health": {"tai": "a.tai", "fatality_rate": 0.1}})
    inline = loaded(tmp_path, {"ensembles.daily.health": HEALTH})
    assert from_file.ensembles[0].health == inline.ensembles[0].health
    assert from_file.settings == inline.settings


def test_sweeps_multiply_and_measures_follow_the_placements(tmp_path):
    study = loaded(tmp_path, {"placements.base.bounds": {"ns": [1, 5], "td_worst": [1e3], "nfd": 0.5}})
    assert [p.name for p in study.placements] == ["base-ns1-td_worst1000", "base-ns5-td_worst1000"]
    bounds = {goal.name: bound for goal, bound in study.placements[1].problem.bounds}
    assert bounds == {"ns": 5, "td_worst": 1000, "nfd_mean": 0.5}
    assert set(study.measures) == {"ec", "mc", "td", "nfd"}


def test_settings_and_variants(tmp_path):
    variants = {"slow": {"impacts.response_time": "2h"}, "nested": {"placements": {"base": {"seed": 7}}}}
    settings = ["ensembles.daily.incidents[0].nodes=[10, 11]", "placements.base.solvers=null"]
    main, slow, nested = load_studies(write_study(tmp_path, {"variants": variants}), settings)
    assert [study.response_time for study in (main, slow, nested)] == [0, 7200, 0]
    assert [study.placements[0].options.seed for study in (main, slow, nested)] == [1, 1, 7]
    assert {(study.incident_count, study.placements[0].solver) for study in (main, slow, nested)} == {
        (4, "auto")
    }


def test_anchors_and_merge_keys(tmp_path):
    text = TEXT.replace("  base:", "  base: &base") + "  more: {<<: *base, bounds: {ns: 4}}\n"
    (tmp_path / "a.yaml").write_text(text, encoding="utf-8")
    base, more = load_studies(tmp_path / "a.yaml")[0].placements
    assert more.problem.objective == base.problem.objective
    assert [p.problem.bounds[0][1] for p in (base, more)] == [2, 4]


@given(st.integers(0, 10**8))
def test_a_time_reads_back(seconds):
    assert seconds_of(spell_time(seconds)) == seconds


def test_the_schema_lists_what_the_code_has():
    definitions, properties = schema()["definitions"], schema()["properties"]
    placement = definitions["placement"]["properties"]
    goals = {*BUDGETS, *MEASURES, *(f"{m}_{s}" for m in MEASURES for s in GOAL_STATISTICS)}
    assert set(definitions["goal"]["enum"]) == goals
    assert definitions["measure"]["enum"] == list(MEASURES)
    assert set(placement["solvers"]["else"]["enum"]) == set(SOLVERS)
    assert set(placement["reduce"]["properties"]) == {field.name for field in fields(Reduction)}
    assert set(placement["aggregation"]["additionalProperties"]["properties"]) == {
        f.name for f in fields(Aggregation)
    }
    assert properties["network"]["properties"]["engine"]["enum"] == ["auto", *ENGINES]
    assert definitions["ensemble"]["properties"]["flow_units"]["enum"] == list(LITRES_A_SECOND)
    assert set(definitions["incidents"]["properties"]["type"]["enum"]) == set(SourceType.__members__)


@pytest.mark.parametrize("path", sorted((ROOT / "studies").glob("*.yaml")), ids=lambda path: path.stem)
def test_an_editor_accepts_each_example(path):
    rules = json.loads((ROOT / "schemas" / "study.schema.json").read_text())
    jsonschema.validate(yaml.safe_load(path.read_text()), rules)
    assert path.stem == "bwsn" or load_studies(path)[0].placements  # the user supplies that one's model


FULL = edited(
    SMALL,
    {
        "ensembles.daily.health": HEALTH,
        "placements.base.locations": {"fixed": ["10"]},
        "placements.base.costs": {"10": 1},
        "placements.base.weights": {1: 1},
        "placements.base.aggregation": {"ec": {"ratio": 0.5}},
        "placements.base.reduce": {"keep_count": 3},
        "placements.front": {
            "pareto": {"objectives": ["ec", "mc"], "points": 3},
            "imperfect": {"__default__": 1},
        },
        "evaluations.old": {"sensors": ["10"]},
        "variants.v": {"name": "v"},
        "outputs": {"tso": False},
    },
)


def paths(value, path=()):
    children = (
        value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    )
    for key, child in children:
        yield (*path, key)
        yield from paths(child, (*path, key))


@pytest.mark.slow
@pytest.mark.parametrize("wrong", ["", "x", -1, True, [], ["x"], [[]], {}, {"x": {}}], ids=repr)
def test_a_wrong_value_anywhere_is_an_input_error_and_never_a_crash(tmp_path, wrong):
    refused = 0
    for *path, last in paths(FULL):
        at = study = edited(FULL, {})
        for part in path:
            at = at[part]
        at[last] = wrong
        try:
            load(Document(from_python(study), tmp_path))
        except InputError:
            refused += 1
    assert refused > len(list(paths(FULL))) * 0.7
