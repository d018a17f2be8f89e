"""Watches a step or time column for restarts and for uneven steps."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from skart_stream._base.arrays import Flags, Floats, Positions
from skart_stream._base.wording import Message
from skart_stream.readers._columns import Selection
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Rows
from skart_stream.readers._setbacks import Setbacks

# Rows whose steps should rise: a group's number, and in a sparse table the name of one series.
Track: TypeAlias = tuple[int, str | None]

# Printed times are rounded, and one odd step at the end of a run does no harm.
_STEP_TOLERANCE = 0.2
_UNEVEN_SHARE = 0.01
_FEWEST_EARLY_STEPS = 1000


class Order:
    """Checks the counter, piece by piece. ``weighted`` says that it is the clock for averaging.

    ``within`` names the group in messages, if the rows are those of one group.
    """

    def __init__(
        self,
        selection: Selection,
        weighted: bool,
        notes: Notes,
        resume: dict[str, Any],
        within: str,
    ) -> None:
        self.last: float | None = resume.get("last")
        self._name, self._weighted, self._notes = (
            f"{selection.counter_name!r}{within}",
            weighted,
            notes,
        )
        # Counts the forward steps. It is replaced and never changed, so a position may hold it.
        self.tally: dict[str, float] = resume.get("steps", {"usual": 0.0, "count": 0, "uneven": 0})
        self._setbacks = Setbacks(selection, self._name, notes, self.last, self.tally)

    def check(self, rows: Rows, column: int) -> None:
        counter, lines = rows.values[column], rows.lines
        known = ~np.isnan(counter)
        if not known.all():
            message = (
                f"A row has no value in column {self._name}. If the row is a total and not an "
                "observation, delete it."
            )
            if not self._weighted:
                line, count = int(lines[known.argmin()]), int((~known).sum())
                self._notes.add("no_step", message, line, count=count)
            rows, counter = rows.where(known), counter[known]
        if not len(counter):
            return
        steps = np.diff(counter, prepend=math.nan if self.last is None else self.last)
        self.last = float(counter[-1])
        self._setbacks.check(rows, counter, steps, self._weighted)
        if self._weighted:
            return
        forward = steps[steps > 0]
        if len(forward):
            usual = self.tally["usual"] or float(np.median(forward))
            uneven = int((np.abs(forward - usual) > _STEP_TOLERANCE * usual).sum())
            self.tally = {
                "usual": usual,
                "count": self.tally["count"] + len(forward),
                "uneven": self.tally["uneven"] + uneven,
            }

    def judge_steps(self, *, early: bool = False) -> None:
        """Warn if the steps so far are uneven. If it is ``early``, only once there are many."""
        count, uneven = self.tally["count"], self.tally["uneven"]
        if uneven > max(_UNEVEN_SHARE * count, 1) and not (early and count < _FEWEST_EARLY_STEPS):
            self._notes.add(
                "uneven",
                Message(
                    "The steps of column {counter} are uneven, but every row counts equally. If "
                    "each value holds until the next row, as a queue length does, weight by time: "
                    "give {term.time_column} and {term.interval}.",
                    counter=self._name,
                ),
                count=0,
            )

    def beyond_last(self, counter: Floats) -> Flags:
        """Which rows have a new highest step. A stream keeps these, as it cannot take rows back."""
        start = -math.inf if self.last is None else self.last
        highest = np.fmax.accumulate(np.append(start, counter))[:-1]
        return ~(counter < highest) if self._weighted else ~(counter <= highest)


class Restarts:
    """Where a file's counter steps back. A row is superseded if a later one is not beyond it."""

    def __init__(self, lines: list[Positions], values: list[Floats]) -> None:
        self._lines = np.concatenate([np.empty(0, np.int64), *lines])
        backwards = np.concatenate([*values, [math.inf]])[::-1]
        self._lowest_ahead = np.minimum.accumulate(backwards)[::-1]

    def surviving(self, counter: Floats, lines: Positions) -> Flags:
        return ~(counter >= self._lowest_ahead[np.searchsorted(self._lines, lines, side="right")])


def find_restarts(tracks: Iterable[tuple[Track, Rows]], column: int) -> dict[Track, Restarts]:
    """The restarts of each track that has any."""
    lines: dict[Track, list[Positions]] = defaultdict(list)
    values: dict[Track, list[Floats]] = defaultdict(list)
    last: dict[Track, float] = {}
    for track, rows in tracks:
        rows = rows.where(~np.isnan(rows.values[column]))
        counter, before = rows.values[column], last.get(track, -math.inf)
        if (back := np.diff(counter, prepend=before) <= 0).any():
            lines[track].append(rows.lines[back])
            values[track].append(counter[back])
        last[track] = float(counter[-1]) if len(counter) else before
    return {track: Restarts(lines[track], values[track]) for track in lines}
