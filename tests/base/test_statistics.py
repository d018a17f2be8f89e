import numpy as np
import plain
import pytest
from scipy import stats

from skart_stream._base import statistics as _statistics

SKEWED = np.random.default_rng(0).exponential(size=70_001)


@pytest.mark.parametrize("count", [3, 24, 1280, len(SKEWED)])
@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e9, 1), (0, 1e-250), (0, 1e200)])
def test_match_direct_formulas_at_any_offset_and_scale(count, offset, scale):
    y = SKEWED[:count]
    moved = offset + scale * y
    tolerance = 1e-5 if offset else 1e-10  # Adding 1e9 rounds each value by 6e-8.
    assert _statistics.skewness(moved) == pytest.approx(plain.skew(y), abs=tolerance)
    assert _statistics.randomness_p_value(moved) == pytest.approx(
        2 * stats.norm.sf(abs(plain.von_neumann(y))), abs=tolerance
    )
    assert _statistics.correlated_standard_error(moved) / scale == pytest.approx(
        plain.standard_error(y), rel=tolerance
    )


def test_values_that_differ_by_rounding_are_flat_and_fail_the_test():
    means = np.array([np.full(n, 0.1).sum() / n for n in range(1, 300)])
    assert len(set(means)) > 1
    assert _statistics.skewness(means) == 0
    assert _statistics.skewness(np.tile(means, 200)) == 0  # Long series take a shorter path.
    assert _statistics.randomness_p_value(means) == 0
    assert _statistics.correlated_standard_error(means) == 0


def test_a_range_too_small_to_divide_by_is_flat():
    assert _statistics.is_flat(1e-315 * SKEWED[:7])
    assert not _statistics.is_flat(1e-300 * SKEWED[:7])


def test_student_t_matches_the_printed_table():
    assert _statistics.student_t(0.95, 10) == pytest.approx(2.228, abs=5e-4)


@pytest.mark.parametrize("z", [-3, -1.7, 0.2, 2])
@pytest.mark.parametrize("beta", [-0.16, -1e-3, 0.05, 0.16])
def test_willink_matches_the_printed_formula(z, beta):
    printed = (np.cbrt(1 + 6 * beta * (z - beta)) - 1) / (2 * beta)
    assert _statistics.willink(z, beta) == pytest.approx(printed, rel=1e-10)


@pytest.mark.parametrize("beta", [0.0, 1e-300, -1e-17])
def test_willink_tends_to_its_argument(beta):
    assert _statistics.willink(1.96, beta) == pytest.approx(1.96, rel=1e-15)
