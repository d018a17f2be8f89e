"""A one-line progress bar for a terminal. The command line may not depend on tqdm."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Self

from skart_stream._base.results.outcomes import NeedMore
from skart_stream._cli import terminal
from skart_stream._engine.progress import Line, Pace, columns_of, drawn

_DELAY = 0.5  # Seconds before it first shows, so that quick work stays quiet.
_PERIOD = 0.25


class Bar:
    def __init__(self) -> None:
        self._due = time.monotonic() + _DELAY if sys.stderr.isatty() else float("inf")
        self._shown = 0
        self._pace: Pace | None = None

    def follow(self, request: NeedMore, describe: Callable[[], str]) -> None:
        """Show a run against its likely length, with the time to go at its speed so far."""
        self._pace = self._pace or Pace(request)
        if time.monotonic() >= self._due:
            self.show(None, Line(self._pace.line(request), describe()))

    def show(self, share: float | None, text: str) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _PERIOD
        line = Line("" if share is None else drawn(share), text)
        text = line.within((terminal.width(sys.stderr) or 80) - 1)  # Or it could not be redrawn.
        size = columns_of(text)
        print(f"\r{text}{' ' * (self._shown - size)}", end="", file=sys.stderr, flush=True)
        self._shown = size

    def clear(self) -> None:
        if self._shown:
            print(f"\r{'':<{self._shown}}\r", end="", file=sys.stderr, flush=True)
            self._shown = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()
