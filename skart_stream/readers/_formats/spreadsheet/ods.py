"""The sheets of an ods workbook. See OpenDocument 1.3, part 3, chapter 9."""

from __future__ import annotations

import itertools
import re
from xml.etree.ElementTree import Element

from skart_stream.readers._formats.spreadsheet.workbook import (
    NOT_CALCULATED,
    Duration,
    Sheet,
    Workbook,
    as_error,
)
from skart_stream.readers._values import times as _times

_ERROR = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")


def sheets(book: Workbook) -> list[Sheet]:
    """All the sheets are in one part, so all are read."""
    sheets: list[Sheet] = []
    hidden = set()  # The names of styles.
    sheet, rows = Sheet(), range(0)
    for element in book.elements("content.xml", "style", "table-row", "table"):
        if element.tag == "table-row":
            rows, columns = _next(rows, element.get("table:number-rows-repeated")), range(0)
            for cell in element:
                columns = _next(columns, cell.get("table:number-columns-repeated"))
                shown = "\n".join(_paragraph(each, book) for each in cell.findall("p"))
                if (value := _value(cell.attrib, shown)) == "":
                    continue
                book.extend(sheet, rows.stop, columns.stop)
                for row, column in itertools.product(rows, columns):
                    book.put(sheet, row, column, value)
                    if formula := cell.get("table:formula"):
                        sheet.formulas.append((row, column, formula))
                        sheet.stale |= not shown  # A program that calculates saves what it shows.
        elif element.tag == "style":
            if any(each.get("table:display") == "false" for each in element):
                hidden.add(element.get("style:name"))
        elif "table:name" in element.attrib:
            sheet.name = element.attrib["table:name"]
            sheet.visible = element.get("table:style-name") not in hidden
            sheets.append(sheet)
            sheet, rows = Sheet(), range(0)
    return sheets


def _paragraph(paragraph: Element, book: Workbook) -> str:
    for space in paragraph.iter("s"):
        book.spend(count := max(int(space.get("text:c", 1)), 0))
        space.text = " " * count
    return "".join(paragraph.itertext())


def _next(last: range, repeats: str | None) -> range:
    """Equal rows, or equal cells, are written once."""
    if (count := int(repeats or 1)) < 1:
        raise ValueError("a count is not positive")
    return range(last.stop, last.stop + count)


def _value(cell: dict[str, str], shown: str) -> object:
    formula, kind = "table:formula" in cell, cell.get("office:value-type")
    if formula and (cell.get("calcext:value-type") == "error" or _ERROR.fullmatch(shown)):
        return as_error(shown)
    if "office:value" in cell and kind != "string" and "office:boolean-value" not in cell:
        return float(cell["office:value"])
    if time := cell.get("office:time-value"):
        return time if (seconds := _times.duration(time)) is None else Duration(seconds)
    if truth := cell.get("office:boolean-value"):
        return truth.lower() == "true"
    text = cell.get("office:date-value") or cell.get("office:string-value") or shown
    return NOT_CALCULATED if formula and not kind and not text else text
