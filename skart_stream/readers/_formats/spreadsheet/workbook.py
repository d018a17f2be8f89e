"""What xlsx and ods share: a zip archive of XML, and sheets of cells, both read within limits."""

from __future__ import annotations

import itertools
import zipfile
from array import array
from collections.abc import Callable, Iterator
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import attrs
import numpy as np

from skart_stream.readers._notes import Notes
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


def as_error(text: str) -> str:
    """The rarer errors, such as #SPILL!, stand for a missing value like the usual ones."""
    return text if SPREADSHEET_ERROR.fullmatch(text) else "#N/A"
