"""The text of a progress bar, made of parts so that a narrow window loses the least needed."""

from __future__ import annotations

import datetime
import enum
import math
import time
import unicodedata
from typing import Self

from skart_stream._base.outcomes import NeedMore

_CELLS = 10


class Rank(enum.IntEnum):
    """The kinds of part, from the most needed to the least."""

    VALUE = enum.auto()
    GOAL = enum.auto()
    TIME = enum.auto()
    NAME = enum.auto()
    SHARE = enum.auto()
    DETAIL = enum.auto()
    COUNT = enum.auto()
    BAR = enum.auto()


class Line(str):
    """Ranked parts, joined. Each brings its own punctuation, and plain text ranks as a value."""

    parts: list[tuple[Rank, str]]

    def __new__(cls, *given: str | tuple[Rank, str]) -> Self:
        parts: list[tuple[Rank, str]] = []
        for each in given:
            if isinstance(each, Line):
                parts += each.parts
            else:
                parts.append((Rank.VALUE, each) if isinstance(each, str) else each)
        line = super().__new__(cls, "".join(text for _, text in parts))
        line.parts = parts
        return line

    def within(self, columns: float) -> str:
        """As many whole parts as fit, with the most needed chosen first."""
        kept = [""] * len(self.parts)
        for index, (_, text) in sorted(enumerate(self.parts), key=lambda item: item[1][0]):
            if (size := columns_of(text)) <= columns:
                kept[index], columns = text, columns - size
        return "".join(kept).rstrip(", ")


class Pace:
    """Times a run from its first request, so that a resumed run's earlier data do not count."""

    def __init__(self, first: NeedMore) -> None:
        self._began, self._first = time.monotonic(), first.total - first.count

    def line(self, request: NeedMore) -> Line:
        """How far the run has come. It has a share only once its whole length can be guessed."""
        seen, total = request.total - request.count, request.projected_total
        ahead = self._time_for((total or request.total) - seen, seen)
        if not total:
            when = ahead and f"next review in {ahead}, "
            return Line((Rank.COUNT, f"{seen:,} so far, "), (Rank.TIME, when))
        return Line(
            drawn(seen / total),
            (Rank.SHARE, f"{100 * seen // total}%, "),
            (Rank.COUNT, f"{seen:,} of {'about ' * (seen < total)}{total:,}, "),
            (Rank.TIME, ahead and f"{ahead} to go, "),
        )

    def _time_for(self, count: int, seen: int) -> str:
        """At the speed so far, or nothing if that is not known."""
        if count and seen <= self._first:
            return ""
        seconds = count and count * (time.monotonic() - self._began) / (seen - self._first)
        return str(datetime.timedelta(seconds=math.ceil(min(seconds, 1e12))))


def drawn(share: float) -> Line:
    return Line((Rank.BAR, f"[{'#' * round(share * _CELLS):<{_CELLS}}] "))


def columns_of(text: str) -> int:
    """A Chinese or Japanese character takes two."""
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
