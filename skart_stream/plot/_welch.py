"""Welch's plot, for choosing a warm-up: Figures 4 to 6 of Alexopoulos and Seila (1998)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments
from skart_stream.classical._batching import averages
from skart_stream.classical._inputs import Replications
from skart_stream.classical._welch import across_runs, moving_averages
from skart_stream.plot import _canvas
from skart_stream.plot._canvas import BLUE, DATA_HEIGHT, ORANGE, SKY, VERMILION

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 2000


def welch(
    runs: Replications,
    *,
    window: int | None = None,
    discard: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the average of several replications, smoothed. The warm-up ends where it levels off.

    Args:
        runs: One row, or one sequence, for each replication.
        window: How far the moving average reaches to each side. By default, a twentieth of a run.
        discard: A proposed warm-up to mark. The dashed line is the mean after that warm-up, or by
            default the mean of the second half.
        ax: Axes to draw on, in place of a new pyplot figure.
    """
    means, window = across_runs(runs, window)
    length = len(means)
    cut = length // 2 if discard is None else arguments.count("discard", discard)
    if cut >= length:
        raise InvalidArgumentError(
            f"discard={cut} leaves nothing to draw: the shortest run has {length:,} values."
        )

    ax = _canvas.panel(ax)
    positions = np.arange(float(length))
    rough = averages(means, _MOST_POINTS)
    label = "Average of the runs"
    ax.plot(averages(positions, _MOST_POINTS), rough, color=SKY, lw=0.6, alpha=0.6, label=label)
    step = length // _MOST_POINTS or 1
    smooth = moving_averages(means, window)[::step]
    label = f"Moving average, ±{window:,}"
    ax.plot(positions[: length - window : step], smooth, color=BLUE, lw=1.5, label=label)
    label = "Mean of the second half" if discard is None else "Mean of what is kept"
    ax.axhline(means[cut:].mean(), color=VERMILION, lw=1, linestyle="--", label=label)
    if discard:
        label = f"Warm-up, {cut:,}"
        ax.axvspan(0, cut, ymax=DATA_HEIGHT, color=ORANGE, alpha=0.2, lw=0, label=label)

    ax.set_ylabel("Output")
    _canvas.run_axis(ax, "Position in the run", 0, 0, length)
    _canvas.linear_y(ax, min(rough.min(), smooth.min()), max(rough.max(), smooth.max()))
    _canvas.legend(ax)
    return ax
