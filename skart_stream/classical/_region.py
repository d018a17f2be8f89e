"""Hotelling's confidence region for several means: section 4.2."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import listed, percent, printable, rounded
from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError
from skart_stream._base.inputs.observations import as_checked_array, errors_from
from skart_stream._base.inputs.tables import Row, cells
from skart_stream._base.results.outcomes import Caveat, Record

# A combination of the series with less than this share of their variance is taken to have none.
_SINGULAR = 1e-10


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
            scores = (self._coordinates(point) - self.means) / self.standard_errors
        if np.abs(scores).max() > 1e140:  # Its square could overflow.
            return math.inf
        return _inverse_form(np.array(self.correlation), scores)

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


def correlation_of(scores: Floats, names: Sequence[str], errors: Sequence[float]) -> Floats:
    """The correlations of the centred rows. Raises, naming the series, if there is no inverse."""
    if flat := [name for name, error in zip(names, errors, strict=True) if error == 0]:
        raise _singular(f"there is no variation in {listed(flat)}. Leave out each such series")
    # Plain sums, because a matrix product rounds differently on each kind of processor.
    with np.errstate(under="ignore"):
        units = scores / np.sqrt((scores * scores).sum(axis=1, keepdims=True))
        correlation: Floats = np.array([(units * unit).sum(axis=1) for unit in units])
    # These also round by the processor, but they only decide whether to refuse.
    variances, combinations = np.linalg.eigh(correlation)
    null = combinations[:, variances < _SINGULAR]
    involved = np.sqrt((null * null).sum(axis=1)) > math.sqrt(_SINGULAR)
    if tied := [name for name, flag in zip(names, involved, strict=True) if flag]:
        raise _singular(
            f"{listed(tied)} are linearly dependent, as a total and its parts are. Leave out any "
            "that follows from the others"
        )
    return correlation


def _inverse_form(matrix: Floats, vector: Floats) -> float:
    """x′M⁻¹x, by eliminating one coordinate at a time, which rounds alike on every processor.

    M is positive definite, so the order of elimination does not matter.
    """
    total = 0.0
    with np.errstate(under="ignore"):
        while len(vector):
            total += vector[0] * vector[0] / matrix[0, 0]
            slopes = matrix[1:, 0] / matrix[0, 0]
            vector = vector[1:] - slopes * vector[0]
            matrix = matrix[1:, 1:] - slopes[:, None] * matrix[0, 1:]
    return float(total)


def _singular(finding: str) -> InvalidObservationError:
    return InvalidObservationError(
        f"The covariance is singular, so there is no region: {finding}, or use bonferroni()."
    )
