"""The diagnostic panels for a quantile, drawn from a session's distribution."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from skart_stream._base.display.formatting import rounded
from skart_stream._base.goal import target_half_width
from skart_stream._base.results.outcomes import QuantileEstimate
from skart_stream._engine.machine import Machine
from skart_stream._summaries.distribution import Distribution
from skart_stream.plot import _canvas
from skart_stream.plot._canvas import BLUE, DATA_HEIGHT, INK, ORANGE, SKY, VERMILION

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Run = Machine[Distribution, QuantileEstimate]

_MOST_STRETCHES, _FEWEST_BEYOND = 64, 3
_PREFIXES = 10


def draw(axes: list[Axes], run: Run) -> None:
    """The quantile along the run, its half-width against run length, and the other quantiles."""
    fewest = run.method.fewest(run.settings)
    data = run.stream.summary.compacted()
    data = data.prefix(data.floor(data.length))
    if data.length < fewest:
        for ax in axes:
            _canvas.explain(ax, f"An interval needs\n{fewest:,} observations")
        return
    estimate = run.result or run.best_estimate()
    stop = run.stream.kept(estimate.n_observations)
    start = stop - (estimate.n_observations - estimate.warmup)
    _along_the_run(axes[0], run, data, estimate, start)
    _half_widths(axes[1], run, data, estimate)
    _distribution(axes[2], data.prefix(stop), estimate, start)


def _along_the_run(
    ax: Axes, run: Run, data: Distribution, estimate: QuantileEstimate, start: int
) -> None:
    ax.set(xlabel="Observation", ylabel="Value")
    p, place = estimate.p, run.stream.position
    count = int(np.clip(data.length * min(p, 1 - p) / _FEWEST_BEYOND, 2, _MOST_STRETCHES))
    edges = sorted({data.floor(data.length * i // count) for i in range(count + 1)})
    spans = list(itertools.pairwise(edges))
    x = [place((a + b) // 2) for a, b in spans]
    own, medians = np.array([data.prefix(b).quantiles(a, [p, 0.5]) for a, b in spans]).T
    if p != 0.5:
        ax.plot(x, medians, color=SKY, linewidth=0.8, label="Median of each stretch")
    ax.plot(x, own, ".-", color=BLUE, linewidth=0.8, markersize=3, label="Quantile of each stretch")
    cut, end = place(start), estimate.n_observations
    label = f"Warm-up to {cut:,}" if cut else "No warm-up cut"
    ax.axvline(cut, ymax=DATA_HEIGHT, color=ORANGE, linewidth=1.2, linestyle="--", label=label)
    label = _canvas.interval_label(estimate)
    ax.fill_between(
        [cut, end], estimate.low, estimate.high, color=VERMILION, alpha=0.4, label=label
    )
    ax.plot([cut, end], [estimate.value] * 2, color=INK, linewidth=0.9)
    shown = np.concatenate([own, medians, estimate.confidence_interval])
    _canvas.linear_y(ax, float(shown.min()), float(shown.max()))
    _canvas.legend(ax)


def _half_widths(ax: Axes, run: Run, data: Distribution, estimate: QuantileEstimate) -> None:
    ax.set(xlabel="Run length (observations)", ylabel="Half-width")
    looks = [(x.n_observations, x.half_width or 0, x.warmup is not None) for x in run.history]
    if not looks:
        lengths = np.geomspace(run.method.fewest(run.settings), data.length, _PREFIXES).round()
        for length in sorted({data.floor(int(each)) for each in lengths}):
            found = run.method.best_estimate(
                data.prefix(length), estimate.confidence_level, **run.settings
            )
            looks.append((run.stream.position(length), found.half_width, found.converged))
    looks = [look for look in looks if look[1] > 0]
    if not looks:
        _canvas.explain(ax, "The interval has no width")
        return
    x, y, sound = (list(column) for column in zip(*looks, strict=True))
    _canvas.points(ax, np.array(x), np.array(y), sound, ("Settled", "Not settled"))
    _canvas.half_width_axes(ax, x, y, target_half_width(run.goal, estimate.value))


def _distribution(ax: Axes, data: Distribution, estimate: QuantileEstimate, start: int) -> None:
    ax.set(xlabel="Share of values at or below", ylabel="Quantile")
    p, logit = estimate.p, math.log(estimate.p / (1 - estimate.p))
    reach = min(max(abs(logit) + 2, 5), math.log(data.length - start))
    logits = np.linspace(-reach, reach, 201)
    values = data.quantiles(start, (1 / (1 + np.exp(-logits))).tolist())
    ax.plot(logits, values, color=BLUE, linewidth=1, label="After the warm-up")
    label = f"{p:g}-quantile, {rounded(estimate.value, estimate.half_width)}"
    ax.plot([logit], [estimate.value], "D", color=VERMILION, markersize=5, label=label)
    ax.vlines(logit, estimate.low, estimate.high, color=VERMILION)
    tails = [10.0**-power for power in range(1, int(reach / math.log(10)) + 1)]
    tails = tails[:: len(tails) // 4 + 1]
    ticks = [*tails, 0.5, *(1 - tail for tail in tails)]
    ax.set_xticks([math.log(x / (1 - x)) for x in ticks], [f"{x:.12g}" for x in ticks])
    _canvas.linear_y(ax, min(values[0], estimate.low), max(values[-1], estimate.high))
    _canvas.legend(ax)
