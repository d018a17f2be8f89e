"""One sheet of an xlsx or ods workbook. A formula gives its saved result, and is never run."""

from __future__ import annotations

import io
import zipfile
import zlib
from xml.parsers import expat

from skart_stream._base.wording import Message
from skart_stream.readers._format import Format
from skart_stream.readers._formats.foreign import refuse
from skart_stream.readers._formats.spreadsheet.formulas import Placeholders
from skart_stream.readers._formats.spreadsheet.ods import sheets_of_ods
from skart_stream.readers._formats.spreadsheet.sheet import table_in
from skart_stream.readers._formats.spreadsheet.workbook import Duration, Sheet, Workbook
from skart_stream.readers._formats.spreadsheet.xlsx import Xlsx
from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import Notes, ReadError
from skart_stream.readers._options import Options, Resume
from skart_stream.readers._tables.arrays import POSITION_SHAPE, ArrayTable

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


def _open(source: Input, options: Options, notes: Notes, position: Resume) -> ArrayTable:
    notes.unit = "row"
    if options.join_blocks:
        raise notes.error(Message("Sheets cannot be joined. Leave out {term.join_blocks}."))
    file = source.seekable()
    size = file.seek(0, io.SEEK_END)
    try:
        with zipfile.ZipFile(file) as archive:
            if not _is_workbook(archive, notes):
                refuse(source, options, notes, position)
            book = Workbook(archive, size, notes)
            sheets = Xlsx(book).sheets if "xl/workbook.xml" in book.parts else sheets_of_ods(book)
            blocks = _blocks(sheets)
            sheet = _chosen(sheets, blocks, options.block, notes)
            sheet.load()
    except ReadError:
        raise
    except _FAULTS as error:
        raise notes.error(
            "This spreadsheet or zip archive is damaged, cut short or locked with a password "
            f"({error!s:.200})."
        ) from None
    cells, forget = book.cells(sheet), notes.undoing()
    placeholders = Placeholders(sheet, cells, notes)

    def opened() -> ArrayTable:
        with placeholders.as_cause():
            found = table_in(cells, sheet, options, notes)
            table = ArrayTable(found, options, notes, position)
        placeholders.check(found, table.selection, options)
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
        cells.flat[i] = Duration(seconds=round(each.total_seconds(), 3))
    notes.add("rounded", "Durations are rounded to milliseconds, as when this reading began.")
    return opened()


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


def _blocks(sheets: list[Sheet]) -> list[int]:
    """The numbers of the sheets that may hold a table."""
    used = {i: each for i, each in enumerate(sheets, 1) if each.filled and each.visible}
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


SPREADSHEET = Format(
    name="spreadsheet",
    title="a spreadsheet",
    # Only the list at the end of an archive says what is in it, so any other is refused later.
    recognises=lambda source: source.magic.startswith(b"PK\x03\x04"),
    open=_open,
    position_shape=POSITION_SHAPE,
)
