"""Reads the cells of sheets, within limits, from a workbook: a zip archive of XML.

For xlsx see ECMA-376, part 1, chapter 18, and for ods OpenDocument 1.3, part 3, chapter 9.
"""

from __future__ import annotations

import datetime
import functools
import itertools
import math
import posixpath
import re
import zipfile
from array import array
from collections.abc import Callable, Iterator
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import attrs
import numpy as np

from skart_stream.readers._notes import Notes
from skart_stream.readers._values import times as _times
from skart_stream.readers._values.cells import Array
from skart_stream.readers._values.numbers import SPREADSHEET_ERROR

MOST_EXPANDED = 1 << 30  # Bytes of XML, and also characters of text once each cell has its own.
MOST_EXPANSION = 200  # Times the file's size, for more than ``_SMALL`` bytes. 10 is usual.
MOST_CELLS = 1 << 24  # From A1 to the last row and column.
MOST_CELLS_IF_SPARSE = 1 << 22  # Where under one in ``_SPARSE`` has a value.
DEEPEST_XML = 100
NOT_CALCULATED = "(a formula that was never calculated)"

_SMALL, _SPARSE = 1 << 25, 20
_PIECE = 1 << 14  # Bytes at a time.
# A time is a number of days, which its format marks. Below so many days it is a duration, and from
# there on a date. A format such as h:mm may show either.
_DATE, _CLOCK, _ELAPSED = 1.0, 10_000.0, math.inf
_BUILT_IN = {
    **dict.fromkeys([14, 15, 16, 17, 22], _DATE),
    **dict.fromkeys([18, 19, 20, 21, 45, 47, *range(27, 37), *range(50, 59)], _CLOCK),
    46: _ELAPSED,
}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^][]*\]')
_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2})_")
_TRUE = ("1", "true")
_FIRST_CELLS = 2000
_ODS_ERROR = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")


class Duration(float):
    """In seconds."""


@attrs.define
class Sheet:
    """Rows and columns count from 0. An empty cell is "", and a date-time is ISO text."""

    name: str = ""
    visible: bool = True
    values: list[object] = attrs.Factory(list)
    places: array[int] = attrs.Factory(lambda: array("i"))  # The row and the column of each value.
    height: int = 0
    width: int = 0
    filled: int = 0
    has_numbers: bool = False
    formulas: list[tuple[int, int, str]] = attrs.Factory(list)  # The row, column and text of each.
    stale: bool = False  # The file shows that its writer may not have calculated the formulas.
    totals: list[tuple[int, slice]] = attrs.Factory(list)  # The totals that its tables declare.
    load: Callable[[], None] = lambda: None  # Reads the cells, if that was put off.


class Workbook:
    """The parts of the archive, by names in lower case, and the cells taken from them."""

    def __init__(self, archive: zipfile.ZipFile, size: int, notes: Notes) -> None:
        self._archive, self._notes = archive, notes
        self.parts = {each.filename.lower(): each for each in archive.infolist()}
        self._limit = min(max(MOST_EXPANSION * size, _SMALL), MOST_EXPANDED)
        self._spent = {"text": 0, "XML": 0}
        self._cells = 0  # In all the sheets, since those of an ods file are read together.

    def spend(self, size: int, on: str = "text") -> None:
        self._spent[on] += size
        if self._spent[on] > self._limit:
            raise self._notes.error(
                f"The workbook expands to over the limit of {self._limit >> 20:,} MiB for a file "
                "of its size. Save the sheet as CSV."
            )

    def put(self, sheet: Sheet, row: int, column: int, value: object) -> None:
        if row >= sheet.height or column >= sheet.width:
            self.extend(sheet, row + 1, column + 1)
        sheet.places.extend((row, column))
        sheet.values.append(value)
        sheet.filled += 1
        if isinstance(value, str):
            self.spend(len(value) or 1)
        else:
            sheet.has_numbers = True

    def extend(self, sheet: Sheet, height: int, width: int) -> None:
        before = sheet.height * sheet.width
        sheet.height, sheet.width = max(height, sheet.height), max(width, sheet.width)
        self._cells += sheet.height * sheet.width - before
        if self._cells > MOST_CELLS:
            raise self._too_far(sheet, f"{MOST_CELLS:,} cells")

    def cells(self, sheet: Sheet) -> Array:
        if sheet.height * sheet.width > max(MOST_CELLS_IF_SPARSE, _SPARSE * sheet.filled):
            raise self._too_far(sheet, f"{MOST_CELLS_IF_SPARSE:,} cells that are mostly empty")
        cells = np.full((sheet.height, sheet.width), "", object)
        for i, value in enumerate(sheet.values):  # In order: a result replaces NOT_CALCULATED.
            cells[sheet.places[2 * i], sheet.places[2 * i + 1]] = value
        return cells

    def _too_far(self, sheet: Sheet, limit: str) -> Exception:
        return self._notes.error(
            f"Sheet {sheet.name!r} reaches row {sheet.height:,} and column {sheet.width:,}, which "
            f"is over the limit of {limit}. Delete any stray cell, or save the table as CSV."
        )

    def elements(self, part: str, *tags: str) -> Iterator[Element]:
        """Those with these tags, as each ends, and with what is inside. Tags lose prefixes."""
        builder, parser = TreeBuilder(), expat.ParserCreate()
        above: list[Element] = []
        found: list[Element] = []

        def opened(tag: str, attributes: dict[str, str]) -> None:
            above.append(builder.start(tag.rpartition(":")[2], attributes))
            if len(above) > DEEPEST_XML:
                raise ValueError(f"its XML is nested over the limit of {DEEPEST_XML} deep")

        def closed(tag: str) -> None:
            builder.end(tag)
            if (element := above.pop()).tag in tags:
                found.append(element)
                if above:
                    del above[-1][-1]  # So that the whole tree is never held.

        def declared(*_: object) -> None:
            raise ValueError("its XML declares a document type")

        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = opened, closed
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, declared
        if self.parts[part].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is compressed in an unusual way")
        with self._archive.open(self.parts[part]) as file:
            for piece in itertools.chain(iter(lambda: file.read(_PIECE), b""), [b""]):
                self.spend(len(piece), "XML")
                parser.Parse(piece, not piece)
                yield from found
                found.clear()


def place(reference: str) -> tuple[int, int]:
    """The row and the column of a cell such as B7.

    >>> place("B7"), place("AA1")
    ((6, 1), (0, 26))
    """
    letters = reference.rstrip("0123456789")
    if (row := int(reference[len(letters) :])) < 1:
        raise ValueError("there is no row 0")
    return row - 1, _column(letters)


@functools.lru_cache(maxsize=1 << 14)
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,7}", letters):
        raise ValueError(f"a column is called {letters!r:.40}")
    return functools.reduce(lambda n, x: 26 * n + int(x, 36) - 9, letters, 0) - 1


class Xlsx:
    """``sheets`` have been looked into, to choose among them, but hold no cells until ``load``."""

    def __init__(self, book: Workbook) -> None:
        self._book, main = book, "xl/workbook.xml"
        settings = {
            k: x for each in self._all(main, "workbookPr", "calcPr") for k, x in each.items()
        }
        self._from_1904 = settings.get("date1904") in _TRUE
        stale = settings.get("fullCalcOnLoad") in _TRUE or settings.get("calcOnSave") == "0"
        self._strings = list(map(_text, self._all("xl/sharedstrings.xml", "si")))
        formats = _BUILT_IN | {
            int(each.attrib["numFmtId"]): _longest_duration(each.attrib["formatCode"])
            for group in self._all("xl/styles.xml", "numFmts")
            for each in group
        }
        styles = next(self._all("xl/styles.xml", "cellXfs"), ())
        self._styles = {
            str(i): formats.get(int(x.get("numFmtId", 0))) for i, x in enumerate(styles)
        }
        parts = self._links(main)
        self.sheets: list[Sheet] = []
        for each in self._all(main, "sheet"):
            sheet = Sheet(
                each.attrib["name"], each.get("state", "visible") == "visible", stale=stale
            )
            link = {key.rpartition(":")[2]: x for key, x in each.items()}["id"]
            sheet.load = functools.partial(self._load, sheet, parts[link])
            first = list(itertools.islice(filter(len, self._all(parts[link], "c")), _FIRST_CELLS))
            sheet.filled = bool(first)
            sheet.has_numbers = any(x.get("t", "n") == "n" and x.findtext("v") for x in first)
            self.sheets.append(sheet)

    def _all(self, part: str, *tags: str) -> Iterator[Element]:
        return self._book.elements(part, *tags) if part in self._book.parts else iter(())

    def _links(self, part: str, kind: str = "") -> dict[str, str]:
        folder, name = posixpath.split(part)
        return {
            link.attrib["Id"]: posixpath.normpath(
                posixpath.join("" if target.startswith("xl/") else folder, target)
            ).lstrip("/")
            for link in self._all(f"{folder}/_rels/{name}.rels", "Relationship")
            if link.get("Type", "").endswith(kind) and (target := link.attrib["Target"].lower())
        }

    def _load(self, sheet: Sheet, part: str) -> None:
        row, put = -1, self._book.put
        for cells in self._book.elements(part, "row"):
            row, column = max(int(cells.get("r", row + 2)) - 1, 0), -1
            for cell in cells:
                row, column = place(name) if (name := cell.get("r")) else (row, column + 1)
                if (formula := cell.find("f")) is not None:
                    # Only the first cell of an array formula is marked as one.
                    end = formula.get("ref") if formula.get("t") == "array" else None
                    bottom, right = place(end.rpartition(":")[2]) if end else (row, column)
                    self._book.extend(sheet, bottom + 1, right + 1)
                    is_empty = cell.get("t") == "str" and cell.find("v") is not None
                    for each in itertools.product(range(row, bottom + 1), range(column, right + 1)):
                        put(sheet, *each, "" if is_empty else NOT_CALCULATED)
                        sheet.formulas.append((*each, formula.text or ""))
                if (value := self._value(cell)) != "":
                    put(sheet, row, column, value)
        for link in self._links(part, "/table").values():
            for table in self._all(link, "table"):
                if int(table.get("totalsRowCount", 0)):
                    (_, left), (row, right) = map(place, table.attrib["ref"].split(":"))
                    sheet.totals.append((row, slice(left, right + 1)))

    def _value(self, cell: Element) -> object:
        if not (text := cell.findtext("v")):
            return "".join(map(_text, cell.findall("is")))
        match cell.get("t", "n"):
            case "n":
                try:
                    days, longest = float(text), self._styles.get(cell.get("s", "0"))
                    return self._time(days, longest, len(text)) if longest else days
                except (ValueError, OverflowError):
                    return text
            case "s":
                return self._strings[int(text)]
            case "b":
                return text in _TRUE
            case "e":
                return _as_error(text)
            case "d" if (seconds := _times.duration(text)) is not None:
                return Duration(seconds)
        return text

    def _time(self, days: float, longest: float, digits: int) -> object:
        """Without the error of writing it in days, which is some microseconds in a date."""
        seconds = days * 86400
        if abs(days) < longest:
            return Duration(float(f"{seconds:.13g}"))
        if abs(seconds - round(seconds, 3)) < (5e-6 if digits <= 16 else 1.5e-6):
            seconds = round(seconds, 3)
        # Excel counts a 29 February in 1900.
        start = (1904, 1, 1) if self._from_1904 else (1899, 12, 30 + (0 < days < 60))
        whole, part = divmod(seconds, 1)
        moment = datetime.datetime(*start) + datetime.timedelta(0, whole, round(part * 1e6))
        return moment.isoformat().removesuffix("T00:00:00")


def _longest_duration(code: str) -> float:
    """By a number format. It is 0 if the format shows no time.

    >>> [_longest_duration(x) for x in ("[h]:mm", "mm:ss.0", "d-mmm-yy", '[Red]0.0 "ms"')]
    [inf, 10000.0, 1.0, 0]
    """
    code = _LITERAL.sub("", code.lower()).partition(";")[0]
    if "[" in code:
        return _ELAPSED
    if "y" not in code and re.search("[hs]", code):
        return _CLOCK
    return _DATE if re.search("[dmy]", code) else 0


def _text(string: Element) -> str:
    """Plain or in styled runs, and without any guide to its pronunciation."""
    runs = (each.findtext("t", "") for each in [string, *string.findall("r")])
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), "".join(runs))


def sheets_of_ods(book: Workbook) -> list[Sheet]:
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
                if (value := _ods_value(cell.attrib, shown)) == "":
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


def _ods_value(cell: dict[str, str], shown: str) -> object:
    formula, kind = "table:formula" in cell, cell.get("office:value-type")
    if formula and (cell.get("calcext:value-type") == "error" or _ODS_ERROR.fullmatch(shown)):
        return _as_error(shown)
    if "office:value" in cell and kind != "string" and "office:boolean-value" not in cell:
        return float(cell["office:value"])
    if time := cell.get("office:time-value"):
        return time if (seconds := _times.duration(time)) is None else Duration(seconds)
    if truth := cell.get("office:boolean-value"):
        return truth.lower() == "true"
    text = cell.get("office:date-value") or cell.get("office:string-value") or shown
    return NOT_CALCULATED if formula and not kind and not text else text


def _as_error(text: str) -> str:
    """The rarer errors, such as #SPILL!, stand for a missing value like the usual ones."""
    return text if SPREADSHEET_ERROR.fullmatch(text) else "#N/A"
