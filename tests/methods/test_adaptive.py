import numpy as np
import pytest
from scipy import stats
from support import at_least, codes, noise, quiet, series

from skart_stream import AdaptiveSession, SkartWarning, adaptive, processes
from skart_stream._methods.steps import assessment
from skart_stream._summaries.ladder import Ladder


def ripple(rng, correlation=0.999, deviation=0.15):
    own = (1 - correlation**2) ** -0.5
    slow = processes.AR1(
        correlation=correlation, mean=0, initial_value=own * rng.normal(), rng=rng.spawn(1)[0]
    )
    return lambda n: rng.normal(10, 1, n) + deviation / own * slow(n)


@pytest.mark.parametrize("seed", range(5))
def test_initial_sequence_matches_geyers_definition(seed):
    y = series("mm1_wait_50", 512, seed) - series("mm1_wait_50", 512, seed).mean()
    gamma = [y[: 512 - lag] @ y[lag:] / 512 for lag in range(256)]
    pairs = [gamma[0] + gamma[1]]
    while (pair := gamma[2 * len(pairs)] + gamma[2 * len(pairs) + 1]) > 0:
        pairs.append(min(pair, pairs[-1]))
    lags = 2 * (2 * len(pairs) - 1) + 1
    expected = (2 * sum(pairs) - gamma[0]) / (512 - lags), 512 / lags
    assert assessment.initial_sequence(y) == pytest.approx(expected)


@pytest.mark.parametrize("wave", [0, 0.05])
def test_scales_match_a_direct_computation(wave):
    values = noise(102_400) + wave * np.sin(np.arange(102_400) * 2 * np.pi / 40_000)
    # A cycle of four batches ends Geyer's sequence at once, which leaves the wave to the scales.
    values += 3 * wave * np.tile(np.repeat([1, 0, -1, 0], 200), 128)
    means = {k: values.reshape(k, -1).mean(axis=1) - values.mean() for k in 2 ** np.arange(3, 10)}
    variance = finest = assessment.initial_sequence(means[512])[0]
    for k in 256, 128, 64, 32, 16, 8:
        plain = means[k].var(ddof=1) / k
        if plain > variance * stats.chi2.ppf(stats.norm.cdf(2.2), k - 1) / (k - 1):
            variance = max(plain, assessment.initial_sequence(means[max(k, 32)])[0])
    assert (variance > finest) == (wave > 0)
    found = assessment.measure(Ladder.over(values), 0)
    assert found.standard_error == pytest.approx(variance**0.5)
    assert found.effective_size == pytest.approx(means[512].var() / variance)
    assert found.skewness == pytest.approx(stats.skew(means[512], bias=False))
    slope = stats.linregress(range(8), means[8]).slope
    assert found.slope_score == pytest.approx(slope / (8 * variance / 42) ** 0.5)


def test_mser_matches_its_definition():
    y = noise(64) + 6 * np.exp(-np.arange(64) / 6)
    assert 0 < assessment._mser(y) == np.argmin([y[d:].var() / (64 - d) for d in range(33)])


@pytest.mark.parametrize("name", ["ar1", "markov_symmetric", "mm1_wait_80"])
def test_standard_error_matches_theory(name):
    runs = [adaptive(series(name, 400_000, seed)) for seed in range(10)]
    gamma = np.mean([run.standard_error**2 * (run.n_observations - run.warmup) for run in runs])
    # Each has some 70 degrees of freedom, so three errors of the mean of ten are 16%.
    assert gamma == pytest.approx(processes.create(name).asymptotic_variance, rel=0.16)


@pytest.mark.parametrize(
    ("model", "best"),
    [(lambda rng: processes.create("slow_decay", rng=rng), 40_000), (ripple, 311_000)],
)
def test_is_not_fooled_by_a_slow_decay_or_ripple(model, best):
    runs = [
        AdaptiveSession(confidence_level=0.9, relative_precision=0.002).run(model(rng))
        for rng in np.random.default_rng(0).spawn(80)
    ]
    assert sum(run.low <= 10 <= run.high for run in runs) >= at_least(0.9, 80)
    assert np.mean([run.n_observations for run in runs]) < 3 * best


def test_a_faint_slow_ripple_is_found_on_a_coarse_scale():
    values = noise(102_400) + 0.02 * np.sin(np.arange(102_400) * 2 * np.pi / 40_000)
    values += 0.01 * np.repeat(noise(8, seed=1), 12_800)
    with pytest.warns(SkartWarning, match="drifts"):
        assert adaptive(values).standard_error > 2 * 102_400**-0.5


@quiet
@pytest.mark.parametrize("load", [1, 1.05])
def test_no_steady_state_ends_with_the_drift_named(load):
    for seed in range(8):
        estimate = AdaptiveSession(max_observations=500_000).run(
            processes.MM1Wait(load=load, rng=seed)
        )
        assert (estimate.status, estimate.method) == ("budget_exhausted", "adaptive")
        assert "drifts" in estimate.warnings[codes(estimate).index("trend")].message


def test_the_long_arm_takes_only_the_room_that_the_precision_leaves():
    values = series("mm1_wait_80", 1_500_000)
    free = AdaptiveSession().feed(values)
    assert free.high - free.mean > 1.1 * (free.mean - free.low)
    assert AdaptiveSession().feed(-values).confidence_interval == (-free.high, -free.low)
    room = 0.95 * free.half_width
    limited = AdaptiveSession(absolute_precision=room).feed(values)
    assert (limited.n_observations, limited.mean) == (free.n_observations, free.mean)
    assert limited.half_width == pytest.approx(room, rel=0.002)


@quiet
def test_an_event_in_mid_run_is_not_taken_for_a_warmup():
    values = 10 + noise(40_000)
    values[9000] = 1e6
    estimate = adaptive(values)
    assert (estimate.warmup < 9000, "outlier" in codes(estimate)) == (True, True)


@quiet
def test_a_short_piece_of_a_decay_is_not_halved_until_it_passes():
    assert not any(adaptive(series("slow_decay", 1280, seed)).converged for seed in range(30))


def test_independent_values_stop_at_9600():
    session = AdaptiveSession()
    assert session.feed(noise(50_000)).n_observations == 9600
    assert [review.n_observations for review in session.history] == [6400, 9600]


def test_a_dry_source_gives_the_fixed_sample_estimate():
    values = series("slow_decay", 8000)
    with pytest.warns(SkartWarning, match="drifts"):
        dry, fixed = AdaptiveSession().run(values), adaptive(values)
    assert dry.confidence_interval == fixed.confidence_interval
    assert codes(dry) == codes(fixed) == ["insufficient_data", "trend"]


@pytest.mark.parametrize("length", [1280, 20_000])
def test_constant_series(length):
    with pytest.warns(SkartWarning, match="no variation"):
        assert adaptive(np.full(length, 0.1)).status == "constant"


def test_estimate_is_not_fooled_by_a_slow_decay():
    session = AdaptiveSession(relative_precision=1e-6)
    session.feed(series("slow_decay", 100_000))
    estimate = session.estimate()
    assert abs(estimate.mean - 10) < 3 * estimate.standard_error < 0.02
