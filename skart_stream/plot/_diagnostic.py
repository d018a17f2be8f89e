"""The three panels that show how far an estimate can be trusted, for a mean or a quantile."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from skart_stream._base.display.formatting import rounded
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.goal import target_half_width
from skart_stream._base.results.outcomes import Estimate, IntervalRecord, QuantileEstimate
from skart_stream._base.statistics import span
from skart_stream._summaries.chains import Chains
from skart_stream._summaries.distribution import Distribution
from skart_stream.plot import _canvas, _curves
from skart_stream.plot._canvas import BLUE, DATA_HEIGHT, GREY, INK, ORANGE, SKY, VERMILION
from skart_stream.plot._curves import Drawable, Subject, as_subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The vertical axis extends to show a warm-up by at most this many times the range of the rest.
_REACH = 4


def diagnostic(
    source: Drawable,
    *,
    estimate: Estimate | None = None,
    title: str | None = None,
    axes: Iterable[Axes] | None = None,
) -> tuple[Axes, Axes, Axes]:
    """Draw ``series``, ``half_width`` and ``standard_error`` in a row, and return their axes.

    >>> from matplotlib.figure import Figure
    >>> from skart_stream import processes
    >>> waits = processes.create("mm1_wait_50", rng=1)(20_000)
    >>> [ax.get_ylabel() for ax in diagnostic(waits, axes=Figure().subplots(1, 3))]
    ['Value', 'Half-width', 'Standard error of the mean']

    Args:
        source: A session, a ``TimeWeighted`` that wraps one, or an array of values. For a
            ``QuantileSession``, the panels show the quantile instead of the mean.
        estimate: The estimate to draw. By default it is the session's result, or for an unfinished
            session its ``estimate()``. An array is analysed as ``summarize`` would. It is
            ignored for a ``QuantileSession``.
        title: A label for the row, shown as plain text.
        axes: Three axes to draw on, in place of a new pyplot figure.
    """
    run = as_subject(source, estimate)
    left, middle, right = _canvas.row(axes, 3, title)
    third = _distribution if isinstance(run.stream.summary, Distribution) else standard_error
    return series(run, ax=left), half_width(run, ax=middle), third(run, ax=right)


def series(source: Drawable, *, estimate: Estimate | None = None, ax: Axes | None = None) -> Axes:
    """Draw the series with its warm-up, mean and interval. Arguments are as for ``diagnostic``.

    A long series is shown as averages, with its start magnified.
    """
    run, ax = as_subject(source, estimate), _canvas.panel(ax)
    clock, stream = run.clock, run.stream
    quantity = "Time" if clock.unit == "time" else "Observation"
    ax.set(xlabel=quantity, ylabel="Value")
    if not stream.kept(stream.length):
        reason = "All discarded so far" if stream.length else "No observations yet"
        return _canvas.explain(ax, reason)
    if not stream.summary.length:  # A formula or a quantile has no series before its estimate.
        return _no_estimate(ax, run)
    if isinstance(run.estimate, QuantileEstimate):
        trace, medians = _curves.quantile_trace(stream.summary, run.estimate.p)
        low, high = _view(run, trace)
        if run.estimate.p != 0.5:
            x = clock.at(run.middles(trace.edges))
            ax.plot(x, medians, color=GREY, linewidth=0.8, label="Median of each stretch")
            low, high = min(low, medians.min()), max(high, medians.max())
    else:
        trace = _curves.trace(run)
        low, high = _view(run, trace)
    if run.chains and run.odd_runs:  # Their average would hide that.
        low, high = _draw_runs(ax, run, run.chains, low, high)
    knee = stream.position(trace.opening)
    _canvas.run_axis(ax, quantity, clock.at(0), clock.at(knee), clock.at(stream.length))
    _canvas.linear_y(ax, low, high, _canvas.threshold_line(ax, run.estimate))
    _draw_trace(ax, run, trace, low, high)
    gaps = [
        (clock.at(start), (min(stop, stream.length) - start) * clock.step)
        for start, stop in stream.gaps
        if start < min(stop, stream.length)
    ]
    if gaps:
        _shade(ax, gaps, GREY, "Discarded")
    if run.estimate is not None:
        _draw_estimate(ax, run, run.estimate)
    _canvas.legend(ax)
    return ax


def half_width(
    source: Drawable, *, estimate: Estimate | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the interval's half-width against the run length, with any target for the precision.

    Each point is a review: a time when the session checked its precision. If there are no reviews,
    or ``estimate`` is given, the points come from analysing ever longer parts of the run. Arguments
    are as for ``diagnostic``.
    """
    run, ax = as_subject(source, estimate), _canvas.panel(ax)
    found, step = run.estimate, run.clock.step
    ax.set(xlabel=f"Run length ({run.clock.unit})", ylabel="Half-width")
    if found is None:
        return _no_estimate(ax, run)
    if math.isinf(found.half_width):
        return _canvas.explain(ax, "The interval is unbounded")
    method, looks = _curves.half_widths(run, found)
    looks = [look for look in looks if 0 < look.value < math.inf]
    lengths, values = [look.length * step for look in looks], [look.value for look in looks]
    end, reached = found.n_observations * step, found.half_width
    if not looks and not reached:
        return _canvas.explain(ax, "The interval has no width")
    if looks:
        labels = method, f"{method}, not converged"
        _canvas.points(ax, np.array(lengths), np.array(values), [x.trusted for x in looks], labels)
    if reached:
        lengths, values = [*lengths, end], [*values, reached]
        _mark(ax, end, reached, f"Estimate, ±{reached:.3g}")
        guide = np.array([min(*lengths, end / 4), max(lengths)])
        heights = reached * np.sqrt(end / guide)
        ax.plot(guide, heights, ":", color=GREY, linewidth=1, zorder=1, label="Slope of 1/√n")
        lengths, values = [*lengths, *guide], [*values, *heights]
    if 0 < (target := target_half_width(run.goal, found.value)) < math.inf:
        values.append(target)
        ax.axhline(target, color=INK, linewidth=1, linestyle="--", label=f"Target, ±{target:.3g}")
    _canvas.log_scale(ax, "x", lengths)
    _canvas.log_scale(ax, "y", values)
    _canvas.legend(ax)
    return ax


def standard_error(
    source: Drawable, *, estimate: Estimate | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the batch-means standard error against the batch size.

    The curve should level off near the estimate's standard error, which is the dashed line. If it
    climbs clearly higher, the interval is too narrow. Arguments are as for ``diagnostic``.
    """
    run = as_subject(source, estimate)
    if isinstance(run.stream.summary, Distribution):
        raise InvalidArgumentError("This is for a mean. Draw a quantile with plot.diagnostic().")
    ax, step = _canvas.panel(ax), run.clock.step
    ax.set(xlabel=f"Batch size ({run.clock.unit})", ylabel="Standard error of the mean")
    if run.odd_runs:
        reason = "The runs disagree, so batches of their\naverage understate the error"
        return _canvas.explain(ax, reason)
    found = _curves.standard_errors(run)
    if not any(value for *_, value in found):
        return _canvas.explain(ax, "No variation" if found else "Too few observations to batch")
    sizes, counts, values = (np.array(found) * (step, 1, 1)).T
    # The standard error of a standard deviation, for independent normal batch means.
    noise = values / np.sqrt(2 * (counts - 1))
    ax.plot(sizes, values, "o-", color=BLUE, linewidth=1, markersize=4, label="Batch means")
    shown = values + noise
    ax.vlines(sizes, values - noise, shown, color=SKY, zorder=1, label="Their noise (1 sd)")
    estimate = run.estimate if isinstance(run.estimate, Estimate) else None
    if estimate and math.isfinite(estimate.standard_error):
        claimed = estimate.standard_error * math.sqrt(estimate.speedup or 1)
        size = estimate.batch_size * step
        label = f"Claimed{' before correction' * bool(estimate.speedup)}, {claimed:.3g}"
        ax.axhline(claimed, color=VERMILION, linewidth=1, linestyle="--", label=label)
        _mark(ax, size, claimed, f"Batch size used, {size:,.12g}")
        sizes, shown = np.append(sizes, size), np.append(shown, claimed)
    _canvas.log_scale(ax, "x", sizes)
    return _canvas.finish(ax, 0, shown, from_zero=True)


def _view(run: Subject, trace: _curves.Trace) -> tuple[float, float]:
    """The values to show: all of them, unless a wild start would flatten the rest."""
    start = run.averaged()[0] if run.estimate else run.stream.summary.length // 5
    settled = trace.values[min(np.searchsorted(trace.edges, start), len(trace.values) - 1) :]
    limits = _closed_limits(run.estimate) if run.estimate else []
    settled, everything = np.append(settled, limits), np.append(trace.values, limits)
    # A handful of values say little about the range of the rest.
    reach = _REACH * span(settled) if len(settled) >= 20 and span(settled) else math.inf
    near = everything[(everything >= settled.min() - reach) & (everything <= settled.max() + reach)]
    return float(near.min()), float(near.max())


def _closed_limits(estimate: IntervalRecord) -> list[float]:
    """The interval of output that diverges is open at one end."""
    return [limit for limit in estimate.confidence_interval if math.isfinite(limit)]


def _draw_runs(
    ax: Axes, run: Subject, chains: Chains, low: float, high: float
) -> tuple[float, float]:
    """Draw each run, and return the view, widened to hold the second half of them all."""
    x, means = _curves.chain_traces(run, chains)
    late, odd = means[:, len(x) // 2 :], run.odd_runs
    low, high = min(low, float(late.min())), max(high, float(late.max()))
    labels = {VERMILION: "Runs that disagree"}
    for index, y in enumerate(np.clip(means, low, high)):
        colour = VERMILION if index in odd else SKY
        ax.plot(x, y, color=colour, linewidth=0.8, label=labels.pop(colour, None))
    return low, high


def _draw_trace(ax: Axes, run: Subject, trace: _curves.Trace, low: float, high: float) -> None:
    middles, widths = run.middles(trace.edges), np.diff(trace.edges)
    x, y = run.clock.at(middles), np.clip(trace.values, low, high)
    # The line breaks at a discarded stretch that is long enough to see.
    breaks = np.flatnonzero(np.diff(middles) > widths[:-1] + widths[1:]) + 1
    line = np.insert(np.column_stack([x, y]), breaks, np.nan, axis=0)
    blank = np.isnan(np.pad(line[:, 0], 1, constant_values=np.nan))
    alone = (blank[:-2] & blank[2:]).tolist()
    marker = "." if any(alone) else ""
    ax.plot(*line.T, color=BLUE, linewidth=0.6, marker=marker, markevery=alone, label=trace.label)

    if (beyond := y != trace.values).any():
        furthest = trace.values[np.argmax(np.abs(trace.values - y))]
        label = f"Off scale, to {furthest:.3g}"
        ax.plot(x[beyond], y[beyond], "x", color=INK, markersize=4, clip_on=False, label=label)


def _draw_estimate(ax: Axes, run: Subject, estimate: Estimate | QuantileEstimate) -> None:
    clock, (start, stop) = run.clock, run.averaged()
    first, cut = clock.at(run.stream.place(0)), clock.at(run.stream.place(start))
    end = clock.at(run.stream.position(stop))
    label = f"Warm-up to {cut:,.12g}" if run.stream.place(start) else "No warm-up cut"
    if start:
        _shade(ax, [(first, cut - first)], ORANGE, None)
    ax.axvline(cut, ymax=DATA_HEIGHT, color=ORANGE, linewidth=1.2, linestyle="--", label=label)

    is_mean = isinstance(estimate, Estimate) and estimate.method != "formula"
    label = f"{'Mean' if is_mean else 'Value'} {rounded(estimate.value, estimate.half_width)}"
    ax.plot([cut, end], [estimate.value] * 2, color=INK, linewidth=0.9, zorder=4, label=label)
    label = _canvas.interval_label(estimate)
    bottom, top = ax.get_ylim()
    low, high = np.clip(estimate.confidence_interval, bottom, top)
    # A thin band must show through dense data, and a wide one must not hide them.
    alpha = 0.6 if high - low < (top - bottom) / 20 else 0.25
    ax.fill_between([cut, end], low, high, color=VERMILION, alpha=alpha, zorder=3, label=label)


def _shade(ax: Axes, stretches: list[tuple[float, float]], colour: str, label: str | None) -> None:
    """Tint each ``(start, width)`` up to the legend."""
    height, frame = (0, DATA_HEIGHT), ax.get_xaxis_transform()
    ax.broken_barh(stretches, height, transform=frame, facecolor=colour, alpha=0.25, label=label)


def _mark(ax: Axes, x: float, y: float, label: str) -> None:
    ax.plot([x], [y], "D", color=VERMILION, markersize=5, zorder=3, label=label)


def _no_estimate(ax: Axes, run: Subject) -> Axes:
    if run.stream.kept(run.stream.length) >= run.fewest:
        return _canvas.explain(ax, "The formula has no finite value")
    return _canvas.explain(ax, f"An interval needs\n{run.fewest:,} observations")


def _distribution(run: Subject, ax: Axes) -> Axes:
    """The other quantiles, beside the one that was estimated."""
    ax.set(xlabel="Share of values at or below", ylabel="Quantile")
    estimate, (start, stop) = run.estimate, run.averaged()
    if not isinstance(estimate, QuantileEstimate):
        return _no_estimate(ax, run)
    data = run.stream.summary.prefix(stop)
    p, logit = estimate.p, math.log(estimate.p / (1 - estimate.p))
    reach = min(max(abs(logit) + 2, 5), math.log(data.length - start))
    logits = np.linspace(-reach, reach, 201)
    values = data.quantiles(start, (1 / (1 + np.exp(-logits))).tolist())
    ax.plot(logits, values, color=BLUE, linewidth=1, label="After the warm-up")
    label = f"{p:g}-quantile, {rounded(estimate.value, estimate.half_width)}"
    _mark(ax, logit, estimate.value, label)
    tails = [10.0**-power for power in range(1, int(reach / math.log(10)) + 1)]
    tails = tails[:: len(tails) // 4 + 1]
    ticks = [*tails, 0.5, *(1 - tail for tail in tails)]
    ax.set_xticks([math.log(x / (1 - x)) for x in ticks], [f"{x:.12g}" for x in ticks])
    _canvas.finish(ax, values, _closed_limits(estimate))
    ax.vlines(logit, *np.clip(estimate.confidence_interval, *ax.get_ylim()), color=VERMILION)
    return ax
