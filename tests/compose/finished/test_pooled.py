import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import at_least, codes, noise, quiet, series

from skart_stream import (
    AdaptiveSession,
    Labatch,
    SkartError,
    SkartSession,
    SkartWarning,
    nskart,
    pooled,
)

RUNS = noise(6 * 500).reshape(6, 500)


def decaying(lengths, seed):
    rng = np.random.default_rng(seed)
    return [rng.normal(size=n) + 0.8 * np.exp(-np.arange(n) / 15) for n in lengths]


def test_independent_values_match_the_textbook_interval():
    estimate = pooled(RUNS)
    assert (estimate.warmup, estimate.n_observations, estimate.method) == (0, 3000, "pooled")
    assert (estimate.mean, estimate.standard_deviation) == pytest.approx(
        (RUNS.mean(), RUNS.std(ddof=1))
    )
    errors = [pooled(noise(3000, seed).reshape(6, 500)).standard_error for seed in range(40)]
    # Each has some 18 degrees of freedom, so three errors of the mean of 40 are 8%.
    assert np.mean(errors) == pytest.approx(3000**-0.5, rel=0.08)


@quiet
@pytest.mark.parametrize("lengths", [[300] * 16, [200, 300, 1000, 2500]])
def test_covers_though_every_run_starts_with_the_same_faint_bias(lengths):
    found = [pooled(decaying(lengths, seed), confidence_level=0.9) for seed in range(60)]
    assert sum(each.low <= 0 <= each.high for each in found) >= at_least(0.9, 60)
    assert sum("disagreement" not in codes(each) for each in found) >= at_least(0.98, 60)


def test_each_run_has_its_own_warmup():
    runs = RUNS.copy()
    runs[2, :100] += 30
    runs[4, :100] -= 30  # So the average of the runs shows nothing.
    estimate = pooled(runs)
    assert 200 <= estimate.warmup < 300
    assert estimate.converged


def test_names_the_odd_runs_and_includes_their_spread():
    runs = dict(zip("abcdef", RUNS + np.array([0, 0, 2, 0, -1, 0])[:, None], strict=True))
    with pytest.warns(SkartWarning, match="Runs 'c', 'e' differ from the rest"):
        estimate = pooled(runs)
    means = np.mean(list(runs.values()), axis=1)
    assert estimate.standard_error == pytest.approx(means.std(ddof=1) / np.sqrt(6), rel=0.02)
    assert (estimate.converged, estimate.warnings[0].data["runs"]) == (False, ("c", "e"))


@quiet
def test_two_runs_that_differ_are_both_named():
    assert pooled([RUNS[0], RUNS[1] + 1]).warnings[0].data["runs"] == (0, 1)


def test_every_form_gives_the_same_estimate(tmp_path):
    sessions = [make(discard=5) for make in [SkartSession, AdaptiveSession] * 3]
    for index, (session, run) in enumerate(zip(sessions, RUNS, strict=True)):
        session.feed(run)
        session.save(tmp_path / f"{index}.skart")
    forms = RUNS.tolist(), iter(RUNS), pd.DataFrame(RUNS.T), sessions, sorted(tmp_path.iterdir())
    expected = pooled(RUNS, discard=20)
    assert expected.warmup >= 120
    for form in forms:
        assert pooled(form, discard=20) == expected


@quiet
def test_long_sessions_agree_with_their_values():
    runs = [series("mm1_wait_80", 50_000 + 7777 * seed, seed) for seed in range(4)]
    sessions = [SkartSession() for _ in runs]
    for session, run in zip(sessions, runs, strict=True):
        session.feed(run)
    exact, found = pooled(runs), pooled(sessions)
    assert found.confidence_interval == pytest.approx(exact.confidence_interval, rel=0.002)
    assert (found.n_observations, found.standard_deviation) == (sum(map(len, runs)), None)


@quiet
def test_constant_stuck_and_unsettled_runs_are_not_converged():
    assert pooled(np.full((3, 50), 0.1)).confidence_interval == (0.1, 0.1)
    assert codes(pooled(np.arange(3.0)[:, None] + np.zeros(50))) == ["disagreement"]
    frozen = RUNS.copy()
    frozen[3, 100:] = 0
    assert pooled(frozen).warnings[0].data["run"] == 3
    assert not pooled(RUNS.cumsum(axis=1)).converged


@pytest.mark.parametrize("scale", [1e-250, 1e200])
def test_answers_scale_with_the_data(scale):
    with np.errstate(all="raise"):
        scaled = pooled(scale * RUNS)
    assert np.divide(scaled.confidence_interval, scale) == pytest.approx(
        pooled(RUNS).confidence_interval
    )


@pytest.mark.parametrize(
    ("runs", "cause"),
    [
        (RUNS[:1], "at least 2 runs"),
        (RUNS[0], "single numbers"),
        (RUNS.T, "axis=1"),
        ([RUNS[0], RUNS[1, :19]], "run 1.*Get 1 more"),
        ([RUNS[0], np.append(RUNS[1], np.nan)], "run 1.*NaN"),
        ([Labatch(100), Labatch(100)], "Labatch"),
        ("run.skart", "sequence"),
    ],
)
def test_refusals_name_the_cause(runs, cause):
    with pytest.raises(SkartError, match=cause):
        pooled(runs)


def test_a_refused_matrix_points_here_and_not_to_flattening():
    with pytest.raises(SkartError, match=r"pooled\(\)") as refusal:
        nskart(RUNS)
    assert "flat" not in str(refusal.value)


@quiet
def test_a_late_change_that_all_share_is_not_converged():
    assert not pooled(RUNS + 1.5 * (np.arange(500) >= 475)).converged


@quiet
def test_runs_that_are_too_short_are_not_called_odd():
    found = [
        pooled([series("mm1_wait_90", 300, 100 * s + i) for i in range(16)]) for s in range(30)
    ]
    assert sum("disagreement" not in codes(each) for each in found) >= at_least(0.98, 30)
    assert not any(each.converged for each in found)


@quiet
def test_a_run_that_ends_within_the_warmup_spoils_nothing():
    runs = [
        noise(n, seed) + 5 * np.exp(-np.arange(n) / 60) for seed, n in enumerate([40] + [1000] * 4)
    ]
    estimate = pooled(runs)
    assert (codes(estimate), estimate.n_observations) == (["short_run"], 4040)
    assert estimate.half_width < 0.1


@quiet
def test_a_cycle_is_named():
    assert "periodic" in codes(pooled(RUNS + 5 * np.sin(2 * np.pi * np.arange(500) / 50)))


class TestRunsThatDiffer:
    @staticmethod
    def forks(lengths, seed=0, shape=np.zeros_like):
        rng = np.random.default_rng(seed)
        return [100 + 3 * rng.normal() + rng.normal(size=n) + shape(np.arange(n)) for n in lengths]

    @pytest.mark.parametrize("lengths", [[1] * 3, [5] * 5, [1, 2, 7, 19, 400], [500] * 4])
    def test_matches_scipy_on_the_means(self, lengths):
        runs = self.forks(lengths)
        found = pooled(runs, confidence_level=0.9, runs_differ=True)
        cut = found.warmup // lengths.count(max(lengths))  # A faint warm-up spares the short runs.
        means = [run[cut:].mean() if len(run) >= 20 + cut else run.mean() for run in runs]
        expected = stats.ttest_1samp(means, 0).confidence_interval(0.9)
        assert (found.mean, *found.confidence_interval) == pytest.approx(
            (np.mean(means), *expected)
        )
        assert (found.converged, found.warnings, found.n_observations) == (True, (), sum(lengths))

    @quiet
    def test_two_runs_give_an_interval_that_is_not_converged(self):
        found = pooled([[1, 3], [6]], runs_differ=True)
        expected = stats.ttest_1samp([2, 6], 0).confidence_interval()
        assert (found.confidence_interval, found.converged) == (pytest.approx(expected), False)

    @quiet
    @pytest.mark.parametrize("length", [10, 300])
    def test_drops_the_warmup_and_any_run_that_ends_within_it(self, length):
        runs = self.forks([length] * 4 + [1], shape=lambda t: 50 * (t < length / 5))
        found = pooled(runs, runs_differ=True)
        settled = np.mean(runs[:4], axis=0)[length // 5 :].mean()
        assert found.mean == pytest.approx(settled, abs=length**-0.5)  # Twice the noise in it.
        assert (found.converged, codes(found)) == (True, ["short_run"])

    @quiet
    def test_is_not_converged_if_only_one_run_outlasts_the_warmup(self):
        runs = self.forks([2, 2, 300], shape=lambda t: 50 * (t < 60))
        assert not pooled(runs, runs_differ=True).converged

    @quiet
    @pytest.mark.parametrize(
        ("lengths", "shape"),
        [
            ([3] * 10, lambda t: 4 * t),
            ([10] * 3, lambda t: -2 * t),
            ([1, 300, 1000], lambda t: t / 50),
            ([300] * 3, lambda t: t / 30 + 50 * (t < 20)),
            ([300] * 3, lambda t: 5 * (t > 280)),
        ],
    )
    def test_runs_that_are_still_moving_are_not_converged(self, lengths, shape):
        found = pooled(self.forks(lengths, shape=shape), runs_differ=True)
        assert (found.converged, "trend" in codes(found)) == (False, True)

    @quiet
    def test_warns_of_shared_numbers_and_of_no_variation(self):
        assert "replay" in codes(pooled([RUNS[0], RUNS[1], RUNS[0] + 1, [0]], runs_differ=True))
        flat = pooled(np.full((3, 7), 0.1), runs_differ=True)
        assert (flat.confidence_interval, codes(flat)) == (pytest.approx((0.1, 0.1)), ["constant"])

    @quiet
    def test_more_runs_than_values_are_doubted_only_if_the_columns_differ_more(self):
        tall, wide = np.array(self.forks([5] * 12)), np.array(self.forks([12] * 5))
        assert codes(pooled(tall, runs_differ=True)) == []
        assert "transposed" in codes(pooled(wide.T, runs_differ=True))

    @pytest.mark.parametrize("scale", [1e-250, 1e200])
    def test_answers_scale_with_the_data(self, scale):
        with np.errstate(all="raise"):
            scaled = pooled(scale * RUNS, runs_differ=True)
        assert scaled.low / scale == pytest.approx(pooled(RUNS, runs_differ=True).low)

    def test_is_advised_only_where_it_would_help(self):
        with pytest.warns(SkartWarning, match="disagreement.*give runs_differ=True"):
            pooled(self.forks([100] * 4))
        for count in 3, 10:
            with pytest.raises(SkartError, match="give runs_differ=True"):
                pooled(np.array(self.forks([5] * count)))
        with pytest.raises(SkartError, match=r"run 0.*5 to be discarded.*Get 1 more\.$"):
            pooled(self.forks([5] * 3), discard=5, runs_differ=True)


def test_takes_a_pandas_groupby():
    frame = pd.DataFrame({"run": np.repeat(list("abcdef"), 500), "x": RUNS.ravel()})
    assert pooled(frame.groupby("run").x) == pooled(RUNS)
