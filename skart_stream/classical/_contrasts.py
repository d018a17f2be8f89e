"""Contrasts, which are weighted sums of several means, such as their differences: section 4.2."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import listed
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import as_checked_array, errors_from
from skart_stream._base.inputs.tables import Table
from skart_stream._base.statistics import is_flat
from skart_stream.classical._inputs import several_series


def contrasts(
    table: Table,
    weights: Mapping[str, Mapping[str, float] | Iterable[float]],
    *,
    names: Iterable[str] | None = None,
) -> dict[str, Floats]:
    """A new table of weighted sums of the columns (contrasts), such as their differences.

    Pass the new table to ``multivariate_replications`` or ``multivariate_batch_means``, for
    intervals or a region that hold for all the contrasts at once. The intervals allow for
    correlation among the columns, such as common random numbers cause.

    >>> from skart_stream.classical import multivariate_replications
    >>> costs = {"old": [10, 14, 9, 16, 12], "new": [9, 12, 8, 13, 11]}
    >>> saving = contrasts(costs, {"saving": {"old": 1, "new": -1}})
    >>> multivariate_replications(saving).bonferroni()["saving"]
    Estimate(mean=1.6, low=0.5, high=2.7, confidence_level=0.95, status='ok')

    Args:
        table: As for ``multivariate_replications``.
        weights: For each contrast's name, a weight for every column in order, or a mapping of some
            columns' names to their weights.
        names: Names for the table's columns, in order.
    """
    series = several_series(table, names)
    if not isinstance(weights, Mapping) or not weights:
        raise InvalidArgumentError(
            "weights must map each contrast's name to its weights, as in "
            "{'b - a': {'b': 1, 'a': -1}}."
        )
    combined = {}
    for name, given in weights.items():
        by_column = _by_column(f"Contrast {name!r}", given, list(series))
        with np.errstate(over="ignore", invalid="ignore"), errors_from(f"contrast {name!r}"):
            terms = np.array([weight * series[column] for column, weight in by_column.items()])
            values = as_checked_array(terms.sum(axis=0))
        # Where the terms cancel, as a total and its parts do, rounding must not pass for variation.
        if len(values) and is_flat(values + np.abs(terms).max()):
            values = np.full(len(values), np.median(values))
        combined[name] = values
    return combined


def _by_column(what: str, given: object, columns: list[str]) -> dict[str, float]:
    """One contrast's weights, checked, under the names of their columns."""
    if hasattr(given, "items"):
        named = {str(column): weight for column, weight in given.items()}
    elif isinstance(given, Iterable) and len(row := list(given)) == len(columns):
        named = dict(zip(columns, row, strict=True))
    else:
        raise InvalidArgumentError(
            f"{what} needs one weight for each of {listed(columns)}, or a mapping of those names "
            "to weights."
        )
    if unknown := [column for column in named if column not in columns]:
        raise InvalidArgumentError(
            f"{what} names {listed(unknown)}, but the table has only {listed(columns)}."
        )
    checked = {
        column: arguments.finite(f"{what}: the weight of {column!r}", weight)
        for column, weight in named.items()
    }
    if not any(checked.values()):
        raise InvalidArgumentError(f"{what} needs a weight that is not zero.")
    return checked
