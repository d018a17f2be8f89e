import numpy as np
import plain
import pytest
from support import at_least, codes, noise, quiet, requests, series

from skart_stream import SkartSession, SkartWarning, processes

SCHEDULE = [1280, 2304, 3111, 4670, 6728, 9084, 11594, 15350, 19908, 25398, 32777, 42120, 54020]
SCHEDULE += [69090]


def test_matches_published_schedule_while_the_test_fails():
    assert requests(SkartSession(resolution=None), np.arange(60_000)) == SCHEDULE


def test_ladder_rounds_requests_up_to_a_cell_edge():
    rounded = [*SCHEDULE[:9], 25400, 32784, 42120, 54024, 69104]
    assert requests(SkartSession(), np.arange(60_000)) == rounded


@quiet
def test_matches_published_batching_after_a_pass_at_69090():
    # The levels are skewed, so the longest spacer is 3, and three batches of 210 are the first to
    # cover the steep start. Each level lasts four such batches, and is uncorrelated with the next.
    values = np.resize(np.repeat([1.0, 0, 0, 0, 1, 1, 0, 0, 0], 4 * 210), 69_090)
    values[:630] = np.linspace(2e6, 1e6, 630)
    session = SkartSession(resolution=None)
    estimate = session.feed(values)
    assert session.history[-2].n_observations == 69_090
    assert (estimate.warmup, estimate.batch_count, estimate.batch_size) == (630, 323, 211)


def test_batch_count_stops_shrinking_at_256():
    session = SkartSession()
    session.feed(np.arange(2_000_000))
    counts = [review.batch_count for review in session.history]
    assert counts[13:] == [329, 297] + [268] * (len(counts) - 15)
    assert len(counts) > 20


def test_very_skewed_output_starts_from_batches_of_16():
    values = np.exp(2 * noise(1280))
    assert plain.skew(values[256:]) > 4
    assert SkartSession().feed(values).total == 16 * 1280


@quiet
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "precision"),
    [
        ("mm1_wait_90", None),
        ("mm1_wait_80", 0.05),
        ("mm1_wait_10", 0.05),
        ("ar1", 0.01),
        ("artop", 0.15),
        ("markov_skewed", 0.01),
        ("slow_decay", None),
    ],
)
def test_matches_plain_skart(name, precision, seed):
    values = series(name, 1_500_000, seed)
    session = SkartSession(confidence_level=0.9, relative_precision=precision, resolution=None)
    plain.assert_agrees(session.feed(values), plain.skart(values, 0.9, precision or np.inf))


def test_ladder_is_exact_up_to_twice_its_resolution():
    values = 10 + noise(8192)
    exact = SkartSession(relative_precision=0.003, resolution=None).feed(values)
    assert exact.n_observations > 4096
    assert SkartSession(relative_precision=0.003).feed(values) == exact


def test_upper_arm_is_longer_under_positive_skew():
    estimate = SkartSession().feed(np.random.default_rng(0).exponential(size=20_000))
    assert estimate.half_width == pytest.approx(estimate.high - estimate.mean)
    assert estimate.high - estimate.mean > estimate.mean - estimate.low


def test_covers_as_often_as_published():
    # Table 4.4 gives 89.1% and 21,006 observations.
    covered, sizes = 0, []
    for seed in range(200):
        process = processes.create("mm1_wait_80", rng=seed)
        session = SkartSession(confidence_level=0.9, relative_precision=0.15)
        low, high = session.run(process).confidence_interval
        covered += low <= process.mean <= high
        sizes.append(session.n_observations)
    assert at_least(0.891, 200) <= covered <= 200 - at_least(0.109, 200)
    assert np.mean(sizes) == pytest.approx(21_006, rel=0.25)


def test_history_records_each_test_and_each_interval():
    session = SkartSession(relative_precision=0.05)
    estimate = session.feed(series("mm1_wait_80", 1_500_000))
    tests = [review for review in session.history if review.phase == "randomness"]
    looks = session.history[len(tests) :]
    assert [review.p_value >= 0.2 for review in tests] == [False] * (len(tests) - 1) + [True]
    assert [review.passed for review in looks] == [False] * (len(looks) - 1) + [True]
    assert all(review.half_width > 0.05 * review.mean for review in looks[:-1])
    assert (looks[-1].low, looks[-1].high) == estimate.confidence_interval


def test_min_observations_skips_the_earlier_tests():
    session = SkartSession(min_observations=10_000, resolution=None)
    session.feed(noise(12_000))
    assert session.history[0].n_observations == 11594


@quiet
def test_trend_warning_catches_a_slow_decay():
    runs = [SkartSession().run(processes.create("slow_decay", rng=seed)) for seed in range(100)]
    assert sum("trend" in codes(estimate) for estimate in runs) >= 85


@quiet
@pytest.mark.parametrize("name", ["mm1_wait_30", "ar1", "markov_symmetric"])
def test_trend_warning_is_rare_on_a_steady_process(name):
    runs = [SkartSession().run(processes.create(name, rng=seed)) for seed in range(100)]
    assert sum("trend" in codes(estimate) for estimate in runs) <= 3


def test_trend_warning_is_issued_once_and_blames_the_caller():
    session = SkartSession()
    with pytest.warns(SkartWarning, match="falls through the run") as issued:
        estimate = session.feed(series("slow_decay", 20_000))
    assert [each.filename for each in issued] == [__file__]
    assert estimate.converged
    assert session.feed([1.0]) == estimate


@quiet
def test_a_queue_with_no_steady_state_seldom_gets_a_clean_interval():
    runs = [
        SkartSession(max_observations=10**6).run(processes.MM1Wait(load=1, rng=seed))
        for seed in range(60)
    ]
    assert sum(bool(estimate.warnings) for estimate in runs) >= at_least(0.97, 60)
    assert any("correlated" in codes(estimate) for estimate in runs)
