"""Fixed and sequential replications, replication and deletion, and Welch's plot."""

import math
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from support import at_least, codes, noise, pieces, quiet, requests, series

from skart_stream import (
    InvalidArgumentError,
    InvalidObservationError,
    NeedMore,
    NotEnoughDataError,
    SkartWarning,
    plot,
)
from skart_stream.classical import SequentialReplications, replication_deletion, replications, welch

RESULTS = 10 + 2 * noise(2000)
RUNS = 5 * np.exp(-np.arange(1000) / 30) + noise((10, 1000))


def scipy_limits(results):
    return pytest.approx(tuple(stats.ttest_1samp(results, 0).confidence_interval()), rel=1e-10)


def first_stop(results, relative_precision=0, absolute_precision=0):
    counts = np.arange(10, len(results))
    for count, t in zip(counts, stats.t.ppf(0.975, counts - 1), strict=True):
        seen = results[:count]
        share = relative_precision / (1 + relative_precision)
        target = max(share * abs(seen.mean()), absolute_precision)
        if t * seen.std(ddof=1) / math.sqrt(count) <= target:
            return count
    raise AssertionError("The results ran out.")


def test_replications_match_scipy():
    assert replications(RESULTS[:7]).confidence_interval == scipy_limits(RESULTS[:7])


def test_one_result_is_one_too_few():
    with pytest.raises(NotEnoughDataError) as caught:
        replications([1.0])
    assert caught.value.needed == 1


@pytest.mark.parametrize(
    ("code", "results"),
    [
        ("constant", [0.1] * 10),
        ("dependent", series("mm1_wait_80", 2000)),
        ("rare_events", np.arange(100) % 40 == 0),
        ("skewed", [50, *noise(100), 60]),
    ],
)
def test_misleading_results_are_named(code, results):
    with pytest.warns(SkartWarning):
        assert codes(replications(results)) == [code]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "goal",
    [
        {"absolute_precision": 0.3},
        {"relative_precision": 0.03},
        {"relative_precision": 0.02, "absolute_precision": 0.4},
    ],
)
def test_the_rule_stops_at_the_first_count_that_meets_the_goal(goal, seed):
    results = -5 * np.random.default_rng(seed).gamma(8, 1 / 4, size=1000)
    rule, stop = SequentialReplications(**goal), first_stop(results, **goal)
    totals = requests(rule, results)
    assert rule.n_observations == rule.outcome.n_observations == stop
    assert rule.outcome.confidence_interval == scipy_limits(results[:stop])
    assert len(totals) < stop / 4


def test_chunks_replays_and_checkpoints_change_no_bit():
    whole, cut, single = (SequentialReplications(relative_precision=0.02) for _ in range(3))
    whole.feed(RESULTS)
    for start, chunk in pieces(RESULTS, [3, 3, 11, 200, 390]):
        cut.feed(chunk, start=start)
        cut = pickle.loads(pickle.dumps(cut))
        cut.feed(chunk, start=start)
    next(value for value in RESULTS if single.add(value))
    assert whole.outcome == cut.outcome == single.outcome
    assert whole.estimate() == cut.estimate()
    assert whole.estimate().n_observations == len(RESULTS)


@pytest.mark.parametrize(("scale", "offset"), [(1e-250, 0), (1e200, 0), (1, 1e9)])
def test_the_rule_follows_the_units(scale, offset):
    rule = SequentialReplications(absolute_precision=0.3 * scale, relative_precision=1e-12)
    stop = first_stop(RESULTS, absolute_precision=0.3)
    assert rule.feed(RESULTS * scale + offset).n_observations == stop


def test_a_refused_chunk_changes_nothing():
    rule = SequentialReplications()
    with pytest.raises(InvalidObservationError):
        rule.feed([1.0, math.inf])
    assert rule.n_observations == 0


def test_results_that_are_all_alike_do_not_meet_a_precision():
    rule = SequentialReplications(absolute_precision=0.1)
    assert isinstance(rule.feed(np.zeros(99)), NeedMore)
    with pytest.warns(SkartWarning, match="constant"):
        assert rule.feed([0]).status == "constant"


def test_a_budget_ends_the_chase_of_a_share_of_zero():
    rule = SequentialReplications(relative_precision=0.1, max_observations=500)
    with pytest.warns(SkartWarning, match="absolute_precision"):
        estimate = rule.run(np.tile([1, -1], 1000))
    assert (estimate.status, rule.n_observations) == ("budget_exhausted", 500)


def test_refine_gives_the_outcome_of_that_goal_from_the_start():
    results = 10 + noise(2000)
    rule = SequentialReplications(relative_precision=0.05)
    first = rule.feed(results)
    tighter = SequentialReplications(relative_precision=0.01).feed(results)
    assert rule.refine(relative_precision=0.01) == tighter != first


def test_a_source_that_runs_dry():
    with pytest.warns(SkartWarning, match="ran dry"):
        estimate = SequentialReplications(absolute_precision=0.01).run(RESULTS[:20])
    assert estimate.confidence_interval == scipy_limits(RESULTS[:20])


@quiet
def test_coverage_of_the_rule():
    trials, covered = 300, 0
    for results in noise((trials, 300)):
        rule = SequentialReplications(confidence_level=0.9, absolute_precision=0.2)
        estimate = rule.feed(results)
        covered += estimate.low <= 0 <= estimate.high
    assert covered >= at_least(0.9, trials)


def test_deletion_matches_scipy_on_runs_of_any_length():
    runs = [run[: 990 + i] for i, run in enumerate(RUNS)]
    estimate = replication_deletion(runs, discard=200)
    assert estimate.confidence_interval == scipy_limits([run[200:].mean() for run in runs])
    assert (estimate.warmup, estimate.n_observations, estimate.batch_count) == (2000, 9945, 10)


def test_deletion_notices_a_warm_up_left_in():
    with pytest.warns(SkartWarning, match="trend.*above"):
        replication_deletion(RUNS, discard=10)


def test_deletion_notices_runs_given_as_columns():
    with pytest.warns(SkartWarning, match="one row for each replication"):
        replication_deletion(RUNS.T, discard=0)


@pytest.mark.parametrize("table", [noise((3, 1000)).T, np.ones((1000, 3))], ids=["noise", "flat"])
def test_a_table_that_looks_transposed_is_answered_with_a_warning_on_the_result(table):
    with pytest.warns(SkartWarning, match="transposed") as caught:
        estimate = replication_deletion(table, discard=0)
    assert len(caught) == 1
    assert (codes(estimate)[-1], estimate.mean) == ("transposed", pytest.approx(table.mean()))
    assert estimate.warnings[-1].data == {"runs": 1000, "length": 3}
    with pytest.warns(SkartWarning, match="transposed"):
        assert len(welch(table)) == 3
    with pytest.raises(NotEnoughDataError, match="pass the transpose"):
        replication_deletion(table, discard=100)


@pytest.mark.parametrize("shape", [(3, 1000), (500, 5), (1000, 1)])
def test_many_short_runs_are_not_taken_for_a_transposed_table(shape):
    assert replication_deletion(noise(shape), discard=0).warnings == ()


def test_bad_runs_are_explained():
    with pytest.raises(InvalidObservationError, match="flat sequence"):
        replication_deletion(RESULTS, discard=0)
    with pytest.raises(InvalidObservationError, match=r"replication 1.*position 2"):
        replication_deletion([[1, 2, 3], [1, 2, None]], discard=0)
    with pytest.raises(NotEnoughDataError, match="in each replication") as caught:
        replication_deletion(RUNS, discard=1004)
    assert caught.value.needed == 5


@pytest.mark.parametrize("window", [0, 1, 50, 499])
def test_welch_matches_a_loop(window):
    means = RUNS.mean(axis=0)
    expected = [
        means[j - min(j, window) : j + min(j, window) + 1].mean() for j in range(1000 - window)
    ]
    assert_allclose(welch(RUNS, window=window), expected, atol=1e-12)
    assert_allclose(welch(RUNS + 1e9, window=window) - 1e9, expected, atol=1e-6)


def test_welchs_plot_draws_the_averages_and_the_level():
    ax = plot.welch(RUNS, discard=200, ax=Figure().subplots())
    rough, smooth, level = (line.get_ydata() for line in ax.lines)
    assert_allclose(rough, RUNS.mean(axis=0))
    assert_allclose(smooth, welch(RUNS, window=50))
    assert_allclose(level, RUNS[:, 200:].mean())
    with pytest.raises(InvalidArgumentError, match="discard"):
        plot.welch(RUNS, discard=1000)


@pytest.mark.parametrize("runs", [[[1.0]], np.zeros((2, 50)), noise((2, 9001))])
def test_welchs_plot_renders_any_runs(runs):
    ax = plot.welch(runs, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
