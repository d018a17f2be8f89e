"""Turns the changes of a level into its averages over equal intervals of time, or into samples.

``step`` takes one change in plain Python and ``sweep`` takes many with numpy. They do the same
arithmetic in the same order, so any mixture of the two gives the same bits. A record that leaves
the level as it was only moves the clock, and changes no average.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import as_number
from skart_stream._base.results.outcomes import Caveat, caveat
from skart_stream._compose.time.clock import Clock, checked_start

# A time within this share of a boundary is on it: 0.3 ends the third interval of 0.1, though
# 3 * 0.1 is a little more.
_SLACK = 2 * sys.float_info.epsilon
_LONGEST_PIECE = 1 << 17
_CHANGES_AT_ONCE = 1 << 14
_LATEST_FIRST_CHANGE = 1000  # In intervals. Fewer at a wrong level pass for a warm-up.


class Cursor(NamedTuple):
    """The open interval: ``average`` is its part up to ``since``, and ``level`` holds after."""

    interval: int
    since: float
    level: float
    average: float


@attrs.frozen
class Grid:
    """Intervals of equal width. Each boundary is a product, not a sum, so that none drifts."""

    start: float
    width: float
    sample: bool = False  # Whether an interval gives the level at its end, in place of its average.

    @classmethod
    def checked(cls, interval: float, start_time: float, sample: bool) -> Grid:
        """The grid for a caller's arguments."""
        if not isinstance(sample, bool):
            raise InvalidArgumentError(f"sample must be True or False, not {sample!r}.")
        start = arguments.finite("start_time", start_time)
        grid = cls(start, arguments.positive("interval", interval), sample)
        if not grid.resolves(grid.start):
            raise InvalidArgumentError(
                f"interval={interval!r} is too short to tell apart at start_time={start_time!r}."
            )
        return grid

    def boundary(self, interval: int) -> float:
        return self.start + interval * self.width

    def resolves(self, time: float) -> bool:
        """Whether floats near ``time`` are fine enough to tell the boundaries apart."""
        return self.width > 32 * _SLACK * max(abs(time), abs(self.start))

    def step(self, cursor: Cursor, time: float, level: float) -> tuple[Cursor, float]:
        """The cursor after a change, and the average of the old open interval if that closed."""
        interval = round((time - self.start) / self.width)
        nearest = self.boundary(interval)
        if abs(time - nearest) <= _SLACK * max(abs(time), abs(self.start)):
            time = nearest
        interval -= time < nearest

        opened, since, old, average = cursor
        closed = 0.0
        if interval > opened:
            closed = average + old * self._share(opened, since, self.boundary(opened + 1))
            closed = old if self.sample else closed
            since, average = self.boundary(interval), 0.0
        if level == old:
            return Cursor(interval, since, old, average), closed
        average += old * self._share(interval, since, time)
        return Cursor(interval, time, level, average), closed

    def sweep(
        self, cursor: Cursor, times: Floats, levels: Floats
    ) -> tuple[Cursor, Iterator[Floats]]:
        """The cursor after some changes, and the averages of the intervals that they close."""
        clock = float(times[-1])
        changes = levels != np.append(cursor.level, levels[:-1])
        times, levels = times[changes], np.append(cursor.level, levels[changes])

        intervals = np.rint((times - self.start) / self.width).astype(np.int64)
        nearest = self.start + intervals * self.width
        slack = _SLACK * np.maximum(np.abs(times), abs(self.start))
        times = np.where(np.abs(times - nearest) <= slack, nearest, times)
        intervals = np.append(cursor.interval, intervals - (times < nearest))
        times = np.append(cursor.since, times)

        # Each stretch between changes gives a head to the interval in which it starts and, if it
        # crosses a boundary, a tail to the one in which it ends.
        lower = self.start + intervals * self.width
        upper = self.start + (intervals + 1) * self.width
        widths = upper - lower
        crosses = intervals[1:] > intervals[:-1]
        heads = levels[:-1] * ((np.minimum(times[1:], upper[:-1]) - times[:-1]) / widths[:-1])
        tails = (levels[:-1] * ((times - lower) / widths)[1:])[crosses]
        # bincount adds in the order given: an interval's tail, and then its heads.
        averages = np.bincount(
            np.append(np.arange(len(tails) + 1), np.cumsum(crosses) - crosses),
            np.concatenate([[cursor.average], tails, heads]),
        )

        last = Cursor(int(intervals[-1]), float(times[-1]), float(levels[-1]), float(averages[-1]))
        cursor, averages[-1] = self.step(last, clock, last.level)
        # An interval with a change in it is followed by a run, perhaps empty, at a steady level.
        steady = np.append(levels[:-1][crosses], last.level)
        lengths = np.append(np.diff(intervals)[crosses], cursor.interval - last.interval)
        return cursor, repeated(
            np.column_stack([steady if self.sample else averages, steady]).ravel(),
            np.column_stack([lengths > 0, np.maximum(lengths - 1, 0)]).ravel(),
        )

    def _share(self, interval: int, begin: float, end: float) -> float:
        # Over the width as it was rounded, so that a steady level averages to exactly itself.
        return (end - begin) / (self.boundary(interval + 1) - self.boundary(interval))


def repeated(values: Floats, counts: Positions) -> Iterator[Floats]:
    """Each value so many times, in pieces, since the whole may be too long to hold in memory."""
    ends = np.cumsum(counts)
    total = int(ends[-1])
    for start in range(0, total, _LONGEST_PIECE):
        stop = min(start + _LONGEST_PIECE, total)
        first, last = np.searchsorted(ends, [start, stop])
        counts = np.diff(np.minimum(ends[first : last + 1], stop), prepend=start)
        yield np.repeat(values[first : last + 1], counts)


class Level(NamedTuple):
    """A level after ``n_changes`` changes, and known up to ``time``."""

    grid: Grid
    cursor: Cursor
    time: float
    n_changes: int
    clock: Clock

    @classmethod
    def starting(cls, grid: Grid, value: float = 0.0, clock: Clock = Clock.NUMBERS) -> Level:
        return cls(grid, Cursor(0, grid.start, value, 0.0), grid.start, 0, clock)

    def reading(self, kind: Clock, first: float) -> Level:
        """The level, set for times of this kind. Date-times begin at the ``first``."""
        clock, level = self.clock.after(kind), self
        if self.clock is Clock.UNKNOWN and clock.has_dates:
            grid = Grid.checked(self.grid.width, first, self.grid.sample)
            level = Level.starting(grid, self.cursor.level)
        return level if level.clock is clock else level._replace(clock=clock)

    def next_start(self, start_time: Any) -> tuple[Grid, Clock]:
        """The grid and clock of a model that starts again, by default as it did last time."""
        if start_time is not None:
            clock, start = checked_start(self.clock, start_time)
            return Grid.checked(self.grid.width, start, self.grid.sample), clock
        if self.clock.has_dates:  # The old start would fill the time to the next change with zeros.
            return attrs.evolve(self.grid, start=0.0), Clock.UNKNOWN
        return self.grid, self.clock

    def late_start(self, time: float) -> Caveat | None:
        """The doubt about a level that is unknown until its first change, at ``time``."""
        intervals = (time - self.time) / self.grid.width
        if intervals <= _LATEST_FIRST_CHANGE:
            return None
        template = (
            "No level was given before time {time}, so it counts as 0 for {intervals:,.0f} "
            "intervals. If the record begins there, set start_time. If the level really was 0, "
            "say so with initial_level=0."
        )
        return caveat("late_start", template, time=self.clock.text(time), intervals=intervals)

    def fields(self) -> dict[str, Any]:
        """For a checkpoint."""
        grid, (_, since, level, average), time, count, clock = self
        fields = {"interval": grid.width, "start_time": grid.start, "n_changes": count}
        fields |= {"time": time, "since": since, "level": level, "average": average}
        kind = {} if clock is Clock.NUMBERS else {"clock": str(clock)}
        return fields | kind | ({"sample": True} if grid.sample else {})

    @classmethod
    def restored(cls, fields: Mapping[str, Any]) -> Level:
        grid = Grid.checked(fields["interval"], fields["start_time"], fields.get("sample", False))
        time, *rest = (as_number(fields[key], 0) for key in ("time", "since", "level", "average"))
        check_time(grid, grid.start, time, 0, Clock.NUMBERS)
        cursor = Cursor(grid.step(cls.starting(grid).cursor, time, 0.0)[0].interval, *rest)
        if not grid.boundary(cursor.interval) <= cursor.since < grid.boundary(cursor.interval + 1):
            raise ValueError("its clock does not fit its session")
        count = arguments.count("n_changes", fields["n_changes"])
        return cls(grid, cursor, time, count, Clock(fields.get("clock", Clock.NUMBERS)))

    def swept(self, times: Floats, values: Floats) -> Iterator[tuple[Level, Iterator[Floats]]]:
        """For each part of these changes, the level after it and the averages that it closes.

        All the times are checked first.
        """
        grid, cursor, now, count, clock = self
        if not len(times):
            return
        check_time(grid, now, float(times[0]), count, clock)
        if len(backwards := np.flatnonzero(times[1:] < times[:-1])):
            i = int(backwards[0])
            check_time(grid, float(times[i]), float(times[i + 1]), count + i + 1, clock)
        check_time(grid, now, float(times[-1]), count + len(times) - 1, clock)
        for first in range(0, len(times), _CHANGES_AT_ONCE):
            stop = min(first + _CHANGES_AT_ONCE, len(times))
            with np.errstate(under="ignore"):
                cursor, averages = grid.sweep(cursor, times[first:stop], values[first:stop])
            yield Level(grid, cursor, float(times[stop - 1]), count + stop, clock), averages


def check_time(grid: Grid, now: float, time: float, position: int, clock: Clock) -> None:
    """Refuse a ``time`` that cannot follow ``now``. ``position`` is the number of the change."""
    if time < now:
        hint = " If the clocks were put back, give the times a zone." * (clock is Clock.DATES)
        raise InvalidObservationError(
            f"The clock went backwards, from {clock.shown(now)} to {clock.shown(time)}, at change "
            f"{position}. Give the changes in time order, and none before start_time.{hint}",
            position,
        )
    if not grid.resolves(time):
        raise InvalidObservationError(
            f"At time {time!r}, floating point cannot tell intervals of {grid.width!r} apart. Use "
            "a longer interval, or count time from the start of the run.",
            position,
        )
