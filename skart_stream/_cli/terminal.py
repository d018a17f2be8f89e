"""What differs when a person is looking: colour, and lines that fit the window."""

from __future__ import annotations

import os
import shutil
import sys
from typing import TextIO

from skart_stream._base.display.formatting import visible_length, wrapped

_GREEN, _YELLOW, _RED = 32, 33, 31


def width(stream: TextIO) -> int | None:
    """Of the window, or None if the stream goes to a file or a pipe."""
    if not stream.isatty():
        return None
    try:
        columns = os.get_terminal_size(stream.fileno()).columns
    except (OSError, ValueError):
        columns = 0
    return max(columns or shutil.get_terminal_size().columns, 20)


def fitted(text: str, stream: TextIO) -> str:
    """A terminal would break a long line in the middle of a word. A log keeps it as one line."""
    if not (columns := width(stream)):
        return text
    return "\n".join(
        wrapped(line, columns - 1) if visible_length(line) >= columns else line
        for line in text.split("\n")
    )


def room(margin: int = 0) -> int | None:
    """The columns that a result may take. Some terminals start a new line at the very last."""
    columns = width(sys.stdout)
    return columns and columns - 1 - margin


def show(text: str, end: str = "\n") -> None:
    """Print a result that is meant for people."""
    print(fitted(text, sys.stdout), end=end)


def painted(status: str, converged: bool, warned: bool) -> str:
    """The status in colour, unless the user or the terminal says otherwise."""
    is_old_console = os.name == "nt" and not {"WT_SESSION", "TERM"} & set(os.environ)
    if (
        not sys.stdout.isatty()
        or os.environ.get("NO_COLOR")
        or os.environ.get("TERM") == "dumb"
        or is_old_console
    ):
        return status
    return f"\x1b[{(_YELLOW if warned else _GREEN) if converged else _RED}m{status}\x1b[0m"
