"""N-Skart for a series that is already complete."""

from __future__ import annotations

import numpy as np

from skart_stream import _arguments
from skart_stream._ladder import Ladder
from skart_stream._observations import Chunk, as_checked_array
from skart_stream._outcomes import Estimate
from skart_stream._procedures.nskart import nskart_on, require_first_sample
from skart_stream._warning import announce


def nskart(data: Chunk, *, confidence_level: float = 0.95, strict: bool = False) -> Estimate:
    """The steady-state mean of a fixed series of 1,280 values or more, with its interval.

    It finds the warm-up itself, and is exact at any length. If the series is too short for its
    correlation, the status is ``"insufficient_data"`` and a ``SkartWarning`` says how many more
    values the next test needs. With ``strict=True``, that raises ``NotEnoughDataError``.

    >>> import numpy as np
    >>> data = np.random.default_rng(1).normal(10, 1, size=100_000)
    >>> nskart(data, confidence_level=0.90).converged
    True
    """
    confidence_level = _arguments.fraction("confidence_level", confidence_level)
    values = as_checked_array(data)
    require_first_sample(len(values))
    with np.errstate(under="ignore"):
        estimate = nskart_on(Ladder.over(values), confidence_level, strict=strict)
    return announce(estimate)
