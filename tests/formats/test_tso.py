import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from spotflow.data.incidents import Incidents
from spotflow.data.steps import ReportSteps
from spotflow.errors import InputError
from spotflow.formats.impact.file import read_impacts
from spotflow.formats.tso.file import TsoReader, TsoWriter
from spotflow.formats.tso.header import TsoHeader

INCIDENTS = Incidents.of([[(0, 1, 0.1, 0, 60), (2, 3, 5, 60, 120)], [(1, 0, 2, 0, 60)]])
WATER = [
    (np.array([0, 2]), np.array([[0, 1, 1, 2], [0, 0, 3, 4]], np.float32)),
    (np.array([1]), np.array([[0, 5, 0, 0]], np.float32)),
]
RECORDS = [46, 24]
"""The bytes that each of WATER's incidents takes."""


def make_header(count=4, nodes=("010", "Zürich #1", "T")):
    demand = np.arange(count * 3, dtype=np.float32).reshape(count, 3)
    ends, profile = (np.array([0, 1]), np.array([1, 2])), (np.ones(2), np.ones(2), np.ones(0))
    steps = ReportSteps(
        nodes,
        2,
        *ends,
        np.array([9.5, 0]),
        "GPM",
        60,
        60 * (count - 1),
        7200,
        demand,
        -demand[:, :2],
        profile,
    )
    return TsoHeader(steps, ("P 1", "P2"), np.arange(6.0).reshape(3, 2), demand[:, 1:] / 2)


def write(writer, header, incidents, by_species):
    shape = header.steps.demand.shape[::-1]
    writer.write(header, incidents, (writer.record(at, each, shape) for at, each in enumerate(by_species)))
    return writer.files


def write_tso(path, header, incidents, water):
    return write(TsoWriter(path), header, incidents, ([each] for each in water))


def plain(concentrations):
    return [(nodes.tolist(), values.tolist()) for nodes, values in concentrations]


def read_all(path):
    return plain(TsoReader(path))


@pytest.fixture
def tso(tmp_path):
    return write_tso(tmp_path / "a.tso", make_header(), INCIDENTS, iter(WATER))[0]


def patch(path, at, data):
    old = path.read_bytes()
    at %= len(old)
    path.write_bytes(old[:at] + data + old[at + len(data) :])


@pytest.mark.slow
def test_the_header_survives(tso):
    reader, header = TsoReader(tso, "lps"), make_header()
    np.testing.assert_equal(vars(reader.steps), vars(replace(header.steps, flow_units="LPS")))
    np.testing.assert_equal(vars(reader.header()) | {"steps": 0}, vars(header) | {"steps": 0})
    np.testing.assert_equal(vars(reader.incidents), vars(INCIDENTS))
    assert reader.files == (tso, tso.with_suffix(".sdx"))
    assert plain(reader) == plain(reader.read([1, 0]))[::-1] == plain(WATER)


@pytest.mark.slow
@given(arrays(np.float32, (2, 3, 9), elements=st.sampled_from([0, 1]) | st.floats(0, 2.0**100, width=32)))
def test_concentrations_survive(scratch, dense):
    nodes = np.array([2, 0, 1])
    write_tso(scratch / "a.tso", make_header(9), INCIDENTS, ((nodes, values[nodes]) for values in dense))
    wet = [np.flatnonzero(values.any(axis=1)) for values in dense]
    assert read_all(scratch / "a.tso") == plain((n, values[n]) for n, values in zip(wet, dense, strict=True))


def test_runs_longer_than_14_bits_are_split(tmp_path):
    values = np.zeros((3, 40000), np.float32)
    values[0, -1], values[1], values[2] = 1, 7, np.arange(40000)
    water = [(np.arange(3), values), (np.arange(0), values[:0])]
    write_tso(tmp_path / "a.tso", make_header(40000), INCIDENTS, water)
    assert read_all(tmp_path / "a.tso") == plain(water)


@pytest.mark.parametrize(
    ("header", "incidents", "values", "cause"),
    [
        (make_header(nodes=("a", "b", "é" * 32)), INCIDENTS, np.ones(4), "cannot hold the id"),
        (make_header(), INCIDENTS, np.full(4, 1e39), "32-bit floats cannot hold"),
        (make_header(), replace(INCIDENTS, strength=np.full(3, 1e39)), np.ones(4), "holds strengths from"),
        (make_header(140000), INCIDENTS, np.arange(140000) // 2, "65,535 runs"),
    ],
)
def test_what_a_tso_cannot_hold_is_refused_and_nothing_is_left(tmp_path, header, incidents, values, cause):
    with pytest.raises(InputError, match=cause):
        write_tso(tmp_path / "a.tso", header, incidents, [(np.array([0]), values[None])] * 2)
    assert not list(tmp_path.iterdir())


def test_too_few_incidents_leave_nothing(tmp_path):
    with pytest.raises(ValueError, match="shorter"):
        write_tso(tmp_path / "a.tso", make_header(), INCIDENTS, WATER[:1])
    assert not list(tmp_path.iterdir())


def test_versions_9_and_10(tso):
    data = tso.read_bytes()
    data = data[:84] + data[88:]  # no clock time
    profiles = struct.pack("<iffiffi", 2, 1, 1, 2, 1, 1, 0)
    for version, content in ((10, data), (9, data.replace(profiles, b""))):
        tso.write_bytes(bytes([0xFF, version]) + content[2:])
        reader = TsoReader(tso)
        assert (reader.steps.clock, reader.steps.demand_profile is None) == (0, version == 9)
        assert plain(reader) == plain(WATER)


def test_ids_may_be_padded_with_spaces_and_be_in_a_code_page(tso):
    patch(tso, 92, b"010   \0junk")
    patch(tso, 92 + 64, b"Z\xfcrich\0")
    assert TsoReader(tso).steps.nodes == ("010", "Zürich", "T")


def test_part_files_and_an_upper_case_index(tso, tmp_path):
    data, sdx = tso.read_bytes(), tso.with_suffix(".sdx")
    first = len(data) - sum(RECORDS)
    tso.write_bytes(data[: first - 4] + struct.pack("<i2si2si", 2, b"p0", 2, b"P1", 0))
    (tmp_path / "p1").write_bytes(data[first : -RECORDS[1]])
    (tmp_path / "p0").write_bytes(data[-RECORDS[1] :])
    patch(sdx, 4, struct.pack("<iq", 1, 0))
    patch(sdx, 72 + 4, struct.pack("<iq", 0, 0))
    index = sdx.read_bytes()
    sdx.unlink()
    (tmp_path / "a.SDX").write_bytes(index[72:] + index[:72])
    reader = TsoReader(tso)
    assert plain(reader) == plain(WATER)
    np.testing.assert_equal(vars(reader.incidents), vars(INCIDENTS))
    assert [path.name.lower() for path in reader.files] == ["a.tso", "a.sdx", "p0", "p1"]


@pytest.mark.parametrize("suffix", [".tso", ".sdx"])
def test_a_cut_at_any_byte_is_caught_on_opening(tso, suffix):
    path = tso.with_suffix(suffix)
    data = path.read_bytes()
    for size in range(1, len(data)):
        path.write_bytes(data[:size])
        with pytest.raises(InputError, match=r"at byte \d+"):
            TsoReader(tso)


@pytest.mark.parametrize(
    ("at", "data", "message"),
    [
        (0, b"[", "at byte 0: this is not a TSO file"),
        (1, b"\x08", "at byte 1: TSO version 8"),
        (2, b"\x02", "at byte 2: storage method 2"),
        (32, struct.pack("<i", 2**31 - 1), "at byte 32: the header's 2,147,483,647 nodes"),
        (36, struct.pack("<i", -1), "at byte 36: the count of links must be at least 0"),
        (48, b"\x02", "at byte 48: the file holds 2 species"),
        (64, b"\x02", "at byte 64: the quality code is 2"),
        (76, b"\x3c", "at byte 76: reporting starts at 60 s"),
        (80, b"\x1e", "at byte 80: 4 steps of 30 s do not span"),
        (-24, b"\x05", "incident 6 lies where a.sdx has incident 2"),
        (-20, struct.pack("<i", 2**30), "incident 2 claims 1,073,741,824 contaminated nodes"),
        (-16, b"\x04", "not from 1 to 3"),
        (-10, b"\xff\x3f", "the runs of incident 2 do not fit"),
        (-10, b"\x01\xc0", "the runs of incident 2 do not fit"),
        (-6, struct.pack("<f", np.nan), "not a finite number"),
    ],
)
def test_damage_is_named(tso, at, data, message):
    patch(tso, at, data)
    with pytest.raises(InputError, match=message):
        read_all(tso)


@pytest.mark.parametrize("suffix", [".tso", ".sdx"])
def test_a_wrong_byte_anywhere_gives_data_or_an_input_error(tso, suffix):
    path = tso.with_suffix(suffix)
    data, refused = path.read_bytes(), 0
    for at in range(len(data)):
        path.write_bytes(data[:at] + b"\x7f" + data[at + 1 :])
        try:
            assert len(read_all(tso)) == 2
        except InputError:
            refused += 1
    assert refused > 40


def test_a_missing_index_or_unknown_units(tso):
    with pytest.raises(InputError, match="unknown flow units 'gallons'"):
        TsoReader(tso, "gallons")
    tso.with_suffix(".sdx").unlink()
    with pytest.raises(InputError, match=r"a\.sdx: no such file"):
        TsoReader(tso)


def test_the_reference_tso_holds_the_witnesses_of_its_impact_files(reference):
    folder = reference / "net3-tso"
    reader = TsoReader(folder / "bio.tso")
    table = read_impacts({"ec": folder / "TestNet3_ec.impact"}, folder / "TestNet3.nodemap")
    assert (reader.steps.nodes, len(reader), reader.incidents.strength[0]) == (table.nodes, 59, 1.45e10)
    for incident, (nodes, values) in enumerate(reader):
        first = dict(
            zip(nodes.tolist(), reader.steps.ends[(values > 0).argmax(axis=1)].tolist(), strict=True)
        )
        first[int(reader.incidents.node[incident])] = 0
        rows = table.select_incidents(np.array([incident]))
        assert first == dict(zip(rows.witness.tolist(), rows.seconds.tolist(), strict=True))


def test_the_reference_tso_comes_back_byte_for_byte(reference, tmp_path):
    path = reference / "net3-tso/bio.tso"
    reader = TsoReader(path)
    write_tso(tmp_path / "a.tso", reader.header(), reader.incidents, reader)
    written = (tmp_path / "a.tso").read_bytes()
    assert written[2:84] + written[88:] == path.read_bytes()[2:]  # but for the version and its clock time
