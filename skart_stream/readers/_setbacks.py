"""Says why a step or time column goes backwards or repeats, with advice that is safe to follow.

Dropping superseded rows mends a restart. It would throw away most of a file of several runs, or
of one with coarse times. So it is offered only while the rows so far look like a restart, and the
advice is withdrawn if later rows do not.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from skart_stream._base.arrays import Flags, Floats
from skart_stream._base.wording import Message
from skart_stream.readers._columns import Selection
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Rows

_ROWS_PER_RESTART = 20  # Restarts are rarer than one in so many rows.
_FALLS_PER_RISE = 10  # With more, the rows are in reverse order.
_BEGINNING = 0.05  # A step back into this share of the span so far begins a new run.


@attrs.frozen
class _First:
    """The first setback of one kind."""

    fact: Message
    line: int


class Setbacks:
    """Follows one counter, called ``name``. ``last`` and ``tally`` are those of earlier readers."""

    def __init__(
        self,
        selection: Selection,
        name: str,
        notes: Notes,
        last: float | None,
        tally: dict[str, float],
    ) -> None:
        self._selection, self._name, self._notes = selection, name, notes
        self._start = None if last is None else last - tally["count"] * tally["usual"]
        self._highest = self._last = -math.inf if last is None else last
        self._rows = int(tally["count"])
        self._behind = 0  # Rows that do not pass every earlier one, as many as would be dropped.
        self._events = 0  # Steps back, and repeated steps whose rows are not mere copies.
        self._falls = self._rises = 0
        self._anew = False
        self._changed = ""  # A label that was seen to change at a step back.
        self._latest: dict[int, float] = {}
        self._firsts: dict[str, _First] = {}

    def check(self, rows: Rows, counter: Floats, steps: Floats, weighted: bool) -> None:
        """``steps`` leads to each value of ``counter``. A clock for weighting must not go back."""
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
            fact = Message(
                "Column {counter} goes backwards, from {before:.12g} to {after:.12g}.",
                counter=self._name,
                before=float(counter[i - 1]) if i else self._last,
                after=float(counter[i]),
            )
            if weighted:
                raise self._notes.error(self._advised("backwards", fact), int(rows.lines[i]))
            self._add("backwards", _First(fact, int(rows.lines[i])), len(back))
        if len(same) and not weighted:
            moves = np.any([self._moves(rows, j)[same] for j in rows.values], axis=0)
            self._events += int(moves.sum())
            step = float(counter[same[0]])
            fact = Message("Column {counter} repeats {step:.12g}.", counter=self._name, step=step)
            code = "coarse_time" if self._selection.stamped else "repeated"
            self._add(code, _First(fact, int(rows.lines[same[0]])), len(same))
        self._highest, self._last = max(self._highest, float(counter.max())), float(counter[-1])
        self._latest = {j: float(values[-1]) for j, values in rows.values.items()}
        for code, first in self._firsts.items():
            self._notes.reword(code, self._advised(code, first.fact), first.line)

    def _moves(self, rows: Rows, column: int) -> Flags:
        """For each row, whether this column differs from the row before."""
        before = self._latest.get(column, math.nan)
        return np.abs(np.diff(rows.values[column], prepend=before)) > 0

    def _add(self, code: str, first: _First, count: int) -> None:
        if not self._notes.has(code):  # Otherwise another group has the note, and words it.
            self._firsts[code] = first
        self._notes.add(code, first.fact, first.line, count=count)

    @property
    def _like_restarts(self) -> bool:
        rare = self._events * _ROWS_PER_RESTART <= self._rows and 3 * self._behind <= self._rows
        return rare and not (self._anew or self._selection.stamped)

    def _advised(self, code: str, fact: Message) -> Message:
        selection = self._selection
        if code == "backwards" and self._falls > _FALLS_PER_RISE * (self._rises + 1):
            template = "{fact} The newest rows seem to come first. Sort them with the oldest first."
            return Message(template, fact=fact)
        label = selection.mixed_by or self._changed or next(iter(selection.run_labels.values()), "")
        runs = "split them with {term.split:{label}}, or pick one with {term.where}."
        if selection.mixed_by:
            advice = "The rows mix the series that column {label!r} names: " + runs
        elif code == "coarse_time":
            advice = "Rows may share a time stamp, and each of them counts."
        elif self._changed:
            advice = "Column {label!r} changes there, so the file holds several runs: " + runs
        elif self._like_restarts:
            advice = (
                "If a restart wrote these steps again, give {term.drop_superseded}. If the file "
                "holds several runs, " + runs
            )
        elif code == "repeated":
            advice = (
                "If the column was only printed with too few digits, no harm is done. If the rows "
                "mix several series, " + runs
            )
        elif self._anew and label:
            advice = "If column {label!r} changes there, the file holds several runs: " + runs
        else:
            advice = "The rows are out of order, or hold several runs. If they are runs, " + runs
        if code == "backwards" and not selection.mixed_by:
            advice += " For one estimate from runs of one model, use {term.pooled}."
        return Message("{fact} " + advice, fact=fact, label=label)
