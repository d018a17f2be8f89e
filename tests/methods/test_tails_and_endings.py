"""The warnings for a heavy tail, and for a finished run that changes only at its end."""

import numpy as np
import pytest
from scipy import stats
from support import at_least, codes, noise, quiet, series

from skart_stream import (
    AdaptiveSession,
    FormulaSession,
    PooledSession,
    SBatchSession,
    SkartSession,
    adaptive,
    baselines,
    nskart,
    pooled,
    summarize,
)
from skart_stream._base.results.verdicts import in_terms
from skart_stream._base.wording import FLAGS
from skart_stream._methods.steps.checks import heavy_tail, pareto_shape

pytestmark = quiet


@pytest.mark.parametrize("shape", [0.4, 0.8, 1.5])
def test_the_shape_matches_scipy_s_fit(shape):
    values = np.sort(stats.genpareto.rvs(shape, size=100, random_state=0))
    assert pareto_shape(values) == pytest.approx(stats.genpareto.fit(values, floc=0)[0], abs=0.03)


BUDGET = {"max_observations": 40_000}
WAYS = {
    "adaptive": adaptive,
    "nskart": nskart,
    "pooled": lambda x: pooled(x.reshape(4, -1)),
    "runs_differ": lambda x: pooled(x.reshape(4, -1), runs_differ=True),
    "formula": lambda x: FormulaSession("log(mean(x))", **BUDGET).feed({"x": x}),
    "chains": lambda x: PooledSession(2, max_observations=20_000).feed(x.reshape(-1, 2)),
    **{
        kind.__name__: lambda x, kind=kind: kind(relative_precision=0.5, **BUDGET).feed(x)
        for kind in (SkartSession, SBatchSession, AdaptiveSession, baselines.LawCarsonSession)
    },
}


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_every_way_warns_of_a_tail_with_no_mean_and_not_of_a_light_one(way):
    values = noise(40_000)
    assert "heavy_tail" in codes(way(stats.norm.cdf(values) ** -1.3))
    assert "heavy_tail" not in codes(way(values**2))


def test_the_variance_of_cauchy_values_gets_it_even_beside_an_outlier():
    runs = np.random.default_rng(0).standard_cauchy((20, 3000))
    found = [codes(summarize({"x": x}, formulas="var(x)")["var(x)"]) for x in runs]
    assert all("heavy_tail" in each for each in found)
    assert any("outlier" in each for each in found)


def test_small_pauses_warn_of_the_huge_one_that_the_run_may_lack():
    rng = np.random.default_rng(0)
    pauses = rng.exponential(5, (20, 3000)) * (rng.random((20, 3000)) < 0.02)
    found = [adaptive(x) for x in rng.normal(1, 0.1, pauses.shape) + pauses]
    assert sum("heavy_tail" in codes(x) and x.converged for x in found) >= at_least(0.9, 20)


@pytest.mark.parametrize("name", ["mm1_wait_10", "mm1_wait_90", "mh2_wait_80", "ar1"])
def test_queues_are_not_heavy(name):
    runs = [series(name, 3000, seed)[:count] for seed in range(30) for count in (50, 500, 3000)]
    assert sum("heavy_tail" not in codes(adaptive(x)) for x in runs) >= at_least(0.98, 90)


@pytest.mark.parametrize("events", [15, 70, 200])
def test_counts_in_batches_of_unequal_sizes_are_not_heavy(events):
    rng = np.random.default_rng(0)
    assert heavy_tail(rng.poisson(events / 512, 512) / rng.integers(58, 60, 512)) is None


@pytest.mark.parametrize("differ", [False, True])
def test_a_short_run_beside_a_long_one_is_not_a_tail(differ):
    sets = ([noise(30, seed), noise(50_000, seed + 10)] for seed in range(10))
    assert not any("heavy_tail" in codes(pooled(runs, runs_differ=differ)) for runs in sets)


@pytest.mark.parametrize("differ", [False, True])
def test_a_pooled_percentile_does_not_share_its_mean_s_heavy_tail(differ):
    runs = list(np.exp(4 * noise((4, 2000))))
    mean, median = summarize(runs, runs=0, quantiles=0.5, runs_differ=differ).values()
    assert ("heavy_tail" in codes(mean), "heavy_tail" in codes(median)) == (True, False)


def load_test(count, share, seed=0):
    """It ramps up over a tenth of the run, and down over this share."""
    done = np.arange(1, count + 1) / count
    return 20 * np.minimum(np.minimum(done / 0.1, (1 - done) / share), 1) + noise(count, seed)


def ending(estimate):
    return next((x for x in estimate.warnings if "toward the end" in x.message), None)


@pytest.mark.parametrize(("count", "share"), [(300, 0.1), (3000, 0.25), (50_000, 0.002)])
def test_a_ramp_down_is_measured_and_dropping_it_gives_the_level(count, share):
    covered = 0
    for values in (load_test(count, share, seed) for seed in range(20)):
        estimate = adaptive(values)
        dropped = ending(estimate).data["count"]
        assert 0.9 < dropped / (share * count) < 2.5
        assert "too short" not in str(estimate)
        rest = adaptive(values[:-dropped], confidence_level=0.9)
        covered += rest.low <= 20 <= rest.high
    assert covered >= at_least(0.9, 20)


def test_percentiles_formulas_and_cycles_are_told_too_and_so_is_the_risk():
    values = load_test(12_000, 0.1)
    found = [*summarize({"x": values}, quantiles=0.5, formulas="log(mean(x))").values()]
    found.append(adaptive(values + 5 * np.sin(np.arange(12_000) * np.pi / 50), period=100))
    for warning in map(ending, found):
        assert 1000 < warning.data["count"] < 1800
        assert f"--discard-end {warning.data['count']}" in in_terms(warning, FLAGS).message
        assert "overload" in warning.message


def test_a_run_that_never_settles_is_not_told_to_drop_its_end():
    rising = np.exp(6 * np.arange(10_000) / 10_000) + noise(10_000)
    for values in rising, *(noise(10_000, seed).cumsum() for seed in range(20)):
        assert "discard_end" not in str(adaptive(values))
