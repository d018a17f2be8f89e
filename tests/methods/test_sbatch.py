import numpy as np
import plain
import pytest
from support import at_least, noise, quiet, requests, series

from skart_stream import InvalidArgumentError, SBatchSession, processes


def test_batch_size_grows_by_root_two_while_the_randomness_test_fails():
    totals = requests(SBatchSession(), np.arange(70_000))
    assert totals == [1024 * size for size in (16, 22, 31, 43, 60, 84)]


@quiet
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "precision"),
    [("mm1_wait_90", None), ("mm1_wait_80", 0.05), ("ar1", 0.01), ("markov_very_skewed", 0.005)],
)
def test_matches_plain_sbatch(name, precision, seed):
    values = series(name, 1_500_000, seed)
    session = SBatchSession(confidence_level=0.9, relative_precision=precision, resolution=None)
    plain.assert_agrees(session.feed(values), plain.sbatch(values, 0.9, precision or np.inf))


@quiet
def test_correlation_test_grows_the_batches_by_a_tenth():
    # The first sample is independent but skewed. The normality test then reaches into a later part
    # whose level swings slowly, and by the time it lets go, the batches are strongly correlated.
    values = np.random.default_rng(0).gamma(0.05, size=3_000_000)
    values[16_384:] += 0.4 * np.sin(np.arange(len(values) - 16_384) / 1500)
    session = SBatchSession(resolution=None)
    estimate = session.feed(values)
    sizes = [review.batch_size for review in session.history if review.phase == "correlation"]
    assert len(sizes) > 1
    assert sizes[1:] == [int(1.1 * size) for size in sizes[:-1]]
    plain.assert_agrees(estimate, plain.sbatch(values, 0.95))


def test_history_goes_through_the_four_steps_in_order():
    session = SBatchSession(relative_precision=0.05)
    session.feed(series("mm1_wait_80", 1_500_000))
    phases = list(dict.fromkeys(review.phase for review in session.history))
    assert phases == ["randomness", "normality", "correlation", "precision"]


def test_covers_as_often_as_published():
    # Table 4.7 gives 91.5% and 29,831 observations.
    runs = [
        SBatchSession(confidence_level=0.9).run(processes.create("ar1", rng=seed))
        for seed in range(200)
    ]
    covered = sum(run.low <= 100 <= run.high for run in runs)
    assert at_least(0.915, 200) <= covered <= 200 - at_least(0.085, 200)
    assert np.mean([run.n_observations for run in runs]) == pytest.approx(29_831, rel=0.25)


def test_a_spacer_narrower_than_a_cell_does_no_harm():
    session = SBatchSession(absolute_precision=0.001, resolution=32768)
    session.feed(np.full(16, 1e6))
    estimate = session.run(np.random.default_rng(0).standard_normal)
    assert estimate.warmup < estimate.n_observations / 2**16
    assert abs(estimate.mean) < 4 * estimate.standard_error


def test_a_mean_near_zero_does_not_ask_for_the_moon():
    assert SBatchSession(relative_precision=0.01).feed(noise(16_384)).total <= 4 * 16_384


def test_skarts_resolution_is_too_coarse():
    with pytest.raises(InvalidArgumentError, match="at least 32768"):
        SBatchSession(resolution=4096)
