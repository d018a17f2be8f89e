"""``summarize``: the steady-state mean of each series in finished data."""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Set
from numbers import Number
from typing import Any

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
from skart_stream._base.inputs.counters import counts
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
    inquiry = Inquiry(level, period, quantiles, formulas, threshold)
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
    found: dict[Part, dict[Any, Recording]] = defaultdict(dict)
    left_out, doubts = dict[str, str](), list[Caveat]()
    columns = {}
    for run, table in given.items():
        with _errors_in(run):
            columns[run], totals = _without_totals(columns_of(table), table)
        left_out |= {f"row {row}": "sums or means of the rows above" for row in totals}
    wanted: set[str] = set()
    for is_last in False, True:
        for run, own in columns.items():
            with _errors_in(run):
                series, unused, more = _recordings(own, formulas, by, ends, wanted)
            for part, recording in series.items():
                found[part][run] = recording
            left_out, doubts = left_out | unused, doubts + more
        # A short run may look like a counter by chance, so one run with data makes it a series.
        if is_last or not (wanted := {part.column for part in found} & left_out.keys()):
            break
        left_out, doubts = {x: why for x, why in left_out.items() if x not in wanted}, []
    return found, left_out, doubts


def _errors_in(run: Any) -> contextlib.AbstractContextManager[Any]:
    return contextlib.nullcontext() if run is None else errors_from(f"run {run!r}")


def _recordings(
    columns: Cells, formulas: list[str], by: list[str], ends: tuple[int, int], wanted: Set[str]
) -> tuple[dict[Part, Recording], dict[str, str], list[Caveat]]:
    """Of one run. The ``wanted`` columns are series, whatever they look like."""
    groups = groups_of(columns, by) if by else None
    series, left_out, doubts = _series_in(columns, groups, by, wanted)
    found = {part: Recording.of(values, *ends) for part, values in series.items()}
    for text in formulas:
        if text in columns:
            raise InvalidArgumentError(f"A column has the name of a formula, {text!r}. Rename it.")
        with errors_from(f"formula {text!r}"):
            rows = tables.as_rows(columns, parsed(text).columns, 0)
            Aligned.empty(parsed(text), None).check(rows, 0)
        for part, own in _split(text, rows, groups, by).items():
            recorder = RowRecorder(parsed(text), *ends)
            recorder.add(own, math.inf)
            found[part] = Recording(recorder.stream())
    return found, left_out, doubts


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


def _split(name: str, values: Any, groups: Groups | None, by: list[str]) -> dict[Part, Any]:
    if groups is None:
        return {Part(name): values}
    if len(values) != (count := sum(map(len, groups.values()))):
        raise InvalidObservationError(
            f"{name!r} has {len(values):,} values, but {by[0]!r} has {count:,}."
        )
    return {Part(name, as_group(by), group): values[rows] for group, rows in groups.items()}


def _series_in(
    columns: dict[str, Any], groups: Groups | None, by: list[str], wanted: Set[str]
) -> tuple[dict[Part, Floats], dict[str, str], list[Caveat]]:
    """Each series to analyse, the reason for each column that is not one, and any doubts."""
    doubtful = columns.keys() - wanted if len(columns.keys() - by) > 1 else set()
    series: dict[Part, Floats] = {}
    left_out, doubts = {}, []
    for place, (name, column) in enumerate(columns.items()):
        if name in by:
            continue
        if name in doubtful and not _has_numbers(column):
            left_out[name] = "not numbers"
            continue
        with errors_from(f"column {name!r}"):
            values = as_checked_array(column)
        found = _split(name, values, groups, by)
        if name in doubtful and all(counts(name, place, x) for x in found.values()):
            left_out[name] = "step or time"
            if restarts := sum(int((np.diff(each) < 0).sum()) for each in found.values()):
                template = (
                    "Column {counter!r} starts again {count:,} times. If the table holds several "
                    "runs, its means mix their warm-ups: give the column that numbers them as "
                    "runs=, or split it with by=."
                )
                doubts.append(caveat("backwards", template, counter=name, count=restarts))
        else:
            series |= found
    return series, left_out, doubts


def _has_numbers(column: Any) -> bool:
    """A column with some numbers and some text is faulty, and is refused later."""
    if not hasattr(column, "__len__"):
        return True
    array = np.asarray(column) if hasattr(column, "__array__") else np.array(column, dtype=object)
    if array.dtype.kind != "O":
        is_empty = array.dtype.kind == "f" and array.size and np.isnan(array).all()
        return array.dtype.kind in "biufc" and not is_empty
    return not array.size or any(isinstance(item, Number | np.bool_) for item in array.flat)
