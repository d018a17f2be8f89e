"""``--plot``: a row of panels for each series, saved to a file."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from skart_stream._base.errors import InvalidArgumentError, require
from skart_stream._base.results.outcomes import Estimate
from skart_stream._cli import terminal
from skart_stream._compose.selection.api import Selection
from skart_stream._compose.time.weighted import unwrapped
from skart_stream._methods.labatch.api import Labatch

MOST_ROWS = 12
_FORMATS = ".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps"


def check(path: str | None) -> None:
    """Fail now, and not after a long read."""
    if path is None:
        return
    if Path(path).suffix.lower() not in _FORMATS:
        raise InvalidArgumentError(f"--plot needs a file name that ends in {', '.join(_FORMATS)}.")
    if not os.path.isdir(Path(path).parent):
        raise InvalidArgumentError(f"--plot: there is no folder {str(Path(path).parent)!r}.")
    require("matplotlib.figure", extra="plot")


def save(
    path: str | None, sources: Mapping[str, Any], outcomes: Mapping[str, Any] | None = None
) -> None:
    if path is None:
        return
    if not sources:
        terminal.say("note: There is nothing to plot yet.")
        return
    from skart_stream import plot

    names = list(sources)[:MOST_ROWS]
    if len(names) < len(sources):
        terminal.say(f"note: The figure has the first {MOST_ROWS} series. Choose with --column.")
    figure = require("matplotlib.figure", extra="plot").Figure(
        figsize=(13.5, 3.6 * len(names)), layout="constrained"
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in a script with no font.
        for name, row in zip(names, figure.subfigures(len(names), squeeze=False).flat, strict=True):
            source, outcome = sources[name], (outcomes or {}).get(name)
            estimate = outcome if isinstance(outcome, Estimate) else None
            if isinstance(unwrapped(source), Labatch):
                plot.reviews(source, title=name, axes=row.subplots(1, 2))
            elif isinstance(source, Selection):
                plot.race(source, ax=row.subplots())
            elif isinstance(source, Mapping):
                if estimate:
                    level = estimate.confidence_level
                    plot.runs(source, confidence_level=level, title=name, axes=row.subplots(1, 2))
            else:
                plot.diagnostic(source, estimate=estimate, title=name, axes=row.subplots(1, 3))
        figure.savefig(path, dpi=120)
    terminal.say(f"note: Saved the plot to {path}.")
