"""Several means at once, and contrasts among them, from replications or from one run: section 4."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import listed, percent, printable, rounded
from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import as_checked_array, errors_from, require_enough
from skart_stream._base.inputs.tables import Row, Table, cells
from skart_stream._base.results.group_estimate import GroupEstimate
from skart_stream._base.results.outcomes import Caveat, Estimate, Record, caveat, message_of
from skart_stream._base.results.verdicts import announce
from skart_stream._base.statistics import f_quantile, is_flat, student_t
from skart_stream._methods.steps.interval import with_arm
from skart_stream.classical._inputs import scores, several_series
from skart_stream.classical._interval import Sample
from skart_stream.classical._one_run import BATCH_COUNT, batched, from_batches
from skart_stream.classical._replications import from_results

# A combination of the series with less than this share of their variance is taken to have none.
_SINGULAR = 1e-10
_NO_REGION = "The covariance is singular, so there is no region: {}, or use bonferroni()."


@attrs.frozen(kw_only=True, repr=False)
class ConfidenceRegion(Record):
    """A joint confidence region for several means, as ``JointEstimate.hotelling()`` returns.

    ``point in region`` says whether a set of true means is consistent with the data. The region is
    an ellipsoid about ``means``: the points whose ``t_squared`` is at most ``critical_value``.
    ``correlation`` is the correlation matrix of the estimated means. Every tuple is in the order
    of ``names``.
    """

    names: tuple[str, ...]
    means: tuple[float, ...]
    standard_errors: tuple[float, ...]
    correlation: tuple[tuple[float, ...], ...]
    critical_value: float
    confidence_level: float
    warnings: tuple[Caveat, ...] = ()

    def t_squared(self, point: Row) -> float:
        """Hotelling's T²: the squared distance from ``point`` to ``means``, in standard errors.

        It allows for the correlations, as n·(X̄ - x)′S⁻¹(X̄ - x). ``point`` has a value for each
        series, as a sequence in the order of ``names`` or as a mapping by name.
        """
        with np.errstate(over="ignore"):
            offsets = (self._coordinates(point) - self.means) / self.standard_errors
        if np.abs(offsets).max() > 1e140:  # Its square could overflow.
            return math.inf
        # Eliminating one coordinate at a time rounds alike on every processor. The matrix is
        # positive definite, so the order does not matter.
        total, matrix = 0.0, np.array(self.correlation)
        with np.errstate(under="ignore"):
            while len(offsets):
                total += offsets[0] * offsets[0] / matrix[0, 0]
                slopes = matrix[1:, 0] / matrix[0, 0]
                offsets = offsets[1:] - slopes * offsets[0]
                matrix = matrix[1:, 1:] - slopes[:, None] * matrix[0, 1:]
        return float(total)

    def contains(self, point: Row) -> bool:
        """Whether ``point`` lies in the region. This is the same as ``point in region``."""
        return self.t_squared(point) <= self.critical_value

    __contains__ = contains

    def _coordinates(self, point: Any) -> Floats:
        with errors_from("the point"):
            if hasattr(point, "keys") or hasattr(point, "_asdict"):
                labelled = point._asdict() if hasattr(point, "_asdict") else dict(point)
                given = cells({str(key): value for key, value in labelled.items()}, self.names)
                point = [given[name] for name in self.names if name in given]
            values = as_checked_array(point)
        if len(values) != len(self.names):
            raise InvalidArgumentError(
                f"The point needs one value for each of {listed(self.names)}, and has "
                f"{len(values):,}."
            )
        return values

    def _centre(self) -> str:
        parts = zip(self.names, self.means, self.standard_errors, strict=True)
        return ", ".join(f"{printable(name)}={rounded(mean, error)}" for name, mean, error in parts)

    def __repr__(self) -> str:
        return f"<ConfidenceRegion: {percent(self.confidence_level)}, about {self._centre()}>"

    def __str__(self) -> str:
        return (
            f"{percent(self.confidence_level)} region about {self._centre()}, "
            f"where T-squared is at most {self.critical_value:.4g}"
        ) + "".join(f"\nwarning, {caveat}" for caveat in self.warnings)


class JointEstimate:
    """Estimates of several means, with simultaneous intervals and a joint confidence region.

    ``multivariate_replications`` and ``multivariate_batch_means`` return this class. Printing it
    shows the intervals of ``bonferroni()``, which are the usual choice.
    """

    __slots__ = ("_estimates", "_first", "_scores")

    def __init__(self, estimates: dict[str, Estimate], scores: list[Floats]) -> None:
        self._estimates = estimates  # Each as if it were the only series.
        self._first = next(iter(estimates.values()))
        self._scores = np.array(scores)

    @property
    def names(self) -> tuple[str, ...]:
        """The series, in the order of the table's columns."""
        return tuple(self._estimates)

    @property
    def confidence_level(self) -> float:
        """The probability that the intervals, or the region, contain all the true means at once."""
        return self._first.confidence_level

    @property
    def converged(self) -> bool:
        """Whether every series has the status ``"ok"``."""
        return all(estimate.converged for estimate in self._estimates.values())

    @property
    def warnings(self) -> tuple[Caveat, ...]:
        """The warnings of all the series. Each message begins with the name of its series."""
        return tuple(
            caveat(each.code, "Series {series!r}: {message}", series=name, message=message_of(each))
            for name, estimate in self._estimates.items()
            for each in estimate.warnings
        )

    def bonferroni(self) -> GroupEstimate:
        """An ``Estimate`` for each series, widened so that all the intervals hold at once.

        The series share the risk of a miss equally (equation 26). With five series and a joint
        level of 95%, each interval has the level 99%.
        """
        level = 1 - (1 - self.confidence_level) / len(self.names)
        return self._widened("bonferroni", student_t(level, self._first.batch_count - 1), level)

    def scheffe(self) -> GroupEstimate:
        """An ``Estimate`` for each series, whose interval spans ``hotelling()`` along that axis.

        These intervals are wider than those of ``bonferroni()``. The ``confidence_level`` of each
        is the joint level.
        """
        # Section 4.2: sqrt(T²·S/n) with T² at 1 - α. The chapter drops the root, and has 1 - α/2.
        return self._widened("scheffe", math.sqrt(self._critical_value()), self.confidence_level)

    def hotelling(self) -> ConfidenceRegion:
        """The joint confidence region for the means, which is an ellipsoid.

        Raises ``InvalidObservationError``, naming the series, if a series is constant or is a
        linear combination of others.
        """
        critical_value = self._critical_value()
        errors = tuple(estimate.standard_error for estimate in self._estimates.values())
        correlation = _correlation(self._scores, self.names, errors)
        return ConfidenceRegion(
            names=self.names,
            means=tuple(estimate.mean for estimate in self._estimates.values()),
            standard_errors=errors,
            correlation=tuple(map(tuple, correlation.tolist())),
            critical_value=critical_value,
            confidence_level=self.confidence_level,
            warnings=self.warnings,
        )

    def to_dict(self) -> dict[str, Any]:
        """The joint level, ``converged`` and the Bonferroni intervals, as plain JSON."""
        return {
            "confidence_level": self.confidence_level,
            "converged": self.converged,
            "bonferroni": self.bonferroni().to_dict(),
        }

    def __repr__(self) -> str:
        return f"<JointEstimate: {percent(self.confidence_level)}, of {list(self.names)}>"

    def __str__(self) -> str:
        level = percent(self.confidence_level)
        return f"Intervals that hold together at the {level} level\n{self.bonferroni()}"

    def _critical_value(self) -> float:
        """(n-1)·h / (n-h) times the quantile of F with h and n - h degrees of freedom."""
        count, dimensions = self._first.batch_count, len(self.names)
        what = f"replications, or batches (batch_count), for {dimensions:,} series"
        require_enough(count, dimensions + 1, what)
        level, spare = self.confidence_level, count - dimensions
        return (count - 1) * dimensions / spare * f_quantile(dimensions, spare, level)

    def _widened(self, method: str, factor: float, level: float) -> GroupEstimate:
        widened = {
            name: with_arm(x, factor * x.standard_error, confidence_level=level, method=method)
            for name, x in self._estimates.items()
        }
        return GroupEstimate(widened)


def _correlation(rows: Floats, names: Sequence[str], errors: Sequence[float]) -> Floats:
    """The correlations of the centred rows. Raises, naming the series, if there is no inverse."""
    if flat := [name for name, error in zip(names, errors, strict=True) if error == 0]:
        finding = f"there is no variation in {listed(flat)}. Leave out each such series"
        raise InvalidObservationError(_NO_REGION.format(finding))
    # Plain sums, because a matrix product rounds differently on each kind of processor.
    with np.errstate(under="ignore"):
        units = rows / np.sqrt((rows * rows).sum(axis=1, keepdims=True))
        correlation: Floats = np.array([(units * unit).sum(axis=1) for unit in units])
    # These also round by the processor, but they only decide whether to refuse.
    variances, combinations = np.linalg.eigh(correlation)
    null = combinations[:, variances < _SINGULAR]
    involved = np.sqrt((null * null).sum(axis=1)) > math.sqrt(_SINGULAR)
    if tied := [name for name, flag in zip(names, involved, strict=True) if flag]:
        finding = (
            f"{listed(tied)} are linearly dependent, as a total and its parts are. Leave out any "
            "that follows from the others"
        )
        raise InvalidObservationError(_NO_REGION.format(finding))
    return correlation


def multivariate_replications(
    table: Table, *, confidence_level: float = 0.95, names: Iterable[str] | None = None
) -> JointEstimate:
    """Several means at once, from one row of results for each independent replication.

    >>> joint = multivariate_replications({"wait": [4, 6, 5, 7, 3], "cost": [9, 12, 12, 14, 8]})
    >>> joint.bonferroni()["wait"]
    Estimate(mean=5.0, low=2.5, high=7.5, confidence_level=0.975, status='ok')
    >>> {"wait": 6, "cost": 9} in joint.hotelling()
    False

    Args:
        table: A mapping of names to series, a DataFrame, or rows with a column for each series.
        confidence_level: The probability that the intervals contain all the true means at once.
        names: Names for the columns, in order. By default their labels, or "0", "1" and so on.
    """
    level = arguments.confidence_level(confidence_level)
    series = several_series(table, names)
    estimates = {
        name: announce(from_results(results, "replications", level), name)
        for name, results in series.items()
    }
    return JointEstimate(estimates, [Sample.of(results).centred for results in series.values()])


def multivariate_batch_means(
    table: Table,
    *,
    confidence_level: float = 0.95,
    names: Iterable[str] | None = None,
    batch_count: int | None = None,
    batch_size: int | None = None,
    discard: int = 0,
) -> JointEstimate:
    """Several steady-state means at once, from one run whose rows are in time order.

    The arguments are those of ``multivariate_replications`` and ``batch_means``. ``batch_count`` is
    by default 20, or twice the number of series if that is more: a region needs more batches than
    series.

    >>> import numpy as np
    >>> table = np.random.default_rng(1).normal([1, 2], size=(10_000, 2))
    >>> [1, 2] in multivariate_batch_means(table).hotelling()
    True
    """
    level = arguments.confidence_level(confidence_level)
    series = several_series(table, names)
    default = max(BATCH_COUNT, 2 * len(series))
    estimates, batch_scores = {}, []
    for name, values in series.items():
        sample, edges = batched(values, discard, batch_count, batch_size, default)  # Section 4.3.1.
        estimates[name] = announce(from_batches(sample, edges, level), name)
        batch_scores.append(scores(sample.centred, edges))
    return JointEstimate(estimates, batch_scores)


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
