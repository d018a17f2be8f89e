"""Says what is likely to be wrong with a row that cannot be read, and what to do about it."""

from __future__ import annotations

import re

from skart_stream._base.wording import Message
from skart_stream.readers._notes import shown
from skart_stream.readers._tables.text.layout import Layout
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values import times as _times

_GLUED = (
    "It looks as if a run was stopped in the middle of the line, and a restart appended to it. To "
    "leave out damaged lines, give {term.skip_damaged}."
)
_TWO_NUMBERS = re.compile(r"[-+]?\d*\.\d*(?:[eE][-+]?\d+|[eE])?(?:[-+]\d*)?\.\d+(?:[eE][-+]?\d+)?")
_SIZE = re.compile(r"[<>][0-9.]+|[-0-9.]+ ?(?:(?:[kKMGT]i?)?[B%]|[kKMGT]i?)")  # A bound or a unit.
_LONGEST_NUMBER = 100
_FIRST_ROWS = 20


def is_garbled(field: str) -> bool:
    """Whether an unreadable field is damage. To skip one in another unit would bias a mean."""
    timed = _times.duration(field) is not None or _times.is_date_time(field)
    return not (timed or _numbers.is_number(field) or _SIZE.fullmatch(field))


def wrong_length(line: str, fields: list[str], layout: Layout, rows: int) -> Message:
    """``rows`` is the number of rows before this one."""
    width, kinds = len(layout.names), {row[0] for row in layout.sample}
    few_kinds = 10 * len(kinds) <= len(layout.sample) and all(map(str.isidentifier, kinds))
    if (
        few_kinds
        and fields[0].isidentifier()
        and not any(x in fields[0] or fields[0] in x for x in kinds)
    ):
        advice = "If the file has several kinds of row, pick one by column 1 with {term.where}."
    elif len(fields) < width:
        advice = "To leave such rows out, give {term.skip_missing} or {term.skip_damaged}."
    elif len(fields) < 2 * width and rows:
        advice = _GLUED
    else:
        advice = "Check the line, or give {term.delimiter} and {term.decimal}."
    template = "Expected {expected:,} fields and found {found:,}, in {text}. " + advice
    return Message(template, expected=width, found=len(fields), text=shown(line))


def wrong_value(field: str, column: int, label: str, layout: Layout, rows: int) -> Message:
    advice = "Correct it, or choose other columns with {term.column}."
    kind = layout.times[column].expected if column in layout.times else "a number"
    if column in layout.times:
        advice = "Correct it."
    elif _numbers.readings(field):
        advice = "Its decimal mark differs from the others'. Give {term.decimal}, or correct it."
    elif layout.numeric[column] and _TWO_NUMBERS.fullmatch(field[:_LONGEST_NUMBER]):
        advice = _GLUED
    elif re.fullmatch(r"\d+:\d\d", field):
        advice = "It could begin with hours or minutes. Write a duration in full, as in 0:01:30."
    elif _times.duration(field) is not None:
        advice = "For durations, give every value a unit, and write minutes as min."
    elif rows < _FIRST_ROWS:
        advice += " If the table starts further down, give {term.skip_lines}."
    template = f"{{text}} in column {{column!r}} is not {kind}. {advice}"
    return Message(template, text=shown(field), column=label)
