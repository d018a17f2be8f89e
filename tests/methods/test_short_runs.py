"""The adaptive procedure on short runs and on cycles, and an estimate's other figures."""

import pickle

import numpy as np
import pytest
from scipy import signal, stats
from support import at_least, codes, noise, quiet, series

from skart_stream import (
    AdaptiveSession,
    InvalidArgumentError,
    NotEnoughDataError,
    SkartSession,
    SkartWarning,
    adaptive,
    classical,
    nskart,
    processes,
)
from skart_stream._methods.steps import cycles, transient
from skart_stream._summaries.ladder import Ladder

pytestmark = quiet
SHARES = np.arange(400) / 400
TRANSIENTS = {
    "none": 0 * SHARES,
    "decay": 4 * np.exp(-SHARES / 0.06),
    "step": -3.0 * (SHARES < 0.2),
    "ringing": 6 * np.exp(-SHARES / 0.07) * np.cos(60 * SHARES),
}


def correlated(count, seed, correlation=0.6):
    """Unit variance, and an autocorrelation time of (1 + correlation) / (1 - correlation)."""
    shocks = noise(count + 50, seed) * np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], shocks)[50:]


def wave(count, period):
    return 5 * np.sin(2 * np.pi * np.arange(count) / period + 1)


@pytest.mark.parametrize("shape", TRANSIENTS)
def test_covers_after_a_transient_and_is_not_much_wider_than_an_oracle(shape):
    runs = [
        adaptive(correlated(400, s) + TRANSIENTS[shape], confidence_level=0.9) for s in range(200)
    ]
    oracle = 2 * 1.645 * np.sqrt(4 / (400 if shape == "none" else 267))
    assert sum(run.low <= 0 <= run.high for run in runs) >= at_least(0.9, 200)
    assert np.median([run.high - run.low for run in runs]) < 1.5 * oracle


def test_independent_values_seldom_get_a_warmup():
    assert sum(adaptive(noise(2000, seed)).warmup == 0 for seed in range(100)) >= at_least(0.9, 100)


@pytest.mark.parametrize("correlation", [-0.4, 0.65])
def test_the_inner_product_matches_the_inverse_covariance(correlation):
    a, b = noise(9), noise(9, seed=1)
    covariance = correlation ** np.abs(np.subtract.outer(range(9), range(9))) / (1 - correlation**2)
    row = transient._CORRELATIONS.ravel().tolist().index(correlation)
    assert transient._product(a, b)[row] == pytest.approx(a @ np.linalg.solve(covariance, b))


def test_twenty_values_are_enough_and_nineteen_are_not():
    estimate = adaptive(noise(20))
    assert estimate.mean == pytest.approx(noise(20)[estimate.warmup :].mean())
    assert estimate.low < estimate.mean < estimate.high
    with pytest.raises(NotEnoughDataError, match="Get 1 more"):
        adaptive(noise(19))


def test_a_run_that_is_too_short_says_how_long_would_do():
    runs = [adaptive(correlated(600, seed, 0.97)) for seed in range(50)]
    advice = [run.warnings[0] for run in runs if run.status == "insufficient_data"]
    figures = [each.data["needed"] for each in advice if "may be enough" in each.message]
    assert len(figures) >= 10
    # Thirty autocorrelation times in all, give or take a factor of two.
    assert 990 < 600 + np.median(figures) < 3960


@pytest.mark.parametrize("length", [300, 3000, 30_000])
@pytest.mark.parametrize("slope", [0, 1])
def test_a_run_that_never_settles_is_promised_no_length(length, slope):
    walks = (noise(length, seed).cumsum() + slope * np.arange(length) for seed in range(20))
    advice = [first for each in walks for first in adaptive(each).warnings[:1]]
    unknown = [each for each in advice if "length needed is unknown" in each.message]
    assert len(unknown) >= at_least(0.95, 20)
    assert {each.data["needed"] for each in unknown} == {length}


def test_a_change_near_the_end_is_not_converged():
    runs = [adaptive(noise(1000, seed) + 3 * (np.arange(1000) >= 970)) for seed in range(20)]
    assert not any(run.converged for run in runs)


def test_a_random_walk_is_not_converged():
    runs = [adaptive(noise(500, seed).cumsum()) for seed in range(100)]
    assert sum(not run.converged for run in runs) >= at_least(0.98, 100)


@pytest.mark.parametrize("period", [None, 12.5])
@pytest.mark.parametrize(("scale", "offset"), [(1e-250, 0), (1e200, 0), (-1, 0), (1, 1e9)])
def test_answers_follow_the_scale_and_offset(scale, offset, period):
    values = correlated(400, 0) + TRANSIENTS["decay"]
    plain = adaptive(values, period=period)
    with np.errstate(all="raise"):
        moved = adaptive(scale * values + offset, period=period)
    limits = np.sort((np.array(moved.confidence_interval) - offset) / scale)
    assert (moved.warmup, *limits) == pytest.approx((plain.warmup, plain.low, plain.high), abs=1e-5)
    assert moved.effective_size == pytest.approx(plain.effective_size, rel=1e-4)


@pytest.mark.parametrize("count", [20, 300, 3000])
def test_wild_starts_and_constants(count):
    estimate = adaptive(np.append([1e200, 1e9], 10 + noise(count)))
    assert abs(estimate.mean - 10) < 4 * estimate.standard_error < 3
    flat = adaptive(np.full(count, 0.1))
    assert (flat.status, flat.low, flat.high, flat.effective_size) == ("constant", 0.1, 0.1, None)


class TestPeriod:
    @pytest.mark.parametrize("period", [24, 7.3, 130.6])
    def test_covers_and_is_near_the_true_width(self, period):
        runs = [
            adaptive(
                correlated(1500, seed) + wave(1500, period), confidence_level=0.9, period=period
            )
            for seed in range(100)
        ]
        assert sum(run.low <= 0 <= run.high for run in runs) >= at_least(0.9, 100)
        assert np.median([run.high - run.low for run in runs]) < 1.5 * 3.29 * np.sqrt(4 / 1500)
        assert not any("periodic" in codes(run) for run in runs)

    @pytest.mark.parametrize(("count", "decay"), [(4, 0.1), (5, 1), (7, 1), (7, 2), (12, 1)])
    def test_few_cycles_after_a_start_up_seldom_miss_in_silence(self, count, decay):
        shape = wave(200 * count, 200) - 4 * np.exp(-np.arange(200 * count) / 200 / decay)
        runs = [
            adaptive(correlated(len(shape), seed) + shape, confidence_level=0.9, period=200)
            for seed in range(40)
        ]
        assert sum(x.low <= 0 <= x.high or not x.converged for x in runs) >= at_least(0.9, 40)
        assert decay > 0.1 or np.median([x.warmup for x in runs]) == 200

    def test_whole_cycles_match_a_plain_average(self):
        values = noise(1000) + wave(1000, 24)
        averages, span = cycles.cycle_averages(Ladder.over(values), 24)
        assert (span, *averages) == pytest.approx((24, *values[16:].reshape(-1, 24).mean(axis=1)))
        estimate = adaptive(values, period=24, discard=7)
        assert estimate.mean == pytest.approx(
            values[estimate.warmup : estimate.n_observations].mean()
        )
        assert (estimate.n_observations - estimate.warmup) % 24 == 0

    def test_a_cycle_whose_size_wanders_is_still_averaged_out(self):
        size = 10 * np.repeat(1 + 0.3 * noise(20, seed=1), 100)
        values = noise(2000) + size * np.sin(2 * np.pi * np.arange(2000) / 100)
        assert adaptive(values, period=100).standard_error < 2 / np.sqrt(2000)

    @pytest.mark.parametrize(("count", "period"), [(300, 12), (2000, 77.7), (200_000, 9000.5)])
    def test_is_found_and_named(self, count, period):
        with pytest.warns(SkartWarning, match="period="):
            estimate = adaptive(correlated(count, 0) + wave(count, period))
        (found,) = (each for each in estimate.warnings if each.code == "periodic")
        assert found.data["period"] == pytest.approx(period, rel=0.01)

    def test_is_found_on_a_ladder(self):
        session = AdaptiveSession(min_observations=10**8)
        session.feed(noise(10**6) + wave(10**6, 33.3))
        assert session.estimate().warnings[-1].data["period"] == pytest.approx(33.3, rel=0.01)

    @pytest.mark.parametrize("name", ["mm1_wait_80", "ar1", "markov_skewed"])
    def test_is_not_found_where_there_is_none(self, name):
        assert sum("periodic" in codes(adaptive(series(name, 2000, s))) for s in range(100)) <= 2

    def test_the_last_part_of_a_cycle_counts_and_the_first_is_reported(self):
        values = 10 + noise(499) + wave(499, 100)
        assert adaptive(values, period=100).remainder == 99
        values[-90:] = 0
        assert adaptive(values, period=100).status == "stuck"

    @pytest.mark.parametrize(("given", "wrong"), [(23, True), (12, True), (48, False), (24, False)])
    def test_a_wrong_period_is_named(self, given, wrong):
        assert ("periodic" in codes(adaptive(noise(500) + wave(500, 24), period=given))) == wrong

    def test_bad_periods(self):
        with pytest.raises(InvalidArgumentError, match="2 or more"):
            adaptive(noise(100), period=0.04)
        with pytest.raises(NotEnoughDataError, match="4 cycles of 30"):
            adaptive(noise(100), period=30)


class TestSessionWithPeriod:
    @pytest.mark.parametrize("period", [24, 1440.5])
    def test_covers_and_stops_near_the_ideal_length(self, period):
        goal = {"confidence_level": 0.9, "absolute_precision": 1.645 * np.sqrt(4 / 15_000)}
        cycle = wave(60_000, period)
        runs = [
            AdaptiveSession(period=period, **goal).run(correlated(60_000, seed) + cycle)
            for seed in range(20)
        ]
        assert sum(run.low <= 0 <= run.high for run in runs) >= at_least(0.9, 20)
        assert np.median([run.n_observations for run in runs]) < 2 * 15_000
        assert {(run.period, run.warnings) for run in runs} == {(period, ())}

    @pytest.mark.parametrize("period", [7.3, 24, 41.6, 63.9, 288])
    def test_cells_wider_than_the_cycle_give_the_exact_ladder_s_answer(self, period):
        values = noise(500_001) + 10 * wave(500_001, period)
        exact = cycles.cycle_averages(Ladder.over(values), period)[0]
        found = cycles.cycle_averages(Ladder.empty(4096).extended(values), period)[0]
        assert (found - exact).std() < 0.25 * exact.std()
        assert abs(found.mean() - exact.mean()) < 0.2 / np.sqrt(len(values))

    def test_an_early_estimate_is_that_of_the_finished_run(self):
        values, session = noise(1000) + wave(1000, 30), AdaptiveSession(period=30)
        session.feed(values[:100])
        with pytest.raises(NotEnoughDataError, match="20 more"):
            session.estimate()
        session.feed(values[100:])
        assert session.estimate() == adaptive(values, period=30)
        assert pickle.loads(pickle.dumps(session)).period == 30

    @pytest.mark.parametrize("step", [0, 1])
    def test_a_later_change_contradicts_it_and_a_part_of_a_cycle_does_not(self, step):
        values = noise(120_000) + 10 * wave(120_000, 3000) + step * (np.arange(120_000) > 80_000)
        session = AdaptiveSession(period=3000)
        session.feed(values)
        assert ("contradicted" in codes(session.outcome)) == bool(step)

    def test_a_cycle_with_no_noise_is_constant(self):
        estimate = AdaptiveSession(period=24).run(np.tile(np.arange(24.0), 5000))
        assert (estimate.status, estimate.mean) == ("constant", 11.5)

    def test_bad_periods_and_budgets(self):
        with pytest.raises(InvalidArgumentError, match="2 or more"):
            AdaptiveSession(period=1)
        with pytest.raises(InvalidArgumentError, match="400"):
            AdaptiveSession(period=100, max_observations=399)
        short = AdaptiveSession(period=100, max_observations=650).run(noise(999) + wave(999, 100))
        assert (short.status, short.n_observations, short.remainder) == (
            "budget_exhausted",
            650,
            50,
        )


class TestFirstReview:
    def test_stops_early_and_covers(self):
        runs = [
            AdaptiveSession(first_review=200, confidence_level=0.9).run(
                processes.AR1(correlation=0.9, mean=0, initial_value=10, rng=seed)
            )
            for seed in range(60)
        ]
        assert sum(run.low <= 0 <= run.high for run in runs) >= at_least(0.9, 60)
        assert np.median([run.n_observations for run in runs]) < 3000

    def test_is_saved_only_when_it_is_not_the_default(self):
        assert AdaptiveSession(first_review=6400).to_bytes() == AdaptiveSession().to_bytes()
        assert pickle.loads(pickle.dumps(AdaptiveSession(first_review=100))).outcome.total == 100

    def test_has_a_floor(self):
        with pytest.raises(InvalidArgumentError, match=r"first_review.*100 or more"):
            AdaptiveSession(first_review=99)

    def test_constant_output_is_not_delivered_early(self):
        assert "no variation" in AdaptiveSession(first_review=100).feed(np.ones(5000)).reason


@pytest.mark.parametrize("estimator", [nskart, adaptive, classical.batch_means])
def test_effective_size_and_autocorrelation_time_match_theory(estimator):
    runs = [(x, estimator(x)) for x in (correlated(50_000, seed) for seed in range(30))]
    values, one = runs[0]
    assert one.standard_deviation == pytest.approx(
        stats.tstd(values[one.warmup : one.n_observations])
    )
    assert one.effective_size * one.autocorrelation_time == pytest.approx(50_000 - one.warmup)
    assert one.value == one.mean
    # With 20 batches, each has 19 degrees of freedom: three errors of the mean of 30 are 18%.
    assert np.mean([run.autocorrelation_time for _, run in runs]) == pytest.approx(4, rel=0.18)


def test_a_session_that_has_not_kept_its_values_has_no_effective_size():
    record = SkartSession(min_observations=10_000).feed(noise(50_000)).to_dict()
    assert [record[key] for key in ("standard_deviation", "effective_size")] == [None, None]


def test_nskart_tells_its_warmup_from_its_remainder():
    estimate = nskart(noise(2000))
    assert (estimate.warmup, estimate.remainder) == (976, 976)
    assert "warm-up 0 (+ 976 left over)" in str(estimate)


def test_too_few_for_nskart_points_to_summarize():
    with pytest.raises(NotEnoughDataError, match=r"summarize\(\)"):
        nskart(noise(500))
    assert "summarize()" in nskart(series("ar1", 2000)).warnings[0].message
