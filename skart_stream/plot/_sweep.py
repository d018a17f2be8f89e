"""A sweep's intervals against one of its parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from skart_stream._base.errors import InvalidArgumentError
from skart_stream._compose.sweep import Sweep, label
from skart_stream.plot import _canvas


def sweep(table: Sweep, parameter: str, output: str | None = None, *, ax: Any = None) -> Any:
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
        line = label({k: x for k, x in point.items() if k != parameter}, name) or "Estimate"
        place = point[parameter] if is_number else repr(point[parameter]).replace("$", r"\$")
        lines.setdefault(line.replace("$", r"\$"), {})[place] = each
    for line, found in lines.items():
        values = [x.value if np.isfinite(x.half_width) else np.nan for x in found.values()]
        colour = ax.plot(list(found), values, label=line)[0].get_color()
        for x, each in found.items():
            style = {"color": colour, "mfc": colour if each.converged else "white"}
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
