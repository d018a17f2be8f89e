"""Finds the table among the cells of a sheet, by the rules for a table of text."""

from __future__ import annotations

import datetime
import math
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Flags, Positions
from skart_stream.readers._columns.sample import SAMPLE_ROWS
from skart_stream.readers._formats.spreadsheet import bounds, formulas
from skart_stream.readers._formats.spreadsheet.workbook import Sheet
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Options
from skart_stream.readers._tables.arrays import InMemory
from skart_stream.readers._tables.text import layout
from skart_stream.readers._tables.text.fields import is_comment
from skart_stream.readers._tables.text.quirks import Quirks
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values.cells import Array, Kind, Numeral, of_text


def table_in(cells: Array, sheet: Sheet, options: Options, notes: Notes) -> InMemory:
    """``cells`` has the whole sheet from A1, as objects, with "" in the empty ones."""
    cells[: options.skip_lines] = ""
    for row, declared in sheet.totals:
        cells[row : row + 1, declared] = ""
    rows, span = _table(cells, notes)
    totals = {row for row, x in sheet.totals if x.start < span.stop and span.start < x.stop}
    cells = cells[:, span]
    filled: Flags = cells != ""
    lines = [(row + 1, _line(cells[row])) for row in rows[:SAMPLE_ROWS].tolist()]
    as_text = attrs.evolve(options, delimiter="\t")
    found = layout.find(lines, as_text, notes, Quirks(as_text, notes))
    above, rows = rows[rows < found.first_line - 1], rows[rows >= found.first_line - 1]
    if len(rows):
        totals |= formulas.summaries(sheet, rows[0], rows[-1], span)
    for row in sorted(totals):
        notes.add("totals", "Left out a row that sums up the rows above.", row + 1)
    rows = rows[~np.isin(rows, list(totals))]
    gaps = np.flatnonzero(np.diff(rows) > 1)
    if len(gaps):
        notes.note_blank_row(int(rows[gaps[0]]) + 2)
    rows = _without_remarks(cells, filled, rows, above, notes)
    kinds, columns = zip(*(_column(column[rows]) for column in cells.T), strict=True)
    # Columns keep the numbers that they have in the sheet.
    names = [*[""] * span.start, *found.names, *[""] * len(columns)][: span.stop]
    empty = np.broadcast_to(np.array(None), len(rows))
    kinds, columns = (*[Kind.TEXT] * span.start, *kinds), (*[empty] * span.start, *columns)
    return InMemory(names, kinds, columns, rows + 1)


def _table(cells: Array, notes: Notes) -> tuple[Positions, slice]:
    """The rows of the table that are not blank, and its columns."""
    filled: Flags = cells != ""
    if not filled.any():
        raise notes.no_numbers()
    rows, span = bounds.longest_table(cells)
    used = rows.start + np.flatnonzero(filled[rows, span].any(axis=1))
    filled[rows, span] = False
    if filled.any():
        row, column = divmod(int(filled.argmax()), filled.shape[1])
        message = f"Left out the cells that stand apart from the table, as in column {column + 1}."
        notes.add("beside_table", message, row + 1, count=0)
    return used, span


def _line(row: Array) -> str:
    """The row as a line of text, to judge the layout by."""
    fields = [" ".join(_text(cell).split()) for cell in row]
    if is_comment("\t".join(fields)) and any(map(_numbers.is_number, fields)):
        fields[0] = "label" if fields[0] else ""  # A row may well begin with # or [.
    return "\t".join('"' + x.replace('"', '""') + '"' if '"' in x else x for x in fields)


def _text(cell: Any) -> str:
    """The cell as a CSV file would have it."""
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds()}s"
    return cell if isinstance(cell, str) else Numeral(str(cell).removesuffix(".0"))


def _without_remarks(
    cells: Array, filled: Flags, rows: Positions, above: Positions, notes: Notes
) -> Positions:
    """The rows, without repeats of the title or header, and without lone sentences."""
    keep = np.ones(len(rows), bool)
    headings = {tuple(cells[row]) for row in above}
    firsts = cells[rows, filled[rows].argmax(axis=1)]
    alone = filled[rows].sum(axis=1) == 1
    for i, first in enumerate(firsts.tolist()):
        if not isinstance(first, str):
            continue
        if tuple(cells[rows[i]]) in headings:
            keep[i] = False
        elif alone[i] and bounds.is_remark(first):
            keep[i] = False
            notes.note_text_line(first, int(rows[i]) + 1)
    return rows[keep]


def _column(cells: Array) -> tuple[Kind, Array]:
    present = cells != ""
    types = set(map(type, cells[present]))
    if types and types <= {int, float}:
        return Kind.NUMBER, np.where(present, cells, math.nan).astype(np.float64)
    return Kind.UNDECLARED, of_text(map(_text, cells))
