import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats
from support import at_least, codes, noise, objects, quiet, series, write

from skart_stream import (
    InvalidArgumentError,
    NeedMore,
    NotEnoughDataError,
    QuantileSession,
    SessionGroup,
    SkartWarning,
    TimeWeighted,
    plot,
    processes,
    summarize,
)
from skart_stream._cli import inputs
from skart_stream._summaries.distribution import Distribution
from skart_stream._summaries.grid import bins_of

pytestmark = quiet
COUNT = 1 << 18
NOISE = noise(COUNT)
SHAPES = {
    "normal": NOISE,
    "far offset": 1e9 + NOISE,
    "tiny": 1e-250 * NOISE,
    "huge and negative": -1e200 * np.exp(NOISE),
    "heavy tail": stats.norm.sf(NOISE) ** -2,
    "zero waits": np.maximum(NOISE, 0),
    "atom in the middle": np.where(np.abs(NOISE) < 0.3, 0.1, NOISE),
}
DISCRETE = {
    "integers": np.floor(20 * np.exp(NOISE / 2)),
    "tenths": np.round(NOISE, 1),
    "three values": np.array([1, 2.5, 100])[np.digitize(NOISE, [-0.4, 1.9])],
}
SHARES = [0.001, 0.02, 0.25, 0.5, 0.9, 0.99, 0.999]


def exact(values, p):
    return np.quantile(values, p, method="inverted_cdf")


def busy(p, values, **settings):
    session = QuantileSession(p, min_observations=10**9, **settings)
    session.feed(values)
    return session


@given(st.integers(0, 99), st.sampled_from([1e-300, 1, 1e280]), st.sampled_from([0, 1e9]))
def test_binning_matches_a_binary_search(seed, scale, offset):
    values = np.append(offset + scale * noise(5000, seed) ** 3, [0.0, -0.0, 1e290, -1e290])
    points = np.unique(np.append(values[:50], np.nextafter(values[:5], -np.inf)))
    assert np.array_equal(bins_of(values, points), points.searchsorted(values))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_grid_adds_far_less_than_the_sampling_error(shape):
    values = SHAPES[shape]
    with np.errstate(all="raise", under="ignore"):
        found = Distribution.empty(4096).extended(values).quantiles(0, SHARES)
    for p, value in zip(SHARES, found, strict=True):
        reach = 0.4 * np.sqrt(p * (1 - p) / COUNT)
        assert exact(values, p - reach) <= value <= exact(values, p + reach)


@pytest.mark.parametrize("shape", DISCRETE)
def test_discrete_output_gives_the_exact_quantile(shape):
    found = Distribution.empty(4096).extended(DISCRETE[shape]).quantiles(0, SHARES)
    assert found == exact(DISCRETE[shape], SHARES).tolist()


@pytest.mark.parametrize("p", [0.1, 0.5, 0.99])
def test_independent_values_get_the_textbook_width(p):
    runs = [busy(p, noise(50_000, seed)).estimate() for seed in range(15)]
    error = np.sqrt(p * (1 - p) / 50_000) / stats.norm.pdf(stats.norm.ppf(p))
    assert np.mean([run.high - run.low for run in runs]) == pytest.approx(3.92 * error, rel=0.15)


@pytest.mark.parametrize(("p", "truth"), [(0.9, 2 * np.log(5)), (0.3, 0)])
def test_covers_the_quantile_of_a_queue(p, truth):
    runs = [
        QuantileSession(p, confidence_level=0.9, relative_precision=0.08).run(
            processes.create("mm1_wait_50", rng=seed)
        )
        for seed in range(60)
    ]
    assert all(run.converged and run.half_width <= 0.08 * run.value for run in runs)
    assert sum(run.low <= truth <= run.high for run in runs) >= at_least(0.9, 60)


@pytest.mark.parametrize(
    "start", [np.full(3000, 1e200), np.linspace(1e6, 0, 20_000), 50 + noise(9000)]
)
def test_a_start_far_from_the_steady_state_is_cut(start):
    estimate = QuantileSession(0.9, absolute_precision=0.02).feed(np.append(start, NOISE))
    assert estimate.warmup >= len(start) - 1
    assert abs(estimate.value - stats.norm.ppf(0.9)) < 2 * estimate.half_width <= 0.04


def test_an_extreme_quantile_says_how_many_more_and_is_never_the_maximum():
    session = QuantileSession(0.9999)
    assert session.feed(NOISE[:20_000]).total >= 25 * 9999
    with pytest.raises(NotEnoughDataError, match="30,000 more"):
        session.estimate()
    session.feed(NOISE[20_000:60_000])
    estimate = session.estimate()
    assert (estimate.converged, codes(estimate)[-1]) == (False, "sparse_tail")
    assert estimate.value < NOISE[:60_000].max()
    with pytest.raises(InvalidArgumentError, match="at least 50,000"):
        QuantileSession(0.9999, max_observations=20_000)


def test_one_summary_answers_any_other_quantile():
    session = busy(0.5, NOISE)
    assert session.quantile(0.99) == busy(0.99, NOISE).estimate()
    with pytest.raises(InvalidArgumentError, match=r"pass 0\.95"):
        session.quantile(95)


def test_constant_stuck_and_contradicted_output():
    session = QuantileSession(0.9)
    assert isinstance(session.feed(np.full(50_000, 0.1)), NeedMore)
    flat = session.feed(np.full(100_000, 0.1))
    assert (flat.status, flat.low, flat.high) == ("constant", 0.1, 0.1)
    assert busy(0.9, np.append(NOISE[:50_000], np.zeros(15_000))).estimate().status == "stuck"
    assert codes(QuantileSession(0.9).feed(NOISE + (np.arange(COUNT) > 30_000))) == ["contradicted"]
    assert codes(QuantileSession(0.9).feed(series("mm1_wait_80", 10**6))) == []


def test_a_quantile_on_a_step_says_why_it_goes_on():
    rng = np.random.default_rng(0)
    halves = rng.permuted(
        np.tile([0, 1], (8, 2000)), axis=1
    ).ravel()  # Half are 0, in the long run.
    assert "near a step" in QuantileSession(0.5, absolute_precision=0.1).feed(halves).reason


def test_output_that_repeats_exactly_is_constant():
    found = QuantileSession(0.6).feed(np.tile([1, 2, 3, 4], 30_000))
    assert (found.value, found.status) == (3, "constant")


def test_a_group_loads_it_and_time_weighting_warns():
    group = SessionGroup({"p95": QuantileSession(0.95)})
    group.feed({"p95": NOISE})
    assert SessionGroup.from_bytes(group.to_bytes()).outcome == group.outcome
    assert group.outcome.to_frame()["value"].tolist() == [group["p95"].outcome.value]
    with pytest.warns(SkartWarning, match="sample=True"):
        TimeWeighted(QuantileSession(0.95), interval=1)


def test_summarize_gives_the_exact_sample_quantile_after_the_warmup():
    values = NOISE[:3000] + 9 * np.exp(-np.arange(3000) / 100)
    result = summarize({"x": values}, quantiles=[0.5, 0.95, 0.9999])
    assert (list(result), list(result.left_out)) == (["x", "x p50", "x p95"], ["x p99.99"])
    estimate = result["x p95"]
    assert estimate.warmup > 300
    assert estimate.value == exact(values[estimate.warmup :], 0.95)
    assert "x p95" in str(result)


class TestCommands:
    @pytest.fixture(autouse=True)
    def file(self, cli):
        write("x\n" + "".join(f"{x!r}\n" for x in NOISE[:40_000].tolist()))

    def test_summary(self, cli, monkeypatch):
        found = objects(cli("summary run.csv --quantile 0.9 --quantile 50% --json --plot a.png")[1])
        expected = summarize({"x": NOISE[:40_000]}, quantiles=[0.9, 0.5])
        assert found == [{"column": name, **each.to_dict()} for name, each in expected.items()]
        monkeypatch.setattr(inputs, "_MOST_EXACT", 10_000)
        bounded = objects(cli("summary run.csv --quantile 0.9 --json")[1])[1]
        assert bounded["value"] == pytest.approx(found[1]["value"], abs=found[1]["half_width"] / 5)

    def test_watch_resumes_and_inspect_reads_it(self, cli):
        assert cli("watch run.csv --quantile 0.9 -a 0.001 --checkpoint c")[0] == 3
        code, out, _ = cli("watch run.csv -a 0.03 --checkpoint c --json")
        expected = QuantileSession(0.9, absolute_precision=0.03).feed(NOISE[:40_000])
        assert (code, objects(out)) == (0, [{"column": "x", **expected.to_dict()}])
        assert "0.9-quantile" in cli("inspect c --plot c.png")[1]
        assert "another --quantile" in cli("watch run.csv --quantile 0.5 --checkpoint c")[2]


def test_the_plot_shows_the_quantile_of_each_stretch():
    along, _, curve = plot.diagnostic(busy(0.9, NOISE), axes=Figure().subplots(1, 3))
    assert along.lines[1].get_ydata() == pytest.approx(stats.norm.ppf(0.9), abs=0.12)
    logits, values = curve.lines[0].get_data()
    assert values == pytest.approx(stats.norm.ppf(1 / (1 + np.exp(-logits))), abs=0.05)


@pytest.mark.parametrize("p", [0.9005, 0.905, 0.91])
def test_just_inside_a_narrow_mode_the_interval_holds_the_sample_quantile(p):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        timeouts = 30 + 0.01 * rng.random(200_000)
        values = np.where(rng.random(200_000) < 0.1, timeouts, rng.exponential(size=200_000))
        found = busy(p, values).estimate()
        exact = np.quantile(values[found.warmup : found.n_observations], p)
        assert found.low <= exact <= found.high


def test_rare_values_off_the_even_steps_are_allowed_for():
    rng = np.random.default_rng(1)
    values = np.where(rng.random(300_000) < 0.0005, 5.35, rng.integers(1, 6, 300_000))
    found = busy(0.9998, values).estimate()
    assert found.low <= 5.35 <= found.high


@pytest.mark.parametrize("scale", [1, 1 / 3, 1 / 60, np.float32(0.1)])
def test_counts_on_any_scale_give_a_value_that_occurs_and_no_false_alarm(scale):
    for seed in range(8):
        values = np.random.default_rng(seed).poisson(20, 60_000).astype(np.float32) * scale
        found = QuantileSession(0.9).feed(values)
        assert (found.value, codes(found)) == ((np.float32([26]) * scale)[0], [])


@pytest.mark.parametrize("p", [1e-18, 1 - 2**-53])
def test_a_quantile_that_no_run_could_reach_is_refused(p):
    with pytest.raises(InvalidArgumentError, match="number of observations for p="):
        QuantileSession(p)


def test_a_contradiction_gives_the_quantile_of_the_later_half_of_the_surplus():
    session = QuantileSession(0.5, min_observations=30_000)
    used = session.run(NOISE).n_observations
    surplus = noise(used // 7, 1) + 0.5  # Enough for the first comparison, at an eighth.
    (found,) = session.feed(surplus).warnings
    assert found.data["count"] == pytest.approx(used / 16, rel=0.1)  # In whole cells.
    later = np.median(surplus[used // 16 : used // 8])
    assert found.data["later_mean"] == pytest.approx(later, abs=0.02)
