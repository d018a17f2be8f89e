"""Welch's moving averages, for choosing a warm-up by eye: section 3.1."""

from __future__ import annotations

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.inputs import arguments
from skart_stream.classical._batching import running_totals
from skart_stream.classical._inputs import Replications, several_runs
from skart_stream.classical._interval import Sample

# Averaging over a tenth of the run smooths well, and still shows a warm-up of that length.
_WINDOWS = 20


def welch(runs: Replications, *, window: int | None = None) -> Floats:
    """The average of the runs at each position, smoothed. The warm-up ends where it levels off.

    ``runs`` has one row, or one sequence, for each replication, and all are cut to the shortest.
    Element j averages positions ``j - window`` to ``j + window``, or 0 to 2j near the start. So the
    result is ``window`` elements shorter than the runs. ``window`` is by default a twentieth of
    their length. ``plot.welch`` draws the result.

    >>> welch([[0, 2, 4, 10, 4], [2, 2, 8, 4, 6]], window=1).round(9).tolist()
    [1.0, 3.0, 5.0, 6.0]
    """
    return moving_averages(*across_runs(runs, window))


def across_runs(runs: Replications, window: int | None) -> tuple[Floats, int]:
    """Equation 14's averages, and the window to smooth them with."""
    if window is not None:
        window = arguments.count("window", window)
    rows = several_runs(runs, 1, 2 * (window or 0) + 1)
    length = min(map(len, rows))
    total = np.zeros(length)
    for row in rows:
        total += row[:length]
    return total / len(rows), length // _WINDOWS if window is None else window


def moving_averages(values: Floats, window: int) -> Floats:
    sample = Sample.of(values)
    totals = running_totals(sample.centred)
    middle = np.arange(len(values) - window)
    reach = np.minimum(middle, window)
    smooth: Floats = (totals[middle + reach + 1] - totals[middle - reach]) / (2 * reach + 1)
    return sample.mean + sample.scale * smooth
