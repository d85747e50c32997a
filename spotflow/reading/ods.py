"""The look of each sheet of an .ods workbook."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from spotflow.reading.looks import MOST_CELLS, MOST_COLUMNS, PLAIN, UNSAVED, Area, Failed, Look, Style

_OFFICE, _TABLE, _TEXT, _STYLE, _NUMBER = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style", "datastyle")
)
_VALUES = [f"{_OFFICE}{kind}value" for kind in ("", "string-", "date-", "time-", "boolean-")]
_MOST_PARENTS = 20


def ods_looks(parts: Mapping[str, bytes]) -> dict[str, Look]:
    """By the sheet's name. `parts` has the archive's files, by their names in lower case."""
    styles = _Styles()
    sheet = _Sheet(styles)
    looks = {}
    for name in filter(parts.get, ("styles.xml", "content.xml")):
        for _, element in ElementTree.iterparse(io.BytesIO(parts[name])):
            if element.tag == f"{_TABLE}table-row":
                sheet.read_row(element)
                element.clear()  # so that a large sheet is never held whole
            elif element.tag == f"{_TABLE}table-column":
                sheet.read_column(element)
            elif element.tag == f"{_TABLE}table":
                looks[element.get(f"{_TABLE}name", "")] = sheet.look
                sheet = _Sheet(styles)
            elif element.tag in (f"{_OFFICE}styles", f"{_OFFICE}automatic-styles"):
                styles.add(element)
            elif element.tag.endswith("}condition"):
                applied = (value for key, value in element.items() if key.endswith("apply-style-name"))
                sheet.look.strikes_by_rule |= any(styles[each].struck for each in applied)
    return looks


def _count(element: Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}", 1)), 1)


def _is_hidden(element: Element) -> bool:
    return element.get(f"{_TABLE}visibility") in ("collapse", "filter")


class _Styles(dict[str, Style]):
    """By name. Each is worked out when it is first asked for."""

    def __init__(self) -> None:
        self.elements: dict[str | None, Element] = {}
        self.formats: dict[str | None, Element] = {}

    def add(self, group: Element) -> None:
        for element in group:
            known = self.formats if element.tag.startswith(_NUMBER) else self.elements
            for name in filter(None, (element.get(f"{_STYLE}display-name"), element.get(f"{_STYLE}name"))):
                known[name] = element

    def __missing__(self, name: str) -> Style:
        line: list[Element] = []
        element = self.elements.get(name)
        while element is not None and len(line) < _MOST_PARENTS:
            line += [element, *element.findall(f"{_STYLE}text-properties")]
            element = self.elements.get(element.get(f"{_STYLE}parent-style-name"))

        def inherited(key: str) -> str | None:
            return next(filter(None, (each.get(f"{_STYLE}{key}") for each in line)), None)

        strike = {inherited(f"text-line-through-{part}") for part in ("style", "type")}
        struck = strike != {None} and "none" not in strike
        self[name] = Style(self._code(inherited("data-style-name")), struck)
        return self[name]

    def _code(self, name: str | None) -> str:
        """Excel's code for the same format. One with several sections names the others, positive first."""
        if (element := self.formats.get(name)) is None:
            return ""
        maps = [each.get(f"{_STYLE}apply-style-name") for each in element.iterfind(f"{_STYLE}map")]
        sections = [*(self.formats[each] for each in maps if each in self.formats), element]
        return ";".join("".join(map(_token, section)) for section in sections)


def _token(element: Element) -> str:
    if element.tag == f"{_NUMBER}text":
        return "%" if element.text == "%" else f'"{element.text or ""}"'
    if element.tag == f"{_NUMBER}currency-symbol":
        return f"[${element.text or ''}]"
    if element.tag == f"{_NUMBER}text-content":
        return "@"
    if element.tag != f"{_NUMBER}number":
        return ""
    digits = ["0"] * min(int(element.get(f"{_NUMBER}min-integer-digits", 1)), 40)
    decimals = element.get(f"{_NUMBER}decimal-places")
    if decimals is None and len(digits) < 2 and not len(element):
        return "General"
    whole = ["#"] * (40 - len(digits)) + digits
    for text in element.iterfind(f"{_NUMBER}embedded-text"):
        whole[39 - min(int(text.get(f"{_NUMBER}position", 0)), 39)] += f'"{text.text or ""}"'
    most = min(int(decimals or 0), 20)
    least = min(int(element.get(f"{_NUMBER}min-decimal-places", most)), most)
    return "".join(whole) + "." * bool(most) + "0" * least + "#" * (most - least)


class _Sheet:
    def __init__(self, styles: _Styles) -> None:
        self.look = Look()
        self._styles = styles
        self._row = 1
        self._defaults: list[str] = []
        """The name of each column's style."""

    def read_column(self, element: Element) -> None:
        first = len(self._defaults)
        count = min(_count(element, "columns-repeated"), MOST_COLUMNS - first)
        self._defaults += [element.get(f"{_TABLE}default-cell-style-name", "")] * count
        if _is_hidden(element):
            self.look.hidden_columns.append(range(first, first + count))

    def read_row(self, element: Element) -> None:
        rows = range(self._row, self._row + _count(element, "rows-repeated"))
        self._row = rows.stop
        styles: dict[int, Style] = {}
        texts: dict[int, str] = {}
        columns = range(0)
        filled = False
        for cell in element:
            stop = min(columns.stop + _count(cell, "columns-repeated"), MOST_COLUMNS)
            columns = range(columns.stop, stop)
            if not len(cell) and not any("value" in key or "formula" in key for key in cell.attrib):
                continue
            if (rows.stop - 1) * columns.stop > MOST_CELLS or not columns:
                continue  # a stray comment: a stray value has been refused by now
            filled = True
            name = cell.get(f"{_TABLE}style-name") or element.get(f"{_TABLE}default-cell-style-name")
            text = _missed(cell)
            for column in columns:
                style = self._style(cell, name or "".join(self._defaults[column : column + 1]))
                if style != PLAIN:
                    styles[column] = style
                if text:
                    texts[column] = text
            down = _count(cell, "rows-spanned")
            across = _count(cell, "columns-spanned")
            if down * across > 1:
                spanned = range(columns.start, columns.start + across)
                self.look.merged.append(Area(range(rows.start, rows.start + down), spanned))
        if filled and _is_hidden(element):
            self.look.hidden_rows.update(rows)
        if styles:
            self.look.styles.update(dict.fromkeys(rows, styles))
        if texts:
            self.look.texts.update(dict.fromkeys(rows, texts))

    def _style(self, cell: Element, name: str) -> Style:
        style = self._styles[name]
        for span in (span for text in cell.findall(f"{_TEXT}p") for span in text.iter(f"{_TEXT}span")):
            if self._styles[span.get(f"{_TEXT}style-name", "")].struck:
                style = style._replace(struck=True)
        if (currency := cell.get(f"{_OFFICE}currency")) and not re.search(r"\[\$[^\]]", style.format):
            style = style._replace(format=f"[${currency}]0")
        return style


def _missed(cell: Element) -> str:
    """The text of a cell that the library would take for an empty one."""
    kinds = [value for key, value in cell.items() if key.endswith("value-type")]
    paragraphs = cell.findall(f"{_TEXT}p")
    shown = "\n".join("".join(each.itertext()) for each in paragraphs).strip()
    if "error" in kinds:
        return Failed(shown or cell.get(f"{_OFFICE}string-value") or "#ERROR!")
    if any(key in cell.attrib for key in _VALUES) or (shown and "string" in kinds):
        return ""
    # LibreOffice saves a formula's result of "" as an empty paragraph.
    return Failed(UNSAVED) if f"{_TABLE}formula" in cell.attrib and not paragraphs else shown
