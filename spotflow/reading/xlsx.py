"""The look of each sheet of an .xlsx or .xlsm workbook."""

from __future__ import annotations

import io
import re
from collections.abc import Collection, Iterator, Mapping
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from spotflow.reading.looks import PLAIN, UNSAVED, Area, Failed, Look, Style, column_number

_YES = ("1", "true")
_BUILT_IN = {"1": "0", "2": "0.00"} | dict.fromkeys(("5", "6", "7", "8", "42", "44"), "$0")
"""The formats that a file need not spell out, where they can change an id or name a currency."""
_AREA = re.compile(r"([A-Z]{1,3})(\d{1,10}):([A-Z]{1,3})(\d{1,10})")


def xlsx_looks(parts: Mapping[str, bytes], names: Collection[str]) -> dict[str, Look]:
    """Of the sheets with these names. `parts` has the archive's files, by their names in lower case."""
    book = ElementTree.fromstring(parts["xl/workbook.xml"])
    links = ElementTree.fromstring(parts["xl/_rels/workbook.xml.rels"])
    targets = {link.get("Id"): link.get("Target", "").lower().removeprefix("/") for link in links}
    reader = _Reader(parts, book)
    looks = {}
    for sheet in (sheet for sheet in book.iterfind("{*}sheets/{*}sheet") if sheet.get("name") in names):
        target = targets[{key.rpartition("}")[2]: value for key, value in sheet.items()}["id"]]
        looks[sheet.attrib["name"]] = reader.look(parts[f"xl/{target.removeprefix('xl/')}"])
    return looks


def _elements(xml: bytes, *names: str) -> Iterator[tuple[str, Element]]:
    """Each is emptied after its turn, so that a large sheet is never held whole."""
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if (name := element.tag.rpartition("}")[2]) in names:
            yield name, element
            element.clear()


def _is_struck(element: Element) -> bool:
    return any(strike.get("val", "1") in _YES for strike in element.iterfind(".//{*}strike"))


def _is_hidden(element: Element, size: str) -> bool:
    return element.get("hidden") in _YES or float(element.get(size) or 1) == 0


class _Reader:
    def __init__(self, parts: Mapping[str, bytes], book: Element) -> None:
        styles = ElementTree.fromstring(parts.get("xl/styles.xml", b"<none/>"))
        formats = _BUILT_IN | {
            each.get("numFmtId", ""): each.get("formatCode", "")
            for each in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        fonts = _struck_among(styles.findall("{*}fonts/*"))
        self.styles = {
            str(at): Style(formats.get(each.get("numFmtId", ""), ""), each.get("fontId", "0") in fonts)
            for at, each in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        }
        self.striking_rules = _struck_among(styles.findall("{*}dxfs/*"))
        shared = parts.get("xl/sharedstrings.xml", b"")
        texts = _elements(shared, "si") if b"strike" in shared else ()
        self.struck_texts = {str(at) for at, (_, text) in enumerate(texts) if _is_struck(text)}
        # A program that cannot compute a formula saves no value, or else 0 and a request to compute it.
        asked = any(each.get("fullCalcOnLoad") in _YES for each in book.iterfind("{*}calcPr"))
        self.no_results = ("", "0") if asked else ("",)

    def look(self, xml: bytes) -> Look:
        look = Look()
        row = 0
        has_strikes = b"strike" in xml
        for name, element in _elements(xml, "row", "col", "mergeCell", "cfRule"):
            if name == "row":
                row = int(element.get("r") or row + 1)
                self._read_row(element, row, look, has_strikes)
            elif name == "col" and _is_hidden(element, "width"):
                look.hidden_columns.append(range(int(element.attrib["min"]) - 1, int(element.attrib["max"])))
            elif name == "mergeCell" and (area := _AREA.fullmatch(element.get("ref", ""))):
                columns = range(column_number(area[1]), column_number(area[3]) + 1)
                look.merged.append(Area(range(int(area[2]), int(area[4]) + 1), columns))
            elif name == "cfRule":
                look.strikes_by_rule |= element.get("dxfId") in self.striking_rules or _is_struck(element)
        return look

    def _read_row(self, element: Element, row: int, look: Look, has_strikes: bool) -> None:
        if _is_hidden(element, "ht"):
            look.hidden_rows.add(row)
        space = element.tag.removesuffix("row")
        column = -1
        for cell in element:
            column = column_number(place.rstrip("0123456789")) if (place := cell.get("r")) else column + 1
            if not len(cell):
                continue
            kind = cell.get("t")
            value = cell.findtext(f"{space}v")
            style = self.styles.get(cell.get("s", "0"), PLAIN)
            if (kind == "s" and value in self.struck_texts) or (has_strikes and _is_struck(cell)):
                style = style._replace(struck=True)
            if style != PLAIN:
                look.styles.setdefault(row, {})[column] = style
            if kind == "e":
                look.texts.setdefault(row, {})[column] = Failed(value or UNSAVED)
            elif cell.find(f"{space}f") is not None and cell.find(f"{space}is") is None:
                # A formula whose result is text may well give an empty one.
                unsaved = value is None if kind == "str" else (value or "") in self.no_results
                if unsaved:
                    look.texts.setdefault(row, {})[column] = Failed(UNSAVED)


def _struck_among(elements: list[Element]) -> set[str]:
    return {str(at) for at, element in enumerate(elements) if _is_struck(element)}
