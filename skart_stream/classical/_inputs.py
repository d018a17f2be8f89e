"""Reads one run, several runs or a table of several series, and cuts a run into batches."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError
from skart_stream._base.inputs import arguments, tables
from skart_stream._base.inputs.observations import (
    Chunk,
    as_checked_array,
    errors_from,
    require_enough,
)
from skart_stream._base.results.outcomes import Caveat, caveat

Replications: TypeAlias = ArrayLike | Iterable[Chunk]

_MOST_RUNS_PER_VALUE = 100
_TRANSPOSED = (
    "The data were read as {runs:,} replications of {length:,} values. If each replication is a "
    "column, pass the transpose (.T)."
)


def one_run(data: Chunk, discard: int, least: int) -> tuple[Floats, int]:
    """The values after the warm-up, and the warm-up's length. At least ``least`` must remain."""
    discard = arguments.count("discard", discard)
    values = as_checked_array(data)
    require_enough(len(values), least, discard=discard)
    return values[discard:], discard


def several_runs(
    runs: Replications, fewest_runs: int, least: int, discard: int = 0
) -> tuple[list[Floats], Caveat | None]:
    """Each replication's values after ``discard``, of any lengths, and any doubt of the layout."""
    result = []
    for index, run in enumerate(_rows(runs, "one row or sequence for each replication")):
        with errors_from(f"replication {index}"):
            result.append(as_checked_array(run))
    require_enough(len(result), fewest_runs, "replications")
    count, longest, doubt = len(result), max(map(len, result)), None
    if longest > 1 and count > _MOST_RUNS_PER_VALUE * longest:
        doubt = caveat("transposed", _TRANSPOSED, runs=count, length=longest)
    what, advice = "observations in each replication", f" {doubt.message}" if doubt else ""
    require_enough(min(map(len, result)), least, what, discard, advice)
    return [values[discard:] for values in result], doubt


def several_series(table: Any, names: Iterable[str] | None) -> dict[str, Floats]:
    """A table's columns, of equal length, keyed by ``names`` or else by label or number."""
    labels, columns = _split(table)
    if not columns:
        raise InvalidObservationError("The table is empty. Pass one column for each series.")
    if names is not None:
        labels = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else []
    series = dict(zip(map(str, labels), columns, strict=False))
    if not len(series) == len(labels) == len(columns):
        raise InvalidArgumentError(
            f"names must be a list of {len(columns):,} different names, one for each column."
        )
    for name, column in series.items():
        with errors_from(f"series {name!r}"):
            series[name] = as_checked_array(column)
    shortest, longest = (end(series, key=lambda name: len(series[name])) for end in (min, max))
    if len(series[shortest]) < len(series[longest]):
        raise InvalidObservationError(
            f"The series must be equally long, but {shortest!r} has {len(series[shortest]):,} "
            f"values and {longest!r} has {len(series[longest]):,}."
        )
    return series


def _split(table: Any) -> tuple[list[Any], list[Any]]:
    """The labels and the unchecked columns."""
    labels = tables.labels(table)
    if labels is None and getattr(table, "ndim", None) == 2:
        return list(range(table.shape[1])), list(np.asanyarray(table).T)
    if labels is None:
        table = _rows(table, "a table with one column for each series")
        labels = tables.labels(table[0]) if table else []
    if labels is not None:
        columns = tables.columns(table, labels)
        return labels, [columns[label] for label in labels]
    rows = [list(row) for row in table]
    for index, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise InvalidObservationError(
                f"Row {index} has {len(row):,} values, but row 0 has {len(rows[0]):,}.", index
            )
    return list(range(len(rows[0]))), list(zip(*rows, strict=True))


def _rows(data: Any, wanted: str) -> list[Any]:
    if hasattr(data, "__array__"):
        data = np.atleast_1d(np.asanyarray(data))
    if isinstance(data, Mapping | Set | str | bytes) or not isinstance(data, Iterable):
        raise InvalidObservationError(f"Expected {wanted}, not a {type(data).__name__}.")
    rows = list(data)
    if not all(isinstance(row, Iterable) for row in rows):
        raise InvalidObservationError(
            f"Expected {wanted}, not a flat sequence. For one number from each replication, use "
            "replications(). For one long run, use batch_means()."
        )
    return rows


def even_edges(length: int, count: int) -> Positions:
    """The edges of batches that use every value, and differ in size by one at most."""
    return np.arange(count + 1) * length // count


def sums(values: Floats, edges: Positions) -> Floats:
    return np.add.reduceat(values[: edges[-1]], edges[:-1])


def averages(values: Floats, count: int) -> Floats:
    """The means of ``count`` even batches, or the values themselves if they are fewer."""
    edges = even_edges(len(values), min(count, len(values)))
    return sums(values, edges) / np.diff(edges)


def scores(centred: Floats, edges: Positions) -> Floats:
    """Each batch's mean times the root of its size, so that unequal batches have equal variance."""
    return sums(centred, edges) / np.sqrt(np.diff(edges))


def running_totals(values: Floats) -> Floats:
    """The sum of the first j values, for each j from 0 to their number."""
    return np.concatenate([[0.0], np.cumsum(values)])
