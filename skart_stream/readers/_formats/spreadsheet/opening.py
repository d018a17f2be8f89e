"""One sheet of an xlsx or ods workbook. A formula gives its saved result, and is never run."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections import defaultdict
from xml.parsers import expat

import numpy as np

from skart_stream._base.wording import Message
from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._formats.foreign import refuse
from skart_stream.readers._formats.spreadsheet import ods
from skart_stream.readers._formats.spreadsheet.sheet import table_in
from skart_stream.readers._formats.spreadsheet.workbook import (
    NOT_CALCULATED,
    Duration,
    Sheet,
    Workbook,
)
from skart_stream.readers._formats.spreadsheet.xlsx import Xlsx
from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import Notes, ReadError
from skart_stream.readers._options import Resume
from skart_stream.readers._tables.arrays import ArrayTable, InMemory
from skart_stream.readers._values.cells import Array

_ODS = b"application/vnd.oasis.opendocument.spreadsheet"
_DAMAGE = zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, OSError, RuntimeError
_BAD_VALUES = LookupError, OverflowError, ValueError  # In XML that is sound as such.
_MOST_LISTED = 12
_PLACEHOLDERS = ("", "0", "0.0", "False", NOT_CALCULATED)
_ADVICE = "Recalculate the workbook in Excel or LibreOffice (Ctrl+Shift+F9), and save it."

_Rows = dict[int, list[int]]  # By column.


def is_zip(source: Input) -> bool:
    """Only the list at the end of an archive says what is in it, so any other is refused later."""
    return source.magic.startswith(b"PK\x03\x04")


def open_sheet(source: Input, position: Resume) -> ArrayTable:
    options, notes = source.options, source.notes
    notes.unit = "row"
    if options.join_blocks:
        raise notes.error(Message("Sheets cannot be joined. Leave out {term.join_blocks}."))
    file = source.seekable()
    size = file.seek(0, io.SEEK_END)
    try:
        with zipfile.ZipFile(file) as archive:
            book = Workbook(archive, size, notes)
            if "xl/workbook.bin" in book.parts:
                raise notes.error("This is a binary Excel workbook (xlsb). Save it as xlsx or CSV.")
            if "xl/workbook.xml" in book.parts:
                sheets = Xlsx(book).sheets
            elif "mimetype" in book.parts and archive.open("mimetype").read(len(_ODS)) == _ODS:
                sheets = ods.sheets(book)
            else:
                refuse(source, position)
            used = {i: each for i, each in enumerate(sheets, 1) if each.filled and each.visible}
            blocks = [i for i, each in used.items() if each.has_numbers] or list(used)
            sheet = _chosen(sheets, blocks, options.block, notes)
            sheet.load()
    except ReadError:
        raise
    except (*_DAMAGE, *_BAD_VALUES) as error:
        raise notes.error(
            "This spreadsheet or zip archive is damaged, cut short or locked with a password "
            f"({error!s:.200})."
        ) from None
    cells, forget = book.cells(sheet), notes.undoing()
    doubted = _mark_uncalculated(sheet, cells)

    def opened() -> ArrayTable:
        try:
            found = table_in(cells, sheet, options, notes)
            table = ArrayTable(found, source, position)
        except ReadError as error:  # Whole columns of formulas may be why no numbers are found.
            if 4 * (cells == NOT_CALCULATED).sum(axis=0).max(initial=0) <= len(cells):
                raise
            template = "{fault} The formulas were never calculated. " + _ADVICE
            raise ReadError(Message(template, fault=error.args[0]), error.line) from None
        _check_formulas(cells, doubted, found, table.selection, bool(options.columns), notes)
        table.blocks = blocks if len(blocks) > 1 else []
        return table

    try:
        return opened()
    except ReadError:
        timed = [(i, x) for i, x in enumerate(cells.flat) if position and isinstance(x, Duration)]
        if not timed:
            raise
    # An earlier release rounded durations, and its positions recognise the file by those values.
    forget()
    for i, each in timed:
        cells.flat[i] = Duration(round(each, 3))
    notes.add("rounded", "Durations are rounded to milliseconds, as when this reading began.")
    return opened()


def _chosen(sheets: list[Sheet], blocks: list[int], block: int | None, notes: Notes) -> Sheet:
    """``blocks`` has the numbers of the sheets that may hold a table."""
    names = [f"{i} {each.name!r}" for i, each in enumerate(sheets[:_MOST_LISTED], 1)]
    listing = ", ".join(names + ["..."] * (len(sheets) > _MOST_LISTED))
    number = block or next(iter(blocks), 1)
    if number > len(sheets):
        raise notes.error(f"There is no sheet {number}. The sheets are: {listing or 'none'}.")
    sheet = sheets[number - 1]
    if block is None and sum(bool(each.filled) for each in sheets) > 1:
        template = "Read sheet {number}. The sheets are {sheets}. Choose another with {term.block}."
        notes.add("block", Message(template, number=number, sheets=listing), count=0)
    if len(sheets) > 1:
        notes.unit = f"sheet {sheet.name!r}, row"
    return sheet


def _mark_uncalculated(sheet: Sheet, cells: Array) -> _Rows:
    """A writer that cannot calculate saves nothing for a formula, or else 0.

    The zeros become ``NOT_CALCULATED`` only on two signs: that no formula has another result, and
    that the sheet is ``stale``. One sign is a doubt, and those cells are returned.
    """
    rows = defaultdict(list)
    for row, column, _ in sheet.formulas:
        rows[column].append(row)
    zeros = {i: x for i, x in rows.items() if all(str(y) in _PLACEHOLDERS for y in cells[x, i])}
    signs = sheet.stale + (len(zeros) == len(rows))
    if signs == 2:
        for column, each in zeros.items():
            cells[each, column] = NOT_CALCULATED
    return zeros if signs == 1 else {}


def _check_formulas(
    cells: Array, doubted: _Rows, table: InMemory, chosen: ChosenColumns, named: bool, notes: Notes
) -> None:
    for i, name in enumerate(table.names):
        label = repr(name) if name else i + 1
        lines = table.lines[cells[table.lines - 1, i] == NOT_CALCULATED]
        fault = f"The formulas in column {label} were never calculated. {_ADVICE}"
        if len(lines) and i in (*chosen.wanted, *chosen.where, *chosen.by):
            if i in chosen.where or not chosen.where:  # Or else their rows may not be read.
                raise notes.error(fault, int(lines[0]))
        elif len(lines) and not named:
            notes.add("formulas_left_out", fault, about=str(i))
        elif i in chosen.wanted and np.isin(doubted.get(i, []), table.lines - 1).any():
            doubt = f"Every formula in column {label} gives 0, as if it was never calculated."
            notes.add("uncalculated", f"{doubt} {_ADVICE}", about=str(i))
