"""The two forms of the Shapiro-Wilk test that ASAP3 and WASSP use.

Both procedures lower the test's level at each failure, so the far tail of the p-value sets the
length of the run.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial.polynomial import polyval

from skart_stream._base.arrays import Floats
from skart_stream._base.statistics import deviations

# Royston (1982), algorithm AS 181, for 21 to 2,000 values. (1 - W) to this power is about normal,
# with this mean and standard deviation. Each is a polynomial in ln(n) - 5.
_POWER = 0.480385, 0.318828, 0.0, -0.0241665, 0.00879701, 0.002989646
_LOG_MEAN = -1.91487, -1.37888, -0.04183209, 0.1066339, -0.03513666, -0.01504614
_LOG_DEVIATION = -3.73538, -1.015807, -0.331885, 0.1773538, -0.01638782, -0.03215018, 0.003852646

# For 32 normal vectors of 4 values, ln((1 - W)/W) is about normal. In 400,000 simulated samples,
# this mean and deviation gave its upper quantiles to within 0.03, down to the level 0.0001.
_LOGIT_MEAN, _LOGIT_DEVIATION = -2.648, 0.46
# A coordinate with less than this share of the variance to itself follows from the others.
_SINGULAR = 1e-20


def royston_p_value(values: Floats) -> float:
    """The p-value of the Shapiro-Wilk test in its form of 1982. Flat values fail, with 0.

    SciPy has the form of 1992, whose p-values for skewed data are larger by many powers of ten.
    """
    from scipy import special

    scaled, scale = deviations(values)
    if scale == 0:
        return 0.0
    count = len(values)
    inner = special.ndtri((np.arange(2, count) - 0.375) / (count + 0.25))
    outer = math.exp(math.lgamma((count + 1) / 2) - math.lgamma(count / 2 + 1)) / math.sqrt(2)
    inner *= math.sqrt((1 - 2 * outer) / (inner * inner).sum())
    weights = np.concatenate([[-math.sqrt(outer)], inner, [math.sqrt(outer)]])
    statistic = (weights * np.sort(scaled)).sum() ** 2 / (scaled * scaled).sum()
    power, log_mean, log_deviation = (
        float(polyval(math.log(count) - 5, each)) for each in (_POWER, _LOG_MEAN, _LOG_DEVIATION)
    )
    score = (max(1 - statistic, 0.0) ** power - math.exp(log_mean)) / math.exp(log_deviation)
    return math.erfc(score / math.sqrt(2)) / 2


def joint_p_value(vectors: Floats) -> float:
    """The p-value of Malkovich and Afifi's test that 32 rows of 4 values are jointly normal.

    It is the Shapiro-Wilk test along the direction of the most outlying row. Rows that do not vary
    in every direction fail, with 0.
    """
    from scipy import stats

    # Gram-Schmidt by plain sums, because a matrix routine rounds differently on each processor.
    axes: list[Floats] = []
    for column in deviations(vectors.ravel())[0].reshape(vectors.shape).T:
        rest = column - column.mean()
        for axis in axes:
            rest = rest - (rest * axis).sum() * axis
        if (squares := float((rest * rest).sum())) <= _SINGULAR:
            return 0.0
        axes.append(rest / math.sqrt(squares))
    whitened = np.column_stack(axes)
    farthest = whitened[(whitened * whitened).sum(axis=1).argmax()]
    statistic = float(stats.shapiro((whitened * farthest).sum(axis=1)).statistic)
    score = (math.log(max(1 / statistic - 1, _SINGULAR)) - _LOGIT_MEAN) / _LOGIT_DEVIATION
    return math.erfc(score / math.sqrt(2)) / 2
