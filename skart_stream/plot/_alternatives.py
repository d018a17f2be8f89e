"""Alternatives side by side: a selection round by round, and a sweep against a parameter."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import rounded
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.statistics import student_t
from skart_stream._compose.selection.api import Selection, race_of
from skart_stream._compose.selection.race import Race
from skart_stream._compose.sweep import Sweep
from skart_stream._compose.sweep import label as point_label
from skart_stream.plot import _canvas
from skart_stream.plot._canvas import BLUE, GREY, INK, ORANGE, SKY, VERMILION

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = BLUE, VERMILION, "#009E73", ORANGE, "#CC79A7", SKY  # Further systems are grey.
_FURTHEST = 25  # A system more than this many times ``indifference`` behind does not set the scale.


def race(selection: Selection, *, ax: Axes | None = None) -> Axes:
    """Draw each system's value and interval at every round. A cross marks where it was dropped.

    The legend names the six systems that lasted longest. The dotted line is worse than the leader's
    value by the selection's ``indifference``. A triangle at the edge marks a value off the scale.
    """
    if not isinstance(selection, Selection):
        raise InvalidArgumentError(f"race() takes a Selection, not {type(selection).__name__}.")
    ax, state = _canvas.panel(ax), race_of(selection)
    name = "Mean" if state.statistic.name == "mean" else _canvas.name(state.statistic.name)
    ax.set(xlabel="Observations of each system", ylabel=f"{name} ({state.rules.best} is best)")
    if not state.rounds:
        return _canvas.explain(ax, "No round has been reviewed yet")
    paths = {i: path for i in range(len(state.names)) if (path := _path(state, i)).size}
    if not paths:
        return _canvas.explain(ax, "No system has an interval yet")
    order = sorted(paths, key=lambda index: state.rules.rank(state.latest(index).value))
    order.sort(key=lambda index: (index not in state.left, -state.lengths[index]))
    low, high = _view(state, order[0], paths)
    for place, index in enumerate(order):
        colour = _COLOURS[place] if place < len(_COLOURS) else GREY
        label = None if colour == GREY else _canvas.name(state.names[index])
        if state.left == (index,):
            label = f"{label} (best)"
        last = paths[index][1, -1]
        if label and not low <= last <= high:
            label += f" (off the scale, {rounded(last, max(last - high, low - last))})"
        _draw(ax, paths[index], (low, high), colour, label, "o" if index in state.left else "x")
    _canvas.log_scale(ax, "x", np.concatenate([x for x, _, _ in paths.values()]))
    behind = paths[order[0]][1, -1] + state.rules.sign * state.rules.indifference
    label = f"Leader {'+' if state.rules.sign > 0 else '-'} indifference"
    ax.axhline(behind, color=INK, linewidth=0.8, linestyle=":", label=label)
    return _canvas.finish(ax, low, high)


def _draw(
    ax: Axes, path: Floats, view: tuple[float, float], colour: str, label: str | None, end: str
) -> None:
    """One system: a line and a band where its mean is in view, and triangles where it is not."""
    (x, means, arms), (low, high) = path, view
    shown = np.where((low <= means) & (means <= high), means, np.nan)
    style: dict[str, Any] = {"color": colour, "zorder": 2 + bool(label)}
    if label:
        lows, highs = np.clip([shown - arms, shown + arms], low, high)
        ax.fill_between(x, lows, highs, color=colour, alpha=0.15, linewidth=0)
    ax.plot(x, shown, linewidth=1.2, label=label if low <= means[-1] <= high else None, **style)
    ax.plot(x[-1], shown[-1], end, color=colour, zorder=4)
    style |= {"transform": ax.get_xaxis_transform(), "clip_on": False, "markersize": 5}
    for beyond, edge, marker in (means < low, 0, "v"), (means > high, 1, "^"):
        if beyond.any():
            named = label if beyond[-1] else None
            ax.plot(x[beyond], [edge] * beyond.sum(), marker, label=named, **style)


def _path(state: Race, index: int) -> Floats:
    """Three rows: the observations, the value and the half-width at each of a system's rounds."""
    level, place = state.rules.confidence_level, state.streams[index].position
    own = (each[index] for each in state.rounds if index in each and np.isfinite(each[index].value))
    rows = [(place(x.length), x.value, student_t(level, x.degrees) * x.error) for x in own]
    return np.array(rows).T


def _view(state: Race, leader: int, paths: Mapping[int, Floats]) -> tuple[float, float]:
    _, means, arms = paths[leader]
    reach = max(_FURTHEST * state.rules.indifference, 3 * arms[0])
    near = [path for path in paths.values() if abs(path[1, -1] - means[-1]) <= reach]
    sides = np.array([-1, 1])
    shown = [np.append(m, m[-1] + a[-1] * sides) for _, m, a in near]
    values = np.concatenate([means[-1] + state.rules.indifference * sides, *shown])
    values = np.clip(values, means[-1] - reach, means[-1] + reach)
    margin = float(np.ptp(values)) / 10
    return float(values.min()) - margin, float(values.max()) + margin


def sweep(
    table: Sweep, parameter: str, output: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the intervals against ``parameter``, with a line for each other setting and output.

    A hollow marker has not converged, and a triangle at the edge marks an unbounded interval.
    """
    rows = table.rows if isinstance(table, Sweep) and parameter in table.parameters else []
    if not (rows := [x for x in rows if not isinstance(x[2], str) and output in (None, x[1])]):
        raise InvalidArgumentError(f"Expected a Sweep with results for {parameter=}, {output=}.")
    ax, view = _canvas.panel(ax), []
    is_number = all(type(p[parameter]) in (int, float) and p[parameter] < np.inf for p, *_ in rows)
    lines: dict[str, dict[Any, Any]] = {}
    for point, name, each in sorted(rows, key=lambda row: is_number and row[0][parameter]):
        line = point_label({k: x for k, x in point.items() if k != parameter}, name) or "Estimate"
        place = point[parameter] if is_number else repr(point[parameter]).replace("$", r"\$")
        lines.setdefault(line.replace("$", r"\$"), {})[place] = each
    for line, found in lines.items():
        values = [x.value if np.isfinite(x.half_width) else np.nan for x in found.values()]
        colour = ax.plot(list(found), values, label=line)[0].get_color()
        for x, each in found.items():
            style: dict[str, Any] = {"color": colour, "mfc": colour if each.converged else "white"}
            if np.isfinite(each.half_width):
                ax.plot([x] * 3, [each.low, each.value, each.high], "o-", markevery=[1], **style)
                view += [each.low, each.high]
            else:
                edge, marker = (_canvas.DATA_HEIGHT, "^") if each.high == np.inf else (0.02, "v")
                ax.plot([x], [edge], marker, transform=ax.get_xaxis_transform(), **style)
    for each in {x.threshold: x for _, _, x in rows if x.threshold is not None}.values():
        view += _canvas.threshold_line(ax, each)
        ax.lines[-1].set_label(f"Threshold, {each.threshold:g}")  # Each point has its own verdict.
    ax.set(xlabel=_canvas.name(parameter), ylabel=_canvas.name(output or "Estimate"))
    return _canvas.finish(ax, view or [0])
