"""One sheet of an xlsx or ods workbook. python-calamine reads the values, and runs no formula."""

from __future__ import annotations

import contextlib
import io
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

import numpy as np

from skart_stream._base.errors import require
from skart_stream._base.wording import Message
from skart_stream.readers._format import Format
from skart_stream.readers._formats.foreign import refuse
from skart_stream.readers._formats.spreadsheet.sheet import table_in
from skart_stream.readers._formats.spreadsheet.workbook import Sheet, Workbook
from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import Notes, ReadError
from skart_stream.readers._options import Options
from skart_stream.readers._tables.arrays import POSITION_SHAPE, ArrayTable
from skart_stream.readers._values.cells import Array

_ODS = b"application/vnd.oasis.opendocument.spreadsheet"
_FAULTS = (
    zipfile.BadZipFile,
    zlib.error,
    expat.ExpatError,
    EOFError,
    LookupError,
    OSError,
    OverflowError,
    RuntimeError,
    ValueError,
)
_MOST_LISTED = 12


def _open(
    source: Input, options: Options, notes: Notes, position: dict[str, Any] | None
) -> ArrayTable:
    notes.unit = "row"
    if options.join_blocks:
        raise notes.error(Message("Sheets cannot be joined. Leave out {term.join_blocks}."))
    file = source.seekable()
    size = file.seek(0, io.SEEK_END)
    with _errors(notes), zipfile.ZipFile(file) as archive:
        if not _is_workbook(archive, notes):
            refuse(source, options, notes, position)
        calamine = require("python_calamine", extra="spreadsheets")
        survey = Workbook(archive, size, notes)
        file.seek(0)
        with contextlib.closing(calamine.CalamineWorkbook.from_filelike(file)) as workbook:
            shown = calamine.SheetVisibleEnum.Visible
            visible = {each.name for each in workbook.sheets_metadata if each.visible == shown}
            blocks = _blocks(survey.sheets, visible)
            sheet = survey.checked(_chosen(survey.sheets, blocks, options.block, notes))
            cells = _cells(workbook.get_sheet_by_name(sheet.name), sheet)
    table = table_in(cells, options, notes)
    return ArrayTable(table, options, notes, position, blocks=blocks if len(blocks) > 1 else [])


@contextlib.contextmanager
def _errors(notes: Notes) -> Iterator[None]:
    try:
        yield
    except ReadError:
        raise
    except BaseException as error:
        # A panic in Rust is no Exception, and its class cannot be imported.
        names = {each.__name__ for each in type(error).__mro__}
        if not isinstance(error, _FAULTS) and not names & {"CalamineError", "PanicException"}:
            raise
        raise notes.error(
            "This spreadsheet or zip archive is damaged, cut short or locked with a password "
            f"({error!s:.200})."
        ) from None


def _is_workbook(archive: zipfile.ZipFile, notes: Notes) -> bool:
    names = [name.lower() for name in archive.namelist()]
    if "xl/workbook.bin" in names:
        raise notes.error("This is a binary Excel workbook (xlsb). Save it as xlsx or CSV.")
    if "xl/workbook.xml" in names:
        return True
    if "mimetype" not in names:
        return False
    with archive.open("mimetype") as file:
        return file.read(len(_ODS)) == _ODS


def _blocks(sheets: list[Sheet], visible: set[str]) -> list[int]:
    """The numbers of the sheets that may hold a table."""
    used = {i: each for i, each in enumerate(sheets, 1) if each.filled and each.name in visible}
    return [i for i, each in used.items() if each.has_numbers] or list(used)


def _chosen(sheets: list[Sheet], blocks: list[int], block: int | None, notes: Notes) -> Sheet:
    names = [f"{i} {each.name!r}" for i, each in enumerate(sheets[:_MOST_LISTED], 1)]
    listing = ", ".join(names + ["..."] * (len(sheets) > _MOST_LISTED))
    number = block or next(iter(blocks), 1)
    if number > len(sheets):
        raise notes.error(f"There is no sheet {number}. The sheets are: {listing or 'none'}.")
    sheet = sheets[number - 1]
    if len(sheets) > 1:
        if block is None and sum(bool(each.filled) for each in sheets) > 1:
            template = (
                "Read sheet {number}. The sheets are {sheets}. Choose another with {term.block}."
            )
            notes.add("block", Message(template, number=number, sheets=listing), count=0)
        notes.unit = f"sheet {sheet.name!r}, row"
    return sheet


def _cells(loaded: Any, sheet: Sheet) -> Array:
    cells = np.full((sheet.height, sheet.width), "", object)
    if loaded.start is not None:
        rows = loaded.to_python(skip_empty_area=False)
        for i, row in enumerate(rows):
            cells[i, : len(row)] = row
    for top, left, height, width, error in sheet.errors:
        cells[top : top + height, left : left + width] = error
    return cells


SPREADSHEET = Format(
    name="spreadsheet",
    title="a spreadsheet",
    # Only the list at the end of an archive says what is in it, so any other is refused later.
    recognises=lambda source: source.magic.startswith(b"PK\x03\x04"),
    open=_open,
    position_shape=POSITION_SHAPE,
)
