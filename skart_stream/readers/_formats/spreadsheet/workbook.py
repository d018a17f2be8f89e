"""Surveys the XML of an xlsx or ods workbook before python-calamine loads it.

That library holds a sheet as one full rectangle, whatever its size, so the limits are checked here.
It also gives an error cell as an empty one or as zero, so those are found here too.
"""

from __future__ import annotations

import copy
import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from xml.parsers import expat

import attrs

from skart_stream.readers._notes import Notes
from skart_stream.readers._values.numbers import SPREADSHEET_ERROR

MOST_EXPANDED = 1 << 30  # Bytes of XML, and also characters of text once each cell has its own.
MOST_EXPANSION = 200  # Times the file's size, for more than ``_SMALL`` bytes. 10 is usual.
MOST_CELLS = 1 << 24  # From A1 to the last row and column.
MOST_CELLS_IF_SPARSE = 1 << 22  # Where under one in ``_SPARSE`` has a value.
DEEPEST_XML = 100

_SMALL, _SPARSE = 1 << 25, 20
_PIECE = 1 << 18
_NOT_CALCULATED = "(a formula with no saved result)"
_REFERENCE = re.compile(r"([A-Za-z]{1,7})([0-9]{1,10})")
_ODS_ERROR = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")
_ODS_CELLS = ("table-cell", "covered-table-cell")

_Attributes = dict[str, str]


@attrs.define
class Sheet:
    """Rows and columns count from 0."""

    name: str
    height: int = 0
    width: int = 0
    filled: int = 0
    characters: int = 0
    has_numbers: bool = False
    # The place and size of each, as for ``fill``, and its text.
    errors: list[tuple[int, int, int, int, str]] = attrs.Factory(list)

    def fill(self, row: int, column: int, rows: int = 1, columns: int = 1) -> None:
        self.height, self.width = max(self.height, row + rows), max(self.width, column + columns)
        self.filled += rows * columns


class Workbook:
    """``sheets`` are in the workbook's order. ``checked`` makes one complete, and safe to load."""

    def __init__(self, archive: zipfile.ZipFile, size: int, notes: Notes) -> None:
        self._archive, self._notes = archive, notes
        self._limit = min(max(MOST_EXPANSION * size, _SMALL), MOST_EXPANDED)
        self._members = {each.filename.lower(): each for each in archive.infolist()}
        parts = [name for name in self._members if name.endswith((".xml", ".rels"))]
        self._check_size(sum(self._members[name].file_size for name in parts))
        # The sizes that an archive declares may be false.
        total = 0
        for piece in (piece for name in parts for piece in self._pieces(name)):
            self._check_size(total := total + len(piece))
        self.sheets: list[Sheet] = []
        self._parts: dict[str, str] = {}
        self._lengths: list[int] = []
        if "xl/workbook.xml" in self._members:
            self._survey_xlsx()
        else:
            self._survey_ods()

    def checked(self, sheet: Sheet) -> Sheet:
        if sheet.name in self._parts:
            sheet = self._xlsx_sheet(sheet.name, whole=True)
        return sheet

    def _check_size(self, size: int) -> None:
        if size > self._limit:
            raise self._notes.error(
                f"The workbook expands to over the limit of {self._limit >> 20:,} MiB for a file "
                "of its size. Save the sheet as CSV."
            )

    def _check(self, sheet: Sheet, earlier_cells: int = 0) -> None:
        cells = sheet.height * sheet.width + earlier_cells
        if cells > MOST_CELLS:
            raise self._too_far(sheet, f"{MOST_CELLS:,} cells")
        self._check_size(sheet.characters)

    def _check_whole(self, sheet: Sheet) -> None:
        if sheet.height * sheet.width > max(MOST_CELLS_IF_SPARSE, _SPARSE * sheet.filled):
            raise self._too_far(sheet, f"{MOST_CELLS_IF_SPARSE:,} cells that are mostly empty")

    def _too_far(self, sheet: Sheet, limit: str) -> Exception:
        return self._notes.error(
            f"Sheet {sheet.name!r} reaches row {sheet.height:,} and column {sheet.width:,}, which "
            f"is over the limit of {limit}. Delete any stray cell, or save the table as CSV."
        )

    def _pieces(self, name: str) -> Iterator[bytes]:
        member = copy.copy(self._members[name])
        member.file_size = 2 * MOST_EXPANDED  # So that zipfile reads to the true end.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is compressed in an unusual way")
        with self._archive.open(member) as file:
            yield from iter(lambda: file.read(_PIECE), b"")

    def _parse(
        self,
        name: str,
        start: Callable[[str, _Attributes], None],
        end: Callable[[str, str], None] = lambda *_: None,
    ) -> Iterator[None]:
        """Pauses after each piece. ``end`` gets the text since the last tag. Tags lose prefixes."""
        texts: list[str] = []
        depth = 0

        def opened(tag: str, attributes: _Attributes) -> None:
            nonlocal depth
            if (depth := depth + 1) > DEEPEST_XML:
                raise ValueError(f"its XML is nested over the limit of {DEEPEST_XML} deep")
            start(tag.rpartition(":")[2], attributes)

        def closed(tag: str) -> None:
            nonlocal depth
            depth -= 1
            end(tag.rpartition(":")[2], "".join(texts))
            texts.clear()

        def declared(*_: object) -> None:
            raise ValueError("its XML declares a document type")

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = opened, closed
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = texts.append, declared
        for piece in self._pieces(name):
            parser.Parse(piece)
            yield
        parser.Parse(b"", True)

    def _elements(self, name: str, wanted: str) -> list[_Attributes]:
        found: list[_Attributes] = []

        def start(tag: str, attributes: _Attributes) -> None:
            if tag == wanted:
                found.append({key.rpartition(":")[2]: x for key, x in attributes.items()})

        list(self._parse(name, start))
        return found

    def _survey_xlsx(self) -> None:
        links = self._elements("xl/_rels/workbook.xml.rels", "Relationship")
        targets = {link["Id"]: link["Target"].lower() for link in links}
        lengths = self._lengths

        def start(tag: str, attributes: _Attributes) -> None:
            if tag == "si":
                lengths.append(0)
            elif tag == "sst" and int(attributes.get("uniqueCount", 0)) > MOST_CELLS:
                raise ValueError("it claims an impossible number of text cells")

        def end(tag: str, text: str) -> None:
            if tag == "t":
                lengths[-1] += len(text)

        if "xl/sharedstrings.xml" in self._members:
            list(self._parse("xl/sharedstrings.xml", start, end))
        for each in self._elements("xl/workbook.xml", "sheet"):
            target = targets[each["id"]]
            part = posixpath.normpath(
                target if target[:3] == "xl/" else posixpath.join("xl", target)
            )
            if each["name"] in self._parts or not part.endswith(".xml"):
                raise ValueError("its list of sheets is faulty")
            self._parts[each["name"]] = part.lstrip("/")
            self.sheets.append(self._xlsx_sheet(each["name"], whole=False))

    def _xlsx_sheet(self, name: str, whole: bool) -> Sheet:
        sheet, row, column, kind, formula = Sheet(name), -1, -1, "n", False

        def start(tag: str, attributes: _Attributes) -> None:
            nonlocal row, column, kind, formula
            if tag == "c":
                kind, formula, column = attributes.get("t", "n"), False, column + 1
                if "r" in attributes:
                    row, column = _place(attributes["r"])
            elif tag == "row":
                row, column = int(attributes.get("r", row + 2)) - 1, -1

        def end(tag: str, text: str) -> None:
            nonlocal formula
            if tag == "f":
                formula = True
            elif tag == "is" or (tag == "v" and (text or kind != "n")):
                formula = False
                sheet.fill(row, column)
                sheet.has_numbers |= kind == "n"
                if kind == "s" and text:
                    sheet.characters += self._lengths[int(text)]
                elif kind == "e":
                    sheet.errors.append((row, column, 1, 1, _error(text)))
            elif tag == "c" and formula:
                sheet.fill(row, column)
                sheet.errors.append((row, column, 1, 1, _NOT_CALCULATED))

        for _ in self._parse(self._parts[name], start, end):
            if not whole:
                return sheet
            self._check(sheet)
        self._check_whole(sheet)
        return sheet

    def _survey_ods(self) -> None:
        """Every sheet of an ods file is loaded at once, so the limits are on them together."""
        sheet, earlier, row, rows, column, columns = Sheet(""), 0, 0, 1, 0, 1
        cell: _Attributes = {}
        shown, length = "", 0

        def start(tag: str, attributes: _Attributes) -> None:
            nonlocal sheet, earlier, row, rows, column, columns, cell, shown, length
            if tag in _ODS_CELLS:
                columns = _count(attributes, "table:number-columns-repeated")
                cell, shown, length = attributes, "", sum(map(len, attributes.values()))
            elif tag == "table-row":
                rows, column = _count(attributes, "table:number-rows-repeated"), 0
            elif tag == "s":
                length += _count(attributes, "text:c")
            elif tag == "table" and "table:name" in attributes:
                earlier, row = earlier + sheet.height * sheet.width, 0
                sheet = Sheet(attributes["table:name"], characters=sheet.characters)
                self.sheets.append(sheet)

        def end(tag: str, text: str) -> None:
            nonlocal row, column, shown, length
            length += len(text)
            if tag == "p":
                shown = text
            elif tag in _ODS_CELLS:
                if any(key.startswith(("office:", "table:formula")) for key in cell):
                    sheet.fill(row, column, rows, columns)
                    sheet.characters += max(length - 100, 0) * rows * columns
                    sheet.has_numbers |= "office:value" in cell
                    self._check(sheet, earlier)
                    if error := _ods_error(cell, shown):
                        sheet.errors.append((row, column, rows, columns, error))
                column += columns
            elif tag == "table-row":
                row += rows
            elif tag == "table":
                self._check_whole(sheet)

        list(self._parse("content.xml", start, end))


def _count(attributes: _Attributes, name: str) -> int:
    if (count := int(attributes.get(name, 1))) < 0:
        raise ValueError("a count is negative")
    return count


def _place(reference: str) -> tuple[int, int]:
    """The row and the column of a cell such as B7.

    >>> _place("B7"), _place("AA1")
    ((6, 1), (0, 26))
    """
    if not (match := _REFERENCE.fullmatch(reference)):
        raise ValueError(f"a cell is called {reference!r:.40}")
    column = 0
    for letter in match[1].upper():
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(match[2]) - 1, column - 1


def _error(text: str) -> str:
    """The rarer errors, such as #SPILL!, stand for a missing value like the usual ones."""
    return text if SPREADSHEET_ERROR.fullmatch(text) else "#N/A"


def _ods_error(cell: _Attributes, shown: str) -> str | None:
    if "table:formula" not in cell:
        return None
    if cell.get("calcext:value-type") == "error" or _ODS_ERROR.fullmatch(shown):
        return _error(shown)
    return None if shown or any(key.startswith("office:") for key in cell) else _NOT_CALCULATED
