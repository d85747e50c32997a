import textwrap

import pytest

from tests.kit import HEALTH, cli, network_text, write_study


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(tmp_path, changes, *arguments):
    return cli("validate", write_study(tmp_path, changes).name, *arguments, status=2)


def test_every_fault_comes_at_once_with_its_line(tmp_path):
    (tmp_path / "s.yaml").write_text(
        textwrap.dedent("""\
        spotflow: 1
        network: {builtin: Net1, duration: 24h, report_stp: 5min}
        ensembles:
          a:
            incidents:
              - nodes: [010, NO]
                strength: lots
                start: 30h
                duration: 2
            weight: 1
            weight: 2
          b: {tsg: absent.tsg}
        placements:
          base: {objective: ec_wrost}
        """)
    )
    assert cli("run", "s.yaml", status=2) == textwrap.dedent("""\
        error: s.yaml:2:41: unknown key 'report_stp' in network
            | network: {builtin: Net1, duration: 24h, report_stp: 5min}
            Did you mean 'report_step'?
        s.yaml:6:17: the network has no node '010'
            | - nodes: [010, NO]
            Did you mean '10'? Ids are compared as text.
        s.yaml:6:22: the network has no node 'NO'
            | - nodes: [010, NO]
        s.yaml:7:19: ensembles.a.incidents.0.strength must be a number, not 'lots'
            | strength: lots
        s.yaml:8:16: a source starts at 30:00, but the simulation ends at 24:00
            | start: 30h
            Start it earlier, or lengthen the duration.
        s.yaml:9:19: ensembles.a.incidents.0.duration must be a time, not '2'
            | duration: 2
            Write a number with a unit (s, min, h or d), or "H:MM".
        s.yaml:11:5: the key 'weight' is repeated
            | weight: 2
            It is also on line 10. Keep one.
        s.yaml:12:12: there is no file 'absent.tsg'
            | b: {tsg: absent.tsg}
            Paths count from the study file's folder.
        s.yaml:14:21: placements.base.objective: 'ec_wrost' is not something to minimise or bound
            | base: {objective: ec_wrost}
            Did you mean 'ec_worst'?
        """)
    assert [path.name for path in tmp_path.iterdir()] == ["s.yaml"]


ENTRY, BASE = "ensembles.daily.incidents.0", "placements.base"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spotflow": 2}, "reads format version 1, not '2'"),
        ({"spotflow": None}, "Start the study with the line 'spotflow: 1'"),
        ({"network": None}, "no network to simulate"),
        ({"ensembles": None}, "the study has no incidents"),
        ({"network.file": "x.inp"}, "has both 'builtin' and 'file'"),
        ({"network.builtin": "Net33"}, "Did you mean 'Net3'?"),
        ({"network.builtin": "ky4", "network.duration": None}, "Set 'duration:' under 'network:'"),
        ({"network.report_step": "0s"}, "network.report_step must be above 0"),
        ({"network.quality_step": "0.5s"}, "a whole number of seconds"),
        ({f"{ENTRY}.together": ["10"]}, "has both 'nodes' and 'together'"),
        ({f"{ENTRY}.nodes": None}, "needs one of nodes, together"),
        ({f"{ENTRY}.nodes": ["10", "10"]}, "lists '10' twice"),
        ({f"{ENTRY}.start": ["1h", "60min"]}, "lists '60min' twice"),
        ({f"{ENTRY}.start": {"from": "2h", "to": "1h", "every": "1h"}}, "ends before it begins"),
        ({f"{ENTRY}.start": {"from": "0h", "to": "24h", "every": "1h"}}, "starts at 24:00"),
        ({f"{ENTRY}.strength": float("nan")}, "must be a number"),
        ({"ensembles.daily.weight": 0}, "every ensemble has weight 0"),
        ({"ensembles.daily.flow_units": "LPS"}, "applies only with 'tso'"),
        ({"impacts.measures": ["pe"]}, "pe needs a health model"),
        (
            {
                "impacts.measures": ["pk"],
                "ensembles.daily.health": HEALTH,
                "ensembles.daily.health.fatality_rate": None,
            },
            "pk needs a fatality rate",
        ),
        ({"impacts.nodemap": "x"}, "applies only with 'files'"),
        ({f"{BASE}.objective": None}, "placements.base needs 'objective'"),
        ({f"{BASE}.objective": "dec"}, "least with no sensors at all"),
        ({f"{BASE}.objective": "cost"}, "no costs are given"),
        ({f"{BASE}.bounds": {"ns": 2.5}}, "a whole number of sensors"),
        ({f"{BASE}.bounds": {"mc": 1, "mc_mean": 2}}, "mc_mean is bounded twice"),
        (
            {f"{BASE}.locations": {"fixed": ["10", "11", "12"]}},
            "3 sensors are fixed, but the bound on ns is 2",
        ),
        ({f"{BASE}.locations": {"fixed": "10", "infeasible": "10"}}, "'10' is both infeasible and fixed"),
        (
            {f"{BASE}.imperfect": 0.5, f"{BASE}.objective": "ec_tce"},
            "mip solver cannot handle ec_tce with imperf",
        ),
        ({f"{BASE}.imperfect": {"10": 0.5}}, "has no probability for node '11' and 9 more"),
        ({f"{BASE}.costs": {"1O": 5}}, "there is no node '1O'"),
        ({f"{BASE}.weights": [1, 2]}, "lists 2 weights, but there are 16 incidents"),
        ({f"{BASE}.weights": {1: 1, "01": 2}}, "two values for '01'"),
        ({f"{BASE}.weights": {17: 1}}, "there is no incident '17'"),
        ({f"{BASE}.pareto": {"objectives": ["mc", "td"]}}, "the objective must be one of its two"),
        ({"placements.BASE": {"objective": "mc"}}, "would both be written as 'BASE'"),
        ({f"{BASE}.bounds.ns": [1], "placements.base-ns1": {"objective": "mc"}}, "would both be written"),
        ({"evaluations.old": {"sensors": ["10"], "seed": 1}}, "unknown key 'seed' in evaluations.old"),
        ({"variants.v": {"impacts.response_time": "soon"}}, "not 'soon' (in variant 'v')"),
        ({"variants.v": {"variants.w": {}}}, "a variant cannot change 'variants.w'"),
    ],
)
def test_a_fault_is_named_once(tmp_path, changes, message):
    output = refusal(tmp_path, changes)
    assert message in output
    assert output.count("study.yaml:") == 1, output


@pytest.mark.parametrize("name", ["../up", "/tmp/x", "a\\b", "..", "a\nb", "x" * 300, "\N{SNOWMAN}" * 99])
@pytest.mark.parametrize("section", ["name", "placements", "variants", "ensembles"])
def test_a_name_cannot_leave_the_output_folder(tmp_path, section, name):
    bodies = {"placements": {"objective": "ec"}, "variants": {}, "ensembles": {"tsg": "a.tsg"}}
    (tmp_path / "a.tsg").write_text("10 MASS 1 0 3600\n")
    assert "file name" in refusal(tmp_path, {section: {name: bodies[section]} if section in bodies else name})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"network.builtin": "Net6", f"{ENTRY}.nodes": None, f"{ENTRY}.together": ["ALL"] * 3},
            "the limit is 20,000,000",
        ),
        (
            {"network.duration": "1000d", f"{ENTRY}.start": {"from": "0s", "to": "999d", "every": "1s"}},
            "limit is 100,000",
        ),
        ({f"{BASE}.bounds": {"ns": list(range(100)), "mc": list(range(100))}}, "asks for 10,000 solves"),
        ({"network.builtin": "Net6", "network.duration": "3000d"}, "72,000 report steps at 3,356 nodes"),
        ({"network.duration": "1e30d"}, "the limit is 10 years"),
        ({"variants": {f"v{n}": {} for n in range(201)}}, "201 variants"),
    ],
)
def test_limits(tmp_path, changes, message):
    assert message in refusal(tmp_path, changes)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOMB, "s.yaml:7:15: the study holds more than 500,000 values"),
        ("a: &a [*a]\n", "no complete value has the anchor &a"),
        ("a: " + "[" * 900 + "]" * 900, "nested more than 40 levels"),
        ("# " + "x" * 10_000_000, "larger than 10,000,000 bytes"),
        ("spotflow: 1\nnetwork: [a\nimpacts: {}\n", "s.yaml:3:8: not valid YAML"),
        ("spotflow: !!python/object/apply:os.getcwd []\n", "a study takes no YAML tag"),
        ("spotflow: 1\n---\nspotflow: 1\n", "a second YAML document"),
        ("spotflow: 1\nname: \x07\n", "s.yaml:2: not valid YAML"),
        ("# nothing\n", "the file is empty"),
        ("[JUNCTIONS]\n", "this is not a study"),
    ],
    ids=range(10),
)
def test_text_that_is_no_study(tmp_path, text, message):
    (tmp_path / "s.yaml").write_text(text)
    assert message in cli("validate", "s.yaml", status=2)


def test_faults_in_other_files_have_their_own_lines(tmp_path):
    (tmp_path / "a.tsg").write_text("10 MASS 1 0 3600\n99 MASS 1 0 3600\n10 MASS 1 90000 93600\n")
    (tmp_path / "costs.csv").write_text("node,cost\n10,cheap\n")
    (tmp_path / "town.inp").write_text(network_text())
    changes = {
        "network": {"file": "town.inp"},
        "ensembles.daily": {"tsg": "a.tsg"},
        f"{BASE}.costs": "costs.csv",
    }
    output = refusal(tmp_path, changes)
    assert "a.tsg:2: the network has no node '99'" in output
    assert "a.tsg:3: a source starts at 25:00" in output
    assert "costs.csv:2:" in output


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("seed", "--set seed: expected KEY=VALUE"),
        ("impacts.respons_time=1h", "--set impacts.respons_time=1h: unknown key 'respons_time' in impacts"),
        ("ensembles.daily.incidents.3.strength=1", "must be a position from 0 to 0"),
        ("network.duration.x=1", "'24h' has no key 'x'"),
        ("placements.base.gap=null", "the study has no such key"),
    ],
)
def test_a_bad_setting(tmp_path, setting, message):
    assert message in refusal(tmp_path, {}, "--set", setting)


def test_impact_files_that_do_not_belong_together(tmp_path):
    (tmp_path / "a.impact").write_text("2\n1 0\n1 1 0 0\n1 -1 60 5\n")
    (tmp_path / "b.impact").write_text("2\n1 0\n1 2 0 0\n1 -1 90 5\n")
    (tmp_path / "c.impact").write_text("2\n1 5\n1 1 0 0\n1 -1 60 5\n")
    (tmp_path / "a.nodemap").write_text("1 A\n2 B\n3 C\n")
    files = {"network": None, "ensembles": None, "impacts": {"files": {"ec": "a.impact"}}}
    for changes, message in [
        ({"impacts.files.mc": "b.impact"}, "incident 1 ends at 90 min here, but at 60 min"),
        ({"impacts.files.mc": "c.impact"}, "a response time of 5 min, not 0 min like a.impact"),
        ({"impacts.nodemap": "a.nodemap"}, "the nodemap has 3 nodes, but the impact files have 2"),
        ({"impacts.response_time": "1h"}, "a response time of 0 min, not 60 min"),
        ({f"{BASE}.objective": "mc"}, "there is no impact file for mc"),
        ({"network": {"builtin": "Net1", "duration": "1h"}}, "network.duration has no effect"),
    ]:
        assert message in refusal(tmp_path, files | changes)
