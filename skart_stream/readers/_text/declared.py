"""The layout of a table whose tool says what the columns are, so that nothing is guessed."""

from __future__ import annotations

from skart_stream._base.wording import Message
from skart_stream.readers import _messages, _numbers
from skart_stream.readers._notes import Notes, shown
from skart_stream.readers._options import WHITESPACE
from skart_stream.readers._text.fields import MOST_COLUMNS, Line, is_comment, split
from skart_stream.readers._text.layout import Layout


def layout_of(sample: list[Line], names: list[str], notes: Notes) -> Layout:
    """The lines of ``sample`` are comments, or rows with spaces between their fields."""
    body = [(number, line) for number, line in sample if not is_comment(line)]
    if not body:
        raise _messages.no_numbers(notes)
    (first, line), width = body[0], len(names)
    if width > MOST_COLUMNS:
        raise notes.error(f"The line is over the limit of {MOST_COLUMNS:,} columns.", first)
    rows = [row for _, each in body if len(row := split(each, WHITESPACE)) == width]
    if not rows:
        template = "The header names {count:,} columns, which do not fit rows such as {row}."
        raise notes.error(Message(template, count=width, row=shown(line)), first)
    numeric = [
        2 * sum(map(_numbers.is_text, column)) <= len(rows) for column in zip(*rows, strict=True)
    ]
    above = frozenset(each.strip() for number, each in sample if number < first)
    return Layout(WHITESPACE, width, names, numeric, first, above, rows)
