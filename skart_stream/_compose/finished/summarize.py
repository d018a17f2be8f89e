"""``summarize``: the steady-state mean of each series in finished data."""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Set
from functools import cached_property
from numbers import Number
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import listed
from skart_stream._base.errors import (
    InvalidArgumentError,
    InvalidObservationError,
    NotEnoughDataError,
    SkartError,
    warn,
)
from skart_stream._base.formula.parsing import parsed
from skart_stream._base.inputs import arguments, tables
from skart_stream._base.inputs.counters import counts, may_count
from skart_stream._base.inputs.observations import as_checked_array, errors_from
from skart_stream._base.inputs.totals import FOOTER_ROWS, TOTAL, totals_in
from skart_stream._base.results.group_estimate import GroupEstimate, Part, as_group
from skart_stream._base.results.outcomes import Caveat, caveat
from skart_stream._base.results.verdicts import issue, issue_each
from skart_stream._compose.finished.doubts import left_by_reader, with_row_doubts
from skart_stream._compose.finished.pooled import RunSet
from skart_stream._compose.finished.questions import Inquiry, answers
from skart_stream._compose.finished.shapes import Cells, Groups, by_run, columns_of, groups_of
from skart_stream._summaries.aligned import Aligned
from skart_stream._summaries.recording import Recording, RowRecorder

_COUNTER = "step or time"
_BACKWARDS = (
    "Column {counter!r} starts again {count:,} times. If the table holds several runs, its means "
    "mix their warm-ups: give the column that numbers them as runs=, or split it with by=."
)


def summarize(
    data: Any,
    *,
    confidence_level: float = 0.95,
    discard: int = 0,
    discard_end: int = 0,
    period: float | None = None,
    quantiles: Iterable[float] = (),
    formulas: Iterable[str] = (),
    by: Any = None,
    runs: Any = None,
    runs_differ: bool = False,
    threshold: float | None = None,
) -> GroupEstimate:
    """The steady-state mean of each series in a finished run, with its interval and its warm-up.

    A series that is too short or constant gets a status that says so. The others are unaffected.
    Doubts about the rows, such as those from ``readers.read``, are in each result's ``warnings``.

    >>> from skart_stream import processes
    >>> waits = processes.create("mm1_wait_50", rng=1)(2000)
    >>> result = summarize({"wait": waits, "late": waits > 1})
    >>> result["wait"].low < 1 < result["wait"].high
    True

    Args:
        data: One series, which is called ``"series"`` unless it has a name. Or a table: a mapping,
            a pandas or polars frame, or a 2-D array whose columns are called ``"0"``, ``"1"`` and
            so on. Text, dates, a step or time counter and a frame's row of totals are left out.
        confidence_level: How often each interval should cover the true mean.
        discard: Observations to drop from the start of each series, before the warm-up is sought.
        discard_end: Observations to drop from the end, such as a load test's ramp-down.
        period: The length of a regular cycle, in observations. It may be fractional.
        quantiles: Shares such as 0.95. That quantile of ``"wait"`` is called ``"wait p95"``.
        formulas: Such as ``"mean(cost) / mean(served)"``. The text is also the result's name.
        by: A column whose values split the rows, or a list of such columns. Results are named
            like ``"wait (station=3)"``.
        runs: What tells several runs of one model apart, so that they are pooled: a column, an
            index level, a dimension, or an array's axis. The array's other axes are steps and then
            series. A list of series or of tables takes 0. ArviZ and xarray objects, and frames
            indexed by chain and draw, need none.
        runs_differ: Each run has a level of its own, as each process of a benchmark does. The
            result is then the average over the runs, and each counts as one draw.
        threshold: A limit on which to give a ``verdict``: for the quantiles and formulas if there
            are any, and otherwise for the means.
    """
    level = arguments.confidence_level(confidence_level)
    limit = None if threshold is None else arguments.finite("threshold", threshold)
    inquiry = Inquiry(level, period, quantiles, formulas, limit)
    ends = arguments.count("discard", discard), arguments.count("discard_end", discard_end)
    by = [] if by is None else list(map(str, by if isinstance(by, list) else [by]))
    given, doubt = by_run(data, runs, runs_differ)
    if None in given and runs_differ:
        raise InvalidArgumentError("runs_differ needs runs=, to say what tells the runs apart.")
    recordings, left_out, restarts = _by_series(given, inquiry.formulas, by, ends)
    noted = [x for table in given.values() for x in left_by_reader(table, by, discard)]
    if None not in given:
        noted += left_by_reader(data, [*by, runs], discard)
    asked = inquiry.questions(
        {
            part: RunSet(own, runs_differ, doubt=doubt).without_short_runs(part.name)
            if len(own) > 1 or runs_differ
            else next(iter(own.values()))
            for part, own in recordings.items()
        }
    )
    if not asked:
        raise InvalidObservationError(f"There is no series to analyse among {listed(left_out)}.")

    found = dict(answers(asked, inquiry.answer, "series"))
    refusals = {part: each for part, each in found.items() if isinstance(each, SkartError)}
    for error in refusals.values():
        if not isinstance(error, NotEnoughDataError) or len(refusals) == len(asked):
            raise error
    if refusals:
        first, *others = refusals.values()
        warn(f"{first} It is left out" + f", as are {len(others):,} more" * bool(others) + ".")
    left_out |= {part.name: "too few values" for part in refusals}
    kept = {part: each for part, each in found.items() if part not in refusals}
    # Each doubt is issued once, and not for each series. The reader has issued its own.
    issue(restarts[:1])
    issue_each({part.name: each.warnings for part, each in kept.items()})
    doubts = [*noted, *restarts]
    estimates = {part.name: with_row_doubts(each, part, doubts) for part, each in kept.items()}
    return GroupEstimate(estimates, parts=asked, left_out=left_out)


def _by_series(
    given: Mapping[Any, Any], formulas: list[str], by: list[str], ends: tuple[int, int]
) -> tuple[dict[Part, dict[Any, Recording]], dict[str, str], list[Caveat]]:
    """Each series and each formula's rows by run, why the rest was left out, and any doubts."""
    runs, left_out = {}, dict[str, str]()
    for name, table in given.items():
        with _errors_in(name):
            columns, totals = _without_totals(columns_of(table), table)
            runs[name] = _RunTable(columns, by, groups_of(columns, by) if by else None)
            left_out |= {f"row {row}": "sums or means of the rows above" for row in totals}
            left_out |= runs[name].not_series
    # A short run may look like a counter by chance, so one run with data makes it a series.
    series = {x for run in runs.values() for x in run.columns if x not in (*by, *run.not_series)}
    found: dict[Part, dict[Any, Recording]] = defaultdict(dict)
    for name, run in runs.items():
        with _errors_in(name):
            for part, recording in run.recordings(series, formulas, ends):
                found[part][name] = recording
    left_out = {name: why for name, why in left_out.items() if name not in series}
    return found, left_out, [x for run in runs.values() for x in run.restarts(series)]


def _errors_in(run: Any) -> contextlib.AbstractContextManager[Any]:
    return contextlib.nullcontext() if run is None else errors_from(f"run {run!r}")


@attrs.frozen(slots=False)
class _RunTable:
    """One run's columns, with the rows of each group if the columns ``by`` split them."""

    columns: Cells
    by: list[str]
    groups: Groups | None

    @cached_property
    def not_series(self) -> dict[str, str]:
        """The reason for each column that seems to be none. A lone column is always a series."""
        found = {}
        for place, (name, column) in enumerate(self.columns.items()):
            if name in self.by or len(self.columns.keys() - self.by) == 1:
                continue
            if not _has_numbers(column):
                found[name] = "not numbers"
            elif may_count(name, place) and self._counts(name, place):
                found[name] = _COUNTER
        return found

    def recordings(
        self, series: Set[str], formulas: list[str], ends: tuple[int, int]
    ) -> Iterator[tuple[Part, Recording]]:
        for name in filter(series.__contains__, self.columns):
            yield from ((part, Recording.of(x, *ends)) for part, x in self._series(name).items())
        for text in formulas:
            if text in self.columns:
                raise InvalidArgumentError(f"A column has a formula's name, {text!r}. Rename it.")
            with errors_from(f"formula {text!r}"):
                rows = tables.as_rows(self.columns, parsed(text).columns, 0)
                Aligned.empty(parsed(text), None).check(rows, 0)
            for part, own in self._split(text, rows).items():
                recorder = RowRecorder(parsed(text), *ends)
                recorder.add(own, math.inf)
                yield part, Recording(recorder.stream())

    def restarts(self, series: Set[str]) -> Iterator[Caveat]:
        """A doubt for each counter that starts again."""
        for name in (
            x for x, why in self.not_series.items() if why == _COUNTER and x not in series
        ):
            if count := sum(int((np.diff(x) < 0).sum()) for x in self._series(name).values()):
                yield caveat("backwards", _BACKWARDS, counter=name, count=count)

    def _counts(self, name: str, place: int) -> bool:
        return all(counts(name, place, each) for each in self._series(name).values())

    def _series(self, name: str) -> dict[Part, Floats]:
        with errors_from(f"column {name!r}"):
            values = as_checked_array(self.columns[name])
        return self._split(name, values)

    def _split(self, name: str, values: Any) -> dict[Part, Any]:
        if self.groups is None:
            return {Part(name): values}
        if len(values) != (count := sum(map(len, self.groups.values()))):
            raise InvalidObservationError(
                f"{name!r} has {len(values):,} values, but {self.by[0]!r} has {count:,}."
            )
        return {Part(name, as_group(self.by), x): values[rows] for x, rows in self.groups.items()}


def _without_totals(columns: dict[str, Any], data: Any) -> tuple[dict[str, Any], list[int]]:
    """A frame's columns without any last rows that sum them up, and those rows' places."""
    arrays = {name: np.asarray(x) for name, x in columns.items() if hasattr(data, "columns")}
    flat = (x for x in arrays.values() if x.ndim == 1)
    numbers = [x.astype(float, copy=False) for x in flat if x.dtype.kind in "iuf"]
    if not (numbers and len(numbers[0])):
        return columns, []
    ends = [x[-FOOTER_ROWS:] for x in (*arrays.values(), getattr(data, "index", numbers[0]))]
    marked = np.any([[bool(TOTAL.fullmatch(str(cell))) for cell in end] for end in ends], axis=0)
    rows, _ = totals_in(numbers, marked, np.zeros((3, len(numbers))))
    if rows:
        columns = {name: np.delete(x, rows, axis=0) for name, x in arrays.items()}
    return columns, rows


def _has_numbers(column: Any) -> bool:
    """A column with some numbers and some text is faulty, and is refused later."""
    if not hasattr(column, "__len__"):
        return True
    array = np.asarray(column) if hasattr(column, "__array__") else np.array(column, dtype=object)
    if array.dtype.kind != "O":
        is_empty = array.dtype.kind == "f" and array.size and np.isnan(array).all()
        return array.dtype.kind in "biufc" and not is_empty
    return not array.size or any(isinstance(item, Number | np.bool_) for item in array.flat)
