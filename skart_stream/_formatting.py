"""Numbers for people: as many digits as their uncertainty supports, and no more."""

from __future__ import annotations

import math


def rounded(value: float, uncertainty: float) -> str:
    """``value``, to the place of the second digit of ``uncertainty``.

    >>> rounded(9.01234, 0.64), rounded(-235497.41, 312.0), rounded(1.23456e-250, 2e-252)
    ('9.01', '-235497', '1.235e-250')
    """
    if not 0 < uncertainty < math.inf:
        return f"{value:.15g}"
    place = math.floor(math.log10(uncertainty)) - 1
    leading = math.floor(math.log10(max(abs(value), uncertainty)))
    if leading >= -5 and leading <= 15 and place <= 4:
        return f"{value:z.{min(max(-place, 0), 16 - leading)}f}"
    return f"{value:z.{min(leading - place, 16)}e}"


def percent(share: float) -> str:
    """A share that the caller chose, such as a confidence level, without rounding it away."""
    return f"{100 * share:.12g}%"
