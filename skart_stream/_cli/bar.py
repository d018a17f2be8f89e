"""A one-line progress bar for a terminal. The command line may not depend on tqdm."""

from __future__ import annotations

import sys
import time
from typing import Self

_DELAY = 0.5  # Seconds before it first shows, so that quick work stays quiet.
_PERIOD = 0.1
_CELLS = 30


class Bar:
    def __init__(self) -> None:
        self._due = time.monotonic() + _DELAY if sys.stderr.isatty() else float("inf")
        self._shown = 0

    def show(self, share: float | None, text: str) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _PERIOD
        if share is not None:
            text = f"[{'#' * round(share * _CELLS):<{_CELLS}}] {share:4.0%} {text}"
        print(f"\r{text:<{self._shown}}", end="", file=sys.stderr, flush=True)
        self._shown = len(text)

    def clear(self) -> None:
        if self._shown:
            print(f"\r{'':<{self._shown}}\r", end="", file=sys.stderr, flush=True)
            self._shown = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()
