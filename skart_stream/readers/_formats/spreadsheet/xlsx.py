"""The sheets of an xlsx workbook. See ECMA-376, part 1, chapter 18."""

from __future__ import annotations

import datetime
import functools
import itertools
import math
import posixpath
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from skart_stream.readers._formats.spreadsheet.workbook import (
    NOT_CALCULATED,
    Duration,
    Sheet,
    Workbook,
    as_error,
)
from skart_stream.readers._values import times as _times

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
        groups = self._all(main, "workbookPr", "calcPr")
        settings = {name: value for group in groups for name, value in group.items()}
        self._from_1904 = settings.get("date1904") in _TRUE
        stale = settings.get("fullCalcOnLoad") in _TRUE or settings.get("calcOnSave") == "0"
        self._strings = list(map(_text, self._all("xl/sharedstrings.xml", "si")))
        formats = _BUILT_IN | {
            int(each.attrib["numFmtId"]): _longest_duration(each.attrib["formatCode"])
            for group in self._all("xl/styles.xml", "numFmts")
            for each in group
        }
        styles = enumerate(next(self._all("xl/styles.xml", "cellXfs"), ()))
        self._styles = {str(i): formats.get(int(x.get("numFmtId", 0))) for i, x in styles}
        parts = self._links(main)
        self.sheets: list[Sheet] = []
        for each in self._all(main, "sheet"):
            is_visible = each.get("state", "visible") == "visible"
            sheet = Sheet(each.attrib["name"], is_visible, stale=stale)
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
                return as_error(text)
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
