"""The result of a quantile estimator."""

from __future__ import annotations

from typing import Any

import attrs

from skart_stream._formatting import percent, rounded
from skart_stream._outcomes import Caveat, ConfidenceInterval, Record, Status


@attrs.frozen(kw_only=True, repr=False)
class QuantileEstimate(Record):
    """The ``p``-quantile's ``value``, with its interval. Check ``converged`` and ``warnings``.

    It rests on ``data[warmup:n_observations]``.
    """

    p: float
    value: float
    low: float
    high: float
    confidence_level: float
    warmup: int
    n_observations: int
    method: str
    status: Status = Status.OK
    warnings: tuple[Caveat, ...] = ()

    @property
    def confidence_interval(self) -> ConfidenceInterval:
        """``(low, high)``, as in SciPy."""
        return ConfidenceInterval(self.low, self.high)

    @property
    def half_width(self) -> float:
        """The longer arm of the interval."""
        return max(self.value - self.low, self.high - self.value)

    @property
    def converged(self) -> bool:
        """Whether ``status`` is ``"ok"``."""
        return self.status is Status.OK

    def to_dict(self) -> dict[str, Any]:
        """The fields, ``half_width`` and ``converged``, as plain JSON values."""
        return {**super().to_dict(), "half_width": self.half_width, "converged": self.converged}

    def _digits(self) -> list[str]:
        return [rounded(number, self.half_width) for number in (self.value, self.low, self.high)]

    def __repr__(self) -> str:
        value, low, high = self._digits()
        codes = f", warnings={[caveat.code for caveat in self.warnings]}" if self.warnings else ""
        return (
            f"QuantileEstimate(p={self.p}, value={value}, low={low}, high={high}, "
            f"confidence_level={self.confidence_level}, status='{self.status}'{codes})"
        )

    def __str__(self) -> str:
        value, low, high = self._digits()
        verdict = "converged" if self.converged else f"NOT CONVERGED ({self.status})"
        return (
            f"{self.p}-quantile {value}, {percent(self.confidence_level)} interval "
            f"[{low}, {high}]\n"
            f"{self.method}, {verdict}: {self.n_observations:,} observations, "
            f"warm-up {self.warmup:,}"
        ) + "".join(f"\nwarning, {caveat}" for caveat in self.warnings)
