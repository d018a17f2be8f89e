"""Pure statistics of a short series, usually of batch means.

Every function centres before it takes a power, and rescales if there is any need, so that
``1e9 + noise``, ``1e-250 * noise`` and ``1e200 * noise`` all work. Products are summed by numpy and
never by BLAS, whose order of addition depends on the processor and the thread count.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from skart_stream._base.arrays import Floats, Positions

# Means of a constant such as 0.1 differ by a few roundings, according to how many were summed.
_ROUNDING = 32 * sys.float_info.epsilon
# Long series are worked through in pieces that stay in the processor's cache.
_PIECE = 1 << 15


def span(values: Floats) -> float:
    """The largest value less the smallest, or 0 where rounding alone explains the difference."""
    # On a few hundred values, argmin takes a third of the time that min does.
    low, high = values.item(values.argmin()), values.item(values.argmax())
    # Below the smallest normal float, rounding no longer shrinks with the values.
    return high - low if high - low > max(_ROUNDING * max(-low, high), sys.float_info.min) else 0.0


def directions(values: Floats) -> Floats:
    """Along each row: 1 for a rise, -1 for a fall, and 0 where only rounding changed the value."""
    sizes, steps = np.abs(values), values[..., 1:] - values[..., :-1]
    rounding = _ROUNDING * np.maximum(sizes[..., 1:], sizes[..., :-1]) + sys.float_info.min
    return np.asarray(np.sign(steps) * (np.abs(steps) > rounding))


def changes(values: Floats) -> Positions:
    """The index of each value that differs from the one before it by more than rounding."""
    return np.flatnonzero(directions(values)) + 1


def is_flat(values: Floats) -> bool:
    """Whether the values have no variation beyond rounding."""
    return span(values) == 0


def deviations(values: Floats) -> tuple[Floats, float]:
    """Deviations from the mean in units of ``scale``, and ``scale``. Flat values give zeros."""
    scale = span(values)
    if scale == 0:
        return np.zeros(len(values)), 0.0
    scaled = (values - values[0]) / scale
    return scaled - scaled.sum() / len(scaled), scale


def variance_shares(values: Floats) -> Floats:
    """Each value's share of the sum of squared deviations; zeros for flat values."""
    scaled, scale = deviations(values)
    squares = scaled * scaled
    return squares / float(squares.sum()) if scale else squares


def skewness(values: Floats) -> float:
    """The sample skewness with its small-sample correction; 0 for flat values."""
    count = len(values)
    if count < 3:
        return 0.0
    centre = float(values.sum()) / count
    squares = cubes = 0.0
    if count > _PIECE:
        # Rescaling is a third of the cost, and the sums themselves show whether it was needed.
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            squares, cubes = _power_sums(values, centre)
    if not max(4 * _ROUNDING * abs(centre), 1e-50) < math.sqrt(squares / count) < 1e50:
        scale = span(values)
        if scale == 0:
            return 0.0
        squares, cubes = _power_sums(values, centre, scale)
    return skewness_from_sums(squares, cubes, count)


def skewness_from_sums(squares: float, cubes: float, count: int) -> float:
    """The sample skewness, from the sums of the squared and of the cubed deviations."""
    return count / ((count - 1) * (count - 2)) * cubes / math.sqrt(squares / (count - 1)) ** 3


def _power_sums(values: Floats, centre: float, scale: float = 1.0) -> tuple[float, float]:
    """The sums of the squares and of the cubes of ``(values - centre) / scale``."""
    squares = cubes = 0.0
    for start in range(0, len(values), _PIECE):
        scaled = values[start : start + _PIECE] - centre
        if scale != 1:
            scaled /= scale
        power = scaled * scaled
        squares += float(power.sum())
        power *= scaled
        cubes += float(power.sum())
    return squares, cubes


def von_neumann_score(squares: float, successive_squares: float, count: int) -> float:
    """Von Neumann's C over its standard deviation: about N(0, 1) for independent values.

    The sums are of squared deviations from the mean and of squared successive differences.
    """
    statistic = 1 - successive_squares / (2 * squares)
    return statistic / math.sqrt((count - 2) / (count**2 - 1))


def randomness_p_value(values: Floats) -> float:
    """The two-sided p-value of von Neumann's test. Flat values fail, with 0."""
    scaled, scale = deviations(values)
    if scale == 0:
        return 0.0
    steps = scaled[1:] - scaled[:-1]
    score = von_neumann_score(
        float((scaled * scaled).sum()), float((steps * steps).sum()), len(values)
    )
    return math.erfc(abs(score) / math.sqrt(2))


def normality_p_value(values: Floats) -> float:
    """The p-value of the Shapiro-Wilk test. Flat values fail, with 0."""
    from scipy import stats  # This takes a second, so only those who need it pay.

    scaled, scale = deviations(values)
    return float(stats.shapiro(scaled).pvalue) if scale else 0.0


def lag_one_correlation(values: Floats) -> float:
    """φ, the correlation of neighbours. It lies strictly between -1 and 1; 0 for flat values."""
    scaled, scale = deviations(values)
    if scale == 0:
        return 0.0
    return float((scaled[1:] * scaled[:-1]).sum() / (scaled * scaled).sum())


def autocovariances(centred: Floats, count: int) -> Floats:
    """At lags 0 to ``count - 1``, by FFT, of each row of values that are centred and scaled."""
    # The padding keeps the end of the series from wrapping round to its start.
    length = centred.shape[-1]
    size = 1 << (length + count).bit_length()
    transform = np.fft.rfft(centred, size)
    products = np.fft.irfft(transform.real**2 + transform.imag**2, size)
    return np.asarray(products[..., :count] / length)


def median(values: ArrayLike) -> float:
    """As numpy's, which takes five times as long on a few values."""
    ordered = np.array(values, dtype=np.float64)
    middle = len(ordered) // 2
    ordered.partition(middle)
    upper = ordered.item(middle)
    return upper if len(ordered) % 2 else (float(ordered[:middle].max()) + upper) / 2


def standard_deviation(values: Floats) -> float:
    """S, with one degree of freedom taken for the mean; 0 for flat values."""
    scaled, scale = deviations(values)
    return scale * math.sqrt(float((scaled * scaled).sum()) / (len(values) - 1))


def spread_about(values: Floats, mean: float) -> float:
    """As ``standard_deviation`` given the mean, and several times as fast on a long series."""
    total = 0.0
    with np.errstate(over="ignore", under="ignore"):
        for start in range(0, len(values), _PIECE):
            piece = values[start : start + _PIECE] - mean
            total += float(np.einsum("i,i->", piece, piece))
    deviation = math.sqrt(total / max(len(values) - 1, 1))
    is_safe = max(4 * _ROUNDING * abs(mean), 1e-100) < deviation < 1e100
    return deviation if is_safe or len(values) < 2 else standard_deviation(values)


def correlated_standard_error(values: Floats) -> float:
    """The standard error of the mean, sqrt(A·S²/k), where A = (1+φ)/(1-φ) allows for φ."""
    correlation = lag_one_correlation(values)
    adjustment = (1 + correlation) / (1 - correlation)
    return standard_deviation(values) * math.sqrt(adjustment / len(values))


def slope_score(scores: Sequence[float]) -> float:
    """The least-squares slope of a few values of unit variance, over its own standard error."""
    count = len(scores)
    moment = math.fsum(score * (i - (count - 1) / 2) for i, score in enumerate(scores))
    return moment / math.sqrt(count * (count**2 - 1) / 12)


def student_t(confidence_level: float, degrees_of_freedom: float) -> float:
    """The critical value of a two-sided Student interval."""
    from scipy import special  # Not at the top: it would double the time to import the package.

    return -float(special.stdtrit(degrees_of_freedom, (1 - confidence_level) / 2))


def f_quantile(numerator_degrees: float, denominator_degrees: float, p: float) -> float:
    """The value below which a ratio of two variances falls with probability ``p``."""
    from scipy import special

    return float(special.fdtri(numerator_degrees, denominator_degrees, p))


def implied_error(arm: float, confidence_level: float) -> float:
    """The standard error behind a normal interval's arm, or 0 at a level too small to give one."""
    z = student_t(confidence_level, math.inf)
    return arm / z if z else 0.0


def willink(z: float, beta: float) -> float:
    """Willink's skewness adjustment of a critical value, G(z) = (cbrt(1 + 6β(z-β)) - 1) / (2β).

    Multiplying through by c² + c + 1, where c is the cube root, removes both the cancellation and
    the division by β.
    """
    root = math.cbrt(1 + 6 * beta * (z - beta))
    return 3 * (z - beta) / (root * root + root + 1)
