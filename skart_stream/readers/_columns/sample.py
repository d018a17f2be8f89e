"""A table's first rows, and what they show of each column: its kind, and how to read its cells."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.wording import Message
from skart_stream.readers._notes import Notes, shown
from skart_stream.readers._options import Options
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values.cells import SPELT, Kind, Values, of_text, texts
from skart_stream.readers._values.meaning import UNREADABLE, UNSURE, Meaning, mostly, spelled

SAMPLE_ROWS = 1000
MOST_SURVEYED = 100  # So many columns, from the left, may be taken for labels or found empty.

_FEWEST_TICKS = 12  # Durations that move so many times, nearly always one way, are a clock.
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M|Z|[+-][\d:]+)?", re.I)


class FirstRows:
    """``cells(i)`` gives the first cells of a column, and ``kinds`` are those that are declared.

    ``whole(i)`` gives all of a column's cells, if the rest of the table can be seen yet. It may
    leave out repeats. ``judged_by(i)`` gives other cells to judge a rare column by. Without
    ``reads_times``, a time is mere text, as it was to the first release.
    """

    def __init__(
        self,
        names: Sequence[str],
        kinds: Sequence[Kind],
        cells: Callable[[int], Values],
        options: Options,
        whole: Callable[[int], Iterable[str]] | None = None,
        *,
        judged_by: Callable[[int], list[str]] | None = None,
        reads_times: bool = True,
    ) -> None:
        self.names, self.declared, self._options, self._whole = names, kinds, options, whole
        titles: dict[str, None] = {}  # For messages: a name, with its number if that is not enough.
        for number, name in enumerate(names, 1):
            title = name or str(number)
            while title in titles:
                title = f"{title} (column {number})"
            titles[title] = None
        self.titles = list(titles)
        self.cells, self.floats = functools.cache(cells), functools.cache(self._floats)
        self.texts = functools.cache(lambda column: texts(self.cells(column)))
        self._judged_by = judged_by or self.texts
        # For a date that has its time of day in the next column, both columns, under each.
        self.pairs: dict[int, tuple[int, int]] = {}
        self.meanings: list[Meaning] = []
        for column in range(len(names)):
            found = self.meanings[-1] if column in self.pairs else self._judged(column)
            is_ignored = not reads_times and found.kind in (Kind.DATE, Kind.DURATION)
            self.meanings.append(Meaning(Kind.TEXT) if is_ignored else found)
        self.numeric = [each.kind in (Kind.NUMBER, Kind.DURATION) for each in self.meanings]
        self.dates: list[int] = []  # The columns that may say when the rows were written.
        self.left_out: dict[int, str] = {}  # The times that are analysed only if they are chosen.
        for column, each in enumerate(self.meanings):
            if each.kind is Kind.DURATION:
                self._judge_durations(column)
            elif each.kind is Kind.DATE:
                self.left_out[column] = "date and time"
                self.dates += [column] * (each.order != "unknown")

    def joined(self, column: int, cells: Callable[[int], Values]) -> Values:
        """A column's cells, or its date and time of day together."""
        if column not in self.pairs:
            return cells(column)
        day, time = map(cells, self.pairs[column])
        if isinstance(day, np.ndarray) and isinstance(time, np.ndarray) and day.dtype.kind == "S":
            both = np.char.add(np.char.add(day, b" "), time)
            return np.where((np.char.strip(day) == b"") | (np.char.strip(time) == b""), b"", both)
        pairs = zip(texts(day), texts(time), strict=True)
        return of_text("" if any(map(_numbers.is_missing, x)) else " ".join(x) for x in pairs)

    def decimal(self, series: Collection[int]) -> str | None:
        """The mark for a column that does not prove its own, if the other columns show one."""
        marks = {i: x.decimal for i, x in enumerate(self.meanings) if x.kind is Kind.NUMBER}
        own, others = ([marks[i] for i in among if marks.get(i)] for among in (series, marks))
        mark = self._options.decimal or max(own or others, key=(own or others).count, default=None)
        # The commas of a column that is not read do not make this one's 1.234 a thousand.
        is_doubtful = mark == "," and not (own or self._options.decimal)
        pointed = is_doubtful and any("." in x for i in series for x in self._spelled(i))
        return UNSURE if pointed else mark

    def announce(self, titles: Mapping[int, str], needed: Collection[int], notes: Notes) -> None:
        """Say how the columns in ``titles`` are read. The result depends on those ``needed``."""
        for column, meaning in enumerate(self.meanings):
            title = titles.get(column) or self.titles[column]
            if meaning.kind is Kind.DATE and (column in titles or meaning.order == "unknown"):
                _announce_dates(meaning, title, column in needed, notes)
            elif meaning.kind is Kind.DURATION and column in titles:
                message = f"Read the durations in column {title!r} as seconds."
                notes.add("columns", message, count=0, about=title)
            elif column in needed and self._may_mark_thousands(column):
                template = (
                    "Took the point in column {column!r} for a decimal mark, but it may mark "
                    "thousands: every number has three digits after it, or no point at all. If it "
                    "does, give {term.decimal:,}"
                )
                notes.add("thousands", Message(template, column=title), count=0, about=title)

    def _may_mark_thousands(self, column: int) -> bool:
        fields = self._spelled(column)
        if not any(len(field) > 1 and field.isdigit() for field in fields):
            return False
        return any("." in x and _numbers.is_ambiguous(x) for x in fields) and not self.decimal([])

    def _spelled(self, column: int) -> set[str]:
        return spelled(self.texts(column)) if self.declared[column] in SPELT else set()

    def _judged(self, column: int) -> Meaning:
        kind, options = self.declared[column], self._options
        if kind not in SPELT:
            may_be_empty = kind is not Kind.OTHER and column < MOST_SURVEYED
            if may_be_empty and np.isnan(Meaning(kind).floats(self.cells(column), None)).all():
                may_fill = options.skip_missing and len(self.cells(column)) >= SAMPLE_ROWS
                return Meaning(kind if may_fill else Kind.TEXT)
            return Meaning(kind)
        fields, after = self._judged_by(column), column + 1
        whole = self._whole and functools.partial(self._whole, column)
        found = Meaning.judged(kind, fields, options.decimal, whole)
        is_day = found.kind is Kind.DATE and ":" not in "".join(fields) and after < len(self.names)
        if is_day and mostly(_TIME_OF_DAY.fullmatch, self.texts(after)):
            self.pairs |= dict.fromkeys((column, after), (column, after))
            found = Meaning.judged(kind, texts(self.joined(column, self.cells)), None, whole)
        return found

    def _floats(self, column: int) -> Floats:
        found = self.meanings[column].floats(self.joined(column, self.cells), ".")
        return np.where(np.isinf(found), np.nan, found)

    def _judge_durations(self, column: int) -> None:
        values = self.floats(column)
        steps = np.diff(values[~np.isnan(values)])
        rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
        fewest = 3 if any(":" in field for field in self.texts(column)[:1]) else _FEWEST_TICKS
        if len(steps) >= fewest and 50 * min(rises, falls) < max(rises, falls):
            self.left_out[column] = "a clock"
            self.dates += [column] * (rises >= _FEWEST_TICKS and not falls)
        elif len(steps) >= 3 and not rises + falls:
            self.left_out[column] = "a constant duration"
        elif any(each.kind is Kind.NUMBER for each in self.meanings):
            # The numbers must stay readable. Alone, the durations get an error that names the cell.
            fields = self._judged_by(column) if self.declared[column] in SPELT else ()
            if UNREADABLE in map(self.meanings[column].value, fields):
                self.left_out[column] = "durations with other text"


def _announce_dates(meaning: Meaning, title: str, is_needed: bool, notes: Notes) -> None:
    message = f"Read the date-times in column {title!r} as seconds since 1970." * is_needed
    doubt = (
        f"Day and month are ambiguous in column {title!r}: {shown(meaning.example)} could have "
        "either first."
    )
    advice = "To be certain, write the dates with the year first, as in 2024-12-31."
    if meaning.order == "unknown" and is_needed:
        raise notes.error(f"{doubt} {advice}")
    if meaning.order == "unknown":
        message = f"{doubt} So the order and spacing of its times were not checked."
    elif meaning.order == "one day":
        message += f" {doubt} All rows have this date, so their spacing is the same either way."
    elif meaning.order == "guessed":
        first = "day" if meaning.day_first else "month"
        guess = f"{doubt} Took the {first} to be first, which makes the days consecutive. {advice}"
        notes.add("date_order" if is_needed else "columns", guess, count=0, about=doubt)
    if message:
        notes.add("columns", message.strip(), count=0, about=title)
