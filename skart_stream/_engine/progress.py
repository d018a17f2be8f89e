"""Shows how far a run has come: its count against the likely total, and its interval so far.

The text is made of parts, so that a narrow window loses the least needed.
"""

from __future__ import annotations

import abc
import datetime
import enum
import math
import time
import unicodedata
from collections.abc import Callable
from typing import Any, Self

from skart_stream._base.display.formatting import rounded_alike
from skart_stream._base.display.report import verdict_text
from skart_stream._base.errors import NotEnoughDataError, require
from skart_stream._base.goal import Goal, target_half_width
from skart_stream._base.results.outcomes import NeedMore

_PERIOD = 0.25  # In seconds. Each description takes an estimate, which has a cost.


class Progress(abc.ABC):
    """Decides when the line is drawn, and what it says. A subclass draws it."""

    def __init__(self, describe: Callable[[], str], delay: float = 0.0) -> None:
        self._describe, self._due = describe, time.monotonic() + delay
        self._start: tuple[float, int] | None = None

    @property
    def is_due(self) -> bool:
        """Whether enough time has passed for the line to be worth drawing again."""
        return time.monotonic() >= self._due

    def show(self, request: NeedMore) -> None:
        """How far the run has come. It has a share only once its whole length can be guessed."""
        seen, total = request.total - request.count, request.projected_total
        # Timed from the first request, so that a resumed run's earlier data do not count.
        self._start = self._start or (time.monotonic(), seen)
        if not self.is_due:
            return
        ahead = _time_for((total or request.total) - seen, seen, *self._start)
        if total:
            place = Line(
                drawn(seen / total),
                (Rank.SHARE, f"{100 * seen // total}%, "),
                (Rank.COUNT, f"{seen:,} of {'about ' * (seen < total)}{total:,}, "),
                (Rank.TIME, ahead and f"{ahead} to go, "),
            )
        else:
            when = ahead and f"next review in {ahead}, "
            place = Line((Rank.COUNT, f"{seen:,} so far, "), (Rank.TIME, when))
        self._update(Line(place, self._describe()), seen, total)

    def finish(self, total: int) -> None:
        """Fill the bar, since the run has ended at this length."""
        self._due = 0.0
        self.show(NeedMore(0, total, "", projected_total=total))

    def _update(self, line: Line, seen: int, total: int | None) -> None:
        self._draw(line, seen, total)
        self._due = time.monotonic() + _PERIOD

    @abc.abstractmethod
    def _draw(self, line: Line, seen: int, total: int | None) -> None: ...

    @abc.abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class ProgressBar(Progress):
    """On standard error, or in a notebook. It needs the ``progress`` extra."""

    def __init__(self, describe: Callable[[], str]) -> None:
        super().__init__(describe)
        self._tqdm = require("tqdm.auto", extra="progress").tqdm
        self._bar: Any = None

    def _draw(self, line: Line, seen: int, total: int | None) -> None:
        most = total or seen + 1
        if self._bar is None:
            self._bar = self._tqdm(total=most, bar_format="{desc}")
        bar = self._bar
        bar.n, bar.total = seen, most
        if hasattr(bar, "container"):  # A notebook's widget does not follow a change of total.
            widget = bar.container.children[1]
            widget.max, widget.layout.display = most, None if total else "none"
        columns = getattr(bar, "ncols", None) or 0  # It is negative for a window with no size.
        bar.set_description_str(line.within(columns) if columns > 0 else line)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _time_for(count: int, seen: int, began: float, first: int) -> str:
    """At the speed so far, or nothing if that is not known."""
    if count and seen <= first:
        return ""
    seconds = count and count * (time.monotonic() - began) / (seen - first)
    return str(datetime.timedelta(seconds=math.ceil(min(seconds, 1e12))))


def so_far(estimate: Callable[[], Any], goal: Goal | None) -> str:
    """The value and half-width of ``estimate()``, beside the half-width that the goal asks for."""
    try:
        found = estimate()
    except NotEnoughDataError:
        return "no interval yet"
    target = target_half_width(goal, found.value) if goal else math.inf
    value, half_width = rounded_alike([found.value, found.half_width], found.half_width)
    wanted = f" (goal {target:.2g})" if target < math.inf else ""
    verdict = f", {verdict_text(found)}" if found.verdict else ""
    return Line(f"{value} +/- {half_width}{verdict}", (Rank.GOAL, wanted))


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


def drawn(share: float) -> Line:
    return Line((Rank.BAR, f"[{'#' * round(share * _CELLS):<{_CELLS}}] "))


def columns_of(text: str) -> int:
    """A Chinese or Japanese character takes two."""
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
