"""Axes, scales, legends and titles. This is the only module that loads matplotlib."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import percent, printable
from skart_stream._base.display.report import status_text, verdict_text
from skart_stream._base.errors import InvalidArgumentError, require
from skart_stream._base.results.outcomes import IntervalRecord
from skart_stream._base.statistics import is_flat

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, SKY, VERMILION, ORANGE = "#0072B2", "#56B4E9", "#D55E00", "#E69F00"
INK, GREY = "#222222", "#888888"

# Data keep to this share of the height, and the legend has the rest.
DATA_HEIGHT = 0.78

_PANEL_INCHES = 4.5, 3.3
_OPENING_WIDTH = 0.3
_LONGEST_TITLE, _LONGEST_NAME = 80, 16


def panel(ax: Axes | None) -> Axes:
    """The caller's axes, or new ones."""
    if ax is not None and not isinstance(ax, _load("axes").Axes):
        raise InvalidArgumentError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return row(None if ax is None else [ax], 1, None)[0]


def row(axes: Iterable[Axes] | None, count: int, title: str | None) -> list[Axes]:
    """The caller's ``count`` axes, or a new row of them, with ``title`` over the first."""
    if title is not None and not isinstance(title, str):
        raise InvalidArgumentError(f"title must be a string or None, not {type(title).__name__}.")
    if axes is None:
        width, height = _PANEL_INCHES
        figure = _load("pyplot").figure(figsize=(count * width, height), layout="constrained")
        axes = figure.subplots(1, count, squeeze=False)
    panels = list(np.array(axes, dtype=object).flat)
    if len(panels) != count or not all(isinstance(ax, _load("axes").Axes) for ax in panels):
        raise InvalidArgumentError(
            f"axes must be {count} matplotlib Axes, such as figure.subplots(1, {count}) gives."
        )
    for ax in panels:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize="small")
        ax.yaxis.get_offset_text().set_fontsize("small")
    if title:
        _entitle(panels[0], title)
    return panels


def explain(ax: Axes, reason: str) -> Axes:
    """Say why a panel has nothing to show."""
    ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", va="center", color=INK)
    ax.set_xticks([])
    ax.set_yticks([])
    return ax


def legend(ax: Axes) -> None:
    """Name what was drawn, in the strip that the vertical scales leave free."""
    gaps = {"borderaxespad": 0.2, "columnspacing": 1.2, "handletextpad": 0.5, "labelspacing": 0.3}
    ax.legend(loc="upper left", ncols=2, fontsize=8, frameon=False, handlelength=1.6, **gaps)


def name(given: object) -> str:
    """A user's name for a run or a system, short enough for a label, and never read as maths."""
    text = printable(str(given))
    text = text if len(text) <= _LONGEST_NAME else f"...{text[3 - _LONGEST_NAME :]}"
    # matplotlib leaves a label that begins with an underscore out of the legend.
    return " " * text.startswith("_") + text.replace("$", r"\$")


def interval_label(estimate: IntervalRecord) -> str:
    """The interval's level and method, and its status or else its first warning, if it has any."""
    doubt = "" if estimate.converged else status_text(estimate)
    doubt = doubt or next((each.code for each in estimate.warnings), "")
    text = f"{percent(estimate.confidence_level)} interval, {estimate.method}"
    return (text + f" ({doubt})" * bool(doubt)).replace("_", " ")


def points(ax: Axes, x: Floats, y: Floats, sound: Sequence[bool], labels: tuple[str, str]) -> None:
    """Joined markers, filled where ``sound`` and hollow elsewhere, with a label for each kind."""
    ax.plot(x, y, color=BLUE, linewidth=1)
    filled = np.array(sound)
    for chosen, face, label in zip((filled, ~filled), (BLUE, "white"), labels, strict=True):
        if chosen.any():
            ax.plot(x[chosen], y[chosen], "o", color=BLUE, mfc=face, markersize=4, label=label)


def linear_y(ax: Axes, *values: ArrayLike, from_zero: bool = False) -> None:
    """Show all these values below the legend."""
    low, high = (float(end(np.hstack(values))) for end in (np.min, np.max))
    if is_flat(np.array([low, high])):
        margin = abs(high) / 10 or 1.0
        low, high = low - margin, high + margin
    low, high = _with_headroom(0.0 if from_zero else low, high)
    ax.set_ylim(0.0 if from_zero else low, high)


def finish(ax: Axes, *values: ArrayLike, from_zero: bool = False) -> Axes:
    """End a panel with a linear scale for these values, and the legend."""
    linear_y(ax, *values, from_zero=from_zero)
    legend(ax)
    return ax


def threshold_line(ax: Axes, estimate: IntervalRecord | None) -> list[float]:
    """Draw the estimate's threshold, if it has one, and return that for the view to include."""
    if estimate is None or estimate.threshold is None:
        return []
    label = f"Threshold: {verdict_text(estimate)}"
    ax.axhline(estimate.threshold, color=INK, linewidth=1.2, linestyle=":", zorder=5, label=label)
    return [estimate.threshold]


def log_scale(ax: Axes, which: Literal["x", "y"], values: Iterable[float]) -> None:
    """A logarithmic axis of one decade or more around ``values``, with plain numbers on it."""
    powers = [math.log10(value) for value in values]
    margin = max((1 - max(powers) + min(powers)) / 2, 0.1)
    low, high = min(powers) - margin, max(powers) + margin
    if which == "y":
        low, high = _with_headroom(low, high)
    # Wild data can span so many decades that the margins would leave the range of a float.
    low, high = max(low, -323), min(high, 307)
    ax.set(**{f"{which}scale": "log"})
    ax.set(**{f"{which}lim": (10.0**low, 10.0**high)})
    decades = range(math.floor(low), math.ceil(high), math.ceil((high - low) / 7))
    digits = (1, 2, 5) if high - low < 2.5 else (1,)
    ticks = [
        float(f"{digit}e{decade}")
        for decade in decades
        for digit in digits
        if low <= decade + math.log10(digit) <= high
    ]
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_ticks(ticks, [_short(tick) for tick in ticks])
    axis.set_minor_formatter(_load("ticker").NullFormatter())
    if high - low > 7:
        axis.set_ticks([], minor=True)


def run_axis(ax: Axes, label: str, start: float, knee: float, stop: float) -> None:
    """A linear axis from ``start`` to ``stop``. If ``knee`` is early, magnify the part up to it."""
    origin = start if abs(start) > 10 * (stop - start) else 0.0
    if origin:
        label += f" since {origin:.15g}"
    share = (knee - start) / (stop - start)
    if 0 < share < _OPENING_WIDTH / 1.5:
        readings, places = [start, knee, stop], [0, _OPENING_WIDTH, 1]
        ax.set_xscale(
            "function",
            functions=(lambda x: _bent(x, readings, places), lambda x: _bent(x, places, readings)),
        )
        ax.axvline(knee, ymax=DATA_HEIGHT, color=GREY, linewidth=0.8, linestyle=":")
        # No tick comes so near the knee that its label could touch one from the other side.
        early = _ticks(start - origin, knee - origin, 3)
        late = _ticks(knee - origin, stop - origin, 4)
        ticks = [
            *(tick for tick in early if tick + origin < knee - (knee - start) / 8),
            *(tick for tick in late if tick + origin > knee + (stop - knee) / 10),
        ]
        label += " (start magnified)"
    else:
        ticks = _ticks(start - origin, stop - origin, 5)
    ax.set_xticks([origin + tick for tick in ticks], [_short(tick) for tick in ticks])
    ax.set_xlim(start, stop)
    ax.set_xlabel(label)


def _load(module: str) -> ModuleType:
    return require(f"matplotlib.{module}", extra="plot")


def _with_headroom(low: float, high: float) -> tuple[float, float]:
    margin = (high - low) / 25
    return low - margin, low - margin + (high - low + 2 * margin) / DATA_HEIGHT


def _bent(values: object, old: Sequence[float], new: Sequence[float]) -> Floats:
    """The map of two straight pieces through three points, continued beyond the outer two."""
    offsets = np.asarray(values, dtype=np.float64) - old[1]
    left, right = ((new[i] - new[1]) / (old[i] - old[1]) for i in (0, 2))
    return np.asarray(new[1] + offsets * np.where(offsets < 0, left, right))


def _ticks(low: float, high: float, most: int) -> list[float]:
    locator = _load("ticker").MaxNLocator(most, steps=[1, 2, 2.5, 5, 10])
    return [tick for tick in locator.tick_values(low, high) if low <= tick <= high]


def _short(number: float) -> str:
    for size, suffix in (1e9, "G"), (1e6, "M"), (1e3, "k"):
        if size <= abs(number) < 1000 * size:
            return f"{number / size:g}{suffix}"
    return f"{number:zg}"


def _entitle(ax: Axes, title: str) -> None:
    text = ax.set_title("", loc="left", fontsize="medium", fontweight="bold")
    # A character that no font in use has would be an empty box, and a warning.
    manager, wanted = _load("font_manager"), text.get_fontproperties().copy()
    fonts = []
    for family in wanted.get_family():
        wanted.set_family(family)
        fonts.append(manager.get_font(manager.findfont(wanted)))
    shown = "".join(
        c if any(font.get_char_index(ord(c)) for font in fonts) else ascii(c)[1:-1]
        for c in printable(title)
    )
    if len(shown) > _LONGEST_TITLE:
        shown = f"{shown[: _LONGEST_TITLE // 2 - 3]}...{shown[-_LONGEST_TITLE // 2 :]}"
    text.set(text=shown, parse_math=False, usetex=False)
