"""Extreme but legal data. Any numpy warning fails a test."""

import numpy as np
import pytest
from support import SESSIONS, at_least, codes, noise, quiet, requests, series

from skart_stream import AdaptiveSession, NeedMore, SkartWarning, processes

pytestmark = pytest.mark.parametrize("make", SESSIONS)
QUEUE = series("mm1_wait_50", 500_000)


def summary(estimate):
    return np.array([estimate.mean, estimate.low, estimate.high])


@pytest.mark.parametrize("scale", [1e-250, 1e-30, -1, 1e200])
def test_answers_scale_with_the_data(make, scale):
    plain, scaled = make(relative_precision=0.03), make(relative_precision=0.03)
    with np.errstate(all="raise"):
        pairs = [(plain.feed(QUEUE), scaled.feed(scale * QUEUE))]
        pairs.append((plain.estimate(), scaled.estimate()))
    for expected, estimate in pairs:
        assert estimate.n_observations == expected.n_observations
        assert np.sort(summary(estimate) / scale) == pytest.approx(np.sort(summary(expected)))
        assert "nan" not in str(estimate)


def test_answers_survive_an_offset(make):
    expected = make(absolute_precision=0.03).feed(QUEUE)
    estimate = make(absolute_precision=0.03).feed(QUEUE + 1e9)
    assert estimate.n_observations == expected.n_observations
    assert summary(estimate) - 1e9 == pytest.approx(summary(expected), abs=1e-6)


def test_the_largest_values_allowed_do_not_overflow(make):
    estimate = make(absolute_precision=1e287).feed(1e290 * np.tanh(3 + noise(500_000)))
    assert 0.9e290 < estimate.low < estimate.high < 1e290


@pytest.mark.parametrize("value", [0, 0.1, -7.3e-200, 1e200, 1e9 + 0.1])
@pytest.mark.parametrize(
    ("goal", "length"),
    [
        ({}, 100_000),
        ({"relative_precision": 0.05, "resolution": None}, 100_000),
        ({"min_observations": 1_000_192}, 1_000_192),
        ({"max_observations": 5000}, 5000),
    ],
)
def test_constant_output_is_waited_out_and_then_named(make, value, goal, length):
    session, values = make(**goal), np.full(length, value)
    first = session.outcome
    request = session.feed(values[:-1])
    # A budget can end the run before the procedure has seen any data, and so any flatness.
    has_seen_data = make().outcome.total < length
    assert request.count == 1
    assert "no variation" in request.reason if has_seen_data else request.reason == first.reason
    with pytest.warns(SkartWarning, match="no variation"):
        estimate = session.feed(values[-1:])
    assert (estimate.status, estimate.converged) == ("constant", False)
    assert (estimate.mean, estimate.low, estimate.high, estimate.warmup) == (value, value, value, 0)


@quiet
def test_output_that_settles_to_a_constant_ends(make):
    estimate = make().feed(np.append(np.linspace(9, 2, 500), np.full(300_000, 2.0)))
    assert (estimate.status, estimate.mean) == ("constant", 2)
    assert estimate.warmup >= 500


@quiet
def test_a_flat_start_is_cut_off(make):
    session = make(relative_precision=0.01)
    assert isinstance(session.feed(np.zeros(3000)), NeedMore)
    estimate = session.feed(10 + noise(2_000_000))
    assert estimate.converged
    assert abs(estimate.mean - 10) < 4 * estimate.standard_error


@pytest.mark.parametrize(
    "wild",
    [[1e200], [1e12] * 5, [1e9, 1e6, 1e3], [10, 1e200], [3e6, -1e6, 10, 5e6], [10] * 30 + [1e9]],
)
def test_wild_first_values_are_cut_off(make, wild):
    estimate = make(relative_precision=0.01).feed(np.append(wild, 10 + noise(500_000)))
    assert estimate.warmup >= len(wild)
    assert abs(estimate.mean - 10) < 4 * estimate.standard_error < 0.4


@quiet
def test_rare_events_get_an_interval_that_covers(make):
    runs = [
        make(confidence_level=0.9).run(lambda n, rng=rng: rng.random(n) < 2e-4)
        for rng in np.random.default_rng(0).spawn(200)
    ]
    assert all(estimate.half_width > 0 for estimate in runs)
    assert sum(run.low <= 2e-4 <= run.high for run in runs) >= at_least(0.9, 200)


def test_a_later_outlier_is_named_and_not_taken_for_a_mean_near_zero(make):
    values = 10 + noise(24_000)
    values[1000 if make is not AdaptiveSession else 6000] = 1e9  # Where each looks before it stops.
    values = values[:9000] if make is AdaptiveSession else values
    assert "One batch" in make(relative_precision=0.05).feed(values).reason
    with pytest.warns(SkartWarning, match="One batch"):
        assert "outlier" in codes(make(max_observations=len(values)).feed(values))


def test_an_interval_from_a_few_events_says_so(make):
    values = np.zeros(400_000)
    values[[700, 9000, 15_000]] = 1
    with pytest.warns(SkartWarning, match="very few events"):
        assert "rare_events" in codes(make(max_observations=50_000).feed(values))


@quiet
def test_negative_correlation_covers(make):
    runs = [
        make(confidence_level=0.9).run(processes.AR1(correlation=-0.9, mean=0, rng=seed))
        for seed in range(100)
    ]
    assert sum(run.low <= 0 <= run.high for run in runs) >= at_least(0.9, 100)


@quiet
@pytest.mark.parametrize("period", [2, 3, 7])
def test_periodic_output_ends_at_its_average(make, period):
    session = make(relative_precision=0.01)
    requests(session, np.arange(3_000_000) % period)
    assert session.outcome.mean == pytest.approx((period - 1) / 2, rel=0.01)


def test_a_mean_near_zero_points_to_absolute_precision(make):
    session = make(relative_precision=0.05)
    reason = session.feed(noise(200_000)).reason
    assert "near zero" in reason
    assert "absolute_precision" in reason
    assert session.refine(absolute_precision=0.02).converged
    assert "near zero" not in make(relative_precision=1e-4).feed(1 + noise(200_000)).reason


@pytest.mark.parametrize("sign", [1, -1])
@quiet
def test_a_long_run_of_rare_events_prints_no_limit_below_zero_unless_they_are_negative(make, sign):
    session, events = make(), np.zeros(30_000)
    events[[7000, 21_000]] = sign
    session.feed(events)
    assert ("interval [-" in str(session.estimate())) == (sign < 0)
