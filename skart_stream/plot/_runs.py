"""Several runs of one model, and their pooled estimate."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from skart_stream._base import arguments
from skart_stream._base.formatting import percent, rounded
from skart_stream._base.outcomes import Estimate
from skart_stream._base.statistics import student_t
from skart_stream._compose.pooled import pooled_with_parts, recordings_of
from skart_stream._methods.steps.scales import Stretch
from skart_stream._summaries.recording import Recording
from skart_stream.plot import _canvas
from skart_stream.plot._canvas import BLUE, GREY, INK, VERMILION

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 300
_MOST_NAMED = 12


def runs(
    runs: Any,
    *,
    confidence_level: float = 0.95,
    discard: int = 0,
    title: str | None = None,
    axes: Iterable[Axes] | None = None,
) -> tuple[Axes, Axes]:
    """Draw two panels: the runs, with warm-ups in grey, and their means beside the pooled interval.

    ``runs``, ``confidence_level`` and ``discard`` are as for ``pooled``. ``title`` is a label for
    the row, and ``axes`` are two axes to draw on, in place of a new pyplot figure.
    """
    level = arguments.confidence_level(confidence_level)
    recordings = recordings_of(runs, arguments.count("discard", discard))
    estimate, used = pooled_with_parts(recordings, level)
    recordings, stretches = {name: recordings[name] for name in used}, list(used.values())
    odd = {name for each in estimate.warnings for name in each.data.get("runs", ())}
    colours = [VERMILION if name in odd else BLUE for name in recordings]
    left, right = _canvas.row(axes, 2, title)
    _traces(left, recordings, stretches, colours)
    _means(right, list(recordings), stretches, colours, estimate)
    return left, right


def _traces(
    ax: Axes, recordings: Mapping[Any, Recording], stretches: list[Stretch], colours: list[str]
) -> None:
    ax.set(xlabel="Observation", ylabel="Value")
    labels = {GREY: "Warm-up", BLUE: "Used", VERMILION: "Disagrees"}
    style: dict[str, Any] = {"linewidth": 0.6, "alpha": max(0.25, min(3 / len(colours), 0.8))}
    used = []
    for recording, stretch, colour in zip(recordings.values(), stretches, colours, strict=True):
        stream, ladder = recording.stream, recording.stream.summary
        count = min(ladder.length, _MOST_POINTS)
        middles = (np.arange(count) + 0.5) * ladder.length / count
        x = np.array([stream.place(int(middle)) for middle in middles])
        y = ladder.batches(0, ladder.length, count).means
        cut = int(np.searchsorted(middles, stretch.batches.start))
        if cut:
            ax.plot(x[: cut + 1], y[: cut + 1], color=GREY, label=labels.pop(GREY, None), **style)
        ax.plot(x[cut:], y[cut:], color=colour, label=labels.pop(colour, None), **style)
        used.append(y[cut:])
    # A wild start is cut off at the edge, so that it does not flatten the rest.
    low, high = (float(end(np.concatenate(used))) for end in (np.min, np.max))
    low, high = low - (high - low) / 4, high + (high - low) / 4
    for line in ax.lines:
        line.set_ydata(np.clip(np.asarray(line.get_ydata()), low, high))
    _canvas.linear_y(ax, low, high)
    _canvas.legend(ax)


def _means(
    ax: Axes, names: list[Any], stretches: list[Stretch], colours: list[str], estimate: Estimate
) -> None:
    ax.set(xlabel="Run", ylabel="Mean")
    level, places = estimate.confidence_level, np.arange(len(names))
    means = np.array([each.batches.mean for each in stretches])
    arms = np.array(
        [student_t(level, max(x.degrees_of_freedom, 2)) * x.standard_error for x in stretches]
    )
    label = f"Pooled {percent(level)} interval"
    if estimate.warnings:
        label += f" ({estimate.warnings[0].code.replace('_', ' ')})"
    ax.axhspan(estimate.low, estimate.high, color=GREY, alpha=0.25, linewidth=0, label=label)
    label = f"Mean {rounded(estimate.mean, estimate.half_width)}"
    ax.axhline(estimate.mean, color=INK, linewidth=0.9, label=label)
    ax.vlines(places, means - arms, means + arms, colors=colours, linewidth=1)
    ax.scatter(places, means, c=colours, s=14, zorder=3)
    if len(names) <= _MOST_NAMED:
        shown = list(map(_canvas.name, names))
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if max(map(len, shown)) > 4 else {}
        ax.set_xticks(places, shown, **slant)
    limits = np.concatenate([means - arms, means + arms, estimate.confidence_interval])
    _canvas.linear_y(ax, float(limits.min()), float(limits.max()))
    _canvas.legend(ax)
