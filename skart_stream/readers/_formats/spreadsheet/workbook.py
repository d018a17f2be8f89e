"""What xlsx and ods share: a zip archive of XML, and sheets of cells. The limits are kept here."""

from __future__ import annotations

import functools
import itertools
import re
import zipfile
from collections.abc import Callable, Iterator
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import attrs
import numpy as np

from skart_stream.readers._notes import Notes
from skart_stream.readers._values.cells import Array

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
    rows: list[list[object]] = attrs.Factory(list)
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
        rows = sheet.rows
        if row >= len(rows) or column >= sheet.width:
            self.extend(sheet, row + 1, column + 1)
        cells = rows[row]
        if column >= len(cells):
            cells += [""] * (sheet.width - len(cells))
        cells[column] = value
        sheet.filled += 1
        if isinstance(value, str):
            self.spend(len(value) or 1)
        else:
            sheet.has_numbers = True

    def extend(self, sheet: Sheet, height: int, width: int) -> None:
        height, width = max(height, len(sheet.rows)), max(width, sheet.width)
        self._cells += height * width - len(sheet.rows) * sheet.width
        if self._cells > MOST_CELLS:
            raise self._too_far(sheet, height, width, f"{MOST_CELLS:,} cells")
        sheet.rows += [[] for _ in range(height - len(sheet.rows))]
        sheet.width = width

    def cells(self, sheet: Sheet) -> Array:
        shape = len(sheet.rows), sheet.width
        if shape[0] * shape[1] > max(MOST_CELLS_IF_SPARSE, _SPARSE * sheet.filled):
            limit = f"{MOST_CELLS_IF_SPARSE:,} cells that are mostly empty"
            raise self._too_far(sheet, *shape, limit)
        cells = np.full(shape, "", object)
        for i, row in enumerate(sheet.rows):
            cells[i, : len(row)] = row
        return cells

    def _too_far(self, sheet: Sheet, height: int, width: int, limit: str) -> Exception:
        return self._notes.error(
            f"Sheet {sheet.name!r} reaches row {height:,} and column {width:,}, which is over the "
            f"limit of {limit}. Delete any stray cell, or save the table as CSV."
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
