"""Files that do not belong together are named with their cause, and no output is touched."""

import struct
from pathlib import Path

import pytest

READERS = (
    "sp --network=toy --objective=mc --ub=ns,1",
    "evalsensor --nodemap=toy.nodemap b.sensors toy_mc.impact",
    "scenarioAggr toy_mc.impact",
    "filter_impacts --num=2 toy_mc.impact out.impact",
)
PAIRED = (
    "sp --network=toy --objective=mc --ub=ns,1 --ub=ec,90",
    "sp --network=toy --objective=mc --ub=ns,1 --eval-all",
    "evalsensor b.sensors toy_mc.impact toy_ec.impact",
)
CONVERT = "tso2Impact --mc --ec line line.tso"


@pytest.fixture(autouse=True)
def _earlier_outputs(save):
    for name in ("toy.sensors", "out.impact", "aggrtoy_mc.impact", "line_mc.impact"):
        save(name, "from an earlier run\n")


@pytest.mark.parametrize("command", READERS)
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 -1 60 40\n", "", "toy_mc.impact:8: incident 2 does not end with a row for node -1"),
        ("4 -1 60 100\n", "", "toy_mc.impact:13: incident 4 does not end with a row for node -1"),
        ("2 3 10 30", "2 4 10 30", "toy_mc.impact:8: node index 4 is not a whole number from 1 to 3"),
        ("2 3 10 30", "2 3 10 nan", "toy_mc.impact:8: the impact is not a finite number"),
    ],
)
def test_a_damaged_impact_file(toy, save, refuses, command, old, new, message):
    save("toy_mc.impact", toy.replace(old, new))
    refuses(command, message)


@pytest.mark.parametrize("command", READERS)
def test_a_response_time_that_the_file_lacks(toy, refuses, command):
    refuses(f"{command} -r 30", "toy_mc.impact:2: no impacts for a response time of 30 min", "for 0 min")


@pytest.mark.parametrize("command", PAIRED)
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4 1 0 100\n4 2 10 100\n4 -1 60 100\n", "", "there are 3 incidents here, but 4 in toy_mc.impact"),
        ("3 -1 60", "3 -1 90", "incident 3 ends at 90 min here, but at 60 min in toy_mc.impact"),
        ("3\n1 0\n", "4\n1 0\n", "this file is for 4 nodes, but toy_mc.impact is for 3"),
    ],
)
def test_impact_files_of_different_incidents(toy, save, refuses, command, old, new, message):
    save("toy_ec.impact", toy.replace(old, new))
    refuses(command, f"toy_ec.impact: {message}")


@pytest.mark.parametrize("command", READERS[:2])
def test_a_nodemap_of_another_size(toy, save, refuses, command):
    save("toy.nodemap", "1 A\n2 B\n")
    refuses(command, "toy.nodemap: the nodemap has 2 nodes, but toy_mc.impact is for 3")


@pytest.mark.parametrize(
    ("command", "text", "message"),
    [
        ("evalsensor other toy_mc.impact", "1 1 4\n", "other:1:"),
        (f"{READERS[1]} --incident-weights=other", "1 1\n5 1\n", "other:2:"),
        (f"{READERS[1]} --costs=other", "A 1\nD 1\n", "other:2:"),
        (f"{READERS[0]} --costs-indices=other", "1 1\n4 1\n", "other:2:"),
        (f"{READERS[0]} --sensor-locations=other", "fixed 2\n", "other:1:"),
    ],
)
def test_an_input_for_another_network(toy, save, refuses, command, text, message):
    save("other", text)
    refuses(command, message)


def test_a_wrong_count_of_events(toy, refuses):
    refuses("scenarioAggr --numEvents=3 toy_mc.impact", "--numEvents is 3, but the file holds 4 incidents")


@pytest.mark.parametrize(("kept", "cause"), [(-10, "ends inside incident 3"), (200, "but the file has 200")])
def test_a_truncated_tso(line_tso, refuses, kept, cause):
    line_tso.write_bytes(line_tso.read_bytes()[:kept])
    refuses(CONVERT, "line.tso", "byte", cause)


@pytest.mark.parametrize("offset", [32, 36, 52])
def test_a_count_that_the_tso_could_not_hold(line_tso, refuses, offset):
    data = bytearray(line_tso.read_bytes())
    struct.pack_into("<i", data, offset, 2_000_000_000)
    line_tso.write_bytes(data)
    refuses(CONVERT, "line.tso", "byte 32", "2,000,000,000")


def test_damage_that_shows_only_in_the_last_incident(line_tso, refuses):
    data = bytearray(line_tso.read_bytes())
    *_, start, _, _ = struct.unpack_from("<iiqii", Path("line.sdx").read_bytes(), 2 * 48)
    struct.pack_into("<i", data, start + 8, 99)
    line_tso.write_bytes(data)
    refuses(CONVERT, "line.tso", "incident 3 has a node index")


def test_the_sdx_of_another_tso_or_none(line_tso, save, run, refuses):
    save("one.tsg", "A MASS 600 0 3600\n")
    run("tevasim --engine linear --tsg one.tsg --tso one.tso line.inp one.out")
    Path("one.sdx").replace("line.sdx")
    refuses(CONVERT, "line.tso", "bytes follow the last incident that line.sdx lists")
    refuses("tso2Impact --mc one one.tso", "one.sdx: no such file")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("C ", "D ", "node index 3 is 'D' here, but 'C' in line.tso"),
        ("[PIPES]\n", "Q 90\n[PIPES]\nP4 Q C 9 9 100\n", "this file has 5 nodes, but line.tso has 4"),
        ("LPS", "GPM", "flows are in GPM here, but LPS in line.tso"),
    ],
)
def test_tso_files_of_different_networks(line, line_tso, save, run, refuses, old, new, message):
    save("other.inp", line.replace(old, new))
    run("tevasim --engine linear --tsg line.tsg --tso other.tso other.inp other.out")
    refuses(f"{CONVERT} other.tso", f"other.tso: {message}")


@pytest.mark.parametrize(
    ("flag", "text", "message"),
    [
        ("tsg", "A MASS 1 0 60\nZ MASS 1 0 60\n", "list:2: the network has no node 'Z'"),
        ("tsg", "A MASS 1 21600 30000\n", "list:1: a source starts at 6:00"),
        ("tsi", "A 1 1 1 0 60\nB 1 1 1 21600 30000\n", "list: in incident 2, a source starts at 6:00"),
    ],
)
def test_incidents_for_another_network(line, save, refuses, flag, text, message):
    save("list", text)
    refuses(f"tevasim --{flag} list --tso line.tso line.inp line.out", message)


def test_other_witnesses_are_no_mismatch(toy, save, run):
    save("toy_ec.impact", toy.replace("1 2 10 10\n", "").replace("3 3 0 0", "3 2 5 4"))
    ran = run("evalsensor b.sensors toy_mc.impact toy_ec.impact")
    assert ran.numbers("Mean impact") == [32.5, 51]
    assert "the witnesses in toy_ec.impact differ from those in toy_mc.impact" in ran.err
    assert run("sp -n toy --objective=mc --ub=ns,1 --ub=ec,45").all("Sensor junctions") == ["A"]
