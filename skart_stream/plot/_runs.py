"""Several runs of one model: their pooled estimate, and Welch's plot for choosing their warm-up.

Welch's plot follows Figures 4 to 6 of Alexopoulos and Seila (1998).
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import rounded
from skart_stream._base.display.report import odd_runs
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments
from skart_stream._base.results.outcomes import Estimate
from skart_stream._base.statistics import student_t
from skart_stream._compose.finished.pooled import run_set
from skart_stream._methods.chains import PooledSession
from skart_stream._methods.steps.assessment import Stretch
from skart_stream._summaries.recording import Recording
from skart_stream.classical._inputs import Replications, averages
from skart_stream.classical._replications import across_runs, moving_averages
from skart_stream.plot import _canvas, _curves
from skart_stream.plot._canvas import BLUE, DATA_HEIGHT, GREY, INK, ORANGE, SKY, VERMILION
from skart_stream.plot._curves import as_subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS, _MOST_WELCH_POINTS = 300, 2000
_MOST_NAMED = 12


class _Line(NamedTuple):
    """A line whose first ``cut`` points are warm-up, and the interval for the run's mean."""

    x: Floats
    y: Floats
    cut: int
    mean: float
    half_width: float


def runs(
    runs: Any,
    *,
    confidence_level: float = 0.95,
    discard: int = 0,
    runs_differ: bool = False,
    title: str | None = None,
    axes: Iterable[Axes] | None = None,
) -> tuple[Axes, Axes]:
    """Draw two panels: the runs, with warm-ups in grey, and their means beside the pooled interval.

    The first four arguments are as for ``pooled``. ``runs`` may also be a ``PooledSession``, which
    is drawn with its own level, discard and interval. ``title`` is a label for the row, and
    ``axes`` are two axes to draw on, in place of a new pyplot figure.
    """
    level = arguments.confidence_level(confidence_level)
    discard = arguments.count("discard", discard)
    if isinstance(runs, PooledSession):
        if discard or runs_differ or level not in (0.95, runs.goal.confidence_level):
            raise InvalidArgumentError(
                "A PooledSession has its own settings. Leave out confidence_level, discard and "
                "runs_differ."
            )
        estimate, found = _of_session(runs)
    else:
        given = run_set(runs, discard, runs_differ)
        estimate, used = given.with_parts(level)
        found = {name: _of_recording(given.runs[name], part, level) for name, part in used.items()}
    left, right = _canvas.row(axes, 2, title)
    if estimate is None:
        for ax in left, right:
            _canvas.explain(ax, "Too few steps so far")
        return left, right
    odd = odd_runs(estimate)
    colours = [VERMILION if name in odd else BLUE for name in found]
    _traces(left, found.values(), colours)
    _means(right, found, colours, estimate)
    return left, right


def _of_session(session: PooledSession) -> tuple[Estimate | None, dict[Any, _Line]]:
    run = as_subject(session, None)
    if run.chains is None or not isinstance(estimate := run.estimate, Estimate):
        return None, {}
    x, lines = _curves.chain_traces(run, run.chains)
    cut = min(int(np.searchsorted(x, run.stream.place(run.averaged()[0]))), len(x) - 1)
    rows = zip(
        lines, *_curves.chain_intervals(run, run.chains, estimate.confidence_level), strict=True
    )
    return estimate, {i: _Line(x, y, cut, mean, arm) for i, (y, mean, arm) in enumerate(rows)}


def _of_recording(recording: Recording, stretch: Stretch, level: float) -> _Line:
    stream, ladder = recording.stream, recording.stream.summary
    count = min(ladder.length, _MOST_POINTS)
    middles = (np.arange(count) + 0.5) * ladder.length / count
    return _Line(
        x=np.array([stream.place(int(middle)) for middle in middles]),
        y=ladder.batches(0, ladder.length, count).means,
        cut=int(np.searchsorted(middles, stretch.batches.start)),
        mean=stretch.batches.mean,
        half_width=student_t(level, max(stretch.degrees_of_freedom, 2)) * stretch.standard_error,
    )


def _traces(ax: Axes, found: Iterable[_Line], colours: list[str]) -> None:
    ax.set(xlabel="Observation", ylabel="Value")
    labels = {GREY: "Warm-up", BLUE: "Used", VERMILION: "Disagrees"}
    style: dict[str, Any] = {"linewidth": 0.6, "alpha": max(0.25, min(3 / len(colours), 0.8))}
    used = []
    for (x, y, cut, *_), colour in zip(found, colours, strict=True):
        if cut:
            ax.plot(x[: cut + 1], y[: cut + 1], color=GREY, label=labels.pop(GREY, None), **style)
        own = style if colour == BLUE else {"linewidth": 0.8}  # One odd run must stand out.
        shape = "-" if len(y) - cut > 1 else "."  # A line through one point would not show.
        ax.plot(x[cut:], y[cut:], shape, color=colour, label=labels.pop(colour, None), **own)
        used.append(y[cut:])
    # A wild start is cut off at the edge, so that it does not flatten the rest.
    low, high = (float(end(np.concatenate(used))) for end in (np.min, np.max))
    low, high = low - (high - low) / 4, high + (high - low) / 4
    for line in ax.lines:
        line.set_ydata(np.clip(np.asarray(line.get_ydata()), low, high))
    _canvas.finish(ax, low, high)


def _means(ax: Axes, found: dict[Any, _Line], colours: list[str], estimate: Estimate) -> None:
    ax.set(xlabel="Run", ylabel="Mean")
    names, places = list(found), np.arange(len(found))
    means, arms = np.array([(each.mean, each.half_width) for each in found.values()]).T
    label = f"Pooled {_canvas.interval_label(estimate)}"
    ax.axhspan(estimate.low, estimate.high, color=GREY, alpha=0.25, linewidth=0, label=label)
    label = f"Mean {rounded(estimate.mean, estimate.half_width)}"
    ax.axhline(estimate.mean, color=INK, linewidth=0.9, label=label)
    ax.vlines(places, means - arms, means + arms, colors=colours, linewidth=1)
    ax.scatter(places, means, c=colours, s=14, zorder=3)
    if len(names) <= _MOST_NAMED:
        shown = list(map(_canvas.name, names))
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if max(map(len, shown)) > 4 else {}
        ax.set_xticks(places, shown, **slant)
    _canvas.finish(ax, means - arms, means + arms, estimate.confidence_interval)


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
    x, rough = (averages(each, _MOST_WELCH_POINTS) for each in (positions, means))
    ax.plot(x, rough, color=SKY, lw=0.6, alpha=0.6, label="Average of the runs")
    step = length // _MOST_WELCH_POINTS or 1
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
    return _canvas.finish(ax, rough, smooth)
