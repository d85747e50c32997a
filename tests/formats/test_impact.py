from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spotflow.errors import InputWarning, SpotflowError
from spotflow.formats.config import Config, GoalRecord, write_config
from spotflow.formats.impact import file as impact
from spotflow.formats.impact import printing as digits
from spotflow.formats.impact import rows as impact_rows
from spotflow.formats.impact.file import read_impact_info, read_impacts, write_impact
from spotflow.formats.impact.parsing import scan_rows
from spotflow.formats.lag import write_lag
from tests.formats.counterparts import read_config, read_lag

TEXT = "3\n1 0\n1 1 5 1.5\n1 3 5 2\n1 2 10.5 4\n1 -1 60 9\n2 -1 60 7\n"


@pytest.fixture(params=["whole", "pieces", "kernel"])
def parser(request, monkeypatch):
    """Small files take the paths that large ones do."""
    if request.param != "whole":
        monkeypatch.setattr(impact_rows, "PIECE", 1000)
    if request.param == "kernel":
        monkeypatch.setattr(impact_rows, "KERNEL_FROM", 0)


def read(path, **options):
    return read_impacts({"m": path}, **options)


def contents(table):
    rows = (table.indptr, table.witness, table.seconds, table.values["m"], table.undetected["m"], table.end)
    return [array.tolist() for array in rows]


EXPECTED = [[0, 3, 3], [0, 2, 1], [300, 300, 630], [1.5, 2, 4], [9, 7], [3600, 3600]]


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.replace("3\n", "3 2\n", 1).rstrip(),
        TEXT.replace(" ", "\t").replace("\n", " \r\n\r\n").encode("utf-16"),
        TEXT.replace(" ", ",").replace("3\n1,0", "3,,,\n1,0,,"),
        "sep=;\n" + TEXT.replace(" ", ";").replace(".", ","),
        ("# café\n" + TEXT.replace("9\n", "9 # end\n").replace(".", ",")).encode("cp1252"),
        "3\n1 0\n1 2 10.5 4\n1 3 5 2\n1 1 5 1.5\n1 -1 60 9\n2 -1 60 7\n",
    ],
)
def test_forms(save, parser, content):
    table = read(save(content))
    assert contents(table) == EXPECTED
    assert (table.nodes, table.weights.tolist()) == (("1", "2", "3"), [1, 1])
    assert read_impact_info(save(content)) == (3, 2, (0,))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("1 -1 60 9\n", "", 5, "incident 1 does not end with a row for node -1"),
        ("2 -1 60 7", "2 1 6 7", 7, "incident 2 does not end with a row for node -1"),
        ("1 3 5", "1 -1 5", 4, "incident 1 goes on after its row for node -1"),
        ("2 -1", "3 -1", 7, "incident 3 comes where incident 2 should"),
        ("1 3 5", "1 4 5", 4, "node index 4 is not a whole number from 1 to 3"),
        ("1 3 5", "1 0 5", 4, "node index 0 is not a whole number from 1 to 3"),
        ("1 3 5", "\n1 2.5 5", 5, "node index 2.5 is not a whole number from 1 to 3"),
        ("1 2 10.5", "1 1 10.5", 5, "node index 1 stands twice in incident 1"),
        ("1.5", "nan", 3, "the impact is not a finite number"),
        ("1.5", "1.#INF", 3, "the impact must be a number, not '1.#INF'"),
        ("10.5", "-1", 5, "the time must be from 0"),
        ("60 7\n", "60", 7, "expected 4 fields (incident, node index, minutes, impact), found 3"),
        ("3\n1 0", "3 5\n1 0", None, "the first line promises 5 incidents, but the file holds 2"),
        ("1 0\n", "", 2, "expected 1 response times, found 3"),
        ("3\n1 0\n", "", 1, "expected the number of nodes"),
        (TEXT, "3\n1 0\n", None, "the file holds no incidents"),
        (TEXT, "", None, "the file ends before its two header lines do"),
    ],
)
def test_faults(save, faults, parser, old, new, line, cause):
    [fault] = faults(read, save(TEXT.replace(old, new)))
    assert fault[0] == line and fault[1].startswith(cause)


def test_a_fault_far_into_a_file_has_its_line(save, faults, parser):
    lines = ["500", "1 0", *(f"{a} {n} 5 1" for a in range(1, 6) for n in (*range(1, 400), -1))]
    lines[700] += "\n"
    lines[1500] = "4 501 5 1"
    assert faults(read, save("\n".join(lines))) == [
        (1502, "node index 501 is not a whole number from 1 to 500")
    ]


def test_response_times(save, faults):
    path = save("3\n2 0 90\n1 2 5 1 8\n1 -1 60 9 10\n")
    assert [contents(read(path, response_time=t))[3:5] for t in (None, 90)] == [[[1], [9]], [[8], [10]]]
    cause = "no impacts for a response time of 30 min; the file has them for 0, 90 min"
    assert faults(read, path, response_time=30) == [(2, cause)]
    with pytest.warns(InputWarning, match="different response times"):
        read_impacts({"a": save(TEXT, "a"), "b": save(TEXT.replace("1 0", "1 5"), "b")})


def test_ties_in_another_order_are_aligned(save):
    other = TEXT.replace("1 1 5 1.5\n1 3 5 2\n", "1 3 5 30\n1 1 5 10\n")
    table = read_impacts({"a": save(TEXT, "a"), "any name": save(other, "b")})
    assert table.values["any name"].tolist() == [10, 30, 4]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("3\n", "4\n", "this file is for 4 nodes, but"),
        ("2 -1 60 7\n", "", "there are 1 incidents here, but 2 in"),
        ("60 7", "90 7", "incident 2 ends at 90 min here, but at 60 min in"),
    ],
)
def test_files_that_do_not_belong_together(save, faults, old, new, cause):
    [fault] = faults(read_impacts, {"a": save(TEXT, "a"), "b": save(TEXT.replace(old, new), "b")})
    assert fault[1].startswith(cause)


def test_a_nodemap_of_another_size(save, faults):
    path = save(TEXT)
    assert faults(read, path, nodemap=save("1 a\n2 b\n", "map")) == [
        (None, f"the nodemap has 2 nodes, but {path} is for 3")
    ]


def test_weights_lie_beside_the_file(save, faults, tmp_path):
    table = read(save(TEXT))
    a, b = tmp_path / "a.impact", save(TEXT, "b.impact")
    prob = tmp_path / "a.impact.prob"
    assert write_impact(a, replace(table, weights=np.array([1, 3.0])), "m") == [a, prob]
    with pytest.warns(InputWarning, match="also applied to"):
        assert read_impacts({"b": b, "a": a}).weights.tolist() == [1, 3]
    save("1 0.25\n2 0.75\n", "b.impact.prob")
    assert read_impacts({"a": a, "b": b}).weights.tolist() == [1, 3]
    save("1 0.5\n2 0.5\n", "b.impact.prob")
    assert faults(read_impacts, {"a": a, "b": b}) == [(None, f"these weights differ from those in {prob}")]
    assert write_impact(a, table, "m") == [a]
    assert not prob.exists()


def test_a_failed_write_leaves_the_old_file(save, tmp_path):
    path = save(TEXT)
    with pytest.raises(SpotflowError, match="incident 2 is not a finite number"):
        write_impact(path, replace(read(path), undetected={"m": np.array([1, np.nan])}), "m")
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == TEXT


def test_any_dtypes_and_memory_maps_share_one_kernel(save, tmp_path, monkeypatch):
    monkeypatch.setattr(impact, "_PIECE_ROWS", 2)
    table = read(save(TEXT))
    np.save(tmp_path / "values.npy", table.values["m"].astype(np.float32))
    values = {"m": np.load(tmp_path / "values.npy", mmap_mode="r")}
    for witness in (table.witness, table.witness.astype(np.int32)):
        write_impact(tmp_path / "out", replace(table, witness=witness, values=values), "m")
        assert (tmp_path / "out").read_text() == TEXT
    assert len(digits._put_incidents.signatures) == 1


def test_the_last_16_bit_witness_does_not_wrap(save, tmp_path):
    text = "65536\n1 0\n1 65536 5 1\n1 -1 60 2\n"
    write_impact(tmp_path / "out", read(save(text)), "m")
    assert (tmp_path / "out").read_text() == text


@pytest.mark.parametrize("prefix", ["net3/Net3", "net3-tso/TestNet3"])
def test_reference_files_belong_together(reference, prefix):
    files = {m: reference / f"{prefix}_{m}.impact" for m in ("ec", "mc", "vc", "td", "nfd", "pe")}
    table = read_impacts(files, reference / f"{prefix}.nodemap", response_time=0)
    assert (table.incident_count, table.row_count) in [(236, 9222), (59, 1916)]
    rows = np.loadtxt(files["mc"], skiprows=2)
    assert table.values["mc"].tolist() == rows[rows[:, 1] > 0, 3].tolist()


@pytest.mark.parametrize("name", ["ec", "pe", "hourly_ec", "response100_mc"])
def test_reference_files_come_back_byte_for_byte(reference, tmp_path, parser, name):
    path = reference / f"net3/Net3_{name}.impact"
    table, info = read(path), read_impact_info(path)
    write_impact(tmp_path / "out", table, "m", info.response_times[0])
    assert info.incident_count == table.incident_count
    assert (tmp_path / "out").read_bytes() == path.read_bytes()


def test_numbers_print_with_ten_digits():
    random = np.random.default_rng(1)
    powers = 10.0 ** np.arange(-307, 308)
    edges = [0, 5e-324, 1.7e308, 9999999999, 9999999999.7, 0.99999999999, 1e-4, 9.9999999999e-5, 120, -2.5]
    spread = random.random(5000) * 10.0 ** random.integers(-300, 300, 5000)
    values = np.concatenate([edges, powers, np.nextafter(powers, 0), spread, random.random(5000) * 1e4])
    assert bytes(digits.print_rows(values[None])).decode().split() == [f"{value:.10g}" for value in values]


@pytest.mark.slow
@given(
    st.lists(st.from_regex(r"-?[0-9]{0,9}\.?[0-9]{0,9}([eE][-+]?[0-9]{0,3})?", fullmatch=True), max_size=3)
)
def test_the_kernel_reads_as_float_does_or_gives_up(fields):
    line = " ".join(fields)
    rows = scan_rows(line + "\n", max(1, len(line.split())))
    assert rows is None or rows[:, 0].tolist() == [float(field) for field in line.split()]


def test_the_kernel_takes_what_both_programs_write():
    assert scan_rows("1 -1\t2880.5 1.07858e+13 \n2 3 0 1.234567891e-05\n", 4).T.tolist() == [
        [1, -1, 2880.5, 1.07858e13],
        [2, 3, 0, 1.234567891e-05],
    ]
    for text in ("1-2\n", "1\n2\n", "1 2 3\n", "1 2e\n", "1 -\n", "1 2\n\n", "1 2,5\n", "1 1.2.3\n"):
        assert scan_rows(text, 2) is None


def test_lag_layout(save, faults, tmp_path):
    write_lag(tmp_path / "lag", replace(read(save(TEXT)), weights=np.array([1, 3.0])), "m")
    text = "3 2 5\n3\t1\t2.25\n0\t1\t0.375\n2\t1\t0.5\n1\t1\t1\n3\t2\t5.25\n"
    assert (tmp_path / "lag").read_text() == text
    assert faults(read_lag, save(text.replace("0\t1", "0\t2"))) == [(3, "incident 2 is out of place")]
    assert faults(read_lag, save(text.replace("0\t1\t0.375\n", ""))) == [
        (1, "the header does not match the 2 incidents and 4 rows below it")
    ]


def test_config_layout(save, faults, tmp_path):
    text = (
        "97 0\n2\nec Net3_ec.impact 1e-07 0.0 0.0 0 1 mean o -99999\n"
        "ns none 0.0 0.0 0.0 0 1 total c 5\n0\n0\n0\n"
    )
    goals = (
        GoalRecord("ec", "Net3_ec.impact", (("mean", None),), threshold=1e-7),
        GoalRecord("ns", None, (("total", 5),)),
    )
    write_config(tmp_path / "config", Config(97, 0, goals))
    assert (tmp_path / "config").read_text() == text
    spread = text.replace("0\n0\n0\n", "1 3\n0\n2\n1 5\n2 6\n")
    assert read_config(save(spread)) == Config(97, 0, goals, (2,), (), {0: 5, 1: 6})
    assert faults(read_config, save(text[:-2])) == [(None, "the file ends before its costs do")]
    assert faults(read_config, save(text.replace(" c ", " x ") + "1\n")) == [
        (4, "expected o (objective) or c (constraint), not 'x'"),
        (8, "the file goes on after its costs"),
    ]
