"""``summarize``: the steady-state mean of each series in finished data."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from numbers import Number
from typing import Any, TypeAlias

import numpy as np

from skart_stream._base.arrays import Floats, Positions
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
from skart_stream._base.results.group_estimate import Group, GroupEstimate, Part, as_group
from skart_stream._base.results.outcomes import Caveat, caveat
from skart_stream._base.results.verdicts import announce, issue
from skart_stream._compose.finished.doubts import left_by_reader, with_row_doubts
from skart_stream._compose.finished.questions import Inquiry, answers
from skart_stream._summaries.aligned import Aligned
from skart_stream._summaries.recording import Recording, RowRecorder

_MOST_GROUPS = 1000
_Groups: TypeAlias = dict[Group, Positions]


def summarize(
    data: Any,
    *,
    confidence_level: float = 0.95,
    discard: int = 0,
    period: float | None = None,
    quantiles: Iterable[float] = (),
    formulas: Iterable[str] = (),
    by: Any = None,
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
        period: The length of a regular cycle, in observations. It may be fractional.
        quantiles: Shares such as 0.95. That quantile of ``"wait"`` is called ``"wait p95"``.
        formulas: Such as ``"mean(cost) / mean(served)"``. The text is also the result's name.
        by: A column whose values split the rows, or a list of such columns. Results are named
            like ``"wait (station=3)"``.
    """
    inquiry = Inquiry(arguments.confidence_level(confidence_level), period, quantiles, formulas)
    discard = arguments.count("discard", discard)
    columns, totals = _without_totals(_columns(data), data)
    by = [] if by is None else list(map(str, by if isinstance(by, list) else [by]))
    groups = _groups(columns, by)
    series, left_out, restarts = _series_in(columns, groups, by)
    left_out |= {f"row {row}": "sums or means of the rows above" for row in totals}
    recordings = {part: Recording.of(values, discard) for part, values in series.items()}
    asked = dict(inquiry.about_series(recordings))
    for text in inquiry.formulas:
        with errors_from(f"formula {text!r}"):
            rows = tables.as_rows(columns, parsed(text).columns, 0)
            Aligned.empty(parsed(text), None).check(rows, 0)
        for part, own in _split(text, rows, groups, by).items():
            recorder = RowRecorder(parsed(text), discard)
            recorder.add(own, math.inf)
            asked[part] = inquiry.about_rows(recorder.stream())
    if not asked:
        raise InvalidObservationError(f"There is no series to analyse among {listed(columns)}.")
    expected = len(series) * (1 + len(inquiry.quantiles))
    if len(asked) < expected + len(inquiry.formulas) * len(groups or [None]):
        raise InvalidArgumentError("A column has the name of a quantile or a formula. Rename it.")

    found = dict(answers(asked, inquiry.answer, "series"))
    refusals = {part: each for part, each in found.items() if isinstance(each, SkartError)}
    for part, error in refusals.items():
        if not isinstance(error, NotEnoughDataError) or len(refusals) == len(asked):
            raise error
        warn(f"{error} It is left out.")
        left_out[part.name] = "too few values"
        del found[part]
    # Each doubt is issued once, and not for each series. The reader has issued its own.
    issue(restarts)
    doubts = [*left_by_reader(data, by, discard), *restarts]
    estimates = {
        part.name: with_row_doubts(announce(each, part.name), part, doubts)
        for part, each in found.items()
    }
    return GroupEstimate(estimates, parts=asked, left_out=left_out)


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


def _groups(columns: dict[str, Any], by: list[str]) -> _Groups | None:
    """The rows that have each combination of labels, in order of first appearance."""
    if unknown := [name for name in by if name not in columns]:
        raise InvalidArgumentError(
            f"by={unknown[0]!r} is not a column. They are {listed(columns)}."
        )
    if not by:
        return None
    labels = [_labels_in(np.atleast_1d(np.asarray(columns[name])), name) for name in by]
    if len(set(map(len, labels))) > 1:
        raise InvalidObservationError(f"The columns {listed(by)} differ in length.")
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(zip(*labels, strict=True)):
        rows.setdefault(key, []).append(row)
    if len(rows) > _MOST_GROUPS:
        raise InvalidArgumentError(
            f"by={listed(by)} has over {_MOST_GROUPS:,} different values. Choose a column with few."
        )
    return {as_group(key): np.array(found) for key, found in rows.items()}


def _labels_in(column: np.ndarray[Any, Any], name: str) -> list[str]:
    cells = column.tolist() if column.dtype.kind != "M" else column.astype(str).tolist()
    labels = {
        x: f"{x:.0f}" if isinstance(x, float) and x.is_integer() else str(x) for x in set(cells)
    }
    found = [labels[cell] for cell in cells]
    if gaps := {y for x, y in labels.items() if x is None or y in ("nan", "NaT", "<NA>")}:
        row = min(map(found.index, gaps))
        raise InvalidObservationError(f"Row {row} has no value of {name!r}.", row)
    if len(set(labels.values())) < len(labels):
        raise InvalidObservationError(
            f"Column {name!r} has the same label as text and as a number."
        )
    return found


def _split(name: str, values: Any, groups: _Groups | None, by: list[str]) -> dict[Part, Any]:
    if groups is None:
        return {Part(name): values}
    if len(values) != (count := sum(map(len, groups.values()))):
        raise InvalidObservationError(
            f"{name!r} has {len(values):,} values, but {by[0]!r} has {count:,}."
        )
    return {Part(name, as_group(by), group): values[rows] for group, rows in groups.items()}


def _series_in(
    columns: dict[str, Any], groups: _Groups | None, by: list[str]
) -> tuple[dict[Part, Floats], dict[str, str], list[Caveat]]:
    """Each series to analyse, the reason for each column that is not one, and any doubts."""
    is_table = len(columns.keys() - by) > 1
    series: dict[Part, Floats] = {}
    left_out, doubts = {}, []
    for place, (name, column) in enumerate(columns.items()):
        if name in by:
            continue
        if is_table and not _has_numbers(column):
            left_out[name] = "not numbers"
            continue
        with errors_from(f"column {name!r}"):
            values = as_checked_array(column)
        found = _split(name, values, groups, by)
        if is_table and all(counts(name, place, x) for x in found.values()):
            left_out[name] = "step or time"
            if restarts := sum(int((np.diff(each) < 0).sum()) for each in found.values()):
                template = (
                    "Column {counter!r} starts again {count:,} times. If the table holds several "
                    "runs, its means mix their warm-ups: use pooled(), or split it with by=."
                )
                doubts.append(caveat("backwards", template, counter=name, count=restarts))
        else:
            series |= found
    return series, left_out, doubts


def _columns(data: Any) -> dict[str, Any]:
    if isinstance(data, str | os.PathLike):
        raise InvalidArgumentError("For a file, pass skart_stream.readers.read(path).")
    if hasattr(data, "ngroups"):
        raise InvalidArgumentError("In place of a groupby, pass the frame and by=.")
    if isinstance(data, list) and data and isinstance(data[0], Mapping):
        labels = tables.labels(data[0]) or []
        found = tables.columns(data, labels)
    elif getattr(data, "ndim", None) == 1 and not getattr(data.dtype, "names", None):
        return {_name_of(data): data}
    elif (own := tables.labels(data)) is not None:
        labels, found = own, tables.columns(data, own)
    else:
        return _unlabelled(data)
    if len(set(map(str, labels))) < len(labels):
        raise InvalidObservationError("Two columns have the same name. Rename one.")
    # A generator can be read only once, and a formula may need its column too.
    return {str(x): list(found[x]) if isinstance(found[x], Iterator) else found[x] for x in labels}


def _name_of(series: Any) -> str:
    name = getattr(series, "name", None)
    return "series" if name is None or name == "" else str(name)


def _unlabelled(data: Any) -> dict[str, Any]:
    if isinstance(data, list | tuple) and data and np.ndim(data[0]) == 1:
        if len(set(map(np.shape, data))) > 1:
            raise InvalidObservationError(
                "These rows differ in length. If each is a run of one model, use pooled()."
            )
        data = np.array(data)
    if np.ndim(data) != 2 if hasattr(data, "__array__") else True:
        return {_name_of(data): data}
    table = np.asanyarray(data)
    if table.shape[1] > len(table):
        raise InvalidObservationError(
            f"This has {len(table):,} rows of {table.shape[1]:,} columns, and time should run down "
            "the rows. If each row is a run of one model, use pooled(). If each row is a series of "
            "its own, pass the transpose (.T). If it really is that wide, pass a mapping."
        )
    return {str(index): column for index, column in enumerate(table.T)}


def _has_numbers(column: Any) -> bool:
    """A column with some numbers and some text is faulty, and is refused later."""
    if not hasattr(column, "__len__"):
        return True
    array = np.asarray(column) if hasattr(column, "__array__") else np.array(column, dtype=object)
    if array.dtype.kind != "O":
        is_empty = array.dtype.kind == "f" and array.size and np.isnan(array).all()
        return array.dtype.kind in "biufc" and not is_empty
    return not array.size or any(isinstance(item, Number | np.bool_) for item in array.flat)
