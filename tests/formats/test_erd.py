import lzma
import shutil
import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from spotflow.errors import InputError
from spotflow.formats.archive import open_archive
from spotflow.formats.erd.header import StoredSpecies
from spotflow.formats.erd.writer import ErdWriter
from tests.formats.test_tso import INCIDENTS, WATER, make_header, patch, plain, write, write_tso

KINDS = [(compression, version) for compression in ("lzma", "rle") for version in (12, 13)]
PARTS = ["header", "index", "hydraulics", "quality"]
SPECIES = [
    StoredSpecies("gone", kept=False),
    StoredSpecies("film", wall=True),
    StoredSpecies("A"),
    StoredSpecies("B"),
]
FILM = (np.array([1]), np.array([[0, 9, 9, 9]], np.float32))


def database(folder, compression="lzma", version=12, header=None, water=WATER):
    writer = ErdWriter(folder / "a", compression, version)
    return write(writer, header or make_header(), INCIDENTS, ([each] for each in water))


def several(folder, compression):
    """B is A's incidents the other way round."""
    incidents = replace(INCIDENTS, species=np.array([2, 3, 0]))
    water = zip([FILM, (FILM[0][:0], FILM[1][:0])], WATER, WATER[::-1], strict=True)
    return write(ErdWriter(folder / "a.erd", compression, species=SPECIES), make_header(), incidents, water)


@pytest.mark.parametrize(("compression", "version"), KINDS)
def test_all_of_it_survives(tmp_path, compression, version):
    files, header = database(tmp_path, compression, version), make_header()
    reader = open_archive(files[0])
    assert [path.name for path in files] == ["a.erd", "a.index.erd", "a-1.hyd.erd", "a-1.qual.erd"]
    assert (reader.files, reader.version, reader.link_ids) == (files, version, header.link_ids)
    assert (reader.species, reader.records_units) == (None, False)
    np.testing.assert_equal(vars(reader.steps), vars(header.steps))
    np.testing.assert_equal(reader.coordinates, header.coordinates)
    np.testing.assert_equal(vars(reader.incidents), vars(INCIDENTS))
    assert plain(reader) == plain(reader.read([1, 0]))[::-1] == plain(WATER)


@pytest.mark.slow
@given(
    arrays(np.float32, (2, 3, 9), elements=st.sampled_from([0, 1]) | st.floats(0, 2.0**100, width=32)),
    st.sampled_from(["lzma", "rle"]),
)
def test_concentrations_survive(scratch, dense, compression):
    nodes = np.array([2, 0, 1])
    path, *_ = database(scratch, compression, 12, make_header(9), [(nodes, each[nodes]) for each in dense])
    wet = [np.flatnonzero(values.any(axis=1)) for values in dense]
    assert plain(open_archive(path)) == plain((n, values[n]) for n, values in zip(wet, dense, strict=True))


def test_the_most_compressible_block_is_believed(tmp_path):
    header = make_header(1_000_000)
    header.steps.demand[:] = 0
    header = replace(
        header,
        steps=replace(header.steps, flow=header.steps.demand[:, :2]),
        velocity=header.steps.demand[:, :2],
    )
    path, *_ = database(tmp_path, header=header, water=[(np.array([0]), np.ones((1, 1_000_000)))] * 2)
    assert [values.sum() for _, values in open_archive(path)] == [1_000_000] * 2


def test_the_records_are_laid_out_as_documented(tmp_path):
    _, index, _, quality = database(tmp_path, "rle")
    runs = struct.pack("<iiiHHHfH", 1, 1, 2, 3, 1, 0x4001, 5, 2)
    assert quality.read_bytes()[46:] == runs
    entry = struct.pack("<BiiiqiiiifiiBiiq", 0, 0, 0, 24, 46, 1, 2, 0, 0, 2, 0, 60, 1, 0, 140, 0)
    assert index.read_bytes().endswith(entry)
    data = database(tmp_path)[3].read_bytes()
    assert struct.unpack_from("<ii", data) == (0, 2) and data[12] == 0 + 9 * 2 + 45 * 2
    # As an .lzma file, a block has the length of its content after the properties.
    alone = data[12:17] + struct.pack("<q", -1) + data[17 : 12 + struct.unpack_from("<i", data, 8)[0]]
    assert lzma.decompress(alone, lzma.FORMAT_ALONE) == struct.pack("<i4fi4f", 1, 0, 1, 1, 2, 3, 0, 0, 3, 4)


def test_pressures_and_statuses_are_passed_over(tmp_path):
    path, index, hydraulics, _ = database(tmp_path, "rle")
    head, data = path.read_bytes(), hydraulics.read_bytes()
    path.write_bytes(head[:5] + b"\x0b" + head[6:92] + struct.pack("<ii", 1, 0) + head[96:])
    hydraulics.write_bytes(b"s" * 16 + data[:48] + b"p" * 48 + data[48:80])
    patch(index, -12, struct.pack("<i", 144))
    expected = replace(make_header().steps, demand_profile=None)
    np.testing.assert_equal(vars(open_archive(path).steps), vars(expected))


def test_units_are_recorded(tmp_path):
    header = make_header()
    path, *_ = database(tmp_path, header=replace(header, steps=replace(header.steps, flow_units="CMH")))
    assert open_archive(path).steps.flow_units == open_archive(path, "cmh").steps.flow_units == "CMH"
    with pytest.raises(InputError, match="flows are in CMH, not GPM"):
        open_archive(path, "GPM")
    assert open_archive(database(tmp_path)[0], "lps").steps.flow_units == "LPS"


@pytest.mark.parametrize("compression", ["lzma", "rle"])
def test_one_species_of_several(tmp_path, compression):
    path, *_ = several(tmp_path, compression)
    first, second = open_archive(path), open_archive(path, species="B")
    assert (first.species, first.measured, plain(first)) == ("A", 2, plain(WATER))
    assert (second.species, second.measured, plain(second)) == ("B", 3, plain(WATER[::-1]))
    assert first.incidents.species.tolist() == [2, 3, 0]


@pytest.mark.parametrize(
    ("species", "message"),
    [
        ("b", "has no species 'b'\n    Did you mean 'B'"),
        ("film", "'film' is a wall species.*\n    The bulk species that it stores: A, B."),
        ("gone", "'gone' was simulated, but not stored"),
    ],
)
def test_a_species_that_cannot_be_measured(tmp_path, species, message):
    with pytest.raises(InputError, match=message):
        open_archive(several(tmp_path, "lzma")[0], species=species)


def test_the_content_tells_an_erd_from_a_tso(tmp_path):
    path, *_ = database(tmp_path)
    assert plain(open_archive(path.rename(tmp_path / "a.tso"))) == plain(WATER)
    assert plain(open_archive(write_tso(tmp_path / "b.erd", make_header(), INCIDENTS, WATER)[0])) == plain(
        WATER
    )


def test_names_in_another_case_and_with_a_folder(tmp_path):
    path, *parts = database(tmp_path)
    names = [b"C:\\runs\\a-1.hyd.erd", b"../a-1.qual.erd"]
    head = path.read_bytes().partition(b"a-1.hyd.erd")[0][:-4]
    path.write_bytes(head + b"".join(struct.pack("<i", len(name)) + name for name in names))
    for part in parts:
        part.rename(part.with_name(part.name.upper()))
    assert plain(open_archive(path)) == plain(WATER)


def test_incidents_in_two_quality_files(tmp_path):
    path, index, _, quality = database(tmp_path, "rle")
    data = quality.read_bytes()
    quality.write_bytes(data[:46])
    (tmp_path / "a-2.qual.erd").write_bytes(data[46:])
    path.write_bytes(path.read_bytes() + struct.pack("<i12s", 12, b"a-2.qual.erd"))
    patch(index, 74, struct.pack("<iiiq", 1, 0, 24, 0))
    assert plain(open_archive(path)) == plain(WATER)


@pytest.mark.parametrize("part", [1, 2, 3], ids=PARTS[1:])
def test_a_part_is_missing_or_named_in_place_of_the_header(tmp_path, part):
    files = database(tmp_path)
    with pytest.raises(InputError, match=r"one part of an ERD database\n    Name only a\.erd"):
        open_archive(files[part])
    files[part].unlink()
    with pytest.raises(
        InputError, match=f"{files[part].name}: no such file\n    It is a part of the database"
    ):
        open_archive(files[0])


@pytest.mark.slow
@pytest.mark.parametrize("compression", ["lzma", "rle"])
@pytest.mark.parametrize("part", range(4), ids=PARTS)
def test_a_cut_at_any_byte_or_a_byte_too_many_is_caught_on_opening(tmp_path, compression, part):
    files = database(tmp_path, compression)
    data = files[part].read_bytes()
    for size in {*range(len(data)), len(data) + 1}:
        files[part].write_bytes((data + b"\0")[:size])
        with pytest.raises(InputError, match=rf"{files[part].name}: at byte \d+"):
            open_archive(files[0])


@pytest.mark.parametrize(
    ("part", "at", "data", "message"),
    [
        (0, 0, b"[", "at byte 0: this is not an ERD file"),
        (0, 1, b"\x0e", "at byte 1: ERD version 14"),
        (0, 2, b"\x02", "at byte 2: storage method 2"),
        (0, 4, b"\x01", "at byte 4: this ERD is of application 1"),
        (0, 5, b"\x15", "at byte 5: this ERD lacks the demands or the flows"),
        (0, 32, b"\x02", "at byte 32: the database has 2 hydraulic runs"),
        (0, 36, b"\x03", "the index lists 2 incidents, but a.erd has 3"),
        (0, 44, struct.pack("<i", 2**31 - 1), "2,147,483,647 links are too many"),
        (0, 44, struct.pack("<i", 10**7), "640,000,000 bytes are needed for the link ids"),
        (0, 56, struct.pack("<i", 10**9), "at byte 56: the header claims 1,000,000,000 species"),
        (0, 60, struct.pack("<i8xiiii", 10**8 + 1, 1, 10**8, 0, 1), "cannot hold the 1,200,000,012 bytes"),
        (0, 60, struct.pack("<i8xii", 5, 1, 240), "the demands does not decompress to the 60 bytes"),
        (0, 72, b"\x02", "at byte 72: the quality code is 2"),
        (1, 0, b"\x02", "at byte 0: an entry is of kind 0 or 1, not 2"),
        (1, 1, b"\x01", "at byte 1: file number 1 is not among the 1 in a.erd"),
        (1, 21, struct.pack("<i", 2**30), "incident 1 claims 1073741824 sources"),
        (2, 4, b"\xff", "the block of the demands does not decompress"),
        (3, 0, b"\x05", "incident 6 lies where a.index.erd has incident 1"),
        (3, 4, struct.pack("<i", 2**30), "incident 1 claims 1,073,741,824 contaminated nodes"),
        (3, 4, b"\x03", "the block of incident 1 does not decompress to the 60 bytes"),
        (3, 4, b"\x01", "the block of incident 1 does not decompress to the 20 bytes"),
        (3, 4, b"\x00", "at byte 8: incident 1 ends here"),
    ],
)
def test_damage_is_named(tmp_path, part, at, data, message):
    files = database(tmp_path)
    patch(files[part], at, data)
    with pytest.raises(InputError, match=message):
        plain(open_archive(files[0]))


def test_a_huge_dictionary_takes_no_memory(tmp_path):
    files = database(tmp_path)
    patch(files[3], 13, struct.pack("<I", 2**32 - 1))
    assert plain(open_archive(files[0])) == plain(WATER)


@pytest.mark.slow
@pytest.mark.parametrize("compression", ["lzma", "rle"])
@pytest.mark.parametrize("part", range(4), ids=PARTS)
def test_seeded_mutations_give_sound_data_or_an_input_error(tmp_path, compression, part):
    files, random, refused = several(tmp_path, compression), np.random.default_rng(part), 0
    data = files[part].read_bytes()
    extremes = [struct.pack("<i", n) for n in (0, 1, -1, 2**31 - 1, -(2**31), 2**16, 0x7FC00000)]
    for _ in range(150):
        changed = bytearray(data)
        for _ in range(random.integers(1, 4)):
            at, size = random.integers(len(changed)), random.integers(1, 9)
            flipped = bytes([changed[at] ^ 1 << random.integers(8)])
            changes = [(1, flipped), (4, extremes[random.integers(7)]), (size, random.bytes(size))]
            gone, new = [*changes, *changes, (size, b""), (0, random.bytes(size))][random.integers(8)]
            changed[at : at + gone] = new
        files[part].write_bytes(changed)
        try:
            reader = open_archive(files[0])
            found = list(reader)
        except InputError:
            refused += 1
            continue
        assert len(found) == 2 and np.isfinite(reader.steps.demand).all()
        for nodes, values in found:
            assert set(nodes) <= {0, 1, 2} and values.shape == (len(nodes), 4) and np.isfinite(values).all()
    assert refused > 40


def test_a_failure_leaves_no_part(tmp_path):
    with pytest.raises(InputError, match="32-bit floats cannot hold"):
        database(tmp_path, water=[WATER[0], (np.array([0]), np.full((1, 4), 1e39))])
    assert not list(tmp_path.iterdir())


def test_the_reference_of_version_12(reference):
    reader = open_archive(reference / "successors/erd12/Net3_bio.erd")
    ((nodes, values),) = reader
    row, step = np.unravel_index(values.argmax(), values.shape)
    assert (reader.species, len(nodes), nodes[row] + 1, step) == ("BIO", 80, 10, 202)
    assert values.max() == pytest.approx(18274.385, abs=1e-3)
    assert (reader.steps.nodes[reader.incidents.node[0]], reader.incidents.strength[0]) == ("105", 2.42e7)


def test_the_reference_of_version_13(reference, tmp_path):
    """It comes without its quality file, so one of the right size stands in."""
    for path in (reference / "successors/erd13").iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    with pytest.raises(InputError, match=r"Net3-1\.qual\.erd: no such file"):
        open_archive(tmp_path / "Net3.erd")
    last = struct.unpack("<iq", (tmp_path / "Net3.index.erd").read_bytes()[235 * 49 + 9 :][:12])
    with (tmp_path / "Net3-1.qual.erd").open("wb") as file:
        file.truncate(sum(last))
    reader = open_archive(tmp_path / "Net3.erd")
    assert (reader.version, len(reader), reader.steps.demand.shape) == (13, 236, (577, 97))
    assert reader.steps.demand[:, :92].sum(dtype=float) == pytest.approx(6_316_636.07, abs=0.01)
