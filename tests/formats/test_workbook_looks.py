"""Workbooks that show one thing and store another."""

import shutil
import struct
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pytest
from click.testing import CliRunner

import spotflow
from spotflow.cli.main import main
from spotflow.errors import InputError, InputWarning
from spotflow.formats.classes import read_detection
from spotflow.formats.costs import read_costs, read_listed_costs
from spotflow.formats.locations import read_locations
from spotflow.formats.population import read_population
from spotflow.formats.sites import read_sites
from spotflow.formats.weights import read_weights
from spotflow.legacy.commands import COMMANDS
from spotflow.reading.looks import as_shown, currency_of
from spotflow.reading.numbers import Stored
from spotflow.reading.tables import TableSource
from tests.formats import looks
from tests.formats.test_saved_tables import FAULTS, refusal, told, workbook

TWINS = Path(__file__).with_name("twins")
NODES = ("J1", "J2", "J3", "J4", "J5")
PRICES = [100, 200, 300, 400, 500]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return looks.write(tmp_path_factory.mktemp("looks") / "looks.xlsx")


@pytest.fixture(params=["openpyxl", "looks.xlsx", "looks.ods"])
def book(request, written):
    """As openpyxl writes it, and as LibreOffice saves it."""
    return written if request.param == "openpyxl" else FAULTS / request.param


def sites(source, nodes=NODES):
    return {
        nodes[node]: (site.cost, site.installed) for node, site in read_sites(source, nodes, None).items()
    }


def edited(path, old, new):
    with zipfile.ZipFile(path) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    assert any(old.encode() in part for part in parts.values())
    with zipfile.ZipFile(path, "w") as copy:
        for name, part in parts.items():
            copy.writestr(name, part.replace(old.encode(), new.encode()))
    return path


@pytest.mark.parametrize(
    ("sheet", "costs", "warned"),
    [
        ("hidden", PRICES, ["taken for a total", "sheet 'hidden' hides rows 3, 5 to 6, but"]),
        ("hidden column", [1, 0, 0, 0, 0], ["hides column C, from which the cost was read"]),
        ("struck", PRICES, ["sheet 'struck' has struck-out text in rows 3 to 4, 7, which"]),
        ("rule", PRICES, ["a conditional format that strikes cells out"]),
        ("one currency", PRICES, []),
        ("far dates", [5, 7, 1, 0, 0], []),
    ],
)
def test_costs_are_read_and_their_look_is_told(book, sheet, costs, warned):
    found, lines = told(read_costs, TableSource(book, sheet), NODES)
    assert found == costs
    assert len(lines) == len(warned) and all(part in line for part, line in zip(warned, lines, strict=True))


@pytest.mark.parametrize(
    ("sheet", "causes"),
    [
        ("two currencies", [":4: this cost is in €, but that on line 3 is in $", "in £,", "in kr,"]),
        ("typed currency", [":3: this cost is in EUR, but that on line 2 is in $", "number format"]),
        ("date", [":3: the cost must be a number, not '2026-01-02'"]),
    ],
)
def test_costs_that_are_refused(book, sheet, causes):
    message = refusal(read_costs, TableSource(book, sheet), NODES)
    assert all(cause in message for cause in causes)


def test_a_sign_and_a_code_must_agree(save):
    assert "is in USD, but that on line 1 is in €" in refusal(read_costs, save("J1;€5\nJ2;USD 6"), NODES)
    assert read_costs(save("J1;$5\nJ2;CAD 6"), NODES).tolist() == [5, 6, 0, 0, 0]


def test_merged_cells(book):
    found, warned = told(sites, TableSource(book, "merged"))
    assert ([node for node in found if found[node][1]], len(found), warned) == (["J1", "J2", "J4"], 5, [])
    assert told(read_locations, TableSource(book, "merged rule"), NODES) == (((0, 1, 2), (3,)), [])
    assert list(told(sites, TableSource(book, "merged note"))[0]) == ["J1"]
    merged = pytest.warns(
        InputWarning, match="sheet 'merged cost' has merged cells for the cost in rows 3 to 4"
    )
    with merged, pytest.raises(InputError, match=":4: the cost is missing"):
        read_costs(TableSource(book, "merged cost", {"cost": "cost"}), NODES)


def test_merged_headings(book):
    assert told(sites, TableSource(book, "tall heading"))[0] == {"J1": (0, True), "J2": (7, False)}
    assert told(sites, TableSource(book, "tall heading above"))[0] == {"J1": (None, True)}
    assert told(sites, TableSource(book, "wide heading"))[1] == [
        "sheet 'wide heading' has the heading 'installed' merged over columns C to D of row 2, "
        "and only C was read"
    ]


def test_an_id_is_read_as_it_is_shown_if_there_is_such_a_node(book):
    ids = ["010", "J-07", "1.10", "12-05", "20", "2.5", "T8", "3000"]
    costs, (warning,) = told(read_costs, TableSource(book, "ids"), [*ids, "10", "2", "3"])
    assert costs == [1, 2, 3, 4, 5, 6, 7, 8, 0, 0, 0]
    assert "in row 3: 10 is shown as '010', and was read as node '010', not '10'" in warning
    assert told(read_listed_costs, TableSource(book, "ids"), ["10", *ids[1:]])[1] == []
    assert told(read_weights, TableSource(book, "indices"), 2) == ([5, 7], [])


@pytest.mark.parametrize(
    ("code", "shown", "currency"),
    [
        ("General", "12", ""),
        ('"N"General', "N12", ""),
        ("[Red]0000;-0", "0012", ""),
        ("0.0#", "12.0", ""),
        ("0%", "12", ""),
        ("[$-409]d-mmm", "12", ""),
        ('0" Free"', "12 Free", ""),
        ("0_€", "12", ""),
        ("\\R\\$ 0", "R$ 12", "R$"),
        ("0\\ [$lei-418]", "12 lei", "lei"),
    ],
)
def test_number_formats(code, shown, currency):
    assert (as_shown(Stored(12), code), currency_of(code)) == (shown, currency)


@pytest.mark.parametrize("name", ["looks.xlsx", "looks.ods"])
def test_formulas(name):
    assert sites(TableSource(FAULTS / name, "computed")) == {"J1": (5, False), "J2": (0, False)}
    assert told(sites, TableSource(FAULTS / name, "failed"))[1] == [
        "this row of sheet 'failed' holds only failed formulas, and was skipped"
    ]
    message = refusal(read_costs, TableSource(FAULTS / name, "failed key"), NODES)
    assert ":3: there is no node '#N/A'" in message and ":4: the cost must be a number, not '#DIV" in message
    assert message.count("The cell's formula failed") == 2


def ods(tmp_path, cell, row=""):
    """A site list whose row 2 ends in this cell, under `installed`."""
    path = shutil.copy(TWINS / "ods_error" / "bad.ods", tmp_path / "book.ods")
    failed = (
        '<table:table-cell office:value-type="error" office:string-value="#N/A" table:formula="of:=NA()">'
    )
    failed += "<text:p>#N/A</text:p></table:table-cell>"
    edited(path, f"<table:table-row>{failed}<table:table-cell/></table:table-row>", "")
    edited(path, "</table:table>", f"{row}</table:table>")
    return edited(path, failed, cell), ("12", "22", "31")


def test_ods_cells_that_the_library_takes_for_empty(tmp_path):
    for kind in ("", 'office:value-type="float"', 'office:value-type="string"'):
        message = refusal(sites, *ods(tmp_path, f'<table:table-cell {kind} table:formula="of:=A1"/>'))
        assert ":2: 'installed' must be yes, no or empty, not '=(no saved value)'" in message
        assert "Open the workbook in a spreadsheet program" in message
    assert sites(*ods(tmp_path, "<table:table-cell><text:p>yes</text:p></table:table-cell>"))["12"][1]


def test_vast_areas_are_never_spelled_out(tmp_path):
    spans = 'table:number-rows-spanned="999999999" table:number-columns-spanned="999999999"'
    cell = f'<table:table-cell office:value-type="string" {spans}><text:p>yes</text:p></table:table-cell>'
    row = '<table:table-row table:visibility="filter" table:number-rows-repeated="999999999">'
    row += '<table:table-cell table:number-columns-repeated="999999999"><text:p/></table:table-cell>'
    found = sites(*ods(tmp_path, cell, f"{row}</table:table-row>"))
    assert list(found.values()) == [(None, True)] * 3

    path = workbook(tmp_path / "book.xlsx", Sheet=[["J1", 5], *[[]] * 5000, ["J2", 6]])
    edited(path, "</sheetData>", "</sheetData><mergeCells></mergeCells>")
    edited(path, "</mergeCells>", '<mergeCell ref="B2:XFD1048576"/>' * 2000 + "</mergeCells>")
    assert "its merged cells overlap" in refusal(read_costs, path, NODES)


def test_a_workbook_whose_look_cannot_be_read_says_so(tmp_path):
    path = edited(workbook(tmp_path / "book.xlsx", Sheet=[["J1", 5]]), "<sheetData>", "<x:a/><sheetData>")
    costs, (warning,) = told(read_costs, path, NODES)
    assert costs[0] == 5 and "cannot be seen" in warning


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_other_sheets(tmp_path, suffix):
    first = [["name", "node", "cost"], ["A", "J1", 5]]
    path = workbook(tmp_path / f"book.{suffix}", One=first, Notes=[["Year", 2026]], Two=[["B", "J2", 6]])
    assert told(read_costs, path, NODES)[1] == [
        "the sheet 'Two' was not read, but its row 2 may belong to the table"
    ]
    assert told(read_costs, TableSource(path, "One"), NODES)[1] == []


def test_hidden_sheets(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "book.xlsx", Old=[["J1", 1]], New=[["J1", 2]]))
    book["Old"].sheet_state = "hidden"
    book.save(tmp_path / "book.xlsm")
    costs, (warning,) = told(read_costs, tmp_path / "book.xlsm", NODES)
    assert costs[0] == 2 and warning.startswith("the hidden sheet 'Old' was not read")
    assert told(read_costs, TableSource(tmp_path / "book.xlsm", "Old"), NODES) == ([1, 0, 0, 0, 0], [])


def with_hidden_row(path, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.active.row_dimensions[2].hidden = True
    book.save(path)
    return path


def test_every_table_tells_of_its_look(tmp_path):
    def hiding(*rows):
        return with_hidden_row(tmp_path / f"{rows[0][0]}.xlsx", *rows)

    for read, *arguments in (
        (read_population, hiding(["J1", 5], ["J2", 6]), NODES),
        (read_weights, hiding(["incident", "weight"], [1, 6]), 1),
        (read_locations, hiding(["fixed", "J1"], ["fixed", "J2"]), NODES),
        (read_detection, hiding(["class", "probability"], [1, 0.5]), hiding(["index", "class"], [1, 1]), 1),
    ):
        warned = told(read, *arguments)[1]
        assert len(warned) == 1 + (read is read_detection) and all("hides row 2" in line for line in warned)


def xlsb(path, row):
    """With `J1` and 5 in the row of this number."""

    def record(kind, data=b""):
        return bytes([kind] if kind < 128 else [kind, 1]) + bytes([len(data)]) + data

    def text(letters):
        return struct.pack("<I", len(letters)) + letters.encode("utf-16-le")

    sheets = record(0x9C, bytes(8) + text("r1") + text("Prices")) + record(0x90) + record(0x84)
    cells = record(6, bytes(8) + text("J1")) + record(5, struct.pack("<IId", 1, 0, 5))
    start = record(0x94, bytes(16)) + record(0x91) + record(0, struct.pack("<I", row - 1) + bytes(13))
    links = '<Relationships><Relationship Id="{}" Type="{}" Target="{}"/></Relationships>'
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("_rels/.rels", links.format("r0", f"{kind}officeDocument", "xl/workbook.bin"))
        archive.writestr("xl/workbook.bin", sheets)
        link = links.format("r1", f"{kind}worksheet", "worksheets/sheet1.bin")
        archive.writestr("xl/_rels/workbook.bin.rels", link)
        archive.writestr("xl/worksheets/sheet1.bin", start + cells + record(0x92))
    return path


def test_binary_workbooks(tmp_path, save, monkeypatch):
    costs, (warning,) = told(read_costs, xlsb(tmp_path / "book.xlsb", 40), NODES)
    assert costs[0] == 5 and "sheet 'Prices'" in warning and "cannot be seen" in warning
    monkeypatch.setattr("spotflow.reading.workbooks.MOST_CELLS", 50)
    assert "spans 40 rows and 2 columns" in refusal(read_costs, tmp_path / "book.xlsb", NODES)
    assert "an Office file (.xls" in refusal(read_costs, save(b"\xd0\xcf\x11\xe0" + bytes(600)), NODES)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("twin", "sensors", "mean", "warning"),
    [
        ("merged_installed", ["J1", "J5"], 104_400, None),
        ("id_format", ["010", "30"], 96_703.1, "read as node '010', not '10'"),
        ("hidden_rows", None, None, "sheet 'Sheet' hides row 4"),
        ("second_sheet", None, None, "the sheet 'Page 2' was not read, but its rows 1 to 2"),
        ("duration_cell", ["12"], None, "not 'phone'"),
    ],
)
def test_studies(tmp_path, twin, sensors, mean, warning):
    study = shutil.copytree(TWINS / twin, tmp_path / twin) / "bad.yaml"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        placement = spotflow.run(study, jobs=1).json["placements"][0]
    warned = [str(each.message) for each in caught if str(each.message).startswith("in sites")]
    assert len(warned) == bool(warning) and all(warning in text for text in warned)
    assert not sensors or sorted(placement["sensors"]) == sensors
    assert not mean or float(f"{placement['value']:.6g}") == mean


def test_a_failed_formula_stops_a_study():
    with pytest.warns(InputWarning, match="line 4"), pytest.raises(InputError, match=r"bad.ods:2: .* '#N/A'"):
        spotflow.Study.load(TWINS / "ods_error" / "bad.yaml").validate()


def test_the_commands_show_the_warnings(tmp_path, save, monkeypatch):
    shown = CliRunner().invoke(main, ["validate", str(TWINS / "hidden_rows" / "bad.yaml")])
    assert "hides row 4" in " ".join(shown.output.split())

    monkeypatch.chdir(tmp_path)
    save("2\n1 0\n1 1 0 0\n1 -1 60 9\n", "toy_mc.impact")
    save("1 J1\n2 J2\n", "toy.nodemap")
    save("1 1 1\n", "toy.sensors")
    with_hidden_row(tmp_path / "costs.xlsx", ["J1", 5], ["J2", 6])
    arguments = "--nodemap=toy.nodemap --costs=costs.xlsx toy.sensors toy_mc.impact"
    shown = CliRunner().invoke(COMMANDS["evalsensor"], arguments)
    assert shown.exit_code == 0 and "hides row 2" in " ".join(shown.output.split())
