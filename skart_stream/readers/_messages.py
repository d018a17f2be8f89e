"""The errors and notes that several formats share, so that each is worded in one place."""

from __future__ import annotations

from skart_stream._base.wording import Message
from skart_stream.readers._notes import SKIP_ADVICE, Notes, ReadError, shown


def no_numbers(notes: Notes, first_line: str | None = None) -> ReadError:
    first = "" if first_line is None else f" The first line is {shown(first_line)}."
    return notes.error(f"Found no rows of numbers.{first}")


def no_blocks(notes: Notes) -> ReadError:
    template = "This format has no blocks (separate runs) to choose among. Leave out {term.block}."
    return notes.error(Message(template))


def columns_change(notes: Notes, line: str, number: int) -> ReadError:
    message = f"The columns change, to {shown(line)}. Split the file at this line."
    return notes.error(message, number)


def missing_value(notes: Notes, column: str, field: str, number: int) -> ReadError:
    found = f"{shown(field)}, which is missing or not finite" if field else "no value"
    template = "Column {column!r} has {found}. {advice}"
    return notes.error(Message(template, column=column, found=found, advice=SKIP_ADVICE), number)


def too_large(notes: Notes, column: str, field: str, number: int) -> ReadError:
    message = f"{shown(field)} in column {column!r} is too large to sum. Rescale the data."
    return notes.error(message, number)


def note_text_line(notes: Notes, line: str, number: int) -> None:
    notes.add("text", f"Skipped {shown(line)}, which is not a row.", number)


def note_blank_row(notes: Notes, number: int) -> None:
    notes.add("blank", "Skipped a blank row, which may stand for missing values.", number, count=0)


def note_last_line_left_out(notes: Notes, line: str, number: int) -> None:
    notes.add("cut_short", f"Left out the unfinished last line {shown(line)}.", number)


def note_last_line_read(notes: Notes, number: int) -> None:
    message = "The last line has no line ending. It was read, but may have been cut short."
    notes.add("unterminated", message, number)
