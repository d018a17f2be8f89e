"""LABATCH.2's review plots: Figures 2 and 3 of Fishman (1997)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import percent, rounded
from skart_stream._compose.time.weighted import TimeWeighted
from skart_stream._methods.labatch.analysis import Analysis
from skart_stream._methods.labatch.api import Labatch
from skart_stream.plot import _canvas
from skart_stream.plot._canvas import SKY, VERMILION
from skart_stream.plot._curves import Timeline, as_analysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def reviews(
    labatch: Labatch | TimeWeighted,
    *,
    title: str | None = None,
    axes: Iterable[Axes] | None = None,
) -> tuple[Axes, Axes]:
    """Draw ``review_intervals`` and ``review_sigma`` in a row, and return their axes.

    Args:
        labatch: A ``Labatch``, or a ``TimeWeighted`` that wraps one.
        title: A label for the row, shown as plain text.
        axes: Two axes to draw on, in place of a new pyplot figure.
    """
    as_analysis(labatch)  # A wrong argument must not leave a new figure open.
    left, right = _canvas.row(axes, 2, title)
    return review_intervals(labatch, ax=left), review_sigma(labatch, ax=right)


def review_intervals(labatch: Labatch | TimeWeighted, *, ax: Axes | None = None) -> Axes:
    """Draw the mean and interval at each of a ``Labatch``'s reviews (interim estimates)."""
    analysis, clock = as_analysis(labatch)
    ax = _canvas.panel(ax)
    ax.set_ylabel("Mean")
    lengths = _draw_reviews(ax, analysis, clock, [review.mean for review in analysis.reviews])
    if len(lengths):
        lows, highs = zip(*((review.low, review.high) for review in analysis.reviews), strict=True)
        label = f"{percent(analysis.plan.confidence_level)} interval"
        ax.vlines(lengths, lows, highs, color=SKY, linewidth=2, zorder=1, label=label)
        last = analysis.reviews[-1]
        _draw_latest(ax, last.mean, rounded(last.mean, last.high - last.mean))
        _canvas.finish(ax, lows, highs)
    return ax


def review_sigma(labatch: Labatch | TimeWeighted, *, ax: Axes | None = None) -> Axes:
    """Draw ``sigma``, which is √n times the standard error, at each of a ``Labatch``'s reviews.

    Once ``sigma`` stops rising, the batches are large enough for the interval to be trusted.
    """
    analysis, clock = as_analysis(labatch)
    ax = _canvas.panel(ax)
    ax.set_ylabel("Sigma, √n × standard error")
    sigmas = [review.sigma for review in analysis.reviews]
    if len(_draw_reviews(ax, analysis, clock, sigmas)):
        _draw_latest(ax, sigmas[-1], f"{sigmas[-1]:.4g}")
        _canvas.finish(ax, 0, sigmas, from_zero=True)
    return ax


def _draw_reviews(ax: Axes, analysis: Analysis, clock: Timeline, values: list[float]) -> Floats:
    """Draw one value for each review, and return the run lengths at which they stand."""
    ax.set_xlabel(f"Run length ({clock.unit})")
    lengths = np.array([review.n_observations * clock.step for review in analysis.reviews])
    if not values:
        _canvas.explain(ax, f"The first review comes at\n{analysis.total:,} observations")
        return lengths
    level = analysis.plan.significance_level
    passed = [review.p_value >= level for review in analysis.reviews]
    labels = "Batches look independent", "Independence rejected"
    _canvas.points(ax, lengths, np.array(values), passed, labels)
    _canvas.log_scale(ax, "x", lengths)
    return lengths


def _draw_latest(ax: Axes, value: float, digits: str) -> None:
    label = f"Latest, {digits}"
    ax.axhline(value, color=VERMILION, linewidth=1, linestyle="--", zorder=1.5, label=label)
