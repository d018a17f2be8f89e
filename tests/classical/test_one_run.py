"""The estimators of one mean from one run, and what every one-series function shares."""

import itertools
import json
import math
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from scipy import signal, stats
from support import at_least, codes, noise, quiet, series

from skart_stream import (
    InvalidArgumentError,
    InvalidObservationError,
    NotEnoughDataError,
    SkartWarning,
    classical,
    processes,
)
from skart_stream.classical import (
    batch_means,
    overlapping_batch_means,
    regenerative,
    spectral,
    standardized_time_series,
)

WAITS = series("mm1_wait_50", 20_000)
SMALL = [1, 3, 2, 6, 4, 8]
BATCHED = [batch_means, overlapping_batch_means, standardized_time_series, spectral]
MEANS = {method.__name__: method for method in [*BATCHED, regenerative]}
QUANTILES = {
    name: partial(getattr(classical, name), p=0.9) for name in ("quantile", "regenerative_quantile")
}
ONE_RUN = MEANS | QUANTILES
every_method = pytest.mark.parametrize("name", ONE_RUN)


def student(mean, error, freedom):
    return pytest.approx(stats.t.interval(0.95, freedom, mean, error), rel=1e-10)


def test_batch_means_by_hand():
    estimate = batch_means(SMALL, batch_count=3)  # The means are 2, 4 and 6.
    assert estimate.confidence_interval == student(4, 2 / math.sqrt(3), 2)
    assert (estimate.batch_count, estimate.batch_size) == (3, 2)


def test_a_batch_size_leaves_out_the_incomplete_batch():
    estimate = batch_means([9, *SMALL, 99], batch_size=2, discard=1)
    assert estimate.confidence_interval == student(4, 2 / math.sqrt(3), 2)
    assert (estimate.warmup, estimate.n_observations) == (1, 7)


def test_uneven_batches_by_hand():
    # Batches of 2 and 3, with means 2 and 4 about 3.2: 2·1.2² + 3·0.8² = 4.8.
    estimate = batch_means(SMALL[:5], batch_count=2)
    assert estimate.confidence_interval == student(3.2, math.sqrt(4.8 / 5), 1)


def test_overlapping_batch_means_match_a_loop():
    data, n, b = WAITS[:3001], 3001, 150
    squares = sum((data[i : i + b].mean() - data.mean()) ** 2 for i in range(n - b + 1))
    error = math.sqrt(b * squares / ((n - b + 1) * (n - b)))
    limits = overlapping_batch_means(data).confidence_interval
    assert limits == student(data.mean(), error, 1.5 * (n / b - 1))


def plain_fishman(data):
    for size in (2**power for power in range(30) if 2**power <= len(data) / 8):
        k = len(data) // size
        means = data[: k * size].reshape(k, size).mean(axis=1)
        c = 1 - (np.diff(means) ** 2).sum() / (2 * ((means - means.mean()) ** 2).sum())
        if stats.norm.sf(c * math.sqrt((k**2 - 1) / (k - 2))) > 0.1:
            return size
    return None


def plain_carlstein(data):
    centred = data - data.mean()
    rho = centred[1:] @ centred[:-1] / (centred @ centred)
    return max(round((2 * abs(rho) / (1 - rho**2)) ** (2 / 3) * len(data) ** (1 / 3)), 1)


@quiet
@pytest.mark.parametrize("method", [batch_means, overlapping_batch_means])
@pytest.mark.parametrize(
    ("rule", "plain"), [("fishman", plain_fishman), ("carlstein", plain_carlstein)]
)
def test_a_rule_for_the_batch_size_matches_a_plain_version(method, rule, plain):
    for correlation in (-0.6, 0, 0.5, 0.9):
        data = signal.lfilter([1], [1, -correlation], noise(5003))
        expected = method(data, batch_size=plain(data[100:]), discard=100)
        assert method(iter(data), batch_size=rule, discard=100) == expected
    assert method([0.1] * 50, batch_size=rule).status == "constant"
    with pytest.raises(InvalidArgumentError, match="'fishman', 'carlstein', not 'welch'"):
        method(data, batch_size="welch")


@quiet
@pytest.mark.parametrize("method", [batch_means, overlapping_batch_means])
def test_a_run_that_fails_fishmans_test_at_every_size_is_too_short(method):
    data = np.arange(16.0) + 3 * noise(16)
    assert plain_fishman(data) is None
    estimate = method(data, batch_size="fishman")
    assert (estimate.batch_size, estimate.status) == (2, "insufficient_data")


@quiet
def test_the_sizes_from_fishmans_rule_that_draw_a_warning_are_too_short_in_theory():
    phi, coverages = 0.9, {True: [], False: []}
    for data in signal.lfilter([1], [1, -phi], noise(100 * 5000).reshape(100, -1)):
        estimate = batch_means(data, batch_size="fishman")
        b = estimate.batch_size
        share = 1 - 2 * phi * (1 - phi**b) / (b * (1 - phi**2))  # Of the variance, that b shows.
        coverages[estimate.converged].append(2 * stats.norm.cdf(1.645 * math.sqrt(share)) - 1)
    # The check is meant to warn from where a 90% interval covers about 87%.
    assert min(map(len, coverages.values())) >= 10
    assert np.mean(coverages[False]) < 0.88 < np.mean(coverages[True])


@pytest.mark.parametrize(("b", "parts"), [(64, 4), (64, 1), (64, 2), (50, 4)])
def test_partly_overlapping_batches_match_a_quadratic_form(b, parts):
    data, n = noise(3200), 3200
    starts = np.arange(0, n - b + 1, b // parts)
    rows = np.array([[start <= i < start + b for i in range(n)] for start in starts]) / b - 1 / n
    covariance = rows @ rows.T
    error = math.sqrt(((rows @ data) ** 2).sum() / np.trace(covariance) / n)
    freedom = np.trace(covariance) ** 2 / (covariance**2).sum()  # Satterthwaite's.
    estimate = overlapping_batch_means(data, batch_size=b, sub_batches=parts)
    assert (estimate.standard_error, estimate.batch_count) == (pytest.approx(error), len(starts))
    tail = (1 - 0.95) / 2  # The code's count is for long runs, and leaves out terms in b/n.
    most, least = stats.t.isf(tail, freedom * np.array([0.98, 1.02]))
    assert least < estimate.half_width / error < most


def test_standardized_time_series_matches_the_area_under_each_bridge():
    data, variances = WAITS[:10_007], []
    for start, stop in itertools.pairwise(i * len(data) // 10 for i in range(11)):
        batch, b = data[start:stop], stop - start
        variances.append(12 * np.cumsum(batch - batch.mean()).sum() ** 2 / (b**3 - b))
    error = math.sqrt(np.mean(variances) / len(data))
    assert standardized_time_series(data).confidence_interval == student(data.mean(), error, 10)


def test_spectral_matches_a_quadratic_form():
    data, n, lags = noise(200), 200, 20
    distance = np.abs(np.subtract.outer(range(n), range(n))) / lags
    window = np.where(
        distance <= 0.5,
        1 - 6 * distance**2 + 6 * distance**3,
        2 * np.maximum(1 - distance, 0) ** 3,
    )
    centring = np.eye(n) - 1 / n
    form = centring @ window @ centring
    error = math.sqrt(data @ form @ data / np.trace(form) / n)  # The trace makes it unbiased.
    freedom = np.trace(form) / (window[n // 2] ** 2).sum()
    assert spectral(data).confidence_interval == student(data.mean(), error, freedom)


@pytest.mark.parametrize(
    "estimator", [partial(overlapping_batch_means, batch_size=1), partial(spectral, lags=1)]
)
def test_the_narrowest_window_gives_the_error_of_independent_data(estimator):
    assert estimator(noise(500)).standard_error == pytest.approx(stats.sem(noise(500)))


@quiet
def test_regenerative_by_hand():
    # Cycle totals 2, 0, 10 over lengths 2, 1, 3: the ratio is 2, and V is -2, -2, 4.
    estimate = regenerative([7, 0, 2, 0, 0, 4, 6, 0, 5], state=0)
    assert estimate.confidence_interval == student(2, math.sqrt(12) / (2 * math.sqrt(3)), 2)
    assert (estimate.warmup, estimate.n_observations, estimate.batch_count) == (1, 7, 3)
    assert (estimate.status, codes(estimate)) == ("insufficient_data", ["few_cycles"])


@quiet
def test_jackknife_matches_leaving_out_each_cycle():
    cycles = np.split(WAITS[:1000], np.flatnonzero(WAITS[:1000] == 0))[1:-1]
    k, ratio = len(cycles), np.concatenate(cycles).mean()
    pseudo = [
        k * ratio - (k - 1) * np.concatenate(cycles[:i] + cycles[i + 1 :]).mean() for i in range(k)
    ]
    limits = regenerative(WAITS[:1000], jackknife=True).confidence_interval
    assert limits == student(np.mean(pseudo), stats.sem(pseudo), k - 1)


@pytest.mark.parametrize("discard", [0, 100])
def test_every_way_to_name_the_cycles_agrees(discard):
    method = partial(regenerative, WAITS, discard=discard)
    flags = WAITS == 0
    assert method() == method(state=0) == method(starts=flags) == method(starts=flags.nonzero()[0])


def test_output_with_no_recurring_value_is_refused():
    with pytest.raises(InvalidObservationError, match="no regeneration points"):
        regenerative(noise(5000).round(5))
    with pytest.raises(NotEnoughDataError, match="visits to -1"):
        regenerative(WAITS, state=-1)


def test_points_that_do_not_regenerate_are_noticed():
    with pytest.warns(SkartWarning, match="dependent"):
        regenerative((noise(20_000) + np.repeat(noise(100, 1), 200) / 2).round())


def test_a_queue_that_stops_emptying_is_noticed():
    with pytest.warns(SkartWarning, match="finish no cycle"):
        assert not regenerative([*WAITS[:2000], *range(1, 5000)]).converged


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("batch_means", {"confidence_level": 95}),
        ("batch_means", {"batch_count": 1}),
        ("batch_means", {"batch_count": 5, "batch_size": 5}),
        ("overlapping_batch_means", {"batch_size": 0}),
        ("standardized_time_series", {"batch_size": 1}),
        ("spectral", {"lags": 2.5}),
        ("spectral", {"discard": -1}),
        ("regenerative", {"state": 0, "starts": [0, 1, 2]}),
        ("regenerative", {"starts": [5, 3, 9]}),
        ("regenerative", {"starts": [0, 5, 10**6]}),
        ("quantile", {"p": 99}),
    ],
)
def test_bad_arguments_are_named(name, options):
    with pytest.raises(InvalidArgumentError, match=next(iter(options))):
        ONE_RUN[name](WAITS, **options)


@every_method
def test_the_result_describes_itself(name):
    estimate = ONE_RUN[name](WAITS, confidence_level=0.9, discard=100)
    assert (estimate.method, estimate.confidence_level, estimate.converged) == (name, 0.9, True)
    assert 100 <= estimate.warmup < 120
    assert json.loads(json.dumps(estimate.to_dict()))["low"] == estimate.low
    assert "90% interval" in str(estimate)
    assert "status='ok'" in repr(estimate)
    if name in MEANS:
        used = WAITS[estimate.warmup : estimate.n_observations]
        assert estimate.mean == pytest.approx(used.mean(), rel=1e-12)


@every_method
@pytest.mark.parametrize(("scale", "offset"), [(1e-250, 0), (1e200, 0), (1, 1e9)])
def test_answers_follow_the_units(name, scale, offset):
    moved = ONE_RUN[name](WAITS * scale + offset).confidence_interval
    expected = ONE_RUN[name](WAITS).confidence_interval
    assert (np.array(moved) - offset) / scale == pytest.approx(expected, abs=1e-5)


@every_method
@pytest.mark.parametrize("value", [0.0, 0.1, -1e200])
def test_constant_data(name, value):
    with pytest.warns(SkartWarning, match="constant") as caught:
        estimate = ONE_RUN[name](np.full(1000, value))
    assert (estimate.status, estimate.low, estimate.high) == ("constant", value, value)
    assert [warning.filename for warning in caught] == [__file__]


@quiet
@pytest.mark.parametrize("method", [batch_means, overlapping_batch_means, regenerative])
def test_periodic_data_get_no_interval_made_of_rounding(method):
    assert method(np.tile([0.1, 0.7, 0.3], 1000)).status == "constant"


@quiet
@every_method
def test_needed_is_exactly_how_many_more(name):
    method = partial(ONE_RUN[name], discard=5, **({"state": 0} if "regen" in name else {}))
    with pytest.raises(NotEnoughDataError) as caught:
        method([0.0])
    method(np.zeros(1 + caught.value.needed))
    with pytest.raises(NotEnoughDataError):
        method(np.zeros(caught.value.needed))


@every_method
def test_bad_values_are_located(name):
    with pytest.raises(InvalidObservationError) as caught:
        ONE_RUN[name]([*WAITS[:2000], math.nan], discard=10)
    assert caught.value.position == 2000


@pytest.mark.parametrize("method", BATCHED)
def test_a_run_too_short_for_its_correlation_has_not_converged(method):
    with pytest.warns(SkartWarning, match="correlated"):
        estimate = method(signal.lfilter([1], [1, -0.99], noise(2000)))
    assert estimate.status == "insufficient_data"


@pytest.mark.parametrize(
    ("code", "data"),
    [
        ("correlated", noise(10_000) + np.linspace(0, 1, 10_000)),
        ("outlier", np.append(1e6, noise(10_000))),
        ("rare_events", np.arange(10_000) % 3000 == 0),
    ],
)
def test_misleading_output_is_named(code, data):
    with pytest.warns(SkartWarning):
        assert codes(batch_means(data)) == [code]


@quiet
def test_coverage_and_false_alarms_on_a_queue():
    trials = 200
    runs = [processes.MM1Wait(load=0.5, rng=seed)(10_000) for seed in range(trials)]
    for name, method in ONE_RUN.items():
        truth = 1 if name in MEANS else 2 * math.log(5)
        estimates = [method(run, confidence_level=0.9) for run in runs]
        covered = sum(each.low <= truth <= each.high for each in estimates)
        assert covered >= at_least(0.9, trials), name
        assert trials - covered >= at_least(0.1, trials), name
        assert sum(not each.warnings for each in estimates) >= at_least(0.99, trials), name


def test_importing_loads_no_scipy():
    code = "import sys, skart_stream.classical; sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
