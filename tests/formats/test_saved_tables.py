"""Tables as people save them: from spreadsheets, with titles, totals, names and prices."""

import csv
import io
import re
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spotflow.errors import InputError
from spotflow.formats.classes import read_detection
from spotflow.formats.costs import read_costs
from spotflow.formats.locations import read_locations
from spotflow.formats.population import read_population
from spotflow.formats.weights import read_weights
from spotflow.reading import workbooks
from spotflow.reading.tables import TableSource

FAULTS = Path(__file__).with_name("faults")
NODES = ("J1", "J2", "J3", "Mill")
PRICES = [1200.5, 1300.25, 900, 1100]


def told(read, *arguments):
    """What is read, and the first line of each warning but that of spare columns."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = read(*arguments)
    lines = [str(each.message).split("\n")[0].split(": ", 1)[1] for each in caught]
    result = result.tolist() if hasattr(result, "tolist") else result
    return result, [line for line in lines if not line.startswith("only the columns")]


def refusal(read, *arguments):
    with pytest.raises(InputError) as caught:
        told(read, *arguments)
    return str(caught.value)


def workbook(path, **sheets):
    with pd.ExcelWriter(path, engine="odf" if path.suffix == ".ods" else "openpyxl") as writer:
        for name, rows in sheets.items():
            frame = pd.DataFrame([dict(enumerate(row)) for row in rows], dtype=object)
            frame.to_excel(writer, sheet_name=name, header=False, index=False, startrow=1, startcol=1)
    return path


@pytest.mark.parametrize(
    ("name", "costs", "warned"),
    [
        ("tabs.csv", PRICES, []),
        ("dollar.csv", PRICES, []),
        ("total.csv", PRICES, ["this line was taken for a total and skipped"]),
        ("hash-col.csv", [1200, 1300, 900, 1100], []),
        (
            "points-tab.txt",
            [12, 13.5, 900, 11],
            ["'12.000' was read as 12, but may mean 12000, and so may others in its column"],
        ),
    ],
)
def test_saved_costs(name, costs, warned):
    assert told(read_costs, FAULTS / f"costs-{name}", NODES) == (costs, warned)


@pytest.mark.parametrize("name", ["pop-hash-first.csv", "pop-thousands.csv"])
@pytest.mark.parametrize("nodes", [NODES, None])
def test_saved_populations(name, nodes):
    assert told(read_population, FAULTS / name, nodes) == ({"J1": 1200, "J2": 3500, "J3": 90, "Mill": 15}, [])


def test_saved_locations(save):
    assert read_locations(FAULTS / "locations-header.csv", NODES) == ((0,), (1,))
    assert told(read_locations, FAULTS / "locations-empty.txt", NODES) == (
        ((), ()),
        ["the file holds no rules, so every node is feasible"],
    )
    wide = save("name;Status;Node ID\nrest;Infeasible;ALL\n#2 North;feasible;J2\nMill;fixed;Mill\n")
    assert told(read_locations, wide, NODES) == (((3,), (0, 2)), [])
    assert "the status is missing" in refusal(read_locations, save("node,status\nJ1,\nJ2,fixed"), NODES)
    assert "Did you mean 'fixed'?" in refusal(read_locations, save("fixd J1 J2\n"), NODES)


def test_two_readings_are_named_and_can_be_chosen():
    two, points = FAULTS / "costs-two-cols.csv", FAULTS / "costs-points-tab.txt"
    assert refusal(read_costs, two, NODES).removeprefix(str(two)).splitlines() == [
        ":1: the columns 'annual cost' and 'install cost' could each be the cost",
        "    | node;annual cost;install cost",
        "    Rename or delete all but one, or choose in the study, as in "
        "{file: costs-two-cols.csv, columns: {cost: install cost}}.",
    ]
    assert read_costs(TableSource(two, columns={"cost": "Annual_Cost"}), NODES).tolist() == [12, 13, 9, 11]
    assert read_costs(TableSource(points, decimal=","), NODES).tolist() == [12000, 13500, 900, 11000]
    assert read_costs(TableSource(points, decimal="."), NODES).tolist() == [12, 13.5, 900, 11]
    wrong = refusal(read_costs, TableSource(two, columns={"cost": "instal cost"}), NODES)
    assert "there is no column 'instal cost'" in wrong and "Did you mean 'install cost'?" in wrong


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        ('node,cost\nJ1,"$12,000"\nJ2,$ 900.00\n', []),
        ("node;cost\nJ1;12.000 €\nJ2;900 €\n", []),
        ("node;cost\nJ1;CHF 12'000.-\nJ2;CHF 900\n", []),
        ("node\tcost\nJ1\t12\xa0000 kr\nJ2\t900 kr\n", []),
        ("J1 $12,000\nJ2 $900\n", []),
        ('node\tcost\nJ1\t"12,000"\nJ2\t900\n', ["may mean 12,"]),
        ("node\t\tcost\nJ1\t12000\nJ2\t\t\t900\n", []),
        ('name,node,cost\n"A, ""B""\nC",J1,12000\nD; #4,J2,900\n', []),
        (";node;cost\n0;J1;12000\n;J2;900\n", []),
        ("id,node,cost centre,install cost\n1,J1,North,12000\n2,J2,South,900\n", []),
        ("node,cost\nJ1,12000 ; dear, very\n# a remark\nJ2,900,# cheap\nnode,cost\n", []),
        ("Prices 2026\n\nYear,2026\nnode,cost\nJ1,12000\nJ2,900\n", ["title", "title"]),
        ("node,cost\n,USD\nJ1,12000\nJ2,900\n,12900\n\nPrices exclude tax\n", ["units", "total", "note"]),
        ("node,cost\nJ1,12000\nSubtotal North,12000\nJ2,900\nGRAND TOTAL:,12900\n", ["total", "total"]),
        ("zone,node,cost\nNorth\n,J1,12000\n,J2,900\n", ["nothing in the columns"]),
        ("name,node,cost\n#1,J1,12000\nB,J2,900\n#C,J3,5\n", ["read as a row", "for a comment"]),
        ("cost,node\n12000,J1\n900,J2\n#5,J3\n", ["for a comment"]),
        ("junction id  cost\nJ1 12000\nJ2 900\n", []),
        ("junction id\tcost\nJ1\t12000 # dear\nJ2\t900\n", []),
        ("Node costs\nnode cost\nJ1 12000\nJ2 900\n", ["title"]),
        ("node,cost\nJ1,12000\nJ2,900\n#J3,5\n", ["for a comment"]),
    ],
)
def test_forms_of_one_table(save, text, warned):
    costs, lines = told(read_costs, save(text), NODES)
    assert costs == [12000, 900, 0, 0]
    assert len(lines) == len(warned) and all(part in line for part, line in zip(warned, lines, strict=True))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("node,cost\nJ1,$5\nJ2,€6\n", ":3: this cost is in €, but that on line 2 is in $"),
        ("node,cost\nJ1,12k\n", "must be a number, not '12k'"),
        ("node,cost\nJ1,-$5\n", "must be at least 0"),
        ("node,cost\nJ1,\nJ2,5\n", ":2: the cost is missing"),
        ("node,cost\nJ1,5\nJ2,6\n,12\n", ":4: the node id is missing"),
        ("node,cost,\nJ1,12,000\nJ2,5,\n", ":2: expected 2 fields"),
        ("name,node,cost\nA,J1,5\nTotal Wine,J9,6\n", ":3: there is no node 'J9'"),
        ("name;node;cost\nA;J1;5\n;J9;6\n", ":3: there is no node 'J9'"),
        ("name,node,cost\nA,J1,5\n#2 North,J9,6\n", ":3: there is no node 'J9'"),
        ('node,cost,note\nJ1,5,"\nJ2,6,"\n', ":2: a cell in double quotes takes in the next line"),
        ('name,node,cost\n"A\nB",J1,5\nC,J9,6\n', ":4: there is no node 'J9'"),
        ("Knoten;Ort;cost\nJ1;A;5\n", ":1: cannot tell which column holds the node"),
        ("node,name,capex\nJ1,A,5\n", ":1: cannot tell which column holds the cost"),
    ],
)
def test_what_cannot_be_read_is_refused(save, text, cause):
    assert cause in refusal(read_costs, save(text), NODES)


def test_a_number_cut_by_its_comma_is_told(save):
    assert told(read_costs, save("node,cost,note\nJ1,12,500\nJ2,900,old\n"), NODES)[1] == [
        "'12,500' was read as 12 and a cell of the next column"
    ]
    assert told(read_costs, save("node,cost,zone\nJ1,12,500\nJ2,900,7\n"), NODES)[1] == []


@given(
    st.lists(st.text('ab1 #;,\t\n"', max_size=6), min_size=3, max_size=3),
    st.sampled_from(",;\t"),
    st.permutations(range(3)),
)
def test_no_name_loses_a_row_silently(scratch, names, separator, order):
    text = io.StringIO()
    rows = [("name", "node", "cost"), *zip([*names, "Mill"], NODES, PRICES, strict=True)]
    csv.writer(text, delimiter=separator).writerows([row[at] for at in order] for row in rows)
    (scratch / "named").write_bytes(text.getvalue().encode())
    costs, warned = told(read_costs, scratch / "named", NODES)
    assert all(cost in (0, price) for cost, price in zip(costs, PRICES, strict=True))
    assert costs.count(0) == sum("taken for a comment" in line for line in warned)


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_workbooks(tmp_path, suffix):
    nodes, path = ("119", "1.125", "010"), tmp_path / f"book.{suffix}"
    rows = [
        ["Prices"],
        ["Name", "Node", "Cost"],
        ["# 1", 119.0, 1.125],
        ["a\nb", 1.125, "$2,000"],
        [None, "010", 7],
    ]
    costs, warned = told(read_costs, workbook(path, Notes=[["See the next sheet"]], Costs=rows), nodes)
    assert (costs, warned) == ([1.125, 2000, 7], ["this line was taken for a title and skipped"])

    workbook(path, Old=[[119, 1]], New=[["node", "cost"], [119, 2], [120, 3]])
    assert "the sheets 'Old' and 'New' could each be the table" in refusal(read_costs, path, nodes)
    assert read_costs(TableSource(path, "old"), nodes).tolist() == [1, 0, 0]
    assert ":4: there is no node '120'" in refusal(read_costs, TableSource(path, "New"), nodes)
    workbook(path, Old=[["Read me"]], New=[["node", "Cost [$]", "Cost (a year)"], [119, 2, 3]])
    assert "columns: {cost: Cost (a year)}}" in refusal(read_costs, path, nodes)
    assert "Did you mean 'Cost [$]'?" in refusal(
        read_costs, TableSource(path, columns={"cost": "cots [$]"}), nodes
    )
    workbook(path, Old=[["Read me"]], New=[["node", "Capital ($)", "Cost"], [119, 2, 3]])
    assert read_costs(TableSource(path, columns={"cost": "capital"}), nodes)[0] == 2
    assert "The sheets are 'Old', 'New'." in refusal(read_costs, TableSource(path, "Next"), nodes)


def test_every_table_may_be_a_workbook(tmp_path):
    def book(*rows, name="book"):
        return workbook(tmp_path / f"{name}.xlsx", Sheet=rows)

    assert read_weights(book(["Weight", "Incident"], [1.125, 2], ["50%", 1]), 3).tolist() == [0.5, 1.125, 0]
    assert read_population(book(["Junction", "People"], [119, 1200])) == {"119": 1200}
    assert read_locations(book(["infeasible", "J1", "J2"], ["fixed", "Mill"]), NODES) == ((3,), (0, 1))
    classes = book(["class", "probability"], [1, "75%"], ["good", 0.9], name="classes")
    assert read_detection(classes, book(["class", "index"], ["Good", 1], [1, 2]), 2).tolist() == [0.9, 0.75]


def test_a_formula_with_no_result_is_neither_empty_nor_zero(tmp_path):
    def edited(path, old, new):
        with zipfile.ZipFile(path) as source, zipfile.ZipFile(tmp_path / "edited", "w") as copy:
            parts = {name: re.subn(old, new, source.read(name)) for name in source.namelist()}
            assert sum(count for _, count in parts.values()) == 1
            for name, (content, _) in parts.items():
                copy.writestr(name, content)
        return tmp_path / "edited"

    def book(*row, suffix="xlsx"):
        return workbook(tmp_path / f"book.{suffix}", Sheet=[["node", "cost"], row, ["J2", 7]])

    assert "there is no node '=(no saved value)'" in refusal(read_costs, book("=A9", "=B9"), NODES)
    assert "not '#N/A'" in refusal(read_costs, book("J1", "#N/A"), NODES)
    assert len(told(read_costs, book("#REF!", "#REF!"), NODES)[1]) == 1
    value = rb"</f><v\s*/>|</f><v></v>"
    assert read_costs(edited(book("J1", "=2+3"), value, b"</f><v>5</v>"), NODES)[0] == 5
    zero = edited(book("J1", "=2+3"), value, b"</f><v>0</v>").rename(tmp_path / "zero.xlsx")
    assert "no saved value" in refusal(read_costs, zero, NODES)
    assert read_costs(edited(zero, b' fullCalcOnLoad="1"', b""), NODES)[0] == 0
    failed = b'office:string-value="" calcext:value-type="error" xmlns:calcext="urn:x"'
    ods = edited(book("J1", "#N/A", suffix="ods"), b'office:string-value="#N/A"', failed)
    assert "not '#N/A'" in refusal(read_costs, ods, NODES)


def test_workbooks_that_are_refused(tmp_path, save, monkeypatch):
    path = workbook(tmp_path / "book.xlsx", Sheet=[["J1", 5]])
    assert "damaged or locked workbook" in refusal(read_costs, save(path.read_bytes()[:2000]), NODES)
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("costs.csv", "J1,5")
    assert "another kind of zip archive" in refusal(read_costs, tmp_path / "other.zip", NODES)
    assert "has no sheets" in refusal(read_costs, TableSource(save("J1 5"), "Sheet"), NODES)

    book = openpyxl.load_workbook(path)
    book.active["XFD1048576"].number_format = "0.00"
    book.save(path)
    assert read_costs(path, NODES)[0] == 5
    book.active["XFD1048576"] = "stray"
    book.save(path)
    assert "spans 1,048,576 rows and 16,384 columns" in refusal(read_costs, path, NODES)
    monkeypatch.setattr(workbooks, "MOST_BYTES", 10_000)
    assert "and the limit is 10,000" in refusal(read_costs, path, NODES)


def test_a_stray_cell_far_down_an_ods_sheet_is_refused(tmp_path):
    def with_last(cell):
        gap = '<table:table-cell table:number-columns-repeated="16000"/>'
        rows = f'<table:table-row table:number-rows-repeated="1000000">{gap}</table:table-row>'
        end = f"{rows}<table:table-row>{gap}{cell}</table:table-row></table:table>".encode()
        plain = workbook(tmp_path / "plain.ods", Sheet=[["J1", 5]])
        with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "far.ods", "w") as new:
            for name in old.namelist():
                new.writestr(name, old.read(name).replace(b"</table:table>", end))
        return tmp_path / "far.ods"

    assert read_costs(with_last(""), NODES)[0] == 5
    stray = with_last('<table:table-cell office:value-type="float" office:value="1"/>')
    assert "spans 1,000,003 rows and 16,001 columns" in refusal(read_costs, stray, NODES)
