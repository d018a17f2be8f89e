"""Watches a table's rows as they pass, and drops totals and what the options say to drop."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from skart_stream._base.arrays import Flags
from skart_stream._base.inputs.totals import FOOTER_ROWS, totals_in
from skart_stream._base.wording import Message
from skart_stream.readers._checks.labels import Failures
from skart_stream.readers._checks.order import Order, Replays, Restarts
from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._columns.groups import split_by_group
from skart_stream.readers._columns.surveying import FAILED
from skart_stream.readers._format import Table
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Options, Rows, Saved

_MOST_DROPPED = 0.45  # Of two runs that take turns, half of the rows would go.
_FEWEST_EARLY_ROWS = 1000
_Key = tuple[int, str | None]  # A group's number, and in a sparse table the name of one series.


class _Track:
    """Checks one group's rows, or in a sparse table one series'. ``within`` names it."""

    def __init__(self, chosen: ChosenColumns, notes: Notes, saved: Saved, within: str) -> None:
        self._chosen = chosen
        self.order = Order(chosen, notes, saved, within)
        self._replays = Replays(notes, saved.get("replays"), within)
        self._failures = Failures(chosen.verdicts, notes, within) if chosen.verdicts else None

    @property
    def state(self) -> Saved:
        return {"last": self.order.last, "steps": self.order.tally, "replays": self._replays.state}

    def check(self, rows: Rows, columns: Iterable[int]) -> None:
        chosen = self._chosen
        if chosen.counter is not None:
            self.order.check(rows, chosen.counter)
        if self._failures:
            timings = {name: rows.values[i] for name, i in chosen.timings.items()}
            self._failures.add(rows.values[FAILED], timings)
        # Levels may well cycle, with times that differ. A clock repeats in any long table.
        varied = [rows.values[i] for i in columns if i not in chosen.rising]
        if varied and chosen.clock is None:
            self._replays.check(varied, rows.lines)

    def judge(self, *, early: bool = False) -> None:
        if self._failures:
            self._failures.judge()
        if not (self._chosen.numbers_rows or self._chosen.mixed_by):
            self.order.judge_steps(early=early)


class Checks:
    """Ungrouped rows are group 0. ``saved`` is a position, with an earlier reader's ``state``."""

    def __init__(self, chosen: ChosenColumns, options: Options, notes: Notes, saved: Saved) -> None:
        self._chosen, self._options, self._notes = chosen, options, notes
        self._restarts: dict[_Key, Restarts] = defaultdict(Restarts)
        self._tracks: dict[_Key, _Track] = {}
        self._saved: dict[str | None, Saved] = {None: saved}
        self._saved.update(zip(chosen.series, saved.get("series", ()), strict=False))
        self._dropped, self._seen = 0, int(saved.get("steps", {}).get("count", 0))

    @property
    def state(self) -> Saved:
        """What a later reader needs of ungrouped rows, as JSON."""
        if not self._chosen.sparse:
            return self._track((0, None), "").state
        series = [self._track((0, name), "").state for name in self._chosen.series]
        return {"last": None, "series": series}

    def look_ahead(self, table: Iterable[Rows], counter: int) -> None:
        """Find the restarts in a first reading, so that the last row for each step can be kept."""
        for stretch in table:
            for group, rows in split_by_group(stretch).items():
                for name, own in self._apart(rows):
                    self._restarts[group, name].add(own.values[counter], own.lines)

    def series(self, rows: Rows, group: int, within: str) -> Iterator[tuple[str, Rows]]:
        """The rows that count for each series. ``within`` names the group in messages."""
        chosen = self._chosen
        if self._options.whole_rows:
            rows = self._whole(rows)
        for alone, kept in self._apart(rows):
            columns = chosen.series if alone is None else {alone: chosen.series[alone]}
            if len(kept.lines):
                track = self._track((group, alone), within)
                if self._options.drop_superseded and chosen.counter is not None:
                    kept = self._not_superseded(kept, chosen.counter, (group, alone))
                track.check(kept, columns.values())
                if self._options.growing:  # The caller may never read to the end.
                    track.judge(early=True)
            for name, column in columns.items():
                own = _only(kept, column, chosen.clock)
                if self._options.skip_missing or column in chosen.lenient:
                    missing = np.logical_or.reduce([np.isnan(x) for x in own.values.values()])
                    message = f"Skipped a missing value of {name!r}."
                    own = without(own, missing, self._notes, "missing", message)
                yield name, own

    def finish(self) -> None:
        self._judge_dropped()
        for track in self._tracks.values():
            track.judge()

    def _whole(self, rows: Rows) -> Rows:
        if self._chosen.sparse:
            raise self._notes.error(
                "Each series in this file has its own times, so their values cannot be paired "
                "row by row, as a formula needs. Analyse the series separately."
            )
        gaps = np.any([np.isnan(rows.values[i]) for i in self._chosen.series.values()], axis=0)
        return without(rows, gaps, self._notes, "missing", "Skipped a row with a missing value.")

    def _apart(self, rows: Rows) -> Iterator[tuple[str | None, Rows]]:
        if not self._chosen.sparse:
            yield None, rows
            return
        for name, column in self._chosen.series.items():
            own = _only(rows, column, self._chosen.counter)
            yield name, own.where(~np.isnan(own.values[column]))

    def _track(self, key: _Key, within: str) -> _Track:
        if key not in self._tracks:
            within = within if key[1] is None else f" of {key[1]!r}{within}"
            saved = self._saved.get(key[1], {})
            self._tracks[key] = _Track(self._chosen, self._notes, saved, within)
        return self._tracks[key]

    def _not_superseded(self, rows: Rows, column: int, key: _Key) -> Rows:
        counter = rows.values[column]
        if self._options.growing:
            keep = self._tracks[key].order.beyond_last(counter)
            message = "Dropped a row that repeats a step already counted."
        else:
            keep = self._restarts[key].surviving(counter, rows.lines)
            message = "Dropped a row that a later row supersedes."
        self._seen += len(keep)
        self._dropped += int((~keep).sum())
        if self._options.growing and self._seen >= _FEWEST_EARLY_ROWS:
            self._judge_dropped()
        return without(rows, ~keep, self._notes, "superseded", message)

    def _judge_dropped(self) -> None:
        if self._dropped > _MOST_DROPPED * self._seen or self._notes.has("mostly_dropped"):
            template = (
                "{term.drop_superseded} THREW AWAY {dropped:,} OF {rows:,} ROWS. A restart seldom "
                "repeats so many. If column {counter!r} is a time printed with too few digits, or "
                "the file holds several runs, those rows were real data: read the file again "
                "without that option."
            )
            counter = self._chosen.counter_name
            message = Message(template, dropped=self._dropped, rows=self._seen, counter=counter)
            self._notes.reword("mostly_dropped", message)


def _only(rows: Rows, *columns: int | None) -> Rows:
    return Rows(rows.lines, {i: rows.values[i] for i in columns if i is not None})


def without(rows: Rows, unwanted: Flags, notes: Notes, code: str, message: str) -> Rows:
    """The other rows. The unwanted ones are counted in a note."""
    if count := int(unwanted.sum()):
        notes.add(code, message, int(rows.lines[unwanted.argmax()]), count=count, about=message)
        return rows.where(~unwanted)
    return rows


class Totals:
    """Leaves out last rows that hold the sums or the means of the rows above, in any format.

    Each piece's last rows are judged as they arrive, so no row is held back from a pipe, and a
    position never passes one. ``saved`` is the ``state`` of an earlier reader.
    """

    def __init__(self, table: Table, saved: list[float] | None) -> None:
        self._table, self._notes = table, table.source.notes
        self._growing = table.source.options.growing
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
