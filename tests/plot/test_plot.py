"""What is drawn, against direct computation on the raw values."""

import io
import runpy
import subprocess
import sys
import warnings

import attrs
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from support import ROOT, noise, quiet, series

from skart_stream import (
    AdaptiveSession,
    FormulaSession,
    InvalidArgumentError,
    Labatch,
    MissingExtraError,
    PooledSession,
    QuantileSession,
    SBatchSession,
    Selection,
    SessionGroup,
    SkartSession,
    SkartWarning,
    TimeWeighted,
    adaptive,
    nskart,
    plot,
    summarize,
)

WAITS = series("mm1_wait_80", 100_000)


@pytest.fixture(autouse=True)
def _no_windows():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def fed(values, session=None, **goal):
    session = session or SkartSession(**goal)
    with warnings.catch_warnings(action="ignore", category=SkartWarning):
        session.feed(values)
    return session


def row(count):
    return Figure(figsize=(4.5 * count, 3.3)).subplots(1, count)


def drawn(function, source, **options):
    return function(source, ax=row(1), **options)


def labelled(ax, start):
    return [a for a in (*ax.lines, *ax.collections) if a.get_label().startswith(start)]


def xy(ax, start):
    (line,) = labelled(ax, start)
    return line.get_xydata().T


def extents(ax, start):
    """The corners, ``[[left, bottom], [right, top]]``, of each shape with this label."""
    (shapes,) = labelled(ax, start)
    return [[p.vertices.min(0).tolist(), p.vertices.max(0).tolist()] for p in shapes.get_paths()]


def assert_means_tile(values, middles, means):
    """Each point is the mean of a stretch about it, and the stretches cover all the values."""
    start = 0
    for middle, mean in zip(middles, means, strict=True):
        stop = round(2 * middle - start)
        assert mean == pytest.approx(values[start:stop].mean(), rel=1e-12)
        start = stop
    assert start == len(values)


@pytest.mark.parametrize("length", [2001, 8193, 99_999])
@pytest.mark.parametrize("wrap", [np.asarray, fed])
def test_series_is_the_means_of_adjacent_stretches(wrap, length):
    x, y = xy(drawn(plot.series, wrap(WAITS[:length])), "Averages of")
    assert len(x) <= 2000
    assert_means_tile(WAITS[:length], x, y)


def test_a_short_series_is_drawn_value_by_value():
    assert_array_equal(xy(drawn(plot.series, [3, 1, 2]), "Values"), [[0.5, 1.5, 2.5], [3, 1, 2]])


def test_the_warmup_of_a_long_run_can_be_seen():
    session = fed(series("ar1", 10**6))
    ax, warmup = drawn(plot.series, session), session.outcome.warmup
    assert (xy(ax, "Averages of")[0] < warmup).sum() >= 30
    assert (ax.transData - ax.transAxes).transform((warmup, 0))[0] > 0.03
    assert_allclose(ax.transData.inverted().transform(ax.transData.transform((7, 7))), 7)


@pytest.mark.parametrize("kind", [SkartSession, SBatchSession])
def test_the_delivered_estimate_spans_its_own_data_and_not_the_surplus(kind):
    session = fed(WAITS, kind(discard=100))
    ax, found = drawn(plot.series, session), session.outcome
    assert found.n_observations < ax.get_xlim()[1] == len(WAITS)
    assert_array_equal(xy(ax, "Warm-up")[0], found.warmup)
    assert_array_equal(xy(ax, "Mean ")[1], found.mean)
    assert extents(ax, "95%") == [[[found.warmup, found.low], [found.n_observations, found.high]]]


@quiet
def test_an_unfinished_adaptive_session_is_drawn_with_its_own_estimate():
    values, session = series("slow_decay", 100_000), AdaptiveSession(relative_precision=1e-6)
    session.feed(values)
    labels = plot.series(session, ax=Figure().subplots()).get_legend_handles_labels()[1]
    (cut,) = (int(x.split()[-1].replace(",", "")) for x in labels if x.startswith("Warm-up"))
    assert cut == session.estimate().warmup > 20_000 > nskart(values).warmup


def test_positions_count_what_was_discarded_and_restarted():
    session = fed(np.arange(30_001.0), discard=500, min_observations=10**6)
    session.cold_restart(8000)
    session.feed(np.arange(30_001.0, 60_000))
    session.cold_restart(1000)
    session.feed(np.arange(60_000.0, 60_400))
    found = session.estimate()
    ax = drawn(plot.series, session)
    x, y = xy(ax, "Averages of")
    # Each value is its own position, so only the point that straddles the restart is off the line.
    assert (np.abs(x - 0.5 - y) > 1e-6).sum() <= 1
    assert np.isnan(x).sum() == 1
    gaps = [(left, right) for (left, _), (right, _) in extents(ax, "Discarded")]
    assert gaps == [(0, 500), (30_001, 38_001), (60_000, 60_400)]
    cut = int(xy(ax, "Warm-up")[0, 0])
    assert np.r_[cut:30_001, 38_001:60_000].mean() == pytest.approx(found.mean, rel=1e-12)


def test_a_wild_start_is_marked_and_does_not_set_the_scale():
    ax = drawn(plot.series, fed(np.r_[1e12, -1e9, noise(5000)]))
    assert xy(ax, "Off scale, to 1e+12")[0].tolist() == [0.5, 1.5]
    assert np.abs(ax.get_ylim()).max() < 10


def test_half_widths_are_the_sessions_reviews():
    session = fed(WAITS, relative_precision=0.02)
    ax, now = drawn(plot.half_width, session), session.estimate()
    looks = [(r.n_observations, r.half_width) for r in session.history if r.half_width]
    assert len(looks) > 1
    assert_array_equal(xy(ax, "Reviews").T, looks)
    assert_array_equal(xy(ax, "Estimate").T, [(now.n_observations, now.half_width)])
    assert_array_equal(xy(ax, "Target")[1], 0.02 * now.mean)
    assert ax.get_xscale() == ax.get_yscale() == "log"


def test_half_widths_for_a_given_estimate_are_adaptive_on_prefixes():
    session = fed(WAITS, resolution=None, discard=70)
    given = attrs.evolve(session.estimate(), confidence_level=0.8)
    ax = drawn(plot.half_width, session, estimate=given)
    lengths = []
    for line in labelled(ax, "Adaptive"):
        for length, value in line.get_xydata():
            with warnings.catch_warnings(action="ignore", category=SkartWarning):
                direct = adaptive(WAITS[70 : int(length)], confidence_level=0.8)
            assert value == direct.half_width
            assert (line.get_markerfacecolor() != "white") == direct.converged
            lengths.append(length)
    assert (min(lengths), max(lengths)) == (90, len(WAITS))
    assert not labelled(ax, "Target")


@pytest.mark.parametrize("resolution", [None, 4096])
def test_standard_errors_match_plain_batch_means(resolution):
    session = fed(WAITS, resolution=resolution, discard=30)
    found = session.estimate()
    ax = drawn(plot.standard_error, session, estimate=found)
    sizes, errors = xy(ax, "Batch means")
    assert sizes.tolist() == [2**power for power in range(14)]
    for size, error in zip(map(int, sizes), errors, strict=True):
        kept = WAITS[30:][: resolution and 2 * resolution * size]
        means = kept[: len(kept) // size * size].reshape(-1, size).mean(axis=1)
        means = means[-((30 - found.warmup) // size) :]
        batches = (found.n_observations - found.warmup) / size
        assert error == pytest.approx(means.std(ddof=1) / batches**0.5, rel=1e-9)
    assert_array_equal(xy(ax, "Claimed")[1], found.standard_error)
    assert ax.get_xscale() == "log"


@pytest.mark.parametrize("start", [0.0, -300.0, 1.7e9])
def test_time_weighted_is_drawn_against_the_clock(start):
    level = TimeWeighted(SkartSession(relative_precision=0.001), interval=0.5, start_time=start)
    level.feed(start + np.arange(20_000.0), WAITS[:20_000])
    timed = plot.diagnostic(level, axes=row(3))
    counted = plot.diagnostic(level.session, axes=row(3))
    labels = "Averages of", "Estimate", "Batch means"
    for a, b, label, origin in zip(timed, counted, labels, (start, 0, 0), strict=True):
        assert_array_equal(xy(a, label), xy(b, label) * [[0.5], [1]] + [[origin], [0]])
    assert timed[0].get_xlim() == (start, level.time)


def test_the_clock_starts_where_the_adapter_joined_the_session():
    level = TimeWeighted(fed([1, 2]), interval=10, start_time=100, initial_level=7)
    level.advance(110)
    assert_array_equal(xy(drawn(plot.series, level), "Values"), [[85, 95, 105], [1, 2, 7]])


@pytest.mark.parametrize("interval", [None, 2.0])
def test_review_plots_show_the_interim_tableau(interval):
    source = labatch = Labatch(50_000, discard=40)
    if interval:
        source = TimeWeighted(labatch, interval=interval)
        source.feed(interval * np.arange(40_000), WAITS[:40_000])
    else:
        labatch.feed(WAITS[:40_000])
    left, right = plot.reviews(source, axes=row(2))
    looks = [(r.n_observations * (interval or 1), r) for r in labatch.reviews]
    assert_array_equal(left.lines[0].get_xydata(), [(n, r.mean) for n, r in looks])
    assert extents(left, "95%") == [[[n, r.low], [n, r.high]] for n, r in looks]
    assert_array_equal(right.lines[0].get_xydata(), [(n, r.sigma) for n, r in looks])
    assert xy(right, "Independence")[0].tolist() == [n for n, r in looks if r.p_value < 0.1]


def assert_renders_clear_of_the_legends(axes):
    axes[0].figure.savefig(io.BytesIO(), format="raw", dpi=50)
    for ax in axes:
        assert ax.get_xlabel()
        assert ax.get_ylabel()
        if not ax.lines:
            assert ax.texts
            continue
        ceiling = ax.get_legend().get_window_extent().y0
        for line in ax.lines:
            heights = line.get_transform().transform(line.get_xydata())[:, 1]
            assert ax.bbox.y0 - 1e-6 <= np.nanmin(heights) <= np.nanmax(heights) < ceiling


HARD = {
    "empty": np.empty(0),
    "one review": noise(40),
    "short": noise(1279),
    "constant": np.full(110_000, 0.1),
    "zero": np.zeros(3000),
    "tiny": 1e-250 * (5 + noise(10_000)),
    "huge": 1e200 * noise(10_000),
    "offset": 1e9 + noise(10_000),
    "wild": np.r_[np.full(12, 1e290), 1e-250 * noise(10_000)],
}


@pytest.mark.parametrize("name", HARD)
def test_hard_data_are_drawn_in_view_without_a_warning(name):
    session = fed(HARD[name], relative_precision=0.01, discard=10)
    labatch = fed(HARD[name], Labatch(10**7))
    axes = row(5)
    plot.diagnostic(session, axes=axes[:3])
    plot.reviews(labatch, axes=axes[3:])
    assert_renders_clear_of_the_legends(axes)


@pytest.mark.parametrize(
    "session", [AdaptiveSession(threshold=5), QuantileSession(0.9, threshold=5)]
)
def test_the_open_interval_of_diverging_output_runs_to_the_edge(session):
    found = fed(np.arange(20_000) / 7 + noise(20_000), session).outcome
    axes = plot.diagnostic(session, axes=row(3))
    assert (found.status, found.high) == ("diverging", np.inf)
    assert extents(axes[0], "95%")[0][1][1] == axes[0].get_ylim()[1]
    axes[0].figure.savefig(io.BytesIO(), format="raw", dpi=20)


def test_a_quantile_of_a_level_is_drawn_against_the_clock():
    session = QuantileSession(0.9, relative_precision=0.001)
    level = TimeWeighted(session, interval=2.0, start_time=100.0, sample=True)
    level.feed(100 + np.arange(9000.0), WAITS[:9000])
    timed, counted = (drawn(plot.series, each) for each in (level, session))
    assert_array_equal(xy(timed, "Quantile"), xy(counted, "Quantile") * [[2], [1]] + [[100], [0]])


@pytest.mark.parametrize(
    ("function", "session", "count", "reason"),
    [
        (plot.series, QuantileSession(0.9), 10, "An interval needs"),
        (plot.series, FormulaSession("mean(x)"), 10, "An interval needs"),
        (plot.half_width, FormulaSession("log(mean(x) - 5)"), 500, "no finite value"),
    ],
)
def test_an_empty_panel_gives_the_true_reason(function, session, count, reason):
    assert reason in drawn(function, fed(noise(count), session)).texts[0].get_text()


def test_an_array_too_short_for_its_correlation_says_so_in_the_legend_alone():
    ax = drawn(plot.series, series("mm1_wait_90", 2000))
    assert labelled(ax, "95% interval, adaptive (too short)")


def test_an_array_is_drawn_as_summarize_finds_it():
    values = series("mm1_wait_50", 3000)
    with pytest.warns(SkartWarning, match="insufficient_data"):
        nskart(values)
    found, ax = summarize(values)["series"], drawn(plot.series, values)
    assert found.converged
    assert "95% interval, adaptive" in [each.get_text() for each in ax.get_legend().get_texts()]
    assert xy(ax, "Mean")[1].tolist() == [found.mean] * 2


def test_a_checkpoint_draws_the_same_and_drawing_changes_nothing():
    session = fed(WAITS[:50_000], relative_precision=0.01)
    session.add(1.0)
    saved, state = session.to_bytes(), session._intake.state
    first = plot.diagnostic(session, axes=row(3))
    second = plot.diagnostic(SkartSession.from_bytes(saved), axes=row(3))
    for a, b in zip(first, second, strict=True):
        for one, other in zip(a.lines, b.lines, strict=True):
            assert_array_equal(one.get_xydata(), other.get_xydata())
    assert session._intake.state is state
    assert session.to_bytes() == saved


@pytest.mark.parametrize(("best", "sign", "edge"), [("smallest", 1, "y1"), ("largest", -1, "y0")])
def test_a_system_off_the_scale_is_marked_at_the_edge_with_no_band(best, sign, edge):
    selection = Selection(["near", "far"], indifference=0.1, best=best)
    selection.feed("near", noise(12_000)), selection.feed("far", noise(12_000, 1) + sign * 1018)
    ax = drawn(plot.race, selection)
    (marks,) = labelled(ax, f"far (off the scale, {sign * 1018})")
    assert_allclose(
        marks.get_transform().transform(marks.get_xydata())[:, 1], getattr(ax.bbox, edge)
    )
    assert [len(band.get_paths()) for band in ax.collections] == [1, 0]


class TestPooledSession:
    MEANS = np.array([0, 0, 0, 0, 0, 0, 0, 40])

    def stuck(self, steps):
        session = PooledSession(8, absolute_precision=0.05, first_review=200, discard=10)
        return fed(noise(8 * steps).reshape(-1, 8) + self.MEANS, session)

    @pytest.mark.parametrize("steps", [50, 1100])
    def test_runs_marks_the_odd_run_beside_the_session_s_interval(self, steps):
        session = self.stuck(steps)
        traces, means = plot.runs(session, axes=row(2))
        assert_allclose(xy(traces, "Disagrees")[1], 40, atol=2)
        assert_allclose(means.collections[-1].get_offsets()[:, 1], self.MEANS, atol=0.6)
        (band,) = means.patches
        heights = band.get_patch_transform().transform(band.get_path().vertices)[:, 1]
        assert_allclose([heights.min(), heights.max()], session.estimate().confidence_interval)

    def test_runs_explains_that_it_has_too_few_steps(self):
        assert all(ax.texts for ax in plot.runs(PooledSession(), axes=row(2)))

    def test_runs_that_disagree_do_not_look_converged(self):
        values, widths, errors = axes = plot.diagnostic(self.stuck(1100), axes=row(3))
        assert_allclose(xy(values, "Runs that disagree")[1], 40, atol=1)
        assert xy(widths, "Pooled, not converged")[1].min() > 5
        assert "disagree" in errors.texts[0].get_text()
        assert_renders_clear_of_the_legends(axes)


def test_a_title_is_plain_text():
    left, *_ = plot.diagnostic([], title="$\\oops$ \x1b[2J \U00013000", axes=row(3))
    assert left.get_title("left") == "$\\oops$ \\x1b[2J \\U00013000"
    left.figure.savefig(io.BytesIO(), format="raw", dpi=20)
    assert len(plot.reviews(Labatch(100), title="x" * 999)[0].get_title("left")) == 80


@pytest.mark.parametrize(
    ("function", "source", "options", "advice"),
    [
        (plot.series, None, {}, "must be a session, .* not NoneType"),
        (plot.series, "run.skart", {}, "load it first"),
        (plot.series, np.ones((9, 2)), {}, "Pass one series"),
        (plot.series, [1, np.nan], {}, "position 1 is NaN"),
        (plot.half_width, SessionGroup({"a": SkartSession()}), {}, r"group\[name\]"),
        (plot.diagnostic, TimeWeighted(Labatch(100), interval=1), {}, r"plot.reviews"),
        (plot.reviews, SkartSession(), {}, r"must be a Labatch.*plot.diagnostic"),
        (plot.review_sigma, [1, 2], {}, "must be a Labatch"),
        (plot.standard_error, [], {"estimate": SkartSession().outcome}, "not NeedMore"),
        (plot.standard_error, QuantileSession(0.9), {}, "for a mean"),
        (plot.diagnostic, [], {"axes": row(2)}, "must be 3 matplotlib Axes"),
        (plot.diagnostic, [], {"axes": row(1)}, "must be 3 matplotlib Axes"),
        (plot.diagnostic, [], {"title": 3}, "title must be a string"),
        (plot.runs, PooledSession(), {"discard": 5}, "has its own"),
        (plot.review_intervals, Labatch(100), {"ax": Figure()}, "not Figure"),
    ],
)
def test_a_wrong_argument_says_what_to_pass(function, source, options, advice):
    with pytest.raises(InvalidArgumentError, match=advice):
        function(source, **options)
    assert not pyplot.get_fignums()


def test_matplotlib_is_loaded_late_and_pyplot_only_without_axes():
    code = """
import sys
from skart_stream import plot
assert "matplotlib" not in sys.modules
from matplotlib.figure import Figure
plot.diagnostic([1, 2], title="t", axes=Figure().subplots(1, 3))
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(MissingExtraError, match=r"skart-stream\[plot\]"):
        plot.series([1, 2])


def test_the_example_draws_both_pictures(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["plots.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / "plots.py"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["diagnostic.png", "reviews.png"]
