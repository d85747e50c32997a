"""Costs, weights, population, classes, locations, sensors and nodemaps."""

import pytest

from spotflow.errors import InputError, InputWarning
from spotflow.formats.classes import read_detection
from spotflow.formats.costs import read_costs
from spotflow.formats.locations import apply_rules, read_locations
from spotflow.formats.nodemap import read_nodemap
from spotflow.formats.population import read_population
from spotflow.formats.sensors import SensorRecord, read_sensors, write_sensors
from spotflow.formats.weights import read_weights

NODES = ("10", "010", "Tank 1", "Zürich", "#7")
FORMS = [
    '10 1500.5\n"Tank 1" 2\nZürich 0.25\n',
    '# costs\n\n  10\t1500.5 ; dear\n"Tank 1"   2 # cheap\nZürich 2.5E-1  ',
    "10\t1500,5\nTank 1\t2\nZürich\t0,25\n",
    "node,value\n10,1500.5\nTank 1,2\nZürich,.25\n,\n",
    "10, 1500.5\nTank 1, 2\nZürich, 0.25\n",
    '"Node ID","Value"\r\n"10","1,500.50"\r\n"Tank 1","2"\r\n"Zürich","0.25"\r\n',
    "sep=;\nNode;Value\n10;1.500,5\nTank 1;2\nZürich;0,25\n",
    "10;1 500,5;;\nTank 1;2;;\nZürich;0,250;;\n",
    ",node,value\n,10,1500.5\n,Tank 1,2\n,Zürich,0.25\n",
    "value,node\n1500.5,10\n2,Tank 1\n0.25,Zürich\n",
]


@pytest.mark.parametrize("text", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_spreadsheet_forms_give_the_same_table(save, text, encoding):
    path = save(text.encode(encoding))
    assert read_costs(path, NODES).tolist() == [1500.5, 0, 2, 0.25, 0]
    assert (
        read_population(path) == read_population(path, NODES) == {"10": 1500.5, "Tank 1": 2, "Zürich": 0.25}
    )


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("10 1.500\n010 7.5", 1.5),
        ("10;1,500\n010;7,5", 1.5),
        ("10;1.500\n010;7,5", 1500),
        ("10;1.500\n010;7.5", 1.5),
        ('10,"1,500"\n010,7.5', 1500),
        ("10 1,500,000", 1.5e6),
    ],
)
def test_a_column_settles_its_decimal_mark(save, text, first):
    assert read_costs(save(text), NODES)[0] == first


@pytest.mark.parametrize(
    "text", ["10 1,500", "10;1,500\n010;7", "10;1.500\n010;7", "10 1,500\n010 7.5", "10 1.500\n010 7,5"]
)
def test_an_ambiguous_number_is_refused(save, faults, text):
    [(line, cause)] = faults(read_costs, save(text), NODES)
    assert line == 1 and "may mark decimals or thousands" in cause


def test_an_ambiguous_separator_is_refused_unless_the_nodes_settle_it(save, faults):
    path = save("Tank 1,5\n")
    assert faults(read_population, path) == [(1, "cannot tell whether spaces or commas separate the fields")]
    assert read_population(path, NODES) == {"Tank 1": 5}


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Sensor prices\nnode,cost\n10,5\n", "taken for a title"),
        ("Knoten;Preis\n10;5\n", "taken for column names"),
        ("zone,Cost (USD),node,note\nNorth 2,5,10\n", "only the columns 'node' and 'Cost"),
        ("10 5\n10 5.0\n", "repeats line 1"),
    ],
)
def test_what_is_skipped_is_told(save, text, warning):
    with pytest.warns(InputWarning, match=warning):
        assert read_costs(save(text), NODES).tolist() == [5, 0, 0, 0, 0]


def test_a_short_row_under_a_wide_header_is_refused(save, faults):
    with pytest.warns(InputWarning):
        found = faults(read_costs, save("node zone cost\n10 3 5\n010 4\n"), NODES)
    assert found == [(3, "expected 3 fields, as in the header, found 2")]


def test_every_fault_of_a_table_comes_at_once(save):
    path = save("10 5OO\nZurich 1\n0010 1\n010 -1\n010 1 2\n010 nan\n010 1e999\n010 1\n010 2\n")
    with pytest.raises(InputError) as caught:
        read_costs(path, NODES)
    assert str(caught.value).replace(str(path), "F").splitlines()[:8] == [
        "F:1: the cost must be a number, not '5OO'",
        "    | 10 5OO",
        "F:2: there is no node 'Zurich'",
        "    | Zurich 1",
        "    Did you mean 'Zürich'?",
        "F:3: there is no node '0010'",
        "    | 0010 1",
        "    Did you mean '10'? Ids are compared as text.",
    ]
    assert [fault.cause for fault in caught.value.faults[3:]] == [
        "the cost must be at least 0, not -1",
        "expected 2 fields (node, cost), found 3",
        "the cost must be a number, not 'nan'",
        "the cost is too large: 1e999",
        "node '010' has another cost on line 8",
    ]


def test_a_decimal_comma_among_commas_is_refused(save, faults):
    found = faults(read_costs, save("node,cost\n10,1,5\n010,2\n"), NODES)
    assert found == [(2, "expected 2 fields (node, cost), found 3")]


def test_default_costs_and_costs_by_index(save):
    assert read_costs(save("10 0\n__default__ 3\n#7 4\n#8 5\n"), NODES).tolist() == [0, 3, 3, 3, 4]
    assert read_costs(save("-1 3\n2 9\n"), NODES, by_index=True).tolist() == [3, 9, 3, 3, 3]


def test_an_accent_matches_however_it_is_composed(save):
    assert read_costs(save("Zu\u0308rich 2\n"), NODES)[3] == 2


def test_a_marked_line_may_be_a_node(save):
    path = save("10 1\n#7 2\n")
    assert read_population(path, NODES) == {"10": 1, "#7": 2}
    with pytest.warns(InputWarning, match="taken for a comment"):
        assert read_population(path) == {"10": 1}


def test_weights(save, faults):
    assert read_weights(save("incident;weight\n3;0,5\n1;2\n"), 4).tolist() == [2, 0, 0.5, 0]
    assert faults(read_weights, save("0 1\n5 1\n1.5 1\n"), 4) == [
        (1, "the incident must be from 1 to 4, not 0"),
        (2, "the incident must be from 1 to 4, not 5"),
        (3, "the incident must be a whole number, not 1.5"),
    ]
    assert faults(read_weights, save("1 0\n"), 4) == [(None, "every weight is 0")]
    assert faults(read_weights, save("# none\n"), 4) == [
        (None, "the file holds no lines of incident and weight")
    ]


def test_reference_classes(reference):
    net3 = reference / "net3"
    detection = read_detection(net3 / "Net3.imperfectsc", net3 / "Net3.imperfectjc", 97)
    assert (detection[0], detection[96], set(detection)) == (0.25, 1, {0.25, 0.5, 0.75, 1})


def test_a_candidate_needs_a_class(save, faults):
    classes, junctions = save("1 0.5\ngood 1\n", "sc"), save("1 01\n3 Good\n", "jc")
    assert read_detection(classes, junctions, 4, candidates=[0, 2]).tolist() == [0.5, 0, 1, 0]
    assert faults(read_detection, classes, junctions, 4) == [(None, "no class for node index 2, 4")]
    assert faults(read_detection, classes, save("1 2\n119 1\n2 1\n2 good\n"), 4) == [
        (1, f"class '2' is not in {classes}"),
        (2, "a node index must be from 1 to 4, not 119"),
        (4, "node index 2 has another class on line 3"),
    ]
    assert faults(read_detection, save("1 75\n"), junctions, 4) == [
        (1, "the detection probability must be from 0 to 1, not 75")
    ]


def test_reference_locations_and_sensors(reference):
    nodes = read_nodemap(reference / "net3/Net3.nodemap")
    fixed, infeasible = read_locations(reference / "net3/locations", nodes)
    assert [[nodes[n] for n in at] for at in (fixed, infeasible)] == [
        ["161"],
        ["119", "141", "193", "207", "239"],
    ]
    [placement] = read_sensors(reference / "net3/Net3_ec.sensors", len(nodes))
    assert (placement.id, [nodes[n] for n in placement.sensors]) == (
        23112,
        ["115", "119", "127", "209", "267"],
    )


@pytest.mark.parametrize(
    "text",
    [
        'infeasible ALL\nfeasible 10 010 #note\nfixed "Tank 1" #7 010\nunfixed 010\n',
        'Infeasible *\nFEASIBLE 10, 010\nfixed "Tank 1" #7\n',
        "infeasible;all;\nfeasible;10;010\nfixed;Tank 1;#7\n",
    ],
)
def test_location_rules_apply_in_order(save, text):
    assert read_locations(save(text), NODES) == ((2, 4), (3,))


def test_location_faults(save, faults):
    assert faults(read_locations, save("fix 10\nfixed 11 10 #8\n"), NODES) == [
        (1, "unknown keyword 'fix'"),
        (2, "there is no node '11'"),
        (2, "there is no node '#8'"),
    ]
    assert apply_rules([("fixed", ["*"]), ("infeasible", ["010"])], NODES).locations(5) == (
        (0, 2, 3, 4),
        (1,),
    )
    assert faults(apply_rules, [("fixed", ["9"])], NODES) == [(None, "there is no node '9'")]
    with pytest.warns(InputWarning, match="holds no rules"):
        assert read_locations(save(""), NODES) == ((), ())
    with pytest.warns(InputWarning, match="the node of that name"):
        assert read_locations(save("fixed All"), ("1", "All")) == ((1,), ())


def test_sensor_files(save, faults, tmp_path):
    write_sensors(tmp_path / "s", [SensorRecord(1, (2, 0))], NODES, ["two\nlines"])
    assert (tmp_path / "s").read_text() == '# two\n# lines\n1 2 3 1\n# Sensor junctions: "Tank 1" 10\n'
    assert faults(read_sensors, save("1 2 1\n2 1 119\n3 2 4 4\n4\n"), 5) == [
        (1, "the count of sensors is 2, but 1 follow it"),
        (2, "a node index must be from 1 to 5, not 119"),
        (3, "node index 4 is listed twice"),
        (4, "expected at least 2 fields, found 1"),
    ]


def test_nodemaps(save, faults):
    assert read_nodemap(save("index,id\n2,#7\n1,Tank 1\n")) == ("Tank 1", "#7")
    assert faults(read_nodemap, save("1 a\n1 b\n2 a\n3 c d\n")) == [
        (2, "index 1 is already on line 1"),
        (3, "id 'a' is already on line 1"),
        (4, "expected 2 fields (index, id), found 3"),
    ]
    assert faults(read_nodemap, save("1 a\n3 b\n")) == [(None, "index 2 is missing")]
    with pytest.warns(InputWarning, match="read as Windows-1252"):
        assert read_nodemap(save(b"1 Z\xfcrich")) == ("Zürich",)
