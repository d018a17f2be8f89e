"""Runs in every form that people have them, and their percentiles, formulas and R-hat."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import at_least, codes, noise, objects, quiet, series

from skart_stream import (
    AdaptiveSession,
    PooledSession,
    SkartError,
    SkartWarning,
    adaptive,
    pooled,
    readers,
    summarize,
)
from skart_stream._methods.steps.transient import _evidence, _most_odds

DRAWS = noise(4 * 400 * 3).reshape(4, 400, 3) + np.array([0, 10, 20])
POSTERIOR = xr.Dataset(
    {"mu": (("chain", "draw"), DRAWS[..., 0]), "theta": (("chain", "draw", "k"), DRAWS[..., 1:])},
    coords={"chain": range(4), "draw": range(400), "k": ["a", "b"]},
)
FRAMES = [pd.DataFrame(each, columns=[*"xyz"]).assign(step=range(400)) for each in DRAWS]
LONG = pd.concat(FRAMES, keys=range(4), names=["run", "row"])
NAMED, NUMBERED = ["mu", "theta[a]", "theta[b]"], ["0", "1", "2"]


@pytest.mark.parametrize(
    ("data", "runs", "names"),
    [
        (DRAWS, 0, NUMBERED),
        (DRAWS.swapaxes(0, 1), 1, NUMBERED),
        (list(DRAWS), 0, NUMBERED),
        (DRAWS[..., 0], 0, ["series"]),
        (DRAWS[..., 0].tolist(), 0, ["series"]),
        (dict(zip("abcd", DRAWS[..., 0], strict=True)), 0, ["series"]),
        (pd.DataFrame(DRAWS[..., 0].T, columns=[*"abcd"]), 1, ["series"]),
        (pd.DataFrame(DRAWS[..., 0].T), 1, ["series"]),
        ({"m": DRAWS[..., 0], "t": DRAWS[..., 1:]}, 0, ["m", "t[0]", "t[1]"]),
        ({"m": list(DRAWS[..., 0])}, 0, ["m"]),
        (POSTERIOR, None, NAMED),
        (POSTERIOR.transpose("k", "draw", "chain"), None, NAMED),
        (POSTERIOR.rename(chain="walker", draw="step"), "walker", NAMED),
        (POSTERIOR.stack(sample=("chain", "draw")), None, NAMED),
        (POSTERIOR["mu"], None, ["mu"]),
        (SimpleNamespace(posterior=POSTERIOR), None, NAMED),
        (POSTERIOR.to_dataframe(), None, NAMED),
        (POSTERIOR.to_dataframe().sample(frac=1, random_state=0), None, NAMED),
        (POSTERIOR[["mu"]].to_dataframe(), None, ["mu"]),
        (POSTERIOR[["mu"]].to_dataframe().sample(frac=1, random_state=0), None, ["mu"]),
        (POSTERIOR.rename(draw="iteration").transpose("k", ...), "chain", NAMED),
        ([pd.Series(x, name=i) for i, x in enumerate(DRAWS[..., 0])], 0, ["series"]),
        (LONG.groupby("run")["x"], 0, ["x"]),
        (FRAMES, 0, [*"xyz"]),
        (dict(zip("abcd", FRAMES, strict=True)), 0, [*"xyz"]),
        (LONG, "run", [*"xyz"]),
        (LONG.reset_index("run").sort_values(["step", "run"]), "run", [*"xyz"]),
    ],
)
def test_every_form_of_the_same_runs_gives_the_same_results(data, runs, names):
    found = summarize(data, runs=runs)
    assert list(found) == names
    assert list(found.values()) == [pooled(DRAWS[..., i]) for i in range(len(names))]


def plain_rhat(chains):
    """Vehtari and others (2021), equations 1 to 4 and 14 to 15."""
    half = chains.shape[1] // 2
    split = np.vstack([chains[:, :half], chains[:, -half:]])

    def of(values):
        z = stats.norm.ppf((stats.rankdata(values) - 3 / 8) / (values.size + 1 / 4))
        z = z.reshape(values.shape)
        within, between = z.var(axis=1, ddof=1).mean(), half * z.mean(axis=1).var(ddof=1)
        return np.sqrt(((half - 1) / half * within + between / half) / within)

    return max(of(split), of(abs(split - np.median(split))))


@quiet
@pytest.mark.parametrize("length", [301, 400, 20_000])
@pytest.mark.parametrize("fault", [lambda x: x, np.round, lambda x: x * [[1], [1], [1], [0.5]]])
def test_rhat_matches_the_paper_s_equations_after_the_warmup(length, fault):
    chains = fault(noise(4 * length).reshape(4, length)) + 30 * (np.arange(length) < 40)
    found = pooled(chains)
    assert (found.runs, found.warmup >= 160) == (4, True)
    assert found.rhat == pytest.approx(plain_rhat(chains[:, found.warmup // 4 :]), rel=1e-12)


def test_one_run_has_neither_runs_nor_rhat_and_a_session_s_values_give_no_rhat():
    one = summarize(POSTERIOR.sel(chain=0))["theta[a]"]
    assert (one, one.runs, one.rhat) == (adaptive(DRAWS[0, :, 1]), None, None)
    sessions = [AdaptiveSession(min_observations=10**6) for _ in range(3)]
    for seed, session in enumerate(sessions):
        session.feed(noise(20_000, seed))
    assert (pooled(sessions).runs, pooled(sessions).rhat) == (3, None)
    assert pooled(sessions, discard_end=4000).n_observations == 48_000


FAULTS = {
    "frozen": lambda x: np.vstack([np.full(x.shape[1], 0.01), x[1:]]),
    "narrow": lambda x: np.vstack([x[0] / np.sqrt(3), x[1:]]),
    "shifted": lambda x: np.tan(np.pi * (stats.norm.cdf(x) - 0.5)) + np.eye(4, 1),
}


@quiet
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_chain_is_named_though_its_mean_is_in_line(fault):
    chains = FAULTS[fault](noise(4 * 12_000).reshape(4, -1))
    table = summarize(chains[:, :1000], runs=0, quantiles=[0.9])
    assert not any(each.converged for each in table.values())
    for found in *table.values(), PooledSession(4, max_observations=12_000).run(chains.T):
        assert [x.data["runs"] for x in found.warnings if x.code == "disagreement"] == [(0,)]


@quiet
@pytest.mark.parametrize("shape", [np.exp, np.round, lambda x: 1.0 * (x > 2), lambda x: 1 / x])
def test_sound_chains_of_any_shape_seldom_disagree(shape):
    found = [pooled(shape(noise(2000, seed).reshape(4, 500))) for seed in range(40)]
    assert sum("disagreement" not in codes(each) for each in found) >= at_least(0.95, 40)


def test_a_session_warns_of_chains_that_have_merged():
    chains = noise(4 * 12_000).reshape(-1, 4)
    chains[100:, 3] = chains[100:, 1]
    with pytest.warns(SkartWarning, match="Runs 1 and 3 have the same values"):
        assert codes(PooledSession(4).run(chains)) == ["replay"]


def test_a_chain_in_another_mode_is_not_cut_as_warmup():
    moved = POSTERIOR[["mu"]] + 8 * (POSTERIOR["chain"] == 0)
    with pytest.warns(SkartWarning, match="Run '0' differs"):
        found = summarize(moved.to_dataframe())["mu"]
    assert (found.converged, found.mean) == (False, pytest.approx(2, abs=0.1))


def test_a_percentile_and_a_formula_are_those_of_all_the_values_kept():
    found = summarize(FRAMES, runs=0, quantiles=[0.9], formulas=["mean(z) / mean(y)", "var(x)"])
    x, y, z = DRAWS.reshape(-1, 3).T
    assert {each.warmup for each in found.values()} == {0}
    assert found["x p90"].value == np.quantile(x, 0.9, method="inverted_cdf")
    assert found["mean(z) / mean(y)"].value == pytest.approx(z.mean() / y.mean())
    assert found["var(x)"].value == pytest.approx(x.var())
    assert found.to_frame()["runs"].tolist() == [4] * 8


@quiet
def test_percentiles_and_formulas_cover_on_unequal_runs_with_a_biased_start():
    truths, covered = {"x p90": stats.norm.ppf(0.9), "var(x)": 1}, 0
    for seed in range(40):
        runs = [noise(n, [seed, n]) + 5 * np.exp(-np.arange(n) / 10) for n in (200, 300, 900)]
        found = summarize(
            [{"x": run} for run in runs],
            runs=0,
            quantiles=[0.9],
            formulas=["var(x)"],
            confidence_level=0.9,
        )
        covered += np.array([found[x].low <= y <= found[x].high for x, y in truths.items()])
    assert covered.min() >= at_least(0.9, 40)


def test_runs_that_differ_each_give_one_draw_of_any_statistic():
    runs = DRAWS[..., 0] + np.c_[[0, 5, 7, 20]]
    options = {"quantiles": [0.9], "formulas": ["std(x)"], "runs_differ": True}
    found = summarize({"x": runs}, runs=0, **options)
    own = {"x p90": np.quantile(runs, 0.9, 1, method="median_unbiased"), "std(x)": runs.std(1)}
    for name, draws in own.items():
        plain = stats.t.interval(0.95, 3, draws.mean(), stats.sem(draws))
        assert type(found[name].low) is float
        assert (found[name].confidence_interval, found.converged) == (pytest.approx(plain), True)
    with pytest.warns(SkartWarning, match="too short to give values of their own"):
        short = summarize({"x": runs[:, :15]}, runs=0, **options)
    assert [each.converged for each in short.values()] == [True, False, False]


@quiet
def test_a_pooled_formula_has_the_warnings_of_a_single_run_s():
    found = summarize(FRAMES, runs=0, formulas=["mean(y) / mean(x)", "mean(y) > mean(x)"])
    assert (found["mean(y) / mean(x)"].high, codes(found["mean(y) / mean(x)"])[-1]) == (
        np.inf,
        "near_zero",
    )
    assert "just true (1) or false (0)" in found["mean(y) > mean(x)"].warnings[0].message


def test_groups_are_pooled_over_their_own_runs_and_a_short_run_is_named():
    frame = LONG.reset_index("run")[["run", "x"]].assign(plan=np.repeat([*"aabb"], 400))
    found = summarize(frame, runs="run", by="plan")
    assert found["x (plan=b)"] == pooled(DRAWS[2:, :, 0])
    with pytest.warns(SkartWarning, match="too few values of series .*: 4"):
        assert summarize([*DRAWS[..., 0], [1, 2]], runs=0)["series"].runs == 4


def test_walkers_read_along_the_wrong_axis_are_told_the_right_one():
    walkers = noise(300 * 32).reshape(300, 32)
    with pytest.warns(SkartWarning, match=r"\[transposed\].*300 runs.*axis=1"):
        assert pooled(walkers).runs == 300
    with pytest.warns(SkartWarning, match=r"\[transposed\].*runs=1"):
        summarize(walkers[..., None], runs=0)
    assert pooled(walkers, axis=1) == pooled(walkers.T)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: summarize(DRAWS), r"summarize\(data, runs=0\)"),
        (lambda: pooled(DRAWS), r"summarize\(data, runs=0\)"),
        (lambda: summarize(DRAWS, runs=3), "not an axis"),
        (lambda: summarize(DRAWS[0, :, 0], runs=0), "one series"),
        (lambda: summarize([1.0, 2.0, 3.0], runs=0), "one series"),
        (lambda: summarize(POSTERIOR, runs="walker"), "'chain', 'draw'"),
        (lambda: summarize(POSTERIOR.rename(draw="site"), runs="chain"), "which of"),
        (lambda: summarize(FRAMES[0], runs=FRAMES[0].x), "one name or an axis"),
        (lambda: summarize({"x": DRAWS[0], "y": DRAWS[1]}, runs=0), "each item is a run"),
        (lambda: summarize([*FRAMES, FRAMES[0].assign(y=np.nan)], runs=0), "run 4.*'y'"),
        (lambda: summarize(FRAMES[0], runs="run"), "runs='run' is not a column"),
        (lambda: summarize(FRAMES[0], runs_differ=True), "needs runs="),
        (lambda: summarize(FRAMES, runs=0, period=10), "cannot be pooled"),
        (lambda: summarize(POSTERIOR.to_dataframe()[1:]), "each combination"),
        (lambda: summarize([[1, 2], [3]], runs=1), "of one length"),
        (lambda: summarize([DRAWS[0, :, 0], [1, np.nan]], runs=0), "run 1.*position 1"),
    ],
)
def test_refusals_name_the_cause(call, cause):
    with pytest.raises(SkartError, match=cause):
        call()


def test_the_command_pools_percentiles_and_formulas_as_summarize_does(cli):
    for index, frame in enumerate(FRAMES):
        frame.to_csv(f"{index}.csv", index=False)
    LONG.reset_index("run").to_csv("long.csv", index=False)
    read = [readers.read(f"{index}.csv") for index in range(4)]
    expected = summarize(read, runs=0, quantiles=[0.9], formulas=["var(x)"], discard_end=7)
    for files in "0.csv 1.csv 2.csv 3.csv", "long.csv --by run":
        flags = "--pool --quantile 0.9 --formula var(x) --discard-end 7 --json"
        found = {each.pop("column"): each for each in objects(cli(f"summary {files} {flags}")[1])}
        assert found == expected.to_dict()
    assert expected["x"].n_observations == 4 * 393


@quiet
@pytest.mark.parametrize("end", [0, 1, 70_001])
def test_discard_end_is_the_same_as_never_having_had_the_end(end, cli):
    x, options = series("mm1_wait_50", 150_000), {"quantiles": [0.5], "formulas": ["var(x)"]}
    expected = summarize({"x": x[: len(x) - end]}, discard=5, **options)
    assert summarize({"x": x}, discard=5, discard_end=end, **options) == expected
    assert adaptive(x, discard=5, discard_end=end) == expected["x"]
    pd.DataFrame({"x": x}).to_csv("run.csv", index=False)
    flags = f"--discard 5 --discard-end {end} --quantile 0.5 --formula var(x) --json"
    lows = [each["low"] for each in objects(cli(f"summary run.csv {flags}")[1])]
    assert lows == pytest.approx([each.low for each in expected.values()], rel=1e-12)


@pytest.mark.parametrize("count", [5, 17, 128])
def test_the_quick_limit_is_never_under_the_odds_of_a_transient(count):
    for seed in range(60):
        x = noise(count, seed)
        x = (x.cumsum() if seed % 3 == 0 else x) + seed**2 / 100 * np.exp(-np.arange(count) / 3)
        assert _evidence(x)[0] <= _most_odds(x)


def test_a_burst_at_the_start_of_one_run_is_no_warmup_for_a_percentile():
    runs = noise(32 * 300).reshape(32, 300)
    runs[5, :4] = 1.8
    assert summarize(runs, runs=0, quantiles=[0.95])["series p95"].warmup == 0


@quiet
def test_xarray_data_that_are_not_chains_of_draws_are_one_run():
    columns = xr.DataArray(DRAWS[0], dims=("time", "chain"))
    assert summarize(columns) == summarize(DRAWS[0])
    some = POSTERIOR["mu"].stack(sample=("chain", "draw")).isel(sample=slice(0, None, 3))
    assert summarize(some)["mu"] == adaptive(some.values)


@quiet
@pytest.mark.parametrize(
    ("shape", "text"), [((20, 1), "log(mean(x))"), ((40, 3), "1 / mean(x)"), ((40, 6), "var(x)")]
)
def test_the_average_of_values_that_short_runs_bias_is_not_converged(shape, text):
    runs = np.random.default_rng(0).exponential(size=shape)
    found = summarize({"x": runs}, runs=0, runs_differ=True, formulas=[text, "mean(2 * x)"])
    assert (found[text].converged, found["mean(2 * x)"].converged) == (False, True)


def test_a_variance_over_chains_in_different_modes_is_not_converged():
    with pytest.warns(SkartWarning, match="disagreement"):
        found = summarize({"x": DRAWS[..., 0] + np.c_[[2, 2, -2, -2]]}, runs=0, formulas=["var(x)"])
    assert (found["var(x)"].converged, codes(found["var(x)"])) == (False, ["disagreement"])


def test_one_short_run_that_happens_to_rise_does_not_make_its_column_a_counter():
    forks = [
        {"ms": ms, "other": [3, 1, 2 + ms[0]]} for ms in ([11, 12, 13], [14, 9, 12], [9, 8, 10])
    ]
    assert summarize(forks, runs=0, runs_differ=True)["ms"].mean == pytest.approx(98 / 9)


def test_many_short_forks_are_not_taken_for_transposed():
    assert codes(pooled(noise(300).reshape(30, 10) + noise(30, 1)[:, None], runs_differ=True)) == []


def test_runs_that_all_ramp_down_are_told_how_much_to_drop():
    runs = noise(4 * 5500).reshape(4, -1) - np.maximum(np.arange(5500) - 5000, 0) / 50
    with pytest.warns(SkartWarning, match="discard_end"):
        (count,) = (x.data["count"] for x in pooled(runs).warnings if x.code == "trend")
    assert 450 <= count <= 700
    assert pooled(runs, discard_end=count).converged


@pytest.mark.parametrize(("interval", "warned"), [(1, ["aliased"]), (0.618, [])])
def test_a_level_that_keeps_step_with_its_samples_is_doubted(cli, interval, warned):
    times = np.add.outer(np.arange(3000), [0, 0.8]).ravel()
    level = np.tile([12, 2], 3000) + noise(6000)
    pd.DataFrame({"t": times, "q": level}).to_csv("run.csv", index=False)
    out = cli(f"summary run.csv --time-column t --interval {interval} --formula mean(q) --json")[1]
    assert [x["code"] for x in objects(out)[-1].get("input_warnings", [])] == warned
