"""Shows how far a run has come: its count against the likely total, and its interval so far."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any, Self

from skart_stream._base.errors import NotEnoughDataError
from skart_stream._base.extras import require
from skart_stream._base.formatting import rounded_alike
from skart_stream._base.goal import Goal, target_half_width
from skart_stream._base.outcomes import NeedMore
from skart_stream._engine.progress_line import Line, Pace, Rank

_PERIOD = 0.25  # In seconds. Each description takes an estimate, which has a cost.


class ProgressBar:
    """A bar on standard error, or in a notebook. It needs the ``progress`` extra."""

    def __init__(self, describe: Callable[[], str]) -> None:
        self._tqdm = require("tqdm.auto", extra="progress").tqdm
        self._describe, self._due = describe, 0.0
        self._bar: Any = None
        self._pace: Pace | None = None

    @property
    def is_due(self) -> bool:
        """Whether enough time has passed for the bar to be worth drawing again."""
        return time.monotonic() >= self._due

    def show(self, request: NeedMore) -> None:
        if not self.is_due:
            return
        self._pace = self._pace or Pace(request)
        line = Line(self._pace.line(request), self._describe())
        total = request.projected_total or request.total
        if self._bar is None:
            self._bar = self._tqdm(total=total, bar_format="{desc}")
        bar = self._bar
        bar.n, bar.total = request.total - request.count, total
        if hasattr(bar, "container"):  # A notebook's widget does not follow a change of total.
            widget = bar.container.children[1]
            widget.max, widget.layout.display = total, None if request.projected_total else "none"
        columns = getattr(bar, "ncols", None) or 0  # It is negative for a window with no size.
        bar.set_description_str(line.within(columns) if columns > 0 else line)
        self._due = time.monotonic() + _PERIOD

    def finish(self, total: int) -> None:
        """Fill the bar, since the run has ended at this length."""
        self._due = 0.0
        self.show(NeedMore(0, total, "", projected_total=total))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def so_far(estimate: Callable[[], Any], goal: Goal | None) -> str:
    """The value and half-width of ``estimate()``, beside the half-width that the goal asks for."""
    try:
        found = estimate()
    except NotEnoughDataError:
        return "no interval yet"
    target = target_half_width(goal, found.value) if goal else math.inf
    value, half_width = rounded_alike([found.value, found.half_width], found.half_width)
    wanted = f" (goal {target:.2g})" if target < math.inf else ""
    return Line(f"{value} +/- {half_width}", (Rank.GOAL, wanted))
