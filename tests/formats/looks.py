"""A workbook with a sheet for each way in which what is shown can differ from what is stored.

`python tests/formats/looks.py` has LibreOffice save it again, as `faults/looks.ods` and `faults/looks.xlsx`.
"""

import subprocess
import tempfile
from pathlib import Path

import openpyxl
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.formatting.rule import FormulaRule
from openpyxl.styles import Font

PRICES = [["name", "node", "cost"], *([f"Site {n}", f"J{n}", n * 100] for n in range(1, 6))]
STRUCK = Font(strike=True)


def write(path):
    book = openpyxl.Workbook()
    book.remove(book.active)

    def sheet(name, rows, merged="", **formats):
        """The table starts at B2."""
        made = book.create_sheet(name)
        for row in [[], *rows]:
            made.append([None, *row])
        for area in merged.split():
            made.merge_cells(area)
        for cell, code in formats.items():
            made[cell].number_format = code
        return made

    hidden = sheet("hidden", [*PRICES, [], ["Total", None, 1500]])
    for row in (3, 5, 6, 8, 9):
        hidden.row_dimensions[row].hidden = True
    columns = sheet("hidden column", [["node", "cost", "price today", "note"], ["J1", 1, 2, "a"]])
    columns.column_dimensions["C"].hidden = True
    columns.column_dimensions["E"].hidden = True

    struck = sheet("struck", [[*row, "old"] for row in PRICES])
    for cell in ("B3", "D4", "E5"):
        struck[cell].font = STRUCK
    struck["B7"] = CellRichText(TextBlock(InlineFont(strike=True), "Site"), " 5")
    sheet("rule", PRICES).conditional_formatting.add("B3:D7", FormulaRule(formula=["$D3>300"], font=STRUCK))

    sites = [["node", "power", "installed"], ["J1", "no", "yes"], ["J2"], [], ["J3", "no"], ["J4", "yes"]]
    sheet("merged", [*sites, ["J5", "by battery"]], "D3:D5 C7:D7 C8:D8")
    sheet("merged cost", PRICES, "D3:D4")
    sheet("merged note", [["node", "note"], ["J1", "a"], [None, "b"]], "B3:B4")
    sheet("merged rule", [["fixed", "J1"], [None, "J2", "J3"], ["infeasible", "J4"]], "B2:B3")
    tall = [["node", "Sensor"], [None, "cost", "installed"], ["J1", 5, "yes"], ["J2", 7]]
    sheet("tall heading", tall, "B2:B3 C2:D2")
    tall = [["Site", None, "installed"], ["node", "name"], ["J1", "A", "yes"]]
    sheet("tall heading above", tall, "B2:C2 D2:D3")
    sheet("wide heading", [["node", "installed"], ["J1", None, "yes"], ["J2", "yes"]], "C2:D2")

    ids = [10, 7, 1.1, 1205, 20, 2.5, "8", 3000]
    codes = ["000", '"J-"00', "0.00", r"00\-00", "0.00", "0", '"T"@', "#,##0"]
    rows = [["node", "cost"], *([id, cost] for cost, id in enumerate(ids, 1))]
    sheet("ids", rows, **{f"B{row}": code for row, code in enumerate(codes, 3)})
    sheet("indices", [[1, 5], [2, 7]], B2="000", B3="000")

    dollars = '_("$"* #,##0.00_);_("$"* \\(#,##0.00\\);_("$"* "-"??_);_(@_)'
    sheet("one currency", PRICES, D3=dollars, D4="[$$-409]#,##0", D5="#,##0 [$USD]", D6="[$-409]0.00")
    sheet("two currencies", PRICES, D3=dollars, D4="#,##0.00 [$€-407]", D5="£0", D6='0 "kr"')
    sheet("typed currency", [["J1", "$5"], ["J2", 6]], C3="[$EUR] 0")

    sheet("failed", [["J1"], ["=NA()"], ["J2"]])
    sheet("failed key", [["node", "cost"], ["=NA()", 5], ["J2", "=1/0"], ["J3", 1]])
    sheet("computed", [["node", "cost", "installed"], ["J1", "=2+3", '=IF(1>2,"yes","")'], ["J2", "=1-1"]])
    rows = [["node", "cost", "phone"], ["J1", 5, 5551234567], ["J2", 7, -1e12], ["J3", 1, 1e300]]
    sheet("far dates", rows, D3="[h]:mm", D4="yyyy-mm-dd", D5="yyyy-mm-dd")
    sheet("date", [["node", "cost"], ["J1", 46024]], C3="yyyy-mm-dd")
    book.save(path)
    return path


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        source = write(Path(folder, "looks.xlsx"))
        for suffix in ("ods", "xlsx"):
            target = Path(__file__).with_name("faults")
            subprocess.run(["soffice", "--convert-to", suffix, "--outdir", target, source], check=True)
