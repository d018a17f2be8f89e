"""Leaves out last rows that hold the sums or the means of the rows above, in any format.

Each piece's last rows are judged as they arrive, so no row is held back from a pipe, and a position
never passes one.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from skart_stream._base.inputs.totals import FOOTER_ROWS, totals_in
from skart_stream.readers._format import Table
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Rows


class Totals:
    """``saved`` is the ``state`` of an earlier reader."""

    def __init__(
        self, table: Table, notes: Notes, saved: list[float] | None, growing: bool
    ) -> None:
        self._table, self._notes, self._growing = table, notes, growing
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
        lines = rows.lines[-FOOTER_ROWS:]
        marked = np.isin(lines, rows.labelled) | (lines > self._footer)
        columns = [rows.values[i] for i in self._columns]
        places, self._sums = totals_in(columns, marked, self._sums, in_order=self._growing)
        for line in rows.lines[places].tolist():
            message = "Left out a row that holds the sums or the means of the rows above."
            self._notes.add("totals", message, line)
            self._notes.deferred.pop(line, None)
            self._footer = min(self._footer, line)
        return rows.where(np.delete(np.arange(len(rows.lines)), places)) if places else rows
