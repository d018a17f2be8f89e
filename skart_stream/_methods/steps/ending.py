"""A finished run that changes only at its end, as a load test does when it ramps down.

Read backwards, such a run opens with a transient, so the rule for a warm-up finds its length.
"""

from __future__ import annotations

import math

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import roughly
from skart_stream._base.results.outcomes import Caveat, caveat
from skart_stream._methods.steps.assessment import FOR_SHORT_RUNS, Assessment
from skart_stream._methods.steps.transient import changes_late, find_warmup
from skart_stream._summaries.ladder import Ladder

_BATCHES = 128
_ZOOM, _TOO_FEW = 8, 4  # A change that covers too few batches is looked at so much closer.
_STANDS_OUT = 2.0


def end_stands_out(means: Floats) -> bool:
    """Whether the last of these lies much further out than any in their first three quarters."""
    earlier = means[: -len(means) // 4]
    low, high = earlier.min(initial=np.inf), earlier.max(initial=-np.inf)
    return bool(abs(means[-1] - (low + high) / 2) > _STANDS_OUT * (high - low) / 2 > 0)


def late_change(ladder: Ladder, span: float = 1) -> Caveat | None:
    """A warning if the run would have settled but for its end. A value is ``span`` observations."""
    length = ladder.floor(ladder.length)
    window, count = length - length // 3, 0  # The first third may be a start-up.
    if not changes_late(ladder, length - window):
        return None
    while True:
        parts = min(window // ladder.width(length - 1), _BATCHES)
        means = ladder.batches(length - window, length, parts).means
        end = find_warmup(Ladder.over(means[::-1])).end
        count = math.ceil(end * window / parts) or count
        if not 0 < end <= _TOO_FEW or parts < _BATCHES:
            break
        window //= _ZOOM
    if not count or Assessment.of(ladder.prefix(ladder.floor(length - count))).doubt(
        FOR_SHORT_RUNS, 0.9
    ):
        return None
    return caveat(
        "trend",
        "The output changes toward the end of the run, over about the last {count:,} observations. "
        "Only if you know that this is a ramp-down, drop it from the finished run with "
        "{term.discard_end:{count}}, plus any that you dropped already. If it may be an overload "
        "or a long excursion, dropping it would hide that: plot the output, and run longer.",
        count=roughly(math.ceil(count * span)),
    )
