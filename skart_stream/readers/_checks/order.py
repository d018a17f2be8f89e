"""Watches the order of the rows for restarts, uneven steps and replays, and gives safe advice.

Dropping superseded rows mends a restart. It would throw away most of a file of several runs, or
of one with coarse times. So it is offered only while the rows so far look like a restart, and the
advice is withdrawn if later rows do not.
"""

from __future__ import annotations

import contextlib
import datetime
import functools
import math

import numpy as np

from skart_stream._base.arrays import Flags, Floats, Positions
from skart_stream._base.wording import Message
from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Rows, Saved

# Printed times are rounded, and one odd step at the end of a run does no harm.
_STEP_TOLERANCE = 0.2
_UNEVEN_SHARE = 0.01
_FEWEST_EARLY_STEPS = 1000
_EPOCH = datetime.datetime(1970, 1, 1)
_ROWS_PER_RESTART = 20  # Restarts are rarer than one in so many rows.
_FALLS_PER_RISE = 10  # With more, the rows are in reverse order.
_BEGINNING = 0.05  # A step back into this share of the span so far begins a new run.
# With so much variety in so many values, no stochastic model repeats them by chance.
_LENGTH, _FEWEST_DISTINCT = 64, 16


class Order:
    """Checks the counter, piece by piece. ``within`` names the rows' group in messages."""

    def __init__(self, chosen: ChosenColumns, notes: Notes, saved: Saved, within: str) -> None:
        self._selection, self._notes = chosen, notes
        self._weighted = chosen.clock is not None  # The counter is the clock for averaging.
        self._name = f"{chosen.counter_name!r}{within}"
        self.last: float | None = saved.get("last")
        # Counts the forward steps. It is replaced and never changed, so a position may hold it.
        self.tally: dict[str, float] = saved.get("steps", {"usual": 0.0, "count": 0, "uneven": 0})
        self._rows = int(self.tally["count"])
        self._start = None if self.last is None else self.last - self._rows * self.tally["usual"]
        self._highest = -math.inf if self.last is None else self.last
        self._behind = 0  # Rows that do not pass every earlier one, as many as would be dropped.
        self._events = 0  # Steps back, and repeated steps whose rows are not mere copies.
        self._falls = self._rises = 0
        self._anew = False
        self._changed = ""  # A label that was seen to change at a step back.
        self._latest: dict[int, float] = {}
        self._firsts: dict[str, tuple[Message, int]] = {}  # Each kind's first setback and line.

    def check(self, rows: Rows, column: int) -> None:
        counter = rows.values[column]
        if (gaps := np.isnan(counter)).any():
            if not self._weighted:
                fact = f"A row has no value in column {self._name}."
                text = f"{fact} If the row is a total and not an observation, delete it."
                self._notes.add("no_step", text, int(rows.lines[gaps][0]), count=int(gaps.sum()))
            rows, counter = rows.where(~gaps), counter[~gaps]
        if not len(counter):
            return
        steps = np.diff(counter, prepend=math.nan if self.last is None else self.last)
        self._find_setbacks(rows, counter, steps)
        self.last = float(counter[-1])
        if not self._weighted and len(forward := steps[steps > 0]):
            usual = self.tally["usual"] or float(np.median(forward))
            odd = forward[forward != usual]
            uneven = self.tally["uneven"] + int((abs(odd - usual) > _STEP_TOLERANCE * usual).sum())
            count = self.tally["count"] + len(forward)
            self.tally = {"usual": usual, "count": count, "uneven": uneven}

    def judge_steps(self, *, early: bool = False) -> None:
        """Warn if the steps so far are uneven. If it is ``early``, only once there are many."""
        count, uneven = self.tally["count"], self.tally["uneven"]
        if uneven > max(_UNEVEN_SHARE * count, 1) and not (early and count < _FEWEST_EARLY_STEPS):
            template = (
                "The steps of column {counter} are uneven, but every row counts equally. If each "
                "value holds until the next row, as a queue length does, weight by time: give "
                "{term.time_column} and {term.interval}."
            )
            self._notes.add("uneven", Message(template, counter=self._name), count=0)

    def beyond_last(self, counter: Floats) -> Flags:
        """Which rows have a new highest step. A stream keeps these, as it cannot take rows back."""
        start = -math.inf if self.last is None else self.last
        highest = np.fmax.accumulate(np.append(start, counter))[:-1]
        return ~(counter < highest) if self._weighted else ~(counter <= highest)

    def _find_setbacks(self, rows: Rows, counter: Floats, steps: Floats) -> None:
        """``steps`` leads to each value of ``counter``. A clock for weighting must not go back."""
        weighted = self._weighted
        back, same = np.flatnonzero(steps < 0), np.flatnonzero(steps == 0)
        self._start = float(counter[0]) if self._start is None else self._start
        self._rows += len(counter)
        self._falls += len(back)
        self._rises += int(np.count_nonzero(steps > 0))
        if len(back) or len(same) or counter[0] <= self._highest:
            highest = np.maximum.accumulate(np.append(self._highest, counter))[:-1]
            self._behind += int((counter < highest if weighted else counter <= highest).sum())
            early = self._start + _BEGINNING * (highest[back] - self._start)
            self._anew |= bool((counter[back] <= early).any())
            self._events += len(back)
        if len(back):
            i = int(back[0])
            labels = self._selection.run_labels.items()
            changed = (name for j, name in labels if j in rows.values and self._moves(rows, j)[i])
            self._changed = self._changed or next(changed, "")
            before, after = float(counter[i - 1]) if i else self.last or 0.0, float(counter[i])
            template = "Column {counter} goes backwards, from {0} to {1}."
            fact = self._fact(template, before=before, after=after)
            if weighted:
                raise self._notes.error(self._advised("backwards", fact), int(rows.lines[i]))
            self._add("backwards", fact, int(rows.lines[i]), len(back))
        if len(same) and not weighted:
            moves = np.any([self._moves(rows, j)[same] for j in rows.values], axis=0)
            self._events += int(moves.sum())
            fact = self._fact("Column {counter} repeats {0}.", step=float(counter[same[0]]))
            code = "coarse_time" if self._selection.may_tie else "repeated"
            self._add(code, fact, int(rows.lines[same[0]]), len(same))
        self._highest = max(self._highest, float(counter.max()))
        self._latest = {j: float(values[-1]) for j, values in rows.values.items()}
        for code, (fact, line) in self._firsts.items():
            self._notes.reword(code, self._advised(code, fact), line)

    def _fact(self, template: str, **values: float) -> Message:
        """The values are shown as the file has them: as numbers, or as date-times."""
        texts = [f"{each:.16g}" for each in values.values()]
        if self._selection.dated:
            with contextlib.suppress(OverflowError):
                texts = [str(_EPOCH + datetime.timedelta(seconds=x)) for x in values.values()]
        return Message(template.format(*texts, counter="{counter}"), counter=self._name, **values)

    def _moves(self, rows: Rows, column: int) -> Flags:
        """For each row, whether this column differs from the row before."""
        before = self._latest.get(column, math.nan)
        return np.abs(np.diff(rows.values[column], prepend=before)) > 0

    def _add(self, code: str, fact: Message, line: int, count: int) -> None:
        if self._selection.shares_steps:  # The warning of a mixture says it all.
            return
        if not self._notes.has(code):  # Otherwise another group has the note, and words it.
            self._firsts[code] = fact, line
        self._notes.add(code, fact, line, count=count)

    def _advised(self, code: str, fact: Message) -> Message:
        selection = self._selection
        if code == "backwards" and self._falls > _FALLS_PER_RISE * (self._rises + 1):
            template = "{fact} The newest rows seem to come first. Sort them with the oldest first."
            return Message(template, fact=fact)
        if code == "backwards" and selection.sparse:  # No column could tell its runs apart.
            return Message("{fact} If another run begins there, split the file.", fact=fact)
        # A label that has had one value so far, and that is not read, so it may have changed.
        unseen = (name for i, name in selection.run_labels.items() if i not in self._latest)
        label = selection.mixed_by or self._changed or (next(unseen, "") if self._anew else "")
        is_rare = self._events * _ROWS_PER_RESTART <= self._rows and 3 * self._behind <= self._rows
        runs = "split them with {term.split:{label}}, or pick one with {term.where}."
        if selection.mixed_by:
            advice = "The rows mix the series that column {label!r} names: " + runs
        elif code == "coarse_time":
            advice = "Rows may share a time stamp, and each of them counts."
        elif self._changed:
            advice = "Column {label!r} changes there, so the file holds several runs: " + runs
        elif selection.stamped and not self._anew:
            template = "{fact} A busy log is often a little out of order. Sort the rows by time."
            return Message(template, fact=fact)
        elif is_rare and not self._anew:
            advice = (
                "If a restart wrote these steps again, give {term.drop_superseded}. If the file "
                "holds several runs, " + runs
            )
        elif code == "repeated":
            advice = (
                "If the column was only printed with too few digits, no harm is done. If the rows "
                "mix several series, " + runs
            )
        elif label:
            advice = "If column {label!r} changes there, the file holds several runs: " + runs
        else:
            advice = "The rows are out of order, or hold several runs. If they are runs, " + runs
        if code == "backwards" and not selection.mixed_by:
            advice += " For one estimate from runs of one model, use {term.pooled}."
        return Message("{fact} " + advice, fact=fact, label=label)


class Restarts:
    """Where a file's counter steps back. A row is superseded if a later one is not beyond it."""

    def __init__(self) -> None:
        self._found, self._last = [(np.empty(0, np.int64), np.empty(0))], -math.inf

    def add(self, counter: Floats, lines: Positions) -> None:
        """In a first reading of the file."""
        lines, counter = lines[~np.isnan(counter)], counter[~np.isnan(counter)]
        if (back := np.diff(counter, prepend=self._last) <= 0).any():
            self._found.append((lines[back], counter[back]))
        self._last = float(counter[-1]) if len(counter) else self._last

    def surviving(self, counter: Floats, lines: Positions) -> Flags:
        places, lowest = self._lowest_ahead
        return ~(counter >= lowest[np.searchsorted(places, lines, side="right")])

    @functools.cached_property
    def _lowest_ahead(self) -> tuple[Positions, Floats]:
        lines, values = map(np.concatenate, zip(*self._found, strict=True))
        return lines, np.minimum.accumulate(np.append(values, math.inf)[::-1])[::-1]


class Replays:
    """Notices if a table's first rows come again, as when a model is rerun with the same seed.

    ``saved`` is the ``state`` from an earlier reader, and ``within`` is as for ``Order``.
    """

    def __init__(self, notes: Notes, saved: dict[str, list[float]] | None, within: str) -> None:
        self._notes, self._within = notes, within
        self._first = np.array(saved["first"][:_LENGTH] if saved else [])
        self._latest = np.array(saved["latest"][1 - _LENGTH :] if saved else [])

    @property
    def state(self) -> dict[str, list[float]]:
        return {"first": self._first.tolist(), "latest": self._latest.tolist()}

    def check(self, series: list[Floats], lines: Positions) -> None:
        # A row is known by its sum, so one column that cycles, such as the hour, is no replay.
        values = functools.reduce(np.add, series)
        if (missing := np.isnan(values)).any():
            values, lines = values[~missing], lines[~missing]
        # The very first value is left out, or the opening would match itself.
        window = np.concatenate([self._latest, values if len(self._first) else values[1:]])
        self._first = np.concatenate([self._first, values[: _LENGTH - len(self._first)]])
        self._latest = window[1 - _LENGTH :].copy()
        if len(window) < _LENGTH or len(set(self._first.tolist())) < _FEWEST_DISTINCT:
            return
        starts = np.flatnonzero(window[: 1 - _LENGTH] == self._first[0])
        for offset, value in enumerate(self._first):
            starts = starts[window[starts + offset] == value]
            if not len(starts):
                return
        message = (
            f"The rows{self._within} from here repeat the first ones exactly. If the simulation "
            "was run again with the same seed, they count twice and the interval is too narrow: "
            "continue the run, or give it a new seed."
        )
        line = int(lines[max(starts[0] + len(values) - len(window), 0)])
        self._notes.add("replay", message, line, count=len(starts))
