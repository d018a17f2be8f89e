"""ASAP3, WASSP, Law-Carson and Heidelberger-Welch. The contract suite has them too."""

import sys
from functools import partial

import numpy as np
import plain
import plain_baselines
import pytest
from support import at_least, codes, noise, objects, quiet, requests, series, write

from skart_stream import InvalidArgumentError, MissingExtraError, Session, processes
from skart_stream._base.statistics import deviations
from skart_stream.baselines import (
    ASAP3Session,
    HeidelbergerWelchSession,
    LawCarsonSession,
    WASSPSession,
)
from skart_stream.baselines._asap3 import joint_p_value
from skart_stream.baselines._heidelberger_welch import by_quadratic
from skart_stream.baselines._wassp import by_wavelets, royston_p_value

BUDGET = 400_000
MAKERS = {
    "asap3": ASAP3Session,
    "wassp": WASSPSession,
    "law_carson": LawCarsonSession,
    "heidelberger_welch": partial(HeidelbergerWelchSession, max_observations=BUDGET),
}
each_method = pytest.mark.parametrize("method", MAKERS)
pytestmark = quiet


def assert_share(hits, share):
    """Within three binomial standard errors, on either side."""
    trials = len(hits)
    assert at_least(share, trials) <= sum(hits) <= trials - at_least(1 - share, trials)


@pytest.mark.filterwarnings("ignore:Level value of")
@each_method
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("name", "precision"),
    [("mm1_wait_90", None), ("mm1_wait_80", 0.06), ("ar1", 0.015), ("markov_symmetric", 0.015)],
)
def test_matches_the_plain_version(method, name, precision, seed):
    values = series(name, 1_500_000, seed)
    session = MAKERS[method](confidence_level=0.9, relative_precision=precision, resolution=None)
    budget = {"budget": BUDGET} if method == "heidelberger_welch" else {}
    expected = getattr(plain_baselines, method)(values, 0.9, precision or np.inf, **budget)
    estimate = session.feed(values)
    assert (estimate.method, estimate.status) == (method, "ok")
    plain.assert_agrees(estimate, expected)


@each_method
def test_a_long_run_on_the_ladder_is_small_and_near_the_exact_one(method):
    values = series("ar1", 1_500_000, 0)
    goal = {"relative_precision": 0.008, "max_observations": len(values)}
    session = MAKERS[method](**goal)
    estimate, exact = session.feed(values), MAKERS[method](**goal, resolution=None).feed(values)
    assert estimate.converged
    assert estimate.n_observations > 100_000
    assert estimate.mean == pytest.approx(exact.mean, abs=exact.standard_error)
    assert estimate.half_width == pytest.approx(exact.half_width, rel=0.15)
    assert estimate.mean == pytest.approx(values[estimate.warmup : estimate.n_observations].mean())
    assert len(session.to_bytes()) < values.nbytes / 10
    assert Session.from_bytes(session.to_bytes()).outcome == estimate


@pytest.mark.parametrize(
    ("method", "name", "coverage", "observations"),
    [("asap3", "markov_skewed", 0.895, 21_991), ("wassp", "ar1", 0.909, 9866)],
)
def test_covers_as_often_as_published(method, name, coverage, observations):
    # Tables 4.13 and 4.7, with no precision.
    sessions = [MAKERS[method](confidence_level=0.9) for _ in range(150)]
    runs = [each.run(processes.create(name, rng=seed)) for seed, each in enumerate(sessions)]
    assert_share([run.low <= processes.create(name).mean <= run.high for run in runs], coverage)
    lengths = [each.n_observations for each in sessions]
    assert np.mean(lengths) == pytest.approx(observations, rel=0.25)


@pytest.mark.parametrize(
    ("method", "totals"),
    [
        ("wassp", [256 * size for size in (16, 22, 31, 43, 60, 84)]),
        ("law_carson", [800, 1200, 1600, 2400, 3200, 4800, 6400, 9600, 12_800, 19_200]),
    ],
)
def test_the_run_grows_as_published_while_the_test_fails(method, totals):
    assert requests(MAKERS[method](), np.arange(16_000)) == totals


@each_method
@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-250), (0, -1e200)])
def test_any_offset_or_scale_gives_the_same_interval(method, offset, scale):
    values = series("mm1_wait_50", 120_000)
    usual, moved = (MAKERS[method]().feed(x) for x in (values, offset + scale * values))
    assert moved.n_observations == usual.n_observations
    assert moved.half_width == pytest.approx(abs(scale) * usual.half_width, rel=1e-4, abs=0)


@each_method
@pytest.mark.parametrize("fewest", [5001, 70_001])
def test_the_estimate_uses_at_least_min_observations(method, fewest):
    estimate = MAKERS[method](min_observations=fewest).feed(noise(BUDGET))
    assert estimate.converged
    assert estimate.n_observations >= fewest


@each_method
@pytest.mark.parametrize("fewest", [0, 65_000])
def test_constant_output_is_called_so_only_after_a_long_wait(method, fewest):
    session = MAKERS[method](min_observations=fewest)
    assert "no variation" in session.feed(np.full(70_000, 0.1)).reason
    assert session.estimate().status == "constant"
    estimate = session.feed(np.full(40_000, 0.1))
    assert (estimate.status, estimate.mean, estimate.half_width) == ("constant", 0.1, 0)


@each_method
def test_output_with_no_steady_state_is_never_delivered_without_a_warning(method):
    estimate = MAKERS[method](max_observations=50_000).feed(np.arange(50_000) + noise(50_000))
    assert estimate.status == "budget_exhausted" or "trend" in codes(estimate)


@each_method
def test_the_common_checks_come_before_delivery(method):
    values = noise(BUDGET)
    sound = MAKERS[method](min_observations=20_000).feed(values)
    assert codes(sound) == []
    values[round(0.98 * sound.n_observations) :] = 0
    assert MAKERS[method](min_observations=20_000).feed(values).status == "stuck"


@each_method
def test_later_data_can_contradict_the_estimate(method):
    session = MAKERS[method]()
    assert codes(session.feed(noise(100_000))) == []
    assert codes(session.feed(noise(200_000, seed=1) + 3)) == ["contradicted"]


@pytest.mark.parametrize("method", ["asap3", "wassp", "law_carson"])
def test_a_mean_near_zero_does_not_ask_for_the_moon(method):
    request = MAKERS[method](relative_precision=0.001).feed(noise(20_000))
    assert request.total <= 6 * 20_000


@pytest.mark.parametrize("method", ["law_carson", "heidelberger_welch"])
def test_an_early_estimate_says_that_it_has_not_passed_its_test(method):
    session = MAKERS[method]()
    session.feed(np.arange(2000.0) ** 2)
    estimate = session.estimate()
    assert (estimate.method, estimate.status) == (method, "insufficient_data")


class TestHeidelbergerWelch:
    def test_it_needs_a_budget_and_keeps_it(self):
        with pytest.raises(InvalidArgumentError, match="needs max_observations"):
            HeidelbergerWelchSession()
        session = HeidelbergerWelchSession(max_observations=10_000)
        with pytest.raises(InvalidArgumentError, match="needs max_observations"):
            session.refine(max_observations=None)
        assert session.goal.max_observations == 10_000
        with pytest.raises(InvalidArgumentError, match="at least 400"):
            HeidelbergerWelchSession(max_observations=399)

    def test_reviews_fall_at_shares_of_the_budget_and_the_last_gives_its_own_interval(self):
        session = HeidelbergerWelchSession(absolute_precision=1e-6, max_observations=10_000)
        # 1,500, 2,250, 3,375, 5,063, 7,595 and 10,000, each rounded down to whole batches.
        assert requests(session, noise(10_000)) == [1500, 2248, 3360, 5056, 7584, 9984, 10_000]
        estimate = session.outcome
        assert (estimate.method, estimate.status) == ("heidelberger_welch", "budget_exhausted")
        assert estimate.half_width == session.history[-1].half_width

    def test_it_drops_a_warm_up_in_tenths(self):
        values = noise(BUDGET) + 0.1 * (np.arange(BUDGET) < 15_000)
        estimate = MAKERS["heidelberger_welch"]().feed(values)
        assert estimate.warmup > 0
        plain.assert_agrees(
            estimate, plain_baselines.heidelberger_welch(values, 0.95, budget=BUDGET)
        )


class TestWASSP:
    def test_a_missing_extra_is_named_at_once(self, monkeypatch):
        monkeypatch.setitem(sys.modules, "pywt", None)
        with pytest.raises(MissingExtraError, match=r"\[wavelets\].*pip install PyWavelets"):
            WASSPSession()

    def test_skarts_resolution_is_too_coarse(self):
        with pytest.raises(InvalidArgumentError, match="at least 16384"):
            WASSPSession(resolution=4096)

    def test_a_spike_in_the_spectrum_survives_the_thresholds_as_in_the_plain_version(self):
        values = noise(1024) + 300 * np.sin(2 * np.pi * 9 * np.arange(1024) / 1024)
        assert by_wavelets(values - values.mean()) == pytest.approx(
            plain_baselines.wavelet_spectrum(values)
        )


class TestAgainstTheory:
    @pytest.mark.parametrize(
        ("test", "shape"), [(royston_p_value, 25), (royston_p_value, 256), (joint_p_value, (32, 4))]
    )
    def test_normal_data_fail_as_often_as_the_level_says(self, test, shape):
        rng = np.random.default_rng(0)
        p_values = np.array([test(rng.normal(size=shape)) for _ in range(800)])
        for level in 0.5, 0.1, 0.01:
            assert_share(p_values < level, level)

    def test_the_joint_test_sees_a_row_that_no_single_column_shows(self):
        vectors = noise(32)[:, None] + 0.1 * noise((32, 4), seed=1)
        assert joint_p_value(vectors) > 0.01
        vectors[0] = [1, -1, 1, -1]
        assert joint_p_value(vectors) < 1e-6
        assert joint_p_value(vectors[:, [0, 1, 2, 2]]) == 0

    def test_the_quadratic_is_unbiased_for_white_noise_with_seven_degrees_of_freedom(self):
        samples = map(deviations, noise((2000, 200)))
        found = np.array([by_quadratic(each) * scale**2 for each, scale in samples])
        # The standard errors are 0.012 for the mean, and about 0.4 for the degrees of freedom.
        assert found.mean() == pytest.approx(1, abs=0.036)
        assert 2 * found.mean() ** 2 / found.var() == pytest.approx(7, abs=1.2)


class TestWatch:
    @each_method
    def test_a_checkpoint_carries_on_to_the_sessions_result(self, cli, method):
        values = (10 + noise(40_000)).round(3)
        lines = [f"{value}\n" for value in values]
        write("".join(lines[:3000]))
        cli(f"watch run.csv --method {method} -r 0.3% --max-observations 40000 --checkpoint c")
        write("".join(lines))
        code, output, _ = cli("watch run.csv --checkpoint c --json")
        expected = MAKERS[method](relative_precision=0.003, max_observations=40_000).feed(values)
        assert code == 0
        assert {"method": method, "low": expected.low}.items() <= objects(output)[0].items()

    def test_a_missing_budget_is_named_by_its_flag(self, cli):
        code, _, errors = cli("watch - --method heidelberger_welch")
        assert code == 2
        assert "needs --max-observations" in errors
