"""evalsensor's layouts, and the two commands that rewrite an impact file."""

from pathlib import Path

import pytest

from spotflow.formats.impact.file import read_impacts

RULE = "-" * 78
LABELLED = f"""{RULE}
Sensor placement id:        7
Number of sensors:          2
Total cost:                 1500.5
Sensor node IDs:            3 2
Sensor junctions:           C B

Impact File:                toy_mc.impact
Number of events:           4
Min impact:                 0.0000
Mean impact:                27.5000
Lower quartile impact:      0.0000
Median impact:              0.0000
Upper quartile impact:      10.0000
Value at Risk (VaR) (  5%): 100.0000
TCE                 (  5%): 100.0000
Max impact:                 100.0000
{RULE}
Greedy ordering of sensors: toy_mc.impact
{RULE}
-1\t65.0000
2\t32.5000
3\t27.5000
"""
TABLES = """Sensor ID|Num Sensors|Sensor Placements
1|1|A
2|2|B|C
Sensor ID|Num Sensors|Cost|ImpactFile|Num Events|Min|Mean|Lower Quartile|Median|Upper Quartile|VaR|TCE|Max
1|1|0|m|4|0|40|0|20|40|100|100|100
2|2|0|m|4|0|27.5|0|0|10|100|100|100
1|1|1|1||2|2|2|2
m|m|m|m||m|m|m|m
4|4|4|4||4|4|4|4
{0}||{0}
1|1|A|0||1|2|B|10
2|-1||40||2|2|B|0
3|-1||20||3|3|C|0
4|1|A|100||4|2|B|100
""".format("Event ID|Witness Location Index|Witness Location ID|Impact")
TWO_TIMES = "2\n2 30 0\n1 1 0 5 1\n1 -1 60 9 9\n"


def undetected(name):
    return read_impacts({"m": Path(name)}).undetected["m"].tolist()


def test_the_labelled_layout(toy, save, run):
    save("two.sensors", "7 2 3 2\n")
    save("costs", "B 1000\nC 500.5\n")
    assert run("evalsensor --nodemap toy.nodemap --costs costs two.sensors toy_mc.impact").out == LABELLED


def test_the_spreadsheet_layout(toy, save, run):
    save("two.sensors", "1 1 1\n2 2 2 3\n")
    save("m", toy)
    assert run("evalsensor --nodemap toy.nodemap --format=xls two.sensors m").out == TABLES.replace("|", "\t")


def test_ids_stay_text(toy, save, run):
    save("toy.nodemap", '1 =1+1\n2 "Tank 1"\n3 \x1b[2J\n')
    save("all.sensors", "1 3 1 2 3\n")
    command = "evalsensor --nodemap toy.nodemap all.sensors toy_mc.impact"
    assert run(command).all("Sensor junctions") == ['=1+1 "Tank 1" \\x1b[2J']
    assert "1\t3\t'=1+1\tTank 1\t\\x1b[2J\n" in run(f"{command} --format xls").out


def test_no_sensors_and_no_nodemap(toy, run):
    ran = run("evalsensor --gamma 0.375 none toy_mc.impact")
    assert ran.all("Number of sensors") == ["0"] and ran.numbers("Mean impact") == [65]
    assert "junctions" not in ran.out and "(37.5%)" in ran.out


def test_several_placements_are_ordered_on_request(toy, save, run):
    save("two.sensors", "1 1 1\n2 1 3\n")
    ran = run("evalsensor two.sensors toy_mc.impact")
    assert ran.numbers("Mean impact") == [40, 45] and not ran.orderings
    assert run("evalsensor --compute-greedy-ranking two.sensors toy_mc.impact").orderings == [
        "1 40.0000",
        "3 45.0000",
    ]


def test_weights_apply_to_the_statistics_and_the_ordering(toy, save, run):
    save("weights", "1 1\n3 3\n")
    ran = run("evalsensor --incident-weights weights b.sensors toy_mc.impact")
    assert ran.out.startswith("# Using weights file: weights\n")
    assert ran.numbers("Mean impact") == [17.5] and ran.out.endswith("-1\t40.0000\n2\t17.5000\n")


def test_which_response_time_is_used(save, run):
    save("a.sensors", "1 1 1\n")
    save("both", TWO_TIMES)
    save("slow", "2\n1 30\n1 1 0 5\n1 -1 60 9\n")
    assert run("evalsensor a.sensors both").numbers("Mean impact") == [1]
    assert run("evalsensor --responseTime=30 a.sensors both slow").numbers("Mean impact") == [5, 5]
    ran = run("evalsensor a.sensors slow")
    assert ran.numbers("Mean impact") == [5] and "response time of 30 min" in ran.err


def test_aggregation_averages_and_always_writes_weights(toy, save, run):
    Path("in").mkdir()
    save("in/x.impact", toy.replace("3\n1 0\n", "3\n1 15\n"))
    run("scenarioAggr in/x.impact")
    merged = "3\n1 15\n1 1 0 50\n1 2 10 55\n1 3 20 75\n1 -1 60 100\n2 2 0 0\n"
    assert Path("in/aggrx.impact").read_text().startswith(merged)
    assert Path("in/aggrx.impact.prob").read_text().split() == ["1", "0.5", "2", "0.25", "3", "0.25"]
    save("both", TWO_TIMES)
    assert "only the response time of 0 min is kept" in run("scenarioAggr --out one both").err
    assert Path("one").read_text() == "2\n1 0\n1 1 0 1\n1 -1 60 9\n"
    assert Path("one.prob").read_text().split() == ["1", "1"]


@pytest.mark.parametrize(
    ("flags", "kept"),
    [
        ("--num 3", [100, 40, 100]),
        ("--percent 50", [100, 100]),
        ("--percent 1", [100]),
        ("--threshold 40", [100, 40, 100]),
        ("--num 2 --rescale", [2.004321374] * 2),
        ("--round", [2, 2, 1, 2]),
    ],
)
def test_filtering(toy, run, flags, kept):
    run(f"filter_impacts {flags} toy_mc.impact out")
    assert undetected("out") == kept


def test_filtering_keeps_the_weights(toy, save, run, refuses):
    save("toy_mc.impact.prob", "2 2\n4 4\n")
    run("filter_impacts --num 3 toy_mc.impact out")
    assert read_impacts({"m": Path("out")}).weights.tolist() == [0, 2, 4]
    refuses("filter_impacts --num 1 toy_mc.impact out", "weighs 0")


def test_filtering_when_the_undetected_impacts_are_equal(save, run):
    for name in ("x_dec.impact", "x.impact"):
        save(name, "1\n1 0\n1 1 0 5\n1 -1 60 0\n2 1 0 8\n2 -1 60 0\n")
    assert not run("filter_impacts --num 1 x_dec.impact out").err and "1 1 0 8" in Path("out").read_text()
    assert "the first ones were kept" in run("filter_impacts --num 1 x.impact out").err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("evalsensor --costs x b.sensors toy_mc.impact", "needs --nodemap"),
        ("evalsensor --scs x b.sensors toy_mc.impact", "must be given together"),
        ("evalsensor --format xml b.sensors toy_mc.impact", "'xml' is not one of"),
        ("evalsensor toy_mc.impact b.sensors", "b.sensors"),
        ("scenarioAggr --out toy_mc.impact toy_mc.impact", "also an input"),
        ("filter_impacts toy_mc.impact out", "--percent"),
        ("filter_impacts --num 1 --percent 5 toy_mc.impact out", "only one of"),
        ("filter_impacts --threshold 101 toy_mc.impact out", "no incident passes"),
        ("filter_impacts --num 1 toy_mc.impact ./toy_mc.impact", "also an input"),
    ],
)
def test_bad_command_lines(toy, refuses, command, message):
    refuses(command, message)
