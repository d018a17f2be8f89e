"""Saves the rows that come before a faulty one in the same piece of a pipe.

They may be all that an estimate needs. A file can be read again for them, but a pipe cannot.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import Notes, ReadError
from skart_stream.readers._options import Rows

_T = TypeVar("_T")


def up_to_fault(attempt: Callable[[int | None], _T], source: Input, notes: Notes) -> Iterator[_T]:
    """Give what ``attempt(None)`` makes of a whole piece.

    If that fails at a line of a live pipe, give what ``attempt(line)`` makes of the lines before,
    and then raise.
    """
    if not source.is_live_pipe:
        yield attempt(None)
        return
    undo, end, fault = notes.undoing(), None, None
    while True:
        try:
            result = attempt(end)
            break
        except ReadError as error:
            if error.line is None or (end is not None and error.line >= end):
                raise
            undo()
            end, fault = error.line, error
    yield result
    if fault:
        raise fault


def cut_at_setback(rows: Rows, clock: int) -> list[Rows]:
    """The rows before and after the column ``clock`` first goes back, which is an error."""
    back = rows.lines[1:][np.diff(rows.values[clock]) < 0]
    if not len(back):
        return [rows]
    return [rows.where(rows.lines < back[0]), rows.where(rows.lines >= back[0])]
