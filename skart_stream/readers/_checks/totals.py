"""Leaves out last rows that hold the sums or the means of the rows above, in any format.

A match is proof only if an observation would hardly match by chance. Each piece's last rows are
judged as they arrive, so no row is held back from a pipe, and a position never passes one.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from skart_stream._base.arrays import Flags, Floats
from skart_stream.readers._checks.labels import FOOTER_ROWS
from skart_stream.readers._format import Table
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Rows

# The highest chance of a match that is proof: in a row marked as a summary, of a value that towers
# over the others, and of any other value. The last allows for a look at every row.
_MARKED, _TOWERING, _PLAIN = 0.1, 1e-3, 1e-6
_TOWERS = 5  # A square over the sum of all earlier squares. Values that keep doubling reach 3.


class Totals:
    """``saved`` is the ``state`` of an earlier reader."""

    def __init__(self, table: Table, notes: Notes, saved: list[float] | None) -> None:
        self._table, self._notes = table, notes
        self._columns = list(table.selection.series.values())
        self._sums = np.zeros((3, len(self._columns)))  # Counts, sums and sums of squares.
        if saved and len(saved) == self._sums.size:
            self._sums = np.reshape(saved, (3, -1))
        self._latest: list[int] = []  # The lines of the last rows that were kept.
        self._footer = np.inf  # The line of a recent summary. Those below it are marked too.

    @property
    def state(self) -> list[float]:
        return list(self._sums.ravel().tolist())

    def __iter__(self) -> Iterator[Rows]:
        """The table's other rows. One that only looks like a summary stays, with a warning."""
        doubted: list[int] = []
        for rows in self._table:
            kept = self._without_totals(rows)
            if faults := self._notes.deferred:
                if self._table.share_read is None:  # A pipe's earlier rows cannot be read again.
                    yield kept.where(kept.lines < min(faults))
                raise faults[min(faults)]
            self._latest = [*self._latest, *kept.lines[-FOOTER_ROWS:].tolist()][-FOOTER_ROWS:]
            if len(self._latest) == FOOTER_ROWS and self._latest[0] > self._footer:
                self._footer = np.inf
            doubted = [x for x in self._latest if x in rows.labelled or x > self._footer]
            if self._table.share_read == 1:  # The caller may not ask for another piece.
                self._warn(doubted)
            yield kept
        self._warn(doubted)

    def _warn(self, lines: list[int]) -> None:
        if lines:
            message = "This row may be a summary of the others, but was read. If it is, delete it."
            self._notes.add("summary_row", message, lines[0], count=0)

    def _without_totals(self, rows: Rows) -> Rows:
        start = max(len(rows.lines) - FOOTER_ROWS, 0)
        columns = zip(self._sums.T, (rows.values[i] for i in self._columns), strict=True)
        before = np.array([_sums_after(sums, values[:start]) for sums, values in columns]).T
        last = np.array([rows.values[i][start:] for i in self._columns])
        lines = rows.lines[start:]
        keep = np.ones(len(rows.lines), dtype=bool)
        while True:
            sums = _running_sums(before, last)
            marked = np.isin(lines, rows.labelled) | (lines > self._footer)
            if not (proved := _are_summaries(last, sums[..., :-1], marked)).any():
                self._sums = sums[..., -1]
                return rows if keep.all() else rows.where(keep)
            place = int(proved.argmax())
            message = "Left out a row that holds the sums or the means of the rows above."
            self._notes.add("totals", message, int(lines[place]))
            self._notes.deferred.pop(int(lines[place]), None)
            self._footer = min(self._footer, lines[place])
            keep[start + place], last[:, place] = False, np.nan


@np.errstate(all="ignore")
def _sums_after(before: Floats, values: Floats) -> tuple[float, float, float]:
    """Added in order, so that a checkpoint is the same however the file was cut into pieces."""
    values = values[~np.isnan(values)] if np.isnan(values.sum()) else values
    # One pass adds both the values and their squares, as the parts of complex numbers.
    both = np.empty((len(values) + 1, 2))
    both[0], both[1:, 0], both[1:, 1] = before[1:], values, values * values
    total = np.cumsum(both.view(np.complex128))[-1]
    return before[0] + len(values), total.real, total.imag


@np.errstate(all="ignore")
def _running_sums(before: Floats, values: Floats) -> Floats:
    """The same, before each of a few rows and after the last, for every column."""
    known = np.nan_to_num(values)
    terms = np.array([~np.isnan(values), known, known * known])
    return np.cumsum(np.concatenate([before[..., None], terms], axis=2), axis=2)


@np.errstate(all="ignore")
def _are_summaries(values: Floats, above: Floats, marked: Flags) -> Flags:
    """For each row, whether half of its values match, and one does so beyond chance."""
    count, total, squares = above
    unit = _last_digit(values, np.fmax(np.abs(values), np.sqrt(squares / count)))
    # The total may have been taken before the rows were rounded, or in single precision.
    slack = np.fmin(unit * np.sqrt(count), 1e-3 * np.abs(total)) + 1e-6 * np.abs(total)
    off_sum, off_mean = np.abs(values - total), np.abs(values - total / count)
    is_sum, is_mean = off_sum <= unit / 2 + slack, off_mean <= unit / 2 + slack / count
    is_sum &= is_sum.sum(axis=1, keepdims=True) <= 2  # Or else the values keep doubling.
    width = np.fmax(unit, 2 * np.where(is_sum, off_sum, off_mean))
    # Rounding errors must not pass for the spread of a constant.
    chance = width / np.sqrt(squares / count - (1 + 1e-12) * (total / count) ** 2)
    height = values * values / squares
    towers = is_sum & (height > _TOWERS) & (marked | (width / np.abs(values) < _TOWERING * height))
    matches = is_sum | is_mean
    proved = towers | (matches & (chance < np.where(marked, _MARKED, _PLAIN / count)))
    return np.asarray(proved.any(axis=0) & (2 * matches.sum(0) >= (~np.isnan(values)).sum(0)))


def _last_digit(values: Floats, scale: Floats) -> Floats:
    """The place value of each number's last printed digit, within 12 digits of ``scale``."""
    units = 10 ** (np.floor(np.log10(scale)) - np.arange(13)[:, None, None])
    fits = np.abs(values - np.round(values / units) * units) <= units[-1]
    # The zeros of 300 were printed, but those of 1.23457e+06 were not.
    return np.asarray(np.fmin((units * fits).max(axis=0), np.fmax(1, 1e-4 * scale)))
