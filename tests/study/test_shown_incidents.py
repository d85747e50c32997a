"""`outputs.incidents`, by number and by node and start."""

import pytest

from spotflow.cli.options import load_studies
from spotflow.errors import InputError
from tests.kit import SMALL, write_study


def load(folder, incidents, changes=None):
    study = write_study(folder, changes)
    study.write_text(f"outputs:\n  incidents: {incidents}\n{study.read_text()}")
    return load_studies(study)[0]


def sources(study):
    return [(study.nodes[study.incidents.node[at]], study.incidents.start[at]) for at in study.shown]


def test_a_node_and_a_start_name_an_incident(tmp_path):
    study = load(tmp_path, "[{node: 22, start: 360min}, 1, {Node: '12', start: 0}]")
    assert sources(study) == [("22", 21600), ("11", 0), ("12", 0)]
    named = {key: value for key, value in study.settings.items() if key.startswith("outputs.incidents")}
    assert named == {"outputs.incidents": ["22 at 6h", 1, "12 at 0h"]}
    assert sources(load(tmp_path, "{node: 22, start: 6h}")) == [("22", 21600)]


def test_they_name_it_in_every_ensemble(tmp_path):
    study = load(tmp_path, "{node: 22, start: 6h}", {"ensembles.again": SMALL["ensembles"]["daily"]})
    assert sources(study) == [("22", 21600)] * 2 and len(set(study.shown)) == 2


def test_a_condition_need_not_have_the_incident(tmp_path):
    later = {"conditions.later": {"ensembles.daily.incidents.0.start": "3h"}}
    assert sources(load(tmp_path, "{node: 22, start: 6h}", later)) == [("22", 21600)]


@pytest.mark.parametrize(
    ("incidents", "column", "cause", "hint"),
    [
        ("[{node: 22, start: 5h}]", 33, "no incident starts at node '22' at 5h", "start at 0h, 6h."),
        ("[{node: 10, start: 6h}]", 22, "no incident starts at node '10'", ""),
        ("[{node: 222, start: 6h}]", 22, "there is no node '222'", "'22'"),
        ("[{node: 22}]", 15, "outputs.incidents.0 needs 'start'", ""),
        ("[{node: 22, start: 6}]", 33, "outputs.incidents.0.start must be a time, not '6'", "unit"),
        ("[1, {node: 11, start: 0h}]", 18, "outputs.incidents lists incident 1 twice", ""),
        ("[1, 17]", 18, "there is no incident 17", "from 1 to 16."),
        (
            "[J1]",
            15,
            "outputs.incidents.0 must be an incident's number, or its node and start, not 'J1'",
            "{node",
        ),
    ],
)
def test_a_fault_is_located(tmp_path, incidents, column, cause, hint):
    with pytest.raises(InputError) as error:
        load(tmp_path, incidents)
    (fault,) = error.value.faults
    assert (fault.line, fault.column, fault.cause) == (2, column, cause)
    assert hint in fault.hint


def test_impact_files_alone_know_no_sources(tmp_path):
    (tmp_path / "a").write_text("2\n1 0\n1 1 0 3\n1 -1 60 5\n")
    files = {"network": None, "ensembles": None, "impacts": {"files": {"ec": "a"}}}
    with pytest.raises(InputError, match="impact files do not say where an incident starts"):
        load(tmp_path, "{node: 1, start: 0h}", files)
