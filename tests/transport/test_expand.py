import pytest

from spotflow.data.incidents import IncidentRule, SourceType
from spotflow.errors import InputError
from spotflow.network.inp import Inp
from spotflow.network.load import load_network
from spotflow.transport.expand import expand
from tests.transport.models import HOUR, street, town


def load(text):
    return load_network(Inp.parse(text, "model.inp"))


def rule(*sources, start=0, line=None):
    return IncidentRule(tuple(tuple(s.split()) for s in sources), SourceType.MASS, 5, start, start + 60, line)


def names(network, *rules):
    incidents = expand(rules, network)
    bounds = zip(incidents.indptr, incidents.indptr[1:], strict=False)
    return ["+".join(network.nodes[node] for node in incidents.node[a:b]) for a, b in bounds]


def test_keywords():
    network, with_demand = load(town()), ["A", "B", "C", "D", "E", "F", "well", "end"]
    assert names(network, rule("NZD")) == with_demand
    assert names(network, rule("all")) == ["in", *with_demand]


def test_order_is_by_rule_and_then_by_node():
    network = load(town())
    assert names(network, rule("T C A C"), rule("R")) == ["A", "C", "T", "R"]
    incidents = expand([rule("A B", start=HOUR), rule("A")], network)
    assert incidents.start.tolist() == [3600, 3600, 0]
    assert incidents.stop.tolist() == [3660, 3660, 60]
    assert incidents.strength.tolist() == [5] * 3 and incidents.type.tolist() == [SourceType.MASS] * 3


def test_simultaneous_sources_multiply_and_a_repeated_node_injects_once():
    assert names(load(street()), rule("NZD", "NZD", "R")) == ["A+R", "A+B+R", "B+A+R", "B+R"]


def test_a_node_named_like_a_keyword():
    network = load(street().replace("\nB 0", "\nall 0").replace("A B", "A all"))
    assert names(network, rule("all")) == ["all"]
    assert names(network, rule("ALL")) == ["A", "all"]


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ("[DEMANDS]\nA 0\nA 3", ["A", "B"]),
        ("[DEMANDS]\nA 3\nA -3", ["B"]),
        ("[DEMANDS]\nA 3 never\n[PATTERNS]\nnever 0 0", ["B"]),
        ("[DEMANDS]\nA 3 later\n[PATTERNS]\nlater 0 0 0 0 0 1", ["A", "B"]),  # after the simulation's end
        ("[DEMANDS]\nA 3\n[PATTERNS]\n1 0", []),  # the default pattern
    ],
)
def test_nzd_is_judged_over_all_categories_and_the_whole_pattern(extra, expected):
    network = load(street(extra))
    assert [node for node, has in zip(network.nodes, network.has_demand, strict=True) if has] == expected


def test_all_faults_come_at_once_with_their_lines():
    with pytest.raises(InputError) as caught:
        expand([rule("wel", line=3), rule("A", start=30 * HOUR, line=4)], load(town()), "a.tsg")
    assert str(caught.value).splitlines() == [
        "a.tsg:3: the network has no node 'wel'",
        "    Did you mean 'well'?",
        "a.tsg:4: a source starts at 30:00, but the simulation ends at 30:00",
        "    Start it earlier, or lengthen the duration.",
    ]


def test_nzd_without_demand():
    with pytest.raises(InputError, match="NZD stands for no node"):
        expand([rule("NZD")], load(street(demands=(0, 0))))


def test_too_many_incidents_are_refused_before_they_are_made():
    with pytest.raises(InputError, match="there are 3,486,784,401 incidents"):
        expand([rule(*["ALL"] * 10)], load(town()))
