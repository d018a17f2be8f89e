"""The autoregressive method, the combined estimator, the two-stage count, and contrasts."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal, stats
from support import at_least, codes, noise, quiet, series

from skart_stream import (
    InvalidArgumentError,
    InvalidObservationError,
    NotEnoughDataError,
    SkartWarning,
    classical,
)
from skart_stream.classical._autoregressive import fitted


def autoregression(coefficients, count, seed=0):
    return signal.lfilter([1], [1, *-np.array(coefficients)], noise(count + 500, seed))[500:]


def yule_walker(x, order):
    e = x - x.mean()
    c = np.array([e[lag:] @ e[: len(e) - lag] for lag in range(order + 1)]) / len(e)
    phi = np.linalg.solve(linalg.toeplitz(c[:-1]), c[1:]) if order else np.empty(0)
    return phi, c[0] - phi @ c[1:]


@quiet
@pytest.mark.parametrize("name", ["autoregressive", "area_and_batch_means"])
class TestBothEstimators:
    def test_covers_as_often_as_it_claims(self, name):
        runs = [autoregression([0.5, 0.3], 4000, seed) for seed in range(200)]
        found = [getattr(classical, name)(run, confidence_level=0.9) for run in runs]
        covered = sum(each.low <= 0 <= each.high for each in found)
        assert at_least(0.9, 200) <= covered <= 200 - at_least(0.1, 200)

    @pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-250), (0, 1e200)])
    def test_any_offset_or_scale_gives_the_same_interval(self, name, offset, scale):
        x, estimator = autoregression([0.5], 1000), getattr(classical, name)
        width = estimator(offset + scale * x).half_width
        assert_allclose(width, scale * estimator(x).half_width, rtol=1e-5)

    def test_constant_data_are_called_so(self, name):
        estimate = getattr(classical, name)([0.1] * 100)
        assert (estimate.status, estimate.mean, estimate.half_width) == ("constant", 0.1, 0)

    def test_a_run_that_is_far_too_short_has_not_converged(self, name):
        assert getattr(classical, name)(noise(2000).cumsum()).status == "insufficient_data"

    def test_too_few_values_are_refused(self, name):
        with pytest.raises(NotEnoughDataError):
            getattr(classical, name)(noise(30), discard=11)


class TestAutoregressive:
    def test_the_fit_finds_the_true_model(self):
        x = autoregression([0.6, -0.3, 0.4], 100_000)
        coefficients, variance = fitted(x - x.mean(), 3)
        # The standard errors are 0.0033 or less, 0.0045, and for the last 1%.
        assert_allclose(coefficients, [0.6, -0.3, 0.4], atol=0.01)
        assert_allclose(variance, 1, atol=0.014)
        assert_allclose(classical.autoregressive(x).standard_error, 1 / 0.3 / 100_000**0.5, 0.04)

    @quiet
    @pytest.mark.parametrize("order", [None, 0, 1, 7])
    def test_matches_the_plain_version(self, order):
        x = series("mm1_wait_80", 5100)
        kept, n = x[100:], 5000
        scores = [n * np.log(yule_walker(kept, p)[1]) + 2 * p for p in range(37)]
        p = np.argmin(scores) if order is None else order
        phi, variance = yule_walker(kept, p)
        b = 1 - phi.sum()
        freedom = min(n * b / ((2 * p + 1) * b + 4 * np.arange(1, p + 1) @ phi), n - 1)
        expected = stats.t.interval(0.9, freedom, kept.mean(), np.sqrt(variance / n) / b)
        estimate = classical.autoregressive(x, confidence_level=0.9, order=order, discard=100)
        assert_allclose(estimate.confidence_interval, expected, rtol=1e-9)
        assert (estimate.batch_size, estimate.warmup) == (p + 1, 100)

    def test_too_low_an_order_gets_a_warning(self):
        x = autoregression([0.2, 0.6], 20_000)
        assert codes(classical.autoregressive(x)) == []
        with pytest.warns(SkartWarning, match="Pass a higher order"):
            assert codes(classical.autoregressive(x, order=1)) == ["dependent"]

    def test_a_bad_order_is_refused(self):
        with pytest.raises(InvalidArgumentError, match="order must be a whole number"):
            classical.autoregressive(noise(100), order=-1)
        with pytest.raises(NotEnoughDataError, match="104"):
            classical.autoregressive(noise(100), order=26)


@quiet
@pytest.mark.parametrize("batching", [{"batch_count": 7}, {"batch_size": 130}])
def test_the_combined_estimator_pools_the_area_and_batch_means_estimators(batching):
    x = series("mm1_wait_50", 1000)
    area = classical.standardized_time_series(x, **batching)
    batches = classical.batch_means(x, **batching)
    error = np.sqrt((7 * area.standard_error**2 + 6 * batches.standard_error**2) / 13)
    estimate = classical.area_and_batch_means(x, **batching)
    assert_allclose(estimate.confidence_interval, stats.t.interval(0.95, 13, area.mean, error))


class TestReplicationsNeeded:
    FIRST = 10 + 2 * noise(12)

    @pytest.mark.parametrize("level", [0.8, 0.99])
    @pytest.mark.parametrize(
        ("goal", "target"),
        [
            ({"absolute_precision": 5}, 5),
            ({"absolute_precision": 0.3}, 0.3),
            ({"relative_precision": 0.05}, FIRST.mean() / 21),
            ({"relative_precision": 0.001, "absolute_precision": 0.3}, 0.3),
        ],
    )
    def test_is_the_first_count_that_meets_the_precision(self, goal, target, level):
        deviation = self.FIRST.std(ddof=1)
        expected = next(
            k
            for k in itertools.count(12)
            if stats.t.ppf((1 + level) / 2, k - 1) * deviation / k**0.5 <= target
        )
        assert classical.replications_needed(self.FIRST, confidence_level=level, **goal) == expected

    @pytest.mark.parametrize(
        ("results", "goal", "error", "cause"),
        [
            (FIRST, {}, InvalidArgumentError, "Give relative_precision or"),
            (FIRST, {"relative_precision": 5}, InvalidArgumentError, "pass 0.05"),
            (FIRST, {"absolute_precision": 1e-300}, InvalidArgumentError, "out of reach"),
            ([-1, 1], {"relative_precision": 0.1}, InvalidArgumentError, "mean can be zero"),
            ([3, 3, 3], {"absolute_precision": 1}, InvalidObservationError, "are the same"),
            ([3], {"absolute_precision": 1}, NotEnoughDataError, "replications"),
        ],
    )
    def test_what_cannot_be_planned_is_refused(self, results, goal, error, cause):
        with pytest.raises(error, match=cause):
            classical.replications_needed(results, **goal)

    def test_a_share_of_a_mean_near_zero_gets_a_warning(self):
        with pytest.warns(SkartWarning, match="near zero"):
            classical.replications_needed(noise(12), relative_precision=0.1)


class TestContrasts:
    TABLE = noise((15, 3)) + 5 * noise((15, 1), seed=1) + [1, 2, 4]

    def test_one_difference_gives_the_paired_interval(self):
        table = classical.contrasts(self.TABLE, {"gain": {"c": 1, "a": -1}}, names=list("abc"))
        estimate = classical.multivariate_replications(table).bonferroni()["gain"]
        paired = stats.ttest_rel(self.TABLE[:, 2], self.TABLE[:, 0])
        assert_allclose(estimate.confidence_interval, paired.confidence_interval())

    def test_the_region_is_that_of_section_4_2_with_as_many_dimensions_as_contrasts(self):
        weights = np.array([[1, -1, 0], [0.5, 0.5, -1]])
        table = classical.contrasts(self.TABLE, dict(zip("xy", weights, strict=True)))
        region = classical.multivariate_replications(table).hotelling()
        gap = weights @ self.TABLE.mean(axis=0) - [-1, -2.5]
        inverse = np.linalg.inv(weights @ np.cov(self.TABLE.T) @ weights.T)
        assert_allclose(region.t_squared([-1, -2.5]), 15 * gap @ inverse @ gap)
        assert_allclose(region.critical_value, 14 * 2 / 13 * stats.f.ppf(0.95, 2, 13))

    def test_terms_that_cancel_leave_no_variation(self):
        a, b, _ = self.TABLE.T
        table = classical.contrasts({"a": a, "b": b, "total": a + b}, {"rest": [0.1, 0.1, -0.1]})
        with pytest.warns(SkartWarning, match="constant"):
            assert not classical.multivariate_replications(table).converged

    @pytest.mark.parametrize(
        ("weights", "cause"),
        [
            ([1, -1, 0], "must map each contrast's name"),
            ({}, "must map each contrast's name"),
            ({"0": 1, "1": -1}, "one weight for each of"),
            ({"x": [1, -1]}, "one weight for each of"),
            ({"x": {"3": 1}}, "names '3', but the table has only"),
            ({"x": [1, np.nan, 0]}, "the weight of '1' must be a finite number"),
            ({"x": [0, 0, 0]}, "a weight that is not zero"),
        ],
    )
    def test_bad_weights_are_refused(self, weights, cause):
        with pytest.raises(InvalidArgumentError, match=cause):
            classical.contrasts(self.TABLE, weights)

    def test_an_overflow_names_the_contrast(self):
        with pytest.raises(InvalidObservationError, match="contrast 'x'"):
            classical.contrasts(self.TABLE, {"x": [1e308, 1e308, 0]})
