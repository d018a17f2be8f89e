"""What a sheet's formulas show: which results are placeholders, and which cells are totals."""

from __future__ import annotations

import contextlib
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from skart_stream._base.wording import Message
from skart_stream.readers._checks.labels import FOOTER_ROWS
from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._formats.spreadsheet.workbook import (
    NOT_CALCULATED,
    Sheet,
    place,
)
from skart_stream.readers._notes import Notes, ReadError
from skart_stream.readers._options import Options
from skart_stream.readers._tables.arrays import InMemory
from skart_stream.readers._values.cells import Array

# Some rows of one column of the same sheet, as in B2:B41 or [.$B$2:.$B$41].
_RANGE = re.compile(r"[(,;] ?(?:\[\.)?\$?([A-Z]{1,3})\$?([1-9]\d{0,6}):\.?\$?\1\$?(\d{1,7})\b")
_NAMED_COLUMN = re.compile(r"(?<!\])[(,;] ?\w*\[[^\W\d][^].]*\][),;]")  # As in MAX(Runs[wait]).
_PLACEHOLDERS = ("", "0", "0.0", "False", "0:00:00", NOT_CALCULATED)
_ADVICE = "Recalculate the workbook in Excel or LibreOffice (Ctrl+Shift+F9), and save it."


class Placeholders:
    """A writer that cannot calculate saves nothing for a formula, or else 0.

    The zeros become ``NOT_CALCULATED`` only on two signs: that no formula has another result, and
    that the sheet is ``stale``. One sign is a doubt.
    """

    def __init__(self, sheet: Sheet, cells: Array, notes: Notes) -> None:
        self._cells, self._notes = cells, notes
        rows = defaultdict(list)
        for row, column, _ in sheet.formulas:
            rows[column].append(row)
        zeros = {i: x for i, x in rows.items() if all(str(y) in _PLACEHOLDERS for y in cells[x, i])}
        signs = sheet.stale + (len(zeros) == len(rows))
        self._doubted = zeros if signs == 1 else {}
        if signs == 2:
            for column, each in zeros.items():
                cells[each, column] = NOT_CALCULATED

    @contextlib.contextmanager
    def as_cause(self) -> Iterator[None]:
        """Whole columns of them may be why no table of numbers is found."""
        try:
            yield
        except ReadError as error:
            if 4 * (self._cells == NOT_CALCULATED).sum(axis=0).max(initial=0) <= len(self._cells):
                raise
            template = "{fault} The formulas were never calculated. " + _ADVICE
            raise ReadError(Message(template, fault=error.args[0]), error.line) from None

    def check(self, table: InMemory, chosen: ChosenColumns, options: Options) -> None:
        for i, name in enumerate(table.names):
            label = repr(name) if name else i + 1
            lines = table.lines[self._cells[table.lines - 1, i] == NOT_CALCULATED]
            fault = f"The formulas in column {label} were never calculated. {_ADVICE}"
            if len(lines) and i in (*chosen.wanted, *chosen.where, *chosen.by):
                if i in chosen.where or not chosen.where:  # Or else their rows may not be read.
                    raise self._notes.error(fault, int(lines[0]))
            elif len(lines) and not options.columns:
                self._notes.add("formulas_left_out", fault, about=str(i))
            elif i in chosen.wanted and np.isin(self._doubted.get(i, []), table.lines - 1).any():
                doubt = f"Every formula in column {label} gives 0, as if it was never calculated."
                self._notes.add("uncalculated", f"{doubt} {_ADVICE}", about=str(i))


def summaries(sheet: Sheet, first: int, last: int, columns: slice) -> set[int]:
    """The last rows of a table, in which a formula sums up its own column from row ``first``."""
    inside = [
        (row, column, text)
        for row, column, text in sheet.formulas
        if first < row <= last and columns.start <= column < columns.stop
    ]
    found = {
        row
        for row, column, text in inside
        if row > last - FOOTER_ROWS
        for letters, top, bottom in _RANGE.findall(text)
        if (start := place(letters + top))[1] == column
        and start[0] <= first
        and last - FOOTER_ROWS <= int(bottom) <= row
    }
    # A series may draw on all its earlier values too, but then does so from an early row.
    if 2 * len(found) >= last - first or len(found) == FOOTER_ROWS:
        found.clear()
    # An ods file does not declare a table's totals, but keeps their formulas.
    named = [(row, i) for row, i, text in inside if row >= last - 1 and _NAMED_COLUMN.search(text)]
    return found | {row for row, i in named if row == last and (row - 1, i) not in named}
