"""TSG, TSI and scenario files."""

import pytest

from spotflow.data.incidents import IncidentRule, Incidents, SourceType
from spotflow.errors import InputError, InputWarning
from spotflow.formats.impact.file import write_impact_ids
from spotflow.formats.nodemap import read_nodemap
from spotflow.formats.scenariomap import read_scenariomap, write_scenariomap
from spotflow.formats.tsg import read_tsg
from spotflow.formats.tsi import read_tsi
from tests.formats.counterparts import read_impact_ids, write_tsg


def test_reference_tsg(reference):
    rules = read_tsg(reference / "net3/hourly.tsg")
    assert rules == tuple(
        IncidentRule((("NZD",),), SourceType.MASS, 100, 3600 * h, 3600 * (h + 24)) for h in range(24)
    )
    assert rules[0].line == 3


@pytest.mark.parametrize(
    "text",
    [
        "#7 010 FLOWPACED 1.5 0 60",
        "; note\n# note\n#another note\n#7\t010 flowpaced 1,5 0 6e1 #note\n",
        "node,node,type,strength,start,stop\n#7,010,FlowPaced,1.5,0,60\n",
        "#7;010;FLOWPACED;1,5;0;60.0\n",
    ],
)
def test_tsg_forms(save, text):
    assert read_tsg(save(text)) == (IncidentRule((("#7",), ("010",)), SourceType.FLOWPACED, 1.5, 0, 60),)


def test_a_species_is_told_and_a_second_refused(save, faults):
    with pytest.warns(InputWarning, match="'1' was taken for a species, and '500' for the strength"):
        assert read_tsg(save("A MASS 1 500 0 60"))[0].strength == 500
    [(line, cause)] = faults(read_tsg, save("A MASS Cl 5 0 60\nA MASS As 5 0 60"))
    assert line == 2 and "a second species, 'AS'" in cause


def test_tsg_faults(save, faults):
    lines = [
        "A MASS 1 0 day",
        "A MAS 1 0 60",
        "A MASS 1 0",
        "MASS 1 0 60",
        "A MASS -1 0 60",
        "A MASS 1 60 60",
    ]
    lines += ["A MASS 1 0 0.5", "A MASS 1 0 108.000", "A"]
    assert [cause for _, cause in faults(read_tsg, save("\n".join(lines)))] == [
        "the stop, in seconds, must be a number, not 'day'",
        "unknown source type 'MAS'",
        "expected strength, start and stop after MASS, found 2 fields",
        "no node before the source type",
        "the strength must be at least 0, not -1",
        "the source stops at 60 s, not after its start at 60 s",
        "the stop, in seconds, must be a whole number, not 0.5",
        "'108.000' is ambiguous: its point may mark decimals or thousands",
        "expected at least 5 fields, found 1",
    ]


def test_choices_become_lines(tmp_path):
    write_tsg(tmp_path / "t", [IncidentRule((("A", "B"), ("NZD",)), SourceType.CONCEN, 2, 0, 9)])
    assert (tmp_path / "t").read_text() == "A NZD CONCEN 2 0 9\nB NZD CONCEN 2 0 9\n"


def test_tsi(save, faults):
    incidents = read_tsi(save("B 1 1 5 0 60 A 3 1 2.5 30 90\nA 0 1 1 0 1\n"), ("A", "B"))
    assert incidents.indptr.tolist() == [0, 2, 3]
    assert [c.tolist() for c in incidents.columns] == [
        [1, 0, 0],
        [1, 3, 0],
        [5, 2.5, 1],
        [0, 30, 0],
        [60, 90, 1],
    ]
    assert faults(read_tsi, save("C 1 1 5 0 60\nA 4 1 5 0 60\nA 1 5 0 60\n"), ("A", "B")) == [
        (1, "there is no node 'C'"),
        (2, "unknown source type '4'"),
        (3, "expected 6 fields for each source (id, type, species, strength, start, stop), found 5"),
    ]


def test_reference_scenario_files_come_back_byte_for_byte(reference, tmp_path):
    net3 = reference / "net3"
    nodes = read_nodemap(net3 / "Net3.nodemap")
    incidents = read_scenariomap(net3 / "Net3.scenariomap", nodes, 236)
    write_scenariomap(tmp_path / "map", incidents, nodes)
    write_impact_ids(tmp_path / "id", incidents)
    assert (tmp_path / "map").read_bytes() == (net3 / "Net3.scenariomap").read_bytes()
    assert (tmp_path / "id").read_bytes() == (net3 / "Net3_ec.impact.id").read_bytes()
    assert read_impact_ids(net3 / "Net3_ec.impact.id", 97).node.tolist() == incidents.node.tolist()


def test_a_scenariomap_cannot_group_sources(tmp_path, faults):
    path = tmp_path / "map"
    write_scenariomap(path, Incidents.of([[(0, 1, 5, 0, 60), (1, 1, 5, 0, 60)]]), ("A", "B"))
    assert len(read_scenariomap(path, ("A", "B"))) == 2
    with pytest.raises(InputError, match="2 sources for 1 incidents"):
        read_scenariomap(path, ("A", "B"), incident_count=1)
    assert faults(read_scenariomap, path, ("A", "C")) == [(2, "index 2 is node 'C', not 'B'")]
