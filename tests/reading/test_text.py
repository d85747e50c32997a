import subprocess
import sys

import pytest

from spotflow.errors import InputError
from spotflow.reading.encodings import decode, quote, read_lines, read_text
from spotflow.reading.fields import split

TEXT = "Zürich € 1\n\nœuf 2\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", [*ENCODINGS, "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends_change_nothing(encoding, end):
    decoded = decode((TEXT.replace("\n", end) + "\x1a").encode(encoding))
    assert (decoded.text, decoded.guessed) == (TEXT, encoding == "cp1252")


def test_holes_in_the_windows_code_page_are_latin_1():
    assert decode(b"\x80\x81\xe9") == ("€\x81é", "cp1252", True)


def test_a_named_encoding_is_used_unless_a_mark_says_otherwise(save):
    assert read_text(save("Узел".encode("cp1251")), "cp1251") == "Узел"
    assert read_text(save("Узел".encode("utf-16")), "cp1251") == "Узел"


@pytest.mark.parametrize(
    ("data", "encoding", "line", "cause"),
    [
        (b"PK\x03\x04rest", None, None, ".xlsx"),
        (b"\xd0\xcf\x11\xe0", None, None, ".xls"),
        (b"\x1f\x8b\x08", None, None, "gzip"),
        (bytes(range(256)), None, None, "binary"),
        (b"10 5\n" * 1000 + b"\0" * 64, None, None, "binary"),
        (b"\xef\xbb\xbfa\nb\xff", None, 2, "not valid utf-8"),
        ("a\nb".encode("utf-16")[:-1], None, 2, "not valid utf-16"),
        (b"a", "klingon", None, "unknown text encoding 'klingon'"),
    ],
)
def test_what_is_not_text_is_named(save, faults, data, encoding, line, cause):
    [fault] = faults(read_text, save(data), encoding)
    assert fault[0] == line and cause in fault[1]


def test_a_missing_file_gets_the_nearest_name(save, faults, tmp_path):
    save("", "costs.csv")
    with pytest.raises(InputError, match=r"no such file\n    Did you mean 'costs.csv'"):
        read_text(tmp_path / "Cost.csv")
    assert faults(read_text, tmp_path) == [(None, "this is a folder, not a file")]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_pieces_hold_the_same_lines(save, encoding, end):
    lines = [f"{k} é" * (k % 3) for k in range(1500)]
    assert list(read_lines(save(end.join(lines).encode(encoding)), 37)) == lines


@pytest.mark.parametrize(
    ("line", "separator", "fields"),
    [
        (' a\t"b c"  d#e ; note', " ", ["a", "b c", "d#e"]),
        ('"a""b" 5;note', " ", ['a"b', "5"]),
        ('6"main 5 # note', " ", ['6"main', "5"]),
        ('a b, "c,d" ,5,,', ",", ["a b", "c,d", "5"]),
        ("a;;1,5", ";", ["a", "", "1,5"]),
        ("; a note; 5", ";", []),
        (";500", ";", ["", "500"]),
    ],
)
def test_fields(line, separator, fields):
    assert split(line, separator) == fields


def test_only_ids_that_need_quotes_get_them():
    assert [quote(id) for id in ("010", "é=<#", "a b", "#1", 'a"')] == [
        "010",
        "é=<#",
        '"a b"',
        '"#1"',
        '"a"""',
    ]


def test_readers_load_neither_numba_nor_pandas():
    code = """
import importlib, pkgutil, sys, spotflow.formats as formats
for module in pkgutil.walk_packages(formats.__path__, "spotflow.formats."):
    if not module.name.endswith(("printing", "run_coding", "parsing")):  # the kernels
        importlib.import_module(module.name)
print(sorted({"numba", "pandas"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
