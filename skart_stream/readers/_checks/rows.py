"""Watches a table's rows as they pass, and drops those that the options say to drop."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Flags
from skart_stream._base.wording import Message
from skart_stream.readers._checks.failures import FAILED, Failures
from skart_stream.readers._checks.order import Order, Restarts, Track, find_restarts
from skart_stream.readers._checks.replays import Replays
from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._columns.groups import split_by_group
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Options, Rows

_MOST_DROPPED = 0.45  # Of two runs that take turns, half of the rows would go.
_FEWEST_EARLY_ROWS = 1000


@attrs.frozen
class _Watchers:
    order: Order
    replays: Replays
    failures: Failures | None

    @property
    def state(self) -> dict[str, Any]:
        return {"last": self.order.last, "steps": self.order.tally, "replays": self.replays.state}


class Checks:
    """Checks each group alone, and in a sparse table each series. Ungrouped rows are group 0.

    ``saved`` is a position, with the ``state`` of an earlier reader's checks.
    """

    def __init__(
        self, selection: ChosenColumns, options: Options, notes: Notes, saved: dict[str, Any]
    ) -> None:
        self._selection, self._options, self._notes = selection, options, notes
        self._weighted = options.time_column is not None
        self._restarts: dict[Track, Restarts] | None = None
        self._watchers: dict[Track, _Watchers] = {}
        self._saved: dict[str | None, dict[str, Any]] = {None: saved}
        self._saved.update(zip(selection.series, saved.get("series", ()), strict=False))
        self._dropped, self._seen = 0, int(saved.get("steps", {}).get("count", 0))

    @property
    def state(self) -> dict[str, Any]:
        """What a later reader needs of ungrouped rows, as JSON."""
        if not self._selection.sparse:
            return self._watchers_of((0, None), "").state
        series = [self._watchers_of((0, name), "").state for name in self._selection.series]
        return {"last": None, "series": series}

    def look_ahead(self, table: Iterable[Rows], counter: int) -> None:
        """Find the restarts in a first reading, so that the last row for each step can be kept."""
        tracks = (
            ((group, name), own)
            for stretch in table
            for group, rows in split_by_group(stretch).items()
            for name, own in self._tracks(rows)
        )
        self._restarts = find_restarts(tracks, counter)

    def series(self, rows: Rows, group: int, within: str) -> Iterator[tuple[str, Rows]]:
        """The rows that count for each series. ``within`` names the group in messages."""
        selection = self._selection
        clock = selection.counter if self._weighted else None
        for alone, track in self._tracks(rows):
            columns = selection.series if alone is None else {alone: selection.series[alone]}
            if len(track.lines):
                track = self._checked(track, (group, alone), within, columns.values())
            for name, column in columns.items():
                values = {i: track.values[i] for i in (column, clock) if i is not None}
                own = Rows(track.lines, values)
                if self._options.skip_missing or column in selection.lenient:
                    missing = np.logical_or.reduce([np.isnan(each) for each in values.values()])
                    message = f"Skipped a missing value of {name!r}."
                    own = without(own, missing, self._notes, "missing", message)
                yield name, own

    def finish(self) -> None:
        self._judge_dropped()
        for watchers in self._watchers.values():
            if watchers.failures:
                watchers.failures.judge()
            if not (self._selection.numbers_rows or self._selection.mixed_by):
                watchers.order.judge_steps()

    def _tracks(self, rows: Rows) -> Iterator[tuple[str | None, Rows]]:
        if not self._selection.sparse:
            yield None, rows
            return
        for name, column in self._selection.series.items():
            own = {i: rows.values[i] for i in (column, self._selection.counter) if i is not None}
            yield name, Rows(rows.lines, own).where(~np.isnan(own[column]))

    def _watchers_of(self, track: Track, within: str) -> _Watchers:
        if track not in self._watchers:
            name, verdicts = track[1], self._selection.verdicts
            saved = self._saved.get(name, {})
            within = within if name is None else f" of {name!r}{within}"
            self._watchers[track] = _Watchers(
                Order(self._selection, self._weighted, self._notes, saved, within),
                Replays(self._notes, saved.get("replays"), within),
                Failures(verdicts, self._notes, within) if verdicts else None,
            )
        return self._watchers[track]

    def _checked(self, rows: Rows, track: Track, within: str, columns: Iterable[int]) -> Rows:
        watchers, counter = self._watchers_of(track, within), self._selection.counter
        if counter is not None:
            if self._options.drop_superseded:
                rows = self._not_superseded(rows, counter, track)
            watchers.order.check(rows, counter)
        if watchers.failures:
            timings = {name: rows.values[i] for name, i in self._selection.timings.items()}
            watchers.failures.add(rows.values[FAILED], timings)
            if self._options.growing:
                watchers.failures.judge()
        if self._options.growing and not self._selection.mixed_by:
            # The caller may never read to the end.
            watchers.order.judge_steps(early=True)
        # Levels may well cycle, with times that differ. A clock repeats in any long table.
        varied = [rows.values[i] for i in columns if i not in self._selection.rising]
        if varied and not self._weighted:
            watchers.replays.check(varied, rows.lines)
        return rows

    def _not_superseded(self, rows: Rows, column: int, track: Track) -> Rows:
        counter = rows.values[column]
        if self._restarts is not None:
            restarts = self._restarts.get(track) or Restarts([], [])
            keep, what = restarts.surviving(counter, rows.lines), "a later row supersedes"
        else:
            keep = self._watchers[track].order.beyond_last(counter)
            what = "repeats a step already counted"
        self._seen += len(keep)
        self._dropped += int((~keep).sum())
        if self._options.growing and self._seen >= _FEWEST_EARLY_ROWS:
            self._judge_dropped()
        return without(rows, ~keep, self._notes, "superseded", f"Dropped a row that {what}.")

    def _judge_dropped(self) -> None:
        if self._dropped > _MOST_DROPPED * self._seen or self._notes.has("mostly_dropped"):
            message = Message(
                "{term.drop_superseded} THREW AWAY {dropped:,} OF {rows:,} ROWS. A restart seldom "
                "repeats so many. If column {counter!r} is a time printed with too few digits, or "
                "the file holds several runs, those rows were real data: read the file again "
                "without that option.",
                dropped=self._dropped,
                rows=self._seen,
                counter=self._selection.counter_name,
            )
            self._notes.reword("mostly_dropped", message)


def without(rows: Rows, unwanted: Flags, notes: Notes, code: str, message: str) -> Rows:
    """The other rows. The unwanted ones are counted in a note."""
    if count := int(unwanted.sum()):
        notes.add(code, message, int(rows.lines[unwanted.argmax()]), count=count, about=message)
        return rows.where(~unwanted)
    return rows
