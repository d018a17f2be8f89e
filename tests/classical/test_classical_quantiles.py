"""The three quantile estimators. What they share with the means is in test_one_run.py."""

import numpy as np
import pytest
from scipy import stats
from support import at_least, codes, noise, quiet, series

from skart_stream import NotEnoughDataError, SkartWarning
from skart_stream.classical import quantile, regenerative_quantile, replication_quantile


def limits(quantiles):
    return pytest.approx(tuple(stats.ttest_1samp(quantiles, 0).confidence_interval()), rel=1e-10)


def test_average_group_quantile_matches_a_loop():
    data, v, m = noise(3503), 7, 50  # The chapter's example: 0.9⁷ is about a half.
    quantiles = []
    for batch in np.split(data[:3500], 10):
        maxima = [max(batch[i::m]) for i in range(m)]
        quantiles.append(stats.mstats.mquantiles(maxima, 0.9**v, alphap=1 / 3, betap=1 / 3)[0])
    estimate = quantile(data, 0.9)
    assert estimate.confidence_interval == limits(quantiles)
    assert (estimate.value, estimate.n_observations) == (pytest.approx(np.mean(quantiles)), 3500)


def test_the_lower_tail_mirrors_the_upper():
    lower, upper = quantile(noise(20_000), 0.01), quantile(-noise(20_000), 0.99)
    assert lower.confidence_interval == pytest.approx((-upper.high, -upper.low))


def test_seilas_method_matches_a_loop():
    waits = series("mm1_wait_50", 10_000)
    cycles = np.split(waits, np.flatnonzero(waits == 0))[1:4001]

    def of(start, stop):
        return np.quantile(np.concatenate(cycles[start:stop]), 0.75, method="inverted_cdf")

    quantiles = [
        2 * of(i, i + 400) - (of(i, i + 200) + of(i + 200, i + 400)) / 2
        for i in range(0, 4000, 400)
    ]
    estimate = regenerative_quantile(np.concatenate([*cycles, [0]]), 0.75)
    assert estimate.confidence_interval == limits(quantiles)


@pytest.mark.skipif(not hasattr(stats, "quantile_test"), reason="The oracle needs SciPy 1.12.")
@pytest.mark.parametrize(("count", "p"), [(6, 0.5), (36, 0.9), (100, 0.07), (1000, 0.99)])
def test_order_statistics_match_scipy(count, p):
    results = noise(count)
    estimate = replication_quantile(results, p)
    expected = stats.quantile_test(results, p=p).confidence_interval()
    assert estimate.confidence_interval == tuple(expected)
    assert estimate.value == sorted(results)[-(-count * round(100 * p) // 100) - 1]


def test_order_statistics_say_how_many_more_results():
    with pytest.raises(NotEnoughDataError) as caught:
        replication_quantile(noise(100), 0.99)
    assert caught.value.needed == 268  # 0.99³⁶⁸ is the first power below 0.025.


def test_order_statistics_notice_one_run_and_constant_results():
    with pytest.warns(SkartWarning, match="dependent"):
        replication_quantile(series("mm1_wait_80", 2000), 0.5)
    with pytest.warns(SkartWarning):
        assert replication_quantile([3] * 50, 0.5).status == "constant"


@pytest.mark.parametrize("method", [quantile, regenerative_quantile])
def test_a_tail_reached_in_few_bursts_has_not_converged(method):
    with pytest.warns(SkartWarning):
        estimate = method(series("mm1_wait_80", 100_000), 0.999)
    assert (estimate.status, codes(estimate)) == ("insufficient_data", ["sparse_tail"])
    assert "too short" in str(estimate)


@pytest.mark.parametrize("method", [quantile, regenerative_quantile])
def test_a_quantile_at_a_repeated_value_is_exact(method):
    estimate = method(series("mm1_wait_30", 10_000), 0.5)  # 70% of customers do not wait.
    assert (estimate.low, estimate.value, estimate.high, estimate.status) == (0, 0, 0, "ok")


@quiet
@pytest.mark.parametrize("method", [quantile, regenerative_quantile])
def test_coverage_on_counts_near_a_step(method):
    trials, p = 200, 0.82  # P(Poisson(3) ≤ 4) is 0.815, so batches disagree between 4 and 5.
    runs = np.random.default_rng(0).poisson(3, size=(trials, 10_000))
    estimates = [method(run, p, confidence_level=0.9) for run in runs]
    assert sum(each.low <= 5 <= each.high for each in estimates) >= at_least(0.9, trials)


def test_periodic_output_that_fools_the_maximum_transform_is_flagged():
    cycle = np.sin(2 * np.pi * np.arange(100_000) / 1440)
    values = cycle + np.random.default_rng(0).normal(10, 0.3, 100_000)
    with pytest.warns(SkartWarning, match="periodic"):
        estimate = quantile(values, 0.9)
    assert (estimate.converged, estimate.high < np.quantile(values, 0.9)) == (False, True)
