"""Each check gives its warning exactly at its limit, as scipy.stats finds that limit."""

import math

import attrs
import numpy as np
import pytest
from scipy import stats
from support import at_least, codes, noise, quiet

from skart_stream import AdaptiveSession, Labatch, PooledSession, adaptive, nskart, pooled
from skart_stream._methods.adaptive import reviewed_once
from skart_stream._methods.chains import _odd_runs
from skart_stream._methods.pooling.agreement import RunTable
from skart_stream._methods.pooling.means import Run, pool
from skart_stream._methods.steps.assessment import Assessment, Stretch, _mser, measure
from skart_stream._methods.steps.checks import _trend, mean_contradiction
from skart_stream._methods.steps.cycles import _with_error_of, cycle_averages, periodic
from skart_stream._summaries.ladder import Ladder

pytestmark = quiet


def tipping_point(is_over, high=100.0):
    low = 0.0
    for _ in range(36):
        middle = (low + high) / 2
        low, high = (low, middle) if is_over(middle) else (middle, high)
    return high


def waves(count, runs):
    """Batch means that average zero along each run and across the runs, with a variance of one."""
    turns = np.arange(count)[:, None] / count + np.arange(runs) / runs
    values = np.cos(2 * np.pi * turns)
    return values / values.std(axis=0, ddof=1)


@pytest.mark.parametrize(("count", "runs"), [(4, 6), (15, 7), (6, 8), (9, 32)])
def test_one_chain_is_odd_beyond_student_s_limit(count, runs):
    means, first = waves(count, runs), np.arange(runs) == 0
    limit = 1.25 * stats.t.isf(0.001 / runs / 2, (count - 1) * (runs - 1))
    if runs >= 8:
        means[:, 0] *= -1  # So that taking each batch's median out changes the errors.
    plain = means - np.median(means, axis=1, keepdims=True) * (runs >= 8)
    errors = stats.sem(plain) * math.sqrt(runs / (runs - 1))
    error = max(errors[0], math.sqrt((errors**2).mean()))
    # The F test may fire first. It takes the variance of the means, which is shift²·(k - 1)/k².
    most = max(1.25**2 * stats.f.isf(0.001, runs - 1, (count - 1) * (runs - 1)), 2.5)
    by_spread = math.sqrt(most * (stats.sem(plain) ** 2).mean() * runs**2 / (runs - 1))
    found = tipping_point(lambda shift: _odd_runs(means + shift * first).any())
    assert found == pytest.approx(min(limit * error, by_spread), rel=1e-6)
    assert _odd_runs(means + 1.01 * found * first).tolist() == first.tolist()


@pytest.mark.parametrize(("count", "runs"), [(8, 20), (15, 60)])
def test_chains_are_spread_out_beyond_the_f_test_s_limit(count, runs):
    means, places = waves(count, runs), np.linspace(-1, 1, runs)
    most = max(1.25**2 * stats.f.isf(0.001, runs - 1, (count - 1) * (runs - 1)), 2.5)
    found = tipping_point(lambda reach: _odd_runs(means + reach * places).any())
    assert (found * places).var() == pytest.approx(most / count, rel=1e-6)
    assert _odd_runs(means + 1.01 * found * places).tolist() == (abs(places) >= 0.7).tolist()


def test_chains_that_disagree_get_student_s_interval_on_their_means():
    rows = noise((6400, 5)) + np.arange(5)
    session = PooledSession(5, confidence_level=0.9)
    session.feed(rows)
    found, means = session.estimate(), rows.mean(axis=0)
    assert codes(found) == ["disagreement"]
    plain = stats.t.interval(0.9, 4, means.mean(), stats.sem(means))
    assert (found.low, found.high) == pytest.approx(plain, abs=0.01)  # A warm-up may be cut.


def table(lengths, offsets, roughness=1.0):
    rough = np.append(roughness, np.ones(len(lengths) - 1))
    return RunTable(0.0, 1.0, np.array(lengths, float), offsets, 9.0, 25.0, rough)


@pytest.mark.parametrize("lengths", [(100, 300), (100, 50, 400), (100, 90, 80, 70, 60)])
@pytest.mark.parametrize(("roughness", "leeway"), [(0.5, 1), (1.44, 1.2)])
def test_a_pooled_run_is_odd_beyond_student_s_limit_for_two_samples(lengths, roughness, leeway):
    count, first = len(lengths), np.arange(len(lengths)) == 0
    found = tipping_point(lambda shift: table(lengths, shift * first, roughness).odd_runs(2).any())
    # Two runs make one comparison, in which the smoother of them sets the limit.
    comparisons, leeway = (count, leeway) if count > 2 else (1, 1)
    error = math.sqrt(2 * 9 * leeway * (1 / lengths[0] + 1 / sum(lengths[1:])))
    assert found == pytest.approx(stats.t.isf(0.015 / comparisons / 2, 25) * error, rel=1e-6)
    odd = table(lengths, 1.01 * found * first, roughness).odd_runs(2)
    assert odd.tolist() == (first | (count == 2)).tolist()


def test_pooled_runs_are_spread_out_beyond_the_f_test_s_limit():
    sides = np.tile([-1, 1], 10)
    found = tipping_point(lambda reach: table([100] * 20, reach * sides).odd_runs(1).any())
    assert 100 * (found * sides).var(ddof=1) / 9 == pytest.approx(stats.f.isf(0.001, 19, 25))


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("share", [2, 8, 32])
def test_later_values_contradict_at_seven_standard_errors_of_the_difference(share, sign):
    """The change is in the last half, eighth or 32nd of the surplus."""
    x = noise(4000)
    estimate = attrs.evolve(nskart(x), mean=0, low=-0.2, high=0.4, standard_error=0.01, warmup=800)
    error = (0.4 if sign > 0 else 0.2) / stats.norm.isf(0.025)

    def warning(shift):
        later = sign * shift * (np.arange(3200) >= 3200 - 3200 // share)
        return mean_contradiction(estimate, Ladder.over(np.append(x, later)), 4000)

    found = tipping_point(warning)
    assert found == pytest.approx(7 * error * math.sqrt(1 + share), rel=1e-6)
    assert warning(found).data["count"] == 3200 // share


@pytest.mark.parametrize("period", [2.7, 23.93, 171.3, 1003.7])
def test_a_cycle_s_period_is_found_between_the_lines_of_the_spectrum(period):
    x = 50 + np.sin(2 * np.pi * np.arange(8000) / period) + 0.01 * noise(8000)
    cycles = 8000 / periodic(Ladder.over(x), 0).data["period"]
    assert cycles == pytest.approx(8000 / period, abs=0.005)  # The lines are 0.24 apart.


def test_phases_give_the_error_unless_whole_cycles_agree_too_well():
    cycles = noise((8, 128))
    levels = cycles.mean(axis=1, keepdims=True)

    def errors(spread):
        x = cycles + (spread - 1) * levels
        whole, phases = measure(Ladder.over(x.mean(axis=1)), 0), x.reshape(8, 32, 4).mean(axis=2)
        own = measure(Ladder.over((phases - phases.mean(axis=0)).ravel()), 0)
        return _with_error_of(own, whole), whole, own

    def uses_phases(spread):
        found, whole, _ = errors(spread)
        return found is not whole

    found, whole, own = errors(tipping_point(uses_phases, 1.0))
    assert found.standard_error == pytest.approx(own.standard_error * math.sqrt(8 / 7))
    ratio = (stats.sem(whole.batches.means) / found.standard_error) ** 2
    assert stats.f.cdf(ratio, 7, own.degrees_of_freedom) == pytest.approx(0.02)


@pytest.mark.parametrize(("length", "wanted"), [(2000, 15 + 15), (3000, 30 + 15), (7000, 30 + 15)])
def test_a_short_run_is_asked_for_enough_to_pass_the_limit_comfortably(length, wanted):
    """The 2,000 observations kept are worth 10 values. From 6,400 in all, the limit is higher."""
    stretch = Stretch(measure(Ladder.over(noise(100)), 0).batches, 1, 5, effective_size=10)
    estimate = attrs.evolve(adaptive(noise(100)), n_observations=length, warmup=length - 2000)
    short = reviewed_once(estimate, Ladder.over(noise(100)), Assessment(stretch), 0.95).warnings[0]
    assert (short.code, short.data["needed"]) == ("insufficient_data", 200 * wanted - 2000)


def test_the_error_of_pooled_runs_is_the_same_at_any_level():
    runs = noise((6, 500))
    assert pooled(runs + 100).standard_error == pytest.approx(pooled(runs).standard_error)


def test_labatch_doubts_values_after_its_last_review_beyond_student_s_limit():
    """Its last review is of 7 batches of 40, and 140 values follow."""
    x = noise(420)

    def is_doubted(shift):
        labatch = Labatch(420, rule="fnb", first_batch_count=7, first_batch_size=5)
        return not labatch.feed(np.append(x[:280], x[280:] + shift)).converged

    moved = x.mean() + tipping_point(is_doubted) / 3 - x[:280].mean()
    error = stats.sem(x[:280].reshape(7, 40).mean(axis=1)) * math.sqrt(1 - 280 / 420)
    assert 2 * stats.t.sf(moved / error, 6) == pytest.approx(1e-4, rel=1e-4)


@pytest.mark.parametrize(("moving", "is_stopped"), [(0.70, True), (0.85, False)])
def test_a_chain_has_stopped_once_it_has_not_moved_for_the_last_quarter(moving, is_stopped):
    rows = noise((6400, 4))
    rows[int(moving * 6400) :, 2] = 0
    session = PooledSession(4)
    session.feed(rows)
    assert codes(session.estimate()) == ["disagreement"] * is_stopped


@pytest.mark.parametrize(("cycles", "is_named"), [(3.2, False), (4, True)])
def test_a_cycle_is_named_only_once_it_has_come_about_four_times(cycles, is_named):
    x = np.sin(2 * np.pi * cycles * np.arange(4000) / 4000) + 0.01 * noise(4000)
    assert (periodic(Ladder.over(x), 0) is not None) == is_named


def test_a_handful_of_values_have_the_textbook_error_and_slope():
    x = noise(8) + np.arange(8)
    found = measure(Ladder.over(x), 0)
    assert (found.standard_error, found.degrees_of_freedom) == pytest.approx((stats.sem(x), 7))
    # The slope over its error, if the values varied that much by chance.
    assert found.slope_score == pytest.approx(stats.pearsonr(np.arange(8), x)[0] * math.sqrt(7))


def test_long_stretches_may_have_four_times_the_variance_that_the_error_allows():
    levels = np.array([1.0, -1, -1, 1, 1, -1, -1, 1])  # They have no slope.
    estimate = attrs.evolve(nskart(noise(1280)), warmup=0, n_observations=1280, standard_error=1)
    found = tipping_point(lambda size: _trend(estimate, Ladder.over(size * levels.repeat(160))))
    assert stats.sem(found * levels) ** 2 == pytest.approx(4)


def test_a_cycle_whose_period_wanders_by_two_percent_is_still_named():
    phase = np.cumsum(np.linspace(0.98, 1.02, 8000)) / 10
    x = np.sin(2 * np.pi * phase) + 0.1 * noise(8000)
    assert periodic(Ladder.over(x), 0).data["period"] == pytest.approx(10, rel=0.02)


def test_short_runs_of_independent_values_seldom_seem_to_have_a_cycle():
    sound = sum(periodic(Ladder.over(noise(64, seed)), 0) is None for seed in range(500))
    assert sound >= at_least(0.999, 500)


@pytest.mark.parametrize("length", [6400, 12_800, 25_600])
def test_a_frozen_end_is_counted_in_observations_however_wide_the_cells(length):
    session = AdaptiveSession(resolution=4096, absolute_precision=1e-9)
    session.feed(noise(length) * (np.arange(length) < length // 2))
    (found,) = (each for each in session.estimate().warnings if each.code == "stuck")
    assert found.data == {"count": length // 2, "share": 0.5}


def frozen_labatch(values, length):
    """Its reviews are at 35 observations, and at each doubling: 17,920 is the last."""
    labatch = Labatch(length, first_batch_count=7, first_batch_size=5)
    return labatch.feed(np.append(values, np.zeros(length - len(values))))


@pytest.mark.parametrize(("length", "counts"), [(23_893, []), (23_894, [23_894 - 17_920])])
def test_labatch_is_stuck_once_it_has_not_moved_for_the_last_quarter(length, counts):
    found = frozen_labatch(noise(17_920), length)
    assert [each.data["count"] for each in found.warnings if each.code == "stuck"] == counts


def test_labatch_judges_a_burst_between_flat_stretches_alike_in_any_unit():
    x = np.append(np.zeros(35), noise(4000))
    assert codes(frozen_labatch(x, 20_000)) == codes(frozen_labatch(1e20 * x, 20_000))


def test_a_run_within_the_warmup_keeps_its_last_ten_values_if_only_one_other_is_left():
    runs = [noise(n, n) + 20 * (np.arange(n) < 300) for n in (40, 2000)]
    found, stretches = pool({i: Run(Ladder.over(x)) for i, x in enumerate(runs)}, 0.95, False)
    assert (found.converged, codes(found)) == (False, ["disagreement"])
    means = runs[1][stretches[1].batches.start :].mean(), runs[0][-10:].mean()
    assert "means go from {:.6g} to {:.6g}".format(*means) in found.warnings[0].message


@pytest.mark.parametrize("level", [0, 1e9])
def test_mser_cuts_where_the_naive_error_is_least_at_any_level(level):
    for seed in range(10):
        x = noise(100, seed) + 5 * np.exp(-np.arange(100) / 10)
        assert _mser(level + x) == np.argmin([x[i:].var() / (100 - i) for i in range(51)])


def test_the_averages_of_cycles_keep_their_digits_in_wide_cells_at_a_high_level():
    x = 1e9 + noise(1 << 18)
    averages, _ = cycle_averages(Ladder.empty(4096).extended(x), 1024)
    assert averages == pytest.approx(x.reshape(-1, 1024).mean(axis=1), abs=1e-4)
