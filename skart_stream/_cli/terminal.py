"""What differs when a person is looking: colour, lines that fit the window, and a progress bar."""

from __future__ import annotations

import math
import os
import shutil
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TextIO

from skart_stream._base.display.formatting import printable, visible_length, window, wrapped
from skart_stream._engine.progress import Line, Progress, columns_of, drawn

_DELAY = 0.5  # Seconds before the bar first shows, so that quick work stays quiet.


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


def show(text: str, end: str = "\n") -> None:
    """Print a result that is meant for people."""
    print(fitted(text, sys.stdout), end=end)


def drop_output() -> None:
    """For when nobody reads it any more. Python flushes as it exits, and would complain then."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def tell(text: str) -> None:
    """Print what is no result, to standard error."""
    print(fitted(text, sys.stderr), file=sys.stderr)


def say(message: str) -> None:
    tell(f"skart-stream: {printable(message)}")


def layout() -> AbstractContextManager[None]:
    """Lay results out for the window, in colour unless the user or the terminal says otherwise."""
    is_old_console = os.name == "nt" and not {"WT_SESSION", "TERM"} & set(os.environ)
    is_refused = os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb"
    columns = width(sys.stdout)  # Some terminals start a new line at the very last.
    return window(columns and columns - 1, bool(columns) and not (is_refused or is_old_console))


class Bar(Progress):
    """Shown only on a terminal. The command line may not depend on tqdm."""

    def __init__(self, describe: Callable[[], str] = str) -> None:
        super().__init__(describe, _DELAY if sys.stderr.isatty() else math.inf)
        self._shown = 0

    def show_rows(self, rows: int, share: float | None) -> None:
        if self.is_due:
            self._update(Line("" if share is None else drawn(share), f"{rows:,} rows"), rows, None)

    def _draw(self, line: Line, seen: int, total: int | None) -> None:
        text = line.within((width(sys.stderr) or 80) - 1)  # Or it could not be redrawn.
        size = columns_of(text)
        print(f"\r{text}{' ' * (self._shown - size)}", end="", file=sys.stderr, flush=True)
        self._shown = size

    def close(self) -> None:
        """Rub the line out. It comes back when it is next shown."""
        if self._shown:
            print(f"\r{'':<{self._shown}}\r", end="", file=sys.stderr, flush=True)
            self._shown = 0
