"""The three panels that show how far an estimate can be trusted."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import rounded
from skart_stream._base.goal import target_half_width
from skart_stream._base.results.outcomes import Estimate
from skart_stream._base.statistics import span
from skart_stream._summaries.chains import Chains
from skart_stream.plot import _canvas, _curves, _quantile
from skart_stream.plot._canvas import BLUE, DATA_HEIGHT, GREY, INK, ORANGE, SKY, VERMILION
from skart_stream.plot._sources import Drawable, Subject, as_quantile_run, as_subject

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
            session its ``estimate()``. An array is analysed with ``nskart``, or below 1,280 values
            with ``adaptive``. It is ignored for a ``QuantileSession``.
        title: A label for the row, shown as plain text.
        axes: Three axes to draw on, in place of a new pyplot figure.
    """
    if quantile_run := as_quantile_run(source):
        left, middle, right = _canvas.row(axes, 3, title)
        _quantile.draw([left, middle, right], quantile_run)
        return left, middle, right
    run = as_subject(source, estimate)
    left, middle, right = _canvas.row(axes, 3, title)
    return _series(left, run), _half_width(middle, run), _standard_error(right, run)


def series(source: Drawable, *, estimate: Estimate | None = None, ax: Axes | None = None) -> Axes:
    """Draw the series with its warm-up, mean and interval. Arguments are as for ``diagnostic``.

    A long series is shown as averages, with its start magnified.
    """
    run = as_subject(source, estimate)
    return _series(_canvas.panel(ax), run)


def half_width(
    source: Drawable, *, estimate: Estimate | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the interval's half-width against the run length, with any target for the precision.

    Each point is a review: a time when the session checked its precision. If there are no reviews,
    or ``estimate`` is given, the points come from analysing ever longer parts of the run. Arguments
    are as for ``diagnostic``.
    """
    run = as_subject(source, estimate)
    return _half_width(_canvas.panel(ax), run)


def standard_error(
    source: Drawable, *, estimate: Estimate | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the batch-means standard error against the batch size.

    The curve should level off near the estimate's standard error, which is the dashed line. If it
    climbs clearly higher, the interval is too narrow. Arguments are as for ``diagnostic``.
    """
    run = as_subject(source, estimate)
    return _standard_error(_canvas.panel(ax), run)


def _series(ax: Axes, run: Subject) -> Axes:
    clock, stream = run.clock, run.stream
    quantity = "Time" if clock.unit == "time" else "Observation"
    ax.set(xlabel=quantity, ylabel="Value")
    if not stream.summary.length:
        _canvas.explain(ax, "All discarded so far" if stream.length else "No observations yet")
        return ax
    trace = _curves.trace(run)
    knee = stream.position(trace.opening)
    _canvas.run_axis(ax, quantity, clock.at(0), clock.at(knee), clock.at(stream.length))
    low, high = _view(run, trace)
    if run.chains and run.odd_runs:  # Their average would hide that.
        low, high = _draw_runs(ax, run, run.chains, low, high)
    _canvas.linear_y(ax, low, high)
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


def _view(run: Subject, trace: _curves.Trace) -> tuple[float, float]:
    """The values to show: all of them, unless a wild start would flatten the rest."""
    start = run.averaged()[0] if run.estimate else run.stream.summary.length // 5
    settled = trace.means[min(np.searchsorted(trace.edges, start), len(trace.means) - 1) :]
    limits = run.estimate.confidence_interval if run.estimate else ()
    settled, everything = np.append(settled, limits), np.append(trace.means, limits)
    # A handful of values say little about the range of the rest.
    reach = _REACH * span(settled) if len(settled) >= 20 and span(settled) else math.inf
    near = everything[(everything >= settled.min() - reach) & (everything <= settled.max() + reach)]
    return float(near.min()), float(near.max())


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
    x, y = run.clock.at(trace.positions), np.clip(trace.means, low, high)
    widths = np.diff(trace.edges)
    is_late = trace.edges[:-1] >= trace.opening
    parts = [part for part in (widths[~is_late], widths[is_late]) if len(part)]
    sizes = [f"{round(np.median(part)) * run.clock.step:,.12g}" for part in parts]
    spans = sizes[0] if len(sizes) == 1 else f"{sizes[0]} (left), {sizes[1]} (right)"
    label = f"Averages of {spans}" if widths.max() > 1 else "Values"

    # The line breaks at a discarded stretch that is long enough to see.
    breaks = np.flatnonzero(np.diff(trace.positions) > widths[:-1] + widths[1:]) + 1
    line = np.insert(np.column_stack([x, y]), breaks, np.nan, axis=0)
    blank = np.isnan(np.pad(line[:, 0], 1, constant_values=np.nan))
    alone = (blank[:-2] & blank[2:]).tolist()
    marker = "." if any(alone) else ""
    ax.plot(*line.T, color=BLUE, linewidth=0.6, marker=marker, markevery=alone, label=label)

    if (beyond := y != trace.means).any():
        furthest = trace.means[np.argmax(np.abs(trace.means - y))]
        label = f"Off scale, to {furthest:.3g}"
        ax.plot(x[beyond], y[beyond], "x", color=INK, markersize=4, clip_on=False, label=label)


def _draw_estimate(ax: Axes, run: Subject, estimate: Estimate) -> None:
    clock, (start, stop) = run.clock, run.averaged()
    first, cut = clock.at(run.stream.place(0)), clock.at(run.stream.place(start))
    end = clock.at(run.stream.position(stop))
    label = f"Warm-up to {cut:,.12g}" if run.stream.place(start) else "No warm-up cut"
    if start:
        _shade(ax, [(first, cut - first)], ORANGE, None)
    ax.axvline(cut, ymax=DATA_HEIGHT, color=ORANGE, linewidth=1.2, linestyle="--", label=label)

    name = "Value" if estimate.method == "formula" else "Mean"
    label = f"{name} {rounded(estimate.mean, estimate.half_width)}"
    ax.plot([cut, end], [estimate.mean] * 2, color=INK, linewidth=0.9, zorder=4, label=label)
    label = _canvas.interval_label(estimate)
    bottom, top = ax.get_ylim()
    # A thin band must show through dense data, and a wide one must not hide them.
    alpha = 0.6 if estimate.high - estimate.low < (top - bottom) / 20 else 0.25
    ax.fill_between(
        [cut, end], estimate.low, estimate.high, color=VERMILION, alpha=alpha, zorder=3, label=label
    )


def _shade(ax: Axes, stretches: list[tuple[float, float]], colour: str, label: str | None) -> None:
    """Tint each ``(start, width)`` up to the legend."""
    ax.broken_barh(
        stretches,
        (0, DATA_HEIGHT),
        transform=ax.get_xaxis_transform(),
        facecolor=colour,
        alpha=0.25,
        label=label,
    )


def _half_width(ax: Axes, run: Subject) -> Axes:
    estimate, step = run.estimate, run.clock.step
    ax.set(xlabel=f"Run length ({run.clock.unit})", ylabel="Half-width")
    if estimate is None:
        _canvas.explain(ax, f"An interval needs\n{run.fewest:,} observations")
        return ax
    method, looks = _curves.half_widths(run, estimate)
    looks = [look for look in looks if look.value > 0]
    lengths, values = [look.length * step for look in looks], [look.value for look in looks]
    end, reached = estimate.n_observations * step, estimate.half_width
    if not looks and not reached:
        _canvas.explain(ax, "No variation, so\nthe interval has no width")
        return ax
    if looks:
        labels = method, f"{method}, {'not converged' if run.chains else 'too few data'}"
        _canvas.points(ax, np.array(lengths), np.array(values), [x.trusted for x in looks], labels)
    if reached:
        lengths, values = [*lengths, end], [*values, reached]
        _mark(ax, end, reached, f"Estimate, ±{reached:.3g}")
        guide = np.array([min(*lengths, end / 4), max(lengths)])
        heights = reached * np.sqrt(end / guide)
        ax.plot(guide, heights, ":", color=GREY, linewidth=1, zorder=1, label="Slope of 1/√n")
        lengths, values = [*lengths, *guide], [*values, *heights]
    _canvas.half_width_axes(ax, lengths, values, target_half_width(run.goal, estimate.mean))
    return ax


def _standard_error(ax: Axes, run: Subject) -> Axes:
    estimate, step = run.estimate, run.clock.step
    ax.set(xlabel=f"Batch size ({run.clock.unit})", ylabel="Standard error of the mean")
    if run.odd_runs:
        _canvas.explain(ax, "The runs disagree, so batches of their\naverage understate the error")
        return ax
    found = _curves.standard_errors(run)
    if not any(point.value for point in found):
        _canvas.explain(ax, "No variation" if found else "Too few observations to batch")
        return ax
    columns: Floats = np.array(found, dtype=np.float64).T
    sizes, counts, values = columns[0] * step, columns[1], columns[2]
    # The standard error of a standard deviation, for independent normal batch means.
    noise = values / np.sqrt(2 * (counts - 1))
    ax.plot(sizes, values, "o-", color=BLUE, linewidth=1, markersize=4, label="Batch means")
    ax.vlines(
        sizes, values - noise, values + noise, color=SKY, zorder=1, label="Their noise (1 sd)"
    )
    highest = float((values + noise).max())
    if estimate is not None:
        claimed, size = estimate.standard_error, estimate.batch_size * step
        label = f"Claimed, {claimed:.3g}"
        ax.axhline(claimed, color=VERMILION, linewidth=1, linestyle="--", label=label)
        _mark(ax, size, claimed, f"Batch size used, {size:,.12g}")
        sizes, highest = np.append(sizes, size), max(highest, claimed)
    _canvas.log_scale(ax, "x", sizes)
    _canvas.linear_y(ax, 0, highest, from_zero=True)
    _canvas.legend(ax)
    return ax


def _mark(ax: Axes, x: float, y: float, label: str) -> None:
    ax.plot([x], [y], "D", color=VERMILION, markersize=5, zorder=3, label=label)
