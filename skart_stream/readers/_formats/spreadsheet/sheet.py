"""Finds the table among the cells of a sheet, by the rules for a table of text."""

from __future__ import annotations

import itertools
import math
import re

import attrs
import numpy as np

from skart_stream._base.arrays import Flags, Positions
from skart_stream._base.inputs.totals import FOOTER_ROWS
from skart_stream.readers._columns.sample import SAMPLE_ROWS
from skart_stream.readers._formats.spreadsheet.workbook import Duration, Sheet
from skart_stream.readers._formats.spreadsheet.xlsx import place
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Options
from skart_stream.readers._tables.arrays import InMemory
from skart_stream.readers._tables.text import layout
from skart_stream.readers._tables.text.fields import is_comment
from skart_stream.readers._tables.text.quirks import Quirks
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values.cells import Array, Kind, of_text

# Some rows of one column of the same sheet, as in B2:B41 or [.$B$2:.$B$41].
_RANGE = re.compile(r"[(,;] ?(?:\[\.)?\$?([A-Z]{1,3})\$?([1-9]\d{0,6}):\.?\$?\1\$?(\d{1,7})\b")
_NAMED_COLUMN = re.compile(r"(?<!\])[(,;] ?\w*\[[^\W\d][^].]*\][),;]")  # As in MAX(Runs[wait]).


def table_in(cells: Array, sheet: Sheet, options: Options, notes: Notes) -> InMemory:
    """``cells`` has the whole sheet from A1, as objects, with "" in the empty ones."""
    cells[: options.skip_lines] = ""
    for row, declared in sheet.totals:
        cells[row : row + 1, declared] = ""
    rows, span = _table(cells, notes)
    totals = {row for row, x in sheet.totals if x.start < span.stop and span.start < x.stop}
    cells = cells[:, span]
    lines = [(row + 1, _line(cells[row])) for row in rows[:SAMPLE_ROWS].tolist()]
    as_text = attrs.evolve(options, delimiter="\t")
    found = layout.find(lines, Quirks(as_text, notes), None)
    above, rows = rows[rows < found.first_line - 1], rows[rows >= found.first_line - 1]
    if len(rows):
        totals |= _summaries(sheet, rows[0], rows[-1], span)
    for row in sorted(totals):
        notes.add("totals", "Left out a row that sums up the rows above.", row + 1)
    rows = rows[~np.isin(rows, list(totals))]
    gaps = np.flatnonzero(np.diff(rows) > 1)
    if len(gaps):
        notes.note_blank_row(int(rows[gaps[0]]) + 2)
    rows = _without_remarks(cells, rows, above, notes)
    # Columns keep the numbers that they have in the sheet.
    names = [*[""] * span.start, *found.names, *[""] * cells.shape[1]][: span.stop]
    empty = [(Kind.TEXT, np.broadcast_to(np.array(None), len(rows)))] * span.start
    kinds, columns = zip(*empty, *(_column(column[rows]) for column in cells.T), strict=True)
    return InMemory(names, kinds, columns, rows + 1)


def _table(cells: Array, notes: Notes) -> tuple[Positions, slice]:
    """The longest table's rows that are not blank, with any titles, and its columns."""
    filled: Flags = cells != ""
    if not filled.any():
        raise notes.no_numbers()
    words = np.vectorize(_is_word, [bool])(cells)
    values = filled & ~words
    counts = values.sum(axis=0)
    # The long columns of numbers or times, as far as an empty column on each side of the longest.
    group = np.cumsum(~filled.any(axis=0))
    main = (2 * counts >= counts.max()) & (group == group[counts.argmax()])
    headings = np.flatnonzero(words[:, main].sum(axis=1) > values[:, main].sum(axis=1))
    rows = _table_rows(cells[:, main], words[:, main], headings)
    first = rows.start + int(values[rows, counts.argmax()].argmax())
    above = headings[(rows.start <= headings) & (headings < first)] - rows.start
    span = _table_columns(cells[rows], words[rows], max(above.tolist(), default=None))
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


def _text(cell: object) -> str:
    """The cell as a CSV file would have it."""
    if isinstance(cell, Duration):
        return f"{cell}s"
    return cell if isinstance(cell, str) else _numbers.Numeral(str(cell).removesuffix(".0"))


def _without_remarks(cells: Array, rows: Positions, above: Positions, notes: Notes) -> Positions:
    """The rows, without repeats of the title or header, and without lone sentences."""
    headings, filled = {tuple(cells[row]) for row in above}, (cells != "")[rows]
    firsts, alone = cells[rows, filled.argmax(axis=1)], filled.sum(axis=1) == 1
    keep = np.ones(len(rows), bool)
    for i in np.flatnonzero([isinstance(first, str) for first in firsts]):
        keep[i] = tuple(cells[rows[i]]) not in headings
        if keep[i] and alone[i] and _is_remark(firsts[i]):
            keep[i] = False
            notes.note_text_line(firsts[i], int(rows[i]) + 1)
    return rows[keep]


def _column(cells: Array) -> tuple[Kind, Array]:
    present = cells != ""
    types = set(map(type, cells[present]))
    if types and types <= {int, float}:
        return Kind.NUMBER, np.where(present, cells, math.nan).astype(np.float64)
    return Kind.UNDECLARED, of_text(map(_text, cells))


def _summaries(sheet: Sheet, first: int, last: int, columns: slice) -> set[int]:
    """The last rows of a table, in which a formula sums up its own column from row ``first``."""
    found, named = set(), set()
    for row, column, text in sheet.formulas:
        if max(first, last - FOOTER_ROWS) < row <= last and columns.start <= column < columns.stop:
            for letters, top, bottom in _RANGE.findall(text):
                start, own = place(letters + top)
                if own == column and start <= first and last - FOOTER_ROWS <= int(bottom) <= row:
                    found.add(row)
            if _NAMED_COLUMN.search(text):
                named.add((row, column))
    # A series may draw on all its earlier values too, but then does so from an early row.
    if 2 * len(found) >= last - first or len(found) == FOOTER_ROWS:
        found.clear()
    # An ods file does not declare a table's totals, but keeps their formulas.
    return found | {row for row, i in named if row == last and (row - 1, i) not in named}


def _is_remark(text: str) -> bool:
    return text.startswith("# ") or (text[0].isalpha() and len(text.split()) > 2)


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and cell.lstrip()[:1].isalpha() and not _numbers.is_missing(cell)


def _table_rows(cells: Array, words: Flags, headings: Positions) -> slice:
    """After a blank row, another table begins with a new header, or with a label in each row."""
    filled: Flags = cells != ""
    has_values = np.asarray((filled & ~words).any(axis=1))
    starts = [0]
    seen: set[tuple[object, ...]] = set()
    for block in _runs(filled.sum(axis=1) > 0):
        top = block.start + int(np.append(has_values[block], True).argmax())
        own = headings[slice(*np.searchsorted(headings, [block.start, top + 1]))]
        names = {tuple(cells[row]) for row in own if not _is_remark(cells[row, words[row]][0])}
        labelled = words[block, 0].all() and has_values[block].all()
        is_new = labelled or (names and not names & seen)
        if is_new and has_values[starts[-1] : block.start].any():
            starts.append(block.start)
            seen = set()
        seen |= names
    tables = itertools.starmap(slice, itertools.pairwise([*starts, len(cells)]))
    return max(tables, key=lambda rows: has_values[rows].sum())


def _table_columns(cells: Array, words: Flags, header: int | None) -> slice:
    """An empty column may be a mere spacer, and a side table may have none before it."""
    filled: Flags = cells != ""
    counts, values = filled.sum(axis=0), filled & ~words
    long = 2 * counts >= counts.max()
    groups = [group for group in _runs(counts > 0) if long[group].any()]
    if header is None:
        return slice(groups[0].start, groups[-1].stop)
    # Numbers with a header in some other row are another table.
    apart = words.any(axis=0) & (2 * values.sum(axis=0) > counts)
    groups = [x for x in groups if words[header, x].any() or not apart[x].any()] or groups
    start, stop = groups[0].start, groups[-1].stop
    names, words, values = cells[header], words[header + 1 :], values[header + 1 :]
    # A side table is short, has labels and numbers, and has no names of its own in the header.
    inner = start + np.flatnonzero(long[start:stop])
    own = set(filter(_is_word, names)) - set(names[inner])
    left, right = range(start, inner[0]), range(inner[-1] + 1, stop)
    if words[:, left].any() and values[:, left].any():
        start = max((i + 1 for i in left if names[i] not in own), default=start)
    if words[:, right].any() and values[:, right].any():
        stop = min((i for i in right if names[i] not in own), default=stop)
    return slice(start, stop)


def _runs(flags: Flags) -> list[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(map(slice, edges[::2], edges[1::2]))
